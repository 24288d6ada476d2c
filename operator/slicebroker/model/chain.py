"""Holds what the calibrated and the plain model share: a chain of stages, and its range."""

import hashlib
from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate

import numpy as np

from slicebroker.errors import BadInput
from slicebroker.model.contract import Bools, Demand, Floats, Input, Metric, Sla, Traffic
from slicebroker.model.description import Axis
from slicebroker.model.files import ModelFiles
from slicebroker.model.gaussian import Array

ROUNDING = 1e-9  # what converting units or percentages may cost a float, relatively


def sign(metric: Metric) -> int:
    """Return 1 if more of a metric is better, and -1 if less is."""
    return 1 if metric.more_is_better else -1


def worst(metric: Metric) -> float:
    """Return the threshold on a metric that promises nothing."""
    return 0.0 if metric.more_is_better else np.inf


def relative_miss(metric: Metric, threshold: float, values: Array) -> Array:
    """Return by what share of the threshold each value misses it. It is negative if it does not."""
    return sign(metric) * (threshold - values) / max(threshold, 0.01)


def stage_metric(metric: Metric, traffic: Traffic | None) -> Metric:
    """Return the metric of the stages from which the slice's `metric` follows."""
    return Metric.LOSS if traffic and metric is Metric.THROUGHPUT else metric


def compose(metric: Metric, parts: Sequence[Array], sent_mbps: Array | None) -> Array:
    """Return the slice's `metric`, given each stage's `stage_metric`.

    `sent_mbps` is None for a model that was measured end to end.

    Delays add. So do jitters, at worst: deviations add when the stages move together.
    """
    if sent_mbps is None or metric in (Metric.DELAY, Metric.JITTER):
        return sum(parts[1:], parts[0])
    delivered = 1.0
    for loss in parts:
        delivered = delivered * (1 - loss / 100)
    return sent_mbps * delivered if metric is Metric.THROUGHPUT else 100 * (1 - delivered)


def user_shares(demand: Demand) -> list[tuple[int, float]]:
    """Return each number of users with its share of all user time."""
    total = sum(users * probability for users, probability in demand.users)
    return [(users, users * p / total) for users, p in demand.users if users * p > 0]


def packets_a_second(traffic: Traffic) -> float:
    """Return how many packets one user is sent in a second."""
    return traffic.rate_mbps * 1e6 / (8 * traffic.packet_bytes)


class Chain:
    """The base class of both models. It knows the stages, and what was measured of them."""

    def __init__(self, files: ModelFiles, name: str) -> None:
        self.files = files
        self.name = name
        self.stages = files.description.stages
        self.metrics = files.description.metrics
        self.inputs = tuple(
            Input(axis.name, axis.unit, axis.low, axis.high)
            for stage in self.stages
            for axis in stage.resources
        )
        ends = list(accumulate((len(stage.resources) for stage in self.stages), initial=0))
        self.columns = [slice(ends[i], ends[i + 1]) for i in range(len(self.stages))]
        self._lows = np.array([each.low for each in self.inputs]) * (1 - ROUNDING)

    @cached_property
    def digest(self) -> str:
        """Return a checksum of the model's files and its kind."""
        content = type(self).__name__ + self.files.sealed.model_dump_json()
        return "sha256:" + hashlib.sha256(content.encode()).hexdigest()

    def traffic(self, demand: Demand) -> Traffic | None:
        """Return what one user sends, or None for a model that was measured end to end."""
        default = self.files.description.traffic
        if default is None:
            return None
        return demand.traffic or Traffic(default.rate_mbps, default.packet_bytes)

    def outside_range(self, demand: Demand, sla: Sla) -> str | None:
        """Return a clause on why nothing can be promised for this demand and SLA, or None."""
        for metric, _ in sla.thresholds:
            if metric not in self.metrics:
                return (
                    f"model {self.name} predicts {', '.join(self.metrics)} but not {metric}, so "
                    "leave that out of the SLA"
                )
        lowest = self.files.description.lowest_degradation_percent
        if 100 * sla.beta < lowest * (1 - ROUNDING):
            return (
                f"model {self.name} has too few measurements to promise a degradation of "
                f"{100 * sla.beta:g}%; the least is {lowest:g}%"
            )
        shares = user_shares(demand)
        if not shares:
            return f"model {self.name} was not measured without users"
        for users, _ in shares:
            loads = self.loads(users, self.traffic(demand))
            for stage in self.stages:
                for axis, load in zip(stage.loads, loads, strict=True):
                    if not axis.low * (1 - ROUNDING) <= load <= axis.high * (1 + ROUNDING):
                        return f"model {self.name} was measured {_beside(axis, load, users)}"
        return None

    @staticmethod
    def loads(users: int, traffic: Traffic | None) -> tuple[float, ...]:
        """Return the values of a stage's load axes: the users, or a rate and a packet size."""
        if traffic is None:
            return (users,)
        return (users * traffic.rate_mbps * 1e6, traffic.packet_bytes)

    def measured(self, demand: Demand, sla: Sla, y: Floats) -> Bools:
        """Return for each allocation whether anything can be promised there.

        More than the largest measured amount counts as that amount.
        """
        inside: Bools = (y >= self._lows).all(axis=1) & (self.outside_range(demand, sla) is None)
        return inside

    def require(self, demand: Demand, sla: Sla) -> None:
        """Raise BadInput if the demand or the SLA is outside what was measured."""
        if reason := self.outside_range(demand, sla):
            raise BadInput(reason)


def _beside(axis: Axis, load: float, users: int) -> str:
    """Return a clause that sets the measured range of a load beside the load that was asked for."""
    scale = 1e6 if axis.unit == "bit/s" else 1
    span = " to ".join(f"{end / scale:.4g}" for end in sorted({axis.low, axis.high}))
    if axis.unit == "users":
        return f"with {span} users, not {users}"
    if axis.unit == "bytes":
        return f"with packets of {span} bytes, not {load:g}"
    senders = "1 user sends" if users == 1 else f"{users} users send"
    return f"at {span} Mbit/s, and {senders} {load / scale:.4g}"
