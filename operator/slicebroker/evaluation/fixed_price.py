"""Finds, in hindsight, the one price for a unit that would have earned the most."""

from dataclasses import dataclass

import numpy as np

from slicebroker.api.pricing import Charge, PolicyName
from slicebroker.evaluation.optimum import Candidate
from slicebroker.evaluation.simulation import Run, repriced, simulate
from slicebroker.evaluation.workload import Instance
from slicebroker.model.contract import Floats

_PRICES = 64
_JUST_UNDER = 1 - 1e-5  # so that a charge, which is rounded up, stays within the offer


@dataclass(frozen=True)
class FixedPrice:
    """The best fixed price, and the run under it."""

    per_hour: float  # for one maxPerSlice of any resource
    run: Run


def best_fixed_price(instance: Instance, candidates: list[Candidate]) -> FixedPrice:
    """Return the fixed price that earns the most from an instance.

    Only a price that is the most that some request would pay can be the best.

    They are spread evenly over the requests. The best is then run through the real decision.
    """
    substrate = instance.substrate
    scale = np.array([each.max_per_slice for each in substrate.all_resources])
    most = [
        each.value / (each.stop - each.first) / (each.allocations / scale).sum(axis=1).min()
        for each in candidates
    ]
    prices = _JUST_UNDER * np.unique(np.quantile(most, np.linspace(0, 1, _PRICES), method="lower"))
    best = prices[incomes_at(prices, instance, candidates).argmax()]
    per_hour = float(best) * 3600 / substrate.slot_duration
    fixed = repriced(instance, charge=Charge.PRICE, floor_per_hour=per_hour)
    return FixedPrice(per_hour, simulate(fixed, PolicyName.GREEDY))


def incomes_at(prices: Floats, instance: Instance, candidates: list[Candidate]) -> Floats:
    """Return the income under each price, in one pass over the requests.

    Quotas, and which endpoint a request names, are left out.
    """
    substrate = instance.substrate
    scale = np.array([each.max_per_slice for each in substrate.all_resources])
    capacity = np.array([each.capacity for each in substrate.all_resources])
    shared = any(each.shared for each in substrate.endpoints)
    edges = np.unique([(each.first, each.stop) for each in candidates])
    use = np.zeros((len(edges), len(prices), len(scale)), dtype=np.int64)
    taken = np.zeros((len(edges), len(prices), 1 if shared else len(substrate.endpoints)), bool)
    incomes = np.zeros(len(prices))
    for each in candidates:
        period = slice(*edges.searchsorted((each.first, each.stop)))
        fits = (each.allocations <= (capacity - use[period].max(axis=0))[:, None]).all(axis=2)
        sizes = (each.allocations / scale).sum(axis=1).round(9)  # ties go to the first
        units = np.where(fits, sizes, np.inf)
        charges = prices * units.min(axis=1) * (each.stop - each.first)
        busy = np.logical_or.reduce(taken[period])
        sold = np.flatnonzero((charges <= each.value) & ~busy.all(axis=1))
        incomes[sold] += charges[sold]
        use[period, sold] += each.allocations[units[sold].argmin(axis=1)]
        since = max(each.arrived, each.first - substrate.max_duration // substrate.slot_duration)
        before = taken[max(edges.searchsorted(since, "right") - 1, 0) : period.start, sold]
        taken[period, sold, _longest_idle(before, busy[sold])] = not shared
    return incomes


def _longest_idle(before: np.ndarray, busy: np.ndarray) -> np.ndarray:
    """Return, for each price, the free endpoint that the real decision would choose.

    `before` says which endpoints are taken in each period before the start that still counts.
    """
    last_taken = (before * np.arange(1, len(before) + 1)[:, None, None]).max(axis=0, initial=0)
    chosen: np.ndarray = np.where(busy, len(before) + 1, last_taken).argmin(axis=1)
    return chosen
