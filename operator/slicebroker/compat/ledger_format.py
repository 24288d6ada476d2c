"""The module `controller.ledger.format` of the earlier releases, on top of today's formats."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from slicebroker.admission.bookings.reservation import Payment, Reservation
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.controller.ledger.formats import reading
from slicebroker.controller.ledger.formats.pages import PagePacker
from slicebroker.controller.ledger.formats.substrate import pack_substrate
from slicebroker.controller.ledger.packing import pack, pack_bytes, unpack
from slicebroker.controller.ledger.terms import terms_of
from slicebroker.kube.client import Json

__all__ = ["Contents", "Entry", "Pages", "read"]
__all__ += ["pack", "pack_bytes", "pack_substrate", "terms_of", "unpack"]


@dataclass(frozen=True, slots=True)
class Entry:
    """A reservation with its terms and cost, which a reservation now holds itself."""

    reservation: Reservation
    terms: str
    cost: float


def entry_of(reservation: Reservation) -> Entry:
    return Entry(reservation, reservation.terms, reservation.paid.cost)


def reservation_of(entry: Entry) -> Reservation:
    paid = Payment(entry.reservation.paid.amount, entry.cost)
    return replace(entry.reservation, terms=entry.terms, paid=paid)


@dataclass
class Contents:
    substrate: SubstrateSpec | None = None
    entries: list[Entry] = field(default_factory=list)
    undelivered: dict[str, Json] = field(default_factory=dict)
    policy_state: bytes = b""
    time_floor: int = 0
    written_as: str = ""
    written_generation: int = 0
    packed_substrate: str = ""

    def is_as_written(self, uid: str, generation: int) -> bool:
        return self.current().is_as_written(uid, generation)

    def current(self) -> reading.Contents:
        """Return the same contents in today's class."""
        substrate, entries, *rest = vars(self).values()
        return reading.Contents(substrate, list(map(reservation_of, entries)), *rest)


def read(name: str, stored: Json) -> Contents:
    substrate, reservations, *rest = vars(reading.read(name, stored)).values()
    return Contents(substrate, list(map(entry_of, reservations)), *rest)


class Pages:
    """The entries by request UID, packed in format 1 or 2."""

    def __init__(self, entries: Iterable[Entry] = ()) -> None:
        self._rows = {entry.reservation.uid: reservation_of(entry) for entry in entries}
        self._packer = PagePacker(with_names=False)

    def __getitem__(self, uid: str) -> Entry:
        return entry_of(self._rows[uid])

    @property
    def format_version(self) -> int:
        return self._packer.pack(self._rows.copy())[0]

    def put(self, entry: Entry) -> None:
        self._rows[entry.reservation.uid] = reservation_of(entry)

    def pop(self, uid: str) -> Entry:
        return entry_of(self._rows.pop(uid))

    def packed(self) -> dict[str, str]:
        return self._packer.pack(self._rows.copy())[1]
