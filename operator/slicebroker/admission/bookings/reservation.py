"""Defines the reservation: what one admitted slice holds, and when."""

import bisect
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple


class Step(NamedTuple):
    """One step of a profile. It lasts until the next step starts, or the slice ends."""

    start: int
    amounts: Mapping[str, int]


class Period(NamedTuple):
    """A span of time, in seconds, in which a slice holds constant amounts."""

    start: int
    end: int
    amounts: Mapping[str, int]


class Payment(NamedTuple):
    """What was paid for a slice, and what its resources cost when it was admitted."""

    amount: float  # its charge, and the credit from the slice that it replaced
    cost: float  # at the prices of the time. An offer that is charged may be above it


class Contract(NamedTuple):
    """What a slice was sold with, besides its resources and its payment."""

    sale_id: str = ""  # stays the same through a restore, unlike the UID
    refundable_until: int = 0
    price_factor: float = 1
    priority: int = 0
    preemptible: bool = False


class Ending(NamedTuple):
    """Why the operator ended a slice before its time, and what it refunded for the lost time."""

    reason: str
    message: str
    refund: float = 0


@dataclass(frozen=True, slots=True)
class Reservation:
    """The endpoint and resources that one admitted slice holds, and for what time.

    Times are in seconds and amounts are by resource name, so that a reservation stays valid when
    its Substrate is edited.
    """

    uid: str
    namespace: str
    name: str
    snssai: str
    start: int
    end: int
    amounts: Mapping[str, int]  # with steps: the most of each resource in any of them
    steps: tuple[Step, ...] = ()  # all of them, or none
    replaces: str = ""  # names in the same namespace, since a restore changes UIDs
    replaced_by: str = ""
    paid: Payment = field(default=Payment(0, 0), compare=False)
    # True while only `paid.cost` is known, because a ledger of format 1 or 2 has no amount.
    paid_is_unknown: bool = field(default=False, compare=False)
    # A digest of the request's spec, by which the request is recognised after a restore.
    terms: str = field(default="", compare=False)
    contract: Contract = field(default=Contract(), compare=False)
    ending: Ending | None = None  # `end` is then the early end
    # True if the slice is over, and has given up the rest of its last slot.
    released: bool = False

    @property
    def holds_nothing(self) -> bool:
        """Return True if the slice was replaced or ended before it began."""
        return self.start >= self.end

    @property
    def periods(self) -> list[Period]:
        """Return the start, end and amounts of each step, in order, without the empty steps."""
        steps = self.steps or (Step(self.start, self.amounts),)
        ends = (min(end, self.end) for end in (*(step.start for step in steps[1:]), self.end))
        periods = (Period(s.start, end, s.amounts) for s, end in zip(steps, ends, strict=True))
        return [period for period in periods if period.start < period.end]

    def step_at(self, moment: int) -> int:
        """Return the index of the step in force at `moment`, or else of the nearest step."""
        return max(bisect.bisect_right(self.steps, moment, key=lambda step: step.start) - 1, 0)

    def amounts_at(self, moment: int) -> Mapping[str, int]:
        """Return the amounts of the step in force at `moment`, or else of the nearest step."""
        return self.steps[self.step_at(moment)].amounts if self.steps else self.amounts

    def peak_between(self, start: int, end: int) -> Mapping[str, int]:
        """Return the largest amount of each resource in the steps from `start` to `end`."""
        if not self.steps:
            return self.amounts
        return peak_of(s.amounts for s in self.steps[self.step_at(start) : self.step_at(end) + 1])

    def handed_over(self, successor: str, moment: int) -> "Reservation":
        """Return a copy that ends at `moment`, when the replacement named `successor` starts.

        If the slice has not begun by then, the copy holds nothing. It keeps only the part of the
        payment that is for its own time, because the rest has been credited.
        """
        return replace(self.until(moment), replaced_by=successor)

    def until(self, moment: int) -> "Reservation":
        """Return a copy that ends at `moment`, with the part of the payment for that time."""
        rest = replace(self, start=min(self.start, moment), end=moment)
        kept = min(
            (rest._total(name) / (self._total(name) or 1) for name in self.amounts), default=0
        )
        paid = Payment(kept * self.paid.amount, kept * self.paid.cost)
        return replace(rest, paid=paid)

    def _total(self, resource: str) -> int:
        """Return the amount of a resource that the slice holds, summed over its seconds."""
        return sum(held.get(resource, 0) * (end - start) for start, end, held in self.periods)

    def is_refundable(self, now: int) -> bool:
        """Return True if cancelling the slice now refunds it in full."""
        return now <= self.contract.refundable_until and now < self.start < self.end

    def hands_over_to(self, other: "Reservation") -> bool:
        """Return True if `other` replaces this slice, on the same endpoint and without a gap."""
        linked = (self.replaced_by, self.name) == (other.name, other.replaces)
        linked &= not (self.released or other.released)
        return linked and (self.end, self.snssai) == (other.start, other.snssai)


def changed_uids(before: Mapping[str, Reservation], after: Mapping[str, Reservation]) -> set[str]:
    """Return the UIDs of the reservations that were added, removed or put in another's place."""
    if before is after:
        return set()
    return {uid for uid, each in after.items() if before.get(uid) is not each} | (
        before.keys() - after.keys()
    )


def peak_of(allocations: Iterable[Mapping[str, int]]) -> dict[str, int]:
    """Return the largest amount of each resource in any of the allocations."""
    peak: dict[str, int] = {}
    for amounts in allocations:
        peak |= {name: max(amount, peak.get(name, 0)) for name, amount in amounts.items()}
    return peak
