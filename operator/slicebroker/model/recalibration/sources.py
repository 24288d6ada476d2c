"""Tells the layout of each table that a user names, and which stages of the model it observed."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from slicebroker.errors import BadInput
from slicebroker.model.description import Description
from slicebroker.model.recalibration.observations import Observations
from slicebroker.model.recalibration.slice_table import (
    MODEL,
    SliceTable,
    needed_columns,
    standard_layout,
)
from slicebroker.model.store import PLAIN
from slicebroker.model.training.card_parts import span
from slicebroker.model.training.layouts import FLOW_COLUMNS, PAPER_FILES, read_vnf
from slicebroker.model.training.recipe import Recipe, StageRecipe
from slicebroker.model.training.sheet import Sheet, read_sheet

LEAST_ROWS = 3
_PAPERS_SLICE = "slice"  # the folder of the paper's data set that was measured across all VNFs
_LOAD_TOLERANCE = 0.15  # a VNF's load is measured, so it strays a little from what was set


class Reader:
    """Reads the tables for one model.

    `recipe` is the model's own, if it has one. `notes` say what was left out.
    """

    def __init__(
        self, description: Description, recipe: Recipe | None, names: Sequence[str], settle: float
    ) -> None:
        self.notes: list[str] = []
        self._description, self._recipe, self._settle = description, recipe, settle
        self._names = {*names, description.name}
        self._standard = standard_layout(description)

    def read(self, paths: Sequence[Path]) -> list[Observations]:
        """Return the observations of each stage that was observed alone, and then of the slice."""
        tables = list(dict.fromkeys(table for path in paths for table in self._tables_in(path)))
        parts = [self._in_range(path, self._read(path, tables)) for path in tables]
        parts = [part for part in parts if len(part)]
        groups = sorted({part.stages for part in parts}, key=lambda stages: (len(stages), stages))
        joined = [Observations.joined([p for p in parts if p.stages == g]) for g in groups]
        if (fewest := min(map(len, joined), default=0)) < LEAST_ROWS:
            cause = f"too few usable rows to correct a model: {fewest}, and it takes {LEAST_ROWS}"
            raise BadInput("\n".join([*self.notes, cause]))
        return joined

    def _tables_in(self, path: Path) -> list[Path]:
        """Return the tables that a path stands for: itself, or the stages' in that folder."""
        if path.name in PAPER_FILES:
            return [path.parent]
        if not path.is_dir() or any(path.glob(Path(PAPER_FILES[0]).stem + ".*")):
            return [path]
        names = [stage.name for stage in self._description.stages]
        tried = (path / f"{name}{ending}" for name in names for ending in (".csv", ""))
        if found := [table for table in tried if table.exists()]:
            return found
        raise BadInput(f"{path} has no table {' or '.join(f'{name}.csv' for name in names)}")

    def _read(self, path: Path, tables: list[Path]) -> Observations:
        """Read one table, in whichever layout it has."""
        stages = self._description.stages
        if len(stages) > 1 and path.is_dir() and path.resolve().name == _PAPERS_SLICE:
            return self._read_vnfs(path, tuple(range(len(stages))))
        if stages[0].is_vnf and path.is_dir():
            return self._read_vnfs(path, (self._stage_of(path, tables),))
        layouts = [self._standard]
        if self._recipe and not stages[0].is_vnf:
            layouts.insert(0, self._recipe.stages[0])
        flows = [FLOW_COLUMNS] if stages[0].is_vnf else []
        sheet = read_sheet(path, *map(needed_columns, layouts), *flows, strict=True)
        for layout in layouts:
            if all(column in sheet for column in needed_columns(layout)):
                self._keep_this_model(sheet)
                seen = SliceTable(sheet, layout, self._description, self._settle).read()
                self.notes += sheet.report()
                return seen
        if len(stages) > 1 and all(each.column in sheet for each in self._standard.resources):
            return self._read_vnfs(path, tuple(range(len(stages))))
        return self._read_vnfs(path, (self._stage_of(path, tables),))

    def _keep_this_model(self, sheet: Sheet) -> None:
        """Drop the rows of other models, which a table of all running slices may hold."""
        if MODEL not in sheet:
            return
        models = [name.removesuffix(PLAIN) for name in sheet.cells(MODEL)]
        if len(named := set(models) - {""}) < 2:
            return
        if not (ours := [row for row, name in enumerate(models) if name in self._names]):
            raise BadInput(
                f"{sheet.path} has rows of the models {', '.join(sorted(named))}, and none of "
                f"{self._description.name}"
            )
        sheet.notes.append(f"skipped the rows of {', '.join(sorted(named - self._names))}")
        sheet.keep(ours)

    def _stage_of(self, path: Path, tables: list[Path]) -> int:
        """Return the index of the stage that a table measured, by its name or its position."""
        names = [stage.name for stage in self._description.stages]
        if path.resolve().stem in names:
            return names.index(path.resolve().stem)
        if len(names) in (1, len(tables)):
            return tables.index(path) % len(names)
        raise BadInput(
            f"cannot tell which stage {path} measured: name it after one of {', '.join(names)}, "
            "or give a table for each of them in that order"
        )

    def _read_vnfs(self, path: Path, stages: tuple[int, ...]) -> Observations:
        """Read a table of `model sweep`, across one VNF or all, or a pair in the paper's layout."""
        first = self._description.stages[stages[0]]
        resources = self._standard.resources
        if len(stages) == 1 and self._recipe:
            resources = self._recipe.stages[stages[0]].resources
        elif len(stages) == 1:
            own = [each for each in resources if each.name in (a.name for a in first.resources)]
            alone = {"column": "resource"} if len(own) == 1 else {}
            resources = tuple(each.model_copy(update=alone) for each in own)
        layout = StageRecipe.model_construct(name="", resources=resources)
        chain = self._description.stages if len(stages) > 1 else ()
        axes = [axis for stage in chain for axis in stage.resources]
        data, notes = read_vnf(path, layout, strict=True, axes=axes)
        self.notes += notes
        data = data.without_header(first.header_bytes)
        order = np.argsort(data.setting, kind="stable")
        values = {
            metric: data.outputs[order, column]
            for column, metric in enumerate(data.stage.metrics)
            if all(metric in self._description.stages[index].metrics for index in stages)
        }
        return Observations(stages, data.settings[data.setting[order]], data.setting[order], values)

    def _in_range(self, path: Path, seen: Observations) -> Observations:
        """Return the rows that lie within the model's measured range."""
        stages = [self._description.stages[index] for index in seen.stages]
        axes = [(column, axis) for stage in stages for column, axis in enumerate(stage.loads)]
        resources = (axis for stage in stages for axis in stage.resources)
        axes += enumerate(resources, start=len(stages[0].loads))
        inputs, inside = seen.inputs.copy(), np.ones(len(seen), dtype=bool)
        for column, axis in axes:
            measured = stages[0].is_vnf and column < len(stages[0].loads)
            nearest = inputs[:, column].clip(axis.low, axis.high)
            off = ~np.isclose(inputs[:, column], nearest, _LOAD_TOLERANCE if measured else 1e-6, 0)
            if count := int((inside & off).sum()):
                self.notes.append(
                    f"{path}: skipped {count} row{'s' * (count > 1)} beyond the model's "
                    f"{span(axis)}, such as {inputs[inside & off, column][0]:.10g}"
                )
            inputs[:, column], inside = nearest, inside & ~off
        return replace(seen, inputs=inputs).only(inside)
