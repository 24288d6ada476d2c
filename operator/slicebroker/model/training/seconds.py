"""Brings a table's rows to one for each second of each run, which is what a promise is about."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from slicebroker.errors import BadInput
from slicebroker.model.contract import Bools, Floats, Metric
from slicebroker.model.grid import Integers
from slicebroker.model.training.flows import Windows
from slicebroker.model.training.sheet import Sheet, rows_of

_SHORT_STEP = 0.75  # seconds; rows that come faster than this are merged
_SINCE_1970 = 1e8  # a smaller time is counted from the start of a run
_BETWEEN_RUNS = 3600  # seconds that are put between two runs whose times both begin at zero
_UE_COLUMNS = ("ue", "ue_id", "user", "user_id", "imsi", "supi", "rnti", "device", "source")


def one_row_a_second(
    sheet: Sheet, rows: Integers, keys: Floats, times: Floats, columns: Sequence[Floats]
) -> Integers:
    """Return the rows that remain once copies are dropped and the parts of a second are merged.

    `keys` tell the settings apart, and start with the number of users. This changes `times` and
    `columns` in place: a remaining row gets the mean of the rows that were merged into it.
    """
    if not len(rows):
        return rows
    ue = next((sheet.cells(name) for name in _UE_COLUMNS if name in sheet), None)
    ues = np.zeros(len(times)) if ue is None else np.unique(ue, return_inverse=True)[1]
    rows = _continue_restarted_times(sheet, rows, times, ues, np.column_stack([keys, *columns]))
    given, moments = len(rows), np.unique(np.c_[keys, times][rows], axis=0, return_inverse=True)[1]
    sizes = np.bincount(moments)[moments]
    has_ues = len(np.unique(np.c_[keys, times, ues][rows], axis=0)) > max(
        0.9 * given, moments.max() + 1
    )
    several = keys[rows, 0] > 1
    is_by_ue = has_ues or (several.any() and np.mean((sizes == keys[rows, 0])[several]) > 0.9)
    if not is_by_ue and 2 * (moments.max() + 1) < given:
        raise BadInput(
            f"{sheet.path}: most rows share their time; were the seconds cut off? If there is a "
            "row for each UE, name the UE in a column ue"
        )
    if not is_by_ue:
        whole = np.nan_to_num(np.column_stack([keys, times, *columns]), nan=-1)
        rows = np.sort(rows[np.unique(whole[rows], axis=0, return_index=True)[1]])
        if len(rows) < given:
            sheet.notes.append(f"skipped {rows_of(given - len(rows), 'duplicate')}")
    distinct = np.unique(np.c_[keys, times][rows], axis=0)
    steps = np.diff(distinct[:, -1])[~np.diff(distinct[:, :-1], axis=0).any(axis=1)]
    if is_short := bool(len(steps) and np.median(steps) < _SHORT_STEP):
        sheet.notes.append(f"merged rows {np.median(steps):.3g} s apart into whole seconds")
        origin = distinct[:, -1].min()
        times[rows] = origin + np.floor(times[rows] - origin + 1e-3)
    if is_by_ue:
        sheet.notes.append("took the mean over the UEs, which have a row each")
    if not (is_short or is_by_ue):
        return rows
    rows, is_part = _merged(rows, np.c_[keys, times], columns)
    return np.sort(rows[~(is_part & is_short)])


def merge_short_windows(sheet: Sheet, windows: Windows, runs: Integers | None) -> Bools:
    """Merge a VNF's windows that are shorter than a second, in place. Return the good rows."""
    good = sheet.good
    try:
        times = np.array(sheet.cells("time"), dtype=np.float64)[good]
    except (BadInput, ValueError):  # the column is optional, and nothing else reads it
        return good
    step = np.median(np.diff(times)) if len(times) > 1 else 1
    if not (0 < step < _SHORT_STEP and np.isfinite(times).all()):
        return good
    sheet.notes.append(f"merged rows {step:.3g} s apart into whole seconds")
    rows, second = np.flatnonzero(good), np.floor(times - times[0] + 1e-3)
    keys = np.c_[
        second, windows.resources[rows], np.zeros(len(rows)) if runs is None else runs[rows]
    ]
    _, first, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)

    def mean(values: Floats, weights: Floats) -> Floats:
        weights = np.nan_to_num(weights) * np.isfinite(values)
        with np.errstate(invalid="ignore"):
            return np.bincount(group, np.nan_to_num(values) * weights) / np.bincount(group, weights)

    def moments(means: Floats, deviations: Floats, weights: Floats) -> tuple[Floats, Floats]:
        whole = mean(means, weights)
        return whole, np.sqrt((mean(deviations**2 + means**2, weights) - whole**2).clip(0))

    loss, delay, jitter = (windows.metrics[m] for m in (Metric.LOSS, Metric.DELAY, Metric.JITTER))
    entered, kept, alike = windows.ingress[rows, 1], rows[first], np.ones(len(rows))
    delay[kept], jitter[kept] = moments(delay[rows], jitter[rows], entered * (100 - loss[rows]))
    loss[kept] = mean(loss[rows], entered)
    for side in (windows.ingress, windows.egress):
        size, rate, mbps, gap, deviation = side[rows].T
        parts = mean(size, rate), mean(rate, alike), mean(mbps, alike)
        side[kept] = np.column_stack([*parts, *moments(gap, deviation, rate)])
    counts, good[:] = np.bincount(group), False
    good[kept[2 * counts > np.median(counts)]] = True
    return good


def _continue_restarted_times(
    sheet: Sheet, rows: Integers, times: Floats, ues: NDArray[Any], cells: Floats
) -> Integers:
    """Where each run counts its seconds from zero again, put the runs one after another.

    Each UE's rows are looked at apart. Returns the rows, without a run that is only a copy.
    """
    span, first = np.ptp(times[rows]), times[rows].min()

    def restarts(own: Integers) -> Bools:
        steps = np.diff(times[own])
        back, at_start = steps < 0, times[own][1:] <= first + max(span / 10, 2)
        is_in_order = 2 * back.sum() < (steps > 0).sum() and at_start[back].all()
        return back if is_in_order else np.zeros_like(back)

    by_ue = [rows[ues[rows] == each] for each in np.unique(ues[rows])]
    if first + span >= _SINCE_1970 or not any(restarts(own).any() for own in by_ue):
        return rows
    kept, most = list[Integers](), 1
    for own in by_ue:
        runs = np.split(own, np.flatnonzero(restarts(own)) + 1)
        distinct = {np.c_[times[run], cells[run]].tobytes(): run for run in reversed(runs)}
        for number, run in enumerate(sorted(distinct.values(), key=lambda run: run[0])):
            times[run] += number * (span + _BETWEEN_RUNS)
        kept, most = [*kept, *distinct.values()], max(most, len(distinct))
    if copies := len(rows) - sum(map(len, kept)):
        sheet.notes.append(f"skipped {rows_of(copies, 'duplicate')}")
    if most > 1:
        sheet.notes.append(f"the times begin anew in each of {most} runs")
    return np.sort(np.concatenate(kept))


def _merged(rows: Integers, keys: Floats, columns: Sequence[Floats]) -> tuple[Integers, Bools]:
    """Give the first row of each key the mean of its rows, and return those first rows.

    Also returns which of them begin or end a setting with under half as many rows as their
    neighbour, and so cover only a part of a second. The last column of `keys` is the time.
    """
    distinct, first, group = np.unique(keys[rows], axis=0, return_index=True, return_inverse=True)
    for column in columns:
        known = np.isfinite(values := column[rows])
        with np.errstate(invalid="ignore"):
            means = np.bincount(group, np.nan_to_num(values)) / np.bincount(group, known)
        column[rows[first]] = means
    counts, goes_on = np.bincount(group), ~np.diff(distinct[:, :-1], axis=0).any(axis=1)
    before, after = np.r_[0, counts[:-1] * goes_on], np.r_[counts[1:] * goes_on, 0]
    return rows[first], (before * after == 0) & (2 * counts <= before + after)
