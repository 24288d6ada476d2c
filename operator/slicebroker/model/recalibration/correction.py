"""Applies a correction to a model's tables. A correction never makes a promise bolder."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from slicebroker.model.bounds import normal_scores
from slicebroker.model.calibrated import CalibratedModel
from slicebroker.model.chain import sign
from slicebroker.model.contract import Floats, Metric
from slicebroker.model.description import Stage
from slicebroker.model.envelope import half_precision, lower_envelope
from slicebroker.model.files import ModelFiles, Tensors
from slicebroker.model.gaussian import to_log

# The degradations at which promises are checked. A rarer one is corrected as the first is.
BETAS = np.array([0.01, 0.02, 0.05, 0.1, 0.2, 0.5])
_WORST = float(np.finfo(np.float16).min)
_LARGEST_SHIFT = 20.0
_JUST_UNDER = 0.98


@dataclass(frozen=True)
class Correction:
    """How to worsen a model. Shifts and margins are steps in the logarithm of a metric."""

    efficiency: Floats  # for each resource: an amount does what this share of it used to
    shift: dict[Metric, float]  # of the mean and of every bound
    margin: dict[Metric, Floats]  # of the bounds besides, for each of BETAS
    stalled: dict[Metric, float] = field(default_factory=dict)  # the share of the rows


def model_of(files: ModelFiles, stages: Sequence[int]) -> CalibratedModel:
    """Return the model that consists of only these stages."""
    described = files.description.stages
    chosen = [(index, [axis.name for axis in described[index].resources]) for index in stages]
    return CalibratedModel(files.repeated(chosen), files.description.name)


def corrected(files: ModelFiles, stages: Sequence[int], correction: Correction) -> ModelFiles:
    """Return the model with the correction applied to these stages.

    A slice's level is split evenly between its stages, and each is corrected at its part.
    """
    tensors, first = list(files.tensors), 0
    stalled = {metric: share for metric, share in correction.stalled.items() if share > BETAS[0]}
    for index in stages:
        stage, arrays = files.description.stages[index], dict(files.tensors[index])
        for share in stalled.values():  # so that the promises can change abruptly there
            _add_levels(stage, arrays, np.array([_JUST_UNDER, 1]) * share / len(stages))
        efficiency = correction.efficiency[first : first + len(stage.resources)]
        first += len(stage.resources)
        for metric in stage.metrics:
            shift = correction.shift.get(metric, 0.0)
            margin = correction.margin.get(metric, np.zeros(len(BETAS)))
            by_level = shift + _by_level(
                margin, arrays["levels"], len(stages), stalled.get(metric, 0.0)
            )
            for kind, steps in (("bound", by_level), ("mean", np.array([shift]))):
                before = arrays[f"{kind}.{metric}"].astype(np.float64)
                table = _with_less(before, stage, arrays, metric, efficiency, kind == "bound")
                table = np.minimum(_worsened(table, metric, steps), before)
                table = lower_envelope(stage, table) if kind == "bound" else table
                arrays[f"{kind}.{metric}"] = half_precision(table)
        tensors[index] = arrays
    return replace(files, tensors=tuple(tensors))


def _by_level(margin: Floats, levels: Floats, stages: int, stalled: float) -> Floats:
    """Return the margin at each of a stage's levels, given that at each of BETAS.

    A margin that is due to stalls does not spread to a level that allows for that many.
    """
    wanted, known = normal_scores(levels), normal_scores(BETAS / stages)
    allows = stalled <= BETAS
    by_level = np.interp(wanted, known[allows], margin[allows])
    if (rarer := levels < stalled / stages).any():
        by_level[rarer] = np.interp(wanted[rarer], known[~allows], margin[~allows])
    return by_level


def _add_levels(stage: Stage, arrays: dict[str, NDArray[Any]], added: Floats) -> None:
    """Give a stage's tables of bounds these levels too, interpolated as the model reads them."""
    old, new = arrays["levels"], np.union1d(arrays["levels"], added)
    scores = normal_scores(new), normal_scores(old)
    weights = np.array([np.interp(*scores, one) for one in np.eye(len(old))]).T
    arrays["levels"] = new
    for key in (f"bound.{metric}" for metric in stage.metrics):
        arrays[key] = half_precision(np.tensordot(weights, arrays[key].astype(np.float64), 1))


def _with_less(
    table: Floats, stage: Stage, arrays: Tensors, metric: Metric, efficiency: Floats, bound: bool
) -> Floats:
    """Return the table as it is read at each resource's amount times its efficiency.

    That may be under the least measured amount. There throughput falls in proportion, and no other
    metric is promised.
    """
    for axis, share in enumerate(efficiency.tolist(), start=len(stage.loads)):
        if share == 1:
            continue
        knots = arrays[f"knots.{axis}"]
        weights = np.array([np.interp(knots * share, knots, one) for one in np.eye(len(knots))])
        table = np.moveaxis(table, 1 + axis, -1) @ weights
        if metric.more_is_better:
            table = table * np.minimum(knots * share / knots[0], 1)
        elif bound:
            table[..., knots * share < knots[0]] = _WORST
        table = np.moveaxis(table, -1, 1 + axis)
    return table


def _worsened(table: Floats, metric: Metric, steps: Floats) -> Floats:
    """Return the table worsened by one of `steps` at each level. A step of 0 changes no bit."""
    values = sign(metric) * table
    steps = np.minimum(steps, _LARGEST_SHIFT).reshape(-1, *[1] * (table.ndim - 1))
    values = values + np.exp(to_log(metric, values)) * np.expm1(-sign(metric) * steps)
    worsened: Floats = sign(metric) * values.clip(0, 100 if metric is Metric.LOSS else None)
    return worsened
