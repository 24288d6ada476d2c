"""Turns the fields of a form into an offer: for a new booking, a series, or a change to a slice."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta

from slicebroker.api.fields import LABEL
from slicebroker.api.times import format_duration, format_time, parse_duration, parse_time
from slicebroker.kube.client import Json
from slicebroker.portal.fields import (
    BadField,
    Fields,
    parse_day,
    parse_devices,
    parse_users,
    sla_fields,
)
from slicebroker.portal.timeline import Days
from slicebroker.tenant import booking, changing
from slicebroker.tenant.booking import Offer
from slicebroker.tenant.client import Tenant
from slicebroker.tenant.recurrence import Period, occurrences
from slicebroker.tenant.when import LocalTime
from slicebroker.tenant.wording import sla_words

REPEATS = {
    "daily": "Every day",
    "weekdays": "Every weekday",
    "weekly": "Every week",
    "monthly": "Every month",
}


@dataclass(frozen=True)
class Deal:
    """An offer, with the fields that ask for the same again."""

    fields: Fields
    offer: Offer
    spec: Json
    periods: list[Period]

    @property
    def refusals(self) -> list[tuple[Period, str]]:
        """Return the periods of a series that would be refused, each with why."""
        answers = zip(self.periods, self.offer.quote.get("occurrences", ()), strict=False)
        return [(period, each["message"]) for period, each in answers if "message" in each]


def price_booking(tenant: Tenant, local: LocalTime, fields: Fields) -> Deal:
    """Return the deal for the booking form. Raises BadInput for a mistake in it."""
    spec: Json = {"sliceClass": fields.require("class", str)}
    spec["users"] = fields.require("users", parse_users)
    if (sla := fields.sla()) is None:
        raise BadField("throughput", "fill this in, or another part of the SLA")
    more = {"snssai": fields.text("snssai"), "devices": fields.read("devices", parse_devices)}
    spec |= {"sla": sla} | {key: value for key, value in more.items() if value}
    start, lasts = fields.time("start", local), fields.span("lasts")
    if start is not None and start < local.now - 60:
        raise BadField("start", f"{local.show(start)} is past; leave this empty to start at once")
    first = Period(start or local.now, (start or local.now) + lasts)
    taken = tenant.names(with_series=True)
    name = fields.read("name", _parse_name) or _free_name(spec["sliceClass"], first, local, taken)
    if fields.text("repeat"):
        if start is None:
            raise BadField("start", "a booking that repeats needs its first start")
        periods = _series(fields, first, local)
        offer = booking.price_series(tenant, name, spec, periods, local, "part" in fields)
    elif fields.text("until"):
        raise BadField("until", "choose how the booking repeats, or leave this empty")
    else:
        periods, when = [first], {"startTime": format_time(start)} if start else {}
        offer = booking.price_slice(
            tenant, name, spec | when | {"duration": format_duration(lasts)}
        )
    if clash := taken & {name, *(each["metadata"]["name"] for each in offer.requests)}:
        raise BadField(
            "name", f"you already have a slice or series called {min(clash)}; choose another"
        )
    return Deal(Fields(fields, name=name), offer, spec, periods)


def price_change(tenant: Tenant, local: LocalTime, fields: Fields, name: str, action: str) -> Deal:
    """Return the deal that extends, moves or resizes a slice. Raises BadInput for a mistake."""
    new_name = fields.text("name") or None
    if action == "move":
        if (start := fields.time("start", local)) is None:
            raise BadField("start", "fill this in")
        lasts = fields.span("lasts") if fields.text("lasts") else None
        request, offer = changing.price_move(tenant, name, start, lasts, new_name=new_name)
    else:
        if action == "extend":
            changes = changing.extensions(fields.span("by"))
        else:
            users = fields.read("users", parse_users)
            devices = fields.read("devices", parse_devices) or ()
            changes = [changing.Change(users=users, devices=devices)]
        request, offer = changing.price_change(tenant, name, changes, new_name=new_name)
    spec, start = request["spec"], parse_time(request["spec"]["startTime"])
    period = Period(start, start + parse_duration(spec["duration"]))
    return Deal(Fields(fields, name=request["metadata"]["name"]), offer, spec, [period])


def advised(
    deal: Deal, fields: Fields, local: LocalTime, action: str
) -> Iterator[tuple[str, Fields]]:
    """Yield each change that the operator advises for a refused deal, in words and as fields."""
    advice = deal.offer.quote.get("advice", {})
    if "occurrences" in deal.offer.quote:
        if free := len(deal.periods) - len(deal.refusals):
            yield f"Only the {free} of {len(deal.periods)} that are free", Fields(fields, part="1")
        return
    if "earliestStart" in advice and action in ("book", "move"):
        start = parse_time(advice["earliestStart"])
        yield f"Start on {local.show(start)}", Fields(fields, start=local.stamp(start))
    if "bestSLA" in advice and action == "book":
        sla = advice["bestSLA"]
        yield f"Make do with {sla_words(sla)}", Fields(fields, **sla_fields(sla))
    if "snssai" in advice and action == "book":
        yield f"Use the S-NSSAI {advice['snssai']}", Fields(fields, snssai=advice["snssai"])
    if "longestDuration" in advice and action == "extend":
        excess = parse_duration(deal.spec["duration"]) - parse_duration(advice["longestDuration"])
        if (seconds := fields.span("by") - excess) > 0:
            by = format_duration(seconds)
            yield f"Only {by} longer", Fields(fields, by=by)


def _series(fields: Fields, first: Period, local: LocalTime) -> list[Period]:
    """Return the periods of the recurring booking that the form asks for. Raises BadField."""
    if fields.text("repeat") not in REPEATS:  # some other rules take seconds to expand
        raise BadField("repeat", f"choose one of {', '.join(REPEATS)}")
    last_day = fields.require("until", parse_day)
    until = Days(last_day + timedelta(1), 1, local).start
    try:
        return occurrences(fields.text("repeat"), first, local, until)
    except ValueError as error:
        raise BadField("repeat", str(error)) from None


def _parse_name(text: str) -> str:
    if len(text) > 63 or not re.fullmatch(LABEL, text):
        raise ValueError("use up to 63 lower-case letters, digits and hyphens, as in open-day")
    return text


def _free_name(slice_class: str, period: Period, local: LocalTime, taken: set[str]) -> str:
    """Return a name such as video-jan11-0900 that no slice or series of the tenant has."""
    kind = re.sub("[^a-z0-9]+", "-", slice_class)[:40].strip("-") or "slice"
    stem = f"{kind}-{local.local(period.start):%b%d-%H%M}".lower()
    names = itertools.chain([stem], (f"{stem}v{number}" for number in itertools.count(2)))
    return next(name for name in names if name not in taken)
