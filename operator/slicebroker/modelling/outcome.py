"""Trains the model on what was measured, writes its files, and says how good it is.

The stages were measured one at a time. So a few SLAs are then sized by the model and tried with all
their limits together. A second model, from half of the settings, shows what more time has bought.
"""

import itertools
import statistics
from collections.abc import Callable, Iterator, Mapping, Sequence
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
from slicebroker.modelling.plan import Plan, Setting
from slicebroker.modelling.records import TABLES, Records
from slicebroker.modelling.runs import Result
from slicebroker.modelling.search import Search
from slicebroker.modelling.session import CHECKS

CLASS_FILE = "class.yaml"
_LOSS, _DELAY = "maxPacketLossPercent", "maxDelayMs"
_SAMPLE_SLAS = ((_LOSS, 5), (_DELAY, 100), (_LOSS, 15), (_DELAY, 400))
_BETA_PERCENT = 10
_NOTABLE_LOSS = 0.05
_WORTH_MORE_TIME = 0.05  # the share of the resources that the second half of the time has saved

Progress = Callable[[str, int, str], AbstractContextManager[Callable[[], None]]]
Amounts = Mapping[str, int]


@dataclass(frozen=True)
class Sample:
    """One SLA that the model was asked to size, and what came of it. None: it cannot be kept."""

    users: int
    field: str
    threshold: float
    knees: Amounts
    sold: Amounts | None
    sold_by_half: Amounts | None
    missed_percent: float | None = None  # of the seconds, when it was tried
    loss: float = 0  # the share of the packets that were lost then

    def tried(self, result: Result) -> "Sample":
        """Return the sample with the share of a run's seconds that missed its threshold."""
        values = [loss if self.field == _LOSS else delay for loss, delay in result.seconds()]
        missed = statistics.fmean(value > self.threshold for value in values)
        return replace(self, missed_percent=100 * missed, loss=result.loss)

    def cells(self) -> list[object]:
        """Return the sample's row in the verdict."""
        sla = f"loss {self.threshold}%" if self.field == _LOSS else f"delay {self.threshold} ms"
        amounts = (
            f"{format_quantity(self.sold[name]) if self.sold else 'none'} ({_rough(knee)})"
            for name, knee in self.knees.items()
        )
        missed = "-" if self.missed_percent is None else f"{self.missed_percent:.0f}%"
        return [self.users, sla, *amounts, missed]


def verdict(samples: Sequence[Sample]) -> Iterator[str]:
    """Yield paragraphs of Markdown on how good the model is, and whether more time would help."""
    yield wrapped(
        f"The model sells these amounts for SLAs that may be missed {_BETA_PERCENT}% of the time. "
        "In brackets is the knee, under which that load overloads the resource. The last column "
        "is the share of the time that was missed when these amounts were tried."
    )
    yield table(("Users", "SLA", *samples[0].knees, "Missed"), [s.cells() for s in samples])
    tried = [each.missed_percent for each in samples if each.missed_percent is not None]
    kept = sum(missed <= _BETA_PERCENT for missed in tried)
    pairs = [(each.sold, each.sold_by_half) for each in samples if each.sold and each.sold_by_half]
    ratios = [whole[name] / half[name] for whole, half in pairs for name in whole]
    saving = 1 - statistics.geometric_mean(ratios or [1])
    text = f"It sells {len(tried)} of these {len(samples)} SLAs, and {kept} of them were kept. "
    text += f"A second model, from half of the settings, sells {len(pairs)} of those. "
    if pairs:
        text += f"The amounts of the two models differ by {abs(saving):.0%} on average. "
    if kept < len(tried) or len(pairs) < len(tried) or not tried or abs(saving) > _WORTH_MORE_TIME:
        text += "More time would help: run the same command with twice the --time."
    else:
        text += "More time would change little."
    yield wrapped(text)
    loss = max((each.loss for each in samples if each.field == _DELAY), default=0)
    if loss > _NOTABLE_LOSS:
        yield wrapped(
            f"An SLA on delay alone lost {loss:.0%} of its packets, since a delay counts only "
            "those that arrive. Tell your tenants to limit the loss as well."
        )


def train(
    plan: Plan, substrate: SubstrateSpec, records: Records, out: Path, progress: Progress
) -> list[Sample]:
    """Write the model with its tables, recipe, card and class into `out`. Return samples to try."""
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
    write_model(files, out)
    write_recipe(recipe, out / RECIPE)
    plots.draw(files, trials, out)
    (out / CARD).write_text(card.card(description, out, [out / TABLES], trials), encoding="utf-8")
    kind = {"apiVersion": kinds.API_VERSION, "kind": kinds.CLASS.name}
    fields = {key: value for key, value in spec.manifest().items() if value}
    manifest = kind | {"metadata": {"name": name}, "spec": fields}
    (out / CLASS_FILE).write_text(yaml.safe_dump(manifest, sort_keys=False), encoding="utf-8")

    search, samples = Search(plan, records.results), []
    for number, (field, threshold) in zip(
        range(CHECKS), itertools.cycle(_SAMPLE_SLAS), strict=False
    ):
        users = 1 + number * plan.users // CHECKS if number < CHECKS - 1 else plan.users
        knees = {each.name: round(search.knee(each, users)) for each in plan.ranges}
        sla = {field: threshold, "maxDegradationPercent": _BETA_PERCENT}
        whole, half = (_sold(each, spec, substrate, users, sla, knees) for each in (files, by_half))
        samples.append(Sample(users, field, threshold, knees, whole, half))
    return [each for index, each in enumerate(samples) if each not in samples[:index]]


def check(samples: Sequence[Sample], measure: Callable[[Setting], Result], out: Path) -> str:
    """Try each sample that the model sells, add the verdict to the card, and return the verdict."""
    tried = [
        each.tried(measure(Setting("", 0, each.users, beside=each.sold))) if each.sold else each
        for each in samples
    ]
    text = "\n\n".join(verdict(tried))
    with (out / CARD).open("a", encoding="utf-8") as file:
        file.write(f"\n## Sample SLAs on the real network\n\n{text}\n")
    return text


def _recipe(plan: Plan) -> Recipe:
    """Return the recipe of a chain with one stage for each resource."""
    fixed = ", ".join(f"{name} at {amount}" for name, amount in format_amounts(plan.fixed).items())
    return Recipe(
        summary=f"The endpoint {plan.snssai} of the Substrate {plan.substrate}, with 1 to "
        f"{plan.users} UEs. Each resource was varied in turn."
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
    files: ModelFiles,
    spec: ClassSpec,
    substrate: SubstrateSpec,
    users: int,
    sla: Mapping[str, float],
    knees: Amounts,
) -> Amounts | None:
    """Return the allocation nearest to the knees that keeps an SLA, or None."""
    offering = Offering(spec, substrate, CalibratedModel(files, spec.model), FrontierAllocator())
    request = {"sliceClass": "any", "value": 1, "duration": "1s", "users": users, "sla": sla}
    points = Sizing(offering, offering.problem(RequestSpec.model_validate(request))).minimal
    options = [dict(zip(knees, p[offering.columns].tolist(), strict=True)) for p in points]
    return min(options, key=lambda o: sum(o[name] / knees[name] for name in o), default=None)


def _rough(amount: int) -> str:
    return format_quantity(round(float(f"{amount:.2g}")))
