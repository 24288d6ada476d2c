"""The three layouts that training reads: end to end, flow features, and the paper's pair."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from slicebroker.errors import BadInput
from slicebroker.model.contract import Bools, Floats, Metric
from slicebroker.model.description import Axis, Stage
from slicebroker.model.grid import Integers
from slicebroker.model.training.measurements import Measurements
from slicebroker.model.training.recipe import StageRecipe
from slicebroker.model.training.sheet import Sheet, column_key, read_sheet, rows_of

_FEATURES = ("packet_size", "packet_rate", "throughput", "inter_arrival_mean", "inter_arrival_std")
_FEATURE_UNITS = np.array([1, 1, 1e-6, 1e3, 1e3])  # to those of description.FLOW
FLOW_COLUMNS = (
    *(f"{side}_{name}" for side in ("in", "out") for name in _FEATURES),
    *("delay_mean", "delay_std", "loss"),
)

PAPER_FILES = ("input_dataset.csv", "output_dataset.csv")
_PAPER_FEATURES = (*_FEATURES[:3], "inter_arrival_time_mean", "inter_arrival_time_std")
_PAPER_UNITS = _FEATURE_UNITS * [1, 1, 8, 1, 1]  # its throughput is in bytes a second
_PAPER_RESOURCE = {"cores": 1e-3, "bit/s": 1e6}

_SAME_SIZE = 0.03  # mean packet sizes this close differ by stray packets, not by design
_PAUSE_SECONDS = 10  # a longer gap between rows starts a new run

Reading = tuple[Measurements, list[str]]  # and a note on everything that was left out


@dataclass(frozen=True)
class _Windows:
    """A VNF's one-second windows, in the units of description.FLOW and of the metrics."""

    resources: Floats
    ingress: Floats
    egress: Floats
    metrics: dict[Metric, Floats]


def end_to_end_columns(recipe: StageRecipe) -> list[str]:
    resources = [resource.column for resource in recipe.resources]
    return [str(recipe.users), *resources, *recipe.metrics.values()]


def read_stage(path: Path, recipe: StageRecipe, settle_seconds: float) -> Reading:
    if recipe.users:
        return _read_end_to_end(path, recipe, settle_seconds)
    return read_vnf(path, recipe)


def read_vnf(path: Path, recipe: StageRecipe, *, strict: bool = False) -> Reading:
    """Read a VNF's table or folder. If `strict`, an impossible figure raises BadInput."""
    return (_read_paper if path.is_dir() else _read_flows)(path, recipe, strict)


def _read_end_to_end(path: Path, recipe: StageRecipe, settle_seconds: float) -> Reading:
    sheet = read_sheet(path, end_to_end_columns(recipe))
    users = sheet.numbers(str(recipe.users), positive=True)
    sheet.reject(users != np.round(users), f"{recipe.users} is not a whole number")
    inputs = np.column_stack([users, _resources(sheet, recipe)])
    outputs = np.column_stack([sheet.numbers(column) for column in recipe.metrics.values()])
    if recipe.time and recipe.time in sheet:
        times = sheet.seconds(recipe.time)
        sheet.report()
        rows = _settled_rows(sheet, times, inputs, outputs, settle_seconds)
    else:
        rows = np.flatnonzero(sheet.good)
        if settle_seconds:
            sheet.notes.append(f"without a column {recipe.time}, every row counts as settled")
    notes = sheet.report()
    settings, setting = np.unique(inputs[rows], axis=0, return_inverse=True)
    stage = _stage(recipe, [("users", "users")], settings, tuple(recipe.metrics), len(rows))
    off_grid = np.zeros(len(settings), dtype=bool)
    data = Measurements(stage, settings, off_grid, setting, np.log(inputs[rows]), outputs[rows])
    return data, notes


def _settled_rows(
    sheet: Sheet, times: Floats, inputs: Floats, outputs: Floats, settle_seconds: float
) -> Integers:
    """The good rows in order of time, without repeats and without the start of each run."""
    good = np.flatnonzero(sheet.good)
    if 2 * len(np.unique(np.c_[times, inputs][good], axis=0)) < len(good):
        raise BadInput(f"{sheet.path}: most rows share their time; were the seconds cut off?")
    rows = good[np.unique(np.c_[times, inputs, outputs][good], axis=0, return_index=True)[1]]
    if len(rows) < len(good):
        sheet.notes.append(f"skipped {rows_of(len(good) - len(rows), 'duplicate')}")
    changed = np.diff(inputs[rows], axis=0).any(axis=1) | (np.diff(times[rows]) > _PAUSE_SECONDS)
    starts = np.maximum.accumulate(np.where(np.r_[True, changed], times[rows], -np.inf))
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
    sheet = read_sheet(
        path, [*FLOW_COLUMNS, *(each.column for each in recipe.resources)], strict=strict
    )
    loss = sheet.numbers("loss")
    sheet.reject(loss > 1, "loss is over 1")
    windows = _Windows(
        _resources(sheet, recipe),
        _features(sheet, [f"in_{name}" for name in _FEATURES], ingress=True) * _FEATURE_UNITS,
        _features(sheet, [f"out_{name}" for name in _FEATURES], ingress=False) * _FEATURE_UNITS,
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
    notes = sheet.report()
    return _vnf(path, recipe, windows, sheet.good, offered, runs, off_grid), notes


def _read_paper(folder: Path, recipe: StageRecipe, strict: bool) -> Reading:
    for name in PAPER_FILES:
        if not (folder / name).exists() and (folder / name).with_suffix(".pkl").exists():
            raise BadInput(
                f"{folder} lacks {name}; loading its pickle would run code, so convert it with "
                "pandas, as docs/models.md shows"
            )
    ingress = read_sheet(folder / PAPER_FILES[0], [*_PAPER_FEATURES, "res"], strict=strict)
    egress = read_sheet(folder / PAPER_FILES[1], [*_PAPER_FEATURES, "time_in_sys"], strict=strict)
    if len(ingress.rows) != len(egress.rows):
        raise BadInput(
            f"{ingress.path} has {len(ingress.rows)} rows and {egress.path} has "
            f"{len(egress.rows)}, but they are matched row by row"
        )
    before = _features(ingress, _PAPER_FEATURES, ingress=True) * _PAPER_UNITS
    after = _features(egress, _PAPER_FEATURES, ingress=False) * _PAPER_UNITS
    delay = 1000 * egress.numbers("time_in_sys", optional=True)
    packets = _packet_delays(egress)
    if packets is None:
        egress.notes.append("without whole lists in time_in_sys_arr, the model has no jitter")
        delivered = np.nan_to_num(after[:, 1]) / np.maximum(before[:, 1], 1e-9)
        metrics = {Metric.LOSS: 100 * (1 - delivered).clip(0), Metric.DELAY: delay}
    else:
        arrived = [each[np.isfinite(each)] for each in packets]
        metrics = {
            Metric.LOSS: np.array([100 * np.isnan(each).mean() for each in packets]),
            Metric.DELAY: delay,
            Metric.JITTER: np.array(
                [1000 * each.std() if len(each) else np.nan for each in arrived]
            ),
        }
    windows = _Windows(_paper_resources(ingress, recipe), before, after, metrics)
    notes = ingress.report() + egress.report()
    return _vnf(folder, recipe, windows, ingress.good & egress.good), notes


def _listed_numbers(cell: str) -> Floats | None:
    """The numbers in a list or an array as pandas prints it; None if it is cut short or no list."""
    try:
        words = re.split(r"[\s,()\[\]]+", re.sub(r"np\.\w+?\d+|array", "", cell))
        return np.array([word for word in words if word], dtype=np.float64)
    except ValueError:
        return None


def _packet_delays(sheet: Sheet) -> list[Floats] | None:
    if "time_in_sys_arr" not in sheet:
        return None
    cells = sheet.cells("time_in_sys_arr")
    if any("..." in cell for cell in cells):
        return None
    lists = [_listed_numbers(cell) for cell in cells]
    sheet.reject(np.array([each is None for each in lists]), "time_in_sys_arr is not a list")
    delays = [np.zeros(0) if each is None else each for each in lists]
    longest = np.array([np.abs(each[np.isfinite(each)]).max(initial=0) for each in delays])
    usable = np.isfinite(sheet.possible("time_in_sys_arr", longest))
    return [
        each if len(each) and good else np.array([np.nan])
        for each, good in zip(delays, usable, strict=True)
    ]


def _paper_resources(sheet: Sheet, recipe: StageRecipe) -> Floats:
    count = len(recipe.resources)
    if count == 1:
        amounts = sheet.numbers("res", positive=True)[:, None]
    else:
        lists = map(_listed_numbers, sheet.cells("res"))
        amounts = np.array([x if x is not None and len(x) == count else [0] * count for x in lists])
        amounts = np.column_stack([sheet.possible("res", each) for each in amounts.T])
        usable = (np.isfinite(amounts) & (amounts > 0)).all(axis=1)
        sheet.reject(np.logical_not(usable), f"res is not {count} positive amounts")
    scaled: Floats = amounts * [_PAPER_RESOURCE[each.base_unit] for each in recipe.resources]
    return scaled


def _resources(sheet: Sheet, recipe: StageRecipe) -> Floats:
    return np.column_stack(
        [sheet.numbers(each.column, positive=True) * each.scale for each in recipe.resources]
    )


def _features(sheet: Sheet, columns: Sequence[str], *, ingress: bool) -> Floats:
    """Egress features may be missing: nothing got through. A steady sender's deviation is 0."""
    values = [
        sheet.numbers(column, optional=not ingress, positive=ingress and column != columns[-1])
        for column in columns
    ]
    return np.column_stack(values)


def _vnf(
    path: Path,
    recipe: StageRecipe,
    windows: _Windows,
    good: Bools,
    offered: Floats | None = None,
    runs: Integers | None = None,
    off_grid: Bools | None = None,
) -> Measurements:
    resources, ingress, egress = (
        windows.resources[good],
        windows.ingress[good],
        windows.egress[good],
    )
    ingress[:, -1] = np.maximum(ingress[:, -1], ingress[:, -2] / 100)
    egress[~(egress[:, 1] > 1)] = np.nan  # one packet or none has no features to learn
    metrics = {
        metric: values[good]
        for metric, values in windows.metrics.items()
        if np.isfinite(values[good]).any()
    }
    if np.isnan(egress).all(axis=0).any():
        raise BadInput(f"{path}: no window has egress features; did anything get through?")
    rates = (ingress[:, 2] if offered is None else offered[good]) * 1e6
    run = _runs(resources, ingress) if runs is None else runs[good]
    keys = np.c_[run, resources] if offered is None else np.c_[run, resources, rates]
    _, first, setting = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    counts = np.bincount(setting)
    loads = [(np.bincount(setting, each) / counts).round() for each in (rates, ingress[:, 0])]
    if np.ptp(loads[1]) < _SAME_SIZE * loads[1].max():
        loads[1][:] = np.median(loads[1]).round()
    settings = np.column_stack([*loads, resources[first]])
    names = [("offered load", "bit/s"), ("packet size", "bytes")]
    stage = _stage(recipe, names, settings, tuple(metrics), len(setting))
    burstiness = round(float(np.median(ingress[:, -1] / ingress[:, -2])), 3)
    return Measurements(
        stage.model_copy(update={"burstiness": burstiness}),
        settings,
        np.zeros(len(first), dtype=bool) if off_grid is None else off_grid[good][first],
        setting,
        np.log(np.c_[ingress, resources]),
        np.column_stack([*metrics.values(), egress]),
    )


def _runs(resources: Floats, ingress: Floats) -> Integers:
    """Number the stretches of rows with one allocation and, Poisson noise aside, one load."""
    runs = np.zeros(len(ingress), dtype=np.int64)
    start = 0
    for row in range(1, len(ingress)):
        (size, rate), (first_size, first_rate) = ingress[row, :2], ingress[start, :2]
        if (
            (resources[row] != resources[start]).any()
            or abs(rate - first_rate) > 0.02 * first_rate + 5 * np.sqrt(first_rate)
            or abs(size - first_size) > 0.1 * first_size
        ):
            start = row
        runs[row] = start
    return runs


def _stage(
    recipe: StageRecipe,
    loads: Sequence[tuple[str, str]],
    settings: Floats,
    metrics: tuple[Metric, ...],
    rows: int,
) -> Stage:
    names = [*loads, *((each.name, each.base_unit) for each in recipe.resources)]
    axes = tuple(
        Axis.model_validate({"name": name, "unit": unit, "low": x.min(), "high": x.max()})
        for (name, unit), x in zip(names, settings.T, strict=True)
    )
    return Stage(
        name=recipe.name,
        loads=axes[: len(loads)],
        resources=axes[len(loads) :],
        metrics=metrics,
        settings=len(settings),
        rows=rows,
    )
