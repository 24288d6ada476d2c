"""One allocator on a list of cases: its answers, its times, and how much of them is the model."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from benchmarks.allocation.cases import Case, timed
from slicebroker.allocation.contract import Allocator, Choice, Problem
from slicebroker.model.contract import SliceModel

_NEW_PRICES = 20
_ROUNDING = 1 + 1e-9


@dataclass
class Record:
    choices: list[Choice | None] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    model_seconds: float = 0.0
    calls: int = 0
    points: int = 0

    def solve(self, allocator: Allocator, case: Case) -> None:
        model: Any = _Watched(case.problem.model, self)
        choice, seconds = timed(_cheapest, allocator, replace(case.problem, model=model), case)
        self.choices.append(choice)
        self.seconds.append(seconds)

    def excess(self, least_costs: Sequence[float]) -> list[float]:
        pairs = zip(self.choices, least_costs, strict=True)
        return [max(choice.cost / least - 1, 0) for choice, least in pairs if choice]

    def faults(self, cases: Sequence[Case], least_costs: Sequence[float]) -> list[str]:
        """A least cost is infinite where nothing will do, and NaN where it is not known."""
        found = []
        for index, (case, choice, least) in enumerate(
            zip(cases, self.choices, least_costs, strict=True)
        ):
            if choice is None and least != math.inf:
                found.append(f"case {index}: a false 'unachievable'")
            elif choice is not None and not case.allows(choice):
                found.append(f"case {index}: {choice.amounts.tolist()} is not feasible")
            elif choice is not None and choice.lower_bound > least * _ROUNDING:
                found.append(f"case {index}: its lower bound is above the least cost")
        return found


def seconds_when_known(allocator: Allocator, case: Case) -> float:
    """The mean time at new prices, with the look-up of the SLA, once it has been solved."""
    factors = np.exp(np.random.default_rng(0).uniform(-1, 1, (_NEW_PRICES, len(case.prices))))
    others = [replace(case, prices=case.prices * each) for each in factors]
    allocator.options(case.problem)
    _, seconds = timed(lambda: [_cheapest(allocator, each.problem, each) for each in others])
    return seconds / _NEW_PRICES


def _cheapest(allocator: Allocator, problem: Problem, case: Case) -> Choice | None:
    return allocator.options(problem).cheapest(case.prices, case.room)


class _Watched:
    """A model that adds its forward passes to a record."""

    def __init__(self, model: SliceModel, record: Record) -> None:
        self._model, self._record = model, record
        self.digest, self.monotone = model.digest, model.monotone

    def __getattr__(self, name: str) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            result, seconds = timed(getattr(self._model, name), *arguments)
            self._record.model_seconds += seconds
            self._record.calls += 1
            self._record.points += len(result)
            return result

        return call
