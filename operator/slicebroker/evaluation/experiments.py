"""Every policy on every scenario of the paper's workload, against the offline optimum."""

import multiprocessing
import signal
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any, TypeVar

from slicebroker.api.pricing import PolicyName
from slicebroker.evaluation.optimum import Optimum, candidates_of, offline_optimum
from slicebroker.evaluation.simulation import Run, simulate
from slicebroker.evaluation.workload import BASE, SCENARIOS, Scenario, instance_of

Json = dict[str, Any]
T = TypeVar("T")
R = TypeVar("R")

_POLICIES: list[PolicyName] = [policy for policy in PolicyName if policy is not PolicyName.TARIFF]
PAPER_INSTANCES = 100
# The mean and the largest ratio that the paper reports, in its Section VI.
PAPER = {
    "base": {"OPA": (1.72, 1.77), "Greedy": (2.15, 2.26), "FTA": (2.37, 2.50)},
    "acrossLoads": {"OPA": (1.71, 1.98), "Greedy": (2.07, 2.80), "FTA": (2.54, 3.44)},
}
_MORE_AT_BASE = 5  # the base load is quick, and its ratios are drawn as a distribution


@dataclass(frozen=True)
class Task:
    scenario: Scenario
    seed: int
    slots: int
    integer_seconds: float


@dataclass(frozen=True)
class Trial:
    optimum: Optimum
    runs: dict[PolicyName, Run]


def plan(instances: int, first_seed: int, slots: int, integer_seconds: float) -> list[Task]:
    """An integer solution, which gives the gap, is sought on each scenario's first instance."""
    at_base = max(instances, min(instances * _MORE_AT_BASE, PAPER_INSTANCES))
    return [
        Task(scenario, first_seed + index, slots, 0 if index else integer_seconds)
        for index in range(at_base)
        for scenario in SCENARIOS
        if index < instances or scenario == BASE
    ]


def perform(task: Task) -> Trial:
    instance = instance_of(task.scenario, task.seed, task.slots)
    runs = {policy: simulate(instance, policy) for policy in _POLICIES}
    optimum = offline_optimum(instance, candidates_of(instance), task.integer_seconds)
    return Trial(optimum.knowing(max(run.revenue for run in runs.values())), runs)


def perform_all(tasks: Sequence[Task], jobs: int) -> Iterator[Trial]:
    return in_processes(perform, tasks, jobs)


def in_processes(work: Callable[[T], R], tasks: Sequence[T], jobs: int) -> Iterator[R]:
    """In the order of the tasks."""
    if jobs == 1:
        yield from map(work, tasks)
        return
    # Ctrl-C is for the parent, which ends the workers as it leaves the block.
    deaf = (signal.SIGINT, signal.SIG_IGN)
    with multiprocessing.get_context("spawn").Pool(jobs, signal.signal, deaf) as pool:
        yield from pool.imap(work, tasks)


def summary(tasks: Sequence[Task], trials: Sequence[Trial]) -> Json:
    grouped: dict[Scenario, list[Trial]] = {}
    for task, trial in zip(tasks, trials, strict=True):
        grouped.setdefault(task.scenario, []).append(trial)
    rows = {scenario: _scenario(scenario, group) for scenario, group in grouped.items()}
    groups = {
        "base": [rows[BASE]],
        "acrossLoads": [row for scenario, row in rows.items() if not scenario.shifts],
        "shifting": [row for scenario, row in rows.items() if scenario.shifts],
    }
    return {
        "slots": tasks[0].slots,
        "firstSeed": tasks[0].seed,
        "summary": {name: _over(group, PAPER.get(name, {})) for name, group in groups.items()},
        "scenarios": list(rows.values()),
    }


def _scenario(scenario: Scenario, trials: Sequence[Trial]) -> Json:
    return {
        "rate": scenario.rate,
        "gamma": scenario.gamma,
        "shifting": scenario.shifts,
        "instances": len(trials),
        "optimumGap": trials[0].optimum.gap,
        "policies": {policy.value: _policy(policy, trials) for policy in _POLICIES},
    }


def _policy(policy: PolicyName, trials: Sequence[Trial]) -> Json:
    runs = [trial.runs[policy] for trial in trials]
    ratios = [trial.optimum.bound / trial.runs[policy].revenue for trial in trials]
    return {
        "meanRatio": fmean(ratios),
        "maxRatio": max(ratios),
        "acceptance": fmean(run.acceptance for run in runs),
        "use": {name: fmean(run.use[name] for run in runs) for name in runs[0].use},
        "ratios": ratios,
    }


def _over(rows: Sequence[Json], paper: Mapping[str, tuple[float, float]]) -> Json:
    """Each scenario weighs the same, however many instances it had."""
    result: Json = {}
    for name in rows[0]["policies"]:
        result[name] = {
            "meanRatio": fmean(row["policies"][name]["meanRatio"] for row in rows),
            "maxRatio": max(row["policies"][name]["maxRatio"] for row in rows),
        }
        if name in paper:
            result[name]["paper"] = dict(zip(("meanRatio", "maxRatio"), paper[name], strict=True))
    return result
