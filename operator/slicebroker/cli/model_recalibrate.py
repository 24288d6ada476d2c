"""`slicebroker model recalibrate`: corrects a model from what slices really got."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click
from pydantic.alias_generators import to_camel

from slicebroker.cli.output import print_data, warn, writing
from slicebroker.errors import BadInput
from slicebroker.model.files import read_model, write_model
from slicebroker.model.recalibration import card
from slicebroker.model.recalibration.report import recalibrate
from slicebroker.model.recalibration.sources import Reader
from slicebroker.model.store import PLAIN, locate
from slicebroker.model.training.card_parts import CARD, PLOTS, check_replaceable
from slicebroker.model.training.recipe import RECIPE, write_recipe
from slicebroker.model.training.sources import recipe_beside
from slicebroker.text import printable


@click.command()
@click.argument("reference", metavar="MODEL")
@click.argument("tables", metavar="TABLE...", nargs=-1, required=True, type=Path)
@click.option(
    "--out",
    metavar="FOLDER",
    type=click.Path(file_okay=False, path_type=Path),
    required=True,
    help="The corrected model's folder, and so its name.",
)
@click.option(
    "--settle-seconds",
    type=click.FloatRange(0),
    help="Left out after each change of users or allocation.  [default: the recipe's]",
)
@click.option("-o", "--output", type=click.Choice(["table", "json"]), default="table")
def command(
    reference: str, tables: tuple[Path, ...], out: Path, settle_seconds: float | None, output: str
) -> None:
    """Correct a model's promises from a few observations.

    MODEL is a shipped model's name or a model's folder, and stays as it is. Each TABLE is in the
    layout that the model was trained on, or is an export of running slices. Two minutes at one
    allocation are enough to start with. Promises only ever become more cautious.
    """
    if reference.endswith(PLAIN):
        raise BadInput(f"{reference} has no calibration to correct: leave out {PLAIN}")
    if settle_seconds is not None and not math.isfinite(settle_seconds):
        raise BadInput("--settle-seconds must be a number")
    folder = locate(reference)
    files = read_model(folder, reference)
    if out.resolve() == folder.resolve():
        raise BadInput(f"--out is the folder of {reference}, which would be lost: give another")
    recipe = recipe_beside(folder, files.description) if (folder / RECIPE).exists() else None
    if settle_seconds is None:
        settle_seconds = recipe.settle_seconds if recipe else 0
    reader = Reader(files.description, recipe, [folder.resolve().name], settle_seconds)
    observed = reader.read(tables)
    for note in reader.notes:
        click.echo(printable(note), err=True)
    with writing(out):
        check_replaceable(out / CARD)
        done = recalibrate(files, observed, out.resolve().name)
        write_model(done.files, out)
        for stale in PLOTS if recipe else (*PLOTS, RECIPE):  # of a model that was there before
            (out / stale).unlink(missing_ok=True)
        if recipe:
            write_recipe(recipe, out / RECIPE)
        (out / CARD).write_text(card.card(done, reference, tables, out), encoding="utf-8")
    for warning in done.warnings:
        warn(warning)
    click.echo(printable(f"wrote {out}"), err=True)
    if output == "json":
        items = [asdict(result, dict_factory=_in_camel_case) for result in done.results]
        print_data({"changed": done.changed, "efficiency": done.efficiency, "items": items}, output)
    else:
        click.echo("\n".join(map(printable, card.figures(done).split("\n"))))


def _in_camel_case(fields: list[tuple[str, Any]]) -> dict[str, Any]:
    return {to_camel(name): value for name, value in fields}
