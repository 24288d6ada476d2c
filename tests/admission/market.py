"""Substrates and requests on a model whose answers can be worked out by hand."""

import itertools
import random
from dataclasses import dataclass

import numpy as np

from slicebroker.admission.admit import admit, quote
from slicebroker.admission.bookings.ledger import Ledger, Reservation
from slicebroker.admission.sizing.offering import Offering, Request
from slicebroker.allocation.frontier import FrontierAllocator
from slicebroker.api.pricing import Pricing
from slicebroker.api.quantity import format_amounts, parse_quantity
from slicebroker.api.request import RequestSpec
from slicebroker.api.sliceclass import ClassSpec
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.api.times import format_time
from slicebroker.model.contract import Input, Metric

NOW = 1_800_000_000  # the start of a slot
SLOT = 60
POLICIES = ("OPA", "Adaptive", "FTA", "Greedy")
EVERY_POLICY = [(policy, "Offer") for policy in POLICIES] + [("Adaptive", "Price")]
EVERY_POLICY += [("Tariff", "Price")]
# A maxPerSlice of either resource costs 1 a minute.
RATES = {"cpu": {"perHour": 15}, "link": {"perHour": 1.5, "per": "1M"}}
FRONTIER = FrontierAllocator()
_numbers = itertools.count()


@dataclass(frozen=True)
class Pipe:
    """The users share min(10 Mbit/s a core, the link), without noise. Measured for 1 to 5 users."""

    name = digest = "pipe"
    inputs = (Input("cpu", "cores", 0.1, 4.0), Input("link", "bit/s", 1e6, 40e6))
    metrics = (Metric.THROUGHPUT,)
    monotone = True

    def outside_range(self, demand, sla):
        return "pipe was measured with 1 to 5 users" if demand.users[-1][0] > 5 else None

    def promised(self, demand, metric, beta, y):
        """The most users are let down first, for as long as their share of user time is in β."""
        time = np.array([users * weight for users, weight in demand.users])
        spared = (time[::-1].cumsum() / time.sum() <= beta).sum()
        return np.minimum(10 * y[:, 0], y[:, 1] / 1e6) / demand.users[-1 - spared][0]

    def keeps(self, demand, sla, y):
        ((metric, threshold),) = sla.thresholds
        return self.promised(demand, metric, sla.beta, y) >= threshold * (1 - 1e-12)


def substrate(policy="OPA", slices=2.0, low=1.0, high=100.0, imbalance=2.0, sigma=1.0, **fields):
    """With room for `slices` of the largest slices, which carry 40 Mbit/s. K is 10."""
    capacities = {"cpu": round(4000 * slices), "link": round(40e9 * slices)}
    cpu, link = format_amounts(capacities).values()
    pricing = {"minValueDensity": low, "maxValueDensity": high, "maxImbalance": imbalance}
    pricing |= {"rates": RATES, "maxSurge": 30} if policy == "Tariff" else {}
    return SubstrateSpec.model_validate(
        {
            "slotDuration": "1m",
            "maxDuration": "10m",
            "bookingHorizon": "2h",
            "pricing": pricing | {"policy": policy, "sigma": sigma},
            "resources": [
                {"name": "cpu", "capacity": cpu, "maxPerSlice": "4", "step": "100m"},
                {"name": "link", "capacity": link, "maxPerSlice": "40M", "step": "1M"},
            ],
            "endpoints": [{"snssai": "1", "shared": True}],
        }
        | fields
    )


def priced(spec, **fields):
    pricing = Pricing.model_validate(spec.pricing.manifest() | fields)
    return spec.model_copy(update={"pricing": pricing})


def offering_on(spec, model=None, allocator=FRONTIER, **fields):
    model = model or Pipe()
    offered = ClassSpec.model_validate({"substrate": "s", "model": model.name} | fields)
    return Offering(offered, spec, model, allocator)


def request(value=1e6, mbps=10.0, minutes=1, start=None, namespace="acme", at=NOW, **fields):
    """One user's `mbps` need mbps/40 units of each resource of a Pipe."""
    spec = {"sliceClass": "c", "value": value, "duration": f"{round(minutes * SLOT)}s"}
    spec |= {"sla": {"minThroughputMbps": mbps}}
    spec |= {} if "userDistribution" in fields else {"users": 1}
    spec |= {} if start is None else {"startTime": format_time(start)}
    name = f"request-{next(_numbers)}"
    return Request(name, namespace, name, RequestSpec.model_validate(spec | fields), at)


def booking(start=NOW, end=NOW + 10 * SLOT, namespace="other", snssai="1", **amounts):
    name = f"booking-{next(_numbers)}"
    parsed = {resource: parse_quantity(amount) for resource, amount in amounts.items()}
    return Reservation(name, namespace, name, snssai, start, end, parsed)


def window(first, stop, name="works", **fields):
    """A maintenance window between two slots, counted from NOW."""
    start, end = (format_time(NOW + slot * SLOT) for slot in (first, stop))
    return {"name": name, "startTime": start, "endTime": end} | fields


class Market:
    def __init__(self, spec=None, bookings=(), **offered):
        self.ledger = Ledger(spec or substrate(), bookings)
        self.offering = offering_on(self.ledger.substrate, **offered)

    def admit(self, asked, **offered):
        """`offered` are the fields of another class than the market's own."""
        self.ledger.expire(asked.created)
        offering = offering_on(self.ledger.substrate, **offered) if offered else self.offering
        return admit(self.ledger, offering, asked, asked.created)

    def quote(self, asked):
        return quote(self.ledger, self.offering, asked, asked.created)

    def held(self, asked):
        return format_amounts(self.ledger.reservations[asked.uid].amounts)


def busy_market(policy, charge, seed):
    chance = random.Random(seed)
    market = Market(priced(substrate(policy, slices=3), charge=charge, floorPerHour=3))
    for _ in range(60):
        start, value = NOW + chance.randrange(90 * SLOT), 10 ** chance.uniform(1, 4)
        namespace = chance.choice("abc")
        market.admit(request(value, chance.randint(5, 40), chance.randint(1, 10), start, namespace))
    return market, chance
