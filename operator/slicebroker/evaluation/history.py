"""Replays a user's own requests, to advise Tariff's rates, and L, U and V for the others."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import Any

import numpy as np

from slicebroker.admission.offline import request_of
from slicebroker.admission.pricing.registry import policy_of
from slicebroker.admission.sizing.catalog import Catalog, NotReady
from slicebroker.admission.sizing.offering import Offering, Request
from slicebroker.api.manifests import Manifests
from slicebroker.api.pricing import PolicyName, Pricing
from slicebroker.api.substrate import AllocatorName, SubstrateSpec
from slicebroker.evaluation.fixed_price import best_fixed_price
from slicebroker.evaluation.optimum import Candidate, candidates_of, offline_optimum
from slicebroker.evaluation.rates import advise_tariff, income_under
from slicebroker.evaluation.simulation import simulate, under
from slicebroker.evaluation.workload import Instance

Json = dict[str, Any]

# From the strongest worst-case bound to none. A weaker one must earn over 5% more to be chosen.
_PREFERENCE = (PolicyName.OPA, PolicyName.ADAPTIVE, PolicyName.FTA, PolicyName.GREEDY)
_WORTH_A_WEAKER_BOUND = 1.05
_FEW_REQUESTS = 100


def instances_in(
    manifests: Manifests, catalog: Catalog, now: int
) -> tuple[dict[str, Instance], Counter[str]]:
    """Return an instance for each Substrate with requests, and a count of those left out.

    The count is by cause.
    """
    # The optimum needs every minimal allocation, which RAA does not list.
    exact = {"allocator": AllocatorName.FRONTIER}
    substrates = {name: s.model_copy(update=exact) for name, s in manifests.substrates.items()}
    offerings: dict[str, Offering] = {}
    requests: dict[str, list[Request]] = {}
    left_out: Counter[str] = Counter()
    for manifest in sorted(manifests.requests, key=lambda each: each.created or now):
        name = manifest.spec.slice_class
        if manifest.spec.replaces or manifest.spec.latest_start_time or manifest.spec.profile:
            left_out["the offline optimum knows no replaces, latestStartTime or profile"] += 1
            continue
        try:
            if (spec := manifests.classes.get(name)) is None:
                raise NotReady.for_class(name, manifests.classes)
            if spec.substrate not in substrates:
                raise NotReady.for_substrate(spec.substrate)
            if name not in offerings:
                offerings[name] = catalog.offering(name, spec, substrates[spec.substrate])
        except NotReady as why:
            left_out[why.cause] += 1
            continue
        if offerings[name].is_free:
            left_out["they were booked for measuring"] += 1
        else:
            request = request_of(manifest, manifest.created or now)
            requests.setdefault(spec.substrate, []).append(request)
    return {n: Instance(substrates[n], offerings, each) for n, each in requests.items()}, left_out


def replay(instance: Instance, integer_seconds: float) -> Json:
    """Run each policy on a history, and return the report with its recommendations.

    Only requests that an empty substrate would take count towards L, U and V.
    """
    candidates = candidates_of(instance)
    report: Json = {
        "requests": len(instance.requests),
        "servable": len(candidates),
        "current": instance.substrate.pricing.manifest(),
    }
    if not candidates:
        note = "No request would be admitted even on an empty substrate, so nothing is recommended."
        return report | {
            "optimum": None,
            "runs": [],
            "recommended": None,
            "tariff": None,
            "notes": [note],
        }

    pricing = _covering(instance.substrate, candidates)
    fitted = replace(instance, substrate=instance.substrate.model_copy(update={"pricing": pricing}))
    runs: list[Json] = [
        _run(each, policy) | {"bounds": bounds}
        for bounds, each in (("current", instance), ("recommended", fitted))
        for policy in _PREFERENCE
    ]
    optimum = offline_optimum(instance, candidates, integer_seconds)
    optimum = optimum.knowing(max(run["revenue"] for run in runs))
    for run in runs:
        run["ratio"] = optimum.bound / run["revenue"] if run["revenue"] else None

    choices = [run for run in runs if run["bounds"] == "recommended"]
    most = max(run["income"] for run in choices)
    chosen = next(run for run in choices if run["income"] * _WORTH_A_WEAKER_BOUND >= most)
    present = _run(instance, instance.substrate.pricing.policy)
    notes = []
    if chosen["worstCaseRatio"] is None:
        notes.append(
            f"{chosen['policy']} has no worst-case bound: other demand may cost it dearly."
        )
    if present["income"] > chosen["income"] * _WORTH_A_WEAKER_BOUND:
        notes.append("The current pricing earned more here; the recommended bounds cover it all.")
    if len(candidates) < _FEW_REQUESTS:
        notes.append(f"With under {_FEW_REQUESTS} servable requests this is a rough guide.")
    fixed, tariff = best_fixed_price(instance, candidates), advise_tariff(instance, candidates)
    unused = {"minValueDensity", "maxValueDensity", "maxImbalance", "sigma"}
    return report | {
        "optimum": {"bound": optimum.bound, "found": optimum.found, "gap": optimum.gap},
        "runs": runs,
        "bestFixedPrice": {"perHour": fixed.per_hour, "income": fixed.run.income},
        "recommended": pricing.manifest() | {"policy": chosen["policy"]},
        "currentIncome": present["income"],
        "tariff": {
            "pricing": {key: v for key, v in tariff.manifest().items() if key not in unused},
            "income": income_under(instance, tariff),
        },
        "notes": notes,
    }


def _run(instance: Instance, policy: PolicyName) -> Json:
    """Return one policy's figures on an instance."""
    run = simulate(instance, policy)
    return {
        "policy": policy.value,
        "revenue": run.value,
        "income": run.income,
        "acceptance": run.acceptance,
        "use": run.use,
        "worstCaseRatio": policy_of(under(instance.substrate, policy)).competitive_ratio,
    }


def _covering(substrate: SubstrateSpec, candidates: Sequence[Candidate]) -> Pricing:
    """Return the narrowest L, U and V, to three digits, that cover every minimal allocation."""
    scale = np.array([each.max_per_slice for each in substrate.all_resources])
    densities, imbalances = [], []
    for each in candidates:
        units = each.allocations / scale
        sizes = units.sum(axis=1)
        densities += (each.value / (each.stop - each.first) / sizes).tolist()
        imbalances += (sizes / np.where(units > 0, units, np.inf).min(axis=1)).tolist()
    bounds = {
        "minValueDensity": _three_digits(min(densities), ROUND_FLOOR, 1e12),
        "maxValueDensity": _three_digits(max(densities), ROUND_CEILING, 1e12),
        "maxImbalance": _three_digits(max(imbalances), ROUND_CEILING, 1e6),
    }
    kept = substrate.pricing.model_copy(update={"rates": None, "max_surge": None})
    return Pricing.model_validate(kept.manifest() | bounds)


def _three_digits(number: float, rounding: str, most: float) -> float:
    """Round a number to three digits, within what a Substrate may state."""
    rounded = float(Context(prec=3, rounding=rounding).plus(Decimal(repr(number))))
    return min(max(rounded, 1e-9), most)
