"""Slice models given by formulas, and exhaustive search as the independent answer."""

import itertools
import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from slicebroker.allocation.contract import Axis, Problem
from slicebroker.model.contract import Demand, Input, Metric, Sla

_NOISE = 1 + 0.08 * np.array([NormalDist().inv_cdf((k + 0.5) / 200) for k in range(200)])


@dataclass(frozen=True)
class FormulaModel:
    """Stages in series, alternately sized in cores (8 Mbit/s each) and bit/s.

    Throughput is a soft minimum of the stages' rates, shared by the users; delay is a sum over the
    stages. Both vary by 8%. `ripple` adds waves, so that more of a resource can hurt.
    """

    stages: int = 2
    ripple: float = 0.0
    name: str = "formula"
    metrics = (Metric.THROUGHPUT, Metric.DELAY)

    @property
    def digest(self):
        return f"formula-{self.stages}-{self.ripple}"

    @property
    def monotone(self):
        return self.ripple == 0

    @property
    def inputs(self):
        return tuple(
            Input(f"link-{k // 2}", "bit/s", 5e6, 40e6)
            if k % 2
            else Input(f"cpu-{k // 2}", "cores", 0.5, 4.0)
            for k in range(self.stages)
        )

    def outside_range(self, demand, sla):
        if demand.users[-1][0] > 8:
            return "the model was measured with at most 8 users"
        if any(metric not in self.metrics for metric, _ in sla.thresholds):
            return "the model predicts only throughput and delay"
        return None

    def _typical(self, metric, users, y, xp=np):
        rates = [y[:, k] * (1e-6 if k % 2 else 8.0) for k in range(self.stages)]
        rates = [rate * (1 + self.ripple * xp.sin(rate)) for rate in rates]
        if metric is Metric.THROUGHPUT:
            return sum(rate**-3 for rate in rates) ** (-1 / 3) / users
        return sum(20 * users / rate for rate in rates)

    def _samples(self, demand, metric, y):
        """Values (points, samples) and each sample's share of user time."""
        noise = _NOISE if metric.more_is_better else _NOISE[::-1]
        values = [self._typical(metric, n, y)[:, None] * noise for n, _ in demand.users]
        weights = np.repeat([n * p for n, p in demand.users], len(noise))
        return np.concatenate(values, axis=1), weights / weights.sum()

    def degradation(self, demand, sla, y):
        missed = False
        for metric, threshold in sla.thresholds:
            values, weights = self._samples(demand, metric, y)
            missed = missed | (values < threshold if metric.more_is_better else values > threshold)
        return (missed * weights).sum(axis=1)

    def keeps(self, demand, sla, y):
        return self.degradation(demand, sla, y) <= sla.beta + 1e-9

    def promised(self, demand, metric, beta, y):
        values, weights = self._samples(demand, metric, y)
        order = np.argsort(values if metric.more_is_better else -values, axis=1)
        spared = (np.cumsum(weights[order], axis=1) <= beta + 1e-9).sum(axis=1)
        rows = np.arange(len(y))
        return values[rows, order[rows, np.minimum(spared, values.shape[1] - 1)]]

    def mean(self, demand, metric, y):
        values, weights = self._samples(demand, metric, y)
        return (values * weights).sum(axis=1)

    def surrogate(self, demand, sla, y, sharpness):
        import torch

        total = 0
        for users, probability in demand.users:
            kept = 1
            for metric, threshold in sla.thresholds:
                noise = torch.tensor(_NOISE if metric.more_is_better else _NOISE[::-1].copy())
                ratio = self._typical(metric, users, y, torch)[:, None] * noise / threshold
                miss = 1 - ratio if metric.more_is_better else ratio - 1
                kept = kept * torch.sigmoid(-sharpness * miss)
            total = total + users * probability * (1 - kept).mean(dim=1)
        return total / sum(n * p for n, p in demand.users)


def axes_of(model, steps=35):
    """Axes that cut each input's range into `steps` steps."""
    axes = []
    for each in model.inputs:
        low, high = round(each.low * 1000), round(each.high * 1000)
        step = max((high - low) // steps, 1)
        axes.append(Axis(low, high - (high - low) % step, step, high))
    return tuple(axes)


def problem_of(model, *, users=3, throughput=3.0, delay=None, beta=0.05, steps=35):
    asked = ((Metric.THROUGHPUT, throughput), (Metric.DELAY, delay))
    sla = Sla(tuple((metric, value) for metric, value in asked if value is not None), beta)
    demand = Demand(((users, 1.0),) if isinstance(users, int) else users)
    return Problem(model, demand, sla, axes_of(model, steps))


def every_point(problem):
    ticks = [range(axis.low, axis.high + 1, axis.step) for axis in problem.axes]
    return np.array(list(itertools.product(*ticks)), dtype=np.int64)


def feasible_points(problem):
    points = every_point(problem)
    return points[problem.model.keeps(problem.demand, problem.sla, points / 1000)]


def least_cost(feasible, prices, room):
    """The optimum by exhaustive search: infinite if nothing fits."""
    return (feasible[(feasible <= room).all(axis=1)] @ prices).min(initial=math.inf)
