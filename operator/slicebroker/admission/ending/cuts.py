"""Cuts a slice short, for a pre-emption, an eviction or maintenance, and works out its refund."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.bookings.reservation import Ending, Reservation
from slicebroker.admission.bookings.timeline import Slots
from slicebroker.admission.pricing.offers import exactly, part_of
from slicebroker.allocation import work

_UNITS_A_CHANGE, _UNITS_A_STEP = 110, 12  # of work: see `allocation.work`


class Cut(NamedTuple):
    """A reservation as it is after an early end, and what is refunded for that."""

    reservation: Reservation
    refund: float = 0
    ends_early: bool = True  # False if it was over, and only gives up the rest of its last slot


def cut_short(old: Reservation, moment: int, now: int, why: Ending, refund: bool = True) -> Cut:
    """End a slice at `moment`, which is now or the start of a later slot.

    A slice that has not begun by then ends now. One that ends now gives up the present slot, and
    that is all that happens to a slice which is already over.
    """
    if old.end <= now:
        return Cut(replace(old, released=True), ends_early=False)
    moment = now if moment <= old.start else moment
    new = old.until(moment)
    lost = old.paid.amount
    if not new.holds_nothing:
        lost = part_of(lost, lost - new.paid.amount)
        kept = float(exactly(old.paid.amount) - exactly(lost))
        new = replace(new, paid=new.paid._replace(amount=kept))
    refunded = lost if refund else 0.0
    total = float(exactly(refunded) + exactly(old.ending.refund if old.ending else 0))
    return Cut(replace(new, ending=why._replace(refund=total), released=moment <= now), refunded)


def apply_cuts(ledger: Ledger, cuts: Iterable[Cut]) -> Ledger:
    """Make the cuts in a ledger, and return it."""
    for cut in cuts:
        work.spend(work_of(cut.reservation))
        ledger.revise(cut.reservation)
    return ledger


def work_of(reservation: Reservation) -> float:
    """Return the work of changing this reservation in a ledger."""
    return _UNITS_A_CHANGE + _UNITS_A_STEP * len(reservation.steps)


def holders_of(ledger: Ledger, slots: Slots, uids: Iterable[str]) -> list[Reservation]:
    """Return those of these reservations that hold any of the slots."""
    slot = ledger.substrate.slot_duration
    start, end = slots.first * slot, slots.stop * slot
    rows = (ledger.reservations[uid] for uid in uids)
    return [r for r in rows if r.start < min(end, r.end) and start < r.end and not r.released]
