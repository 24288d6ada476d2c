"""Advises Tariff's rates from a history of requests, and measures how good that advice is."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any

import numpy as np

from slicebroker.api.pricing import PolicyName, Pricing
from slicebroker.api.quantity import MILLI, format_quantity
from slicebroker.api.substrate import Resource
from slicebroker.evaluation import small_site
from slicebroker.evaluation.fixed_price import best_fixed_price, incomes_at
from slicebroker.evaluation.optimum import Candidate, candidates_of
from slicebroker.evaluation.simulation import Tenants, simulate
from slicebroker.evaluation.small_site import Site
from slicebroker.evaluation.workload import Instance

Json = dict[str, Any]

_PRICES = 64
# Prices are tried between these quantiles of what the requests would pay. So an absurd offer
# counts as one more buyer, and no more.
_LOWEST, _HIGHEST = 0.02, 0.9
# A week is a small sample, so each price is judged with its neighbours, about this far away.
_SMOOTHING = 0.25  # of the price's logarithm
_WEEK = 7 * 86_400
_KEPT = ("freeCancellation", "freeChangesPerMonth", "refunds", "maxSurge")
SURGES = (1, 3)


def advise_tariff(instance: Instance, candidates: list[Candidate]) -> Pricing:
    """Return the Tariff that would have earned about the most from these requests.

    One maxPerSlice of each resource gets the same price. The Substrate's `maxSurge` is kept, and
    the rates are lowered by the surge that a request usually meets.
    """
    substrate = instance.substrate
    kept = {key: value for key, value in substrate.pricing.manifest().items() if key in _KEPT}
    per_hour = _best_unit_price(instance, candidates) * 3600 / substrate.slot_duration
    resources, surge = substrate.all_resources, substrate.pricing.max_surge or 1
    flat = _tariff(resources, [per_hour] * len(resources), {})
    use = simulate(_with(instance, flat), PolicyName.TARIFF).use.values()
    return _tariff(resources, [per_hour / surge**share for share in use], kept)


def income_under(instance: Instance, pricing: Pricing) -> float:
    """Return what a pricing earns from tenants who ask for a quote, and buy if it is worth it."""
    return simulate(_with(instance, pricing), pricing.policy, Tenants.QUOTE_FIRST).income


def _best_unit_price(instance: Instance, candidates: list[Candidate]) -> float:
    """Return the flat price of one maxPerSlice for one slot that earns the most, smoothed."""
    scale = np.array([each.max_per_slice for each in instance.substrate.all_resources])
    most = [
        c.value / (c.stop - c.first) / (c.allocations / scale).sum(axis=1).min() for c in candidates
    ]
    low, high = np.log(np.maximum(np.quantile(most, (_LOWEST, _HIGHEST), method="lower"), 1e-300))
    levels = np.linspace(low - 2 * _SMOOTHING, high, _PRICES)
    incomes = incomes_at(np.exp(levels) * 0.99, instance, candidates)
    weights = np.exp(-0.5 * (np.subtract.outer(levels, levels) / _SMOOTHING) ** 2)
    best = levels[(weights @ incomes / weights.sum(axis=1)).argmax()]
    return float(np.exp(best) * 0.99)  # so that rounding the rates turns no buyer away


def _tariff(resources: Sequence[Resource], per_hour: Sequence[float], fields: Json) -> Pricing:
    """Return a Tariff with these prices for an hour of each resource's maxPerSlice."""
    rates = {}
    for resource, price in zip(resources, per_hour, strict=True):
        per = MILLI * max(
            (unit for unit in (10**3, 10**6, 10**9) if unit * MILLI <= resource.max_per_slice),
            default=1,
        )
        rate = min(float(f"{price * per / resource.max_per_slice:.3g}"), 1e12)
        rates[resource.name] = {"perHour": rate, "per": format_quantity(per)}
    return Pricing.model_validate({"policy": PolicyName.TARIFF, "rates": rates} | fields)


def _with(instance: Instance, pricing: Pricing) -> Instance:
    """Return the instance under another pricing."""
    return replace(instance, substrate=instance.substrate.model_copy(update={"pricing": pricing}))


@dataclass(frozen=True)
class Task:
    """One run of the experiment: rates from a small site's first week, and income in two more."""

    site: Site
    seed: int


def plan(instances: int, first_seed: int) -> list[Task]:
    """Return a task for each seed and site."""
    seeds = range(first_seed, first_seed + instances)
    return [Task(site, seed) for seed in seeds for site in small_site.SITES]


def perform(task: Task) -> list[float]:
    """Return the income over the best fixed price's, for each of `SURGES`."""
    whole = small_site.instance_of(task.site, task.seed)
    end = whole.requests[0].created // 86_400 * 86_400 + _WEEK
    past = replace(whole, requests=[each for each in whole.requests if each.created < end])
    future = replace(whole, requests=[each for each in whole.requests if each.created >= end])
    best, candidates = (
        best_fixed_price(future, candidates_of(future)).run.income,
        candidates_of(past),
    )
    advice = (advise_tariff(_with(past, Pricing(max_surge=float(s))), candidates) for s in SURGES)
    return [income_under(future, pricing) / best for pricing in advice]


def summary(tasks: Sequence[Task], shares: Sequence[list[float]]) -> list[Json]:
    """Return the mean and the least share for each site and surge."""
    rows = []
    for site in dict.fromkeys(task.site for task in tasks):
        own = [each for task, each in zip(tasks, shares, strict=True) if task.site == site]
        for surge, figures in zip(SURGES, zip(*own, strict=True), strict=True):
            row = {"workload": site.name, "instances": len(own), "maxSurge": surge}
            rows.append(
                row
                | {
                    "incomeOverFixedPrice": fmean(figures),
                    "leastIncomeOverFixedPrice": min(figures),
                }
            )
    return rows
