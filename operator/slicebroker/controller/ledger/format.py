"""The stored ledger, in formats 1 and 2.

Each packed field is JSON, deflated, in base64: the API server then has only a few strings to
check, however many reservations there are. A page is a list of rows
[uid, namespace, name, snssai, start, end, {resource: thousandths}, terms, cost].
`undelivered` gives, by request UID, the `decision` and any `allocation` of its status, or its
`replacedBy` and `replacedAt`.

`substrate` may be two deflate streams, one after the other. Release 0.1 reads only the first, and
would take a field that it does not know for damage. So only the second has the newer fields.

Format 2 lets a row have a tenth column, an object with any of `steps` ([[start, amounts], ...]),
`replaces` and `replacedBy`. A ledger is written in it only while a row needs that, so that it stays
open to earlier releases for as long as they can enforce all of it.

Every release that reads format 1 refuses a field of the spec that it does not know. So what such
a release may safely ignore goes into an annotation, and anything else takes a new format.
"""

import base64
import binascii
import hashlib
import json
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from slicebroker.admission.bookings.reservation import Reservation, Step
from slicebroker.api.ledger import EXTENDED_FORMAT, LEDGER_FORMAT, LedgerSpec
from slicebroker.api.parsing import OutsideSchema, parse_spec
from slicebroker.api.substrate import CELL, MAX_RESOURCES, STORED, SubstrateSpec
from slicebroker.errors import Failure
from slicebroker.kube.client import Json

_PAGES = 32
_COLUMNS = {LEDGER_FORMAT: 9, EXTENDED_FORMAT: 10}
_EXTRAS = frozenset({"steps", "replaces", "replacedBy"})
_NEWER_FIELDS: Json = {
    "cell": True,
    "telemetry": True,
    "core": True,
    "devices": True,
    "pricing": {"charge", "floor_per_hour"},
    "endpoints": {"__all__": {"dnn", "uplink_match"}},
    "resources": {
        "__all__": {
            "enforcement": {
                "bandwidth": {
                    "direction": True,
                    "idle_rate": True,
                    "ovsdb": {"allow_userspace_datapath"},
                }
            }
        }
    },
}
# Never add to these: a booking has to be known again by every release, and under every CRD.
_TERMS = frozenset(
    {"sliceClass", "value", "duration", "startTime", "snssai", "users", "userDistribution", "sla"}
    | {"weight", "minThroughputMbps", "maxPacketLossPercent", "maxDelayMs", "maxJitterMs"}
    | {"maxDegradationPercent"}
)


@dataclass(frozen=True, slots=True)
class Entry:
    reservation: Reservation
    terms: str  # a digest of the request's spec, by which it is known again after a restore
    cost: float


@dataclass
class Contents:
    substrate: SubstrateSpec | None = None  # as far as this release can read it
    entries: list[Entry] = field(default_factory=list)
    undelivered: dict[str, Json] = field(default_factory=dict)
    policy_state: bytes = b""
    time_floor: int = 0
    written_as: str = ""
    written_generation: int = 0
    packed_substrate: str = ""

    def is_as_written(self, uid: str, generation: int) -> bool:
        """Whether an operator made the last write to the object of this UID and generation."""
        return (self.written_as, self.written_generation) == (uid, generation)


def terms_of(spec: Json) -> str:
    return hashlib.sha256(json.dumps(_terms_in(spec), sort_keys=True).encode()).hexdigest()[:12]


def _terms_in(part: object) -> object:
    if isinstance(part, dict):
        return {name: _terms_in(value) for name, value in part.items() if name in _TERMS}
    return [_terms_in(item) for item in part] if isinstance(part, list) else part


def pack_bytes(data: bytes) -> str:
    return base64.b64encode(zlib.compress(data, 3)).decode() if data else ""


def pack(value: object) -> str:
    return pack_bytes(json.dumps(value, separators=(",", ":")).encode()) if value else ""


def pack_substrate(spec: SubstrateSpec) -> str:
    """In the fields that every release knows, followed by the whole spec if that has more."""
    options: Json = {"mode": "json", "exclude_none": True, "exclude_defaults": True}
    whole, known = spec.model_dump(**options), spec.model_dump(**options, exclude=_NEWER_FIELDS)
    for resource, stored in zip(spec.resources, known["resources"], strict=True):
        if resource.is_uplink:  # without its direction, it would be enforced on the downlink
            del stored["enforcement"]
    if spec.cell and len(spec.resources) < MAX_RESOURCES:  # bookings hold it, so it has to exist
        amounts = dict.fromkeys(("capacity", "maxPerSlice", "step"), whole["cell"]["capacity"])
        known["resources"].append({"name": CELL, **amounts})
    parts = [known] if known == whole else [known, whole]
    return base64.b64encode(b"".join(base64.b64decode(pack(part)) for part in parts)).decode()


def _unpack_bytes(packed: str) -> bytes:
    return zlib.decompress(base64.b64decode(packed, validate=True)) if packed else b""


def unpack(packed: str) -> Any:
    return json.loads(_unpack_bytes(packed)) if packed else None


class Pages:
    """The entries by request UID. Only the pages that changed are packed again."""

    def __init__(self, entries: Iterable[Entry] = ()) -> None:
        self._pages: list[dict[str, Entry]] = [{} for _ in range(_PAGES)]
        self._packed: dict[int, str] = {}
        self._extended: set[str] = set()
        for entry in entries:
            self.put(entry)

    def __getitem__(self, uid: str) -> Entry:
        return self._pages[_page_of(uid)][uid]

    @property
    def format_version(self) -> int:
        """The oldest that can hold them."""
        return EXTENDED_FORMAT if self._extended else LEDGER_FORMAT

    def put(self, entry: Entry) -> None:
        if _extras(entry.reservation):
            self._extended.add(entry.reservation.uid)
        self._touch(entry.reservation.uid)[entry.reservation.uid] = entry

    def pop(self, uid: str) -> Entry:
        self._extended.discard(uid)
        return self._touch(uid).pop(uid)

    def packed(self) -> dict[str, str]:
        for number, page in enumerate(self._pages):
            if number not in self._packed:
                self._packed[number] = pack([_row(entry) for entry in page.values()])
        return {str(number): text for number, text in self._packed.items() if text}

    def _touch(self, uid: str) -> dict[str, Entry]:
        self._packed.pop(_page_of(uid), None)
        return self._pages[_page_of(uid)]


def _page_of(uid: str) -> int:
    return zlib.crc32(uid.encode()) % _PAGES


def _row(entry: Entry) -> list[object]:
    r = entry.reservation
    booking = [r.uid, r.namespace, r.name, r.snssai, r.start, r.end, dict(r.amounts)]
    return [*booking, entry.terms, entry.cost, *filter(None, [_extras(r)])]


def _extras(reservation: Reservation) -> Json:
    extras = {
        "steps": reservation.steps,
        "replaces": reservation.replaces,
        "replacedBy": reservation.replaced_by,
    }
    return {key: value for key, value in extras.items() if value}


def _entry(row: list[Any], version: int) -> Entry:
    if len(row) > _COLUMNS[version]:
        raise OutsideSchema(f"a reservation has {len(row)} columns")
    uid, namespace, name, snssai, start, end, amounts, terms, cost, *more = row
    extras = more[0] if more else {}
    if unknown := extras.keys() - _EXTRAS:
        raise OutsideSchema(f"a reservation has {min(unknown)}")
    reservation = Reservation(
        uid,
        namespace,
        name,
        snssai,
        int(start),
        int(end),
        _amounts(amounts),
        tuple(Step(int(begin), _amounts(held)) for begin, held in extras.get("steps", ())),
        extras.get("replaces", ""),
        extras.get("replacedBy", ""),
    )
    return Entry(reservation, terms, cost)


def _amounts(stored: Json) -> dict[str, int]:
    return {resource: int(amount) for resource, amount in stored.items()}


def _substrate(packed: str) -> SubstrateSpec | None:
    """What unpacks has passed its checksum. If it is not valid, another release wrote it."""
    manifest, first = dict(unpack(packed)), zlib.decompressobj()
    first.decompress(base64.b64decode(packed))
    if first.unused_data:
        manifest = dict(json.loads(zlib.decompress(first.unused_data)))
    try:
        return SubstrateSpec.model_validate(manifest, extra="ignore", context=STORED)
    except ValueError:
        return None


def read(name: str, stored: Json) -> Contents:
    """Open the spec of the SliceLedger `name`. Raises Failure if it is damaged or newer."""
    version = stored.get("formatVersion")
    if version not in _COLUMNS:
        raise Failure(
            f"SliceLedger {name} has format {version}, and this release reads formats up to "
            f"{EXTENDED_FORMAT}: run the release that wrote it"
        )
    try:
        spec = parse_spec(LedgerSpec, stored)
        entries = [_entry(row, version) for page in spec.pages.values() for row in unpack(page)]
        if (found := len({e.reservation.uid for e in entries})) != spec.reservations:
            raise ValueError(f"it holds {found} of its {spec.reservations} reservations")
        if version == EXTENDED_FORMAT and not any(_extras(e.reservation) for e in entries):
            raise ValueError(f"it has format {version}, and none of the rows that call for it")
        return Contents(
            _substrate(spec.substrate),
            entries,
            dict(unpack(spec.undelivered) or {}),
            _unpack_bytes(spec.policy_state),
            spec.time_floor,
            spec.written_as,
            spec.written_generation,
            spec.substrate,
        )
    except OutsideSchema as error:
        cause = str(error).splitlines()[0].partition(";")[0]
        raise Failure(
            f"SliceLedger {name} is of a newer release ({cause}): run the release that wrote it"
        ) from error
    except (AttributeError, TypeError, ValueError, binascii.Error, zlib.error) as error:
        raise Failure(
            f"SliceLedger {name} is damaged ({str(error).splitlines()[0]}): delete it, and it is "
            "rebuilt from the requests' statuses"
        ) from error
