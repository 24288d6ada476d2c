"""Makes up a small site with a few slices at a time, bookings ahead and a daily rhythm.

It has the resources of examples/testbed.yaml, and four endpoints. No real site was observed.
"""

import math
from dataclasses import dataclass

import numpy as np

from slicebroker.admission.sizing.offering import Offering, Request
from slicebroker.api.request import RequestSpec
from slicebroker.api.sliceclass import ClassSpec
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.api.times import format_time
from slicebroker.evaluation import workload
from slicebroker.evaluation.workload import Instance

DAYS = 21
_CORE = "core"  # a resource that the model does not size
_HOUR, _DAY = 3600, 86400
_MIDNIGHT = workload.EPOCH // _DAY * _DAY
_PEAK_AT, _SWING = 15 * _HOUR, 0.8  # the rate of requests is 1 ± 0.8 times its mean
_MEDIAN_HOURS, _HOURS_SPREAD, _HOURS = 2.5, 0.6, (0.5, 12.0)
_BOOKED_AHEAD, _HOURS_AHEAD = 0.3, (1, 48)
_THROUGHPUTS = (1.0, 2.0, 3.0, 4.0)
_WORTH_SPREAD = 0.6  # of the logarithm of what a user's hour is worth; its median is 1


@dataclass(frozen=True)
class Site:
    """The load and the shape of one small site."""

    rate: int  # requests a day
    cell: bool = False  # whether all slices share one cell
    endpoints: int = 4

    @property
    def name(self) -> str:
        """Return the site's name in a report."""
        more = f", {self.endpoints} endpoints" if self.endpoints != Site.endpoints else ""
        return f"site, {self.rate} a day" + ", one cell" * self.cell + more


SITES = (Site(25), Site(50), Site(100), Site(50, cell=True))


def instance_of(site: Site, seed: int, days: int = DAYS) -> Instance:
    """Draw the requests that a site gets in so many days."""
    random = np.random.default_rng([seed, site.rate])
    times = np.sort(random.integers(days * _DAY, size=random.poisson(2 * site.rate * days)))
    rhythm = 1 + _SWING * np.cos(2 * math.pi * (times - _PEAK_AT) / _DAY)
    arrivals = _MIDNIGHT + times[2 * random.random(len(times)) < rhythm]
    requests = [_request(number, at, random) for number, at in enumerate(arrivals.tolist())]
    substrate, paper = _substrate(site), workload.offering()
    fields = {"substrate": "site", "model": workload.MODEL, "fixed": {_CORE: "200m"}}
    offering = Offering(ClassSpec.model_validate(fields), substrate, paper.model, paper.allocator)
    return Instance(substrate, {workload.CLASS: offering}, requests)


def days_for(slots: int) -> int:
    """Return the number of days that corresponds to so many slots of the paper's workload."""
    return max(round(DAYS * slots / workload.SLOTS), 1)


def _request(number: int, at: int, random: np.random.Generator) -> Request:
    """Draw one request that arrives at this time."""
    hours = float(np.clip(_MEDIAN_HOURS * random.lognormal(0, _HOURS_SPREAD), *_HOURS))
    users = int(random.choice(workload.USERS))
    spec = {
        "sliceClass": workload.CLASS,
        "value": users * hours * random.lognormal(0, _WORTH_SPREAD),
        "duration": f"{round(hours * 60)}m",
        "users": users,
        "sla": {"minThroughputMbps": float(random.choice(_THROUGHPUTS))},
    }
    if random.random() < _BOOKED_AHEAD:
        spec["startTime"] = format_time((at // _HOUR + int(random.integers(*_HOURS_AHEAD))) * _HOUR)
    name = f"request-{number}"
    return Request(name, workload.namespace(number), name, RequestSpec.model_validate(spec), at)


def _substrate(site: Site) -> SubstrateSpec:
    cpu, link = (each.name for each in workload.offering().model.inputs)
    return SubstrateSpec.model_validate(
        {
            "slotDuration": "5m",
            "cell": {"capacity": "26500k"} if site.cell else None,
            "resources": [
                {"name": cpu, "capacity": "8", "maxPerSlice": "4", "step": "100m"},
                {"name": link, "capacity": "100M", "maxPerSlice": "40M", "step": "500k"},
                {"name": _CORE, "capacity": "2", "maxPerSlice": "500m", "step": "50m"},
            ],
            "endpoints": [{"snssai": str(number)} for number in range(1, site.endpoints + 1)],
        }
    )
