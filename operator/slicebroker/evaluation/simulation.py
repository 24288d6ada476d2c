"""Runs one instance under one policy, through the same `decide` and `apply` as the operator."""

from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from slicebroker.admission.answers.advice import minimum_offer
from slicebroker.admission.bookings.ledger import Ledger, Reservation
from slicebroker.admission.decision import Outcome, apply, decide
from slicebroker.admission.pricing.own import PricePolicy, under_own
from slicebroker.admission.sizing.offering import Offering, Request
from slicebroker.api.pricing import PolicyName
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.evaluation.workload import Instance


class Tenants(Enum):
    """What tenants do with a request, whose `value` is what the slice is worth to them."""

    STATE_WORTH = auto()
    QUOTE_FIRST = auto()  # and then offer the minimum, or leave without a trace


@dataclass(frozen=True)
class Run:
    """The totals of one instance under one policy."""

    revenue: float  # the paper's word for `value`: its tenants pay what they are worth
    acceptance: float  # the share of the requests
    use: dict[str, float]  # the mean share of each capacity while requests were starting
    income: float = 0.0  # what was charged

    @property
    def value(self) -> float:
        """Return what the admitted slices were worth to their tenants."""
        return self.revenue


def under(substrate: SubstrateSpec, policy: PolicyName | PricePolicy) -> SubstrateSpec:
    """Return the Substrate with this policy in place of its own."""
    if isinstance(policy, PricePolicy):
        return under_own(substrate, policy)
    pricing = substrate.pricing.model_copy(update={"policy": policy})
    return substrate.model_copy(update={"pricing": pricing})


def repriced(instance: Instance, **fields: object) -> Instance:
    """Return the instance with these fields of its Substrate's pricing changed."""
    pricing = instance.substrate.pricing.model_copy(update=fields)
    return replace(instance, substrate=instance.substrate.model_copy(update={"pricing": pricing}))


def submit(
    ledger: Ledger, offering: Offering, request: Request, tenants: Tenants
) -> Outcome | None:
    """Decide and apply the request as these tenants would send it, or return None if they leave."""
    ledger.expire(request.created)
    outcome = decide(ledger, offering, request, request.created)
    if tenants is Tenants.QUOTE_FIRST:
        offer = minimum_offer(outcome.price)
        if offer is None or offer > request.spec.value:
            return None
        shaded = replace(request, spec=request.spec.model_copy(update={"value": offer}))
        outcome = decide(ledger, offering, shaded, request.created)
    apply(ledger, outcome)
    return outcome


def simulate(
    instance: Instance, policy: PolicyName | PricePolicy, tenants: Tenants = Tenants.STATE_WORTH
) -> Run:
    """Decide all of an instance's requests in order under the policy, and return the totals."""
    ledger = Ledger(under(instance.substrate, policy))
    requests = instance.requests
    income = 0.0
    booked: dict[str, Reservation] = {}  # as they came to be, after any replacement
    worth: dict[str, float] = {}
    for request in requests:
        outcome = submit(ledger, instance.offerings[request.spec.slice_class], request, tenants)
        if outcome is None or (new := outcome.reservation) is None:
            continue
        income += float(outcome.sale.net) if outcome.sale else 0
        booked[new.uid], worth[new.uid] = new, request.spec.value
        for old, end in outcome.hand_overs:
            booked[old.uid] = rest = old.handed_over(new.name, end)
            worth[old.uid] *= (rest.end - rest.start) / (old.end - old.start)

    starts = [each.created for each in requests] + [each.start for each in booked.values()]
    watched = ledger.slots(min(each.created for each in requests), max(starts) + 1)
    lengths, levels = Ledger(ledger.substrate, booked.values()).use.window(watched)
    use = lengths.astype(np.float64) @ levels / ledger.capacity / watched.length
    by_name = dict(zip(ledger.names, use.tolist(), strict=True))
    return Run(sum(worth.values()), len(booked) / len(requests), by_name, income)
