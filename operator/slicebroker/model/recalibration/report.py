"""Recalibrates a model, and counts how often its promises are missed before and after."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from slicebroker.model.calibrated import CalibratedModel
from slicebroker.model.chain import sign
from slicebroker.model.contract import Bools, Floats, Metric
from slicebroker.model.files import ModelFiles
from slicebroker.model.gaussian import to_log
from slicebroker.model.recalibration.correction import BETAS, corrected, model_of
from slicebroker.model.recalibration.estimation import estimate, independent_rows
from slicebroker.model.recalibration.observations import Observations, promises
from slicebroker.model.training.sheet import listed_lines

REPORTED = (0.01, 0.05, 0.1)
_MARK = "Recalibrated from observations."


@dataclass(frozen=True)
class Misses:
    """The shares of the observed rows that miss a promise of this degradation, in percent."""

    degradation_percent: float
    before_percent: float
    after_percent: float  # on the rows that the correction was fitted to, so it flatters
    held_out_percent: float  # each row under a correction that was fitted without it
    promise_change_percent: float  # in the median over the rows


@dataclass(frozen=True)
class Result:
    """How well the promises on one metric of one stage are kept."""

    stage: str
    metric: Metric
    rows: int
    independent_rows: int
    settings: int
    held_out: str
    misses: list[Misses]


@dataclass(frozen=True)
class Recalibration:
    """The corrected model, with the figures of its report."""

    files: ModelFiles
    changed: bool
    efficiency: dict[str, float]  # of the resources that were found to do less than they did
    results: list[Result]
    warnings: Sequence[str] = ()  # one for each metric whose promises have collapsed


def recalibrate(original: ModelFiles, observed: Sequence[Observations], name: str) -> Recalibration:
    """Correct a model by each set of observations in turn, and return it under a new name."""
    files, earlier = original, []
    efficiency: dict[str, float] = {}
    for seen in observed:
        correction = estimate(files, seen)
        inputs = model_of(files, seen.stages).inputs
        for each, share in zip(inputs, correction.efficiency.tolist(), strict=True):
            if share < 1:
                efficiency[each.name] = share * efficiency.get(each.name, 1)
        earlier.append(files)
        files = corrected(files, seen.stages, correction)
    results = [
        result
        for seen, start in zip(observed, earlier, strict=True)
        for result in _results(original, start, files, seen)
    ]
    changed = files.packed != original.packed
    warnings = [warning for seen in observed for warning in _collapses(original, files, seen)]
    return Recalibration(_renamed(files, observed, name), changed, efficiency, results, warnings)


def _collapses(original: ModelFiles, final: ModelFiles, seen: Observations) -> Iterator[str]:
    """Yield a warning for each metric with a promise that has become far worse, with its cause."""
    before, after = model_of(original, seen.stages), model_of(final, seen.stages)
    for metric in seen.values:
        rows, collapsed = seen.of(metric), []
        for beta in BETAS.tolist():
            old, new = (promises(m, metric, beta, rows.settings) for m in (before, after))
            if np.mean(_is_far_worse(metric, new, old)[rows.setting]) >= 0.5:
                collapsed.append((beta, old[rows.setting]))
        if not collapsed:
            continue
        beta, old = collapsed[-1]
        values = rows.values[metric]
        guilty = _is_far_worse(metric, values, old)
        guilty = guilty if guilty.any() else sign(metric) * values < sign(metric) * old
        change = "fell by over half" if metric.more_is_better else "rose more than fourfold"
        yield (
            f"the promised {metric} {change} for a degradation of {beta:.0%} or less, because of "
            f"{guilty.sum()} of {len(rows)} rows{_places(rows, guilty)}. If the users were idle or "
            "the network was down then, leave those rows out and run this again"
        )


def _is_far_worse(metric: Metric, new: Floats, old: Floats) -> Bools:
    """Return where throughput has halved, or another metric has grown fourfold and by a lot."""
    if metric.more_is_better:
        return new < old / 2
    return new > np.maximum(4 * old, old + (10 if metric is Metric.LOSS else 100))


def _places(seen: Observations, rows: Bools) -> str:
    """Return the files and the first lines of these rows in brackets, if they are known."""
    lines = defaultdict(list)
    for file, line in () if seen.places is None else seen.places[rows]:
        lines[file].append(line)
    named = "; ".join(f"{file}, {listed_lines(sorted(each))}" for file, each in lines.items())
    return f" ({named})" if named else ""


def _results(
    original: ModelFiles, start: ModelFiles, final: ModelFiles, seen: Observations
) -> Iterator[Result]:
    """Yield the figures of each metric. `start` is the model that these observations corrected."""
    before, after = model_of(original, seen.stages), model_of(final, seen.stages)
    held_out, folds = seen.folds()
    trials = []
    for fold in folds:
        files = corrected(start, seen.stages, estimate(start, seen.only(~fold)))
        trials.append((model_of(files, seen.stages), seen.only(fold)))
    stage = before.stages[0].name if len(seen.stages) == 1 else "whole chain"
    for metric in seen.values:
        rows, misses = seen.of(metric), []
        for beta in REPORTED:
            unseen = [_missed(m, metric, beta, part) for m, part in trials if metric in part.values]
            was, now = (_percent(_missed(m, metric, beta, rows).mean()) for m in (before, after))
            crossed = _percent(np.concatenate(unseen).mean())
            old, new = (promises(m, metric, beta, rows.settings) for m in (before, after))
            change = np.expm1(np.median((to_log(metric, new) - to_log(metric, old))[rows.setting]))
            misses.append(Misses(100 * beta, was, now, crossed, _percent(change)))
        worth = max(round(independent_rows(seen, metric)), 1)
        yield Result(stage, metric, len(rows), worth, len(rows.settings), held_out, misses)


def _missed(model: CalibratedModel, metric: Metric, beta: float, seen: Observations) -> Bools:
    """Return for each row whether it misses the model's promise."""
    rows = seen.of(metric)
    promised = promises(model, metric, beta, rows.settings)[rows.setting]
    return sign(metric) * rows.values[metric] < sign(metric) * promised


def _percent(share: float) -> float:
    return round(100 * float(share), 2)


def _renamed(files: ModelFiles, observed: Sequence[Observations], name: str) -> ModelFiles:
    """Return the model with a new name, and a new checksum of its measurements.

    So `evaluate` scores the corrected model as it is.
    """
    description = files.description
    digest = hashlib.sha256(description.measurements_sha256.encode())
    for seen in observed:
        digest.update(np.c_[seen.inputs, *seen.values.values()].astype(np.float32).tobytes())
    summary = f"{description.summary.removesuffix(_MARK).strip()} {_MARK}".strip()
    changes = {"name": name, "summary": summary, "measurements_sha256": digest.hexdigest()}
    return replace(files, description=description.model_copy(update=changes))
