"""Caches the watched objects of one kind. Nothing is sold on the strength of this cache."""

import json
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from slicebroker.api.billing import CREDIT_ORDER
from slicebroker.api.kinds import QUOTE, REQUEST, SUBSTRATE, Kind
from slicebroker.api.maintenance import EVICTION_ORDER
from slicebroker.api.times import parse_time
from slicebroker.controller.watch import provenance
from slicebroker.enforcement.applied_targets import ANNOTATION
from slicebroker.kube.client import Cluster, Json

_LONG_LIST = 8  # items
_LISTS_OF_STEPS = ("profile", "schedule")  # even a few steps can be large
# Objects in one page of a list. A request may take a megabyte while it is parsed.
PAGE_SIZE = 50


class _Packed(bytes):
    """A long list, as deflated JSON."""


class _Compact:
    """A field that holds a spec or a status, and keeps its long lists packed.

    A profile of 96 steps takes a megabyte as Python objects, and a few kilobytes packed.
    """

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = f"_{name}"

    def __get__(self, instance: object, owner: type) -> Json:
        if instance is None:
            raise AttributeError(self._name)  # this tells the dataclass that there is no default
        fields: Json = getattr(instance, self._name)
        if _Packed not in map(type, fields.values()):
            return fields
        return {name: _unpacked(value) for name, value in fields.items()}

    def __set__(self, instance: object, fields: Json) -> None:
        lists = ((name, value) for name, value in fields.items() if isinstance(value, list))
        long = {n: v for n, v in lists if len(v) > _LONG_LIST or n in _LISTS_OF_STEPS}
        packed = {n: _Packed(zlib.compress(json.dumps(v).encode(), 1)) for n, v in long.items()}
        setattr(instance, self._name, fields | packed if packed else fields)


def _unpacked(value: Any) -> Any:
    """Return a field's value, inflating it first if it is a packed list."""
    return json.loads(zlib.decompress(value)) if isinstance(value, _Packed) else value


@dataclass
class CachedObject:
    """The parts of one Kubernetes object that the operator needs.

    To read a single field, use `spec_field` or `status_field`.
    """

    kind: Kind
    uid: str
    namespace: str
    name: str
    created: int
    version: int  # the resourceVersion; those of one kind may be compared as numbers
    generation: int
    spec: _Compact = _Compact()
    status: _Compact = _Compact()
    deleting: bool = False  # only a finalizer keeps it
    restored: bool = False  # from a backup
    reapplied: bool = False  # if it were deleted, something would make it again
    noted_targets: str = ""  # a Substrate's annotation
    unknown_fields: tuple[str, ...] = ()  # of a request or a quote
    credit_orders: Mapping[str, str] | None = None  # a Substrate's annotations, by the order's ID
    eviction_orders: Mapping[str, str] | None = None  # likewise
    has_empty_status: bool = False  # it is stored as {}, and is not absent

    @classmethod
    def of(cls, kind: Kind, body: Json) -> "CachedObject":
        """Build the cached form of an object from its body in the API."""
        metadata = body["metadata"]
        notes = (metadata.get("annotations") or {}) if kind is SUBSTRATE else {}
        credits, evictions = (
            {key.removeprefix(prefix): notes[key] for key in notes if key.startswith(prefix)}
            for prefix in (CREDIT_ORDER, EVICTION_ORDER)
        )
        return cls(
            kind,
            metadata["uid"],
            metadata.get("namespace", ""),
            metadata["name"],
            parse_time(metadata["creationTimestamp"]),
            int(metadata["resourceVersion"]),
            metadata.get("generation", 1),
            body.get("spec") or {},
            body.get("status") or {},
            "deletionTimestamp" in metadata,
            provenance.is_restored(metadata),
            provenance.is_reapplied(metadata),
            notes.get(ANNOTATION, ""),
            provenance.unknown_request_fields(metadata) if kind in (REQUEST, QUOTE) else (),
            credits or None,
            evictions or None,
            body.get("status") == {},
        )

    def spec_field(self, name: str) -> Any:
        """Return one field of the spec, or None, without unpacking the others."""
        return _unpacked(vars(self)["_spec"].get(name))

    def status_field(self, name: str) -> Any:
        """Return one field of the status, or None, without unpacking the others."""
        return _unpacked(vars(self)["_status"].get(name))

    def after_write(self, metadata: Json, status: Json) -> "CachedObject":
        """Return a request or a quote as it is after we wrote its status.

        Their specs cannot change, so this need not wait for the watch. `metadata` is from the
        reply, and so has any label or annotation that someone else changed in the meantime.
        """
        body = {"metadata": metadata, "spec": vars(self)["_spec"], "status": status}
        return CachedObject.of(self.kind, body)

    @property
    def path(self) -> str:
        """Return the object's path in the API."""
        return self.kind.path(self.name, self.namespace)

    def __str__(self) -> str:
        return f"{self.namespace}/{self.name}" if self.namespace else self.name


@dataclass(frozen=True)
class ListSnapshot:
    """The version of each object of a kind, by UID, as of the collection's `version`."""

    version: int
    versions: Mapping[str, int]

    @classmethod
    def take(cls, cluster: Cluster, kind: Kind) -> "ListSnapshot":
        """List the metadata of all objects of a kind, and return their versions."""
        versions, version = {}, 0
        for page in cluster.pages(kind.path(), metadata_only=True):
            version = int(page["metadata"]["resourceVersion"])
            for item in page["items"] or ():
                versions[item["metadata"]["uid"]] = int(item["metadata"]["resourceVersion"])
        return cls(version, versions)


class Cache:
    """The newest known version of each object of one kind.

    Updates may come from watches, lists and our own writes, in any order.
    """

    def __init__(self, kind: Kind) -> None:
        self.kind = kind
        self.records: dict[str, CachedObject] = {}
        self._listed_at = 0

    def named(self, name: str) -> CachedObject | None:
        """Return the newest cluster-scoped object with this name, or None.

        There may be two, since a deletion can be reported after the object was created again.
        """
        records = list(self.records.values())  # the scheduler's thread asks too
        found = (record for record in records if record.name == name)
        return max(found, key=lambda record: record.version, default=None)

    def see(self, record: CachedObject) -> bool:
        """Store an object if it is newer than the cached version. Return True if stored."""
        known = self.records.get(record.uid)
        # An object that is older than our list, and was not in it, has been deleted.
        if record.version <= (known.version if known else self._listed_at):
            return False
        self.records[record.uid] = record
        return True

    def reload(self, cluster: Cluster) -> None:
        """List the objects anew, and drop the records of those that are gone."""
        records, version = {}, 0
        for page in cluster.pages(self.kind.path(), query={"limit": str(PAGE_SIZE)}):
            version = int(page["metadata"]["resourceVersion"])
            for item in page.pop("items"):  # so that a page is freed before the next is parsed
                records[item["metadata"]["uid"]] = CachedObject.of(self.kind, item)
        self.records, self._listed_at = records, version

    def vanished(self, snapshot: ListSnapshot) -> list[str]:
        """Return the UIDs of the cached objects that this list shows to be deleted.

        A watch misses deletions whenever it has to list again.
        """
        return [
            uid
            for uid, record in self.records.items()
            if record.version <= snapshot.version and uid not in snapshot.versions
        ]

    def lacks(self, uid: str, version: int) -> bool:
        """Return True if this version of an object is newer than what the cache knows."""
        known = self.records.get(uid)
        return version > (known.version if known else self._listed_at)
