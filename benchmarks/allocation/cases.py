"""Seeded single-slice problems on the example classes, and exhaustive search as their answer."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np

from slicebroker.admission.sizing.catalog import Catalog
from slicebroker.admission.sizing.offering import Offering
from slicebroker.allocation.contract import Amounts, Axis, Choice, Problem
from slicebroker.api.manifests import read_manifests
from slicebroker.api.quantity import MILLI
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.model.contract import Demand, Floats, Metric, Sla, SliceModel

T = TypeVar("T")

_EXAMPLES = Path(__file__).parents[2] / "examples"
_BETAS = (0.01, 0.02, 0.05, 0.1, 0.2)
_MOST_USERS = 7


@dataclass(frozen=True)
class Case:
    problem: Problem
    prices: Floats
    room: Amounts

    def allows(self, choice: Choice) -> bool:
        """Whether it lies on the lattice and in the room, and passes the model's strict check."""
        problem, amounts = self.problem, choice.amounts
        kept = problem.model.keeps(problem.demand, problem.sla, amounts[None] / MILLI)[0]
        return bool(kept) and all(
            axis.low <= amount <= min(axis.high, room) and (amount - axis.low) % axis.step == 0
            for axis, amount, room in zip(problem.axes, amounts, self.room, strict=True)
        )

    def least_cost(self) -> float:
        """By asking about every point of the lattice. Infinite if none in the room will do."""
        points = every_point(self.problem.axes)
        points = points[(points <= self.room).all(axis=1)]
        kept = self.problem.model.keeps(self.problem.demand, self.problem.sla, points / MILLI)
        return float((points[kept] @ self.prices).min(initial=math.inf))

    def fits(self) -> bool:
        """Under a monotone model, the largest point in the room tells whether any will do."""
        pairs = zip(self.problem.axes, self.room.tolist(), strict=True)
        largest = [min(axis.high, room - (room - axis.low) % axis.step) for axis, room in pairs]
        return self.allows(Choice(np.array(largest), 0, 0))


def example(file: str, catalog: Catalog) -> tuple[SubstrateSpec, Offering]:
    manifests = read_manifests([_EXAMPLES / file])
    name, spec = next(iter(manifests.classes.items()))
    # No allocator sizes the cell, and it would not hold the benchmark's many slices.
    substrate = manifests.substrates[spec.substrate].model_copy(update={"cell": None})
    return substrate, catalog.offering(name, spec, substrate)


def every_point(axes: Sequence[Axis]) -> Amounts:
    ticks = [np.arange(axis.low, axis.high + 1, axis.step) for axis in axes]
    return np.stack(np.meshgrid(*ticks), axis=-1).reshape(-1, len(axes))


def timed(function: Callable[..., T], *arguments: object) -> tuple[T, float]:
    """The result and the process's CPU seconds, which other programs' load hardly changes."""
    began = time.process_time()
    return function(*arguments), time.process_time() - began


def cases(model: SliceModel, axes: tuple[Axis, ...], seed: int) -> Iterator[Case]:
    """Thresholds lie near what a random allocation promises, so they span the model's range.

    A quarter of the SLAs have a user distribution, a third several metrics if the model has them,
    and a quarter of the cases less room than maxPerSlice. Prices differ by up to 150 times.
    """
    random = np.random.default_rng(seed)
    low, high = np.array([(axis.low, axis.high) for axis in axes]).T
    while True:
        counts = 1 + random.permutation(_MOST_USERS)[: 1 if random.random() < 0.75 else 3]
        weights = random.dirichlet(np.ones(len(counts)))
        demand = Demand(tuple(zip(sorted(counts.tolist()), weights.tolist(), strict=True)))
        beta = float(random.choice(_BETAS))
        near = (low + random.uniform(0.2, 1, len(axes)) * (high - low))[None] / MILLI
        chosen = random.permutation(len(model.metrics))[: 1 if random.random() < 2 / 3 else 2]
        thresholds = tuple(
            (
                metric,
                float(model.promised(demand, metric, beta, near)[0] * random.uniform(0.9, 1.1)),
            )
            for metric in (model.metrics[index] for index in sorted(chosen))
        )
        sla = Sla(thresholds, beta)
        prices = np.exp(random.uniform(-2.5, 2.5, len(axes))) / high
        shares = random.uniform(0.7, 1, len(axes)) if random.random() < 0.25 else 1
        if model.outside_range(demand, sla) is None and all(
            0 < value < (100 if metric is Metric.LOSS else 1e9) for metric, value in thresholds
        ):
            yield Case(Problem(model, demand, sla, axes), prices, (high * shares).astype(np.int64))
