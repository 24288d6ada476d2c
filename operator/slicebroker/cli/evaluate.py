"""`slicebroker evaluate`."""

import json
import os
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeVar

import click
from click.core import ParameterSource

from slicebroker.admission.sizing.catalog import Catalog
from slicebroker.api.manifests import read_manifests
from slicebroker.cli import options
from slicebroker.cli.evaluate_tables import show_experiments, show_replays
from slicebroker.cli.output import print_data, progress, warn, writing
from slicebroker.errors import BadInput
from slicebroker.evaluation import (
    experiments,
    figures,
    history,
    income,
    profiles,
    rates,
    single_slice,
    workload,
)

Json = dict[str, Any]
T = TypeVar("T")

_INSTANCES = 3
_INTEGER_SECONDS, _FULL_INTEGER_SECONDS = 2.0, 20.0
_FOR_EXPERIMENTS = ("only", "instances", "slots", "seed", "jobs", "out", "model", "policies")
_FOR_HISTORY = ("now", "model_folders")
_EXPORT = "kubectl get substrates,sliceclasses,slicerequests -A -o yaml"


@click.command("evaluate", cls=options.FilesCommand)
@options.files_option("A history to replay instead", required=False)
@click.option(
    "--only",
    type=click.Choice(["paper", "income", "profiles", "rates"]),
    help="Only the paper's experiments, the income from quoting tenants, the gain by profiles, "
    "or the income under advised rates, which runs only if it is named.",
)
@click.option(
    "--model",
    metavar="MODEL",
    help="Run the paper's experiments on this model: a folder, or a shipped model's name.",
)
@click.option(
    "--policy",
    "policies",
    multiple=True,
    metavar="MODULE:NAME",
    help="Add a slicebroker.PricePolicy of your own to the paper's experiments. MODULE may be a "
    "file.",
)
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
    only: str | None,
    model: str | None,
    policies: tuple[str, ...],
) -> None:
    """Run the pricing experiments, or replay a history of requests.

    Each policy decides with the operator's own code, and is compared with the offline optimum
    and the best fixed price, on the paper's workloads and on a small site.
    With -f, your own requests are replayed to advise Tariff's rates, and L, U and V:

    \b
      kubectl get substrates,sliceclasses,slicerequests -A -o yaml > history.yaml
      slicebroker evaluate -f history.yaml
    """
    seconds = _FULL_INTEGER_SECONDS if full else _INTEGER_SECONDS
    if files:
        _refuse(_FOR_EXPERIMENTS, "is for the paper's experiments, not for a history")
        report = _replay(files, Catalog(model_folders), now, seconds)
        show = show_replays
    else:
        _refuse(_FOR_HISTORY, "needs a history: give one with -f")
        instances = instances or (experiments.PAPER_INSTANCES if full else _INSTANCES)
        if model or policies:
            if only not in (None, "paper"):
                raise BadInput(f"--model and --policy are for the paper's experiments, not {only}")
            only = "paper"
        paper = []
        if only in (None, "paper"):
            model = model or workload.MODEL
            paper = experiments.plan(instances, seed, slots, seconds, model, policies)
        money = income.plan(instances, seed, slots) if only in (None, "income") else []
        steps = profiles.plan(instances, seed, slots) if only in (None, "profiles") else []
        advice = rates.plan(instances, seed) if only == "rates" else []
        report = _experiments(paper, money, steps, advice, jobs or min(os.cpu_count() or 1, 8), out)
        show = show_experiments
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


def _experiments(
    paper: list[experiments.Task],
    money: list[income.Task],
    steps: list[profiles.Task],
    advice: list[rates.Task],
    jobs: int,
    out: Path,
) -> Json:
    with writing(out):
        tempfile.TemporaryFile(dir=out).close()  # a wrong folder fails before the work
    reference = paper[0].model if paper else workload.MODEL
    model = workload.offering(reference).model
    report: Json = {"model": {"name": model.name, "digest": model.digest}}
    if paper:
        trials = _gather("simulating", len(paper), experiments.perform_all(paper, jobs))
        click.echo("sizing single slices with RAA and drawing the figures", err=True)
        report |= experiments.summary(paper, trials)
        report |= {
            "sigma": single_slice.sigmas(reference),
            "bestQoS": single_slice.best_qos(reference),
        }
    if money:
        results = experiments.in_processes(income.perform, money, jobs)
        report |= {"slots": money[0].slots, "firstSeed": money[0].seed}
        report["income"] = income.summary(money, _gather("measuring income", len(money), results))
    if steps:
        pairs = experiments.in_processes(profiles.perform, steps, jobs)
        report["profiles"] = profiles.summary(steps, _gather("booking profiles", len(steps), pairs))
    if advice:
        shares = experiments.in_processes(rates.perform, advice, jobs)
        report["rates"] = rates.summary(advice, _gather("advising rates", len(advice), shares))
    with writing(out):
        (out / "results.json").write_text(json.dumps(report, indent=2) + "\n")
        if paper:
            figures.draw(report, out)
    click.echo(f"wrote results.json{' and the figures' * bool(paper)} to {out}", err=True)
    return report


def _gather(activity: str, count: int, results: Iterable[T]) -> list[T]:
    gathered = []
    with progress(activity, count, "instances") as done:
        for result in results:
            gathered.append(result)
            done()
    return gathered


def _replay(files: tuple[str, ...], catalog: Catalog, now: int, seconds: float) -> Json:
    manifests, place = read_manifests(files, as_history=True), ", ".join(files)
    if manifests.invalid:
        warn(f"{len(manifests.invalid)} requests are left out: they were refused as invalid")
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
