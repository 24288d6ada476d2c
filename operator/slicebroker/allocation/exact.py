"""Lists every minimal feasible allocation, where the lattice is small enough for that.

Prices are never negative, so whatever the prices and the room, a cheapest allocation is in this
set: choosing from it is exact, and σ is 1.
"""

import numpy as np

from slicebroker.allocation import work
from slicebroker.allocation.contract import Amounts, Choice
from slicebroker.allocation.lattice import TIE, Indices, Lattice, cost_of, product, volume
from slicebroker.model.contract import Floats

_UNITS_A_POINT = 0.01  # of work, for each point of the frontier that is priced
_REFINEMENT = 4  # each pass over the columns is this much finer than the one before


class ExactOptions:
    """Chooses among the points of a frontier, without asking the model again."""

    def __init__(self, lattice: Lattice, frontier: Indices, complete: bool = True) -> None:
        """Store the frontier. If it is not `complete`, a choice gets no lower bound."""
        self._complete = complete
        amounts = lattice.amounts(frontier)
        # Smallest first, so that the first of several equally cheap points wins the tie.
        self.minimal = amounts[np.argsort(amounts @ lattice.size_weights, kind="stable")]
        self.minimal.flags.writeable = False
        self._by_input = np.ascontiguousarray(self.minimal.T)
        self._priced = self._by_input.astype(np.float64)

    def cheapest(self, prices: Floats, room: Amounts) -> Choice | None:
        """Return the cheapest point of the frontier that fits into `room`, or None."""
        work.spend(_UNITS_A_POINT * len(self.minimal))
        fitting = np.logical_and.reduce(self._by_input <= room[:, None]).nonzero()[0]
        if not len(fitting):
            return None
        costs = prices.dot(self._priced)[fitting]
        amounts = self.minimal[fitting[(costs <= costs[costs.argmin()] * TIE).argmax()]]
        cost = cost_of(amounts, prices)
        return Choice(amounts, cost, cost if self._complete else 0.0)


def monotone_frontier(lattice: Lattice, budget: int) -> Indices | None:
    """Return the frontier of a monotone model, or None if it has over `budget` columns.

    Think of the longest axis as height. The least feasible height of a column can only fall as
    the other resources grow, so each column found bounds its neighbours. Going from a coarse grid
    of columns to the full one, most are settled by those bounds or by a probe or two.
    """
    top = lattice.top
    if not lattice.keeps(top[None])[0]:
        return np.empty((0, len(top)), dtype=np.int64)
    floors = lattice.top_floors
    if lattice.keeps(floors[None])[0]:
        return floors[None]
    lengths = top - floors + 1
    up = int(lengths.argmax())
    if volume(floors, top) // int(lengths[up]) > budget:
        return None

    lengths[up] = 1
    low = np.full(lengths, floors[up])
    high = np.full(lengths, top[up] + 1)  # one above the top: no height is enough
    stride = 1
    while stride * _REFINEMENT < lengths.max():
        stride *= _REFINEMENT
    while stride:
        columns = product([np.arange(length - 1, -1, -stride) for length in lengths])
        at = tuple(columns.T)
        axes = np.full(len(columns), up)
        low[at] = high[at] = lattice.least_along(columns + floors, axes, low[at], high[at])
        for axis in range(len(top)):
            high = np.minimum.accumulate(high, axis)
            low = np.flip(np.maximum.accumulate(np.flip(low, axis), axis), axis)
        stride //= _REFINEMENT
    return _steps(high, up, int(top[up]), floors)


def scanned_frontier(lattice: Lattice) -> Indices:
    """Return the frontier of any model, by asking the model about every point."""
    top = lattice.top
    kept = lattice.keeps(product([np.arange(end + 1) for end in top])).reshape(top + 1)
    first = kept.argmax(axis=0, keepdims=True)
    heights = np.where(kept.any(axis=0, keepdims=True), first, top[0] + 1)
    for axis in range(len(top)):
        heights = np.minimum.accumulate(heights, axis)
    return _steps(heights, 0, int(top[0]), np.zeros_like(top))


def _steps(heights: Indices, up: int, highest: int, origin: Indices) -> Indices:
    """Return the points at which a staircase of heights steps down along every axis."""
    lower = heights <= highest
    for axis in range(heights.ndim):
        lower &= np.diff(heights, axis=axis, prepend=highest + 1) < 0
    points: Indices = np.argwhere(lower) + origin
    points[:, up] = heights[lower]
    return points
