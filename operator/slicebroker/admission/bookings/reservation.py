"""What one admitted slice holds, and when."""

import bisect
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple


class Step(NamedTuple):
    """It lasts until the next step starts, or the slice ends."""

    start: int
    amounts: Mapping[str, int]


class Period(NamedTuple):
    start: int
    end: int
    amounts: Mapping[str, int]


class Payment(NamedTuple):
    amount: float  # its charge, and the credit from the slice that it replaced
    cost: float  # at the prices of the time. An offer that is charged may be above it


@dataclass(frozen=True, slots=True)
class Reservation:
    """Times are seconds and amounts are by name, so that it outlives changes to the Substrate."""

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

    @property
    def holds_nothing(self) -> bool:
        """Return True if it was replaced before it began."""
        return self.start >= self.end

    @property
    def periods(self) -> list[Period]:
        """Its steps in order, as far as they last at all."""
        steps = self.steps or (Step(self.start, self.amounts),)
        ends = (min(end, self.end) for end in (*(step.start for step in steps[1:]), self.end))
        periods = (Period(s.start, end, s.amounts) for s, end in zip(steps, ends, strict=True))
        return [period for period in periods if period.start < period.end]

    def step_at(self, moment: int) -> int:
        """The index of the step that is in force then, or else of the nearest."""
        return max(bisect.bisect_right(self.steps, moment, key=lambda step: step.start) - 1, 0)

    def amounts_at(self, moment: int) -> Mapping[str, int]:
        return self.steps[self.step_at(moment)].amounts if self.steps else self.amounts

    def peak_between(self, start: int, end: int) -> Mapping[str, int]:
        if not self.steps:
            return self.amounts
        return peak_of(s.amounts for s in self.steps[self.step_at(start) : self.step_at(end) + 1])

    def handed_over(self, successor: str, moment: int) -> "Reservation":
        """It ends when its replacement starts. One that has not begun by then holds nothing."""
        return replace(self, start=min(self.start, moment), end=moment, replaced_by=successor)

    def hands_over_to(self, other: "Reservation") -> bool:
        linked = (self.replaced_by, self.name) == (other.name, other.replaces)
        return linked and (self.end, self.snssai) == (other.start, other.snssai)


def changed_uids(before: Mapping[str, Reservation], after: Mapping[str, Reservation]) -> set[str]:
    """Return the UIDs of the reservations that were added, removed or put in another's place."""
    if before is after:
        return set()
    return {uid for uid, each in after.items() if before.get(uid) is not each} | (
        before.keys() - after.keys()
    )


def peak_of(allocations: Iterable[Mapping[str, int]]) -> dict[str, int]:
    peak: dict[str, int] = {}
    for amounts in allocations:
        peak |= {name: max(amount, peak.get(name, 0)) for name, amount in amounts.items()}
    return peak
