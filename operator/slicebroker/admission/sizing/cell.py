"""Sizes a slice's part of a Substrate's shared cell, which is the rate that it was promised.

A model is measured on one slice, so it does not know that all slices share one cell. The cell is
therefore booked as one more resource, the last of `SubstrateSpec.all_resources`. Its amount
follows from the SLA, and not from the allocation.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from decimal import ROUND_FLOOR, Context, Decimal

from slicebroker.allocation.contract import Problem
from slicebroker.api.quantity import LARGEST
from slicebroker.api.sliceclass import ClassSpec
from slicebroker.api.substrate import CELL_STEP
from slicebroker.errors import BadInput
from slicebroker.model.chain import Chain
from slicebroker.model.contract import Demand, Metric, Sla, SliceModel

_STEPS_PER_MBPS = 10**9 // CELL_STEP
_SEARCH_ROUNDS = 8
_NEAR_ENOUGH = 1.01


def sent_mbps(spec: ClassSpec, model: SliceModel) -> float:
    """Return the Mbit/s that one user of the class sends, or 0 if no SLA can depend on that.

    Raises BadInput if an SLA could depend on the rate, and neither class nor model states it.
    """
    if spec.traffic is not None:
        return spec.traffic.rate_mbps
    if isinstance(model, Chain) and (traffic := model.traffic(Demand(()))):
        return traffic.rate_mbps
    if others := [metric for metric in model.metrics if metric is not Metric.THROUGHPUT]:
        raise BadInput(
            f"spec.traffic: say what one user sends; Substrate {spec.substrate} has a cell, and "
            f"an SLA on {others[0]} states no rate to book there"
        )
    return 0.0


@dataclass(frozen=True)
class PromisedRate:
    """The rate that an SLA promises to this many users together."""

    users: int
    sent_mbps: float

    @classmethod
    def for_peak(cls, demand: Demand, sent_mbps: float) -> "PromisedRate":
        """Return the promised rate for the demand's largest number of users.

        The peak counts because slices may well be at their peaks together.
        """
        return cls(max(users for users, _ in demand.users), sent_mbps)

    def amount(self, sla: Sla) -> int:
        """Return the amount of the cell to book for this SLA, rounded up to a step.

        Loss, delay and jitter are promised for all the traffic that the users send.
        """
        mbps = max(
            threshold if metric is Metric.THROUGHPUT else self.sent_mbps
            for metric, threshold in sla.thresholds
        )
        steps = math.ceil(Decimal(repr(mbps)) * self.users * _STEPS_PER_MBPS)
        return min(steps * CELL_STEP, LARGEST + CELL_STEP)

    def most_mbps(self, amount: int) -> float:
        """Return the highest throughput per user that takes at most `amount` of the cell."""
        return _readable(Decimal(amount // CELL_STEP) / (self.users * _STEPS_PER_MBPS))


def best_sla_in_cell(
    solve: Callable[[Problem, float], Sla | None],
    problem: Problem,
    rate: PromisedRate,
    price: float,
    room: int,
    budget: float,
) -> Sla | None:
    """Return the SLA nearest to the problem's that fits the cell's `room` and the budget, or None.

    `solve` gives the nearest SLA that an amount of money buys of the other resources. A lower
    throughput takes less of the cell and leaves more money for those, so the split is bisected.
    """

    def money_left(sla: Sla) -> float:
        """Return the budget that is left after paying for this SLA's part of the cell."""
        return budget - price * rate.amount(sla)

    def bought(asked: Sla, paid_for: Sla) -> Sla | None:
        """Return the SLA nearest to `asked` that is affordable after `paid_for`'s cell cost."""
        left = money_left(paid_for)
        return None if left < 0 else solve(replace(problem, sla=asked), left)

    def with_throughput(mbps: float) -> Sla:
        thresholds = dict(problem.sla.thresholds) | {Metric.THROUGHPUT: mbps}
        return replace(problem.sla, thresholds=tuple(thresholds.items()))

    def throughput_of(sla: Sla | None) -> float:
        return dict(sla.thresholds)[Metric.THROUGHPUT] if sla else 0.0

    affordable = int(min(room, budget / price)) if price > 0 else room
    if Metric.THROUGHPUT not in dict(problem.sla.thresholds):
        return bought(problem.sla, problem.sla) if rate.amount(problem.sla) <= affordable else None
    high = min(throughput_of(problem.sla), rate.most_mbps(max(affordable, 0)))
    highest = with_throughput(high)
    if high <= 0 or rate.amount(highest) > affordable:
        return None
    best = bought(highest, highest)
    if price == 0 or rate.amount(with_throughput(0)) == rate.amount(highest):
        return best
    low = first = throughput_of(best)
    for _ in range(_SEARCH_ROUNDS):
        if high <= low * _NEAR_ENOUGH:
            break
        middle = _readable(Decimal((low + high) / 2))
        reached = throughput_of(bought(highest, with_throughput(middle)))
        # The best throughput lies between what is paid for in the cell and what the rest buys.
        low, high = max(low, min(middle, reached)), min(high, max(middle, reached))
    return best if low == first else bought(with_throughput(low), with_throughput(low)) or best


def _readable(mbps: Decimal) -> float:
    """Round a rate down to three significant digits."""
    return float(Context(prec=3, rounding=ROUND_FLOOR).plus(mbps))
