"""Writes a tenant's slices and the maintenance windows as an iCalendar file (RFC 5545)."""

from collections.abc import Iterable
from datetime import UTC, datetime

from icalendar import Calendar, Event

from slicebroker.api.kinds import GROUP
from slicebroker.api.times import parse_time
from slicebroker.kube.client import Json
from slicebroker.tenant.slices import Slice
from slicebroker.text import printable


def ical(slices: Iterable[Slice], maintenance: Iterable[Json], now: int) -> bytes:
    """Return a calendar with one event for each slice and each maintenance window.

    An event keeps its UID, so importing the file again updates it and does not double it.
    """
    calendar = Calendar()
    calendar.add("prodid", f"-//{GROUP}//slicebroker//EN")
    calendar.add("version", "2.0")

    def add(uid: str, summary: str, start: int, end: int, description: str) -> None:
        event = Event()
        event.add("uid", f"{uid}@{GROUP}")
        event.add("summary", printable(summary))
        event.add("description", printable(description))
        for name, seconds in (("dtstamp", now), ("dtstart", start), ("dtend", end)):
            event.add(name, datetime.fromtimestamp(seconds, UTC))
        calendar.add_component(event)

    for each in slices:
        add(
            each.uid,
            f"Slice {each.name} ({each.slice_class})",
            each.start,
            each.end,
            f"On the S-NSSAI {each.snssai}. {each.message}",
        )
    for window in maintenance:
        name, times = window["name"], (window["startTime"], window["endTime"])
        start, end = map(parse_time, times)
        add(
            f"maintenance-{name}",
            f"Network maintenance: {name}",
            start,
            end,
            "The network is closed or reduced.",
        )
    return bytes(calendar.to_ical())
