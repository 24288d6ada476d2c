"""What would work instead of a refused request. Each piece is checked against the ledger."""

import bisect
from decimal import ROUND_CEILING, Context, Decimal

import numpy as np

from slicebroker.admission.decision import Outcome, free_endpoint, open_tariffs, price_for
from slicebroker.admission.ledger import Ledger
from slicebroker.admission.offering import Request, Sizing, sla_spec
from slicebroker.admission.timeline import Slots
from slicebroker.api.quantity import format_quantity
from slicebroker.api.request import MAX_VALUE, Advice, Reason, Shortfall, SlaSpec
from slicebroker.api.times import format_time

_TOKEN_OFFER = 1e-6  # stands in for a price of zero, since an offer must be above zero
_STARTS_TRIED_IN_TURN = 12


def advise(ledger: Ledger, request: Request, outcome: Outcome, now: int) -> Advice | None:
    slots, sizing = outcome.slots, outcome.sizing
    if outcome.reservation is not None or slots is None or sizing is None:
        return None
    namespace, spec = request.namespace, request.spec
    found: dict[str, object] = {}
    if free_endpoint(ledger, namespace, spec.snssai, slots):
        found["minimum_offer"] = minimum_offer(ledger, sizing, namespace, slots)
        found["best_sla"] = _best_sla(ledger, request, sizing, slots)
    elif (other := free_endpoint(ledger, namespace, None, slots)) and _affords(
        ledger, request, sizing, slots
    ):
        found["snssai"] = other.snssai
    if sizing.achievable:
        start = _earliest_start(ledger, request, sizing, slots, now)
        found["earliest_start"] = None if start is None else format_time(start)
    if outcome.reason in (Reason.INSUFFICIENT_CAPACITY, Reason.QUOTA_EXCEEDED):
        found["shortfall"] = _shortfall(ledger, sizing, namespace, slots)
    return Advice.model_validate(found) if any(found.values()) else None


def minimum_offer(ledger: Ledger, sizing: Sizing, namespace: str, slots: Slots) -> float | None:
    """None if nothing fits, or if no offer may be that high."""
    price = price_for(ledger, sizing, namespace, slots, value=0)
    if price is None or price.least_offer > MAX_VALUE:
        return None
    return offer_rounded_up(price.least_offer) or _TOKEN_OFFER


def offer_rounded_up(offer: float) -> float:
    """To six digits, so that what is printed is enough."""
    return float(Context(prec=6, rounding=ROUND_CEILING).plus(Decimal(str(offer))))


def _affords(ledger: Ledger, request: Request, sizing: Sizing, slots: Slots) -> bool:
    price = price_for(ledger, sizing, request.namespace, slots, request.spec.value)
    return price is not None and request.spec.value >= price.least_offer


def _best_sla(ledger: Ledger, request: Request, sizing: Sizing, slots: Slots) -> SlaSpec | None:
    bought = [
        sla
        for tariff, room in open_tariffs(ledger, request.namespace, slots)
        if (sla := sizing.best_sla(tariff.prices, room, request.spec.value * tariff.sigma))
    ]
    if not bought:
        return None
    best = max(bought, key=lambda s: [v if m.more_is_better else -v for m, v in s.thresholds])
    return sla_spec(best, request.spec.sla)


def _earliest_start(
    ledger: Ledger, request: Request, sizing: Sizing, refused: Slots, now: int
) -> int | None:
    """Room opens only where the ledger changes, so those slots are tried, the nearest in turn.

    The rest are bisected, as if the future only emptied. That bounds the work on a full ledger,
    and may pass over a gap between later bookings. What is returned is always admitted.
    """
    spec, seconds = request.spec, ledger.substrate.slot_duration
    length = ledger.slots(0, spec.duration).length

    def works(first: int) -> bool:
        slots = Slots(first, first + length)
        return free_endpoint(ledger, request.namespace, spec.snssai, slots) is not None and (
            _affords(ledger, request, sizing, slots)
        )

    last = (now + ledger.substrate.booking_horizon) // seconds
    if last <= refused.first:
        return None
    changes = ledger.changes(refused.first + 1)
    starts = [refused.first + 1, *changes[changes < last].tolist(), last]
    near = min(len(starts), _STARTS_TRIED_IN_TURN)
    index = next((i for i in range(near) if works(starts[i])), None)
    if index is None:
        index = bisect.bisect_left(starts, True, lo=near, key=works)
    if index == len(starts):
        return None
    # The price falls slot by slot as the period slides off a busy stretch.
    between = range(starts[index - 1] + 1 if index else starts[0], starts[index])
    if between and works(between[-1]):
        return between[bisect.bisect_left(between, True, hi=len(between) - 1, key=works)] * seconds
    return starts[index] * seconds


def _shortfall(ledger: Ledger, sizing: Sizing, namespace: str, slots: Slots) -> Shortfall | None:
    """For the allocation that comes nearest to fitting, the resource that it lacks most."""
    points = sizing.minimal
    rooms = np.array([room for _, room in open_tariffs(ledger, namespace, slots)])
    lacking = np.where(points > 0, np.maximum(points - rooms[:, None], 0), 0)
    lacking = lacking.reshape(-1, len(ledger.names))
    nearest = lacking[(lacking / ledger.scale).sum(axis=1).argmin()]
    scarce = int((nearest / ledger.scale).argmax())
    if not nearest[scarce]:
        return None
    amount = format_quantity(int(nearest[scarce]))
    return Shortfall.model_validate({"resource": ledger.names[scarce], "amount": amount})
