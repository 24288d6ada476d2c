"""Chooses the slices that a request pre-empts when it lacks room or an endpoint."""

from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.bookings.reservation import Ending, Reservation
from slicebroker.admission.bookings.timeline import Slots
from slicebroker.admission.ending.choice import fewest_cuts
from slicebroker.admission.ending.cuts import Cut, holders_of
from slicebroker.admission.placing.placement import Placement
from slicebroker.allocation import work
from slicebroker.api.request_status import EndReason

# It must not say whose slice that is.
PREEMPTED = Ending(EndReason.PREEMPTED.value, "A slice of a higher priority needs its place.")
_UNITS_A_STEP, _UNITS_A_ROW = 80, 0.6  # of work: see `allocation.work`


def candidates(placement: Placement, slots: Slots) -> list[Reservation]:
    """Return the slices in these slots that the request may pre-empt."""
    ledger, own = placement.ledger, (placement.old, *placement.successors)
    work.spend(_UNITS_A_ROW * len(ledger.preemptible))
    lower = {uid for uid, each in ledger.preemptible.items() if each < placement.contract.priority}
    return holders_of(ledger, slots, sorted(lower - {each.uid for each in own if each}))


def victims(ledger: Ledger, placement: Placement, start: int) -> list[Cut] | None:
    """Return the fewest cuts after which the request fits at this start, or None if none do.

    The choice does not depend on the request's offer.
    """
    slots, parts = placement.slots(start), placement.parts(start)

    def fits(trial: Ledger) -> bool:
        work.spend(_UNITS_A_STEP * len(parts))
        there = placement.again(trial)
        has_room = all(part.sizing.fits(there.inquiry.room(part.slots)) for part in parts)
        return has_room and there.endpoint(start) is not None

    if not (found := candidates(placement, slots)):
        return None
    return fewest_cuts(
        ledger, found, slots, placement.now, PREEMPTED, lambda r: (r.contract.priority,), fits
    )
