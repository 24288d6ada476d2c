"""Trains one stage: a network, margins from held-out settings, and monotone tables of both."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from slicebroker.model.chain import sign
from slicebroker.model.contract import Bools, Floats
from slicebroker.model.description import Axis
from slicebroker.model.envelope import half_precision, lower_envelope, middle_envelope
from slicebroker.model.files import Tensors
from slicebroker.model.gaussian import from_log
from slicebroker.model.training.calibration import LEVELS, calibrate
from slicebroker.model.training.forecast import by_bottleneck, by_network, squared_error
from slicebroker.model.training.measurements import Measurements
from slicebroker.model.training.network import fit_network

_CELLS = 5000  # in all the tables of a stage, for one level
_USER_KNOTS = 24


@dataclass(frozen=True)
class Options:
    """How a stage is trained."""

    seed: int
    steps: int
    folds: int
    confidences: Floats  # for each of calibration.LEVELS


def fits_needed(data: Measurements, options: Options) -> int:
    """Return how many networks `fit_stage` trains."""
    return len(_calibration_folds(data, options)) + 1


def fit_stage(data: Measurements, options: Options, done: Callable[[], None]) -> Tensors:
    """Train and calibrate one stage, and return its tensors.

    `done` is called after each network.
    """
    trials = []
    for index, fold in enumerate(_calibration_folds(data, options)):
        seen, held_out = data.only(~fold), data.only(fold)
        network = fit_network(seen, options.seed + 1 + index, options.steps, held_out)
        trials.append((network, seen, held_out))
        done()
    network = fit_network(data, options.seed, options.steps)
    knots = _knots(data)
    tensors: dict[str, NDArray[Any]] = {"levels": LEVELS}
    tensors |= {f"knots.{index}": values for index, values in enumerate(knots)}
    tensors |= {f"network.{key}": array for key, array in network.weights.items()}
    shape = tuple(map(len, knots))
    grid = np.stack(np.meshgrid(*knots, indexing="ij"), axis=-1).reshape(-1, len(knots))
    for metric in data.stage.metrics:
        forecasters = [by_network, by_bottleneck] if metric.more_is_better else [by_network]
        tried = {
            way: [(way(each, seen, out.settings, metric), out) for each, seen, out in trials]
            for way in forecasters
        }
        best = forecasters[np.argmin([squared_error(each, metric) for each in tried.values()])]
        forecast = best(network, data, grid, metric)
        logs = calibrate(tried[best], metric, options.confidences).bounds(forecast)
        bounds = sign(metric) * from_log(np, metric, sign(metric) * logs).reshape(-1, *shape)
        means = sign(metric) * forecast.mean(metric).reshape(1, *shape)
        tensors[f"bound.{metric}"] = half_precision(lower_envelope(data.stage, bounds))
        tensors[f"mean.{metric}"] = half_precision(middle_envelope(data.stage, means))
    done()
    curves = [each.curve for each, _, _ in trials[: options.folds]]
    return tensors | {"curves": np.array(curves, dtype=np.float32)}


def _calibration_folds(data: Measurements, options: Options) -> list[Bools]:
    return data.folds(options.folds, options.seed) + data.gaps(options.folds)


def _knots(data: Measurements) -> list[Floats]:
    """Return the values along each axis at which the tables are stored."""
    axes = data.stage.axes
    fixed = {
        index: _few_knots(axis, data.settings[:, index])
        for index, axis in enumerate(axes)
        if axis.unit in ("users", "bytes") or axis.low == axis.high
    }
    cells = _CELLS / len(data.stage.metrics) / np.prod([len(each) for each in fixed.values()])
    count = int(np.clip(cells ** (1 / max(len(axes) - len(fixed), 1)), 3, 32))
    return [fixed.get(i, np.geomspace(axis.low, axis.high, count)) for i, axis in enumerate(axes)]


def _few_knots(axis: Axis, measured: Floats) -> Floats:
    """Return the knots of an axis that needs few.

    Those are every number of users if they are few, or the two outer packet sizes and one between.
    """
    if axis.unit != "users":
        return np.unique([axis.low, np.quantile(measured, 0.5, method="lower"), axis.high])
    if axis.high - axis.low < _USER_KNOTS:
        return np.arange(axis.low, axis.high + 1)
    return np.unique(np.geomspace(axis.low, axis.high, _USER_KNOTS).round())
