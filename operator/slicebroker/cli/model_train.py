"""`slicebroker model train` and `evaluate`. They import torch only once the input is sound."""

import json
from collections.abc import Sequence
from pathlib import Path

import click

from slicebroker.cli.output import progress, writing
from slicebroker.model.files import DESCRIPTION, TENSORS, read_model, write_model
from slicebroker.model.store import PLAIN, locate
from slicebroker.model.training.card_parts import CARD, PLOTS, check_replaceable, span
from slicebroker.model.training.recipe import RECIPE, write_recipe
from slicebroker.model.training.sources import (
    find_recipe,
    is_whole_chain,
    read_sources,
    read_whole_chain,
    recipe_beside,
)
from slicebroker.text import printable

_CONFIGMAP = 1 << 20  # bytes

_tables = click.argument("tables", nargs=-1, required=True, type=click.Path(path_type=Path))
_FOLDER = click.Path(file_okay=False, path_type=Path)


@click.command()
@_tables
@click.option("--out", type=_FOLDER, required=True, help="The model's folder, and so its name.")
@click.option(
    "--recipe",
    "reference",
    metavar="FILE|MODEL",
    help="What the columns mean.  [default: the recipe in --out, or else that of the shipped "
    "model that the tables resemble]",
)
@click.option("--seed", type=click.IntRange(0, 2**32), default=0, show_default=True)
@click.option(
    "--steps", type=click.IntRange(20), help="Steps for each network.  [default: the recipe's]"
)
def train(
    tables: tuple[Path, ...], out: Path, reference: str | None, seed: int, steps: int | None
) -> None:
    """Train and calibrate a model.

    TABLES is one CSV file measured end to end, or one table for each VNF in the order that
    traffic passes them, or a folder of such tables. A VNF's table is the output of `model sweep`,
    or a folder with input_dataset.csv and output_dataset.csv as in the paper's data set.
    """
    if reference is None and (out / RECIPE).exists():
        reference = str(out / RECIPE)
        _note([f"using {reference}"])
    sources = read_sources(tables, find_recipe(reference) if reference else None)
    _note(sources.notes)
    recipe = sources.recipe.model_copy(update={"steps": steps or sources.recipe.steps})

    from slicebroker.model.training import assembly, card, fitting

    description = assembly.describe(out.resolve().name, recipe, sources.stages, seed)
    options = assembly.options_of(recipe, seed)
    with writing(out):
        check_replaceable(out / CARD)
        networks = sum(fitting.fits_needed(data, options) for data in sources.stages)
        with progress("training", networks, "networks") as done:
            files = assembly.train(description, sources.stages, options, done)
        write_model(files, out)
        for plot in PLOTS:  # they showed the model before this one
            (out / plot).unlink(missing_ok=True)
        write_recipe(recipe, out / RECIPE)
        (out / CARD).write_text(card.card(description, out, tables, []), encoding="utf-8")
    if (size := sum((out / name).stat().st_size for name in (DESCRIPTION, TENSORS))) > _CONFIGMAP:
        _note([f"the model takes {size} bytes, more than a ConfigMap holds: mount a volume"])
    for stage in description.stages:
        counts = f"{stage.name}: {stage.rows} rows in {stage.settings} settings"
        ranges = "; ".join(map(span, stage.axes))
        click.echo(printable(f"{counts}, with {ranges}"))
    click.echo(printable(f"wrote {out}, which predicts {', '.join(description.metrics)}"))


@click.command()
@click.argument("reference", metavar="MODEL")
@_tables
@click.option("--out", type=_FOLDER, help="Where the card and plots go.  [default: out/MODEL]")
@click.option("-o", "--output", type=click.Choice(["table", "json"]), default="table")
def evaluate(reference: str, tables: tuple[Path, ...], out: Path | None, output: str) -> None:
    """Judge a model, calibrated and plain, on settings that it has not seen.

    Given the TABLES it was trained on, this trains it again for each held-out part, which takes
    about ten times as long as training. Given other tables, it scores the model as it is;
    for a chain of VNFs, that may be one table swept across the whole chain, or the folder `slice`
    of the paper's data set.
    """
    folder = locate(reference)
    files = read_model(folder, reference.removesuffix(PLAIN))
    description, recipe = files.description, recipe_beside(folder, files.description)
    if is_whole_chain(tables, recipe):
        axes = [axis for stage in description.stages for axis in stage.resources]
        sources = read_whole_chain(tables[0], recipe, axes)
    else:
        sources = read_sources(tables, recipe)
    _note(sources.notes)

    from slicebroker.model.training import assembly, card, evaluation, plots

    out = out or Path("out") / folder.resolve().name
    with writing(out):
        if assembly.fingerprint(sources.stages) == description.measurements_sha256:
            check_replaceable(out / CARD)
            options = assembly.options_of(recipe, description.seed)
            networks = sum(evaluation.fits_to_evaluate(data, options) for data in sources.stages)
            with progress("holding settings out", networks, "networks") as done:
                trials = evaluation.cross_validate(description, sources.stages, options, done)
            report, text = out / CARD, card.card(description, folder, tables, trials)
        else:
            trials, notes = evaluation.score(files, sources.stages)
            _note(["these are not the training tables, so the model is scored as it is", *notes])
            report, text = out / "scores.md", card.figures(trials) + "\n"
        plots.draw(files, trials, out)
        report.write_text(text, encoding="utf-8")
    _note([f"wrote {report} and its plots"])
    if output == "json":
        click.echo(json.dumps(card.figures_as_json(trials), indent=2))
    else:
        click.echo("\n".join(map(printable, card.figures(trials).split("\n"))))


def _note(notes: Sequence[str]) -> None:
    for note in notes:
        click.echo(printable(note), err=True)
