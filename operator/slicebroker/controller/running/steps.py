"""Grows a slice shortly before its next step, so that its limits are in force when the step begins.

The ledger books a step in its own slots only. Before them, a slice grows as far as that is unsold:
this follows from the ledger and the time alone, and gives way at once to anything that is sold.
"""

from collections import Counter
from collections.abc import Iterable, Mapping

from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.bookings.reservation import Reservation
from slicebroker.admission.bookings.timeline import Slots
from slicebroker.admission.bookings.unsold import Unsold
from slicebroker.enforcement.contract import ActiveSlice, Enforcing, State

_LEAD_SECONDS = 30
_MOST_OF_A_STEP = 4  # the lead is at most the previous step's length divided by this
_COVERED_SECONDS = 15  # ONOS may take 10 s to confirm a meter
_GROWTH = "{}/growth"  # a key among the active slices, from a request's UID


class GivenSteps:
    """What one enforcer was last given for the slices with a profile, by request UID.

    A step that was in force before it began is *covered*: for a while, what was read back then
    stands for it, and the slice is not provisioned anew.
    """

    def __init__(self) -> None:
        self.growth: dict[str, ActiveSlice] = {}
        self._steps: dict[str, ActiveSlice] = {}
        self._covered_until: dict[str, int] = {}

    @property
    def extra(self) -> dict[str, ActiveSlice]:
        """Return each slice's early growth as a separate active slice, for the enforcer."""
        return {_GROWTH.format(uid): each for uid, each in self.growth.items()}

    def give(
        self,
        steps: dict[str, ActiveSlice],
        growth: dict[str, ActiveSlice],
        enforcer: Enforcing | None,  # None if its verdicts are about other targets
        now: int,
    ) -> None:
        """Record the steps and growth for the enforcer, and cover new steps already in force.

        Call this before the enforcer is given them.
        """
        for uid, step in steps.items():
            if step != self._steps.get(uid, step):
                self.uncover(uid)
                if enforcer is not None and self._is_in_force(enforcer, uid, step):
                    self._covered_until[uid] = now + _COVERED_SECONDS
        self._steps, self.growth = steps, growth

    def covers(self, uid: str, now: int) -> bool:
        """Return True if the slice's earlier verdict still stands for its new step."""
        return now < self._covered_until.get(uid, 0)

    def lapsed(self, now: int) -> set[str]:
        """Return the slices whose earlier verdict has run out of time to stand for a new step."""
        return {uid for uid in self._covered_until if not self.covers(uid, now)}

    def uncover(self, uid: str) -> None:
        """Stop letting the slice's earlier verdict stand for its new step."""
        self._covered_until.pop(uid, None)

    def _is_in_force(self, enforcer: Enforcing, uid: str, step: ActiveSlice) -> bool:
        """Return True if at least this step's amounts have been read back for the slice."""
        read_back: Counter[str] = Counter()
        parts = {uid: self._steps[uid], _GROWTH.format(uid): self.growth.get(uid)}
        for key, part in parts.items():
            if part is not None and enforcer.verdict(key).state is State.ENFORCED:
                read_back.update(part.amounts)
        return all(amount <= read_back[name] for name, amount in step.amounts.items())


def early_growth(
    ledger: Ledger, running: Iterable[str], lent: Mapping[str, Mapping[str, int]], now: int
) -> dict[str, dict[str, int]]:
    """Return the amounts that slices get ahead of their next step, by UID.

    `lent` holds the slices' boosts.
    """
    growth = {}
    borrowed: dict[str, dict[str, int]] = {}  # the growth that lies in slots not booked for it
    for uid in sorted(running):
        reservation = ledger.reservations[uid]
        begins, wanted = _next_step(reservation, lent.get(uid, {}), now)
        unbooked = Slots(ledger.slots(now, now).first, ledger.slots(begins, begins).first)
        if wanted and unbooked.length > 0:
            unsold = Unsold(ledger, unbooked)
            for other, amounts in (*lent.items(), *borrowed.items()):
                for name, amount in amounts.items():
                    unsold.lend(ledger.reservations[other].namespace, name, amount)
            left = {n: min(unsold.left(n), unsold.left(n, reservation.namespace)) for n in wanted}
            wanted = _rounded_down(ledger, {n: min(more, left[n]) for n, more in wanted.items()})
            borrowed[uid] = wanted
        if wanted:
            growth[uid] = wanted
    return growth


def _next_step(
    reservation: Reservation, boost: Mapping[str, int], now: int
) -> tuple[int, dict[str, int]]:
    """Return when a slice's next step begins, and what it adds to the current step and boost.

    Returns (`now`, {}) unless a next step is about to begin.
    """
    index = reservation.step_at(now)
    if index + 1 == len(reservation.steps):
        return now, {}
    current, coming = reservation.steps[index : index + 2]
    lead = min(_LEAD_SECONDS, max((coming.start - current.start) // _MOST_OF_A_STEP, 1))
    if not coming.start - lead <= now or coming.start >= reservation.end:
        return now, {}
    # Without an allocation we set no limit on the target, and growth would add one.
    more = {
        name: coming.amounts.get(name, 0) - held - boost.get(name, 0)
        for name, held in current.amounts.items()
    }
    return coming.start, {name: amount for name, amount in more.items() if amount > 0}


def _rounded_down(ledger: Ledger, amounts: Mapping[str, int]) -> dict[str, int]:
    """Round each amount down to its resource's step, and leave out the zeros."""
    steps = {resource.name: resource.step for resource in ledger.substrate.all_resources}
    return {n: a // steps[n] * steps[n] for n, a in amounts.items() if n in steps and a >= steps[n]}
