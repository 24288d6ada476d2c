"""The paper's resource allocation algorithm (RAA, its Algorithm 2), which is the baseline.

From the cheapest feasible point of a coarse grid it descends the Lagrangian

    cost(y) / cost(start) + λ · (F̂(y) − β) / β + Σ μ · (y − room)

in which F̂ has a sigmoid for the indicator, and then raises λ and μ by the violations of the
strict constraints. It departs from the printed algorithm where that slips: a loop ends when either
of its conditions says so, the inner counter starts afresh, and the answer is the cheapest point
seen that passes the strict check after rounding up to the step.
"""

import numpy as np

from slicebroker.allocation import inverse
from slicebroker.allocation.cache import OptionsCache
from slicebroker.allocation.contract import Amounts, Choice, Options, Problem
from slicebroker.allocation.exact import ExactOptions
from slicebroker.allocation.lattice import Indices, Lattice, cost_of, grid, undominated
from slicebroker.allocation.work import Reusable
from slicebroker.api.quantity import MILLI
from slicebroker.model.contract import Floats, Sla
from slicebroker.optional import require_torch

_GRID_TICKS, _GRID_POINTS = 6, 4096  # per resource, and at most in all
_OUTER, _INNER = 10, 30  # τ₁ and τ₂ at most
_GAP, _FLAT = 0.01, 0.01  # ε₁ and ε₂
_PRIMAL_RATE, _QOS_RATE, _ROOM_RATE = 0.03, 0.03, 10.0  # η₁, η₂ and η₃, at first
_DECAY = 0.75  # of η₁ and η₂, per outer round
_SHARPNESS = 40.0  # ρ
_FIRST_MULTIPLIER = 0.05
_GRADIENT_COSTS = 2  # times the work of a strict check
_PRICE_RATIOS, _STARTS = 12, 3  # for a frontier


class RaaAllocator:
    """Solves the problem anew for every set of prices, as the paper does."""

    def __init__(self) -> None:
        self._cache = OptionsCache(lambda problem: (_RaaOptions(problem), 0), 100_000)

    def options(self, problem: Problem) -> Options:
        """Return options that run RAA each time that the cheapest is asked for."""
        return self._cache.get(problem)

    def listed_options(self, problem: Problem) -> Options:
        """Return the allocations from one run over many price ratios.

        Choosing among them needs no further solving.
        """
        lattice = Lattice(problem)
        points = (self.options(problem).minimal - lattice.low) // lattice.step
        return ExactOptions(lattice, points, complete=False)

    def best_sla(
        self, problem: Problem, prices: Floats, room: Amounts, budget: float
    ) -> Sla | None:
        """Return the SLA nearest to the problem's that `budget` buys within `room`, or None."""
        return inverse.best_sla(self, problem, prices, room, budget, exact=False)


class _RaaOptions:
    """The options of one problem under RAA."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._minimal = Reusable(("minimal", problem.key), self._find_minimal)

    @property
    def minimal(self) -> Amounts:
        """Return the minimal allocations that one run over many price ratios finds."""
        return self._minimal.get()

    def _find_minimal(self) -> Amounts:
        lattice = Lattice(self._problem)
        return lattice.amounts(undominated(raa_frontier(lattice)))

    def cheapest(self, prices: Floats, room: Amounts) -> Choice | None:
        """Run RAA at these prices from the best point of a grid, and return its result."""
        lattice = Lattice(self._problem)
        corner = lattice.corner(room)
        if corner is None:
            return None
        starts = _grid_search(lattice, corner)
        if not len(starts) and not self._problem.model.monotone:
            starts = (
                self.minimal[(self.minimal <= room).all(axis=1)] - lattice.low
            ) // lattice.step
        if not len(starts):
            return None
        # A free resource would have no gradient, so it gets a price too small to matter.
        tie_break = 1e-6 * cost_of(lattice.amounts(corner), prices) or 1.0
        weights = prices + tie_break * lattice.size_weights
        start = lattice.cheapest_of(starts, prices)
        best = _primal_dual(lattice, weights[None], start[None], corner)[0]
        # The paper's bound on σ holds only if more of a resource never hurts.
        floors = lattice.floors(corner) if self._problem.model.monotone else np.zeros_like(corner)
        return lattice.choice(best, prices, cost_of(lattice.amounts(floors), prices))


def raa_frontier(lattice: Lattice) -> Indices:
    """Return feasible points from one batched run, with several starts for each price ratio."""
    inputs = len(lattice.top)
    if (lattice.top < 0).any() or not len(feasible := _grid_search(lattice, lattice.top)):
        return np.empty((0, inputs), dtype=np.int64)
    ratios = np.exp(np.random.default_rng(0).uniform(-2.5, 2.5, (_PRICE_RATIOS, inputs)))
    ratios[0] = 1
    prices = ratios * lattice.size_weights
    ranked = np.argsort(prices @ lattice.amounts(feasible).T, axis=1, kind="stable")[:, :_STARTS]
    prices = prices.repeat(ranked.shape[1], axis=0)
    return _primal_dual(lattice, prices, feasible[ranked.ravel()], lattice.top)


def _grid_search(lattice: Lattice, corner: Indices) -> Indices:
    """Return the feasible points of a coarse grid up to `corner`."""
    points = grid(np.zeros_like(corner), corner, min(_GRID_TICKS ** len(corner), _GRID_POINTS))
    return points[lattice.keeps(points)]


def _primal_dual(lattice: Lattice, prices: Floats, starts: Indices, corner: Indices) -> Indices:
    """Run Algorithm 2 for each row of prices and starts, and return the best point of each.

    Its variable x runs from 0 to 1 on each axis.
    """
    problem = lattice.problem
    beta = max(problem.sla.beta, 1e-4)
    rows, span = np.arange(len(starts)), np.maximum(lattice.top, 1)
    prices = prices / np.maximum((prices * lattice.amounts(starts)).sum(axis=1), 1e-300)[:, None]
    slopes, room = prices * lattice.step * span, corner / span

    best, upper, lower = starts, np.ones(len(starts)), np.zeros(len(starts))
    qos_multiplier = np.full(len(starts), _FIRST_MULTIPLIER)
    room_multiplier = np.zeros(starts.shape)
    for outer in range(_OUTER):
        pace = _DECAY**outer
        path = _inner_loop(
            lattice, best / span, slopes + room_multiplier, qos_multiplier / beta, pace
        )

        rounded = np.minimum(np.ceil(path * span - 1e-9).astype(np.int64), corner)
        distinct, back = np.unique(rounded.reshape(-1, len(span)), axis=0, return_inverse=True)
        kept = lattice.keeps(distinct)[back].reshape(rounded.shape[:2])
        costs = np.where(kept, (lattice.amounts(rounded) * prices).sum(axis=2), np.inf)
        improved = costs.min(axis=0) < upper
        best = np.where(improved[:, None], rounded[costs.argmin(axis=0), rows], best)
        upper = np.minimum(upper, costs.min(axis=0))

        amounts = lattice.low + path[-1] * span * lattice.step
        strict = problem.model.degradation(problem.demand, problem.sla, amounts / MILLI)
        violation, excess = (strict - problem.sla.beta) / beta, path[-1] - room
        lagrangian = (
            (prices * amounts).sum(axis=1)
            + qos_multiplier * violation
            + (room_multiplier * excess).sum(axis=1)
        )
        # A value above a feasible cost comes from a poor local minimum and bounds nothing.
        lower = np.maximum(lower, lagrangian)
        lower[lower > upper] = 0
        if (upper - lower <= _GAP * upper).all():
            break
        qos_multiplier = np.maximum(qos_multiplier + _QOS_RATE * pace * violation.clip(max=2), 0)
        room_multiplier = np.maximum(room_multiplier + _ROOM_RATE * excess, 0)
    return best


def _inner_loop(
    lattice: Lattice, x: Floats, slopes: Floats, multiplier: Floats, pace: float
) -> Floats:
    """Run projected descent on slopes · x + multiplier · F̂, and return every iterate.

    The shape is (steps, rows, inputs).
    """
    require_torch("the allocator RAA")
    import torch  # seconds to import, and the default allocator seldom needs it

    problem = lattice.problem
    extent = np.maximum(lattice.top, 1) * lattice.step / MILLI
    ceiling = np.minimum(lattice.top, 1)
    path = []
    for _ in range(_INNER):
        problem.count_work(len(x), _GRADIENT_COSTS)
        with torch.enable_grad():
            y = torch.tensor(lattice.low / MILLI + x * extent, requires_grad=True)
            smooth = problem.model.surrogate(problem.demand, problem.sla, y, _SHARPNESS)
            (by_y,) = torch.autograd.grad(smooth.sum(), y)
        gradient = slopes + multiplier[:, None] * np.nan_to_num(by_y.numpy()) * extent
        # The sigmoid is a cliff: without a limit on its length, one step would cross the lattice.
        length = np.linalg.norm(gradient, axis=1, keepdims=True)
        moved = np.clip(x - _PRIMAL_RATE * pace * gradient / np.maximum(length, 1), 0, ceiling)
        flat = np.abs(moved - x).max() <= _FLAT * _PRIMAL_RATE * pace
        path.append(x := moved)
        if flat:
            break
    return np.stack(path)
