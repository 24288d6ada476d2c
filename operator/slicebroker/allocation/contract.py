"""Defines the problem of sizing one slice, and what admission may ask of an allocator.

Amounts are whole thousandths of a base unit (see `api.quantity`), in the order of the model's
inputs. A price is per thousandth, summed over the slots of the period.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from slicebroker.allocation import work
from slicebroker.model.contract import Demand, Floats, Sla, SliceModel

Amounts = NDArray[np.int64]
_UNITS_A_CALL, _UNITS_A_CURVE, _UNITS_A_POINT = 400, 70, 0.2
_UNITS_A_SAMPLED_POINT = 12  # a model that is not monotone, such as @plain, draws samples for each


@dataclass(frozen=True)
class Axis:
    """The amounts of a resource that one slice may get: low, low + step, and so on up to high."""

    low: int
    high: int
    step: int
    scale: int  # R, the most per slice: ties in cost go to the least Σ amount / scale


@dataclass(frozen=True)
class Problem:
    """The question of which allocations keep an SLA for some users, under one model."""

    model: SliceModel
    demand: Demand
    sla: Sla
    axes: tuple[Axis, ...]

    @property
    def key(self) -> Hashable:
        """Return a value that is equal for two problems exactly if they have the same answers."""
        return self.model.digest, self.demand, self.sla, self.axes

    def count_work(self, points: int, times: float = 1) -> None:
        """Count the work of asking the model about this many allocations in one call.

        `times` is how much dearer the question is than `keeps`.
        """
        curves = len(self.demand.users) * len(self.sla.thresholds) * len(self.axes)
        a_point = _UNITS_A_POINT if self.model.monotone else _UNITS_A_SAMPLED_POINT
        work.spend(times * (_UNITS_A_CALL + curves * (_UNITS_A_CURVE + a_point * points)))


@dataclass(frozen=True)
class Choice:
    """An allocation that the model has confirmed to keep the SLA, with its cost."""

    amounts: Amounts
    cost: float
    lower_bound: float  # nothing feasible within the room costs less; σ_ub = cost / lower_bound


class Options(Protocol):
    """The allocations that keep one SLA. They do not depend on prices."""

    @property
    def minimal(self) -> Amounts:
        """Return the feasible allocations of which none lies above another.

        The shape is (points, inputs). It is empty if the SLA cannot be kept.
        """

    def cheapest(self, prices: Floats, room: Amounts) -> Choice | None:
        """Return the cheapest feasible allocation that fits into `room`, or None."""


class Allocator(Protocol):
    """Solves sizing problems."""

    def options(self, problem: Problem) -> Options: ...

    def best_sla(
        self, problem: Problem, prices: Floats, room: Amounts, budget: float
    ) -> Sla | None:
        """Return the SLA nearest to the problem's that `budget` buys within `room`, or None.

        It has the same metrics and β, and thresholds rounded for people to read. Asking for it
        gives a `cheapest` choice that costs at most `budget`.
        """
