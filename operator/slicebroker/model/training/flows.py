"""Groups a VNF's one-second windows into settings, whichever layout they were read from."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from slicebroker.errors import BadInput
from slicebroker.model.contract import Bools, Floats, Metric
from slicebroker.model.description import Axis, Stage
from slicebroker.model.grid import Integers
from slicebroker.model.training.measurements import Measurements
from slicebroker.model.training.plausibility import impossible_rows
from slicebroker.model.training.recipe import StageRecipe
from slicebroker.model.training.sheet import Sheet

FEATURES = ("packet_size", "packet_rate", "throughput", "inter_arrival_mean", "inter_arrival_std")
FEATURE_UNITS = np.array([1, 1, 1e-6, 1e3, 1e3])  # to those of description.FLOW
FLOW_COLUMNS = (
    *(f"{side}_{name}" for side in ("in", "out") for name in FEATURES),
    *("delay_mean", "delay_std", "loss"),
)

_SAME_SIZE = 0.03  # mean packet sizes this close differ by stray packets, not by design

Reading = tuple[Measurements, list[str]]  # and a note on everything that was left out


@dataclass(frozen=True)
class Windows:
    """A VNF's one-second windows, in the units of description.FLOW and of the metrics."""

    resources: Floats
    ingress: Floats
    egress: Floats
    metrics: dict[Metric, Floats]


def features(sheet: Sheet, columns: Sequence[str], *, ingress: bool) -> Floats:
    """Return the flow features of one side. At the egress they are missing if nothing left."""
    values = [
        sheet.numbers(column, optional=not ingress, positive=ingress and column != columns[-1])
        for column in columns
    ]
    return np.column_stack(values)


def vnf_measurements(
    path: Path,
    recipe: StageRecipe,
    windows: Windows,
    good: Bools,
    offered: Floats | None = None,
    runs: Integers | None = None,
    off_grid: Bools | None = None,
) -> Measurements:
    """Return the good windows as measurements. Raises BadInput if their figures cannot be true."""
    links = windows.resources[:, [each.base_unit == "bit/s" for each in recipe.resources]][good]
    loads = np.c_[windows.resources, np.zeros(len(good)) if runs is None else runs][good]
    alike = np.unique(loads, axis=0, return_inverse=True)[1]
    left, good = windows.egress[good, 2], good.copy()
    good[good] = ~impossible_rows(path, "the egress", left, np.ones(len(left)), links, alike)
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
    means = [(np.bincount(setting, each) / counts).round() for each in (rates, ingress[:, 0])]
    if np.ptp(means[1]) < _SAME_SIZE * means[1].max():
        means[1][:] = np.median(means[1]).round()
    settings = np.column_stack([*means, resources[first]])
    names = [("offered load", "bit/s"), ("packet size", "bytes")]
    stage = stage_of(recipe, names, settings, tuple(metrics), len(setting))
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


def stage_of(
    recipe: StageRecipe,
    loads: Sequence[tuple[str, str]],
    settings: Floats,
    metrics: tuple[Metric, ...],
    rows: int,
) -> Stage:
    """Return the stage whose ranges span these settings. `loads` are names with their units."""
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
