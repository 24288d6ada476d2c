"""Answers as the paper's model does, by chaining its Gaussian networks with samples.

Nothing is calibrated or made monotone. The noise is drawn once, so answers are repeatable.
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from slicebroker.model.bounds import normal_scores
from slicebroker.model.chain import (
    ROUNDING,
    Chain,
    compose,
    packets_a_second,
    relative_miss,
    sign,
    stage_metric,
    user_shares,
    worst,
)
from slicebroker.model.contract import Bools, Demand, Floats, Metric, Sla
from slicebroker.model.description import FLOW
from slicebroker.model.files import ModelFiles, section
from slicebroker.model.gaussian import Array, forward, from_log, load_features

if TYPE_CHECKING:
    from torch import Tensor

# Each of the traffic samples that go through the networks carries several samples of QoS.
_PATHS, _DRAWS = 8, 125
_SAMPLES = _PATHS * _DRAWS
# Points go through in full blocks, because a matrix product's last bit depends on its size.
_BLOCK = 16


class PlainModel(Chain):
    """The paper's uncalibrated model. `SliceModel` describes its methods."""

    monotone = False

    def __init__(self, files: ModelFiles, name: str) -> None:
        super().__init__(files, name)
        self._weights = [
            {key: array.astype(np.float64) for key, array in section(each, "network.").items()}
            for each in files.tensors
        ]
        random = np.random.default_rng(0)
        self._sender_noise = _noise(random, _SAMPLES, 1)[0]
        self._flow_noise = [_noise(random, _PATHS, len(FLOW)).T for _ in self.stages]
        self._qos_noise = [_noise(random, _SAMPLES, len(each.metrics)) for each in self.stages]

    def samples(
        self, xp: Any, demand: Demand, users: int, metrics: Sequence[Metric], y: Array
    ) -> list[Array]:
        """Return samples of each metric, with the shape (points, samples).

        They can be differentiated if xp is torch.
        """
        traffic = self.traffic(demand)
        loads = [np.array([[float(load)]]) for load in self.loads(users, traffic)]
        flow = xp.asarray(load_features(self.stages[0], loads))
        parts: list[list[Array]] = [[] for _ in metrics]
        for index, stage in enumerate(self.stages):
            shape = (len(y), flow.shape[1], -1)
            resources = xp.log(y[:, None, self.columns[index]].clip(min=1e-9))
            inputs = [xp.broadcast_to(x, (*shape[:2], x.shape[2])) for x in (flow, resources)]
            joined = xp.concatenate(inputs, axis=2)
            weights = {key: xp.asarray(array) for key, array in self._weights[index].items()}
            outputs = forward(xp, weights, joined.reshape(-1, joined.shape[2]))
            mean, deviation = (each.reshape(shape) for each in outputs)
            for metric, collected in zip(metrics, parts, strict=True):
                part = stage_metric(metric, traffic)
                at = stage.metrics.index(part)
                noise = xp.asarray(self._qos_noise[index][at].reshape(_PATHS, _DRAWS))
                logs = mean[:, :, at, None] + deviation[:, :, at, None] * noise
                collected.append(from_log(xp, part, logs.reshape(len(y), _SAMPLES)))
            if stage.is_vnf:
                noise = xp.asarray(self._flow_noise[index])
                flow = mean[:, :, -len(FLOW) :] + deviation[:, :, -len(FLOW) :] * noise
        sent = None
        if traffic is not None:
            swing = self._sender_noise / np.sqrt(packets_a_second(traffic))
            sent = xp.asarray(traffic.rate_mbps * np.maximum(1 + swing, 0))
        return [compose(metric, each, sent) for metric, each in zip(metrics, parts, strict=True)]

    def degradation(self, demand: Demand, sla: Sla, y: Floats) -> Floats:
        """Return the share of the samples at each allocation that miss the SLA."""
        measured = self.measured(demand, sla, y)
        if not measured.any():
            return np.ones(len(y))

        def missed(block: Floats) -> Floats:
            result: Floats = self._degradation(np, demand, sla, block, lambda miss: miss > 0)
            return result

        return np.where(measured, _in_blocks(missed, y), 1.0)

    def keeps(self, demand: Demand, sla: Sla, y: Floats) -> Bools:
        """Return for each allocation whether at most β of its samples miss the SLA."""
        within = self.degradation(demand, sla, y) <= sla.beta * (1 + ROUNDING)
        return within & self.measured(demand, sla, y)

    def promised(self, demand: Demand, metric: Metric, beta: float, y: Floats) -> Floats:
        """Return the β-quantile of a metric's samples at each allocation."""
        measured = self.measured(demand, Sla(((metric, 0.0),), beta), y)
        if not measured.any():
            return np.full(len(y), worst(metric))

        def quantile(block: Floats) -> Floats:
            values, weights = self._mixture(demand, metric, block)
            order = np.argsort(sign(metric) * values, axis=1)
            last = (np.cumsum(weights[order], axis=1)[:, :-1] <= beta * (1 + ROUNDING)).sum(axis=1)
            rows = np.arange(len(block))
            chosen: Floats = values[rows, order[rows, last]]
            return chosen

        return np.where(measured, _in_blocks(quantile, y), worst(metric))

    def mean(self, demand: Demand, metric: Metric, y: Floats) -> Floats:
        """Return the mean of a metric's samples at each allocation."""
        self.require(demand, Sla(((metric, 0.0),), 1.0))
        return _in_blocks(lambda part: np.multiply(*self._mixture(demand, metric, part)).sum(1), y)

    def surrogate(self, demand: Demand, sla: Sla, y: "Tensor", sharpness: float) -> "Tensor":
        """Return a smooth degradation that RAA can differentiate."""
        import torch

        self.require(demand, sla)
        smooth: Tensor = self._degradation(
            torch, demand, sla, y.double(), lambda miss: torch.sigmoid(sharpness * miss)
        )
        return smooth.to(y.dtype)

    def _degradation(
        self, xp: Any, demand: Demand, sla: Sla, y: Array, indicator: Callable[[Array], Array]
    ) -> Array:
        total = 0.0
        for users, share in user_shares(demand):
            samples = self.samples(xp, demand, users, [metric for metric, _ in sla.thresholds], y)
            kept: Array = 1.0
            for (metric, threshold), values in zip(sla.thresholds, samples, strict=True):
                kept = kept * (1.0 - indicator(relative_miss(metric, threshold, values)))
            total = total + share * (1 - kept).mean(1)
        return total

    def _mixture(self, demand: Demand, metric: Metric, y: Floats) -> tuple[Floats, Floats]:
        """Return the samples for all numbers of users together, and the weight of each."""
        shares = user_shares(demand)
        values = [self.samples(np, demand, users, [metric], y)[0] for users, _ in shares]
        weights = np.repeat([share / _SAMPLES for _, share in shares], _SAMPLES)
        return np.concatenate(values, axis=1), weights


def _noise(random: np.random.Generator, count: int, rows: int) -> Floats:
    """Return rows of evenly spaced normal quantiles, each row in a random order of its own."""
    scores = normal_scores((np.arange(count) + 0.5) / count)
    return np.array([random.permutation(scores) for _ in range(rows)])


def _in_blocks(function: Callable[[Floats], Floats], y: Floats) -> Floats:
    """Apply a function to the allocations in blocks of one size, and join the results."""
    padded = np.concatenate([np.nan_to_num(y), np.ones((-len(y) % _BLOCK, y.shape[1]))])
    blocks = [function(padded[start : start + _BLOCK]) for start in range(0, len(padded), _BLOCK)]
    return np.concatenate([np.empty(0), *blocks])[: len(y)]
