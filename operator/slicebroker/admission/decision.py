"""The decision on one request: a pure function of a ledger, the request and a time.

The operator, `decide`, `quote` and `evaluate` all come here. Words and advice are added
afterwards, in `explanation`, so that the experiments do not pay for them.
"""

from dataclasses import dataclass

import numpy as np

from slicebroker.admission.ledger import Ledger, Reservation
from slicebroker.admission.offering import Offering, Request, Sizing
from slicebroker.admission.policies import policy_of
from slicebroker.admission.pricing import Bid, Tariff
from slicebroker.admission.timeline import Slots
from slicebroker.allocation.contract import Amounts, Choice
from slicebroker.api.request import Reason
from slicebroker.api.substrate import Endpoint
from slicebroker.api.times import format_duration, format_time

START_GRACE = 60  # seconds that a start may lie before the request's creation: clocks differ


@dataclass(frozen=True)
class Price:
    """The cheapest allocation under one tariff."""

    tariff: Tariff
    choice: Choice

    @property
    def least_offer(self) -> float:
        return self.choice.cost / self.tariff.sigma


@dataclass(frozen=True)
class Outcome:
    reason: Reason
    cause: str = ""  # for a refusal that needs no prices to explain
    slots: Slots | None = None
    sizing: Sizing | None = None
    price: Price | None = None  # when admitted, or when the offer was too low
    reservation: Reservation | None = None
    bid: Bid | None = None


def decide(ledger: Ledger, offering: Offering, request: Request, now: int) -> Outcome:
    """Changes nothing: see `commit`."""
    spec = request.spec
    allowed = offering.spec.namespaces
    if allowed and request.namespace not in allowed:
        cause = f"the class {spec.slice_class} is not open to the namespace {request.namespace}"
        return Outcome(Reason.NAMESPACE_NOT_ALLOWED, cause)
    asked = now if spec.start_time is None else spec.start_time
    start, end = max(asked, now), asked + spec.duration
    if fault := _period_fault(ledger, request, asked, now):
        return Outcome(Reason.INVALID_PERIOD, fault)
    problem = offering.problem(spec)
    if fault := offering.model.outside_range(problem.demand, problem.sla):
        return Outcome(Reason.OUTSIDE_MODEL_RANGE, fault)
    slots = ledger.slots(start, end)
    sizing = Sizing(offering, problem)
    if not sizing.achievable:
        return Outcome(Reason.SLA_UNACHIEVABLE, "", slots, sizing)
    endpoint = free_endpoint(ledger, request.namespace, spec.snssai, slots)
    if endpoint is None:
        return Outcome(Reason.NO_FREE_ENDPOINT, "", slots, sizing)
    if len(ledger.reservations) >= ledger.limit:
        cause = f"the ledger is at its limit, with {len(ledger.reservations)} live reservations"
        return Outcome(Reason.LEDGER_FULL, cause)

    bid = Bid(spec.value, slots, now // ledger.substrate.slot_duration, sizing)
    price = price_for(ledger, sizing, request.namespace, slots, spec.value)
    if price is None:
        reason = _what_is_short(ledger, sizing, request.namespace, slots)
        return Outcome(reason, "", slots, sizing, bid=bid)
    if spec.value < price.least_offer:
        return Outcome(Reason.OFFER_TOO_LOW, "", slots, sizing, price, bid=bid)
    reservation = Reservation(
        request.uid,
        request.namespace,
        request.name,
        endpoint.snssai,
        start,
        end,
        by_name(ledger, price.choice.amounts),
        price.tariff.pool,
    )
    return Outcome(Reason.ADMITTED, "", slots, sizing, price, reservation, bid)


def commit(ledger: Ledger, outcome: Outcome) -> None:
    """Apply an outcome to the ledger that it was decided on."""
    if outcome.bid is not None:
        ledger.learned = policy_of(ledger.substrate).learn(ledger, outcome.bid)
    if outcome.reservation is not None:
        ledger.book(outcome.reservation)


def price_for(
    ledger: Ledger, sizing: Sizing, namespace: str, slots: Slots, value: float
) -> Price | None:
    """The first price that `value` covers, else the lowest. None if nothing fits."""
    lowest = None
    for tariff, room in open_tariffs(ledger, namespace, slots):
        choice = sizing.cheapest(tariff.prices, room)
        if choice is None:
            continue
        price = Price(tariff, choice)
        if value >= price.least_offer:
            return price
        if lowest is None or price.least_offer < lowest.least_offer:
            lowest = price
    return lowest


def open_tariffs(ledger: Ledger, namespace: str, slots: Slots) -> list[tuple[Tariff, Amounts]]:
    """Each tariff with its room. Capacity and quota bound it here, whatever the policy says."""
    room = ledger.room(slots)
    if (quota := ledger.quota_room(namespace, slots)) is not None:
        room = np.minimum(room, quota)
    return [
        (tariff, room if tariff.room is None else np.minimum(room, tariff.room))
        for tariff in policy_of(ledger.substrate).tariffs(ledger, slots)
    ]


def usable_endpoints(ledger: Ledger, namespace: str, snssai: str | None) -> list[Endpoint]:
    return [
        endpoint
        for endpoint in ledger.substrate.endpoints
        if snssai in (None, endpoint.snssai)
        and (not endpoint.namespaces or namespace in endpoint.namespaces)
    ]


def free_endpoint(
    ledger: Ledger, namespace: str, snssai: str | None, slots: Slots
) -> Endpoint | None:
    """The first in the Substrate's order."""
    usable = usable_endpoints(ledger, namespace, snssai)
    return next((endpoint for endpoint in usable if ledger.is_free(endpoint, slots)), None)


def by_name(ledger: Ledger, amounts: Amounts) -> dict[str, int]:
    return {name: a for name, a in zip(ledger.names, amounts.tolist(), strict=True) if a}


def _what_is_short(ledger: Ledger, sizing: Sizing, namespace: str, slots: Slots) -> Reason:
    quota = ledger.quota_room(namespace, slots)
    if quota is not None:
        free, room = np.zeros(len(ledger.names)), ledger.room(slots)
        if sizing.cheapest(free, room) and not sizing.cheapest(free, np.minimum(room, quota)):
            return Reason.QUOTA_EXCEEDED
    return Reason.INSUFFICIENT_CAPACITY


def _period_fault(ledger: Ledger, request: Request, start: int, now: int) -> str | None:
    substrate, duration = ledger.substrate, request.spec.duration
    if duration > substrate.max_duration:
        return (
            f"spec.duration: {format_duration(duration)} is above the longest stay, "
            f"{format_duration(substrate.max_duration)}"
        )
    # A start that passed while the request waited for the operator keeps what is left of it.
    if start < min(request.created, now) - START_GRACE or start + duration <= now:
        return f"spec.startTime: {format_time(start)} is in the past; it is {format_time(now)}"
    if start > now + substrate.booking_horizon:
        return (
            f"spec.startTime: {format_time(start)} is beyond the booking horizon of "
            f"{format_duration(substrate.booking_horizon)}"
        )
    return None
