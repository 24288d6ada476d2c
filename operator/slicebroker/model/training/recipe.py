"""Reads and writes recipes, which say which columns of which tables make a model."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal, Self

import yaml
from pydantic import Field, ValidationError, model_validator

from slicebroker.api.documents import read_document
from slicebroker.errors import BadInput
from slicebroker.model.contract import Metric
from slicebroker.model.description import Positive, Record, UserTraffic
from slicebroker.model.training.units import METRIC_UNITS, factor

RECIPE = "recipe.yaml"
_MOST_FAULTS = 10

_Confidence = Annotated[float, Field(ge=50, lt=100)]


class Resource(Record):
    """One resource of a stage, with its column and the unit of that column."""

    name: str
    column: str = "resource"
    unit: Literal["cores", "millicores", "bit/s", "Mbit/s"]

    @property
    def base_unit(self) -> Literal["cores", "bit/s"]:
        return "cores" if self.unit.endswith("cores") else "bit/s"

    @property
    def scale(self) -> float:
        """Return the factor that turns the column into cores or bit/s."""
        return {"millicores": 1e-3, "Mbit/s": 1e6}.get(self.unit, 1.0)


class StageRecipe(Record):
    """The columns of one stage's table.

    With `users` and `metrics` it was measured end to end. Without them it has a VNF's flow
    features.
    """

    name: str
    resources: Annotated[tuple[Resource, ...], Field(min_length=1, max_length=4)]
    users: str | None = None
    metrics: dict[Metric, str] = Field(default_factory=dict)
    time: str | None = None
    units: dict[Metric, str] = Field(default_factory=dict)  # of the metrics' columns
    throughput_of: Literal["user", "slice"] = "user"

    @model_validator(mode="after")
    def _has_known_units(self) -> Self:
        for metric, unit in self.units.items():
            if factor(unit, METRIC_UNITS[metric]) is None:
                raise ValueError(
                    f"units.{metric}: {unit[:20]} cannot be converted to {METRIC_UNITS[metric]}"
                )
        return self


class Recipe(Record):
    """How a model is trained. Each model keeps its own."""

    summary: str = ""
    credit: str = ""
    settle_seconds: Annotated[float, Field(ge=0)] = 0
    # The share of unseen settings that is to keep a promise; or one for each degradation percent.
    confidence_percent: (
        _Confidence | Annotated[dict[Positive, _Confidence], Field(min_length=1)]
    ) = 95
    steps: Annotated[int, Field(ge=20)] = 800  # for each network
    folds: Annotated[int, Field(ge=2)] = 5
    traffic: UserTraffic | None = None
    stages: Annotated[tuple[StageRecipe, ...], Field(min_length=1)]

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        for stage in self.stages:
            if bool(stage.users) != bool(stage.metrics):
                raise ValueError(f"stage {stage.name} needs both users and metrics, or neither")
            if stage.users and (len(self.stages) > 1 or self.traffic):
                raise ValueError("a table measured end to end is the only stage, without traffic")
            if self.settle_seconds and not stage.time:
                raise ValueError(f"settleSeconds needs the time column of stage {stage.name}")
        names = [resource.name for stage in self.stages for resource in stage.resources]
        if len(set(names)) < len(names):
            raise ValueError("two resources have the same name")
        return self


def write_recipe(recipe: Recipe, path: Path) -> None:
    """Write a recipe. A file that already says the same keeps its layout and its comments."""
    with suppress(BadInput):
        if read_recipe(path) == recipe:
            return
    document = recipe.model_dump(mode="json", by_alias=True, exclude_defaults=True)
    path.write_text(yaml.safe_dump(document, sort_keys=False, allow_unicode=True), encoding="utf-8")


def read_recipe(path: Path) -> Recipe:
    """Read a recipe. Raises BadInput with a line for each fault."""
    try:
        return Recipe.model_validate(read_document(path))
    except OSError as error:
        raise BadInput(f"cannot read the recipe {path}: {error.strerror}") from error
    except ValidationError as error:
        # A list whose items are all at fault is also reported as empty, which would mislead.
        faults = [f for f in error.errors() if f["type"] != "too_short" or not f["input"]]
        problems = (
            f"{path}: {'.'.join(map(str, each['loc'])) or 'the recipe'}: {each['msg']}"
            for each in (faults or error.errors())[:_MOST_FAULTS]
        )
        raise BadInput("\n".join(problems)) from error
