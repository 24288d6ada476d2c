"""The paper's figures, drawn from the report that is also written as JSON."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from slicebroker.evaluation.workload import BASE, RATES

Json = dict[str, Any]

_RATIO = "offline bound / revenue"
_MARKERS = "osD^"


def draw(report: Json, folder: Path) -> None:
    steady = {
        rate: [row for row in report["scenarios"] if row["rate"] == rate and not row["shifting"]]
        for rate in RATES
    }
    with _figure(folder / "ratio-cdf.png", len(RATES)) as panels:
        for axes, (rate, rows) in zip(panels, steady.items(), strict=True):
            row = next(row for row in rows if row["gamma"] == BASE.gamma)
            for name, result in row["policies"].items():
                axes.ecdf(result["ratios"], label=name)
            title = f"{rate} requests a slot, γ = {BASE.gamma:g}, {row['instances']} instances"
            axes.set(title=title, xlabel=_RATIO, ylabel="share of instances")
    _against_gamma(folder / "ratio.png", steady, {_RATIO: lambda result: result["meanRatio"]})
    _against_gamma(
        folder / "acceptance.png", steady, {"share admitted": lambda result: result["acceptance"]}
    )
    resources = report["scenarios"][0]["policies"]["OPA"]["use"]
    _against_gamma(folder / "use.png", steady, {f"use of {n}": _use_of(n) for n in resources})
    _sigma(folder / "sigma.png", report["sigma"])
    with _figure(folder / "best-qos.png", 1) as (axes,):
        for curve in report["bestQoS"]:
            bought = [throughput or 0 for throughput in curve["throughputMbps"]]
            axes.plot(curve["offers"], bought, label=f"{curve['use']:.0%} in use")
        axes.set(title=f"What an offer buys {curve['users']} users under OPA", xscale="log")
        axes.set(xlabel="offer", ylabel="promised Mbit/s a user")


@contextmanager
def _figure(path: Path, columns: int, rows: int = 1) -> Iterator[list[Axes]]:
    figure = Figure(figsize=(1 + 4 * columns, 0.4 + 3 * rows), layout="constrained")
    panels = [figure.add_subplot(rows, columns, 1 + index) for index in range(rows * columns)]
    yield panels
    for axes in panels:
        axes.grid(alpha=0.3)
        axes.title.set_fontsize(10)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(path, dpi=90, bbox_inches="tight")


def _use_of(resource: str) -> Callable[[Json], float]:
    return lambda result: result["use"][resource]


def _against_gamma(
    path: Path, steady: dict[int, list[Json]], measures: dict[str, Callable[[Json], float]]
) -> None:
    with _figure(path, len(steady), len(measures)) as panels:
        each = iter(panels)
        for label, measure in measures.items():
            for rate, rows in steady.items():
                axes = next(each)
                gammas = [row["gamma"] for row in rows]
                for name, marker in zip(rows[0]["policies"], _MARKERS, strict=True):
                    values = [measure(row["policies"][name]) for row in rows]
                    axes.plot(gammas, values, marker=marker, label=name)
                axes.set(title=f"{rate} requests a slot", xticks=gammas, ylabel=label)
                axes.set_xlabel("capacity multiplier γ")


def _sigma(path: Path, rows: list[Json]) -> None:
    with _figure(path, 2) as panels:
        for axes, name in zip(panels, ("RAA", "Frontier"), strict=True):
            axes.plot([row[name]["sigmaBound"] for row in rows], "v", label="σ_ub: proven")
            axes.plot([row[name]["sigma"] for row in rows], ".", label="σ: by exhaustive search")
            axes.set(title=name, xlabel="SLA, by users and then loss", ylabel="cost / least cost")
        panels[1].set_ylim(panels[0].get_ylim())
