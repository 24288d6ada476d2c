"""Searches a window of start times, for `latestStartTime` and for the advice.

A `Screen` prices the candidate starts in blocks, and the decision's own code checks each one that
passes. So no start is missed if the allocator's list of minimal allocations is complete.

An inexact allocator, such as RAA, is slow and may price a start higher than the screen did. The
later candidates are then assumed to cost more by the same factor, or thousands would be checked in
vain.
"""

import bisect
import math
from collections.abc import Iterator

import numpy as np

from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.placing.inquiry import Price
from slicebroker.admission.placing.placement import Placement
from slicebroker.admission.placing.screen import Screen
from slicebroker.allocation import work
from slicebroker.allocation.contract import Amounts
from slicebroker.model.contract import Floats

_FIRST_BLOCK, _LARGEST_BLOCK = 2048, 16_384  # shifts that are screened together
_LARGEST_BLOCK_OF_STEPS = 200_000  # shifts times steps, which bounds the memory
_UNITS_AN_EDGE, _UNITS_A_CHANGE = 10, 0.2  # of work: see `allocation.work`
_ROUNDING = 1 + 1e-9  # the screen adds up in another order than the decision


def earliest_start(placement: Placement, after: int, until: int) -> int | None:
    """Return the first start in (`after`, `until`] at which the request is admitted, or None."""
    offer = placement.most_to_pay
    if offer < 0 or (budget := placement.inquiry.budget(offer)) is None:
        return None
    budget, excess = budget * _ROUNDING, 1.0
    for starts, costs in _blocks(placement, after, until, budget):
        for start, cost in zip(starts.tolist(), costs.tolist(), strict=True):
            if cost * excess <= budget and (price := placement.price(start)):
                if offer >= price.least_offer and placement.endpoint(start):
                    return int(start)
                excess = max(excess, _excess(price, cost))
    return None


def cheapest_start(placement: Placement, after: int, until: int) -> int | None:
    """Return the start in (`after`, `until`] at which the request fits and costs least, or None.

    The request's offer is ignored.
    """
    found, least, excess = None, math.inf, 1.0
    for starts, costs in _blocks(placement, after, until, math.inf):
        for index in costs.argsort(kind="stable"):
            if costs[index] * excess * _ROUNDING >= least:
                break
            if price := placement.price(int(starts[index])):
                excess = max(excess, _excess(price, costs[index]))
                if price.choice.cost < least:
                    found, least = int(starts[index]), price.choice.cost
    return found


def _excess(price: Price, screened: float) -> float:
    """Return the ratio of a start's real cost to the cost that the screen estimated."""
    return price.choice.cost / screened if screened else 1.0


def _blocks(
    placement: Placement, after: int, until: int, budget: float
) -> Iterator[tuple[Amounts, Floats]]:
    """Yield, block by block and in order, the starts that fit within `budget` and their costs."""
    screen, ledger = Screen(placement, after), placement.ledger
    until, first = min(until, placement.last_start), screen.firsts[0]
    # After the last reservation and maintenance window, no start is better than the one before it.
    empty = max(ledger.last_change - first // screen.slot, 0)
    left = range(min((until - first) // screen.slot, empty) + 1)
    size = _FIRST_BLOCK
    while left:
        shifts, left = left[:size], left[size:]
        starts, costs = screen.starts(shifts), screen.costs(shifts, budget)
        passed = ~np.isnan(costs) & (starts <= until)
        yield starts[passed], costs[passed]
        size = min(2 * size, _LARGEST_BLOCK, _LARGEST_BLOCK_OF_STEPS // len(placement.steps))
        if len(left) > _LARGEST_BLOCK:
            left = range(_past_a_steady_stretch(screen, ledger, left, budget), left.stop)


def _past_a_steady_stretch(screen: Screen, ledger: Ledger, shifts: range, budget: float) -> int:
    """Return the next shift to screen, skipping a stretch in which the ledger does not change.

    This keeps the search as fast with short slots as with long ones.

    While no step's start or end meets a change in the ledger, what fits stays the same, and the
    price of each allocation moves one way. So the best start is at an end of such a stretch, and
    if only its later part is cheap enough, bisection finds where that begins.
    """
    # The last shift may hold only some of the first candidates.
    first, last, edges = shifts[0], shifts[-2], screen.edges
    changes = ledger.changes(min(edges) + first - 3)
    work.spend(_UNITS_AN_EDGE * len(edges) + _UNITS_A_CHANGE * len(changes))
    for edge in edges:
        if (index := changes.searchsorted(edge + first - 2)) < len(changes):
            last = min(last, int(changes[index]) - edge - 1)
    if last - first < _LARGEST_BLOCK:
        return first
    if budget == math.inf:
        return last

    def passes(shift: int) -> bool:
        """Return True if any candidate start of this shift fits within the budget."""
        return not np.isnan(screen.costs(range(shift, shift + 1), budget)).all()

    return first if passes(first) else bisect.bisect_left(range(last), True, first, key=passes)
