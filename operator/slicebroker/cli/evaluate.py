"""`slicebroker evaluate`."""

import json
import os
import tempfile
from pathlib import Path
from statistics import fmean
from typing import Any

import click
from click.core import ParameterSource

from slicebroker.admission.catalog import Catalog
from slicebroker.api.manifests import read_manifests
from slicebroker.cli import options
from slicebroker.cli.output import number, print_data, print_table, progress, warn, writing
from slicebroker.errors import BadInput
from slicebroker.evaluation import experiments, figures, history, single_slice, workload

Json = dict[str, Any]

_INSTANCES = 3
_INTEGER_SECONDS, _FULL_INTEGER_SECONDS = 2.0, 20.0
_GROUPS = {"base": "base load", "acrossLoads": "across loads", "shifting": "shifting"}
_FOR_EXPERIMENTS = ("instances", "slots", "seed", "jobs", "out")
_FOR_HISTORY = ("now", "model_folders")
_EXPORT = "kubectl get substrates,sliceclasses,slicerequests -A -o yaml"


@click.command("evaluate", cls=options.FilesCommand)
@options.files_option("A history to replay instead", required=False)
@click.option(
    "--full", is_flag=True, help="The paper's 100 instances, and a longer integer search."
)
@click.option(
    "--instances", type=click.IntRange(1, 10_000), help=f"For each load. By default {_INSTANCES}."
)
@click.option("--slots", type=click.IntRange(20, 10_000), default=workload.SLOTS, show_default=True)
@click.option("--seed", type=click.IntRange(min=0), default=0, help="Of the first instance.")
@click.option("--jobs", type=click.IntRange(1, 256), help="Processes. By default one a core, to 8.")
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="out/evaluation",
    show_default=True,
    help="The folder for results.json and the figures.",
)
@options.now_option
@options.models_option
@options.output_option
def command(
    files: tuple[str, ...],
    full: bool,
    instances: int | None,
    slots: int,
    seed: int,
    jobs: int | None,
    out: Path,
    now: int,
    model_folders: tuple[Path, ...],
    output: str,
) -> None:
    """Run the paper's experiments, or replay a history of requests.

    Each policy decides with the operator's own code, and is compared with the offline optimum.
    With -f, your own requests are replayed to recommend L, U, V and a policy:

    \b
      kubectl get substrates,sliceclasses,slicerequests -A -o yaml > history.yaml
      slicebroker evaluate -f history.yaml
    """
    seconds = _FULL_INTEGER_SECONDS if full else _INTEGER_SECONDS
    if files:
        _refuse(_FOR_EXPERIMENTS, "is for the paper's experiments, not for a history")
        report = _replay(files, Catalog(model_folders), now, seconds)
        show = _show_replays
    else:
        _refuse(_FOR_HISTORY, "needs a history: give one with -f")
        instances = instances or (experiments.PAPER_INSTANCES if full else _INSTANCES)
        tasks = experiments.plan(instances, seed, slots, seconds)
        report = _experiments(tasks, jobs or min(os.cpu_count() or 1, 8), out)
        show = _show_experiments
    if output == "table":
        show(report)
    else:
        print_data(report, output)


def _refuse(names: tuple[str, ...], why: str) -> None:
    context = click.get_current_context()
    for each in context.command.params:
        if each.name in names and (
            context.get_parameter_source(each.name) is ParameterSource.COMMANDLINE
        ):
            raise BadInput(f"{each.opts[-1]} {why}")


def _experiments(tasks: list[experiments.Task], jobs: int, out: Path) -> Json:
    with writing(out):
        tempfile.TemporaryFile(dir=out).close()  # a wrong folder fails before the work
    trials = []
    with progress("simulating", len(tasks), "instances") as done:
        for trial in experiments.perform_all(tasks, jobs):
            trials.append(trial)
            done()
    click.echo("sizing single slices with RAA and drawing the figures", err=True)
    report = experiments.summary(tasks, trials) | {
        "model": {"name": workload.MODEL, "digest": workload.offering().model.digest},
        "sigma": single_slice.sigmas(),
        "bestQoS": single_slice.best_qos(),
    }
    with writing(out):
        (out / "results.json").write_text(json.dumps(report, indent=2) + "\n")
        figures.draw(report, out)
    click.echo(f"wrote results.json and the figures to {out}", err=True)
    return report


def _show_experiments(report: Json) -> None:
    policies = list(report["summary"]["base"])
    click.echo("Offline bound over revenue: mean (largest). Lower is better, and 1 is ideal.\n")
    print_table(
        ("requests a slot", "capacity", "instances", *policies, "gap"),
        (
            (
                "shifting" if row["shifting"] else row["rate"],
                f"γ = {row['gamma']:g}",
                row["instances"],
                *(_ratios(row["policies"][name]) for name in policies),
                f"{row['optimumGap']:.1%}",
            )
            for row in report["scenarios"]
        ),
    )
    click.echo("\nThe gap is how far HiGHS's best whole solution of the first instance lay below")
    click.echo("its bound. A ratio to the true optimum is lower by at most that share.\n")
    rows = []
    for key, group in report["summary"].items():
        rows.append((_GROUPS[key], *(_ratios(group[name]) for name in policies)))
        if key in experiments.PAPER:
            rows.append(("  the paper", *(_ratios(group[name].get("paper")) for name in policies)))
    print_table(("", *policies), rows)
    click.echo("\nThe paper has another model, with three VNFs, other slice sizes and its own")
    click.echo("L, U and V, so its ranking need not recur: see docs/benchmarks.md.\n")
    print_table(
        ("allocator", "cost over least: mean (largest)", "its proven bound"),
        (
            (name, *(_spread(report["sigma"], name, key) for key in ("sigma", "sigmaBound")))
            for name in ("RAA", "Frontier")
        ),
    )


def _ratios(result: Json | None) -> str | None:
    return None if result is None else f"{result['meanRatio']:.2f} ({result['maxRatio']:.2f})"


def _spread(rows: list[Json], allocator: str, key: str) -> str:
    values = [row[allocator][key] for row in rows]
    return f"{fmean(values):.3f} ({max(values):.3f})"


def _replay(files: tuple[str, ...], catalog: Catalog, now: int, seconds: float) -> Json:
    manifests, place = read_manifests(files), ", ".join(files)
    if not manifests.requests:
        raise BadInput(f"{place}: there is no SliceRequest to replay")
    instances, left_out = history.instances_in(manifests, catalog, now)
    if not instances:
        causes = "\n".join(f"{place}: {cause}" for cause in left_out)
        raise BadInput(f"{causes}\na replay needs the classes and the Substrate too: {_EXPORT}")
    for cause, count in left_out.items():
        warn(f"{count} of {len(manifests.requests)} requests are left out: {cause}")
    if undated := sum(each.created is None for each in manifests.requests):
        warn(f"{undated} of the requests have no metadata.creationTimestamp, and come at --now")
    items = []
    for name, instance in instances.items():
        click.echo(f"replaying {len(instance.requests)} requests on {name}", err=True)
        items.append({"substrate": name} | history.replay(instance, seconds))
    return {"items": items}


def _show_replays(report: Json) -> None:
    for index, item in enumerate(report["items"]):
        click.echo(
            "\n" * bool(index) + f"Substrate {item['substrate']}: {item['requests']} requests, "
            f"of which an empty substrate would take {item['servable']}."
        )
        if optimum := item["optimum"]:
            click.echo(
                f"The offline optimum lies between {number(optimum['found'])} and "
                f"{number(optimum['bound'])} (gap {optimum['gap']:.1%}).\n"
            )
            print_table(
                ("policy", "L, U, V", "revenue", "ratio", "admitted", "worst-case ratio"),
                (
                    (
                        run["policy"],
                        run["bounds"],
                        number(run["revenue"]),
                        run["ratio"] and f"{run['ratio']:.2f}",
                        f"{run['acceptance']:.0%}",
                        run["worstCaseRatio"] and f"{run['worstCaseRatio']:.0f}",
                    )
                    for run in item["runs"]
                ),
            )
            click.echo("\nRecommended for the Substrate:\n")
            print_data({"spec": {"pricing": item["recommended"]}}, "yaml")
        for note in item["notes"]:
            click.echo(f"\n{note}")
