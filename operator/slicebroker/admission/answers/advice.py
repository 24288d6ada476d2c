"""Advises a tenant how to change a refused request. All advice is checked against the ledger."""

import bisect
import contextlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.decision import Outcome
from slicebroker.admission.ending.cuts import apply_cuts
from slicebroker.admission.placing.inquiry import Price, free_endpoint
from slicebroker.admission.placing.placement import Placement
from slicebroker.admission.placing.starts import earliest_start
from slicebroker.admission.pricing.offers import offer_rounded_up as offer_rounded_up
from slicebroker.admission.sizing.offering import SLA_FIELDS, Request, sla_spec
from slicebroker.allocation import work
from slicebroker.api.quantity import format_quantity
from slicebroker.api.request import MAX_VALUE, SlaSpec
from slicebroker.api.request_status import Advice, Reason, Shortfall
from slicebroker.api.times import format_duration, format_time

_SHARE_OF_THE_WORK = 0.4  # the advice's work limit, as a share of the decision's


def advise(ledger: Ledger, request: Request, outcome: Outcome, now: int) -> Advice | None:
    """Return the changes that would get a refused request admitted, or None if there are none.

    The cheap pieces come first. Those that the limit on work cuts off are left out.
    """
    if outcome.reservation is not None or outcome.placement is None:
        return None
    placement = outcome.placement.again(ledger, request)
    found: dict[str, object] = {}
    if outcome.reason in (Reason.INSUFFICIENT_CAPACITY, Reason.QUOTA_EXCEEDED):
        found["shortfall"] = _shortfall(placement, outcome.start)
    if outcome.cuts and outcome.reason is Reason.OFFER_TOO_LOW:  # any offer has the same victims
        emptier = placement.again(apply_cuts(ledger.copy(), outcome.cuts))
        if (price := emptier.price(outcome.start)) and price.stated <= emptier.budget_left:
            found["minimum_offer"] = minimum_offer(price)
    limit = _SHARE_OF_THE_WORK * placement.steps[0].sizing.work_limit
    with work.limited_to(limit), contextlib.suppress(work.TooMuchWork):
        for name, remedy in _remedies(placement, outcome.start):
            found[name] = remedy
        found["longest_duration"] = _longest_extension(ledger, placement, outcome.start)
    return Advice.model_validate(found) if any(found.values()) else None


def minimum_offer(price: Price | None) -> float | None:
    """Return the lowest offer that covers a price, rounded as in a quote.

    Returns None if there is no price, or if the price is above the highest allowed offer.
    """
    if price is None or price.least_offer > MAX_VALUE:
        return None
    return price.minimum_offer


def _remedies(placement: Placement, start: int) -> Iterator[tuple[str, object]]:
    """Yield each change that may get the request admitted, as (field of `Advice`, value)."""
    request, slots, price = placement.request, placement.slots(start), placement.price(start)
    if placement.endpoint(start):
        if price and price.stated <= placement.budget_left:
            yield "minimum_offer", minimum_offer(price)
        if len(placement.steps) == 1:
            yield "best_sla", _best_sla(placement, start)
    elif (
        (placement.old is None or placement.moves)
        and price
        and placement.most_to_pay >= price.least_offer
    ):
        other = free_endpoint(placement.ledger, request.namespace, None, slots)
        yield "snssai", other.snssai if other else None
    achievable = all(step.sizing.achievable for step in placement.steps)
    if achievable and (later := earliest_start(placement, start, placement.last_start)):
        yield "earliest_start", format_time(later)


def _best_sla(placement: Placement, start: int) -> SlaSpec | None:
    """Return the SLA nearest to the requested one that fits and that the offer covers, or None."""
    request, inquiry, (part,) = placement.request, placement.inquiry, placement.parts(start)
    if not any(getattr(request.spec.sla, name) for name in SLA_FIELDS.values()):
        return None  # it asks only for an uplink rate, which no model trades against the offer
    if placement.most_to_pay < 0 or (budget := inquiry.budget(placement.most_to_pay)) is None:
        return None
    (prices,) = placement.prices(start, [part])
    sla = inquiry.sizing.best_sla(prices, inquiry.room(part.slots), budget)
    return None if sla is None else sla_spec(sla, request.spec.sla)


def _longest_extension(ledger: Ledger, placement: Placement, start: int) -> str | None:
    """Return the longest duration with which a refused extension would be admitted, or None.

    It has to end later than the old slice does, and after the last step of its profile has begun.
    """
    request, slot = placement.request, ledger.substrate.slot_duration
    if placement.old is None or not all(step.sizing.achievable for step in placement.steps):
        return None

    if placement.moves and start != placement.old.start:
        return None

    def is_refused(end: int) -> bool:
        spec = request.spec.model_copy(update={"duration": end - start})
        shorter = placement.again(ledger, replace(request, spec=spec))
        price = shorter.price(start) if shorter.endpoint(start) else None
        return price is None or price.least_offer > shorter.most_to_pay

    held_until = (placement.old, *placement.successors)[-1].end
    least = max(held_until, start + placement.steps[-1].after, placement.now)
    ends = range((least // slot + 1) * slot, start + request.spec.duration, slot)
    admitted = bisect.bisect_left(ends, True, key=is_refused)
    return format_duration(ends[admitted - 1] - start) if admitted else None


def _shortfall(placement: Placement, start: int) -> Shortfall | None:
    """Return the resource that the request lacks most, and by how much, or None if it fits.

    This looks at the first step that does not fit, and at its allocation that is nearest to
    fitting.
    """
    ledger = placement.ledger
    for _, slots, sizing in placement.parts(start):
        points = sizing.minimal
        lacking = np.where(points > 0, np.maximum(points - placement.inquiry.room(slots), 0), 0)
        nearest = lacking[(lacking / ledger.scale).sum(axis=1).argmin()]
        scarce = int((nearest / ledger.scale).argmax())
        if nearest[scarce]:
            amount = format_quantity(int(nearest[scarce]))
            return Shortfall.model_validate({"resource": ledger.names[scarce], "amount": amount})
    return None
