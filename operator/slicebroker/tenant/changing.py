"""Extends, resizes, moves and cancels a tenant's slices.

A spec cannot change, so each change but the last is a new request that replaces the slice.
"""

import itertools
import math
import re
import time
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from slicebroker.admission.answers.status import FINISHED, end_of, payment_in, reservation_in
from slicebroker.admission.pricing.offers import exactly
from slicebroker.api.parsing import parse_spec
from slicebroker.api.request import MAX_VALUE, RequestSpec
from slicebroker.api.request_status import EndReason, Phase
from slicebroker.api.times import format_duration, format_time, parse_offset, parse_time
from slicebroker.errors import BadInput
from slicebroker.kube.client import Json
from slicebroker.tenant.booking import Offer, ask
from slicebroker.tenant.client import Tenant, series_of

_CLEARLY_CHEAPER = 0.9
_USERS = ("users", "userDistribution")


@dataclass(frozen=True)
class Change:
    """More time, other users or other devices for a slice."""

    longer_by: int = 0  # seconds
    users: int | None = None  # for all that is left, whatever profile it had
    from_the_end: bool = False
    devices: tuple[str, ...] | None = None

    def replacement(self, old: Json, start: int) -> Json:
        """Return the replacement's spec without an offer. It keeps all that is not changed."""
        spec, end = parse_spec(RequestSpec, old["spec"]), parse_time(end_of(old["status"]))
        began = parse_time(old["status"]["decision"]["endTime"]) - spec.duration
        start = end if self.from_the_end else min(start, end - 1)
        steps = [(began + after, s.manifest()) for after, s in spec.steps if began + after < end]
        # A slice cannot begin with a pause, so the users before a pause go on instead.
        busy = [step for begins, step in steps if begins <= start and step.get("users") != 0]
        profile = [
            {"after": format_duration(begins - start), **_users(step)}
            for begins, step in steps[1:]
            if begins > start and self.users is None
        ]
        devices = spec.devices if self.devices is None else self.devices
        return {
            "sliceClass": spec.slice_class,
            "replaces": old["metadata"]["name"],
            "startTime": format_time(start),
            "duration": format_duration(end + self.longer_by - start),
            "sla": spec.sla.manifest(),
            **(
                _users((busy or [steps[0][1]])[-1]) if self.users is None else {"users": self.users}
            ),
            **({} if devices is None else {"devices": list(devices)}),
            **({"profile": profile} if profile else {}),
        }


@dataclass(frozen=True)
class Cancellation:
    """The requests that cancelling a slice or a series deletes, and what that refunds."""

    requests: tuple[Json, ...]
    names: tuple[str, ...]  # of those that were not moved away
    refund: float
    lost: float  # what the others have paid, of which nothing comes back
    running: int  # how many of them would end at once


def price_change(
    tenant: Tenant,
    name: str,
    changes: Sequence[Change],
    offer: float | None = None,
    new_name: str | None = None,
) -> tuple[Json, Offer]:
    """Return a slice's replacement, and the offer for it, which holds it unless it is refused.

    Of several ways to make the change, a later one is taken if it is clearly cheaper.
    """
    chain = live_chain(tenant, name)
    (spec, quote), *others = (_quoted(tenant, chain, each, offer) for each in changes)
    for other in others:
        if other[1].get("charge", math.inf) < _CLEARLY_CHEAPER * quote.get("charge", math.inf):
            spec, quote = other
    return _offer(tenant, chain[-1], new_name, spec, quote)


def price_move(
    tenant: Tenant,
    name: str,
    start: int,
    duration: int | None = None,
    offer: float | None = None,
    new_name: str | None = None,
) -> tuple[Json, Offer]:
    """Return the replacement that moves a booking to another start, and the offer for it.

    A booking that has been extended or resized moves whole, with the users of its last part.
    """
    chain = live_chain(tenant, name)
    first, old = chain[0], chain[-1]
    if first["status"]["phase"] != Phase.SCHEDULED:
        raise BadInput(f"{name} has begun, so it cannot be moved; extend or cancel it")
    began = parse_time(first["status"]["decision"]["startTime"])
    duration = duration or parse_time(end_of(old["status"])) - began
    spec = Change().replacement(old, parse_time(old["status"]["decision"]["startTime"]))
    spec |= {"startTime": format_time(start), "duration": format_duration(duration), "move": True}
    if steps := [s for s in spec.pop("profile", ()) if parse_offset(s["after"]) < duration]:
        spec["profile"] = steps
    spec |= {"snssai": old["spec"]["snssai"]} if "snssai" in old["spec"] else {}
    quote = ask(tenant, spec | ({"value": offer} if offer else {}))
    spec["value"] = offer or quote.get("minimumOffer", MAX_VALUE)
    return _offer(tenant, old, new_name, spec, quote)


def booked_start(tenant: Tenant, name: str) -> int:
    """Return when a running or booked slice starts."""
    return parse_time(live_chain(tenant, name)[0]["status"]["decision"]["startTime"])


def extensions(seconds: int) -> list[Change]:
    """Return the two ways to make a slice last longer: taking over now, or at its end."""
    return [Change(longer_by=seconds, from_the_end=later) for later in (False, True)]


def plan_cancellation(tenant: Tenant, name: str, now: int) -> Cancellation:
    """Return what cancelling does to a slice with its extensions, or else to a series.

    Slices that have run are left, since they hold their reports. A booking that was moved away goes
    too, so that its name is free again.
    """
    if named := tenant.request(name):
        found = live_chain(tenant, name) if _is_live(named) else [named]
        if named.get("status", {}).get("phase") == Phase.COMPLETED:
            live_chain(tenant, name)  # raises, and names any slice that has replaced it
        while earlier := tenant.request(found[0]["spec"].get("replaces")):
            successor = earlier.get("status", {}).get("replacedBy")
            if (
                successor != found[0]["metadata"]["name"]
                or not _was_moved(earlier)
                or earlier in found
            ):
                break
            found.insert(0, earlier)
    elif members := tenant.requests(series=name):
        found = [r for r in members if r.get("status", {}).get("phase") != Phase.COMPLETED]
        if not found:
            raise BadInput(f"all of the series {name} has ended")
        found += filter(_was_moved, members)
    else:
        raise BadInput(f"there is no slice or series {name} in the namespace {tenant.namespace}")
    refund = lost = Decimal(0)
    for request in filter(_is_live, found):
        status, paid = request["status"], _still_paid(request)
        until = parse_time(status["decision"].get("refundableUntil", "1971-01-01T00:00:00Z"))
        is_refundable = now <= until and status["phase"] == Phase.SCHEDULED
        refund, lost = (refund + paid, lost) if is_refundable else (refund, lost + paid)
    running = sum(_is_live(r) and r["status"]["phase"] != Phase.SCHEDULED for r in found)
    names = sorted(each["metadata"]["name"] for each in found if not _was_moved(each))
    return Cancellation(tuple(found), tuple(names), float(refund), float(lost), running)


def cancel(tenant: Tenant, plan: Cancellation) -> None:
    """Delete the requests, in order of their starts, since refunds run out in that order."""
    for request in sorted(plan.requests, key=lambda each: each["spec"].get("startTime", "")):
        tenant.delete(request)


def with_replacements(tenant: Tenant, request: Json) -> list[Json]:
    """Return a list of a request and of all its later replacements, the oldest first."""
    chain = [request]
    while later := tenant.request(chain[-1].get("status", {}).get("replacedBy")):
        if later in chain or later["spec"].get("replaces") != chain[-1]["metadata"]["name"]:
            break  # the replacement is gone, and another request has its name
        chain.append(later)
    return chain


def live_chain(tenant: Tenant, name: str) -> list[Json]:
    """Return a running or booked slice, with those that it continues or that continue it."""
    if (named := tenant.request(name)) is None:
        if members := tenant.requests(series=name):
            example = members[-1]["metadata"]["name"]
            raise BadInput(f"{name} is a series: name one of its slices, such as {example}")
        raise BadInput(f"there is no slice {name} in the namespace {tenant.namespace}")
    chain = with_replacements(tenant, named)
    if not _is_live(named):
        if len(chain) > 1 and _is_live(chain[-1]):
            raise BadInput(f"{name} is replaced by {chain[-1]['metadata']['name']}: name that one")
        phase = named.get("status", {}).get("phase", "undecided")
        raise BadInput(f"{name} is {phase}, and not running or booked")
    chain = list(filter(_is_live, chain))
    while (earlier := tenant.request(chain[0]["status"]["decision"].get("replaces"))) and _is_live(
        earlier
    ):
        if earlier in chain or earlier["status"].get("replacedBy") != chain[0]["metadata"]["name"]:
            break
        chain.insert(0, earlier)
    return chain


def _is_live(request: Json) -> bool:
    """Return True if a request is booked or running."""
    status = request.get("status", {})
    return bool(status.get("decision", {}).get("admitted")) and status["phase"] not in FINISHED


def _was_moved(request: Json) -> bool:
    """Return True if a booking was replaced before it began."""
    status = request.get("status", {})
    is_replaced = status.get("endReason") == EndReason.REPLACED
    return bool(is_replaced and end_of(status) <= status["decision"]["startTime"])


def _still_paid(request: Json) -> Decimal:
    """Return what a slice has paid for the time that it still has."""
    status = request["status"]
    paid = payment_in(status["decision"], request["spec"]["value"])
    booking = reservation_in(status, "", "", "", paid)
    return exactly(booking.paid.amount if booking else 0)


def _offer(
    tenant: Tenant, old: Json, name: str | None, spec: Json, quote: Json
) -> tuple[Json, Offer]:
    """Return the request that replaces `old`, and the offer for it."""
    request = tenant.manifest(name or _next_name(tenant, old), spec, series_of(old))
    return request, Offer(quote, (request,) if quote["admitted"] else ())


def _quoted(
    tenant: Tenant, chain: list[Json], change: Change, offer: float | None
) -> tuple[Json, Json]:
    """Return the spec to apply, and the quote for it.

    A change of the users or devices is for all that is left of the chain. Any other change is for
    its last slice.
    """
    old = chain[-1]
    first = old if change.users is None and change.devices is None else chain[0]
    guess = max(int(time.time()), parse_time(first["status"]["decision"]["startTime"]))
    draft = change.replacement(old, guess)
    # Where it can, the first question names no start. The answer then has the operator's time.
    keeps_start = change.from_the_end or first is not old
    quote = tenant.ask({key: draft[key] for key in draft if key != "startTime" or keeps_start})
    if not quote["admitted"]:
        return draft | {"value": offer or MAX_VALUE}, quote
    spec = change.replacement(old, parse_time(quote["startTime"]))
    if offer is None:
        quote = tenant.ask(spec)
    spec["value"] = offer or quote.get("minimumOffer", MAX_VALUE)
    return spec, tenant.ask(spec) if quote["admitted"] else quote


def _next_name(tenant: Tenant, old: Json) -> str:
    """Return the first free name of NAME-2, NAME-3 and so on."""
    name, taken = old["metadata"]["name"], tenant.names()
    stem = re.sub(r"-\d+$", "", name) if "replaces" in old["spec"] else name
    names = (f"{stem[:240].rstrip('.-')}-{number}" for number in itertools.count(2))
    return next(name for name in names if name not in taken)


def _users(spec: Json) -> Json:
    return {key: spec[key] for key in _USERS if key in spec}
