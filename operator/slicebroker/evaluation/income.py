"""Measures what the policies earn from tenants who state their worth, or who quote first."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any

from slicebroker.api.pricing import Charge, PolicyName
from slicebroker.evaluation import small_site, workload
from slicebroker.evaluation.fixed_price import best_fixed_price
from slicebroker.evaluation.optimum import candidates_of, offline_optimum
from slicebroker.evaluation.simulation import Tenants, repriced, simulate
from slicebroker.evaluation.small_site import Site
from slicebroker.evaluation.workload import Instance, Scenario

Json = dict[str, Any]

FLOOR_PER_HOUR = 0.1
FIXED_PRICE = "best fixed price"
WORKLOADS: tuple[Scenario | Site, ...] = (*workload.SCENARIOS, *small_site.SITES)


@dataclass(frozen=True)
class Case:
    """One policy against one kind of tenants."""

    policy: PolicyName
    charge: Charge
    tenants: Tenants
    scale: int = 1  # every request is worth this many times as much


CASES = {
    "stated": Case(PolicyName.ADAPTIVE, Charge.PRICE, Tenants.STATE_WORTH),
    "stated ×100": Case(PolicyName.ADAPTIVE, Charge.PRICE, Tenants.STATE_WORTH, 100),
    "quoted": Case(PolicyName.ADAPTIVE, Charge.PRICE, Tenants.QUOTE_FIRST),
    "quoted ×100": Case(PolicyName.ADAPTIVE, Charge.PRICE, Tenants.QUOTE_FIRST, 100),
    "charge: Offer": Case(PolicyName.ADAPTIVE, Charge.OFFER, Tenants.QUOTE_FIRST),
    "OPA": Case(PolicyName.OPA, Charge.PRICE, Tenants.QUOTE_FIRST),
}


@dataclass(frozen=True)
class Task:
    """One instance to draw, and to run in every case."""

    load: Scenario | Site
    seed: int
    slots: int  # of the paper's workload; a site's days are in proportion


@dataclass(frozen=True)
class Trial:
    """The result of one task, by case. Scaled cases are divided by their scale."""

    bound: float
    income: dict[str, float]
    value: dict[str, float]


def plan(instances: int, first_seed: int, slots: int) -> list[Task]:
    """Return a task for each seed and workload."""
    seeds = range(first_seed, first_seed + instances)
    return [Task(load, seed, slots) for seed in seeds for load in WORKLOADS]


def perform(task: Task) -> Trial:
    """Draw the task's instance, and run every case and the best fixed price on it."""
    if isinstance(task.load, Site):
        instance = small_site.instance_of(task.load, task.seed, small_site.days_for(task.slots))
    else:
        instance = workload.instance_of(task.load, task.seed, task.slots)
    candidates = candidates_of(instance)
    fixed = best_fixed_price(instance, candidates).run
    income, value = {FIXED_PRICE: fixed.income}, {FIXED_PRICE: fixed.value}
    for name, case in CASES.items():
        priced = repriced(instance, charge=case.charge, floor_per_hour=FLOOR_PER_HOUR)
        run = simulate(_worth_more(priced, case.scale), case.policy, case.tenants)
        income[name], value[name] = run.income / case.scale, run.value / case.scale
    return Trial(offline_optimum(instance, candidates, 0).bound, income, value)


def summary(tasks: Sequence[Task], trials: Sequence[Trial]) -> list[Json]:
    """Return the mean figures of each case on each workload."""
    grouped: dict[Scenario | Site, list[Trial]] = {}
    for task, trial in zip(tasks, trials, strict=True):
        grouped.setdefault(task.load, []).append(trial)
    return [
        {
            "workload": _name(load),
            "instances": len(group),
            "cases": {name: _case(name, group) for name in (*CASES, FIXED_PRICE)},
        }
        for load, group in grouped.items()
    ]


def _case(name: str, trials: Sequence[Trial]) -> Json:
    shares = [each.income[name] / each.income[FIXED_PRICE] for each in trials]
    value = fmean(each.value[name] for each in trials)
    return {
        "income": fmean(each.income[name] for each in trials),
        "admittedValue": value,
        "incomeOverFixedPrice": fmean(shares),
        "leastIncomeOverFixedPrice": min(shares),
        "boundOverValue": fmean(each.bound for each in trials) / value if value else None,
    }


def _name(load: Scenario | Site) -> str:
    if isinstance(load, Site):
        return load.name
    return "paper, shifting" if load.shifts else f"paper, {load.rate:g} a slot, γ = {load.gamma:g}"


def _worth_more(instance: Instance, scale: int) -> Instance:
    """Return the instance with every offer multiplied by `scale`."""
    if scale == 1:
        return instance
    requests = [
        replace(each, spec=each.spec.model_copy(update={"value": each.spec.value * scale}))
        for each in instance.requests
    ]
    return replace(instance, requests=requests)
