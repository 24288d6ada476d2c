"""Answers a SliceQuote that asks for an overview of what is for sale."""

from slicebroker.admission.answers.overview import Prospect
from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.sizing.offering import Offering
from slicebroker.api.overview import Overview, OverviewQuestion
from slicebroker.api.request_status import QuoteStatus, Reason
from slicebroker.api.sliceclass import NO_MODEL
from slicebroker.controller.watch.cache import Cache
from slicebroker.errors import BadInput

_ANSWERED = {"admitted": False, "reason": "Overview", "message": "This is what is for sale."}


def open_classes(classes: Cache, namespace: str) -> list[str]:
    """Return the names of the classes that a namespace can buy."""
    records = list(classes.records.values())  # the main loop may add one meanwhile
    is_open = (r for r in records if namespace in (r.spec_field("namespaces") or [namespace]))
    return sorted({record.name for record in is_open if record.spec_field("model") != NO_MODEL})


def list_classes(classes: Cache, namespace: str) -> QuoteStatus:
    """Answer with the names of the classes that are open to a namespace."""
    overview = Overview(classes=tuple(open_classes(classes, namespace)))
    return QuoteStatus.model_validate(_ANSWERED | {"overview": overview})


def describe_class(
    ledger: Ledger, offering: Offering, question: OverviewQuestion, namespace: str, now: int
) -> QuoteStatus:
    """Answer with what a class can promise, or with its calendar if the question has a period."""
    if not offering.spec.is_open_to(namespace):
        cause = f"The class {question.slice_class} is not open to the namespace {namespace}."
        return QuoteStatus(admitted=False, reason=Reason.NAMESPACE_NOT_ALLOWED, message=cause)
    try:
        prospect = Prospect(ledger, offering, namespace, now)
        if question.start_time is None:
            overview = Overview(slice_class=prospect.describe())
        else:
            overview = Overview(calendar=prospect.calendar(question))
    except BadInput as error:
        return QuoteStatus(admitted=False, reason=Reason.INVALID_REQUEST, message=str(error))
    return QuoteStatus.model_validate(_ANSWERED | {"overview": overview})
