"""Keeps the plan and the result of each run in the model's folder, so that measuring can resume."""

import json
from collections.abc import Sequence
from dataclasses import asdict, fields
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from slicebroker.errors import BadInput
from slicebroker.model.captures.plan import in_base_units
from slicebroker.model.captures.windows import COLUMNS
from slicebroker.modelling.plan import Plan
from slicebroker.modelling.runs import Result

RUNS, TABLES = "runs.jsonl", "tables"
_PLAN, _RESULT = TypeAdapter(Plan), TypeAdapter(Result)
_OPTIONS = {
    "substrate": "Substrate",
    "snssai": "endpoint",
    "ranges": "set of resources, steps, bases and largest amounts",
}


class Records:
    """The file RUNS: one line for the plan, and then one for each run."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._path = folder, folder / RUNS
        self.plan: Plan | None = None
        self.results: list[Result] = []
        # The text after the last line break is from a command that was killed while it wrote.
        lines = self._path.read_bytes().split(b"\n")[:-1] if self._path.exists() else []
        for number, line in enumerate(lines, 1):
            try:
                if number == 1:
                    self.plan = _PLAN.validate_json(line)
                else:
                    self.results.append(_RESULT.validate_json(line))
            except ValidationError:
                raise BadInput(
                    f"{self._path}, line {number} is damaged; remove that line, or give another "
                    "--out"
                ) from None

    @property
    def kept_plan(self) -> Plan | None:
        """Return the plan if any long run follows it. A trial alone is run again."""
        return self.plan if any(each.setting.is_kept for each in self.results) else None

    @property
    def seconds(self) -> float:
        """Return how long the runs so far have taken."""
        return sum(each.took for each in self.results)

    def follow(self, plan: Plan) -> None:
        """Go on with this plan. Raises BadInput if long runs were measured with another."""
        if plan != self.plan and (old := self.kept_plan):
            name = next(f.name for f in fields(Plan) if vars(old)[f.name] != vars(plan)[f.name])
            what = _OPTIONS.get(name, f"--{name.replace('_', '-')}")
            raise BadInput(
                f"{self._path} was measured with another {what}; give the same as before, or "
                "another --out"
            )
        self.results = self.results if self.kept_plan else []
        self.plan = plan

    def add(self, result: Result) -> None:
        """Store one more result."""
        self.results.append(result)
        lines = (json.dumps(asdict(each)) + "\n" for each in (self.plan, *self.results) if each)
        _replace(self._path, "".join(lines))

    def write_tables(self, plan: Plan) -> Sequence[Path]:
        """Write the long runs of each resource as a table of `model sweep`. Return the files."""
        (self._folder / TABLES).mkdir(exist_ok=True)
        paths = [self._folder / TABLES / f"{each.name}.csv" for each in plan.ranges]
        for resource, path in zip(plan.ranges, paths, strict=True):
            lines = [("setting", "resource", "offered_mbps", *COLUMNS)]
            for number, result in enumerate(self.results):
                setting = result.setting
                if setting.is_kept and setting.resource == resource.name:
                    mbps = f"{setting.users * plan.rate_mbps:.9g}"
                    lead = (f"run-{number}", in_base_units(setting.amount), mbps)
                    lines += [(*lead, *row) for row in result.rows]
            _replace(path, "".join(",".join(line) + "\n" for line in lines))
        return paths


def _replace(path: Path, text: str) -> None:
    """Write a file whole or not at all."""
    partial = path.with_name(f".{path.name}.partial")
    partial.write_text(text, encoding="utf-8")
    partial.replace(path)
