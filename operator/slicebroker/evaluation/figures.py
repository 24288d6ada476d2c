"""Draws the paper's figures from the report that is also written as JSON."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from slicebroker.evaluation.workload import BASE, RATES

Json = dict[str, Any]
Samples = Sequence[float | None]  # None stands for an infinite ratio

_RATIO = "offline bound / admitted value"
_MARKERS = "osD^vP*X"
_ALLOCATORS = ("RAA", "Frontier")
_THRESHOLDS = {
    "throughputMbps": "least throughput a user, Mbit/s",
    "packetLossPercent": "most packet loss, %",
    "delayMs": "longest delay, ms",
    "jitterMs": "most jitter, ms",
}


def draw(report: Json, folder: Path) -> None:
    """Write each figure that the report has the data for, and remove the others."""
    steady = {
        rate: [row for row in report["scenarios"] if row["rate"] == rate and not row["shifting"]]
        for rate in RATES
    }
    with _figure(folder / "ratio-cdf.png", len(RATES)) as panels:
        for axes, (rate, rows) in zip(panels, steady.items(), strict=True):
            row = next(row for row in rows if row["gamma"] == BASE.gamma)
            for name, result in row["policies"].items():
                axes.ecdf([ratio or math.inf for ratio in result["ratios"]], label=_plain(name))
            title = f"{rate} requests a slot, γ = {BASE.gamma:g}, {row['instances']} instances"
            axes.set(title=title, xlabel=_RATIO, ylabel="share of instances up to this ratio")
    _against_gamma(folder / "ratio.png", steady, {_RATIO: lambda result: result["ratios"]})
    admitted = {"share of requests admitted": lambda result: result["acceptances"]}
    _against_gamma(folder / "acceptance.png", steady, admitted)
    resources = report["scenarios"][0]["policies"]["OPA"]["use"]
    uses = {f"booked share of {name}": _use_of(name) for name in resources}
    _against_gamma(folder / "use.png", steady, uses)
    for name, key, plot in (
        ("allocation.png", "sigma", _allocation),
        ("sigma.png", "sigma", _sigma),
        ("best-qos.png", "bestQoS", _best_qos),
    ):
        (folder / name).unlink(missing_ok=True)
        if report[key]:
            plot(folder / name, report[key])


@contextmanager
def _figure(path: Path, columns: int, rows: int = 1, note: str = "") -> Iterator[list[Axes]]:
    """Yield the panels of a figure, and then save it with one legend under them."""
    figure = Figure(figsize=(1 + 4 * columns, 0.6 + 3 * rows), layout="constrained")
    panels = [figure.add_subplot(rows, columns, 1 + index) for index in range(rows * columns)]
    yield panels
    for axes in panels:
        axes.grid(alpha=0.3)
        axes.title.set_fontsize(10)
    entries = panels[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside lower center", ncols=5, title=note or None)
    figure.savefig(path, dpi=90, bbox_inches="tight")


def _with_bars(axes: Axes, x: Sequence[float], samples: Sequence[Samples], **style: Any) -> None:
    """Plot the mean of each x's samples, with a bar from the lowest to the highest."""
    values = [np.array(each, dtype=np.float64) for each in samples]
    low, mean, high = (np.array([f(each) for each in values]) for f in (np.min, np.mean, np.max))
    axes.errorbar(x, mean, np.maximum([mean - low, high - mean], 0), capsize=3, **style)


def _use_of(resource: str) -> Callable[[Json], Samples]:
    return lambda result: result["uses"][resource]


def _plain(name: str) -> str:
    """Return a name that matplotlib neither hides nor reads as a formula."""
    return name.lstrip("_").replace("$", r"\$")


def _against_gamma(
    path: Path, steady: dict[int, list[Json]], measures: dict[str, Callable[[Json], Samples]]
) -> None:
    """Draw a row of panels for each measure, with a panel for each rate of requests."""
    note = "mean; bars span the lowest and the highest instance"
    with _figure(path, len(steady), len(measures), note) as panels:
        cases = itertools.product(measures.items(), steady.items())
        for axes, ((label, measure), (rate, rows)) in zip(panels, cases, strict=True):
            gammas = [row["gamma"] for row in rows]
            for name, marker in zip(rows[0]["policies"], itertools.cycle(_MARKERS), strict=False):
                samples = [measure(row["policies"][name]) for row in rows]
                _with_bars(axes, gammas, samples, marker=marker, markersize=4, label=_plain(name))
            axes.set(title=f"{rate} requests a slot", xticks=gammas, ylabel=label)
            axes.set_xlabel("capacity multiplier γ")


def _by_threshold(axes: Axes, rows: list[Json], allocator: str, key: str, **style: Any) -> None:
    """Plot one of an allocator's figures against the SLA's threshold, over the numbers of users."""
    metric = next(name for name in _THRESHOLDS if name in rows[0])
    thresholds = sorted({row[metric] for row in rows})
    samples = [[row[allocator][key] for row in rows if row[metric] == x] for x in thresholds]
    _with_bars(axes, thresholds, samples, **style)
    axes.set(xlabel=f"SLA: {_THRESHOLDS[metric]}", xticks=thresholds)


def _allocation(path: Path, rows: list[Json]) -> None:
    with _figure(path, 1, note="mean; bars span the numbers of users") as (axes,):
        for name, marker in zip(_ALLOCATORS, _MARKERS, strict=False):
            _by_threshold(axes, rows, name, "units", marker=marker, label=name)
        axes.set_ylabel("allocation: sum of shares of maxPerSlice")


def _sigma(path: Path, rows: list[Json]) -> None:
    with _figure(path, 2, note="mean; bars span the numbers of users") as panels:
        for axes, name in zip(panels, _ALLOCATORS, strict=True):
            _by_threshold(axes, rows, name, "sigmaBound", marker="v", label="σ_ub: proven bound")
            _by_threshold(axes, rows, name, "sigma", marker=".", label="σ: by exhaustive search")
            axes.set(title=name, ylabel="cost / least cost")
        panels[1].set_ylim(panels[0].get_ylim())


def _best_qos(path: Path, curves: list[Json]) -> None:
    """Draw what each offer buys. Nothing in it is random, so it has no error bars."""
    with _figure(path, 1) as (axes,):
        for curve in curves:
            bought = np.array(curve["throughputMbps"], dtype=np.float64)
            axes.plot(curve["offers"], bought, label=f"{curve['use']:.0%} booked")
        axes.set(title=f"What an offer buys {curves[0]['users']} users under OPA", xscale="log")
        axes.set(xlabel="offer for 4 slots", ylabel="promised throughput a user, Mbit/s")
