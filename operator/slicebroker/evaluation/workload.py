"""Makes the paper's workload for any model, as the requests that tenants would send.

The paper's 1 to 7 users each send 5 Mbit/s and tolerate a loss of 1% to 20%. Here the users are
those of 1 to 7 that the model knows. A model that predicts loss gets those very SLAs, for its own
traffic. One that predicts throughput is asked for what is left of the rate after that loss.
"""

import itertools
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from slicebroker.admission.sizing.offering import SLA_FIELDS, Offering, Request, Sizing
from slicebroker.allocation.frontier import FrontierAllocator
from slicebroker.api.quantity import MILLI, format_quantity
from slicebroker.api.request import RequestSpec
from slicebroker.api.sliceclass import ClassSpec
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.errors import BadInput
from slicebroker.model.contract import Demand, Input, Metric, Sla
from slicebroker.model.store import PLAIN, Model, load_folder, locate

MODEL = "srsran-throughput"
SLOTS = 200
SLOT_SECONDS = 100
MEAN_STAY, LONGEST_STAY = 4, 18.42  # in slots; the second is the paper's K
_LOSSES, _PAPERS_MBPS, _PAPERS_MOST_USERS = (1, 5, 10, 15, 20), 5, 7
# The users and the SLAs for MODEL.
USERS = (1, 2, 3, 4, 5)
THROUGHPUTS = tuple(_PAPERS_MBPS * (100 - loss) / 100 for loss in _LOSSES)
OFFERS = (1.0, 2.0)
CLASS = "paper"
EPOCH = 1_800_000_000

# By an input's unit: the capacity at γ = 1 in largest slices, and the steps in one of those.
_CAPACITIES = {"cores": 10, "bit/s": 5}
_STEPS = {"cores": 40, "bit/s": 80}
_PHASE_SLOTS = 50
_PROVIDERS = 5
_BETA = 0.05
_TIMES_THE_BEST = (1.5, 2, 3, 5, 8)  # the SLAs on a delay or a jitter


@dataclass(frozen=True)
class Scenario:
    """One load on one capacity. `phases` last 50 slots each, and multiply the rate and offers."""

    rate: float  # requests a slot
    gamma: float
    phases: tuple[tuple[float, float], ...] = ((1, 1),)

    @property
    def shifts(self) -> bool:
        """Return True if the load changes over time."""
        return len(self.phases) > 1


# Five providers "at an arrival rate of 5" may send 5 requests a slot, or 25.
RATES = (5, 25)
GAMMAS = (0.5, 1.0, 1.5, 2.0)
BASE = Scenario(5, 1.0)
SHIFTING = Scenario(5, 1.0, ((1, 1), (4, 5), (0.5, 0.3), (3, 1.5)))
SCENARIOS = (*(Scenario(rate, gamma) for rate in RATES for gamma in GAMMAS), SHIFTING)


@dataclass(frozen=True)
class Instance:
    """Requests for one substrate, in the order in which they were made."""

    substrate: SubstrateSpec
    offerings: Mapping[str, Offering]
    requests: Sequence[Request]


@dataclass(frozen=True)
class Slas:
    """The numbers of users and the thresholds from which a model's requests are drawn."""

    users: tuple[int, ...]
    metric: Metric
    thresholds: tuple[float, ...]


def instance_of(scenario: Scenario, seed: int, slots: int = SLOTS, model: str = MODEL) -> Instance:
    """Draw one instance. Scenarios that differ only in γ get the same requests from one seed."""
    random = np.random.default_rng([seed, round(scenario.rate), len(scenario.phases)])
    requests: list[Request] = []
    slas = slas_of(model)
    for slot in range(slots):
        load, worth = scenario.phases[slot // _PHASE_SLOTS % len(scenario.phases)]
        for _ in range(random.poisson(scenario.rate * load)):
            spec = request_spec(
                slas.users[random.integers(len(slas.users))],
                slas.thresholds[random.integers(len(slas.thresholds))],
                value=worth * random.uniform(*OFFERS),
                stay=min(int(random.exponential(MEAN_STAY)) + 1, int(LONGEST_STAY)),
                metric=slas.metric,
            )
            name, tenant = f"request-{len(requests)}", namespace(len(requests))
            requests.append(Request(name, tenant, name, spec, EPOCH + slot * SLOT_SECONDS))
    worths = [worth for _, worth in scenario.phases]
    substrate = _substrate(model, scenario.gamma, _true_bounds(model, min(worths), max(worths)))
    return Instance(substrate, {CLASS: offering(model)}, requests)


def namespace(number: int) -> str:
    """Return one of the paper's five providers as if by chance, without using a random number."""
    return f"tenant-{zlib.crc32(str(number).encode()) % _PROVIDERS}"


def request_spec(
    users: int,
    throughput: float,
    value: float = 1.0,
    stay: int = 1,
    metric: Metric = Metric.THROUGHPUT,
) -> RequestSpec:
    """Return a request for `stay` slots. With another `metric`, `throughput` is its threshold."""
    return RequestSpec.model_validate(
        {
            "sliceClass": CLASS,
            "value": value,
            "duration": f"{stay * SLOT_SECONDS}s",
            "users": users,
            "sla": {SLA_FIELDS[metric]: throughput},
        }
    )


@cache
def offering(model: str = MODEL) -> Offering:
    """Return the offering of a model, by its name or folder. One serves every scenario."""
    spec = ClassSpec.model_construct(substrate=CLASS, model=_model(model).name)
    return Offering(spec, _substrate(model, 1, {}), _model(model), FrontierAllocator())


@cache
def slas_of(reference: str) -> Slas:
    """Return the users and the SLAs that come nearest to the paper's within a model's range."""
    model = _model(reference)
    order = (Metric.LOSS, Metric.THROUGHPUT, Metric.DELAY, Metric.JITTER)
    metric = next(each for each in order if each in model.metrics)
    sla, load = Sla(((metric, 1.0),), _BETA), model.stages[0].loads[0]
    sends = model.traffic(Demand(()))
    fewest = max(round(load.low / (sends.rate_mbps * 1e6 if sends else 1)), 1)
    counts = range(fewest, fewest + _PAPERS_MOST_USERS)
    users = tuple(n for n in counts if model.outside_range(Demand(((n, 1.0),)), sla) is None)
    if not users:
        raise BadInput(str(model.outside_range(Demand(((fewest, 1.0),)), sla)))
    if metric is Metric.LOSS:
        return Slas(users, metric, _LOSSES)
    ample = np.array([[each.high for each in model.inputs]])
    best = float(model.promised(Demand(((users[-1], 1.0),)), metric, _BETA, ample)[0])
    if not 0 < best < 1e6:
        raise BadInput(f"model {model.name} promises {users[-1]} users no {metric} at all")
    if metric is not Metric.THROUGHPUT:
        return Slas(users, metric, tuple(float(f"{best * each:.2g}") for each in _TIMES_THE_BEST))
    # The paper's rate is kept unless it is far from what the most users can get.
    rate = _PAPERS_MBPS if 0.8 < best / _PAPERS_MBPS < 2 else float(f"{best:.2g}")
    return Slas(users, metric, tuple(rate * (100 - loss) / 100 for loss in _LOSSES))


@cache
def _model(reference: str = MODEL) -> Model:
    if reference.endswith(PLAIN):
        raise BadInput(f"{reference} is not monotone, so its offline bound is unknown")
    folder = locate(reference)
    return load_folder(folder, folder.resolve().name)


@cache
def _true_bounds(model: str, least_worth: float, most_worth: float) -> dict[str, float]:
    """Return L, U and V over every request that can occur, as the paper does for its model."""
    offered, slas = offering(model), slas_of(model)
    pairs = itertools.product(slas.users, slas.thresholds)
    specs = (request_spec(*pair, metric=slas.metric) for pair in pairs)
    points = np.concatenate([Sizing(offered, offered.problem(spec)).minimal for spec in specs])
    if not len(points):
        raise BadInput(f"model {offered.model.name} keeps none of the paper's SLAs")
    units = points / [axis.scale for axis in offered.axes]
    sizes = units.sum(axis=1)
    return {
        "minValueDensity": float(least_worth * OFFERS[0] / (LONGEST_STAY * sizes.max())),
        "maxValueDensity": float(most_worth * OFFERS[1] / sizes.min()),
        "maxImbalance": float((sizes / units.min(axis=1)).max()),
    }


def _substrate(model: str, gamma: float, pricing: dict[str, float]) -> SubstrateSpec:
    return SubstrateSpec.model_validate(
        {
            "slotDuration": f"{SLOT_SECONDS}s",
            "maxDuration": f"{round(LONGEST_STAY * SLOT_SECONDS)}s",
            "pricing": pricing,
            "resources": [_resource(each, gamma) for each in _model(model).inputs],
            "endpoints": [{"snssai": "1", "shared": True}],
        }
    )


def _resource(measured: Input, gamma: float) -> dict[str, Any]:
    """Return the resource that feeds one input of a model, with its capacity at γ."""
    low, high = round(measured.low * MILLI), round(measured.high * MILLI)
    step = max(high // _STEPS[measured.unit], 1)
    return {
        "name": measured.name,
        "capacity": format_quantity(round(gamma * _CAPACITIES[measured.unit] * high)),
        "maxPerSlice": format_quantity(high),
        "step": format_quantity(step if high // step * step >= low else high),
    }
