"""Holds the rows that were observed of one stage of a model, or of all its stages together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from slicebroker.model.calibrated import CalibratedModel
from slicebroker.model.contract import Bools, Demand, Floats, Metric, Traffic
from slicebroker.model.grid import Integers

_MOST_FOLDS = 4
_LONGEST_LAG = 120  # rows
_STALL_MS = 300


@dataclass(frozen=True)
class Observations:
    """Observed rows, in order of time within each run.

    A run is a stretch with one slice and one allocation.
    """

    stages: tuple[int, ...]  # the model's stages that the traffic passed
    inputs: Floats  # (rows, the loads and then the resources of those stages)
    run: Integers  # (rows,)
    values: dict[Metric, Floats]  # (rows,) each; NaN where it was not measured
    places: NDArray[Any] | None = None  # (rows, 2): the file and the line, where they are known

    @classmethod
    def joined(cls, parts: Sequence["Observations"]) -> "Observations":
        """Return the rows of several tables together, with their runs kept apart."""
        firsts = np.cumsum([0, *(part.run.max() + 1 for part in parts)])
        values = {
            metric: np.concatenate(
                [part.values.get(metric, np.full(len(part), np.nan)) for part in parts]
            )
            for metric in Metric
            if any(metric in part.values for part in parts)
        }
        runs = [part.run + first for part, first in zip(parts, firsts, strict=False)]
        inputs = np.concatenate([part.inputs for part in parts])
        known = [part.places for part in parts if part.places is not None]
        places = np.concatenate(known) if len(known) == len(parts) else None
        return cls(parts[0].stages, inputs, np.concatenate(runs), values, places)

    def __len__(self) -> int:
        return len(self.run)

    def only(self, rows: Bools) -> "Observations":
        """Return those of the chosen rows that have a value, without the metrics that none has."""
        rows = rows & np.isfinite(list(self.values.values())).any(axis=0)
        values = {m: v[rows] for m, v in self.values.items() if np.isfinite(v[rows]).any()}
        places = None if self.places is None else self.places[rows]
        return Observations(self.stages, self.inputs[rows], self.run[rows], values, places)

    def stalls(self, metric: Metric) -> Bools:
        """Return the rows in which the slice all but stopped, going by its setting's median."""
        values, usual = self.values[metric], np.empty(len(self))
        order = np.argsort(self.setting, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(self.setting[order])) + 1):
            usual[rows] = np.median(values[rows])
        if metric is Metric.THROUGHPUT:
            return values < usual / 2
        if metric is Metric.LOSS:
            return 100 - values < (100 - usual) / 2
        return values > np.maximum(10 * usual, _STALL_MS)

    def of(self, metric: Metric) -> "Observations":
        """Return the rows in which this metric was measured."""
        return replace(self, values={metric: self.values[metric]}).only(np.ones(len(self), bool))

    @property
    def settings(self) -> Floats:
        """Return the distinct rows of `inputs`."""
        return self._grouped[0]

    @property
    def setting(self) -> Integers:
        """Return each row's index into `settings`."""
        return self._grouped[1]

    def folds(self) -> tuple[str, list[Bools]]:
        """Return the words for a way to hold rows out, and the rows to hold out in turn.

        Single rows are never held out, because neighbouring rows are alike.
        """
        run = np.unique(self.run, return_inverse=True)[1]
        first_rows = np.unique(run, return_index=True)[1]
        group = np.unique(self.setting[first_rows], return_inverse=True)[1][run]
        if group.any():
            count = min(int(group.max()) + 1, _MOST_FOLDS)
            return "whole settings", [group % count == fold for fold in range(count)]
        early = np.arange(len(self)) < len(self) // 2
        return "each half of the time", [early, ~early]

    def correlated_rows(self, residuals: Floats) -> float:
        """Return how many rows say as much as one independent row does.

        That is the integrated autocorrelation time.

        The sum stops at the first lag that shows no positive correlation within the runs.
        """
        total, variance = 1.0, residuals @ residuals
        for lag in range(1, min(len(self), _LONGEST_LAG)):
            same_run = self.run[lag:] == self.run[:-lag]
            covariance = (residuals[lag:] * residuals[:-lag]) @ same_run
            if not covariance > 0:
                break
            total += 2 * covariance / variance
        return total

    @cached_property
    def _grouped(self) -> tuple[Floats, Integers]:
        return np.unique(self.inputs, axis=0, return_inverse=True)


def means(model: CalibratedModel, metric: Metric, settings: Floats) -> Floats:
    """Return the model's mean of a metric at each setting."""
    return _by_load(model, settings, lambda demand, y: model.mean(demand, metric, y))


def promises(model: CalibratedModel, metric: Metric, beta: float, settings: Floats) -> Floats:
    """Return the model's promise of a metric at each setting."""
    return _by_load(model, settings, lambda demand, y: model.promised(demand, metric, beta, y))


def _by_load(
    model: CalibratedModel, settings: Floats, ask: Callable[[Demand, Floats], Floats]
) -> Floats:
    """Ask the model about each setting. A VNF's load is put as one user who sends all of it."""
    width = len(model.stages[0].loads)
    loads, load = np.unique(settings[:, :width], axis=0, return_inverse=True)
    answers = np.empty(len(settings))
    for index, each in enumerate(loads.tolist()):
        if model.stages[0].is_vnf:
            demand = Demand(((1, 1.0),), Traffic(each[0] / 1e6, round(each[1])))
        else:
            demand = Demand(((round(each[0]), 1.0),))
        answers[load == index] = ask(demand, settings[load == index, width:])
    return answers
