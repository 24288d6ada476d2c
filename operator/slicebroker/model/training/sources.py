"""Matches the tables that a user names to a recipe's stages, borrowing a recipe if need be."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from slicebroker.bundled import bundled
from slicebroker.errors import BadInput
from slicebroker.model.description import Axis, Description, Stage
from slicebroker.model.store import locate
from slicebroker.model.training.layouts import (
    FLOW_COLUMNS,
    PAPER_FILES,
    end_to_end_columns,
    read_stage,
    read_vnf,
)
from slicebroker.model.training.measurements import Measurements
from slicebroker.model.training.recipe import RECIPE, Recipe, Resource, StageRecipe, read_recipe
from slicebroker.model.training.sheet import MissingColumns, Sheet, read_sheet

_LONGEST_HEADER = 128  # bytes; GTP-U inside VXLAN takes 94
_A_KILOBIT = 1000  # nobody gives a slice that many cores


@dataclass(frozen=True)
class Sources:
    """The measurements of each stage, with their recipe and notes on what was left out."""

    recipe: Recipe
    stages: list[Measurements]
    notes: list[str]


def find_recipe(reference: str) -> Recipe:
    """Return the recipe in a file, in a model's folder, or of a shipped model."""
    path = Path(reference)
    return read_recipe(path if path.suffix in (".yaml", ".yml") else locate(reference) / RECIPE)


def recipe_beside(folder: Path, description: Description) -> Recipe:
    """Return the recipe in a model's folder. Raises BadInput if it is not that model's."""
    recipe = read_recipe(folder / RECIPE)
    shapes = [[(a.name, a.unit) for a in stage.resources] for stage in description.stages]
    if shapes != [[(r.name, r.base_unit) for r in stage.resources] for stage in recipe.stages]:
        raise BadInput(f"{folder / RECIPE} has other stages or resources than the model beside it")
    if bool(recipe.stages[0].users) == description.stages[0].is_vnf:
        raise BadInput(f"{folder / RECIPE} has another layout than the model beside it")
    return recipe


def read_sources(paths: Sequence[Path], recipe: Recipe | None) -> Sources:
    """Read one table for each stage, in order, or a folder of tables named after the stages."""
    paths = _without_pair_files(paths)
    recipe = recipe or _borrowed(paths)
    if len(paths) == 1 and paths[0].is_dir() and not _is_paper_pair(paths[0]):
        paths = [_table_in(paths[0], stage.name) for stage in recipe.stages]
    if len(paths) != len(recipe.stages):
        names = ", ".join(stage.name for stage in recipe.stages)
        raise BadInput(f"got {len(paths)} tables, but the recipe takes one each for: {names}")
    readings = [
        read_stage(path, stage, recipe.settle_seconds)
        for path, stage in zip(paths, recipe.stages, strict=True)
    ]
    notes = [note for _, each in readings for note in each]
    stages = [data for data, _ in readings]
    for index, data in enumerate(stages[1:], start=1):
        if header := _header_bytes(stages[0].stage, data.stage):
            stages[index] = data.without_header(header)
            notes.append(
                f"{paths[index]}: packets differ by {header:+} bytes from those of {paths[0]}; "
                "taken as a tunnel's header"
            )
    return Sources(recipe, stages, notes)


def is_whole_chain(paths: Sequence[Path], recipe: Recipe) -> bool:
    """Return True if the paths name one measurement across all of a chain's several VNFs."""
    paths = _without_pair_files(paths)
    is_one_table = len(paths) == 1 and (not paths[0].is_dir() or _is_paper_pair(paths[0]))
    return is_one_table and len(recipe.stages) > 1


def read_whole_chain(path: Path, recipe: Recipe, axes: Sequence[Axis] = ()) -> Sources:
    """Read a sweep with a column for each resource of a chain, or the paper's pair for a slice.

    `axes` are the model's resources, which tell what the paper's column res lists.
    """
    resources = tuple(
        Resource(name=each.name, column=each.name, unit=each.base_unit)
        for stage in recipe.stages
        for each in stage.resources
    )
    whole = StageRecipe.model_construct(name="whole chain", resources=resources)
    data, notes = read_vnf(_without_pair_files([path])[0], whole, axes=axes)
    return Sources(recipe, [data], notes)


def _without_pair_files(paths: Sequence[Path]) -> list[Path]:
    """Return the paths, with the folder in place of either file of the paper's pair."""
    folders = (path.parent if path.stem + ".csv" in PAPER_FILES else path for path in paths)
    return list(dict.fromkeys(folders))


def _header_bytes(first: Stage, later: Stage) -> int:
    """Return the bytes that a tunnel has added to each packet between two VNFs, or 0.

    If each saw one packet size, and those are a little apart, both saw the same packets.
    """
    sizes = first.loads[1], later.loads[1]
    difference = round(sizes[1].low - sizes[0].low)
    single = all(size.low == size.high for size in sizes)
    return difference if single and abs(difference) <= _LONGEST_HEADER else 0


def _is_paper_pair(folder: Path) -> bool:
    return any(folder.glob(Path(PAPER_FILES[0]).stem + ".*"))


def _table_in(folder: Path, stage: str) -> Path:
    for path in (folder / f"{stage}.csv", folder / stage):
        if path.exists():
            return path
    raise BadInput(f"{folder} has neither {stage}.csv nor a folder {stage}")


def _borrowed(paths: Sequence[Path]) -> Recipe:
    """Return the recipe of the shipped model that the tables resemble, without its texts."""
    shipped = [read_recipe(path) for path in sorted(bundled("models").glob(f"*/{RECIPE}"))]
    stages = {stage.name: stage for recipe in shipped for stage in recipe.stages}
    if len(paths) == 1 and not paths[0].is_dir():
        whole = [(each, end_to_end_columns(each.stages[0])) for each in shipped]
        whole = [(each, columns) for each, columns in whole if each.stages[0].users]
        try:
            sheet = read_sheet(paths[0], *(columns for _, columns in whole), FLOW_COLUMNS)
        except MissingColumns as error:
            raise BadInput(f"{error}. For columns of your own, give --recipe") from None
        for recipe, columns in whole:
            if all(column in sheet for column in columns):
                return recipe.model_copy(update={"summary": "", "credit": ""})
        if swept := _swept_together(sheet):
            return Recipe(stages=(StageRecipe(name="slice", resources=swept),))
    names = [path.resolve().stem for path in paths]
    if len(paths) == 1 and paths[0].is_dir() and not _is_paper_pair(paths[0]):
        present = {path.stem for path in paths[0].iterdir()}
        names = [name for name, stage in stages.items() if name in present and not stage.users]
    if not names or not stages.keys() >= set(names) or len(set(names)) < len(names):
        raise BadInput(
            f"cannot tell which resource each table of {', '.join(map(str, paths))} varies: give "
            f"--recipe, or name the tables after the shipped stages ({', '.join(stages)})"
        )
    chain = [StageRecipe(name=name, resources=stages[name].resources) for name in names]
    try:
        return Recipe(stages=tuple(chain))
    except ValueError as error:
        raise BadInput(f"the stages {', '.join(names)} share a resource: give --recipe") from error


def _swept_together(sheet: Sheet) -> tuple[Resource, ...]:
    """Return the resources of a table that `model sweep` made for a whole slice, or none."""
    if sheet.header[:2] != ["setting", "split"] or "offered_mbps" not in sheet:
        return ()
    columns = sheet.header[2 : sheet.header.index("offered_mbps")]
    if not 2 <= len(columns) <= 4:
        return ()
    is_rate = (bool((sheet.numbers(column) >= _A_KILOBIT).any()) for column in columns)
    return tuple(
        Resource(name=column.replace("_", "-"), column=column, unit="bit/s" if rate else "cores")
        for column, rate in zip(columns, is_rate, strict=True)
    )
