"""Fits throughput as the soft minimum of a power law for each resource and one for the users.

A network cuts the corner where one limit takes over from another, unless it was measured right
there. This curve has few parameters and knows that the corner exists.
"""

from dataclasses import dataclass

import numpy as np

from slicebroker.model.contract import Floats, Metric
from slicebroker.model.gaussian import to_log
from slicebroker.model.training.measurements import Measurements

_ITERATIONS = 60
_NUDGE = 1e-6
_ROUND = 4  # a sharpness at which two equal limits cost 16%


@dataclass(frozen=True)
class Bottleneck:
    """A fitted curve of throughput."""

    origin: Floats  # the mean logarithm of each axis
    parameters: Floats

    def predict(self, settings: Floats) -> Floats:
        """Return the mean logarithm of throughput at each setting."""
        return _curve(self.parameters, np.log(settings) - self.origin)

    def corner(self, settings: Floats) -> Floats:
        """Return how much a rounder corner would take away. It is 0 where one limit rules alone."""
        rounder = np.r_[self.parameters[:-1], np.log(_ROUND)]
        drop = self.predict(settings) - _curve(rounder, np.log(settings) - self.origin)
        return drop.clip(0)


def fit_bottleneck(data: Measurements) -> Bottleneck:
    """Fit the curve by least squares to the settings of a slice that was measured end to end."""
    origin = np.log(data.settings).mean(axis=0)
    x = np.log(data.settings) - origin
    y = np.array([to_log(Metric.THROUGHPUT, r).mean() for r in data.values[Metric.THROUGHPUT]])
    # At first the users share each resource in proportion, and every limit lies above the data.
    shared = np.r_[np.ones(x.shape[1] - 1), 0]
    heights = (y[:, None] - shared * (np.c_[x[:, 1:], x[:, 0]] - x[:, :1])).max(axis=0)
    parameters, damping = np.r_[heights, shared, shared, np.log(10)], 1.0
    nudges = _NUDGE * np.eye(len(parameters))
    for _ in range(_ITERATIONS):  # Levenberg-Marquardt
        errors = y - _curve(parameters, x)
        slopes = np.array([_curve(parameters + each, x) - y + errors for each in nudges]) / _NUDGE
        normal = slopes @ slopes.T + damping * np.eye(len(parameters))
        tried = parameters + np.linalg.solve(normal, slopes @ errors)
        if np.sum((y - _curve(tried, x)) ** 2) < np.sum(errors**2):
            parameters, damping = tried, max(damping / 3, 1e-6)
        else:
            damping *= 5
    return Bottleneck(origin, parameters)


def _curve(parameters: Floats, x: Floats) -> Floats:
    """Return the curve's value at each x, which is a setting's centred logarithm."""
    heights, by_resource, by_users = parameters[:-1].reshape(3, -1)
    sharpness = np.exp(parameters[-1].clip(0, 5))
    limits = heights + by_resource * np.c_[x[:, 1:], np.zeros(len(x))] - by_users * x[:, :1]
    least: Floats = -np.logaddexp.reduce(-sharpness * limits, axis=1) / sharpness
    return least
