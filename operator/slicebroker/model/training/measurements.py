"""Groups one stage's measurements into settings, which are held out and judged as wholes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from slicebroker.model.contract import Bools, Floats, Metric
from slicebroker.model.description import Stage
from slicebroker.model.grid import Integers


@dataclass(frozen=True)
class Measurements:
    """The rows of one stage, and the setting that each belongs to."""

    stage: Stage
    settings: Floats  # (settings, axes of the stage)
    off_grid: Bools  # (settings,): test points, which `evaluate` holds out together
    setting: Integers  # (rows,)
    log_inputs: Floats  # (rows, inputs of the network)
    outputs: Floats  # (rows, outputs of the stage); NaN where nothing got through

    def only(self, chosen: Bools) -> "Measurements":
        """Return the chosen settings. The stage, and so the range, stays that of the whole."""
        rows = chosen[self.setting]
        return replace(
            self,
            settings=self.settings[chosen],
            off_grid=self.off_grid[chosen],
            setting=(np.cumsum(chosen) - 1)[self.setting[rows]],
            log_inputs=self.log_inputs[rows],
            outputs=self.outputs[rows],
        )

    def without_header(self, header_bytes: int) -> "Measurements":
        """Return a VNF's measurements with its loads as sent, before a tunnel added this header."""
        settings = self.settings.copy()
        settings[:, :2] = (settings[:, :2] * (1 - header_bytes / settings[:, 1:2])).round()
        loads = tuple(
            axis.model_copy(update={"low": float(values.min()), "high": float(values.max())})
            for axis, values in zip(self.stage.loads, settings[:, :2].T, strict=True)
        )
        stage = self.stage.model_copy(update={"loads": loads, "header_bytes": header_bytes})
        return replace(self, stage=stage, settings=settings)

    @cached_property
    def values(self) -> dict[Metric, list[Floats]]:
        """Return each setting's rows from worst to best, by metric.

        A window in which nothing got through counts as the worst that was measured anywhere.
        """
        values = {}
        for index, metric in enumerate(self.stage.metrics):
            column = self.outputs[:, index]
            worst = np.nanmin(column) if metric.more_is_better else np.nanmax(column)
            column = np.nan_to_num(column, nan=worst)
            order = np.lexsort((column if metric.more_is_better else -column, self.setting))
            values[metric] = np.split(column[order], np.cumsum(np.bincount(self.setting))[:-1])
        return values

    @property
    def allocations(self) -> Floats:
        """Return the amount of each resource in each setting."""
        return self.settings[:, len(self.stage.loads) :]

    def folds(self, count: int, seed: int) -> list[Bools]:
        """Return the settings to hold out in turn. Those of one allocation stay together.

        A VNF has one resource, so there the unit is the setting, with its repeats.
        """
        keys = self.settings if self.stage.is_vnf else self.allocations
        _, group = np.unique(keys, axis=0, return_inverse=True)
        fold = np.random.default_rng(seed).permutation(group.max() + 1)[group] % count
        return [fold == index for index in range(fold.max() + 1)]

    def gaps(self, most: int) -> list[Bools]:
        """Return groups of settings to hold out, each with all that share an inner amount.

        Each leaves a gap across the whole grid, as an amount that was never measured does.
        """
        inner = [np.unique(amounts)[1:-1] for amounts in self.allocations[~self.off_grid].T]
        longest = max(map(len, inner))
        folds = []
        for turn in np.unique(np.linspace(0, longest - 1, min(most, longest)).round().astype(int)):
            fold = np.zeros(len(self.settings), dtype=bool)
            for index, values in enumerate(inner):
                if len(values):  # staggered, so that small amounts meet large ones
                    fold |= self.allocations[:, index] == values[(turn + 2 * index) % len(values)]
            folds.append(fold)
        return folds
