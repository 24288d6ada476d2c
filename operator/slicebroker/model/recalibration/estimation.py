"""Finds the correction that some observations call for, from as little as one setting.

There are three parts. The first two carry over to settings that were not observed.

1. The *shift*: how much worse the settings' means are than the model's, as one factor. A setting
   counts for less where the model knows itself to be unsure, and where its rows are few or alike.
2. Each resource's *efficiency*: a slower machine is a smaller amount, which matters near a
   bottleneck and not elsewhere.
3. *Margins*, if the observed rows still miss a level too often, with some room for chance. That
   room is larger when the rows are correlated.
"""

import math

import numpy as np

from slicebroker.model.calibrated import CalibratedModel
from slicebroker.model.chain import sign
from slicebroker.model.contract import Floats, Metric
from slicebroker.model.files import ModelFiles
from slicebroker.model.gaussian import to_log
from slicebroker.model.recalibration.correction import BETAS, Correction, corrected, model_of
from slicebroker.model.recalibration.observations import Observations, means, promises

# Deviations of logarithms: how far a site is expected to lie from the model, before any row.
_SHIFT_PRIOR = 0.5
_EFFICIENCY_PRIOR = 0.2
_MODEL_ERRORS = (0.02, 0.5)
_DEGREES_OF_FREEDOM = 4
_EFFICIENCIES = np.geomspace(1, 0.4, 38)
# End to end, one setting cannot tell a slower resource from a worse site. It is taken as the
# latter, which covers every setting, unless the former explains the rows by this much better.
_EVIDENCE_FOR_EFFICIENCY = 8.0  # in −2·log(likelihood)
_CONFIDENCE_Z = 1.645  # a model's bounds hold in about 95% of settings
_NO_PROMISE = -20.0  # a score that every row keeps
_TAIL = 0.05
_MARGIN_ROUNDS = 4


def estimate(files: ModelFiles, seen: Observations) -> Correction:
    """Return the correction that the observations call for."""
    model = model_of(files, seen.stages)
    samples = [_Sample(metric, seen.of(metric)) for metric in seen.values]
    efficiency = _efficiency(model, samples)
    shift = {each.metric: max(each.fit(model, efficiency[None])[0].item(), 0) for each in samples}
    margin = {each.metric: np.zeros(len(BETAS)) for each in samples}
    stalled = {each.metric: each.stalled_share for each in samples}
    correction = Correction(efficiency, shift, margin, stalled)
    # A chain composes its stages' bounds, so a margin may move its promise by less than was meant.
    for _ in range(_MARGIN_ROUNDS):
        model = model_of(corrected(files, seen.stages, correction), seen.stages)
        lacking = {each.metric: each.shortfall(model) for each in samples}
        if not any(each.any() for each in lacking.values()):
            break
        margin = {metric: _carried_to_rarer(margin[metric] + lacking[metric]) for metric in margin}
        correction = Correction(efficiency, shift, margin, stalled)
    return correction


def independent_rows(seen: Observations, metric: Metric) -> float:
    """Return how many independent rows the observed ones are worth, within their settings."""
    sample = _Sample(metric, seen.of(metric))
    return len(sample.seen) / sample.correlated_rows


class _Sample:
    """One metric's rows as scores, which are logarithms, signed so that more is better.

    Stalls are only counted. They say nothing of the usual throughput, and they would hide the other
    rows' spread. So they move only the promises whose β they exceed.
    """

    def __init__(self, metric: Metric, seen: Observations) -> None:
        stalls = seen.stalls(metric)
        self.stalled_share = float(stalls.mean())
        self._stalled, seen = seen.only(stalls), seen.only(~stalls)
        self.metric, self.seen = metric, seen
        values, setting = seen.values[metric], seen.setting
        self.scores = self._score(values)
        counts = np.bincount(setting)
        centred = self.scores - (np.bincount(setting, self.scores) / counts)[setting]
        # A few rows that are far too good, as after a change, must not hide a worse site.
        excess = np.maximum(centred - np.quantile(centred, 0.95), 0)
        values = values * np.exp(-sign(metric) * excess)
        self.centres = self._score(np.bincount(setting, values) / counts)
        self.correlated_rows = seen.correlated_rows(centred)
        variance = centred @ centred / max(len(centred) - len(counts), 1)
        self.sampling_variance = variance / np.maximum(counts / self.correlated_rows, 1)

    def fit(self, model: CalibratedModel, efficiencies: Floats) -> tuple[Floats, Floats]:
        """Return the likeliest shift and its −2·log(posterior), for each row of `efficiencies`."""
        settings, loads = self.seen.settings, len(model.stages[0].loads)
        tried = np.tile(settings, (len(efficiencies), 1, 1))
        amounts = tried[..., loads:] * efficiencies[:, None]
        tried[..., loads:] = np.maximum(amounts, [each.low for each in model.inputs])
        flat, shape = tried.reshape(-1, settings.shape[1]), tried.shape[:2]
        expected = self._score(means(model, self.metric, flat)).reshape(shape)
        median = self._score(promises(model, self.metric, 0.5, flat)).reshape(shape)
        model_error = np.clip(np.abs(expected - median) / _CONFIDENCE_Z, *_MODEL_ERRORS)
        # No setting is trusted more than the typical one, so that a few cannot outvote the rest.
        model_error = np.maximum(model_error, np.median(model_error, axis=1, keepdims=True))
        if self.metric.more_is_better:  # as the corrected tables go on under the measured range
            expected += np.log(amounts / tried[..., loads:]).sum(axis=2)
        weights = 1 / (model_error**2 + self.sampling_variance)
        gaps = expected - self.centres
        shift = (weights * gaps).sum(axis=1) / (weights.sum(axis=1) + _SHIFT_PRIOR**-2)
        # Student's t, since the model is far off in a few settings, where a knee lies elsewhere.
        errors = np.log1p(weights * (gaps - shift[:, None]) ** 2 / _DEGREES_OF_FREEDOM)
        misfit = ((_DEGREES_OF_FREEDOM + 1) * errors - np.log(weights)).sum(axis=1)
        return shift, misfit + (shift / _SHIFT_PRIOR) ** 2

    def shortfall(self, model: CalibratedModel) -> Floats:
        """Return for each of BETAS how much worse the promise must be for the rows to keep it."""
        shortfalls = []
        for beta in BETAS.tolist():
            promised = self._score(promises(model, self.metric, beta, self.seen.settings))
            slack = self.scores - np.maximum(promised, _NO_PROMISE)[self.seen.setting]
            independent = len(slack) / self.seen.correlated_rows(slack - slack.mean())
            allowed = int(_wilson_lower(beta, independent) * len(slack))
            if stalled := len(self._stalled):
                promised = self._score(promises(model, self.metric, beta, self._stalled.settings))
                scores = self._score(self._stalled.values[self.metric])
                slack = np.r_[
                    slack, scores - np.maximum(promised, _NO_PROMISE)[self._stalled.setting]
                ]
                allowed = min(allowed + stalled, int(beta * len(slack)))
            allowed = min(max(allowed, 1), len(slack) - 1)  # one row proves nothing
            shortfalls.append(-np.partition(slack, allowed)[allowed])
        return np.maximum(shortfalls, 0.0)

    def _score(self, values: Floats) -> Floats:
        return sign(self.metric) * to_log(self.metric, values)


def _efficiency(model: CalibratedModel, samples: list[_Sample]) -> Floats:
    """Return the likeliest efficiency of each resource, found by coordinate descent."""

    def misfit(efficiencies: Floats) -> Floats:
        prior: Floats = ((np.log(efficiencies) / _EFFICIENCY_PRIOR) ** 2).sum(axis=1)
        return sum((each.fit(model, efficiencies)[1] for each in samples), prior)

    count = len(model.inputs)
    best = unchanged = np.ones(count)
    for _ in range(2 * count - 1):
        tried = np.tile(best, (count, len(_EFFICIENCIES), 1))
        tried[range(count), :, range(count)] = _EFFICIENCIES
        tried = tried.reshape(-1, count)
        before, best = best, tried[misfit(tried).argmin()]
        if (best == before).all():
            break
    if model.stages[0].is_vnf:
        return best
    without, with_it = misfit(np.array([unchanged, best]))
    return best if without - with_it > _EVIDENCE_FOR_EFFICIENCY else unchanged


def _wilson_lower(share: float, trials: float) -> float:
    """Return the lower end of Wilson's interval around a share, one standard error wide."""
    spread = math.sqrt(share * (1 - share) / trials + 1 / (2 * trials) ** 2)
    return (share + 1 / (2 * trials) - spread) / (1 + 1 / trials)


def _carried_to_rarer(margin: Floats) -> Floats:
    """Raise each rare level's margin to a commoner one's, since few rows show little of it."""
    tail = np.maximum.accumulate(np.where(BETAS <= _TAIL, margin, 0)[::-1])[::-1]
    return np.maximum(margin, tail)
