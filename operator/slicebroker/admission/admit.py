"""Admits a request to a ledger, or quotes for one."""

from typing import NamedTuple

import numpy as np

from slicebroker.admission.answers.advice import minimum_offer
from slicebroker.admission.answers.explanation import explain
from slicebroker.admission.answers.status import schedule_of
from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.decision import Outcome, book, by_name, decide, learned_from
from slicebroker.admission.sizing.offering import Offering, Request
from slicebroker.api.quantity import format_amounts
from slicebroker.api.request_status import Decision, QuoteStatus, Reason
from slicebroker.api.times import format_time

MAX_ALTERNATIVES = 256


class Answer(NamedTuple):
    """A decided request: its outcome, what the price policy learned, and the tenant's decision."""

    outcome: Outcome
    learned: object  # the price policy's state afterwards
    decision: Decision


def answer(ledger: Ledger, offering: Offering, request: Request, now: int) -> Answer:
    """Decide a request and explain the outcome, without changing the ledger."""
    outcome = decide(ledger, offering, request, now)
    learned = learned_from(ledger, outcome)
    # The advice must hold for the tenant's next request, which is priced with the new state.
    decision = explain(ledger.with_learned(learned), offering, request, outcome, now)
    return Answer(outcome, learned, decision)


def admit(ledger: Ledger, offering: Offering, request: Request, now: int) -> Decision:
    """Decide a request, update `ledger` with the outcome, and return the explained decision."""
    outcome, ledger.learned, decision = answer(ledger, offering, request, now)
    book(ledger, outcome)
    return decision


def quote(ledger: Ledger, offering: Offering, request: Request, now: int) -> QuoteStatus:
    """Return the decision that a request would get, as a quote. The ledger is not changed."""
    outcome = decide(ledger, offering, request, now)
    decision = explain(ledger, offering, request, outcome, now, as_quote=True)
    fields: dict[str, object] = {
        "admitted": decision.admitted,
        "reason": decision.reason.value,
        "message": decision.message,
        "charge": decision.charge,
        "credit": decision.credit,
        "refund": decision.refund,
        "price": decision.price,
        "breakdown": decision.breakdown,
        "advice": decision.advice,
    }
    if decision.refundable_until is not None:
        fields["refundable_until"] = format_time(decision.refundable_until)
    if outcome.sizing is not None and outcome.slots is not None:
        points = outcome.sizing.minimal
        order = np.argsort((points / ledger.scale).sum(axis=1), kind="stable")[:MAX_ALTERNATIVES]
        fields["alternatives"] = [format_amounts(by_name(ledger, p)) for p in points[order]]
        if outcome.price is not None:
            fields["allocation"] = format_amounts(by_name(ledger, outcome.price.choice.amounts))
        if outcome.reason is not Reason.BUDGET_EXCEEDED:
            fields["minimum_offer"] = minimum_offer(outcome.price)
    if outcome.reservation is not None:
        fields["schedule"] = schedule_of(outcome.reservation)
        if request.spec.latest_start_time or request.spec.replaces:
            fields["start_time"] = format_time(outcome.reservation.start)
    return QuoteStatus.model_validate(fields)
