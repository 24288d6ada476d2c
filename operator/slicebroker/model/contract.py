"""Defines what allocation and admission may ask of a slice model.

An allocation batch `y` has the shape (points, inputs), in the order of `SliceModel.inputs` and
in base units: cores and bit/s. The answer for a point never depends on the rest of its batch.
"""

from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING, Protocol

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from torch import Tensor

Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]


class Metric(StrEnum):
    """A figure that a model can predict, named with its unit."""

    THROUGHPUT = "throughputMbps"  # per user
    LOSS = "packetLossPercent"
    DELAY = "delayMs"
    JITTER = "jitterMs"

    @property
    def more_is_better(self) -> bool:
        return self is Metric.THROUGHPUT


@dataclass(frozen=True)
class Traffic:
    """What one user sends."""

    rate_mbps: float
    packet_bytes: int


@dataclass(frozen=True)
class Demand:
    """A distribution of user counts, as sorted (users, probability) pairs."""

    users: tuple[tuple[int, float], ...]
    traffic: Traffic | None = None  # None: the model's own default


@dataclass(frozen=True)
class Sla:
    """Thresholds that may be missed for at most a share β of user time."""

    thresholds: tuple[tuple[Metric, float], ...]
    beta: float


@dataclass(frozen=True)
class Input:
    """A resource that the model sizes, and the range over which it was measured."""

    name: str
    unit: str  # "cores" or "bit/s"
    low: float
    high: float


class SliceModel(Protocol):
    """A model of the QoS that an allocation gives."""

    @property
    def name(self) -> str: ...

    @property
    def digest(self) -> str:
        """Return a checksum that differs between two models whenever an answer might."""

    @property
    def inputs(self) -> tuple[Input, ...]: ...

    @property
    def metrics(self) -> tuple[Metric, ...]: ...

    @property
    def monotone(self) -> bool:
        """Return True if more of a resource can never make a kept SLA fail."""

    def outside_range(self, demand: Demand, sla: Sla) -> str | None:
        """Return a clause on why nothing can be promised (users, traffic, metric or β), or None."""

    def degradation(self, demand: Demand, sla: Sla, y: Floats) -> Floats:
        """Return the share of user time in which each allocation misses a threshold.

        That is the paper's F(y) = E[n · 1(a threshold is missed)] / E[n].
        """

    def keeps(self, demand: Demand, sla: Sla, y: Floats) -> Bools:
        """Return for each allocation whether F(y) ≤ β. Every admission rests on this answer."""

    def promised(self, demand: Demand, metric: Metric, beta: float, y: Floats) -> Floats:
        """Return the strictest threshold on `metric` alone that `keeps` accepts."""

    def mean(self, demand: Demand, metric: Metric, y: Floats) -> Floats:
        """Return the expected value of `metric`, weighted by users."""

    def surrogate(self, demand: Demand, sla: Sla, y: "Tensor", sharpness: float) -> "Tensor":
        """Return F with sigmoid(sharpness · relative miss) in place of the indicator.

        It can be differentiated in y.
        """
