"""Expands a rule such as "every weekday" into the periods of a series, by the local clock."""

import itertools
import re
from datetime import datetime, timedelta
from typing import NamedTuple

from dateutil.rrule import rrulestr

from slicebroker.api.request import MAX_SERIES
from slicebroker.tenant.when import WEEKDAYS, LocalTime

_NAMED = {
    "daily": "FREQ=DAILY",
    "weekly": "FREQ=WEEKLY",
    "monthly": "FREQ=MONTHLY",
    "weekdays": "FREQ=WEEKLY;BYDAY=MO,TU,WE,TH,FR",
    "weekends": "FREQ=WEEKLY;BYDAY=SA,SU",
}
_SAME = {"day": "daily", "week": "weekly", "month": "monthly"}
_SAME |= {"weekday": "weekdays", "weekend": "weekends"}
_PARTS = (
    "FREQ",
    "INTERVAL",
    "BYDAY",
    "BYMONTHDAY",
    "BYMONTH",
    "BYSETPOS",
    "WKST",
    "COUNT",
    "UNTIL",
)
_FORMS = "daily, weekdays, weekly, mon,wed,fri or FREQ=WEEKLY;INTERVAL=2"


class Period(NamedTuple):
    """When one booking starts and ends, in seconds."""

    start: int
    end: int


def occurrences(
    rule: str,
    first: Period,
    local: LocalTime,
    until: int | None = None,
    count: int | None = None,
    ends_by_the_clock: bool = False,
) -> list[Period]:
    """Return the periods that start by a rule, from `first` and before `until`. Raises ValueError.

    Each starts at the same time of day, however the clocks change. It lasts as long as `first`, or
    with `ends_by_the_clock` ends at the same time of day too. As in RFC 5545, a time that is
    repeated means the first, and one that is skipped moves on by the hour that is missing.
    """
    parts = _parts(rule)
    if (limit := parts.pop("UNTIL", None)) and until is None:
        until = _until(limit, local)
    if (limit := parts.pop("COUNT", None)) and count is None:
        count = int(limit)
    if until is None and count is None:
        raise ValueError("say when it ends, with --until or --count")
    start, end = (local.local(moment).replace(tzinfo=None) for moment in first)
    try:
        rules = rrulestr(";".join(f"{key}={value}" for key, value in parts.items()), dtstart=start)
        walls = list(itertools.islice(rules, min(count or MAX_SERIES + 1, MAX_SERIES + 1)))
    except (IndexError, ValueError) as error:
        raise ValueError(f"{rule[:60]!r} is not a valid rule: {error}") from None

    def seconds(wall: datetime) -> int:
        return int(wall.replace(tzinfo=local.zone).timestamp())

    periods = []
    for wall in walls:
        begins = seconds(wall)
        ends = seconds(wall + (end - start)) if ends_by_the_clock else begins
        if until is None or begins < until:
            periods.append(
                Period(begins, ends if ends > begins else begins + first.end - first.start)
            )
    if not periods:
        raise ValueError("it has no date between its start and its end")
    if len(periods) > MAX_SERIES:
        raise ValueError(f"a series may have at most {MAX_SERIES} bookings; end it sooner")
    return periods


def _parts(rule: str) -> dict[str, str]:
    """Return the parts of the RFC 5545 rule that a text means. Raises ValueError."""
    words = rule.strip().lower().removeprefix("every ")
    text = _NAMED.get(_SAME.get(words, words)) or _by_days(words) or words.upper()
    pairs = [part.partition("=") for part in text.removeprefix("RRULE:").strip(";").split(";")]
    parts = {key: value for key, _, value in pairs}
    if "FREQ" not in parts or not all(re.fullmatch(r"[-+,\w]+", v, re.A) for v in parts.values()):
        raise ValueError(f"{rule[:60]!r} is not a rule such as {_FORMS}")
    if unknown := parts.keys() - set(_PARTS):
        raise ValueError(
            f"{min(unknown)[:20]} is not supported; a rule may have {', '.join(_PARTS)}"
        )
    if parts["FREQ"] not in ("DAILY", "WEEKLY", "MONTHLY", "YEARLY"):
        raise ValueError("FREQ must be DAILY, WEEKLY, MONTHLY or YEARLY")
    for key in ("INTERVAL", "COUNT"):
        if not re.fullmatch("[1-9][0-9]{0,3}", parts.get(key, "1")):
            raise ValueError(f"{key} must be a number from 1 to 9999")
    return parts


def _by_days(words: str) -> str | None:
    """Return the rule for a list of days such as "mon,wed" or "mon-thu", or None if it is none."""
    days: list[int] = []
    for item in re.split(r"(?:,| and | )+", words):
        names = [name.removesuffix("s") for name in item.split("-")]
        ends = [i for n in names for i, day in enumerate(WEEKDAYS) if n[1:] and day.startswith(n)]
        if len(ends) != len(names) or len(ends) > 2:
            return None
        days += [(ends[0] + later) % 7 for later in range((ends[-1] - ends[0]) % 7 + 1)]
    return f"FREQ=WEEKLY;BYDAY={','.join(WEEKDAYS[day][:2].upper() for day in days)}"


def _until(text: str, local: LocalTime) -> int:
    """Return the first second after a rule's UNTIL, which is a date or a time."""
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise ValueError("UNTIL must be a date such as 20271231") from None
    moment += timedelta(seconds=1) if "T" in text else timedelta(days=1)
    return int(moment.replace(tzinfo=moment.tzinfo or local.zone).timestamp())
