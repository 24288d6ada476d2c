"""The pages on which a tenant looks: the week, its slices, and its reports and invoices."""

from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from typing import NamedTuple

from flask import Blueprint, Response, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from werkzeug.exceptions import NotFound

from slicebroker.admission.pricing.offers import readable
from slicebroker.api import kinds
from slicebroker.api.request_status import EndReason, Phase
from slicebroker.api.times import format_time, parse_time
from slicebroker.diagnostics.bills import bill_lines
from slicebroker.errors import BadInput
from slicebroker.kube.client import Json
from slicebroker.portal import visit
from slicebroker.portal.fields import Fields, parse_users, sla_fields
from slicebroker.portal.pages.months import bill_file, months_around
from slicebroker.portal.timeline import Bar, Days, in_lanes, look_of
from slicebroker.tenant.catalog import calendars, class_names, describe
from slicebroker.tenant.ical import ical
from slicebroker.tenant.slices import Slice, slices_in

pages = Blueprint("tenant", __name__)
_YEAR = 366 * 86_400
_PRICE_TIERS = (1.1, 1.5)  # times the week's lowest price
_ROWS = 200  # of a list of slices that one page shows


class Day(NamedTuple):
    """One row of the week."""

    days: Days
    periods: list[Bar]
    hours: list[Bar]  # a link to the booking form for each hour that begins free
    lanes: list[list[Bar]]


@pages.get("/")
def week() -> ResponseReturnValue:
    """Show a class, when a slice of it is free and at what price, and the tenant's own slices."""
    tenant, local, query = visit.tenant(), visit.local(), Fields(request.args)
    if not visit.may_book() and visit.caller().may_list(kinds.REQUEST, tenant.namespace):
        return redirect(url_for(".slices"))  # a viewer may not ask what is free
    days, problem = Days.asked_for(query, local), None
    calendar: Json = {}
    with ThreadPoolExecutor(2) as pool:
        listed = pool.submit(tenant.requests)
        if not (names := class_names(tenant)):
            return render_template("week.html", names=names)
        name = query.text("class") if query.text("class") in names else names[0]
        described = pool.submit(describe, tenant, [name])
        try:
            asked = {"users": query.read("users", parse_users), "sla": query.sla()}
            wish = {key: value for key, value in asked.items() if value}
            (calendar,) = calendars(tenant, days.start, days.end, [name], wish)
        except BadInput as error:
            problem = error
        try:
            (overview,) = described.result()
        except BadInput as error:
            overview = {"name": name, "unavailable": str(error)}
    own = [each for each in slices_in(listed.result(), local.now) if _is_in(each, days)]
    wanted = Fields(query, **{"class": name})
    if "users" in calendar:
        wanted |= {"users": str(calendar["users"])} | sla_fields(calendar["sla"])
    booking = {key: wanted[key] for key in ("class", "users", *sla_fields({})) if wanted.get(key)}
    return render_template(
        "week.html",
        names=names,
        overview=overview,
        calendar=calendar,
        problem=problem,
        fields=wanted,
        booking=booking,
        chosen={key: query[key] for key in ("users", *sla_fields({})) if query.text(key)},
        days=days,
        rows=[_day(day, calendar.get("periods", []), own, booking) for day in days.each()],
    )


def _is_in(each: Slice, days: Days) -> bool:
    return max(each.start, days.start) < min(each.end, days.end)


def _day(day: Days, periods: list[Json], own: list[Slice], booking: dict[str, str]) -> Day:
    """Return one day's bars: its periods and prices, a link for each free hour, and own slices."""
    local, first, last = day.local, day.start, day.end
    lowest = min((each["pricePerHour"] for each in periods if "pricePerHour" in each), default=0)
    bars, hours = [], []
    for period in periods:
        start, end = parse_time(period["startTime"]), parse_time(period["endTime"])
        if max(start, first) >= min(end, last):
            continue
        kind, label = period["state"].lower(), period["state"]
        if (price := period.get("pricePerHour")) is not None:
            kind = f"free tier{sum(price > tier * lowest for tier in _PRICE_TIERS)}"
            label = readable(price) if price else "No charge"
            at_price = f", for {label} an hour" if price else ""
            for hour in range(24):
                begins, ends = max(day.at(hour), start), min(day.at(hour + 1), end)
                if begins < ends:
                    when = {"start": local.stamp(begins)} if begins > local.now + 60 else {}
                    link = url_for("buying.book", **booking, **when)  # type: ignore[arg-type]
                    title = f"Book from {local.show(begins)}{at_price}"
                    hours.append(day.bar(begins, ends, "hour", "", title, link))
        bars.append(day.bar(start, end, kind, label, f"{label}: {local.show_period(start, end)}"))
    mine = [
        (s.start, s.end, slice_bar(s, day)) for s in own if max(s.start, first) < min(s.end, last)
    ]
    return Day(day, bars, hours, in_lanes(mine))


def slice_bar(each: Slice, days: Days, with_namespace: bool = False) -> Bar:
    """Return a slice's bar, which links to its page."""
    label = f"{each.namespace}/" * with_namespace + (each.series or each.name)
    title = f"{label}, {each.phase}: {days.local.show_period(each.start, each.end)}"
    link = url_for("tenant.slice", namespace=each.namespace, name=each.name)
    return days.bar(each.start, each.end, look_of(each.phase, each.reason), label, title, link)


@pages.get("/slices")
def slices() -> str:
    """List the slices that are running or booked, with one row for a series."""
    requests = visit.tenant().requests()
    groups: dict[tuple[bool, str], list[Slice]] = {}
    for each in slices_in(requests, visit.local().now):
        if each.phase != Phase.COMPLETED:
            groups.setdefault((bool(each.series), each.series or each.name), []).append(each)
    unbooked = [each for each in requests if "allocation" not in each.get("status", {})]
    page = Fields(request.args).read("page", parse_users) or 1
    return render_template(
        "slices.html",
        groups=list(groups.values())[(page - 1) * _ROWS :][:_ROWS],
        unbooked=unbooked[:_ROWS],
        page=page,
        has_more=len(groups) > page * _ROWS,
        look_of=look_of,
    )


@pages.get("/series/<name>")
def series(name: str) -> str:
    """List the slices of one series."""
    tenant = visit.tenant()
    if not (requests := tenant.requests(series=name)):
        raise NotFound(f"The namespace {tenant.namespace} has no series of that name.")
    members = [each for each in slices_in(requests, visit.local().now) if not each.is_void]
    return render_template("series.html", name=name, members=members, look_of=look_of)


@pages.get("/slices/<name>")
def slice(name: str) -> str:
    """Show one slice as it stands, with the forms that change it."""
    tenant = visit.tenant()
    if (found := tenant.request(name)) is None:
        raise NotFound(f"The namespace {tenant.namespace} has no slice of that name.")
    status = found.get("status", {})
    phase = status.get("phase", Phase.PENDING)
    return render_template(
        "slice.html",
        name=name,
        spec=found["spec"],
        status=status,
        phase=phase,
        look=look_of(phase, status.get("reason", "")),
        conditions={each["type"]: each for each in status.get("conditions", ())},
        slice=next(iter(slices_in([found], visit.local().now)), None),
    )


@pages.get("/reports")
def reports() -> str:
    """Show what the slices of one month got, and that month's invoice."""
    tenant, local = visit.tenant(), visit.local()
    month = Fields(request.args).month(local)
    lines = bill_lines(tenant.cluster, namespace=tenant.namespace)
    lines = [line for line in lines if line.time.startswith(month)]
    begun = [
        each
        for each in slices_in(tenant.requests(), local.now)
        if each.phase != Phase.SCHEDULED and format_time(each.start).startswith(month)
        if not (each.is_void and each.reason == EndReason.REPLACED)
    ]
    return render_template(
        "reports.html",
        months=months_around(month),
        slices=begun[::-1],
        lines=lines,
        total=sum((line.amount for line in lines), Decimal(0)),
        look_of=look_of,
    )


@pages.get("/invoice.csv")
def invoice() -> Response:
    tenant, month = visit.tenant(), Fields(request.args).month(visit.local())
    lines = bill_lines(tenant.cluster, namespace=tenant.namespace)
    return bill_file(lines, month, f"invoice-{tenant.namespace}")


@pages.get("/slices.ics")
def calendar_file() -> Response:
    """Download the next year's bookings and maintenance windows, for a calendar program."""
    tenant, now = visit.tenant(), visit.local().now
    classes = calendars(tenant, now, now + _YEAR)
    windows = {w["name"]: w for each in classes for w in each.get("maintenance", ())}
    own = [each for each in slices_in(tenant.requests(), now) if max(each.start, now) < each.end]
    headers = {"Content-Disposition": "attachment; filename=slices.ics"}
    return Response(ical(own, windows.values(), now), mimetype="text/calendar", headers=headers)
