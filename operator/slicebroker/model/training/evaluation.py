"""Judges a model on settings that it has never seen, by asking it as admission does."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from slicebroker.errors import BadInput
from slicebroker.model.bounds import normal_scores
from slicebroker.model.calibrated import CalibratedModel
from slicebroker.model.chain import sign
from slicebroker.model.contract import Bools, Demand, Floats, Metric, SliceModel, Traffic
from slicebroker.model.description import Description
from slicebroker.model.files import ModelFiles
from slicebroker.model.plain import PlainModel
from slicebroker.model.training.fitting import Options, fit_stage, fits_needed
from slicebroker.model.training.measurements import Measurements

BETAS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5)
KINDS = ("calibrated", "plain")
CEILING = "ceiling"
_QUANTILES = (np.arange(200) + 0.5) / 200
_NORMAL = normal_scores(_QUANTILES)


@dataclass(frozen=True)
class Outcome:
    """One held-out setting: what was measured, and what each kind of model said."""

    rows: Floats
    mean: dict[str, float]
    promised: dict[str, Floats]  # at BETAS
    spread: Floats  # quantiles of the network's Gaussian, less their mean


@dataclass(frozen=True)
class Promises:
    """How well one kind of model kept its promises at one β."""

    settings_kept: float  # the share of settings that miss in at most β of their rows
    pooled_misses: float
    share_of_quantile: float | None  # mean promise over measured quantile; for throughput
    median_margin: float  # from the measured quantile to the promise, in the metric's unit


@dataclass(frozen=True)
class Accuracy:
    """How near one kind of model's predictions came to the measurements."""

    pearson: float  # of rows with the predicted mean
    pearson_of_means: float
    pooled_wasserstein: float  # the paper's: all rows as one distribution, over their mean
    wasserstein: float  # per setting and over its mean, averaged


@dataclass(frozen=True)
class Trial:
    """The outcomes on one metric of one stage, for one way of holding settings out."""

    stage: str
    held_out: str
    metric: Metric
    outcomes: Sequence[Outcome]

    def promises(self, kind: str, beta: float) -> Promises:
        """Return how well a kind of model kept its promises at this β."""
        better = sign(self.metric)
        promised = np.array([each.promised[kind][BETAS.index(beta)] for each in self.outcomes])
        rows = [each.rows for each in self.outcomes]
        misses = np.array(
            [(better * x < better * q).sum() for x, q in zip(rows, promised, strict=True)]
        )
        counts = np.array([len(x) for x in rows])
        measured = np.array([np.quantile(x, beta if better > 0 else 1 - beta) for x in rows])
        share = None
        if self.metric.more_is_better and measured.any():
            share = float(np.mean(promised[measured > 0] / measured[measured > 0]))
        return Promises(
            float(np.mean(misses / counts <= beta)),
            float(misses.sum() / counts.sum()),
            share,
            float(np.median(better * (measured - promised))),
        )

    def accuracy(self, kind: str) -> Accuracy:
        """Return the accuracy of a kind of model.

        The kind CEILING is a Gaussian with each setting's own mean and deviation.
        """
        rows = [each.rows for each in self.outcomes]
        counts, pooled = [len(x) for x in rows], np.concatenate(rows)
        measured = np.array([x.mean() for x in rows])
        if kind == CEILING:
            predicted, spread = measured, np.outer([x.std() for x in rows], _NORMAL)
        else:
            predicted = np.array([each.mean[kind] for each in self.outcomes])
            spread = np.array([each.spread for each in self.outcomes])
        quantiles = (predicted[:, None] + spread).clip(0)
        # A loss near zero would make any error huge, so no scale is under a tenth of the whole's.
        scales = measured if self.metric.more_is_better else measured.clip(pooled.mean() / 10)
        together = np.repeat(quantiles, counts, axis=0).ravel()
        return Accuracy(
            _pearson(np.repeat(predicted, counts), pooled),
            _pearson(predicted, measured),
            wasserstein(together, pooled) / max(float(pooled.mean()), 1e-9),
            float(np.mean(np.array(list(map(wasserstein, quantiles, rows))) / scales.clip(1e-9))),
        )


def wasserstein(first: Floats, second: Floats) -> float:
    """Return the area between the distribution functions of two samples."""
    first, second = np.sort(first), np.sort(second)
    edges = np.sort(np.r_[first, second])
    below = [np.searchsorted(x, edges[:-1], side="right") / len(x) for x in (first, second)]
    return float(np.abs(below[0] - below[1]) @ np.diff(edges))


def splits(data: Measurements, options: Options) -> dict[str, list[Bools]]:
    """Return the ways to hold settings out, by name.

    A table with off-grid test points needs no gaps made in it.
    """
    unit = "whole settings" if data.stage.is_vnf else "whole allocations"
    ways = {unit: data.folds(options.folds, options.seed + 1)}
    if data.off_grid.any() and not data.off_grid.all():
        ways["off-grid settings"] = [data.off_grid]
    elif gaps := data.gaps(options.folds):
        ways["a whole amount of each resource"] = gaps
    return ways


def fits_to_evaluate(data: Measurements, options: Options) -> int:
    """Return how many networks `cross_validate` trains for one stage."""
    folds = (fold for way in splits(data, options).values() for fold in way)
    return sum(fits_needed(data.only(~fold), options) for fold in folds)


def cross_validate(
    description: Description,
    stages: Sequence[Measurements],
    options: Options,
    done: Callable[[], None],
) -> list[Trial]:
    """Train and calibrate without each held-out part, and return the trials on those parts."""
    trials: list[Trial] = []
    for data in stages:
        alone = description.model_copy(update={"stages": (data.stage,)})
        for way, folds in splits(data, options).items():
            models = [ModelFiles(alone, (fit_stage(data.only(~f), options, done),)) for f in folds]
            for metric in data.stage.metrics:
                outcomes = [
                    outcome
                    for files, fold in zip(models, folds, strict=True)
                    for outcome in _outcomes(files, data.only(fold), metric)
                ]
                trials.append(Trial(data.stage.name, way, metric, outcomes))
    return trials


def score(files: ModelFiles, stages: Sequence[Measurements]) -> tuple[list[Trial], list[str]]:
    """Return the trials of a model as it is, on measurements of each stage or the whole chain.

    Also returns notes on the settings beyond its range.
    """
    models = [files]
    if len(stages) > 1:
        models = [
            ModelFiles(files.description.model_copy(update={"stages": (stage,)}), (tensors,))
            for stage, tensors in zip(files.description.stages, files.tensors, strict=True)
        ]
    trials, notes = [], []
    for model, data in zip(models, stages, strict=True):
        name, inside = data.stage.name, _in_range(model.description, data)
        if not inside.any():
            raise BadInput(f"no setting of {name} is in the model's measured range")
        if not inside.all():
            notes.append(f"{name}: left out {(~inside).sum()} settings beyond the range")
        shared = [each for each in data.stage.metrics if each in model.description.metrics]
        trials += [
            Trial(name, "the given tables", metric, _outcomes(model, data.only(inside), metric))
            for metric in shared
        ]
    return trials, notes


def _in_range(description: Description, data: Measurements) -> Bools:
    """Return for each setting whether it lies within the model's measured range."""
    names = [axis.name for axis in data.stage.axes]
    inside = np.ones(len(data.settings), dtype=bool)
    for axis in (axis for stage in description.stages for axis in stage.axes):
        values = data.settings[:, names.index(axis.name)]
        inside &= (axis.low <= values) & (values <= axis.high)
    return inside


def _outcomes(files: ModelFiles, held_out: Measurements, metric: Metric) -> list[Outcome]:
    """Return what both kinds of model say of each held-out setting, beside its rows."""
    plain = PlainModel(files, "plain")
    models: dict[str, SliceModel] = {"calibrated": CalibratedModel(files, ""), "plain": plain}
    loads = held_out.settings[:, : len(held_out.stage.loads)]
    outcomes = []
    for load in np.unique(loads, axis=0):
        chosen = np.flatnonzero((loads == load).all(axis=1))
        y, users, traffic = held_out.allocations[chosen], int(load[0]), None
        if held_out.stage.is_vnf:
            users, traffic = 1, Traffic(load[0] / 1e6, int(load[1]))
        demand = Demand(((users, 1.0),), traffic)
        means = {kind: model.mean(demand, metric, y) for kind, model in models.items()}
        promised = {
            kind: np.column_stack([model.promised(demand, metric, beta, y) for beta in BETAS])
            for kind, model in models.items()
        }
        samples = plain.samples(np, demand, users, [metric], y)[0]
        outcomes += [
            Outcome(
                held_out.values[metric][setting],
                {kind: float(each[at]) for kind, each in means.items()},
                {kind: each[at] for kind, each in promised.items()},
                np.quantile(samples[at], _QUANTILES) - means["plain"][at],
            )
            for at, setting in enumerate(chosen)
        ]
    return outcomes


def _pearson(first: Floats, second: Floats) -> float:
    """Return Pearson's correlation, or 0 if one side is constant, as loss often is."""
    if np.ptp(first) == 0 or np.ptp(second) == 0:
        return 0.0
    return float(np.corrcoef(first, second)[0, 1])
