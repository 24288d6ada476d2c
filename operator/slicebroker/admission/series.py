"""Decides and quotes a series: requests that are admitted all together, or not at all."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from decimal import Decimal

from slicebroker.admission.admit import Answer
from slicebroker.admission.answers.advice import minimum_offer
from slicebroker.admission.answers.explanation import explain
from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.decision import Outcome, book, decide, learned_from
from slicebroker.admission.pricing.offers import exactly, readable
from slicebroker.admission.sizing.offering import Offering, Request
from slicebroker.allocation import work
from slicebroker.api.request import QuoteSpec, Series
from slicebroker.api.request_status import OccurrenceQuote, QuoteStatus, Reason
from slicebroker.api.times import format_time

_MAY_DIFFER = {"start_time", "duration", "value"}


def answer_series(
    ledger: Ledger, offering: Offering, requests: Sequence[Request], now: int
) -> list[tuple[Request, Answer]]:
    """Decide the requests of one series in order of their starts, without changing the ledger.

    If one is refused and the series does not accept a part, all are refused. Nothing is then
    booked, ended, charged or learned.
    """
    requests = sorted(requests, key=lambda each: (each.spec.start_time, each.name))
    first = requests[0]

    def refuse(request: Request, reason: Reason, cause: str) -> tuple[Request, Answer]:
        outcome = Outcome(reason, cause)
        decision = explain(ledger, offering, request, outcome, now)
        return request, Answer(outcome, ledger.learned, decision)

    terms = first.spec.model_dump(exclude=_MAY_DIFFER)
    if odd := next((r for r in requests if r.spec.model_dump(exclude=_MAY_DIFFER) != terms), None):
        cause = f"spec.series: {odd.name} and {first.name} differ in more than times and offers"
        return [refuse(each, Reason.INVALID_REQUEST, cause) for each in requests]

    answers = []
    accepts_part = first.spec.series is not None and first.spec.series.accept_part
    for request, answer in _in_turn(ledger, offering, requests, now):
        if not answer.decision.admitted and not accepts_part:
            cause = f"nothing of the series is booked, because {request.name} is refused"
            own = request, Answer(Outcome(answer.outcome.reason), ledger.learned, answer.decision)
            why = Reason.SERIES_REFUSED, f"{cause} ({answer.outcome.reason.value})"
            return [own if each is request else refuse(each, *why) for each in requests]
        answers.append((request, answer))
    return answers


def quote_series(ledger: Ledger, offering: Offering, request: Request, now: int) -> QuoteStatus:
    """Return the quote for each of a quote's `occurrences`, and their total."""
    spec = request.spec
    assert isinstance(spec, QuoteSpec) and spec.occurrences
    spec = spec.model_copy(update={"series": Series(name="quote", size=len(spec.occurrences))})
    requests = [
        replace(request, uid=f"{request.uid}/{index}", spec=spec.model_copy(update=dict(period)))
        for index, period in enumerate(spec.occurrences or ())
    ]
    quotes = []
    for _, (outcome, _, decision) in _in_turn(ledger, offering, requests, now):
        is_priced = outcome.reason is not Reason.BUDGET_EXCEEDED
        fields = {
            "reason": decision.reason,
            "message": None if decision.admitted else decision.message,
            "minimum_offer": minimum_offer(outcome.price) if is_priced else None,
            "charge": decision.charge,
            "refundable_until": decision.refundable_until
            and format_time(decision.refundable_until),
        }
        quotes.append(OccurrenceQuote.model_validate(fields))
    refused = [each for each in quotes if each.reason is not Reason.ADMITTED]
    total = float(sum((exactly(each.charge or 0) for each in quotes), Decimal(0)))
    message = (
        f"This quote books nothing: {len(quotes) - len(refused)} of {len(quotes)} are available, "
        f"for {readable(total)} in all."
    )
    if offering.spec.preemptible:
        message += " A slice of a higher priority may end them early."
    return QuoteStatus(
        admitted=not refused,
        reason=(refused or quotes)[0].reason.value,
        message=message,
        charge=total,
        occurrences=tuple(quotes),
    )


def _in_turn(
    ledger: Ledger, offering: Offering, requests: Sequence[Request], now: int
) -> Iterator[tuple[Request, Answer]]:
    """Yield each request's answer, on a copy of the ledger that has the earlier ones booked.

    Only the first refusal gets advice, which may take as much work as all the decisions.
    """
    trial, meter, is_first_refusal = ledger.copy(), work.Meter(offering.work_limit), True
    snssai = None
    for request in requests:
        outcome = decide(trial, offering, replace(request, usual_snssai=snssai), now, meter)
        snssai = snssai or (outcome.reservation.snssai if outcome.reservation else None)
        if outcome.bid and outcome.price and not request.spec.has_offer:
            # The request that follows this quote will offer the price, and the policy learns that.
            outcome = replace(outcome, bid=replace(outcome.bid, value=outcome.price.minimum_offer))
        learned = learned_from(trial, outcome)
        after = trial.with_learned(learned)
        decision = explain(after, offering, request, outcome, now, with_advice=is_first_refusal)
        is_first_refusal &= decision.admitted
        yield request, Answer(outcome, learned, decision)
        trial.learned = learned
        book(trial, outcome)
