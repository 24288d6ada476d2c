"""The two things that can be asked of a ledger: admit a request, or quote for one."""

import numpy as np

from slicebroker.admission.answers.advice import minimum_offer
from slicebroker.admission.answers.explanation import explain
from slicebroker.admission.answers.status import schedule_of
from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.decision import apply, by_name, decide
from slicebroker.admission.sizing.offering import Offering, Request
from slicebroker.api.quantity import format_amounts
from slicebroker.api.request_status import Decision, QuoteStatus
from slicebroker.api.times import format_time

MAX_ALTERNATIVES = 256


def admit(ledger: Ledger, offering: Offering, request: Request, now: int) -> Decision:
    """Decide, book in `ledger` if admitted, and explain."""
    outcome = decide(ledger, offering, request, now)
    apply(ledger, outcome)
    return explain(ledger, offering, request, outcome, now)


def quote(ledger: Ledger, offering: Offering, request: Request, now: int) -> QuoteStatus:
    """The same decision, with the ledger left as it is."""
    outcome = decide(ledger, offering, request, now)
    decision = explain(ledger, offering, request, outcome, now)
    fields: dict[str, object] = {
        "admitted": decision.admitted,
        "reason": decision.reason.value,
        "message": decision.message,
        "charge": decision.charge,
        "credit": decision.credit,
        "advice": decision.advice,
    }
    if outcome.sizing is not None and outcome.slots is not None:
        points = outcome.sizing.minimal
        order = np.argsort((points / ledger.scale).sum(axis=1), kind="stable")[:MAX_ALTERNATIVES]
        fields["alternatives"] = [format_amounts(by_name(ledger, p)) for p in points[order]]
        if outcome.price is not None:
            fields["allocation"] = format_amounts(by_name(ledger, outcome.price.choice.amounts))
            fields["minimum_offer"] = minimum_offer(outcome.price)
    if outcome.reservation is not None:
        fields["schedule"] = schedule_of(outcome.reservation)
        if request.spec.latest_start_time or request.spec.replaces:
            fields["start_time"] = format_time(outcome.reservation.start)
    return QuoteStatus.model_validate(fields)
