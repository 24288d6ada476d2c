"""One instance under one policy, through the same `decide` and `commit` as the operator."""

from dataclasses import dataclass

import numpy as np

from slicebroker.admission.decision import commit, decide
from slicebroker.admission.ledger import Ledger
from slicebroker.api.substrate import PolicyName, SubstrateSpec
from slicebroker.evaluation.workload import Instance
from slicebroker.model.contract import Floats


@dataclass(frozen=True)
class Run:
    revenue: float
    acceptance: float  # the share of the requests
    use: Floats  # per resource, the mean share of its capacity while requests were starting


def under(substrate: SubstrateSpec, policy: PolicyName, **pricing: float) -> SubstrateSpec:
    changed = substrate.pricing.model_copy(update={"policy": policy, **pricing})
    return substrate.model_copy(update={"pricing": changed})


def simulate(instance: Instance, substrate: SubstrateSpec) -> Run:
    """`substrate` is the instance's own but for its pricing."""
    ledger = Ledger(substrate)
    requests = instance.requests
    starts = [max(request.spec.start_time or 0, request.created) for request in requests]
    watched = ledger.slots(min(starts), max(starts) + 1)
    revenue, admitted, held = 0.0, 0, np.zeros(len(ledger.names))
    for request in requests:
        ledger.expire(request.created)
        offering = instance.offerings[request.spec.slice_class]
        outcome = decide(ledger, offering, request, request.created)
        commit(ledger, outcome)
        if outcome.reservation and outcome.slots and outcome.price:
            revenue += request.spec.value
            admitted += 1
            slots = min(outcome.slots.stop, watched.stop) - outcome.slots.first
            held += outcome.price.choice.amounts * float(slots)
    return Run(revenue, admitted / len(requests), held / ledger.capacity / watched.length)
