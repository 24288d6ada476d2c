"""Reads a pair of tables in the layout of the paper's data set."""

import itertools
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from slicebroker.errors import BadInput
from slicebroker.model.contract import Floats, Metric
from slicebroker.model.description import Axis
from slicebroker.model.training.flows import (
    FEATURE_UNITS,
    FEATURES,
    Reading,
    Windows,
    features,
    vnf_measurements,
)
from slicebroker.model.training.recipe import StageRecipe
from slicebroker.model.training.sheet import Sheet, read_sheet

PAPER_FILES = ("input_dataset.csv", "output_dataset.csv")
_PAPER_FEATURES = (*FEATURES[:3], "inter_arrival_time_mean", "inter_arrival_time_std")
_PAPER_UNITS = FEATURE_UNITS * [1, 1, 8, 1, 1]  # its throughput is in bytes a second
_PAPER_RESOURCE = {"cores": 1e-3, "bit/s": 1e6}


def read_paper(
    folder: Path, recipe: StageRecipe, strict: bool, axes: Sequence[Axis] = ()
) -> Reading:
    """Read the pair in a folder. For a whole slice, `axes` are the model's resources."""
    for name in PAPER_FILES:
        if not (folder / name).exists() and (folder / name).with_suffix(".pkl").exists():
            raise BadInput(
                f"{folder} lacks {name}; loading its pickle would run code, so convert it with "
                "pandas, as docs/administrators/models.md shows"
            )
    ingress = read_sheet(folder / PAPER_FILES[0], [*_PAPER_FEATURES, "res"], strict=strict)
    egress = read_sheet(folder / PAPER_FILES[1], [*_PAPER_FEATURES, "time_in_sys"], strict=strict)
    if len(ingress.rows) != len(egress.rows):
        raise BadInput(
            f"{ingress.path} has {len(ingress.rows)} rows and {egress.path} has "
            f"{len(egress.rows)}, but they are matched row by row"
        )
    before = features(ingress, _PAPER_FEATURES, ingress=True) * _PAPER_UNITS
    after = features(egress, _PAPER_FEATURES, ingress=False) * _PAPER_UNITS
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
    windows = Windows(
        _slice_resources(ingress, axes) if axes else _paper_resources(ingress, recipe),
        before,
        after,
        metrics,
    )
    notes = ingress.report() + egress.report()
    return vnf_measurements(folder, recipe, windows, ingress.good & egress.good), notes


def _listed_numbers(cell: str) -> Floats | None:
    """Return the numbers in a list or an array as pandas prints it, or None if it is neither."""
    try:
        words = re.split(r"[\s,()\[\]]+", re.sub(r"np\.\w+?\d+|array", "", cell))
        return np.array([word for word in words if word], dtype=np.float64)
    except ValueError:
        return None


def _packet_delays(sheet: Sheet) -> list[Floats] | None:
    """Return each window's delays of single packets, or None if the table lacks whole lists."""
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
    """Return the column res in cores and bit/s, in the order of the recipe."""
    units = [_PAPER_RESOURCE[each.base_unit] for each in recipe.resources]
    scaled: Floats = _listed_amounts(sheet, len(units)) * units
    return scaled


def _slice_resources(sheet: Sheet, axes: Sequence[Axis]) -> Floats:
    """Return a whole slice's column res with an amount for each of the model's resources.

    The paper lists the RAN first, and leaves out the UPF, which had one amount. So this takes the
    order in which most rows lie in the model's ranges, and the highest amount of what is left out.
    """
    lengths = [len(x) for x in map(_listed_numbers, sheet.cells("res")) if x is not None]
    count = min(max(int(np.median(lengths or [1])), 1), len(axes))
    listed = _listed_amounts(sheet, count)
    lows, highs = np.array([(axis.low, axis.high) for axis in axes]).T

    def placed(order: Sequence[int]) -> Floats:
        amounts = np.tile(highs, (len(listed), 1))
        amounts[:, order] = listed * [_PAPER_RESOURCE[axes[index].unit] for index in order]
        return amounts

    def fit(order: Sequence[int]) -> tuple[int, int]:
        inside = ((lows <= placed(order)) & (placed(order) <= highs)).all(axis=1)
        return int(inside.sum()), sum(lows[index] < highs[index] for index in order)

    order = max(map(list, itertools.permutations(reversed(range(len(axes))), count)), key=fit)
    rest = [axis.name for index, axis in enumerate(axes) if index not in order]
    sheet.notes.append(
        f"took res as [{', '.join(axes[index].name for index in order)}]"
        + f", with the most of {' and '.join(rest)} that the model knows" * bool(rest)
    )
    return placed(order)


def _listed_amounts(sheet: Sheet, count: int) -> Floats:
    """Return the column res as it is written, which has `count` amounts in each row."""
    if count == 1:
        amounts = sheet.numbers("res", positive=True)[:, None]
    else:
        lists = map(_listed_numbers, sheet.cells("res"))
        amounts = np.array([x if x is not None and len(x) == count else [0] * count for x in lists])
        amounts = np.column_stack([sheet.possible("res", each) for each in amounts.T])
        usable = (np.isfinite(amounts) & (amounts > 0)).all(axis=1)
        sheet.reject(np.logical_not(usable), f"res is not {count} positive amounts")
    return amounts
