"""The whole decision on a known SLA, against a ledger with 1,000 live reservations."""

from collections.abc import Sequence
from dataclasses import replace
from statistics import fmean

import numpy as np

from benchmarks.allocation.cases import Case, timed
from slicebroker.admission.admit import quote
from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.decision import apply, decide
from slicebroker.admission.sizing.offering import SLA_FIELDS, Offering, Request
from slicebroker.api.pricing import Charge, PolicyName, Pricing, Rate
from slicebroker.api.request import MAX_VALUE, RequestSpec
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.api.times import format_time
from slicebroker.errors import Failure
from slicebroker.evaluation.simulation import under

RESERVATIONS = 1000
NOW = 1_800_000_000


def pricings(substrate: SubstrateSpec) -> dict[str, Pricing]:
    """Return the ways of pricing that are timed, by their names in the report."""
    rates = {
        each.name: Rate.model_construct(per_hour=1.0, per=each.max_per_slice)
        for each in substrate.resources
    }
    return {
        "Tariff": Pricing(policy=PolicyName.TARIFF, rates=rates, max_surge=3),
        "OPA": Pricing(),
        "Adaptive": Pricing(policy=PolicyName.ADAPTIVE),
        "Adaptive with charge: Price": Pricing(
            policy=PolicyName.ADAPTIVE, charge=Charge.PRICE, floor_per_hour=0.1
        ),
    }


def roomy(substrate: SubstrateSpec) -> SubstrateSpec:
    """With capacities that hold all the reservations, and its first endpoint shared."""
    resources = [
        each.model_copy(update={"capacity": each.max_per_slice * RESERVATIONS})
        for each in substrate.resources
    ]
    endpoints = [substrate.endpoints[0].model_copy(update={"shared": True})]
    return substrate.model_copy(update={"resources": resources, "endpoints": endpoints})


def decision_seconds(
    substrate: SubstrateSpec, offering: Offering, cases: Sequence[Case], policy: PolicyName
) -> tuple[float, float | None]:
    """The mean times to decide and commit, and to quote a refusal with all its advice, if any."""
    ledger, random = Ledger(under(roomy(substrate), policy)), np.random.default_rng(0)

    def request(index: int) -> Request:
        start, duration = random.integers(1, substrate.max_duration // 2, 2).tolist()
        spec = request_spec(cases[index % len(cases)], NOW + start, duration)
        return Request(str(index), "tenant", str(index), spec, NOW)

    def settle(each: Request) -> None:
        apply(ledger, decide(ledger, offering, each, NOW))

    for index in range(RESERVATIONS):
        settle(request(index))
    if len(ledger.reservations) < RESERVATIONS:
        raise Failure(f"only {len(ledger.reservations)} of {RESERVATIONS} requests were admitted")
    more = range(RESERVATIONS, RESERVATIONS + len(cases))
    refusals = []
    for each in map(request, more):
        if (price := decide(ledger, offering, each, NOW).price) and price.least_offer:
            spec = each.spec.model_copy(update={"value": 0.7 * price.least_offer})
            refusals.append(timed(quote, ledger, offering, replace(each, spec=spec), NOW)[1])
    decisions = [timed(settle, request(index))[1] for index in more]
    return fmean(decisions), fmean(refusals) if refusals else None


def request_spec(case: Case, start: int, duration: int) -> RequestSpec:
    sla = {SLA_FIELDS[metric]: threshold for metric, threshold in case.problem.sla.thresholds}
    return RequestSpec.model_validate(
        {
            "sliceClass": "example",
            "value": MAX_VALUE,
            "startTime": format_time(start),
            "duration": f"{duration}s",
            "userDistribution": [{"users": n, "weight": p} for n, p in case.problem.demand.users],
            "sla": sla | {"maxDegradationPercent": 100 * case.problem.sla.beta},
        }
    )
