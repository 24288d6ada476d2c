"""Trains the model on what was measured, writes its files, and says how good it is.

A second model is trained on half of the settings. The other half shows whether its promises hold.
And the difference between the two models shows what twice the measuring time has bought.
"""

import statistics
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path

import yaml

from slicebroker.admission.sizing.offering import Offering, Sizing
from slicebroker.allocation.frontier import FrontierAllocator
from slicebroker.api import kinds
from slicebroker.api.quantity import format_amounts, format_quantity
from slicebroker.api.request import RequestSpec
from slicebroker.api.sliceclass import ClassSpec
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.model.calibrated import CalibratedModel
from slicebroker.model.description import UserTraffic
from slicebroker.model.files import ModelFiles, write_model
from slicebroker.model.training import assembly, card, evaluation, fitting, plots
from slicebroker.model.training.card_parts import CARD, table, wrapped
from slicebroker.model.training.recipe import RECIPE, Recipe, Resource, StageRecipe, write_recipe
from slicebroker.model.training.sources import read_sources
from slicebroker.modelling.plan import Plan
from slicebroker.modelling.records import TABLES, Records
from slicebroker.modelling.search import Search

CLASS_FILE = "class.yaml"
_BETA, _LOSS_PERCENT = 0.05, 5  # the SLA by which the model is judged
_MOST_ROWS = 8
_WORTH_MORE_TIME = 0.05  # the share of the resources that the second half of the time has saved

Progress = Callable[[str, int, str], AbstractContextManager[Callable[[], None]]]


@dataclass(frozen=True)
class Verdict:
    """How good a model is. Amounts are by number of users, and then by resource."""

    settings: int
    missed: float  # the share of unseen seconds that missed a promise of _BETA
    knees: dict[int, dict[str, int]]
    sold: dict[int, dict[str, int] | None]  # for the SLA above; None if it cannot be kept
    sold_by_half: dict[int, dict[str, int] | None]

    @property
    def saving(self) -> float | None:
        """Return by what share the model sells less than the one from half of the settings."""
        pairs = [(self.sold[users], self.sold_by_half[users]) for users in self.sold]
        if not all(whole and half for whole, half in pairs):
            return None
        ratios = (w[name] / h[name] for w, h in pairs if w and h for name in w)
        return 1 - statistics.geometric_mean(ratios)

    @property
    def more_time_helps(self) -> bool:
        return self.missed > _BETA or self.saving is None or abs(self.saving) > _WORTH_MORE_TIME

    def lines(self) -> Iterator[str]:
        """Yield the verdict as paragraphs of Markdown."""
        names = list(self.knees[1])
        yield wrapped(
            f"For at most {_LOSS_PERCENT}% loss in {1 - _BETA:.0%} of the time, the model sells "
            "these amounts. In brackets is the knee, under which that load overloads the resource."
        )
        rows = [
            (users, *(_cell((sold or {}).get(name), self.knees[users][name]) for name in names))
            for users, sold in self.sold.items()
        ]
        yield table(("Users", *names), rows)
        yield wrapped(
            f"A model from half of the {self.settings} settings was tried on the other half. "
            f"There, {self.missed:.1%} of the seconds missed a promise that allows {_BETA:.0%}. "
            + self._advice()
        )

    def _advice(self) -> str:
        again = "More time would help: run the same command with twice the --time."
        if self.saving is None:
            return f"One of the two models cannot keep that SLA for every number of users. {again}"
        change = f"{abs(self.saving):.0%} {'less' if self.saving > 0 else 'more'}"
        advice = again if self.more_time_helps else "More time would change little."
        return f"With all settings, the model sells {change} for the same SLA. {advice}"


def train(
    plan: Plan, substrate: SubstrateSpec, records: Records, out: Path, progress: Progress
) -> Verdict:
    """Write the model with its tables, recipe, card and class into `out`, and judge the model."""
    name, recipe = out.resolve().name, _recipe(plan)
    stages = read_sources(records.write_tables(plan), recipe).stages
    description = assembly.describe(name, recipe, stages, 0)
    options = assembly.options_of(recipe, 0)
    halves = [data.folds(2, 0)[0] for data in stages]
    seen = [data.only(half) for data, half in zip(stages, halves, strict=True)]
    unseen = [data.only(~half) for data, half in zip(stages, halves, strict=True)]
    networks = sum(fitting.fits_needed(data, options) for data in (*stages, *seen))
    with progress("training", networks, "networks") as done:
        files = assembly.train(description, stages, options, done)
        by_half = assembly.train(description, seen, options, done)
    scored = evaluation.score(by_half, unseen)[0]
    trials = [replace(each, held_out="half of the settings") for each in scored]

    spec = _class_spec(plan, name)
    search, counts = Search(plan, records.results), _user_counts(plan.users)
    knees = {n: {r.name: round(search.knee(r, n)) for r in plan.ranges} for n in counts}
    sold, sold_by_half = (
        {users: _sold(each, spec, substrate, users, knees[users]) for users in counts}
        for each in (files, by_half)
    )
    missed = statistics.fmean(each.promises("calibrated", _BETA).pooled_misses for each in trials)
    settings = sum(len(search.kept(each)) for each in plan.ranges)
    verdict = Verdict(settings, missed, knees, sold, sold_by_half)

    write_model(files, out)
    write_recipe(recipe, out / RECIPE)
    plots.draw(files, trials, out)
    text = card.card(description, out, [out / TABLES], trials)
    text += "\n## What it sells\n\n" + "\n\n".join(verdict.lines()) + "\n"
    (out / CARD).write_text(text, encoding="utf-8")
    kind = {"apiVersion": kinds.API_VERSION, "kind": kinds.CLASS.name}
    fields = {key: value for key, value in spec.manifest().items() if value}
    manifest = kind | {"metadata": {"name": name}, "spec": fields}
    (out / CLASS_FILE).write_text(yaml.safe_dump(manifest, sort_keys=False), encoding="utf-8")
    return verdict


def _recipe(plan: Plan) -> Recipe:
    """Return the recipe of a chain with one stage for each resource."""
    fixed = ", ".join(f"{name} at {amount}" for name, amount in format_amounts(plan.fixed).items())
    return Recipe(
        summary=f"The endpoint {plan.snssai} of the Substrate {plan.substrate}, with 1 to "
        f"{plan.users} UEs. Each resource was varied while the others were ample."
        + f" Not varied: {fixed}."
        * bool(fixed),
        credit="Measured with `slicebroker model measure`. The networks and their chaining are "
        "those of Sulaiman, Sun, Salahuddin, Boutaba and Saleh, arXiv 2501.10285.",
        traffic=UserTraffic(rate_mbps=plan.rate_mbps, packet_bytes=plan.packet_bytes),
        steps=400,
        stages=tuple(
            StageRecipe(name=each.name, resources=(Resource(name=each.name, unit=each.unit),))
            for each in plan.ranges
        ),
    )


def _class_spec(plan: Plan, model: str) -> ClassSpec:
    return ClassSpec.model_validate(
        {
            "substrate": plan.substrate,
            "model": model,
            "traffic": {"rateMbps": plan.rate_mbps, "packetBytes": plan.packet_bytes},
            "fixed": format_amounts(plan.fixed),
        }
    )


def _sold(
    files: ModelFiles, spec: ClassSpec, substrate: SubstrateSpec, users: int, knees: dict[str, int]
) -> dict[str, int] | None:
    """Return the allocation nearest to the knees that keeps the reference SLA, or None."""
    offering = Offering(spec, substrate, CalibratedModel(files, spec.model), FrontierAllocator())
    sla = {"maxPacketLossPercent": _LOSS_PERCENT, "maxDegradationPercent": 100 * _BETA}
    request = {"sliceClass": "any", "value": 1, "duration": "1s", "users": users, "sla": sla}
    points = Sizing(offering, offering.problem(RequestSpec.model_validate(request))).minimal
    options = [dict(zip(knees, p[offering.columns].tolist(), strict=True)) for p in points]
    return min(options, key=lambda o: sum(o[name] / knees[name] for name in o), default=None)


def _user_counts(most: int) -> Sequence[int]:
    return sorted({1 + round(row * (most - 1) / (_MOST_ROWS - 1)) for row in range(_MOST_ROWS)})


def _cell(sold: int | None, knee: int) -> str:
    rough = format_quantity(round(float(f"{knee:.2g}")))
    return f"{format_quantity(sold) if sold else 'none'} ({rough})"
