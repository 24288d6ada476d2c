"""Turns the decision on one request into the changes that it makes to a ledger."""

import hashlib
from dataclasses import replace

from slicebroker.admission.admit import Answer, answer
from slicebroker.admission.answers.status import contract_in, payment_in
from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.sizing.offering import Offering, Request
from slicebroker.api.request_status import Decision
from slicebroker.controller.billing.early_ends import changes_for
from slicebroker.controller.ledger.accounts import Admission
from slicebroker.controller.ledger.changes import (
    Book,
    Change,
    Charge,
    Decide,
    HandOver,
    Learn,
)
from slicebroker.controller.ledger.terms import terms_of
from slicebroker.controller.watch.cache import CachedObject


def decide_changes(
    ledger: Ledger, offering: Offering, request: Request, record: CachedObject, now: int
) -> tuple[Decision, list[Change]]:
    """Decide a request. Return the decision, and the changes that one write has to store for it."""
    return changes_of(ledger.learned, answer(ledger, offering, request, now), request, record, now)


def changes_of(
    known: object, answered: Answer, request: Request, record: CachedObject, now: int
) -> tuple[Decision, list[Change]]:
    """Return a request's decision and its changes. `known` is the policy's state before it."""
    outcome, learned, decision = answered
    if decision.admitted:
        sale_id = hashlib.sha256(f"{request.uid} {now}".encode()).hexdigest()[:12]
        decision = decision.model_copy(update={"sale_id": sale_id})
    stated = decision.manifest()
    changes: list[Change] = [Decide(request.uid, stated)]
    if learned is not known:
        changes.append(Learn(learned))
    if (new := outcome.reservation) is None:
        return decision, changes

    # The payment is stored as the status states it, so that a rebuilt ledger gives the same credit.
    paid = payment_in(stated, request.spec.value)
    changes += changes_for(outcome.cuts, now)
    changes += [HandOver(old.uid, new.name, end) for old, end in outcome.hand_overs]
    changes.append(
        Book(replace(new, paid=paid, contract=contract_in(stated), terms=terms_of(record.spec)))
    )
    admission = Admission.stated_in(stated, request.namespace, request.name, stated["charge"])
    return decision, [*changes, Charge(admission, outcome.sale.free_changes if outcome.sale else 0)]
