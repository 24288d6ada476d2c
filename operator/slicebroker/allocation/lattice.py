"""Numbers the allocations that a slice may get, from 0 along each resource.

Every solver works on these indices, so whatever it returns is already rounded to the step and
has passed the model's strict check as it stands.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from slicebroker.allocation.contract import Amounts, Choice, Problem
from slicebroker.api.quantity import MILLI
from slicebroker.model.contract import Bools, Floats

Indices = NDArray[np.int64]

TIE = 1 + 1e-12  # costs within this factor differ by rounding alone
_BATCH = 4096  # points per call of the model, which bounds its memory
_PROBES = 128  # a call of the model costs about as much as this many more points in it


class Lattice:
    """The allocations of one problem. It counts the points that the model is asked about."""

    def __init__(self, problem: Problem) -> None:
        axes = problem.axes
        self.problem = problem
        self.low = np.array([axis.low for axis in axes], dtype=np.int64)
        self.step = np.array([axis.step for axis in axes], dtype=np.int64)
        self.top = np.array([(a.high - a.low) // a.step for a in axes], dtype=np.int64)
        self.size_weights = np.array([1 / axis.scale for axis in axes])
        self.evaluations = 0

    def amounts(self, points: Indices) -> Amounts:
        """Return the amounts that these points stand for."""
        return self.low + points * self.step

    def corner(self, room: Amounts) -> Indices | None:
        """Return the largest point that fits into `room`, or None if none does."""
        corner: Indices = np.minimum((room - self.low) // self.step, self.top)
        return None if (corner < 0).any() else corner

    def keeps(self, points: Indices) -> Bools:
        """Return for each point whether the model says that it keeps the SLA."""
        model, demand, sla = self.problem.model, self.problem.demand, self.problem.sla
        self.evaluations += len(points)
        self.problem.count_work(len(points))
        y = self.amounts(points) / MILLI
        kept = np.empty(len(y), dtype=np.bool_)
        for at in range(0, len(y), _BATCH):
            kept[at : at + _BATCH] = model.keeps(demand, sla, y[at : at + _BATCH])
        return kept

    def first_kept(
        self, point_at: Callable[[Indices, Indices], Indices], low: Indices, high: Indices
    ) -> Indices:
        """Return the first position that keeps the SLA, on each of many rising paths.

        `point_at(paths, positions)` gives the points. The answer for a path lies in [low, high],
        and `high` itself is not tried. Few paths get several probes a round instead of one.
        """
        low, high = low.copy(), high.copy()
        while len(paths := np.flatnonzero(low < high)):
            widths = high[paths] - low[paths]
            probes = min(max(_PROBES // len(paths), 1), int(widths.max()))
            shares = np.arange(1, probes + 1) / (probes + 1)
            offsets = np.minimum((widths[:, None] * shares).astype(np.int64), widths[:, None] - 1)
            positions = low[paths, None] + offsets
            kept = self.keeps(point_at(paths.repeat(probes), positions.ravel()))
            kept = kept.reshape(positions.shape)
            high[paths] = np.where(kept, positions, high[paths, None]).min(axis=1)
            low[paths] = np.where(kept, low[paths, None], positions + 1).max(axis=1)
        return high

    def least_along(self, points: Indices, axes: Indices, low: Indices, high: Indices) -> Indices:
        """Return for each point the least index in [low, high] on its axis that keeps the SLA."""

        def point_at(paths: Indices, positions: Indices) -> Indices:
            moved = points[paths]
            moved[np.arange(len(paths)), axes[paths]] = positions
            return moved

        return self.first_kept(point_at, low, high)

    def floors(self, corner: Indices) -> Indices:
        """Return the least of each resource that is enough while the others are at `corner`.

        Under a monotone model every feasible point below the corner is at least this. Priced, it
        is the paper's lower bound on the cost.
        """
        count = len(corner)
        corners = np.tile(corner, (count, 1))
        return self.least_along(corners, np.arange(count), np.zeros_like(corner), corner)

    @cached_property
    def top_floors(self) -> Indices:
        """Return the `floors` under the largest allocation."""
        return self.floors(self.top)

    def trimmed(self, points: Indices, floors: Indices) -> Indices:
        """Lower each resource of some feasible points in turn, as far as they stay feasible."""
        points = points.copy()
        for axis, floor in enumerate(floors):
            axes, low = np.full(len(points), axis), np.full(len(points), floor)
            points[:, axis] = self.least_along(points, axes, low, points[:, axis])
        return points

    def cheapest_of(self, points: Indices, prices: Floats) -> Indices:
        """Return the cheapest of the points. Of equally cheap ones, return the smallest."""
        amounts = self.amounts(points)
        costs = amounts @ prices
        sizes = np.where(costs <= costs.min() * TIE, amounts @ self.size_weights, np.inf)
        best: Indices = points[sizes.argmin()]
        return best

    def choice(self, point: Indices, prices: Floats, lower_bound: float) -> Choice:
        """Return a point as a `Choice`, with its cost."""
        amounts = self.amounts(point)
        cost = cost_of(amounts, prices)
        return Choice(amounts, cost, min(lower_bound, cost))


def cost_of(amounts: Amounts, prices: Floats) -> float:
    """Return an allocation's cost. The sum is exact, so every solver gets the same cost."""
    return math.fsum((amounts * prices).tolist())


def volume(low: Indices, high: Indices) -> int:
    """Return the number of points in a box, as a Python integer, since it may exceed 64 bits."""
    return math.prod((high - low + 1).tolist())


def product(ticks: Sequence[Indices]) -> Indices:
    """Return every combination of one tick on each axis, as rows."""
    return np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1).reshape(-1, len(ticks))


def grid(low: Indices, high: Indices, most: int) -> Indices:
    """Return all points of a box, or an even grid that includes `high` if there are over `most`."""
    lengths = (high - low + 1).tolist()
    counts, left = [1] * len(lengths), float(most)
    for done, axis in enumerate(np.argsort(lengths, kind="stable")):
        counts[axis] = min(lengths[axis], max(int(left ** (1 / (len(lengths) - done)) + 1e-9), 1))
        left /= counts[axis]
    return product(
        [
            end - np.arange(count)[::-1] * (length - 1) // max(count - 1, 1)
            for end, length, count in zip(high, lengths, counts, strict=True)
        ]
    )


def undominated(points: Indices) -> Indices:
    """Return the distinct points that lie above no other point."""
    points = np.unique(points, axis=0)  # sorted, so the first row lies above none of the rest
    kept = []
    while len(points):
        kept.append(points[0])
        points = points[(points < points[0]).any(axis=1)]
    return np.array(kept, dtype=np.int64).reshape(-1, points.shape[1])
