"""Checks whether a Substrate gives slices away, or has pricing fields that do nothing."""

from collections.abc import Iterator

from slicebroker.admission.pricing.tariff import Tariff
from slicebroker.admission.sizing.offering import Offering
from slicebroker.api.pricing import Charge, PolicyName
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.diagnostics.finding import Finding

_SET_RATES = (
    "Set spec.pricing.policy to Tariff, with a rate for each resource "
    "(docs/administrators/pricing.md)"
)
_ONLY_FOR_TARIFF = ("rates", "maxSurge")
_NOT_FOR_TARIFF = ("floorPerHour", "ceilingPerHour")


def check_pricing(name: str, substrate: SubstrateSpec) -> Iterator[Finding]:
    """Yield warnings about a Substrate's pricing. None fails: free slices may be what is wanted."""
    pricing, subject = substrate.pricing, f"pricing of {name}"
    is_tariff, policy = pricing.policy is PolicyName.TARIFF, pricing.policy.value
    if pricing.policy not in (PolicyName.TARIFF, PolicyName.FTA) and not pricing.floor_per_hour:
        seen = (
            f"it gives slices away: under {policy}, an empty period is free for any length of time"
        )
        yield Finding(True, subject, seen, f"{_SET_RATES}, or set floorPerHour.")
    given = pricing.manifest()
    unused = [key for key in (_NOT_FOR_TARIFF if is_tariff else _ONLY_FOR_TARIFF) if key in given]
    unused += ["charge: Offer"] if is_tariff and pricing.charge is Charge.OFFER else []
    if unused:
        yield Finding(True, subject, f"{policy} ignores {', '.join(unused)}", "Remove that.")


def check_class_price(name: str, substrate: SubstrateSpec, offering: Offering) -> Iterator[Finding]:
    """Yield a warning if a class's slices are free under Tariff, or its priceFactor is ignored."""
    subject, policy = f"price of SliceClass {name}", substrate.pricing.policy
    if policy is not PolicyName.TARIFF:
        if offering.price_factor != 1:
            yield Finding(True, subject, f"{policy.value} ignores priceFactor", f"{_SET_RATES}.")
    elif not offering.price_factor:
        seen = "it gives slices away: its priceFactor is 0"
        yield Finding(True, subject, seen, "Raise it, or limit the class by spec.namespaces.")
    elif not Tariff(substrate).rates @ offering.at_rest:
        seen = "it gives slices away: none of the resources that it uses has a rate"
        yield Finding(True, subject, seen, "Add them to the Substrate's spec.pricing.rates.")
