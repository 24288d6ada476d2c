"""Solves the inverse problem: finds the SLA nearest to a tenant's own that a budget buys.

Nearness is the worst ratio, over the SLA's metrics, of what an allocation promises to what was
asked. A metric that is already met keeps the tenant's threshold.
"""

from collections.abc import Iterator
from dataclasses import replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

import numpy as np

from slicebroker.allocation.contract import Allocator, Amounts, Problem
from slicebroker.allocation.lattice import Indices, Lattice, cost_of, grid, volume
from slicebroker.api.quantity import MILLI
from slicebroker.model.contract import Floats, Metric, Sla

_DIGITS = 3
_CANDIDATES = 128  # per pass
_PASSES = 6
_PROMISE_COSTS = 1.5  # times the work of checking a threshold
_CAUTION = 1 - 1e-9  # keeps rounding in a sum of prices from carrying a cost over the budget
_TINY = 1e-6  # stands in for a threshold of 0 in a ratio
# Thresholds that each hold alone may fail together, and an inexact solver may miss the allocation
# that was found here. Then they are all loosened, by one factor after another.
_LOOSENINGS = (1.0, 1.01, 1.02, 1.04, 1.07, 1.1, 1.15, 1.25, 1.5, 2.0, 4.0)


def best_sla(
    allocator: Allocator,
    problem: Problem,
    prices: Floats,
    room: Amounts,
    budget: float,
    *,
    exact: bool,
) -> Sla | None:
    """Return the SLA nearest to the problem's that `budget` buys within `room`, or None.

    `exact` says that the allocator finds the optimum of every SLA on this lattice.

    Then an affordable point that keeps an SLA proves the promise. If not, the allocator is asked.
    """

    def buys(sla: Sla) -> bool:
        options = allocator.options(replace(problem, sla=sla))
        choice = options.cheapest(prices, room)
        return choice is not None and choice.cost <= budget and len(options.minimal) > 0

    if buys(problem.sla):
        return problem.sla
    lattice = Lattice(problem)
    corner = lattice.corner(room)
    if corner is None or cost_of(lattice.low, prices) > budget:
        return None
    spare = max(budget * _CAUTION - cost_of(lattice.low, prices), 0.0)
    point, promised = _nearest(lattice, prices * lattice.step, corner, spare)
    y = lattice.amounts(point[None]) / MILLI
    certain = exact and cost_of(lattice.amounts(point), prices) <= budget * (1 + _CAUTION) / 2
    for sla in _loosened(problem.sla, promised):
        if (
            problem.model.outside_range(problem.demand, sla) is None
            and problem.model.keeps(problem.demand, sla, y)[0]
            and (certain or buys(sla))
        ):
            return sla
    return None


def _nearest(
    lattice: Lattice, weights: Floats, corner: Indices, spare: float
) -> tuple[Indices, Floats]:
    """Return the affordable point that comes nearest to the SLA, and what it promises.

    A point is affordable if weights · point ≤ spare.

    One resource takes whatever money the others leave. The others run over a grid, which closes
    in on its best point if it could not hold them all.
    """
    problem = lattice.problem
    with np.errstate(over="ignore"):
        most = np.divide(spare, weights, out=np.full(len(corner), np.inf), where=weights > 0)
    limit = np.minimum(corner, most).astype(np.int64)
    low, high = np.zeros_like(limit), limit.copy()
    if problem.model.monotone:  # more never hurts, so what costs nothing is taken whole
        low = limit.copy() if weights @ limit <= spare else np.where(weights > 0, 0, limit)
    filler = int(((high - low) * (weights > 0)).argmax())
    filled = problem.model.monotone and weights[filler] > 0
    if filled:
        low[filler] = high[filler] = 0
    least, points = low, np.zeros((1, len(limit)), dtype=np.int64)

    for _ in range(_PASSES):
        tried = grid(low, high, _CANDIDATES if problem.model.monotone else 16 * _CANDIDATES)
        spacing = (high - low) // max(round(len(tried) ** (1 / max((high > low).sum(), 1))), 3)
        left = spare - tried @ weights
        tried, left = tried[left >= 0], left[left >= 0]
        if filled:
            tried[:, filler] = (
                np.minimum(left, weights[filler] * limit[filler] * 2) / weights[filler]
            )
            tried = np.minimum(tried, limit)
        points = np.concatenate([points, tried])
        promised, nearness = _promises(problem, lattice.amounts(points) / MILLI)
        best = np.lexsort((nearness.sum(axis=1), nearness.min(axis=1)))[-1]
        points = points[best : best + 1]
        if volume(low, high) <= _CANDIDATES:
            break
        low = np.clip(points[0] - spacing - 1, least, limit)
        high = np.clip(points[0] + spacing + 1, least, limit)
        if filled:
            low[filler] = high[filler] = 0
    return points[0], promised[best]


def _promises(problem: Problem, y: Floats) -> tuple[Floats, Floats]:
    """Return each point's promise for each metric, and its ratio to what was asked, up to 1."""
    promises, ratios = [], []
    problem.count_work(len(y), _PROMISE_COSTS)
    for metric, asked in problem.sla.thresholds:
        promised = problem.model.promised(problem.demand, metric, problem.sla.beta, y)
        ratio = np.maximum(promised, _TINY) / max(asked, _TINY)
        promises.append(promised)
        ratios.append(np.minimum(ratio if metric.more_is_better else 1 / ratio, 1))
    return np.stack(promises, axis=1), np.stack(ratios, axis=1)


def _loosened(asked: Sla, promised: Floats) -> Iterator[Sla]:
    """Yield ever looser SLAs, starting from the promise, while they still promise something."""
    for factor in _LOOSENINGS:
        thresholds = []
        for (metric, own), promise in zip(asked.thresholds, promised.tolist(), strict=True):
            if metric.more_is_better:
                threshold = min(own, _readable(promise / factor, ROUND_FLOOR))
            else:
                threshold = max(own, _readable(promise * factor, ROUND_CEILING))
            ceiling = 100 if metric is Metric.LOSS else np.inf
            if threshold != own and not 0 < threshold < ceiling:
                return
            thresholds.append((metric, threshold))
        yield Sla(tuple(thresholds), asked.beta)


def _readable(value: float, rounding: str) -> float:
    """Round a threshold to three significant digits."""
    return float(Context(prec=_DIGITS, rounding=rounding).plus(Decimal(repr(value))))
