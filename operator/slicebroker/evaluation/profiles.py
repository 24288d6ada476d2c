"""Measures how much more a site admits if tenants give a profile, and do not book their peak."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any

import numpy as np

from slicebroker.admission.sizing.offering import Request
from slicebroker.api.pricing import Charge, PolicyName
from slicebroker.api.request import RequestSpec
from slicebroker.evaluation import small_site
from slicebroker.evaluation.income import FLOOR_PER_HOUR
from slicebroker.evaluation.simulation import Run, repriced, simulate
from slicebroker.evaluation.small_site import Site

# A profile frees no endpoint, so it gains only where resources run out first.
SITES = (Site(50), Site(50, cell=True), Site(50, endpoints=16), Site(50, cell=True, endpoints=16))
POLICIES = (PolicyName.GREEDY, PolicyName.ADAPTIVE)
_OFF_PEAK = (0.2, 0.6)  # the share of its peak's users that a slice has in its other two thirds

Trial = dict[PolicyName, tuple[Run, Run]]  # booking each peak, and with profiles


@dataclass(frozen=True)
class Task:
    """One instance of a small site, to be booked in both ways."""

    site: Site
    seed: int
    slots: int  # of the paper's workload; a site's days are in proportion


def plan(instances: int, first_seed: int, slots: int) -> list[Task]:
    """Return a task for each seed and site."""
    seeds = range(first_seed, first_seed + instances)
    return [Task(site, seed, slots) for seed in seeds for site in SITES]


def perform(task: Task) -> Trial:
    """Run each policy on the same events, booked once at their peak and once with profiles."""
    instance = small_site.instance_of(task.site, task.seed, small_site.days_for(task.slots))
    peaks = repriced(instance, charge=Charge.PRICE, floor_per_hour=FLOOR_PER_HOUR)
    random = np.random.default_rng(task.seed)
    profiles = replace(peaks, requests=[with_a_profile(each, random) for each in peaks.requests])
    return {policy: (simulate(peaks, policy), simulate(profiles, policy)) for policy in POLICIES}


def with_a_profile(request: Request, random: np.random.Generator) -> Request:
    """Return the request with a profile that has all its users for one third of its stay."""
    spec = request.spec
    users = [math.ceil(spec.most_users * share) for share in random.uniform(*_OFF_PEAK, 3)]
    users[random.integers(3)] = spec.most_users
    profile = [{"after": f"{spec.duration * n // 180}m", "users": users[n]} for n in (1, 2)]
    fields = spec.manifest() | {"users": users[0], "profile": profile}
    return replace(request, spec=RequestSpec.model_validate(fields))


def summary(tasks: Sequence[Task], trials: Sequence[Trial]) -> list[dict[str, Any]]:
    """Return the mean share admitted in both ways, for each site and policy."""
    rows = []
    for site in dict.fromkeys(task.site for task in tasks):
        own = [trial for task, trial in zip(tasks, trials, strict=True) if task.site == site]
        for policy in POLICIES:
            pairs = [trial[policy] for trial in own]
            rows.append(
                {
                    "workload": site.name,
                    "policy": policy.value,
                    "instances": len(own),
                    "admittedByPeak": fmean(peak.acceptance for peak, _ in pairs),
                    "admittedByProfile": fmean(profile.acceptance for _, profile in pairs),
                    "valueGained": fmean(profile.value / peak.value - 1 for peak, profile in pairs),
                }
            )
    return rows
