"""Works out where periods lie on a timeline. Positions are percentages of its width."""

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import NamedTuple

from slicebroker.portal.fields import BadField, Fields, parse_day
from slicebroker.tenant.when import LocalTime

_MOST_LANES = 8
_LEAST_WIDTH = 0.15  # so that a short slice can still be seen


class Bar(NamedTuple):
    """One period as it is drawn. `kind` is its CSS class."""

    x: float
    width: float
    kind: str
    label: str = ""
    title: str = ""
    link: str = ""


@dataclass(frozen=True)
class Days:
    """Whole days in the viewer's zone, drawn by the clock: each day is equally wide."""

    first: date
    count: int
    local: LocalTime

    @staticmethod
    def asked_for(query: Fields, local: LocalTime) -> "Days":
        """Return the days that a query names. By default they are a week from today."""
        if query.text("days") not in ("", "1", "7"):
            raise BadField("days", "give 1 or 7")
        first = query.read("from", parse_day) or local.local(local.now).date()
        return Days(first, int(query.text("days") or 7), local)

    @property
    def start(self) -> int:
        return self.at(0)

    @property
    def end(self) -> int:
        return self.at(24 * self.count)

    def at(self, hours: float) -> int:
        """Return the time at which the clock shows so many hours after the first midnight."""
        wall = datetime.combine(self.first, time()) + timedelta(hours=hours)
        return int(wall.replace(tzinfo=self.local.zone).timestamp())

    def later(self, pages: int) -> date:
        """Return the first day of the page that comes so many after this one."""
        return self.first + timedelta(pages * self.count)

    def each(self) -> Iterator["Days"]:
        return (Days(self.first + timedelta(n), 1, self.local) for n in range(self.count))

    def x(self, seconds: int) -> float:
        """Return the position of a time. One outside these days lies at their edge."""
        wall = self.local.local(seconds).replace(tzinfo=None)
        share = (wall - datetime.combine(self.first, time())) / timedelta(self.count)
        return round(100 * min(max(share, 0), 1), 3)

    def bar(self, start: int, end: int, kind: str, *texts: str) -> Bar:
        """Return the bar of a period. `texts` are its label, its title and its link."""
        x = self.x(start)
        return Bar(x, round(max(self.x(end) - x, _LEAST_WIDTH), 3), kind, *texts)


def in_lanes(periods: Sequence[tuple[int, int, Bar]]) -> list[list[Bar]]:
    """Put the bars of periods into as few lanes as keep them apart. Beyond 8, they overlap."""
    lanes: list[list[Bar]] = []
    ends: list[tuple[int, int]] = []  # a heap of when each lane is free again, with its index
    for start, end, bar in sorted(periods):
        if ends and (ends[0][0] <= start or len(lanes) == _MOST_LANES):
            free_at, lane = heapq.heappop(ends)
        else:
            free_at, lane = end, len(lanes)
            lanes.append([])
        lanes[lane].append(bar)
        heapq.heappush(ends, (max(end, free_at), lane))
    return lanes


def look_of(phase: str, reason: str) -> str:
    """Return the CSS class of a slice: whether it is booked, running, over or in trouble."""
    if phase == "Completed":
        return "over"
    if phase == "Degraded" or (phase in ("Active", "Scheduled") and reason not in ("", "Admitted")):
        return "trouble"
    return {"Active": "running", "Rejected": "trouble"}.get(phase, "booked")
