"""Maps the policy names that a Substrate may give to the price policies."""

from slicebroker.admission.pricing.adaptive import Adaptive
from slicebroker.admission.pricing.own import Own, PricedByOwn
from slicebroker.admission.pricing.policy import FixedThreshold, Opa, Policy
from slicebroker.admission.pricing.posted import PostedPrice
from slicebroker.admission.pricing.tariff import Tariff
from slicebroker.api.pricing import Charge, PolicyName
from slicebroker.api.substrate import SubstrateSpec

_POLICIES: dict[PolicyName, type[Policy]] = {
    PolicyName.OPA: Opa,
    PolicyName.ADAPTIVE: Adaptive,
    PolicyName.FTA: FixedThreshold,
    PolicyName.GREEDY: Policy,
    PolicyName.TARIFF: Tariff,
}


def policy_of(substrate: SubstrateSpec) -> Policy:
    """Return the price policy that a Substrate's spec selects."""
    if isinstance(substrate, PricedByOwn):
        return Own(substrate)
    pricing = substrate.pricing
    if pricing.policy is PolicyName.ADAPTIVE and pricing.charge is Charge.PRICE:
        return PostedPrice(substrate)
    return _POLICIES[pricing.policy](substrate)
