"""Predicts a metric at some settings, with the signs that the prediction may be wrong there."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from slicebroker.model.chain import ROUNDING, sign
from slicebroker.model.contract import Floats, Metric
from slicebroker.model.gaussian import from_log, to_log
from slicebroker.model.training.bottleneck import fit_bottleneck
from slicebroker.model.training.measurements import Measurements
from slicebroker.model.training.network import Network

_LESS_RESOURCE = 0.85
_SAME_LOAD = 0.95  # a table is stored at loads that lie a little beside the measured ones


@dataclass(frozen=True)
class Forecast:
    """A prediction at each of some settings, and its signs of risk."""

    centre: Floats  # the mean logarithm, signed so that more is better
    deviation: Floats
    cliff: Floats  # how much worse it would be if the knee were a little elsewhere
    smallness: Floats  # a hiccup of a fixed size costs a small value more, in proportion
    distance: Floats  # to the nearest measured setting

    @property
    def risks(self) -> Floats:
        """Return the signs of risk as columns.

        The deviation is the second, the distance the last.
        """
        signs = (self.deviation, self.cliff, self.smallness, self.distance)
        return np.column_stack([np.ones_like(self.centre), *signs])

    def mean(self, metric: Metric) -> Floats:
        """Return the expected value of the metric at each setting."""
        values: Floats = from_log(np, metric, sign(metric) * self.centre + self.deviation**2 / 2)
        return values


Trials = Sequence[tuple[Forecast, Measurements]]  # of settings that the forecaster never saw


def by_network(network: Network, seen: Measurements, settings: Floats, metric: Metric) -> Forecast:
    """Return the network's forecast of a metric."""
    stage = network.stage
    column = stage.metrics.index(metric)
    mean, deviation = (each[:, column] for each in network.predict(settings))
    less = np.r_[np.ones(len(stage.loads)), np.full(len(stage.resources), _LESS_RESOURCE)]
    drop = sign(metric) * (mean - network.predict(settings * less)[0][:, column])
    if metric is Metric.LOSS:
        drop = np.maximum(drop, _least_loss_when_harder(seen, settings) - mean)
    smallness = np.exp(-mean) / (settings[:, 0] if metric.more_is_better else 1)
    return Forecast(
        sign(metric) * mean, deviation, drop.clip(0), smallness, _distance(seen, settings)
    )


def by_bottleneck(
    network: Network, seen: Measurements, settings: Floats, metric: Metric
) -> Forecast:
    """Return the bottleneck curve's forecast of throughput.

    The network gives only the deviation.
    """
    curve = fit_bottleneck(seen)
    mean = curve.predict(settings)
    deviation = network.predict(settings)[1][:, network.stage.metrics.index(metric)]
    smallness = np.exp(-mean) / settings[:, 0]
    return Forecast(mean, deviation, curve.corner(settings), smallness, _distance(seen, settings))


def squared_error(trials: Trials, metric: Metric) -> float:
    """Return the summed squared error of the forecasts' mean logarithms on unseen settings."""
    return sum(
        float(centre - sign(metric) * to_log(metric, rows).mean()) ** 2
        for forecast, held_out in trials
        for centre, rows in zip(forecast.centre, held_out.values[metric], strict=True)
    )


def _least_loss_when_harder(seen: Measurements, settings: Floats) -> Floats:
    """Return for each setting the lowest loss that was measured under equal or harder conditions.

    Harder means more load or fewer resources. If nothing was as hard, the highest measured loss is
    returned. Each loss is the mean logarithm of a measured setting's rows.

    Loss jumps from nothing at the knee, and a network that misplaces the knee shows no doubt.
    Without this sign of risk, its error would become a margin on every setting, and even the most
    resources could not promise a small loss.
    """
    losses = [to_log(Metric.LOSS, rows).mean() for rows in seen.values[Metric.LOSS]]
    least, amounts = np.full(len(settings), max(losses)), settings[:, len(seen.stage.loads) :]
    for load, allocation, loss in zip(seen.settings[:, 0], seen.allocations, losses, strict=True):
        has_no_more = (allocation <= amounts * (1 + ROUNDING)).all(axis=1)
        is_harder = has_no_more & (load >= _SAME_LOAD * settings[:, 0])
        least[is_harder] = np.minimum(least[is_harder], loss)
    return least


def _distance(seen: Measurements, settings: Floats) -> Floats:
    """Return each setting's distance, in logarithms, to the nearest one that was measured."""
    distance, logs = np.full(len(settings), np.inf), np.log(settings)
    for point in np.log(seen.settings):
        distance = np.minimum(distance, np.linalg.norm(logs - point, axis=1))
    return distance
