"""Trains one stage: a network, margins from held-out settings, and monotone tables of both."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from slicebroker.model.calibrated import SCORE
from slicebroker.model.chain import sign
from slicebroker.model.contract import Bools, Floats, Metric
from slicebroker.model.description import Axis, Stage
from slicebroker.model.files import Tensors
from slicebroker.model.gaussian import from_log
from slicebroker.model.training.calibration import LEVELS, Forecast, calibrate
from slicebroker.model.training.measurements import Measurements
from slicebroker.model.training.network import Network, fit_network

_CELLS = 5000  # in a stage's table, for one level and one metric


@dataclass(frozen=True)
class Options:
    seed: int
    steps: int
    folds: int
    confidence: float


def fits_needed(data: Measurements, options: Options) -> int:
    return len(_calibration_folds(data, options)) + 1


def fit_stage(data: Measurements, options: Options, done: Callable[[], None]) -> Tensors:
    """`done` is called after each network."""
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
        forecasts = [
            (Forecast.of(each, seen.settings, held_out.settings, metric), held_out)
            for each, seen, held_out in trials
        ]
        margins = calibrate(forecasts, metric, options.confidence)
        logs = margins.bounds(Forecast.of(network, data.settings, grid, metric))
        bounds = _scores(metric, from_log(np, metric, sign(metric) * logs)).reshape(-1, *shape)
        means = _scores(metric, _means(network, grid, metric)).reshape(1, *shape)
        tensors[f"bound.{metric}"] = _lower_envelope(data.stage, bounds).astype(np.int32)
        tensors[f"mean.{metric}"] = _middle_envelope(data.stage, means).astype(np.int32)
    done()
    curves = [each.curve for each, _, _ in trials[: options.folds]]
    return tensors | {"curves": np.array(curves, dtype=np.float32)}


def _calibration_folds(data: Measurements, options: Options) -> list[Bools]:
    return data.folds(options.folds, options.seed) + data.gaps(options.folds)


def _means(network: Network, settings: Floats, metric: Metric) -> Floats:
    column = network.stage.metrics.index(metric)
    mean, deviation = (each[:, column] for each in network.predict(settings))
    values: Floats = from_log(np, metric, mean + deviation**2 / 2)
    return values


def _scores(metric: Metric, values: Floats) -> Floats:
    limit = np.iinfo(np.int32).max
    return np.floor(sign(metric) * SCORE * values).clip(-limit, limit)


def _lower_envelope(stage: Stage, scores: Floats) -> Floats:
    """The best table under `scores` that rises with level and resources, and falls with load."""
    scores = np.minimum.accumulate(scores, axis=1)
    for axis in (0, *range(1 + len(stage.loads), scores.ndim)):
        scores = np.flip(np.minimum.accumulate(np.flip(scores, axis), axis), axis)
    return scores


def _middle_envelope(stage: Stage, scores: Floats) -> Floats:
    """Halfway between the monotone tables under and over `scores`."""
    upper = -np.flip(_lower_envelope(stage, -np.flip(scores)))
    return np.floor((_lower_envelope(stage, scores) + upper) / 2)


def _knots(data: Measurements) -> list[Floats]:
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
    """The measured values, or an even choice of them."""
    values = np.unique(np.r_[axis.low, measured, axis.high])
    most = 12 if axis.unit == "users" else 3
    return values[np.unique(np.linspace(0, len(values) - 1, most).round().astype(int))]
