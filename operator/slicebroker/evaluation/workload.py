"""The paper's workload, as the requests that tenants would send.

The paper's users send 5 Mbit/s and tolerate a loss of 1% to 20%. The shipped model predicts
throughput, so a request asks for what is left of the 5 Mbit/s after that loss. Its users are
1 to 5, the range that was measured, where the paper has 1 to 7.
"""

import itertools
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from slicebroker.admission.sizing.offering import Offering, Request, Sizing
from slicebroker.allocation.frontier import FrontierAllocator
from slicebroker.api.quantity import MILLI, format_quantity
from slicebroker.api.request import RequestSpec
from slicebroker.api.sliceclass import ClassSpec
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.model.contract import SliceModel
from slicebroker.model.store import ModelStore

MODEL = "srsran-throughput"
SLOTS = 200
SLOT_SECONDS = 100
MEAN_STAY, LONGEST_STAY = 4, 18.42  # in slots; the second is the paper's K
USERS = (1, 2, 3, 4, 5)
THROUGHPUTS = tuple(5 * (100 - loss) / 100 for loss in (1, 5, 10, 15, 20))
OFFERS = (1.0, 2.0)
CLASS = "paper"
EPOCH = 1_800_000_000

# By an input's unit: the capacity at γ = 1 in largest slices, and the step in thousandths.
_CAPACITIES = {"cores": 10, "bit/s": 5}
_STEPS = {"cores": 100, "bit/s": 500_000 * MILLI}
_PHASE_SLOTS = 50
_PROVIDERS = 5


@dataclass(frozen=True)
class Scenario:
    """`phases` take 50 slots each in turn, and multiply the rate and the offers."""

    rate: float  # requests a slot
    gamma: float
    phases: tuple[tuple[float, float], ...] = ((1, 1),)

    @property
    def shifts(self) -> bool:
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


def instance_of(scenario: Scenario, seed: int, slots: int = SLOTS) -> Instance:
    """Scenarios that differ only in γ get the same requests from the same seed."""
    random = np.random.default_rng([seed, round(scenario.rate), len(scenario.phases)])
    requests: list[Request] = []
    for slot in range(slots):
        load, worth = scenario.phases[slot // _PHASE_SLOTS % len(scenario.phases)]
        for _ in range(random.poisson(scenario.rate * load)):
            spec = request_spec(
                users=USERS[random.integers(len(USERS))],
                throughput=THROUGHPUTS[random.integers(len(THROUGHPUTS))],
                value=worth * random.uniform(*OFFERS),
                stay=min(int(random.exponential(MEAN_STAY)) + 1, int(LONGEST_STAY)),
            )
            name, tenant = f"request-{len(requests)}", namespace(len(requests))
            requests.append(Request(name, tenant, name, spec, EPOCH + slot * SLOT_SECONDS))
    worths = [worth for _, worth in scenario.phases]
    substrate = _substrate(scenario.gamma, _true_bounds(min(worths), max(worths)))
    return Instance(substrate, {CLASS: offering()}, requests)


def namespace(number: int) -> str:
    """One of the paper's five providers, as if by chance, without drawing a random number."""
    return f"tenant-{zlib.crc32(str(number).encode()) % _PROVIDERS}"


def request_spec(users: int, throughput: float, value: float = 1.0, stay: int = 1) -> RequestSpec:
    return RequestSpec.model_validate(
        {
            "sliceClass": CLASS,
            "value": value,
            "duration": f"{stay * SLOT_SECONDS}s",
            "users": users,
            "sla": {"minThroughputMbps": throughput},
        }
    )


@cache
def offering() -> Offering:
    """It depends on no capacity and no price, so one serves every scenario."""
    spec = ClassSpec.model_validate({"substrate": CLASS, "model": MODEL})
    return Offering(spec, _substrate(1, {}), _model(), FrontierAllocator())


@cache
def _model() -> SliceModel:
    return ModelStore().load(MODEL)


def _true_bounds(least_worth: float, most_worth: float) -> dict[str, float]:
    """L, U and V over every request that can occur, as the paper works them out for its model."""
    specs = itertools.starmap(request_spec, itertools.product(USERS, THROUGHPUTS))
    points = np.concatenate([Sizing(offering(), offering().problem(s)).minimal for s in specs])
    units = points / [axis.scale for axis in offering().axes]
    sizes = units.sum(axis=1)
    return {
        "minValueDensity": float(least_worth * OFFERS[0] / (LONGEST_STAY * sizes.max())),
        "maxValueDensity": float(most_worth * OFFERS[1] / sizes.min()),
        "maxImbalance": float((sizes / units.min(axis=1)).max()),
    }


def _substrate(gamma: float, pricing: dict[str, float]) -> SubstrateSpec:
    resources = [
        {
            "name": each.name,
            "capacity": format_quantity(round(gamma * _CAPACITIES[each.unit] * each.high * MILLI)),
            "maxPerSlice": format_quantity(round(each.high * MILLI)),
            "step": format_quantity(_STEPS[each.unit]),
        }
        for each in _model().inputs
    ]
    return SubstrateSpec.model_validate(
        {
            "slotDuration": f"{SLOT_SECONDS}s",
            "maxDuration": f"{round(LONGEST_STAY * SLOT_SECONDS)}s",
            "pricing": pricing,
            "resources": resources,
            "endpoints": [{"snssai": "1", "shared": True}],
        }
    )
