"""The administrator's pages: all bookings on a timeline, what is in trouble, and the charges."""

import contextlib
from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal
from itertools import pairwise
from typing import NamedTuple

from flask import Blueprint, Response, render_template, request

from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.api import kinds
from slicebroker.api.conditions import condition_of
from slicebroker.api.quantity import format_quantity
from slicebroker.api.times import parse_time
from slicebroker.diagnostics.bills import BillLine, bill_lines, totals_of
from slicebroker.diagnostics.overview import stored_ledger
from slicebroker.errors import Failure
from slicebroker.kube.client import Json
from slicebroker.portal import visit
from slicebroker.portal.fields import Fields
from slicebroker.portal.pages.months import bill_file, months_around
from slicebroker.portal.pages.tenant import slice_bar
from slicebroker.portal.timeline import Bar, Days, in_lanes, look_of
from slicebroker.tenant.slices import Slice, slices_in

pages = Blueprint("admin", __name__)
_STEPS = {1: 96, 7: 168}  # by the number of days: how many steps show a resource's use


class Use(NamedTuple):
    """How much of one resource is booked: at the peak, and in each step as a share."""

    name: str
    capacity: str
    peak: float
    steps: list[tuple[Bar, float]]


class Site(NamedTuple):
    """One Substrate as it is drawn."""

    name: str
    problem: str | None
    maintenance: list[Bar]
    endpoints: dict[str, list[list[Bar]]]
    uses: list[Use]
    slices: int
    conflicts: list[Json]


@pages.get("/")
def site() -> str:
    """Show every Substrate's bookings on a timeline, and the slices that are in trouble."""
    cluster, local = visit.caller().cluster, visit.local()
    days = Days.asked_for(Fields(request.args), local)
    substrates = list(cluster.items(kinds.SUBSTRATE.path()))
    requests = list(cluster.items(kinds.REQUEST.path()))
    slices, first, last = slices_in(requests, local.now), days.start, days.end
    shown = defaultdict[str, list[Slice]](list)
    for each in slices:
        if max(each.start, first) < min(each.end, last):
            shown[each.substrate].append(each)
    return render_template(
        "site.html",
        days=days,
        sites=[_site(each, shown[each["metadata"]["name"]], days) for each in substrates],
        troubled=[each for each in slices if look_of(each.phase, each.reason) == "trouble"],
        waiting=[each for each in requests if "decision" not in each.get("status", {})],
    )


@pages.get("/charges")
def charges() -> str:
    month = Fields(request.args).month(visit.local())
    totals = totals_of(line for line in _all_lines() if line.time.startswith(month))
    total = sum((each.charged for each in totals), Decimal(0))
    return render_template("charges.html", months=months_around(month), totals=totals, total=total)


@pages.get("/charges.csv")
def charges_file() -> Response:
    return bill_file(_all_lines(), Fields(request.args).month(visit.local()), "charges")


def _all_lines() -> list[BillLine]:
    """Return the lines of every bill. Raises ApiError for a caller who would get only their own."""
    cluster = visit.caller().cluster
    next(cluster.pages(kinds.LEDGER.path(), metadata_only=True))
    return bill_lines(cluster)


def _site(substrate: Json, slices: list[Slice], days: Days) -> Site:
    """Return what the page draws of one Substrate in these days."""
    name, spec = substrate["metadata"]["name"], substrate["spec"]
    status = substrate.get("status", {})
    ready = condition_of(status, "Ready") or {"message": "The operator has not seen it yet."}
    problem = None if ready.get("status") == "True" else ready["message"]
    periods: dict[str, list[tuple[int, int, Bar]]] = {e["snssai"]: [] for e in spec["endpoints"]}
    for each in slices:
        bar = slice_bar(each, days, with_namespace=True)
        periods.setdefault(each.snssai, []).append((each.start, each.end, bar))
    try:
        ledger = stored_ledger(visit.caller().cluster, name)
    except Failure as failure:  # the other Substrates can still be shown
        ledger, problem = None, str(failure)
    return Site(
        name,
        problem,
        list(_maintenance(spec, days)),
        {snssai: in_lanes(own) for snssai, own in periods.items()},
        list(_uses(ledger, days)) if ledger else [],
        len(slices),
        status.get("conflicts", []),
    )


def _maintenance(spec: Json, days: Days) -> Iterator[Bar]:
    """Yield a bar for each of a Substrate's maintenance windows that falls in these days."""
    for window in spec.get("maintenance", ()):
        with contextlib.suppress(ValueError):  # the Substrate's status names a bad time
            start, end = parse_time(window["startTime"]), parse_time(window["endTime"])
            if start < days.end and days.start < end:
                share = window.get("capacityPercent", 0)
                left = f"with {share:g}% of the capacity" if share else "closed"
                title = f"{window['name']}, {left}: {days.local.show_period(start, end)}"
                yield days.bar(start, end, "maintenance", window["name"], title)


def _uses(ledger: Ledger, days: Days) -> Iterator[Use]:
    """Yield each resource's use from now on. The ledger holds nothing of the past."""
    count, now = _STEPS[days.count], days.local.now
    edges = [max(days.at(24 * days.count * n / count), now) for n in range(count + 1)]
    periods = [(start, end) for start, end in pairwise(edges) if start < end]
    peaks = [ledger.use.peak(ledger.slots(*period)).tolist() for period in periods]
    for index, (name, capacity) in enumerate(
        zip(ledger.names, ledger.capacity.tolist(), strict=True)
    ):
        steps = []
        for (start, end), amounts in zip(periods, peaks, strict=True):
            if amount := amounts[index]:
                title = f"{format_quantity(amount)}: {days.local.show_period(start, end)}"
                kind = "use" if amount <= capacity else "use trouble"
                steps.append((days.bar(start, end, kind, "", title), amount / capacity))
        peak = max((share for _, share in steps), default=0)
        yield Use(name, format_quantity(capacity), peak, steps)
