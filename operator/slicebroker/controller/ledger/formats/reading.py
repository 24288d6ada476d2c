"""Opens a stored ledger of any format."""

import binascii
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field

from slicebroker.admission.bookings.reservation import Reservation
from slicebroker.api.ledger import EXTENDED_FORMAT, LEDGER_FORMAT, NAMED_FORMAT, LedgerSpec
from slicebroker.api.parsing import OutsideSchema, parse_spec
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.controller.ledger.formats import columns, named
from slicebroker.controller.ledger.formats.substrate import unpack_substrate
from slicebroker.controller.ledger.packing import unpack, unpack_bytes
from slicebroker.errors import Failure
from slicebroker.kube.client import Json


@dataclass
class Contents:
    """The parsed spec of a SliceLedger, without the records that `records_of` returns."""

    substrate: SubstrateSpec | None = None  # as far as this release can read it
    reservations: list[Reservation] = field(default_factory=list)
    # By request UID, the fields that its status may still lack: the `decision` and the reservation,
    # or `replacedBy` and `replacedAt`.
    undelivered: dict[str, Json] = field(default_factory=dict)
    policy_state: bytes = b""
    time_floor: int = 0
    written_as: str = ""
    written_generation: int = 0
    packed_substrate: str = ""

    def is_as_written(self, uid: str, generation: int) -> bool:
        """Return True if the ledger was not edited or restored since an operator wrote it."""
        return (self.written_as, self.written_generation) == (uid, generation)


def records_of(spec: Json | None, annotations: Mapping[str, str]) -> dict[str, str]:
    """Return a ledger's accounts, boosts and touched targets, packed, by annotation name."""
    if spec is None or spec.get("formatVersion") != NAMED_FORMAT:
        return {key: annotations[key] for key in named.RECORDS if key in annotations}
    sections = spec.get("pages", {})
    return {key: sections[name] for key, name in named.RECORDS.items() if name in sections}


def read(name: str, stored: Json) -> Contents:
    """Parse the spec of the SliceLedger `name`. Raises Failure if it is damaged or too new."""
    version = stored.get("formatVersion")
    if version not in (LEDGER_FORMAT, EXTENDED_FORMAT, NAMED_FORMAT):
        raise Failure(
            f"SliceLedger {name} has format {version}, and this release reads formats up to "
            f"{NAMED_FORMAT}: run the release that wrote it"
        )
    try:
        spec = parse_spec(LedgerSpec, stored)
        return Contents(
            unpack_substrate(spec.substrate),
            _reservations(spec),
            dict(unpack(spec.undelivered) or {}),
            unpack_bytes(spec.policy_state),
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
    except (AttributeError, KeyError, TypeError, ValueError, binascii.Error, zlib.error) as error:
        raise Failure(
            f"SliceLedger {name} is damaged ({str(error).splitlines()[0]}): delete it, and it is "
            "rebuilt from the requests' statuses"
        ) from error


def _reservations(spec: LedgerSpec) -> list[Reservation]:
    """Unpack a ledger's reservations. Raises ValueError if their count or format is wrong."""
    version = spec.format_version
    if version == NAMED_FORMAT:
        rows = (row for page in named.pages_in(spec.pages) for row in unpack(page))
        found = [named.reservation_of(row) for row in rows]
    else:
        rows = (row for page in spec.pages.values() for row in unpack(page))
        found = [columns.reservation_of(row, version) for row in rows]
    if (count := len({each.uid for each in found})) != spec.reservations:
        raise ValueError(f"it holds {count} of its {spec.reservations} reservations")
    if version == EXTENDED_FORMAT and not any(map(columns.extras_of, found)):
        raise ValueError(f"it has format {version}, and none of the rows that call for it")
    return found
