"""Reads one stage's table: measured end to end, as a VNF's flows, or as the paper's pair."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from slicebroker.errors import BadInput
from slicebroker.model.contract import Bools, Floats, Metric
from slicebroker.model.description import Axis
from slicebroker.model.grid import Integers
from slicebroker.model.training.flows import (
    FEATURE_UNITS,
    FEATURES,
    Reading,
    Windows,
    features,
    stage_of,
    vnf_measurements,
)
from slicebroker.model.training.flows import FLOW_COLUMNS as FLOW_COLUMNS
from slicebroker.model.training.measurements import Measurements
from slicebroker.model.training.paper_layout import PAPER_FILES as PAPER_FILES
from slicebroker.model.training.paper_layout import read_paper
from slicebroker.model.training.plausibility import impossible_rows
from slicebroker.model.training.recipe import StageRecipe
from slicebroker.model.training.seconds import merge_short_windows, one_row_a_second
from slicebroker.model.training.sheet import Sheet, column_key, listed_lines, read_sheet, rows_of
from slicebroker.model.training.units import METRIC_UNITS, factor

_LEAST_DELAY_MS = 0.1
_PAUSE_SECONDS = 10  # a longer gap between rows starts a new run


def end_to_end_columns(recipe: StageRecipe) -> list[str]:
    """Return the columns that a table measured end to end must have."""
    resources = [resource.column for resource in recipe.resources]
    return [str(recipe.users), *resources, *recipe.metrics.values()]


def read_stage(path: Path, recipe: StageRecipe, settle_seconds: float) -> Reading:
    """Read a stage's table in the layout that its recipe implies."""
    if recipe.users:
        return _read_end_to_end(path, recipe, settle_seconds)
    return read_vnf(path, recipe)


def read_vnf(
    path: Path, recipe: StageRecipe, *, strict: bool = False, axes: Sequence[Axis] = ()
) -> Reading:
    """Read a VNF's table or folder. If `strict`, an impossible figure raises BadInput.

    For a measurement across a whole chain, `axes` are the model's resources.
    """
    if path.is_dir():
        return read_paper(path, recipe, strict, axes)
    return _read_flows(path, recipe, strict)


def read_amounts(sheet: Sheet, recipe: StageRecipe) -> Floats:
    """Return a column for each of the stage's resources, in cores or bit/s."""
    return np.column_stack(
        [sheet.numbers(r.column, positive=True, unit=r.unit) * r.scale for r in recipe.resources]
    )


def read_metric(
    sheet: Sheet, recipe: StageRecipe, metric: Metric, users: Floats, column: str | None = None
) -> Floats:
    """Return a metric in its standard unit, and throughput for one user.

    A `column` is read in place of the recipe's, and may have empty cells.
    """
    name, unit = column or recipe.metrics[metric], recipe.units.get(metric, METRIC_UNITS[metric])
    values = sheet.numbers(name, optional=bool(column), unit=unit)
    values *= factor(unit, METRIC_UNITS[metric]) or np.nan
    if metric is Metric.LOSS:
        sheet.reject(values > 100, f"{name} is over 100")
    known = values[np.isfinite(values)]
    if metric is Metric.LOSS and 0 < known.max(initial=0) <= 1 and metric not in recipe.units:
        sheet.notes.append(
            f"{name} is read as a percentage, but is never over 1. If it is a fraction, multiply "
            "it by 100, or the model will promise a hundredth of the true loss"
        )
    if metric is Metric.DELAY and len(known) and 0 < np.median(known) < _LEAST_DELAY_MS:
        raise BadInput(
            f"{sheet.path}: {name} is usually {np.median(known):.3g} ms, which no whole slice "
            "achieves. It is probably in seconds: convert it to ms, or give `units: {delayMs: s}` "
            "in a recipe for training"
        )
    is_total = metric is Metric.THROUGHPUT and recipe.throughput_of == "slice"
    return values / np.maximum(users, 1) if is_total else values


def possible_rows(
    sheet: Sheet, recipe: StageRecipe, rows: Integers, inputs: Floats, mbps: Floats
) -> Bools:
    """Return which of the rows have a throughput that their link can have carried.

    `inputs` are the users and then the resources. Raises BadInput if many rows do not.
    """
    links = inputs[rows][:, [False, *(each.base_unit == "bit/s" for each in recipe.resources)]]
    setting = np.unique(inputs[rows], axis=0, return_inverse=True)[1]
    name = recipe.metrics[Metric.THROUGHPUT]
    wrong = impossible_rows(sheet.path, name, mbps[rows], inputs[rows, 0], links, setting)
    if wrong.any():
        lines = listed_lines([sheet.lines[row] for row in rows[wrong]])
        sheet.notes.append(
            f"skipped {rows_of(int(wrong.sum()), 'impossible')}: {name} is more than the link "
            f"can have carried ({lines})"
        )
    return ~wrong


def _read_end_to_end(path: Path, recipe: StageRecipe, settle_seconds: float) -> Reading:
    """Read a table with the users, the resources and the metrics of a whole slice."""
    sheet = read_sheet(path, end_to_end_columns(recipe))
    users = sheet.numbers(str(recipe.users), positive=True)
    sheet.reject(users != np.round(users), f"{recipe.users} is not a whole number")
    inputs = np.column_stack([users, read_amounts(sheet, recipe)])
    values = {metric: read_metric(sheet, recipe, metric, users) for metric in recipe.metrics}
    times = sheet.seconds(recipe.time) if recipe.time and recipe.time in sheet else None
    sheet.report()
    rows = np.flatnonzero(sheet.good)
    if times is not None:
        rows = one_row_a_second(sheet, rows, inputs, times, list(values.values()))
        outputs = np.column_stack(list(values.values()))
        rows = _settled_rows(sheet, rows, times, np.c_[inputs, outputs], inputs, settle_seconds)
    elif settle_seconds:
        sheet.notes.append(f"without a column {recipe.time}, every row counts as settled")
    if Metric.THROUGHPUT in values:
        rows = rows[possible_rows(sheet, recipe, rows, inputs, values[Metric.THROUGHPUT])]
    settings, setting = np.unique(inputs[rows], axis=0, return_inverse=True)
    stage = stage_of(recipe, [("users", "users")], settings, tuple(recipe.metrics), len(rows))
    outputs, off_grid = np.column_stack(list(values.values())), np.zeros(len(settings), dtype=bool)
    data = Measurements(stage, settings, off_grid, setting, np.log(inputs[rows]), outputs[rows])
    return data, sheet.report()


def _settled_rows(
    sheet: Sheet,
    rows: Integers,
    times: Floats,
    cells: Floats,
    inputs: Floats,
    settle_seconds: float,
) -> Integers:
    """Return the rows in order of time, without the start of each run."""
    rows = rows[np.lexsort((*cells[rows].T[::-1], times[rows]))]
    if 2 * np.diff(inputs[rows], axis=0).any(axis=1).sum() > len(rows):  # the runs are side by side
        rows = rows[np.lexsort((times[rows], *inputs[rows].T))]
    changed = np.diff(inputs[rows], axis=0).any(axis=1) | (np.diff(times[rows]) > _PAUSE_SECONDS)
    is_first = np.r_[True, changed]
    starts = times[rows][is_first][np.cumsum(is_first) - 1]
    settled: Integers = rows[times[rows] - starts >= settle_seconds]
    if not len(settled):
        raise BadInput(
            f"{sheet.path}: no run outlasts the {settle_seconds:g} s of settleSeconds; with its "
            f"times read as seconds, the longest takes {(times[rows] - starts).max():.3g}"
        )
    if len(settled) < len(rows):
        unsettled = rows_of(len(rows) - len(settled), "unsettled")
        sheet.notes.append(f"skipped {unsettled}: the first {settle_seconds:g} s of each run")
    return settled


def _read_flows(path: Path, recipe: StageRecipe, strict: bool) -> Reading:
    """Read a table of `model features` or `model sweep`."""
    sheet = read_sheet(
        path, [*FLOW_COLUMNS, *(each.column for each in recipe.resources)], strict=strict
    )
    loss = sheet.numbers("loss")
    sheet.reject(loss > 1, "loss is over 1")
    windows = Windows(
        read_amounts(sheet, recipe),
        features(sheet, [f"in_{name}" for name in FEATURES], ingress=True) * FEATURE_UNITS,
        features(sheet, [f"out_{name}" for name in FEATURES], ingress=False) * FEATURE_UNITS,
        {
            Metric.LOSS: 100 * loss,
            Metric.DELAY: 1000 * sheet.numbers("delay_mean", optional=True),
            Metric.JITTER: 1000 * sheet.numbers("delay_std", optional=True),
        },
    )
    offered = runs = off_grid = None
    if "offered_mbps" in sheet:
        offered = sheet.numbers("offered_mbps", positive=True)
    if "setting" in sheet:
        runs = np.unique(sheet.cells("setting"), return_inverse=True)[1]
    if "split" in sheet:
        off_grid = np.array([column_key(cell) == "offgrid" for cell in sheet.cells("split")])
    sheet.report()
    good = merge_short_windows(sheet, windows, runs)
    return vnf_measurements(path, recipe, windows, good, offered, runs, off_grid), sheet.report()
