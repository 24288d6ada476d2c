"""Splits a price into one item for each resource, with its amount, hours, rate and surge."""

from decimal import ROUND_HALF_EVEN

import numpy as np

from slicebroker.admission.placing.inquiry import Price
from slicebroker.admission.placing.placement import Placement
from slicebroker.admission.pricing.offers import exactly, to_millionths
from slicebroker.admission.pricing.tariff import Tariff
from slicebroker.api.quantity import format_quantity
from slicebroker.api.request_status import PriceItem


def breakdown(placement: Placement, start: int, price: Price) -> list[PriceItem]:
    """Return the items of a request's price at this start. They add up to it exactly."""
    ledger, inquiry, peak = placement.ledger, placement.inquiry, price.choice.amounts
    slot_hours, per = ledger.substrate.slot_duration / 3600, inquiry.policy.per(ledger)
    billed = placement.billed(start, placement.parts(start))
    lengths = [slot_hours * sum(weight * run.length for run, weight in runs) for runs in billed]
    hours = np.array(lengths) @ np.array(price.steps or [peak]) / np.maximum(peak, 1)
    costs = price.prices * peak / inquiry.policy.sigma
    shown = [exactly(to_millionths(cost, ROUND_HALF_EVEN)) for cost in costs]
    held = np.flatnonzero(peak).tolist()
    shown[max(held, key=shown.__getitem__)] += exactly(price.stated) - sum(shown)  # the rounding
    items = []
    for index in held:
        rate = paid_rate = costs[index] / (hours[index] * peak[index] / per[index])
        if isinstance(inquiry.policy, Tariff):
            rate = inquiry.policy.rates[index] * inquiry.price_factor
        item = {
            "resource": ledger.names[index],
            "amount": format_quantity(int(peak[index])),
            "hours": rounded(hours[index]),
            "rate": rounded(rate),
            "per": format_quantity(int(per[index])),
            "surge": rounded(paid_rate / rate if rate else 1),
            "cost": float(shown[index]),
        }
        items.append(PriceItem.model_validate(item))
    return items


def rounded(number: float) -> float:
    """Round a number to eight significant digits, for display in a status."""
    return float(f"{number:.8g}")
