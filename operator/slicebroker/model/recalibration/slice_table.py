"""Reads a table of what whole slices got: as a model was trained on, or in the standard columns."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from slicebroker.errors import BadInput
from slicebroker.model.contract import Bools, Floats, Metric
from slicebroker.model.description import Description, UserTraffic
from slicebroker.model.grid import Integers
from slicebroker.model.recalibration.observations import Observations
from slicebroker.model.training.layouts import possible_rows, read_amounts, read_metric
from slicebroker.model.training.recipe import Resource, StageRecipe
from slicebroker.model.training.seconds import one_row_a_second
from slicebroker.model.training.sheet import Sheet

OFFERED, PACKET_BYTES, SLICE, MODEL = "offeredMbps", "packetBytes", "slice", "model"

_PAUSE_SECONDS, _PAUSE_STEPS = 10, 3  # a gap that is longer than both starts a new run
_SMOOTHED_ROWS = 9
_SERVED_WHOLE = 0.97  # of what was sent


def standard_layout(description: Description) -> StageRecipe:
    """Return the layout in which each column has the name and the unit that the model uses."""
    resources = tuple(
        Resource.model_validate({"name": axis.name, "column": axis.name, "unit": axis.unit})
        for stage in description.stages
        for axis in stage.resources
    )
    metrics = {metric: metric.value for metric in description.metrics}
    return StageRecipe.model_construct(
        name="slice", resources=resources, users="users", metrics=metrics, time="time"
    )


def needed_columns(layout: StageRecipe) -> list[str]:
    """Return the columns that a table in this layout must have."""
    return [str(layout.users), *(resource.column for resource in layout.resources)]


@dataclass(frozen=True)
class SliceTable:
    """Reads one table of whole slices. What is left out goes into the sheet's notes."""

    sheet: Sheet
    layout: StageRecipe
    description: Description
    settle_seconds: float

    def read(self) -> Observations:
        """Return the table's settled rows. Raises BadInput if its figures cannot be true."""
        sheet, layout = self.sheet, self.layout
        users = sheet.numbers(str(layout.users))
        sheet.reject(users != np.round(users), f"{layout.users} is not a whole number")
        inputs = np.column_stack([users, read_amounts(sheet, layout)])
        offered = self._optional(OFFERED, "Mbit/s")
        sizes, values = self._optional(PACKET_BYTES), self._metrics(users)
        timed = layout.time is not None and layout.time in sheet
        times = sheet.seconds(str(layout.time)) if timed else np.arange(float(len(users)))
        sheet.report()
        usable = self._without(sheet.good, users == 0, "that had no users")
        rows, run = self._runs(np.flatnonzero(usable), inputs, times, values, timed, offered)
        if Metric.THROUGHPUT in values:
            possible = possible_rows(sheet, layout, rows, inputs, values[Metric.THROUGHPUT])
            rows, run = rows[possible], run[possible]
        places = np.array([(str(sheet.path), sheet.lines[row]) for row in rows], dtype=object)
        inputs, offered = inputs[rows], offered[rows]
        values = {metric: column[rows] for metric, column in values.items()}
        if traffic := self.description.traffic:
            inputs = self._with_offered_load(inputs, run, offered, sizes[rows], traffic)
            values = self._with_loss(values, offered)
        elif Metric.THROUGHPUT in values:
            served = values[Metric.THROUGHPUT] >= _SERVED_WHOLE * offered
            idle = _smoothed(served.astype(np.float64), run) > 0.5
            self._without(np.ones(len(rows), bool), idle, "whose users got all that they sent")
            values[Metric.THROUGHPUT][idle] = np.nan
        stages = tuple(range(len(self.description.stages)))
        return Observations(stages, inputs, run, values, places.reshape(-1, 2))

    def _find(self, column: str) -> str | None:
        """Return the table's spelling of a column, such as `Offered Mbps` for `offeredMbps`."""
        if column in self.sheet:
            return column
        return next((c for c in self.sheet.header if c.replace("_", "") == column.casefold()), None)

    def _optional(self, column: str, unit: str = "") -> Floats:
        """Return a column that the table may lack, in which case all of it is NaN."""
        if found := self._find(column):
            return self.sheet.numbers(found, optional=True, unit=unit)
        return np.full(len(self.sheet.rows), np.nan)

    def _metrics(self, users: Floats) -> dict[Metric, Floats]:
        """Return the metrics that the table has. Raises BadInput if it has none."""
        sheet, columns = self.sheet, self.layout.metrics
        found = {metric: name for metric in columns if (name := self._find(columns[metric]))}
        values = {m: read_metric(sheet, self.layout, m, users, name) for m, name in found.items()}
        if not values:
            raise BadInput(f"{sheet.path} has no column {' or '.join(columns.values())}")
        unmeasured = np.logical_and.reduce([np.isnan(each) for each in values.values()])
        if unmeasured.all():
            raise BadInput(
                f"{sheet.path}, line {sheet.lines[0]} and all after it: there is no number in "
                + " or ".join(columns[metric] for metric in values)
            )
        self._without(sheet.good, unmeasured, "without a measurement")
        return values

    def _without(self, rows: Bools, skipped: Bools, which: str) -> Bools:
        """Return `rows` without the `skipped` ones, and note how many those are."""
        if count := int((rows & skipped).sum()):
            self.sheet.notes.append(f"skipped {count} row{'s' * (count > 1)} {which}")
        return rows & ~skipped

    def _runs(
        self,
        rows: Integers,
        inputs: Floats,
        times: Floats,
        values: dict[Metric, Floats],
        timed: bool,
        offered: Floats,
    ) -> tuple[Integers, Integers]:
        """Return the settled rows in order, one a second, and the number of each row's run."""
        sheet, slices = self.sheet, np.zeros(len(times))
        if not len(rows):
            return rows, rows
        if SLICE in sheet:
            slices = np.unique(sheet.cells(SLICE), return_inverse=True)[1].astype(np.float64)
        keys = np.column_stack([slices, inputs])
        rows = one_row_a_second(
            sheet, rows, np.c_[inputs, slices], times, [*values.values(), offered]
        )
        rows = rows[np.lexsort((times[rows], *keys[rows].T[::-1]))]
        changed, steps = np.diff(keys[rows], axis=0).any(axis=1), np.diff(times[rows])
        usual = np.median(steps[~changed]) if not changed.all() else 0
        starts = np.r_[True, changed | (steps > max(_PAUSE_SECONDS, _PAUSE_STEPS * usual))]
        run = np.cumsum(starts) - 1
        if not timed:
            sheet.notes.append("without a column of times, every row counts as settled")
            return rows, run
        age = times[rows] - times[rows][starts][run]
        # A row that is a mean over twice as long is mostly settled itself.
        settled = (age >= self.settle_seconds) | (usual >= 2 * self.settle_seconds)
        if not settled.any():
            raise BadInput(
                f"{sheet.path}: no run with one number of users and one allocation outlasts the "
                f"{self.settle_seconds:g} s that it is given to settle; the longest takes "
                f"{age.max():.3g} s. Measure for longer, or lower --settle-seconds"
            )
        which = f"in the first {self.settle_seconds:g} s of a run"
        self._without(np.ones(len(rows), bool), ~settled, which)
        return rows[settled], run[settled]

    def _with_offered_load(
        self, inputs: Floats, run: Integers, offered: Floats, sizes: Floats, traffic: UserTraffic
    ) -> Floats:
        """Return the inputs with a rate and a packet size in place of the users, for a chain.

        Poisson noise is smoothed out of both.
        """
        rate = inputs[:, 0] * np.nan_to_num(offered, nan=traffic.rate_mbps) * 1e6
        rate = np.array([float(f"{each:.2g}") for each in _smoothed(rate, run)])
        sizes = _smoothed(np.nan_to_num(sizes, nan=traffic.packet_bytes), run).round(-1)
        return np.column_stack([rate, sizes, inputs[:, 1:]])

    def _with_loss(self, values: dict[Metric, Floats], offered: Floats) -> dict[Metric, Floats]:
        """Return the metrics with loss in place of throughput, which a chain derives from it."""
        throughput = values.pop(Metric.THROUGHPUT, None)
        if throughput is None or np.isfinite(values.get(Metric.LOSS, np.nan)).any():
            return values
        if not (offered > 0).any():
            cause = f"throughput corrects a chain only beside {OFFERED}, or as {Metric.LOSS}"
            if not any(np.isfinite(each).any() for each in values.values()):
                raise BadInput(f"{self.sheet.path}: {cause}")
            self.sheet.notes.append(cause)
        delivered = throughput / np.where(offered > 0, offered, np.nan)
        return values | {Metric.LOSS: 100 * (1 - delivered).clip(0)}


def _smoothed(values: Floats, run: Integers) -> Floats:
    """Return a running median within each run, which keeps a step sharp."""
    parts = np.split(values, np.flatnonzero(np.diff(run)) + 1) if len(values) else []
    padded = (np.pad(part, _SMOOTHED_ROWS // 2, mode="symmetric") for part in parts)
    medians = (np.median(sliding_window_view(each, _SMOOTHED_ROWS), axis=1) for each in padded)
    return np.concatenate([values[:0], *medians])
