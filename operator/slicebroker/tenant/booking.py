"""Books a slice or a series in two steps: get its price, and then buy it at that price."""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from slicebroker.admission.pricing.offers import exactly
from slicebroker.api.fields import LABEL
from slicebroker.api.parsing import parse_spec
from slicebroker.api.request import QuoteSpec
from slicebroker.api.request_status import Phase, Reason
from slicebroker.api.times import format_duration, format_time
from slicebroker.errors import BadInput, Failure
from slicebroker.kube.client import ApiError, Json
from slicebroker.tenant.catalog import MISTAKES, without_waiting
from slicebroker.tenant.client import NoAnswer, Tenant, is_decided
from slicebroker.tenant.recurrence import Period
from slicebroker.tenant.when import LocalTime


@dataclass(frozen=True)
class Offer:
    """A quote, and the requests that buy what it found. There are none if it was a refusal."""

    quote: Json
    requests: tuple[Json, ...] = ()

    @property
    def charge(self) -> float:
        """Return the most that buying it costs."""
        return float(self.quote.get("charge", 0))


def price_slice(tenant: Tenant, name: str, spec: Json) -> Offer:
    """Return the offer for one request. If the spec has no `value`, the price becomes its value."""
    tenant.manifest(name, spec)  # a bad name should not wait for the quote
    quote = ask(tenant, spec)
    if not quote["admitted"]:
        return Offer(quote)
    return Offer(quote, (tenant.manifest(name, {"value": quote["minimumOffer"]} | spec),))


def price_series(
    tenant: Tenant,
    name: str,
    spec: Json,
    periods: Sequence[Period],
    local: LocalTime,
    accept_part: bool = False,
) -> Offer:
    """Return the offer for a series of requests, each named after its day, as NAME-20270111."""
    if len(name) > 63 or not re.fullmatch(LABEL, name):
        raise BadInput(f"{name[:70]!r} cannot name a series: use up to 63 of a-z, 0-9 and hyphens")
    times = [
        {"startTime": format_time(start), "duration": format_duration(end - start)}
        for start, end in periods
    ]
    quote = ask(tenant, spec | times[0] | {"occurrences": times})
    answers = zip(periods, times, quote["occurrences"], strict=True)
    free = [each for each in answers if each[2]["reason"] == Reason.ADMITTED]
    if not quote["admitted"] and not accept_part:
        return Offer(quote)
    series = {"name": name, "size": len(free)} | ({"acceptPart": True} if accept_part else {})
    requests = (
        tenant.manifest(
            f"{name}-{local.local(period.start):%Y%m%d}",
            {"value": answer["minimumOffer"]} | spec | when | {"series": series},
            name,
        )
        for period, when, answer in free
    )
    return Offer(quote, tuple(requests))


def ask(tenant: Tenant, spec: Json) -> Json:
    """Return the quote for a spec. Raises BadInput for a mistake, and Failure if none is given."""
    parse_spec(QuoteSpec, spec)
    quote = tenant.ask(spec)
    if quote["reason"] in MISTAKES and quote["reason"] != Reason.NAMESPACE_NOT_ALLOWED:
        raise BadInput(without_waiting(quote["message"]))
    if quote["reason"] not in set(Reason):
        raise Failure(f"nothing can be sold just now: {without_waiting(quote['message'])}")
    return quote


def require_new(tenant: Tenant, offer: Offer) -> None:
    """Raise BadInput if one of the offer's names is taken."""
    if taken := tenant.names() & {each["metadata"]["name"] for each in offer.requests}:
        name = min(taken)
        remedy = f"choose another name, or if it is over run `kubectl delete slice {name}`"
        raise BadInput(f"{name} exists already: {remedy}")


def buy(tenant: Tenant, offer: Offer) -> list[Json]:
    """Apply an offer's requests, and return them once they are decided.

    Those that are refused are deleted again, so that their names stay free.
    """
    created: list[Json] = []
    try:
        for manifest in offer.requests:
            created.append(tenant.create(manifest))
    except BaseException as error:
        # Nothing of a series is decided before its last request exists, and that one may exist.
        is_refusal = isinstance(error, ApiError) and 400 <= error.status < 500
        if is_refusal or len(created) + 1 < len(offer.requests):
            with contextlib.suppress(Failure):
                for each in created:
                    tenant.delete(each)
        raise
    try:
        decided = tenant.wait_for(created, is_decided)
    except NoAnswer as error:
        raise NoAnswer(f"{error} It may yet be booked: look with `kubectl slice`.") from None
    for each in decided:
        if not each["status"]["decision"]["admitted"]:
            tenant.delete(each)
    return decided


def await_start(tenant: Tenant, request: Json) -> Json:
    """Return a slice once it is no longer Provisioning, or as it is when the time is up."""
    try:
        return tenant.wait_for([request], lambda status: status["phase"] != Phase.PROVISIONING)[0]
    except NoAnswer:
        return tenant.request(request["metadata"]["name"]) or request


def total_charge(requests: Sequence[Json]) -> float:
    """Return what these decided requests were charged in all."""
    charges = (each["status"]["decision"].get("charge", 0) for each in requests)
    return float(sum(map(exactly, charges), Decimal(0)))
