"""Explains an outcome to the tenant: one sentence with numbers, the costs, and advice."""

from slicebroker.admission.answers.advice import advise
from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.decision import Outcome, by_name
from slicebroker.admission.placing.inquiry import usable_endpoints
from slicebroker.admission.pricing.offers import offer_rounded_up, quoted
from slicebroker.admission.pricing.policy import Bid, longest_stay
from slicebroker.admission.pricing.registry import policy_of
from slicebroker.admission.sizing.offering import SLA_FIELDS, Offering, Request
from slicebroker.api.pricing import Charge
from slicebroker.api.quantity import format_quantity
from slicebroker.api.request import SlaSpec
from slicebroker.api.request_status import Advice, Decision, Reason
from slicebroker.api.times import format_time
from slicebroker.model.contract import Metric

_SLA_WORDS = {
    Metric.THROUGHPUT: "{:g} Mbit/s a user",
    Metric.LOSS: "{:g}% loss",
    Metric.DELAY: "{:g} ms delay",
    Metric.JITTER: "{:g} ms jitter",
}


def explain(
    ledger: Ledger, offering: Offering, request: Request, outcome: Outcome, now: int
) -> Decision:
    """Turn an outcome into the decision that the tenant reads, with message, costs and advice.

    `ledger` must be the one that the tenant's next request would be decided on.
    """
    advice = advise(ledger, request, outcome, now)
    fields: dict[str, object] = {
        "admitted": outcome.reservation is not None,
        "reason": outcome.reason,
        "message": _sentence(_cause(ledger, request, outcome, advice), advice, request),
        "decided_at": format_time(now),
        "substrate": offering.spec.substrate,
        "policy": ledger.substrate.pricing.policy.value,
        "model": offering.spec.model,
        "model_digest": offering.model.digest,
        "charge": outcome.charge,
        "credit": outcome.credit,
        "advice": advice,
    }
    if (price := outcome.price) is not None:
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
    return Decision.model_validate(fields)


def invalid(cause: str, now: int) -> Decision:
    """Return the refusal for an invalid spec that passed the API server's own checks."""
    fields = {"message": cause.replace("\n", "; "), "decided_at": format_time(now)}
    return Decision.model_validate({"admitted": False, "reason": Reason.INVALID_REQUEST} | fields)


def rounded(number: float) -> float:
    """Round a number to eight significant digits, for display in a status."""
    return float(f"{number:.8g}")


def _sentence(cause: str, advice: Advice | None, request: Request) -> str:
    """Join the cause of a decision and the advice into one sentence for the tenant."""
    remedies = []
    if advice is not None:
        if advice.minimum_offer is not None:
            remedies.append(f"offer {advice.minimum_offer:g}")
        if advice.best_sla is not None:
            remedies.append(f"ask for {_words(advice.best_sla)}")
        if advice.earliest_start is not None:
            verb = "start at" if request.spec.latest_start_time is None else "wait until"
            remedies.append(f"{verb} {format_time(advice.earliest_start)}")
        if advice.snssai is not None:
            remedies.append(f"use the endpoint {advice.snssai}")
    if not cause.startswith("spec."):
        cause = cause[0].upper() + cause[1:]
    return cause + ("; " + ", or ".join(remedies) if remedies else "") + "."


def _cause(ledger: Ledger, request: Request, outcome: Outcome, advice: Advice | None) -> str:
    """Return the part of the tenant's message that says why the request was admitted or refused."""
    spec, short = request.spec, advice.shortfall if advice else None
    if outcome.price is not None:
        price = outcome.price
        amounts = by_name(ledger, price.choice.amounts).items()
        allocation = ", ".join(f"{name} {format_quantity(amount)}" for name, amount in amounts)
        verb = "covers" if outcome.reservation else "is below"
        least = offer_rounded_up(price.least_offer)
        if price.steps:
            allocation = f"{len(price.steps)} steps of up to {allocation}"
        cause = f"the offer of {spec.value:.15g} {verb} the price of {least:g} for {allocation}"
        if spec.latest_start_time is not None:
            cause += f" from {format_time(outcome.start)}"
        if advice and advice.minimum_offer not in (None, quoted(price.least_offer)):
            cause += "; the price has moved since"  # the policy learned from this very refusal
        if outcome.credit is not None and outcome.charge == 0:
            cause += f"; what was paid for {spec.replaces} covers it, so the charge is 0"
        elif outcome.credit is not None:
            credit = f"{outcome.credit:g} for the rest of {spec.replaces}"
            cause += f"; after a credit of {credit}, the charge is {outcome.charge:g}"
        elif outcome.charge is not None and ledger.substrate.pricing.charge is Charge.PRICE:
            cause += f"; the charge is {outcome.charge:g}"
        return cause
    if outcome.reason is Reason.SLA_UNACHIEVABLE and not outcome.cause:
        users = max(step.most_users for _, step in spec.steps)
        return (
            f"no allocation that one slice may have keeps {_words(spec.sla)} for "
            f"{'' if spec.users and not spec.profile else 'up to '}{users} user{'s' * (users > 1)} "
            f"{100 - spec.sla.max_degradation_percent:g}% of the time"
        )
    if outcome.reason is Reason.NO_FREE_ENDPOINT:
        if spec.replaces:
            return f"the endpoint of {spec.replaces} is not free for the whole of this period"
        usable = len(usable_endpoints(ledger, request.namespace, spec.snssai))
        open_to = f"open to the namespace {request.namespace}"
        if spec.snssai:  # a tenant is not told whether an endpoint is another's
            fault = "is taken during this period" if usable else f"is unknown, or not {open_to}"
            return f"the endpoint {spec.snssai} {fault}"
        if not usable:
            return f"no endpoint is {open_to}"
        return f"no endpoint is free for the whole period ({usable} of {usable} taken)"
    if outcome.reason in (Reason.INSUFFICIENT_CAPACITY, Reason.QUOTA_EXCEEDED):
        holder = "the substrate"
        if outcome.reason is Reason.QUOTA_EXCEEDED:
            holder = f"the quota of the namespace {request.namespace}"
        lack = f"{format_quantity(short.amount)} short of {short.resource}" if short else "full"
        return f"{holder} is {lack} during this period"
    return outcome.cause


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
