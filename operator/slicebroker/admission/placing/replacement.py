"""Finds the slice that a request replaces, and computes the credit for its unused part."""

from decimal import Decimal

import numpy as np

from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.bookings.reservation import Reservation
from slicebroker.admission.bookings.timeline import Slots
from slicebroker.admission.placing.inquiry import Inquiry
from slicebroker.admission.pricing.offers import highest_quote_within, offer_rounded_up
from slicebroker.admission.sizing.offering import Request
from slicebroker.api.snssai import identity


class NotReplaceable(Exception):
    """The slice cannot be replaced. The message must not reveal other tenants' slices."""


def slice_to_replace(ledger: Ledger, request: Request, now: int) -> Reservation | None:
    """Return the reservation that `spec.replaces` names, or None if that field is not set.

    Raises NotReplaceable if the slice is unknown, over or already replaced, or if the request names
    another endpoint.
    """
    name, snssai = request.spec.replaces, request.spec.snssai
    if name is None:
        return None
    old = ledger.named(request.namespace, name)
    if old is None or old.end <= now:
        raise NotReplaceable(
            f"spec.replaces: the namespace {request.namespace} has no running or booked slice "
            f"{name} on this class's Substrate"
        )
    if old.replaced_by:
        raise NotReplaceable(f"spec.replaces: {name} is already replaced by {old.replaced_by}")
    if snssai is not None and identity(snssai) != identity(old.snssai):
        raise NotReplaceable(
            f"spec.snssai: a replacement keeps the endpoint of {name}, {old.snssai}"
        )
    return old


def settle(inquiry: Inquiry, old: Reservation, new: Reservation) -> tuple[float, float]:
    """Return the charge for the replacement `new`, and the credit for `old` that was deducted.

    Any credit beyond what `new` owes is lost. `inquiry` must use a ledger that leaves `old` out.
    """
    unused = old.paid.amount
    if new.start > old.start or inquiry.ledger.takes_over(old):  # to six digits, like a price
        unused = highest_quote_within(_unused(inquiry, old, new) * (1 + 1e-12)) or 0
    due = Decimal(repr(new.paid.amount))
    credit = min(Decimal(repr(unused)), due)
    free = inquiry.charges_price and _lies_within(new, old)  # however prices have risen since
    return 0.0 if free else float(due - credit), float(credit)


def _lies_within(new: Reservation, old: Reservation) -> bool:
    """Return True if `new` never holds more of any resource than `old` holds at that time."""
    if new.start < old.start or new.end > old.end:
        return False
    changes = {period.start for period in (*new.periods, *old.periods)}
    return all(
        amount <= old.amounts_at(moment).get(name, 0)
        for moment in changes
        if new.start <= moment < new.end
        for name, amount in new.amounts_at(moment).items()
    )


def _unused(inquiry: Inquiry, old: Reservation, new: Reservation) -> float:
    """Return what was paid for the part of `old` that `new` cuts off.

    That is the part's share of the payment, by resources and time. But prices differ from slot to
    slot, and the expensive slots may be the ones that were used. So the share of the price is
    capped at today's price for the unused part. The share of anything paid above the price is not
    capped.
    """
    ledger, cut = inquiry.ledger, new.start
    whole = unused = 0.0
    for start, end, amounts in old.periods:
        units = float((ledger.vector(amounts) / ledger.scale).sum())
        whole += units * (end - start)
        unused += units * max(end - max(start, cut), 0)
    surplus = max(old.paid.amount - offer_rounded_up(old.paid.cost), 0)
    share = unused / whole
    return share * surplus + min(share * (old.paid.amount - surplus), _price_now(inquiry, old, new))


def _price_now(inquiry: Inquiry, old: Reservation, new: Reservation) -> float:
    """Return today's price for the part of `old` that `new` cuts off.

    In a slot that `old` has begun to use, only what `new` pays for again counts as unused.
    """
    ledger, cut = inquiry.ledger, new.start
    shared = ledger.slots(cut, cut)  # empty if the cut lies between two slots
    again = ledger.holdings([new])[0][1]
    cost, rest = 0.0, ledger.slots(cut, max(old.end, cut + 1))
    for slots, held in ledger.holdings([old]):
        if slots.first <= shared.first < min(slots.stop, shared.stop):
            cost += float(inquiry.prices_within(shared, rest) @ np.minimum(held, again))
        if slots.stop > shared.stop:
            cost += float(
                inquiry.prices_within(Slots(max(slots.first, shared.stop), slots.stop), rest) @ held
            )
    return cost / inquiry.policy.sigma
