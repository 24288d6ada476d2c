"""Searches lattices whose frontier is too large to list, as with many resources or fine steps.

A few frontier points are found once. Each call starts from the cheapest that fits and improves
it at the given prices with a fixed number of evaluations, whatever the steps. Nothing learnt in
one call is kept for the next, so an answer never depends on earlier questions.
"""

import numpy as np

from slicebroker.allocation.contract import Amounts, Choice, Problem
from slicebroker.allocation.lattice import Indices, Lattice, cost_of, grid, undominated
from slicebroker.model.contract import Floats

_RAYS = 24
_RAY_POSITIONS = 4096
_DESCENT_ROUNDS, _DESCENT_POINTS = 48, 128
_FRUITLESS_ROUNDS = 4  # in a row, with a cloud one step wide: branch and bound does the rest
_BOUND_ROUNDS, _BOUND_BOXES = 48, 128
_FALLBACK_GRID = 4096


class SearchedOptions:
    """Makes nearly exact choices, with a proven lower bound if the model is monotone."""

    def __init__(self, problem: Problem, starts: Indices) -> None:
        self._problem = problem
        self._starts = undominated(starts)
        self.minimal = Lattice(problem).amounts(self._starts)
        self.minimal.flags.writeable = False

    def cheapest(self, prices: Floats, room: Amounts) -> Choice | None:
        """Improve the cheapest known point that fits into `room`, and return it, or None."""
        lattice = Lattice(self._problem)
        corner = lattice.corner(room)
        if corner is None or not len(self._starts):
            return None
        monotone = self._problem.model.monotone
        floors = np.zeros_like(corner)
        tried = corner[None] if monotone else grid(floors, corner, _FALLBACK_GRID)
        fitting = self._starts[(self._starts <= corner).all(axis=1)]
        starts = np.concatenate([tried[lattice.keeps(tried)], fitting])
        if not len(starts):
            return None
        best = lattice.cheapest_of(starts, prices)
        if monotone:
            floors = lattice.floors(corner)
        bound = cost_of(lattice.amounts(floors), prices)

        # The priced resources are settled first, then the free ones are made small.
        free = prices == 0
        if not free.all():
            weights = prices * lattice.step
            if monotone:
                best = np.where(free, corner, best)
            low = np.where(free, best, floors) if monotone else floors
            best = _descend(lattice, weights, best, low, corner)
            if monotone:
                best, least = _branch_and_bound(lattice, weights, best, low, corner)
                bound = max(bound, cost_of(lattice.low, prices) + least)
        if free.any():
            low, high = np.where(free, floors, best), np.where(free, corner, best)
            best = _descend(lattice, lattice.size_weights * lattice.step, best, low, high)
        return lattice.choice(lattice.trimmed(best[None], floors)[0], prices, bound)


def ray_frontier(lattice: Lattice) -> Indices:
    """Return minimal points that are spread over the frontier.

    The model must be monotone, and the SLA achievable.
    """
    top, floors = lattice.top, lattice.top_floors
    # Each ray rises from the floors to the top corner, at its own pace in each resource.
    paces = np.exp(np.random.default_rng(0).uniform(0, 2.5, (_RAYS, len(top))))
    paces[0] = 1

    def point_at(rays: Indices, positions: Indices) -> Indices:
        shares = np.minimum(paces[rays] * positions[:, None] / _RAY_POSITIONS, 1)
        points: Indices = np.minimum(
            floors + np.ceil(shares * (top - floors)).astype(np.int64), top
        )
        return points

    first = lattice.first_kept(point_at, np.full(_RAYS, 0), np.full(_RAYS, _RAY_POSITIONS))
    return lattice.trimmed(point_at(np.arange(_RAYS), first), floors)


def _descend(
    lattice: Lattice, weights: Floats, best: Indices, low: Indices, high: Indices
) -> Indices:
    """Improve a feasible point by trying a cloud of slightly cheaper ones around it each round.

    The cloud lies along the plane of equal cost, so it follows the frontier round corners at which
    no exchange between just two resources helps. It shrinks whenever it finds nothing.
    """
    random = np.random.default_rng(0)
    movable = high > low
    shape = (_DESCENT_POINTS, len(best))
    radius, fruitless = 0.5, 0
    for _ in range(_DESCENT_ROUNDS):
        if weights @ (best - low) <= 0 or fruitless == _FRUITLESS_ROUNDS:
            break
        # Resources move in proportion to their distance from the floor, but at least by a step.
        reach = np.maximum(radius * (best - low + 0.05 * (high - low)), 1) * movable
        moves = random.normal(size=shape) * (random.random(shape) < 0.7) * reach
        moves = np.clip(best + moves, low, high) - best
        saving = (weights @ reach) * 10 ** random.uniform(-2.5, 0, _DESCENT_POINTS)
        moves -= np.outer((moves @ weights + saving) / (weights @ reach), reach)
        cloud = np.clip(best + np.rint(moves).astype(np.int64), low, high)
        cloud = cloud[(cloud - best) @ weights < 0]
        cloud = cloud[lattice.keeps(cloud)]
        if len(cloud):
            best = cloud[(cloud @ weights).argmin()]
        fruitless = 0 if len(cloud) or reach.max() > 1 else fruitless + 1
        radius *= 1 if len(cloud) > 4 else 0.75
    return best


def _branch_and_bound(
    lattice: Lattice, weights: Floats, best: Indices, low: Indices, high: Indices
) -> tuple[Indices, float]:
    """Return the best point found in a box, and a lower bound on the weight of any feasible one.

    Under a monotone model a box whose top corner fails holds nothing feasible, and nothing in a
    box weighs less than its bottom corner. If no box is left, the point is optimal.
    """
    lows, highs = low[None], high[None]
    for _ in range(_BOUND_ROUNDS):
        slack = (best - lows) @ weights
        order = np.argsort(-slack, kind="stable")[: np.count_nonzero(slack > 0)]
        if not len(order):
            break
        now, later = order[:_BOUND_BOXES], order[_BOUND_BOXES:]
        bottoms, spans = lows[now], highs[now] - lows[now]
        with np.errstate(divide="ignore", over="ignore"):
            affordable = slack[now, None] / weights  # steps that could still beat the best
        tops = bottoms + np.minimum(spans, affordable + 1e-9).astype(np.int64)
        kept = lattice.keeps(tops)
        bottoms, tops = bottoms[kept], tops[kept]
        found = np.vstack([best, tops])
        best = found[(found @ weights).argmin()]

        divisible = (tops > bottoms).any(axis=1)
        bottoms, tops = bottoms[divisible], tops[divisible]
        cut = np.arange(len(tops)), ((tops - bottoms) * weights).argmax(axis=1)
        lower_tops, upper_bottoms = tops.copy(), bottoms.copy()
        lower_tops[cut] = (bottoms[cut] + tops[cut]) // 2
        upper_bottoms[cut] = lower_tops[cut] + 1
        lows = np.concatenate([lows[later], bottoms, upper_bottoms])
        highs = np.concatenate([highs[later], lower_tops, tops])
    return best, float((lows @ weights).min(initial=float(best @ weights)))
