"""Explains an outcome to the tenant: one sentence with numbers, the costs, and advice."""

from decimal import ROUND_FLOOR

from slicebroker.admission.answers.advice import advise
from slicebroker.admission.answers.breakdown import breakdown
from slicebroker.admission.answers.breakdown import rounded as rounded
from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.bookings.maintenance import window_in
from slicebroker.admission.bookings.timeline import Slots
from slicebroker.admission.decision import Outcome, by_name
from slicebroker.admission.placing.inquiry import Price, usable_endpoints
from slicebroker.admission.pricing.offers import exactly, in_full, readable
from slicebroker.admission.pricing.policy import Bid, longest_stay
from slicebroker.admission.pricing.registry import policy_of
from slicebroker.admission.sizing.offering import SLA_FIELDS, Offering, Request
from slicebroker.api.quantity import format_quantity
from slicebroker.api.request import SlaSpec
from slicebroker.api.request_status import Advice, Decision, Reason
from slicebroker.api.times import format_duration, format_time
from slicebroker.model.contract import Metric

_A_HUNDREDTH = 0.01
_SLA_WORDS = {
    Metric.THROUGHPUT: "{:g} Mbit/s a user",
    Metric.LOSS: "{:g}% loss",
    Metric.DELAY: "{:g} ms delay",
    Metric.JITTER: "{:g} ms jitter",
}


def explain(
    ledger: Ledger,
    offering: Offering,
    request: Request,
    outcome: Outcome,
    now: int,
    as_quote: bool = False,
    with_advice: bool = True,
) -> Decision:
    """Turn an outcome into the decision that the tenant reads, with message, costs and advice.

    `ledger` must be the one that the tenant's next request would be decided on. `as_quote` words
    an admission as something that could be booked.
    """
    advice = advise(ledger, request, outcome, now) if with_advice else None
    # A policy may learn from this very refusal. The price that it had can then not be bought at.
    price, next_offer = outcome.price, advice.minimum_offer if advice else None
    price_holds = price is not None and next_offer in (None, price.minimum_offer)
    if price is None:
        cause = _cause(ledger, request, outcome, advice)
    else:
        cause = _priced_cause(ledger, request, outcome, price, price_holds, as_quote)
    fields: dict[str, object] = {
        "admitted": outcome.reservation is not None,
        "reason": outcome.reason,
        "message": _sentence(cause, advice, request, outcome.start),
        "decided_at": format_time(now),
        "substrate": offering.spec.substrate,
        "policy": ledger.substrate.pricing.policy.value,
        "model": offering.spec.model,
        "model_digest": offering.model.digest,
        "charge": outcome.charge,
        "credit": outcome.credit,
        "advice": advice,
    }
    if price is not None and price_holds and outcome.placement is not None:
        fields["price"] = price.stated
        fields["breakdown"] = breakdown(outcome.placement, outcome.start, price)
    if price is not None:
        choice = price.choice
        costs = dict(zip(ledger.names, price.prices * choice.amounts, strict=True))
        fields["cost"] = rounded(choice.cost)
        fields["cost_by_resource"] = {n: rounded(costs[n]) for n in by_name(ledger, choice.amounts)}
        if choice.cost == 0 or choice.lower_bound > 0:
            fields["sigma_bound"] = rounded(choice.cost / choice.lower_bound if choice.cost else 1)
    if outcome.bid is not None:
        fields["outside_assumptions"] = _broken_assumptions(ledger, outcome.bid) or None
    if (reservation := outcome.reservation) is not None:
        fields["start_time"] = format_time(reservation.start)
        fields["end_time"] = format_time(reservation.end)
        fields["snssai"] = reservation.snssai
        endpoint = ledger.substrate.endpoint(reservation.snssai)
        fields["dnn"] = endpoint.dnn if endpoint else None
        fields["replaces"] = reservation.replaces or None
        fields["devices"] = request.kept_devices or None
        fields["moved"] = (outcome.placement and outcome.placement.moves) or None
        fields["refund"] = outcome.sale.refund if outcome.sale else None
        contract = reservation.contract
        fields["price_factor"] = None if contract.price_factor == 1 else contract.price_factor
        fields["priority"] = contract.priority or None
        fields["preemptible"] = contract.preemptible or None
        fields["preempted"] = outcome.preempted or None
        if contract.refundable_until:
            fields["refundable_until"] = format_time(contract.refundable_until)
    return Decision.model_validate(fields)


def invalid(cause: str, now: int) -> Decision:
    """Return the refusal for an invalid spec that passed the API server's own checks."""
    fields = {"message": cause.replace("\n", "; "), "decided_at": format_time(now)}
    return Decision.model_validate({"admitted": False, "reason": Reason.INVALID_REQUEST} | fields)


def _sentence(cause: str, advice: Advice | None, request: Request, start: int) -> str:
    """Join the cause of a decision and the advice into one sentence for the tenant."""
    remedies = []
    if advice is not None:
        if advice.minimum_offer is not None:
            remedies.append(f"offer {readable(advice.minimum_offer)}")
        if advice.best_sla is not None:
            remedies.append(f"ask for {_words(advice.best_sla)}")
        if advice.earliest_start is not None:
            verb = "start at" if request.spec.latest_start_time is None else "wait until"
            remedies.append(f"{verb} {format_time(advice.earliest_start)}")
        if (longest := advice.longest_duration) is not None:
            until = format_time(start + longest)
            remedies.append(f"extend it only until {until} (duration {format_duration(longest)})")
        if advice.snssai is not None:
            remedies.append(f"use the endpoint {advice.snssai}")
    if not cause.startswith("spec."):
        cause = cause[0].upper() + cause[1:]
    return cause + ("; " + ", or ".join(remedies) if remedies else "") + "."


def _priced_cause(
    ledger: Ledger, request: Request, outcome: Outcome, price: Price, holds: bool, as_quote: bool
) -> str:
    """Say what a request costs, and whether its offer and its namespace's budget cover that."""
    spec, sale = request.spec, outcome.sale
    amounts = by_name(ledger, price.choice.amounts).items()
    what = ", ".join(f"{name} {format_quantity(amount)}" for name, amount in amounts)
    if price.steps:
        what = f"{len(price.steps)} steps of up to {what}"
    if spec.latest_start_time is not None:
        what += f" from {format_time(outcome.start)}"
    offer = in_full(exactly(spec.value))

    def money(amount: float) -> str:
        """Write an amount so that it does not seem to be above an offer that covers it."""
        return offer if amount <= spec.value < float(readable(amount)) else readable(amount)

    least = money(price.stated if price.choice.cost else 0)
    if sale is None:
        return f"the offer of {offer} is below the price{f' of {least}' * holds} for {what}"
    if outcome.reservation is None and outcome.placement is not None:
        left = readable(outcome.placement.budget_left, ROUND_FLOOR)
        return (
            f"the charge would be {money(sale.charge)}, and the namespace {request.namespace} has "
            f"{left} left of its budget for {outcome.placement.spent.month}"
        )
    cause = f"the offer of {offer} covers the price of {least} for {what}"
    if as_quote:
        cause = f"this quote books nothing: the price is {least} for {what}"
    pays = "it would cost" if as_quote else "the charge is"
    if sale.credit is not None and sale.charge == 0:
        cause += f"; what was paid for {spec.replaces} covers it, so {pays} 0"
    elif sale.credit is not None:
        credit = f"{readable(sale.credit, ROUND_FLOOR)} for the rest of {spec.replaces}"
        cause += f"; after a credit of {credit}, {pays} {money(sale.charge)}"
    elif as_quote and sale.charge > price.minimum_offer:
        cause += f"; this Substrate would charge the whole offer of {offer}"
    elif ledger.substrate.pricing.charges_price and not as_quote:
        cause += f"; the charge is {money(sale.charge)}"
    if sale.refund:
        cause += (
            f"; {readable(sale.refund, ROUND_FLOOR)} {'would be' if as_quote else 'is'} refunded"
        )
    if sale.lapsed >= _A_HUNDREDTH:
        cause += f"; the other {readable(sale.lapsed, ROUND_FLOOR)} that was paid is not given back"
    if until := sale.reservation.contract.refundable_until:
        cause += f"; cancelling is free until {format_time(until)}"
    elif ledger.substrate.pricing.free_cancellation is not None:
        cause += "; it is not refundable"
        used = outcome.placement.spent.free_changes if outcome.placement else 0
        if used >= ledger.substrate.pricing.free_changes:
            cause += f", as the namespace has made {used} free changes this month"
    if count := outcome.preempted:
        ends = "would end" if as_quote else "ends"
        cause += f"; it {ends} {count} slice{'s' * (count > 1)} of a lower priority"
    if sale.reservation.contract.preemptible:
        cause += "; a slice of a higher priority may end it early"
    return cause


def _cause(ledger: Ledger, request: Request, outcome: Outcome, advice: Advice | None) -> str:
    """Return the part of the tenant's message that says why a request was refused unpriced."""
    spec, short = request.spec, advice.shortfall if advice else None
    if outcome.reason is Reason.SLA_UNACHIEVABLE and not outcome.cause:
        users = max(step.most_users for _, step in spec.steps)
        return (
            f"no allocation that one slice may have keeps {_words(spec.sla)} for "
            f"{'' if spec.users and not spec.profile else 'up to '}{users} user{'s' * (users > 1)} "
            f"{100 - spec.sla.max_degradation_percent:g}% of the time"
        )
    in_slots = outcome.slots if outcome.reason is Reason.MAINTENANCE else None
    if window := in_slots and window_in(ledger.substrate, in_slots):
        period = f"from {format_time(window.start_time)} to {format_time(window.end_time)}"
        if share := window.capacity_percent:
            return f"the maintenance {window.name} leaves only {share:g}% of the capacity {period}"
        return f"the network is closed for the maintenance {window.name} {period}"
    if outcome.reason is Reason.NO_FREE_ENDPOINT:
        rule = _slot_rule(outcome)
        if spec.replaces and not (outcome.placement and outcome.placement.moves):
            return f"the endpoint of {spec.replaces} is not free for the whole of this period{rule}"
        usable = len(usable_endpoints(ledger, request.namespace, spec.snssai))
        open_to = f"open to the namespace {request.namespace}"
        if spec.snssai:  # a tenant is not told whether an endpoint is another's
            fault = "is taken during this period" if usable else f"is unknown, or not {open_to}"
            return f"the endpoint {spec.snssai} {fault}{rule}"
        if not usable:
            return f"no endpoint is {open_to}"
        return f"no endpoint is free for the whole period ({usable} of {usable} taken){rule}"
    if outcome.reason in (Reason.INSUFFICIENT_CAPACITY, Reason.QUOTA_EXCEEDED):
        holder = "the substrate"
        if outcome.reason is Reason.QUOTA_EXCEEDED:
            holder = f"the quota of the namespace {request.namespace}"
        lack = f"{format_quantity(short.amount)} short of {short.resource}" if short else "full"
        return f"{holder} is {lack} during this period"
    return outcome.cause


def _slot_rule(outcome: Outcome) -> str:
    """Explain a taken endpoint, if it is taken only in slots that the request partly touches."""
    if (placement := outcome.placement) is None:
        return ""
    slot, end = (
        placement.ledger.substrate.slot_duration,
        outcome.start + placement.request.spec.duration,
    )
    inner = Slots(-(-outcome.start // slot), end // slot)
    if inner.length <= 0 or not any(
        placement.ledger.is_free(e, inner) for e in placement.endpoints
    ):
        return ""
    return (
        f", because time is sold in slots of {format_duration(slot)}, and two slices cannot share "
        "the slot in which one ends and the other starts"
    )


def _words(sla: SlaSpec) -> str:
    """Describe an SLA's thresholds in words, such as "5 Mbit/s a user and 20 ms delay"."""
    values = ((metric, getattr(sla, name)) for metric, name in SLA_FIELDS.items())
    words = [_SLA_WORDS[metric].format(value) for metric, value in values if value is not None]
    if sla.min_uplink_mbps is not None:
        words.append(f"{sla.min_uplink_mbps:g} Mbit/s of uplink a user")
    return " and ".join(words)


def _broken_assumptions(ledger: Ledger, bid: Bid) -> list[str]:
    """List the assumptions of the policy's worst-case bound that this bid breaks.

    These are the paper's Assumption 1 and its σ. They are checked for the priced allocation, or for
    the smallest one if none was priced.
    """
    guarantee = policy_of(ledger.substrate).guarantee
    if guarantee is None:
        return []
    pricing, choice, stay = ledger.substrate.pricing, bid.choice, longest_stay(ledger.substrate)
    points = bid.sizing.minimal if choice is None else choice.amounts[None]
    amounts = points[(points / ledger.scale).sum(axis=1).argmin()]
    units, shares = amounts / ledger.scale, amounts / ledger.capacity
    density = bid.value / (bid.slots.length * units.sum())
    imbalance = units.sum() / units[units > 0].min()
    broken = []
    if density < pricing.min_value_density:
        broken.append(f"value density {density:.3g} is below L = {pricing.min_value_density:g}")
    if density > pricing.max_value_density:
        broken.append(f"value density {density:.3g} is above U = {pricing.max_value_density:g}")
    if imbalance > pricing.max_imbalance:
        broken.append(f"imbalance {imbalance:.3g} is above V = {pricing.max_imbalance:g}")
    if bid.slots.length > stay:
        broken.append(f"it touches {bid.slots.length} slots, which is above K = {stay:g}")
    if shares.max() > guarantee.small:
        broken.append(
            f"it takes {shares.max():.1%} of {ledger.names[shares.argmax()]}, "
            f"and the bound takes a slice as small up to {guarantee.small:.2%}"
        )
    if choice is not None and choice.cost > pricing.sigma * choice.lower_bound * (1 + 1e-9):
        broken.append(f"its cost is not proven to be within σ = {pricing.sigma:g} of the least")
    return broken
