"""Decides one request, as a pure function of a ledger, the request and a time.

The operator, `decide`, `quote` and `evaluate` all come here. Words and advice are added
afterwards, in `explanation`, so that the experiments do not pay for them.
"""

import contextlib
import math
from dataclasses import dataclass, replace

import numpy as np

from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.bookings.reservation import Contract, Payment, Reservation, Step
from slicebroker.admission.bookings.spending import Spending
from slicebroker.admission.bookings.timeline import Slots
from slicebroker.admission.ending.cuts import Cut, apply_cuts, cut_short
from slicebroker.admission.placing import preemption, replacement
from slicebroker.admission.placing.bids import bid_of
from slicebroker.admission.placing.inquiry import Price
from slicebroker.admission.placing.period import asked_start, period_fault
from slicebroker.admission.placing.placement import Part, Placement, SizedStep
from slicebroker.admission.placing.starts import cheapest_start, earliest_start
from slicebroker.admission.placing.terms import Sale, sale_of
from slicebroker.admission.pricing.offers import exactly, readable
from slicebroker.admission.pricing.policy import Bid
from slicebroker.admission.pricing.registry import policy_of
from slicebroker.admission.sizing.no_model import LONGEST_RUN
from slicebroker.admission.sizing.offering import Offering, Pause, Request, Sizing
from slicebroker.allocation import work
from slicebroker.allocation.contract import Amounts
from slicebroker.api.request import RequestSpec
from slicebroker.api.request_status import Reason
from slicebroker.api.substrate import Endpoint
from slicebroker.api.times import format_duration
from slicebroker.compat.importer import serve_old_names

_LACKS_ROOM = (Reason.INSUFFICIENT_CAPACITY, Reason.NO_FREE_ENDPOINT, Reason.MAINTENANCE)
_MOST_PREEMPTION = 2_000_000  # units of work for one series: see `allocation.work`


@dataclass(frozen=True)
class Outcome:
    """The result of deciding a request, before it is put into words or booked."""

    reason: Reason
    cause: str = ""  # for a refusal that needs no prices to explain
    slots: Slots | None = None
    sizing: Sizing | None = None  # for a profile: of the refused step, or else of the largest
    price: Price | None = None  # when admitted, or when the offer was too low
    reservation: Reservation | None = None
    bid: Bid | None = None
    charge: float | None = None  # when admitted
    credit: float | None = None  # taken off a replacement's charge
    placement: Placement | None = None  # set whenever `slots` is
    start: int = 0  # the start time that was decided on
    sale: Sale | None = None  # when admitted, or when the budget was too low
    cuts: tuple[Cut, ...] = ()  # the slices that it pre-empts, or would for a higher offer

    @property
    def preempted(self) -> int:
        """Return how many slices lose time to this request, if it is admitted."""
        return sum(cut.ends_early for cut in self.cuts)

    @property
    def hand_overs(self) -> list[tuple[Reservation, int]]:
        """Return each slice that an admission replaces, with the moment at which it now ends."""
        new, placement = self.reservation, self.placement
        if new is None or placement is None or placement.old is None:
            return []
        end = min(new.start, placement.old.start) if placement.moves else new.start
        return [(each, end) for each in (placement.old, *placement.successors)]


def decide(
    ledger: Ledger, offering: Offering, request: Request, now: int, meter: work.Meter | None = None
) -> Outcome:
    """Decide a request, and return the outcome. The ledger is only read: see `apply`.

    The requests of a series share one `meter`, and so one limit on their work.
    """
    spec = request.spec
    if not offering.spec.is_open_to(request.namespace):
        cause = f"the class {spec.slice_class} is not open to the namespace {request.namespace}"
        return Outcome(Reason.NAMESPACE_NOT_ALLOWED, cause)
    if offering.is_free and (request.name != spec.slice_class or spec.duration > LONGEST_RUN):
        cause = (
            f"the class {spec.slice_class} is for measuring: it admits only a request of the same "
            f"name, for at most {format_duration(LONGEST_RUN)}"
        )
        return Outcome(Reason.NAMESPACE_NOT_ALLOWED, cause)
    if spec.devices:
        owners = ledger.substrate.sim_owners
        for index, imsi in enumerate(spec.devices):
            if owners.owner_of(imsi) != request.namespace:  # do not reveal who owns the SIM
                return Outcome(
                    Reason.DEVICE_NOT_ALLOWED,
                    f"spec.devices[{index}]: {imsi} is not a SIM of the namespace "
                    f"{request.namespace}; ask your administrator which SIMs are yours",
                )
    try:
        named = replacement.slice_to_replace(ledger, request, now)
        asked = asked_start(request, named, now)
        replaced = replacement.Replaced()
        if named is not None:
            replaced = replacement.what_is_replaced(ledger, request, named, asked, now)
    except replacement.NotReplaceable as why:
        return Outcome(Reason.NOT_REPLACEABLE, str(why))
    if fault := period_fault(ledger, request, None if replaced.moves else replaced.old, asked, now):
        return Outcome(Reason.INVALID_PERIOD, fault)
    problems = [(after, offering.problem(s) if s.most_users else None) for after, s in spec.steps]
    distinct = dict.fromkeys(problem for _, problem in problems if problem)
    for problem in distinct:
        if fault := offering.model.outside_range(problem.demand, problem.sla):
            return Outcome(Reason.OUTSIDE_MODEL_RANGE, fault)
    if fault := offering.uplink.fault(spec):
        return Outcome(Reason.SLA_UNACHIEVABLE, fault)
    if fault := ledger.why_full(request.namespace):
        return Outcome(Reason.LEDGER_FULL, fault)
    uplink = spec.sla.min_uplink_mbps
    terms = Contract(
        priority=offering.spec.priority or 0, preemptible=bool(offering.spec.preemptible)
    )
    with work.counted_by(meter := meter or work.Meter(offering.work_limit)):
        try:
            sizings = {p: offering.sizing(p, bool(spec.profile), uplink) for p in distinct}
            pause = Pause(offering)
            steps = [SizedStep(after, sizings[p] if p else pause) for after, p in problems]
            placement = Placement(ledger, request, steps, now, *replaced, terms)
            outcome = _decide_at(placement, asked)
        except work.TooMuchWork:
            return Outcome(Reason.TOO_COMPLEX, _too_much_to_size(spec, len(distinct)))
        try:
            outcome = _decide_in_window(placement, outcome)
        except work.TooMuchWork:
            return Outcome(Reason.TOO_COMPLEX, _too_much_to_search(ledger, spec, outcome))
    if outcome.reason not in _LACKS_ROOM:
        return outcome
    if min(ledger.preemptible.values(), default=terms.priority) >= terms.priority:
        return outcome
    if meter.on_preemption > _MOST_PREEMPTION:  # only the earlier requests of a series can do that
        return Outcome(Reason.TOO_COMPLEX, _too_much_to_size(spec, len(distinct)))
    with work.limited_to(math.inf) as own:  # each part of it has a limit of its own
        outcome = _decide_by_preemption(ledger, placement, asked) or outcome
    meter.on_preemption += own.used
    return outcome


def learned_from(ledger: Ledger, outcome: Outcome) -> object:
    """Return the price policy's state after this outcome. The ledger is left as it is."""
    if outcome.bid is None:
        return ledger.learned
    return policy_of(ledger.substrate).learn(ledger, outcome.bid)


def apply(ledger: Ledger, outcome: Outcome) -> None:
    """Apply an outcome to the ledger it was decided on: update the prices, and book its slice."""
    ledger.learned = learned_from(ledger, outcome)
    book(ledger, outcome)


def book(ledger: Ledger, outcome: Outcome) -> None:
    """Book the slice of an admission, end those that give way to it, and count the money."""
    if (new := outcome.reservation) is None:
        return
    apply_cuts(ledger, outcome.cuts)
    for old, end in outcome.hand_overs:
        ledger.revise(old.handed_over(new.name, end))
    ledger.book(new)
    for old, _ in outcome.hand_overs:
        ledger.drop_if_empty(old.uid)
    if (sale := outcome.sale) and (placement := outcome.placement):
        spent = placement.spent.plus(placement.now, sale.net, sale.free_changes)
        ledger.spending = {**ledger.spending, new.namespace: spent}
        for victim, refund, _ in outcome.cuts:
            before = ledger.spending.get(victim.namespace, Spending())
            spent = before.plus(placement.now, -exactly(refund))
            ledger.spending = {**ledger.spending, victim.namespace: spent}


def by_name(ledger: Ledger, amounts: Amounts) -> dict[str, int]:
    """Convert a vector of amounts to a dict by resource name, leaving out the zeros."""
    return {name: a for name, a in zip(ledger.names, amounts.tolist(), strict=True) if a}


def _too_much_to_size(spec: RequestSpec, distinct_steps: int) -> str:
    """Return the refusal message for a request whose sizing exceeds the work limit."""
    if spec.series:
        return "spec.series: deciding so many requests together is too much work; split the series"
    if distinct_steps > 1:
        return (
            f"spec.profile: sizing {distinct_steps} steps with different users is too much work "
            "for one request; use the same users in more of the steps, or fewer steps"
        )
    remedies = ["fewer thresholds"]
    remedies += ["fewer shares in spec.userDistribution"] if spec.user_distribution else []
    return (
        "spec.sla: sizing this SLA is too much work for one request; give "
        f"{' or '.join(remedies)}, or ask the administrator for a Substrate with coarser steps"
    )


def _too_much_to_search(ledger: Ledger, spec: RequestSpec, first: Outcome) -> str:
    """Return why a window of starts was not searched. `first` is the outcome at its first start."""
    why = first.reason.value
    if first.price is not None:
        why = f"it takes an offer of {readable(first.price.minimum_offer)}"
    slot = format_duration(ledger.substrate.slot_duration)
    steps = f", or use fewer steps, in multiples of the slot of {slot}" if spec.profile else ""
    return (
        f"spec.latestStartTime: the first start does not work ({why}), and trying the later ones "
        f"is too much work for one request; narrow the window{steps}, or leave it out to get advice"
    )


def _decide_in_window(placement: Placement, outcome: Outcome) -> Outcome:
    """Decide a request that may start as late as `latestStartTime`, and return the outcome.

    The request is admitted at the earliest start that works, or else refused at the start that
    comes nearest to working. `outcome` is the outcome at the window's first start.
    """
    asked, latest = outcome.start, placement.request.spec.latest_start_time
    if latest is None or outcome.reason in (Reason.ADMITTED, Reason.SLA_UNACHIEVABLE):
        return outcome
    start = earliest_start(placement, asked, latest) or cheapest_start(placement, asked, latest)
    if start is None:
        return outcome
    later = _decide_at(placement, start)
    if (
        later.reservation is None
        and outcome.price
        and later.price
        and outcome.price.least_offer <= later.price.least_offer
    ):
        return outcome
    return later


def _decide_by_preemption(ledger: Ledger, placement: Placement, start: int) -> Outcome | None:
    """Decide a request as if its victims had ended. Return None if no victims would make room.

    With a window of starts, it takes the first start at which ending slices can help.
    """
    cuts, spec = preemption.victims(ledger, placement, start), placement.request.spec
    if cuts is None and (latest := spec.latest_start_time) is not None:
        window = ledger.slots(max(start, placement.now), latest + spec.duration)
        now, why = placement.now, preemption.PREEMPTED
        everyone = (cut_short(r, now, now, why) for r in preemption.candidates(placement, window))
        emptied = placement.again(apply_cuts(ledger.copy(), everyone))
        later, limit = None, placement.steps[0].sizing.work_limit
        with contextlib.suppress(work.TooMuchWork), work.limited_to(limit):
            later = earliest_start(emptied, start, latest) or cheapest_start(emptied, start, latest)
        if later is not None:
            cuts, start = preemption.victims(ledger, placement, later), later
    if not cuts:
        return None
    emptier = placement.again(apply_cuts(ledger.copy(), cuts))
    emptier.preempts = any(cut.ends_early for cut in cuts)
    outcome = _decide_at(emptier, start)
    return None if outcome.price is None else replace(outcome, cuts=tuple(cuts))


def _decide_at(placement: Placement, start: int) -> Outcome:
    """Decide the request for one start time: check the SLA, endpoint, capacity and offer."""
    slots, parts, inquiry = placement.slots(start), placement.parts(start), placement.inquiry

    def refusal(
        reason: Reason, sizing: Sizing, price: Price | None = None, bid: Bid | None = None
    ) -> Outcome:
        return Outcome(reason, "", slots, sizing, price, bid=bid, placement=placement, start=start)

    for step in placement.steps:
        if not step.sizing.achievable:
            return refusal(Reason.SLA_UNACHIEVABLE, step.sizing)
    if closed := _closed_part(placement.ledger, parts):
        return refusal(Reason.MAINTENANCE, closed.sizing)
    if (endpoint := placement.endpoint(start)) is None:
        return refusal(Reason.NO_FREE_ENDPOINT, parts[0].sizing)
    price, offer = placement.price(start), placement.request.spec.value
    if price is None:
        short = next(p for p in parts if len(parts) == 1 or not inquiry.price(p.slots, p.sizing))
        reason = _what_is_short(placement, short)
        if reason is Reason.MAINTENANCE:  # no policy may take that for demand, and raise prices
            return refusal(reason, short.sizing)
        return refusal(reason, short.sizing, bid=bid_of(placement, start, short.sizing, None, None))
    sizing = parts[0].sizing
    if price.steps:
        sizing = parts[int((np.array(price.steps) / placement.ledger.scale).sum(1).argmax())].sizing
    if offer < price.least_offer:
        bid = bid_of(placement, start, sizing, price, None)
        return refusal(Reason.OFFER_TOO_LOW, sizing, price, bid)

    due = inquiry.charge(price, offer if placement.request.spec.has_offer else price.minimum_offer)
    sale = sale_of(placement, _reservation(placement, start, endpoint, price, due))
    if float(sale.net) > placement.budget_left:
        return replace(refusal(Reason.BUDGET_EXCEEDED, sizing, price), sale=sale)
    new, bid = sale.reservation, bid_of(placement, start, sizing, price, due)
    if bid is not None and (sale.charge < 0.9 * bid.charge or new.contract.refundable_until):
        bid = replace(bid, on_credit=True)
    money = sale.charge, sale.credit
    return Outcome(
        Reason.ADMITTED, "", slots, sizing, price, new, bid, *money, placement, start, sale
    )


def _reservation(
    placement: Placement, start: int, endpoint: Endpoint, price: Price, due: float
) -> Reservation:
    """Build the reservation for a request that is admitted at this start and pays `due`."""
    ledger, request, old = placement.ledger, placement.request, placement.old
    steps = zip(placement.parts(start), price.steps, strict=True) if price.steps else ()
    return Reservation(
        request.uid,
        request.namespace,
        request.name,
        old.snssai if old and not placement.moves else endpoint.snssai,
        max(start, placement.now),
        start + request.spec.duration,
        by_name(ledger, price.choice.amounts),
        tuple(Step(part.start, by_name(ledger, amounts)) for part, amounts in steps),
        replaces=old.name if old else "",
        paid=Payment(due, price.choice.cost),
        contract=placement.contract,
    )


def _closed_part(ledger: Ledger, parts: list[Part]) -> Part | None:
    """Return a step that maintenance leaves too little for, even if nothing else were booked."""
    for part in parts if ledger.substrate.maintenance else ():
        left = ledger.capacity - ledger.withheld.peak(part.slots)
        if not part.sizing.fits(left) and part.sizing.fits(ledger.capacity):
            return part
    return None


def _what_is_short(placement: Placement, short: Part) -> Reason:
    """Return why no allocation fits a step: the quota, maintenance or the capacity."""
    ledger, namespace, (_, slots, sizing) = placement.ledger, placement.request.namespace, short
    own_room = ledger.room(slots, namespace)
    for reason, room in (
        (Reason.QUOTA_EXCEEDED, ledger.room(slots)),
        (Reason.MAINTENANCE, ledger.unbooked(slots, namespace)),
        (Reason.QUOTA_EXCEEDED, ledger.unbooked(slots)),
    ):
        if (own_room < room).any() and sizing.cheapest(np.zeros(len(room)), room):
            return reason
    return Reason.INSUFFICIENT_CAPACITY


serve_old_names(__name__)
