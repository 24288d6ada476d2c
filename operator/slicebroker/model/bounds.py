"""Reads one metric's calibrated bounds under one load, for the model and its surrogate."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from slicebroker.model.chain import compose, sign
from slicebroker.model.contract import Floats, Metric
from slicebroker.model.grid import Integers, Points

# A score is a metric in ten-thousandths, signed so that more is better.
SCORE = 10_000

# The 63 levels that F takes for one user count and one metric, and then "always missed".
# They and the users' shares are integers, so that F is an exact sum.
WHOLE = 10_000
LEVELS = np.r_[1, 2, 5, 10:100:10, 100:500:25, 500:1000:50, 1000:2000:100, 2000:9001:500, WHOLE]


def normal_scores(levels: Floats) -> Floats:
    """Return the standard normal quantile of each level."""
    return np.array([NormalDist().inv_cdf(level) for level in levels])


class Bounds:
    """One metric's bounds under one load, as tables over (level, *resources) for each stage."""

    def __init__(self, metric: Metric, part: Metric, tables: list[Integers], sent: Floats | None):
        self.metric, self.part, self.tables, self.sent = metric, part, tables, sent

    def at(self, points: Sequence[Points], rows: Integers) -> Floats:
        """Return the slice's bound at each point, for the levels with the indices `rows`."""
        parts = [
            each.read(table, rows) / (sign(self.part) * SCORE)
            for each, table in zip(points, self.tables, strict=True)
        ]
        values = compose(self.metric, parts, None if self.sent is None else self.sent[rows])
        scores = np.floor(values * (sign(self.metric) * SCORE) + 1e-4)
        rounded: Floats = np.abs(scores) / SCORE
        return rounded

    def level(self, points: Sequence[Points], threshold: float) -> Integers:
        """Return for each point the least level whose bound meets the threshold, by bisection."""
        meets = np.greater_equal if self.metric.more_is_better else np.less_equal
        missed = np.zeros_like(points[0].corner)
        step = len(LEVELS) // 2
        while step:
            missed += step * ~meets(self.at(points, missed + (step - 1)), threshold)
            step //= 2
        levels: Integers = LEVELS[missed]
        return levels
