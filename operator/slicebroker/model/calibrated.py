"""Answers admission's questions from monotone tables of calibrated bounds, with numpy.

Each stage has, for each metric, a bound that is missed at most a share `level` of the time. The
slice's bound at a level composes the stages' bounds at an equal part of it, and the levels of an
SLA's metrics add: two union bounds, which hold however the misses are related. Every stage is
read at the full offered load, so more resource upstream cannot hurt downstream.
"""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from slicebroker.model.bounds import LEVELS, SCORE, WHOLE, Bounds, normal_scores
from slicebroker.model.chain import (
    ROUNDING,
    Chain,
    packets_a_second,
    sign,
    stage_metric,
    user_shares,
    worst,
)
from slicebroker.model.contract import Bools, Demand, Floats, Metric, Sla, Traffic
from slicebroker.model.files import ModelFiles
from slicebroker.model.grid import Integers, Points, resample

if TYPE_CHECKING:
    from torch import Tensor

_UNBOUNDED = -(10**9) * SCORE
_SHARES = 1 << 24
_BOUNDS = len(LEVELS) - 1


class CalibratedModel(Chain):
    """The model that admission uses. `SliceModel` describes its methods."""

    monotone = True

    def __init__(self, files: ModelFiles, name: str) -> None:
        super().__init__(files, name)
        self._knots = [
            [tensors[f"knots.{index}"] for index in range(len(stage.axes))]
            for stage, tensors in zip(self.stages, files.tensors, strict=True)
        ]
        loads = len(self.stages[0].loads)
        self.resource_knots = [knots[loads:] for knots in self._knots]
        self.bounds = lru_cache(maxsize=64)(self._bounds)

    def degradation(self, demand: Demand, sla: Sla, y: Floats) -> Floats:
        """Return the share of user time in which each allocation may miss the SLA."""
        measured = self.measured(demand, sla, y)
        if not measured.any():
            return np.ones(len(y))
        points, traffic = self._locate(y), self.traffic(demand)
        total = np.zeros(len(y), dtype=np.int64)
        for users, share in _integer_shares(demand):
            levels = sum(
                self.bounds(metric, users, traffic).level(points, threshold)
                for metric, threshold in sla.thresholds
            )
            total += share * np.minimum(levels, WHOLE)
        return np.where(measured, total / (WHOLE * _SHARES), 1.0)

    def keeps(self, demand: Demand, sla: Sla, y: Floats) -> Bools:
        """Return for each allocation whether it keeps the SLA."""
        measured = self.measured(demand, sla, y)
        shares = user_shares(demand)
        if not measured.any() or len(shares) > 1 or len(sla.thresholds) != 1 or sla.beta >= 1:
            return measured & _within(self.degradation(demand, sla, y), sla.beta)
        metric, threshold = sla.thresholds[0]
        promised = self.promised(demand, metric, sla.beta, y)
        return measured & (sign(metric) * promised >= sign(metric) * threshold)

    def promised(self, demand: Demand, metric: Metric, beta: float, y: Floats) -> Floats:
        """Return the strictest threshold on one metric that each allocation keeps."""
        measured = self.measured(demand, Sla(((metric, 0.0),), beta), y)
        if not measured.any():
            return np.full(len(y), worst(metric))
        points, traffic, shares = self._locate(y), self.traffic(demand), _integer_shares(demand)
        bounds = [self.bounds(metric, users, traffic) for users, _ in shares]
        if len(shares) == 1:
            row = _within(LEVELS[:-1] / WHOLE, beta).sum(keepdims=True) - 1
            return np.where(measured, bounds[0].at(points, row), worst(metric))
        # F steps up each time the threshold passes a bound: take the last step that stays in β.
        values = np.concatenate([each.at(points, np.arange(_BOUNDS)[:, None]) for each in bounds])
        steps = np.concatenate([share * np.diff(LEVELS) for _, share in shares])
        order = np.argsort(sign(metric) * values.T, axis=1, kind="stable")
        passed = LEVELS[0] * _SHARES + np.cumsum(steps[order], axis=1)
        last = _within(passed[:, :-1] / (WHOLE * _SHARES), beta).sum(axis=1)
        each_point = np.arange(len(y))
        return np.where(measured, values[order[each_point, last], each_point], worst(metric))

    def mean(self, demand: Demand, metric: Metric, y: Floats) -> Floats:
        """Return the expected value of a metric at each allocation."""
        self.require(demand, Sla(((metric, 0.0),), 1.0))
        points, traffic = self._locate(y), self.traffic(demand)
        part = stage_metric(metric, traffic)
        sent = None if traffic is None else np.array([traffic.rate_mbps])
        total = np.zeros(len(y))
        for users, share in user_shares(demand):
            means = Bounds(metric, part, self._tables(f"mean.{part}", users, traffic), sent)
            total += share * means.at(points, np.zeros(1, dtype=np.int64))
        return total

    def surrogate(self, demand: Demand, sla: Sla, y: "Tensor", sharpness: float) -> "Tensor":
        """Return a smooth degradation that RAA can differentiate."""
        from slicebroker.model.surrogate import smooth_degradation  # only RAA needs torch

        return smooth_degradation(self, demand, sla, y, sharpness)

    def _locate(self, y: Floats) -> list[Points]:
        """Return where the allocations lie in each stage's tables."""
        y = np.nan_to_num(y)
        return [
            Points.on(knots, y[:, columns])
            for knots, columns in zip(self.resource_knots, self.columns, strict=True)
        ]

    def _tables(self, key: str, users: int, traffic: Traffic | None) -> list[Integers]:
        """Return each stage's table under this load.

        The packet size is interpolated first, so that more load is still never better.
        """
        tables = []
        for tensors, knots in zip(self.files.tensors, self._knots, strict=True):
            table = _scores(tensors[key])
            for axis, load in reversed(list(enumerate(self.loads(users, traffic)))):
                table = resample(table, 1 + axis, knots[axis], np.array([load])).squeeze(1 + axis)
            tables.append(table)
        return tables

    def _bounds(self, metric: Metric, users: int, traffic: Traffic | None) -> Bounds:
        """Return a metric's bounds for so many users, with each level shared among the stages."""
        part = stage_metric(metric, traffic)
        causes = len(self.stages) + (part is not metric)  # a sender's own lull is one more
        scores = normal_scores(LEVELS[:-1] / WHOLE / causes)
        tables = [
            resample(table, 0, normal_scores(tensors["levels"]), scores)
            for table, tensors in zip(
                self._tables(f"bound.{part}", users, traffic), self.files.tensors, strict=True
            )
        ]
        sent = None
        if traffic is not None:
            lull = np.minimum(scores, 0) / np.sqrt(packets_a_second(traffic))  # Poisson, over 1 s
            sent = traffic.rate_mbps * np.maximum(1 + lull, 0)
        return Bounds(metric, part, tables, sent)


def _scores(stored: NDArray[np.float16]) -> Integers:
    """Return a stored table as integer scores.

    The worst value that a file can hold stands for anything worse too.
    """
    scores = np.floor(stored.astype(np.float64) * SCORE).astype(np.int64)
    return np.where(stored == np.finfo(np.float16).min, _UNBOUNDED, scores)


def _within(degradation: Floats, beta: float) -> Bools:
    return degradation <= beta * (1 + ROUNDING)


def _integer_shares(demand: Demand) -> list[tuple[int, int]]:
    """Return each number of users with its share of user time, as integers with an exact sum."""
    counts, shares = zip(*user_shares(demand), strict=True)
    ends = np.rint(np.cumsum([0, *shares]) * _SHARES).astype(np.int64)
    return list(zip(counts, np.diff(ends).tolist(), strict=True))
