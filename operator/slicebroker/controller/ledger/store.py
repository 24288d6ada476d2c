"""Reads and writes the SliceLedger object. Every admission passes through its conditional write."""

from collections.abc import Mapping

from slicebroker.api.kinds import API_VERSION, GROUP, LEDGER
from slicebroker.api.ledger import NAMED_FORMAT
from slicebroker.api.times import parse_time
from slicebroker.controller.ledger.formats.named import RECORDS
from slicebroker.controller.ledger.formats.reading import records_of
from slicebroker.controller.watch.cache import ListSnapshot
from slicebroker.kube.client import METADATA_ONLY, ApiError, Cluster, Json

RETIRED = f"{GROUP}/retired"  # a label: the targets are restored, and the Substrate is gone


class StoredLedger:
    """A SliceLedger as we last read or wrote it. After any ApiError but 429, read it again."""

    def __init__(self, cluster: Cluster, name: str, body: Json | None = None) -> None:
        self._cluster = cluster
        self.name = name
        self._metadata: Json = body["metadata"] if body else {"name": name}
        self.spec: Json | None = body["spec"] if body else None

    @property
    def uid(self) -> str:
        """Return the SliceLedger's UID, or "" if the object does not exist yet."""
        return str(self._metadata.get("uid", ""))

    @property
    def generation(self) -> int:
        return int(self._metadata.get("generation", 0))

    @property
    def annotations(self) -> Mapping[str, str]:
        return dict(self._metadata.get("annotations") or {})

    @property
    def records(self) -> Mapping[str, str]:
        """Return the ledger's packed accounts, boosts and touched targets, in any format."""
        return records_of(self.spec, self.annotations)

    @property
    def retired(self) -> bool:
        """Return True if the ledger is labelled as retired and has no reservations.

        The label is not enough: a release that does not know it keeps it, and may still book
        slices.
        """
        booked = (self.spec or {}).get("reservations")
        return RETIRED in self._metadata.get("labels", {}) and not booked

    @property
    def size(self) -> int:
        """Return about how many bytes etcd stores for each write of this ledger."""
        spec = self.spec or {}
        texts = (*spec.values(), *spec.get("pages", {}).values(), *self.annotations.values())
        return 1000 + sum(len(text) for text in texts if isinstance(text, str))

    def is_younger_than(self, moment: int) -> bool:
        """Return True if the SliceLedger was created after `moment`, or does not exist yet."""
        created = self._metadata.get("creationTimestamp")
        return created is None or parse_time(created) > moment

    def write(
        self, spec: Json, annotations: Mapping[str, str] | None = None, retire: bool = False
    ) -> None:
        """Create or update the SliceLedger. Raises ApiError if the write fails.

        The resourceVersion makes the write fail if anyone else has written since we last looked.
        """
        # An empty managedFields entry turns off field tracking, which is half the cost of a write.
        metadata: Json = self._metadata | {"managedFields": [{}]}
        moved = RECORDS if spec.get("formatVersion") == NAMED_FORMAT else ()
        kept = {key: text for key, text in self.annotations.items() if key not in moved}
        metadata["annotations"] = {**kept, **(annotations or {})}
        labels = {key: text for key, text in metadata.get("labels", {}).items() if key != RETIRED}
        metadata["labels"] = labels | ({RETIRED: "true"} if retire else {})
        body = {"apiVersion": API_VERSION, "kind": LEDGER.name, "metadata": metadata, "spec": spec}
        method, path = ("PUT", LEDGER.path(self.name)) if self.uid else ("POST", LEDGER.path())
        written = self._cluster.call(method, path, body, accept=METADATA_ONLY, wait=False)
        self._metadata, self.spec = written["metadata"], spec

    def delete(self) -> None:
        """Delete the SliceLedger, on condition that nobody has changed it since we last looked."""
        if self.uid:
            preconditions = {key: self._metadata[key] for key in ("uid", "resourceVersion")}
            self._cluster.delete(LEDGER.path(self.name), preconditions)

    def confirm(self) -> None:
        """Raise ApiError unless the stored ledger is still the one we know."""
        stored = self._cluster.get(LEDGER.path(self.name), metadata_only=True)
        version = stored["metadata"]["resourceVersion"] if stored else None
        if version != self._metadata.get("resourceVersion"):
            raise ApiError(409, f"someone else changed SliceLedger {self.name}")

    def outdated_by(self, snapshot: ListSnapshot) -> bool:
        """Return True if this list shows that someone else changed or deleted the SliceLedger."""
        version = int(self._metadata.get("resourceVersion", 0))
        return 0 < version <= snapshot.version and snapshot.versions.get(self.uid) != version
