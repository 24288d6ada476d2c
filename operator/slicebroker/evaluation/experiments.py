"""Runs every policy on every scenario of the paper's workload, against the offline optimum."""

import multiprocessing
import signal
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any, TypeVar

from slicebroker.api.pricing import PolicyName
from slicebroker.errors import BadInput
from slicebroker.evaluation.optimum import Optimum, candidates_of, offline_optimum
from slicebroker.evaluation.own_policy import import_policy
from slicebroker.evaluation.simulation import Run, simulate
from slicebroker.evaluation.workload import BASE, MODEL, SCENARIOS, Scenario, instance_of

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
    """One instance to draw, and to run under every policy."""

    scenario: Scenario
    seed: int
    slots: int
    integer_seconds: float
    model: str = MODEL  # a shipped model's name, or a folder
    own_policies: tuple[str, ...] = ()  # their import paths


@dataclass(frozen=True)
class Trial:
    """The result of one task."""

    optimum: Optimum
    runs: dict[str, Run]  # by the policy's name


def plan(
    instances: int,
    first_seed: int,
    slots: int,
    integer_seconds: float,
    model: str = MODEL,
    own_policies: tuple[str, ...] = (),
) -> list[Task]:
    """Return the tasks of all scenarios. Raises BadInput if the model or a policy is unusable.

    An integer solution, which gives the gap, is sought only on each scenario's first instance.
    """
    instance_of(BASE, first_seed, 0, model)
    names = [*PolicyName, *(import_policy(path).name for path in own_policies)]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise BadInput(f"--policy: two policies are named {twice}; give yours another name")
    at_base = max(instances, min(instances * _MORE_AT_BASE, PAPER_INSTANCES))
    return [
        Task(
            scenario,
            first_seed + index,
            slots,
            0 if index else integer_seconds,
            model,
            own_policies,
        )
        for index in range(at_base)
        for scenario in SCENARIOS
        if index < instances or scenario == BASE
    ]


def perform(task: Task) -> Trial:
    """Draw the task's instance, run each policy on it, and bound its offline optimum."""
    instance = instance_of(task.scenario, task.seed, task.slots, task.model)
    runs: dict[str, Run] = {policy: simulate(instance, policy) for policy in _POLICIES}
    runs |= {own.name: simulate(instance, own) for own in map(import_policy, task.own_policies)}
    optimum = offline_optimum(instance, candidates_of(instance), task.integer_seconds)
    return Trial(optimum.knowing(max(run.revenue for run in runs.values())), runs)


def perform_all(tasks: Sequence[Task], jobs: int) -> Iterator[Trial]:
    """Yield the result of each task, computed in so many processes."""
    return in_processes(perform, tasks, jobs)


def in_processes(work: Callable[[T], R], tasks: Sequence[T], jobs: int) -> Iterator[R]:
    """Yield the result of `work` on each task in order, computed in so many processes."""
    if jobs == 1:
        yield from map(work, tasks)
        return
    # Ctrl-C is for the parent, which ends the workers as it leaves the block.
    deaf = (signal.SIGINT, signal.SIG_IGN)
    with multiprocessing.get_context("spawn").Pool(jobs, signal.signal, deaf) as pool:
        yield from pool.imap(work, tasks)


def summary(tasks: Sequence[Task], trials: Sequence[Trial]) -> Json:
    """Return the report on each scenario, and on each group of them beside the paper's figures."""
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
        "policies": {str(name): _policy(name, trials) for name in trials[0].runs},
    }


def _policy(name: str, trials: Sequence[Trial]) -> Json:
    """Return one policy's figures. A ratio is None where the policy admitted nothing."""
    runs = [trial.runs[name] for trial in trials]
    pairs = zip(trials, runs, strict=True)
    ratios = [trial.optimum.bound / run.revenue if run.revenue else None for trial, run in pairs]
    return {
        "meanRatio": _unless_infinite(fmean, ratios),
        "maxRatio": _unless_infinite(max, ratios),
        "acceptance": fmean(run.acceptance for run in runs),
        "use": {name: fmean(run.use[name] for run in runs) for name in runs[0].use},
        "ratios": ratios,
        "acceptances": [run.acceptance for run in runs],
        "uses": {each: [run.use[each] for run in runs] for each in runs[0].use},
    }


def _unless_infinite(
    combine: Callable[[list[float]], float], ratios: Sequence[float | None]
) -> float | None:
    finite = [each for each in ratios if each is not None]
    return combine(finite) if len(finite) == len(ratios) else None


def _over(rows: Sequence[Json], paper: Mapping[str, tuple[float, float]]) -> Json:
    """Return each policy's ratios over scenarios. Each weighs the same, however often it ran."""
    result: Json = {}
    for name in rows[0]["policies"]:
        result[name] = {
            "meanRatio": _unless_infinite(
                fmean, [row["policies"][name]["meanRatio"] for row in rows]
            ),
            "maxRatio": _unless_infinite(max, [row["policies"][name]["maxRatio"] for row in rows]),
        }
        if name in paper:
            result[name]["paper"] = dict(zip(("meanRatio", "maxRatio"), paper[name], strict=True))
    return result
