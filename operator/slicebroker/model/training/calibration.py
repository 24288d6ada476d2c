"""Learns, from settings that a network never saw, how far its promises must stand back.

A promise at level β holds in a setting if at most β of that setting's rows miss it. So the
target is each held-out setting's own β-quantile, and the margin is a quantile regression of how
far that fell short of the predicted mean: the margin that nearly all settings stay within.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from slicebroker.model.bounds import normal_scores
from slicebroker.model.chain import sign
from slicebroker.model.contract import Floats, Metric
from slicebroker.model.gaussian import to_log
from slicebroker.model.training.forecast import Forecast, Trials

LEVELS = np.array([1e-5, 0.001, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 0.9])
_ITERATIONS = 100


@dataclass(frozen=True)
class Margins:
    """How much each sign of risk takes off a prediction, at each level."""

    coefficients: Floats  # (levels, risks)
    least_distance: float  # a new run differs even at a measured setting

    def bounds(self, forecast: Forecast) -> Floats:
        """Return the bounds as signed logarithms, with the shape (levels, settings)."""
        risks = forecast.risks
        risks[:, -1] = np.maximum(risks[:, -1], self.least_distance)
        return forecast.centre - self.coefficients @ risks.T


def calibrate(trials: Trials, metric: Metric, confidences: Floats) -> Margins:
    """Return margins that a share of the held-out settings keeps.

    `confidences` has that share for each level.
    """
    risks = np.vstack([forecast.risks for forecast, _ in trials])
    shortfalls = [
        forecast.centre[index] - sign(metric) * to_log(metric, rows)
        for forecast, held_out in trials
        for index, rows in enumerate(held_out.values[metric])
    ]
    # Below one row in a setting, all levels would share its worst row. Go on as a Gaussian would.
    resolution = min(1 / np.median([len(rows) for rows in shortfalls]), 0.01)
    beyond = (normal_scores(np.array([resolution])) - normal_scores(LEVELS)).clip(0)
    coefficients = []
    for level, further, confidence in zip(LEVELS, beyond, confidences, strict=True):
        targets = np.array([rows[int(level * len(rows))] for rows in shortfalls])
        fitted = _quantile_regression(risks, targets, confidence)
        fitted[1] += further
        # Short runs hide their tails, so the rows of all settings together must keep the level too.
        pooled = np.concatenate(shortfalls) - np.repeat(risks @ fitted, list(map(len, shortfalls)))
        fitted[0] += max(np.quantile(pooled, 1 - level, method="higher"), 0)
        coefficients.append(fitted)
    return Margins(np.array(coefficients), float(risks[:, -1].min()))


def _quantile_regression(risks: Floats, targets: Floats, quantile: float) -> Floats:
    """Return the coefficients with the least pinball loss.

    Only the constant may be negative, so that no risk lowers the margin. There are few risks, so
    every subset of them is fitted, and the best fit without a negative coefficient wins.
    """
    fits = []
    for others in itertools.product((False, True), repeat=risks.shape[1] - 1):
        used, coefficients = np.array([True, *others]), np.zeros(risks.shape[1])
        coefficients[used] = _reweighted_least_squares(risks[:, used], targets, quantile)
        if (coefficients[1:] >= 0).all():
            errors = targets - risks @ coefficients
            fits.append(
                (np.maximum(quantile * errors, (quantile - 1) * errors).sum(), coefficients)
            )
    best = min(fits, key=lambda fit: fit[0])[1]
    best[0] += np.quantile(targets - risks @ best, quantile, method="higher")
    return best


def _reweighted_least_squares(x: Floats, targets: Floats, quantile: float) -> Floats:
    """Return the coefficients of a quantile regression on the columns of `x`, with any sign."""
    weights = np.ones(len(targets))
    for _ in range(_ITERATIONS):
        weighted = x.T * weights
        fitted = np.linalg.solve(weighted @ x + 1e-6 * np.eye(x.shape[1]), weighted @ targets)
        errors = targets - x @ fitted
        weights = np.where(errors > 0, quantile, 1 - quantile) / (np.abs(errors) + 1e-4)
    return fitted.astype(np.float64)
