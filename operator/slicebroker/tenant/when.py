"""Reads times, durations and rates as people type them, and writes times as people read them."""

import calendar
import math
import re
import warnings
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from difflib import get_close_matches
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

import tzlocal

from slicebroker.api.times import parse_duration, parse_time
from slicebroker.errors import BadInput

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_MONTHS = (
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
)
_FORMS = 'now, 14:00, "tomorrow 9am", "monday 9:30", "10 jan 18:00", "2027-01-10 18:00" or "in 2h"'
_CLOCK = r"(?P<hour>\d\d?)(?:[:.](?P<minute>\d\d)(?::(?P<second>\d\d))?)? ?(?P<half>am|pm)?"
_DAY = r"(?P<day>.*?)"
_UNITS = {"d": "days?", "h": "h(ou)?rs?", "m": "min(ute)?s?", "s": "sec(ond)?s?"}
_RATE = re.compile(r"(\d+\.?\d*|\.\d+) ?(?:([kMG])(?:bit/s|bps|bit|b/s)?|(m)(?:bit/s|bps|bit))?")
_LATE = 60  # seconds by which "9:00" may have passed, and still mean today


def zone_named(name: str | None) -> tzinfo:
    """Return the time zone of this name, or else this machine's. Raises BadInput."""
    try:
        if name is not None:
            return ZoneInfo(name)
        with warnings.catch_warnings(action="ignore"):  # it warns, and takes UTC, if none is set
            return tzlocal.get_localzone()
    except (KeyError, OSError, ValueError):
        if name is None:
            raise BadInput("this machine's time zone is unknown: name one with --tz") from None
        known = sorted(available_timezones())
        city = name.lower().replace(" ", "_")
        close = [zone for zone in known if f"/{zone.lower()}".endswith(f"/{city}")]
        close += get_close_matches(name[:60], known, 1)
        hint = f"did you mean {close[0]}?" if close else "give one such as Europe/Berlin"
        raise BadInput(f"{name[:60]!r} is not a time zone; {hint}") from None


def parse_span(text: str) -> int:
    """Return the seconds in a duration such as 90m, 1h30 or "2 hours". Raises ValueError."""
    compact = text.strip().lower()
    for unit, words in _UNITS.items():
        compact = re.sub(rf"(?<=\d) ?{words}\b", unit, compact)
    compact = re.sub(r"(?<=h)(\d\d)$", r"\1m", compact.replace(" ", ""))
    try:
        return parse_duration(compact)
    except ValueError as error:
        raise ValueError(str(error).replace(repr(compact[:40]), repr(text[:40]))) from None


def parse_mbps(text: str) -> float:
    """Return a rate such as 5, 5M, 500k or "5 Mbit/s" in Mbit/s. Raises ValueError."""
    if not (found := _RATE.fullmatch(text.strip()[:40])) or not float(found[1]):
        raise ValueError(f"{text[:40]!r} is not a rate such as 5 (in Mbit/s), 5M or 500k")
    return float(f"{found[1]}e{ {'k': -3, 'G': 3}.get(found[2], 0) }")


class LocalTime(NamedTuple):
    """A time zone and the present time, by which typed times are read."""

    zone: tzinfo
    now: int

    def parse(
        self, text: str, after: int | None = None, whole_day: bool = False, on: date | None = None
    ) -> int:
        """Return the time that a person means by a text. Raises ValueError.

        What the text leaves out makes it the next such time, from now or else `after` another. A
        day alone means its start, or with `whole_day` its end. A time alone may be `on` a day.
        """
        words = " ".join(text[:100].lower().replace(",", " ").split())
        if words == "now":
            return self.now
        if relative := re.fullmatch(r"(?:\+|in )(.+)", words):
            return (self.now if after is None else after) + parse_span(relative[1])
        if re.fullmatch(r"\d{4}-\d\d-\d\d[t ][\d:.]+ ?(z|[-+][\d:]+)", words):
            return parse_time(text.strip())
        rest, _, abbreviation = words.rpartition(" ")
        if rest and abbreviation in ("utc", "gmt"):
            return LocalTime(UTC, self.now).parse(rest, after, whole_day, on)
        seasons = (self.now + days * 86_400 for days in (0, 120, 240))
        if rest and abbreviation in {f"{self.local(each):%Z}".lower() for each in seasons}:
            words = rest  # as messages write a time
        words = re.sub(r"(?<=\d)t(?=\d)", " ", words).replace("noon", "12:00")
        words = " ".join(
            word for word in words.replace("midnight", "24:00").split() if word != "at"
        )
        earliest = self.now - _LATE if after is None else after + 1
        for day_text, clock in _readings(words):
            if days := [on] if on and not day_text else self._days(day_text, earliest):
                if clock is None:
                    return self._seconds(days[0], timedelta(days=int(whole_day)), strict=False)
                ahead = (d for d in days if self._seconds(d, clock, strict=False) >= earliest)
                return self._seconds(next(ahead, days[-1]), clock)
        if re.search(r"\d[/.]\d+[/.]\d|\d/\d", words):
            raise ValueError(f"{text[:40]!r}: write a date as YYYY-MM-DD, or with the month's name")
        raise ValueError(f"{text[:40]!r} is not a time such as {_FORMS}")

    def local(self, seconds: float) -> datetime:
        """Return a time in this zone."""
        return datetime.fromtimestamp(seconds, self.zone)

    def show(self, seconds: float) -> str:
        """Write a time in this zone, such as "Mon 2027-01-11 09:00"."""
        moment = self.local(seconds)
        return f"{moment:%a %Y-%m-%d %H:%M}" + (f":{moment:%S}" if moment.second else "")

    def show_period(self, start: float, end: float) -> str:
        """Write a period in this zone, such as "Mon 2027-01-11 09:00 to 12:00 CET"."""
        first, last, until = self.local(start), self.local(end), self.show(end)
        if first.date() == last.date():
            until = until.rpartition(" ")[2]
        earlier_zone = f" {first:%Z}" if first.utcoffset() != last.utcoffset() else ""
        return f"{self.show(start)}{earlier_zone} to {until} {last:%Z}"

    def stamp(self, seconds: float) -> str:
        """Write a time by RFC 3339, with this zone's offset."""
        return self.local(math.floor(seconds)).isoformat().replace("+00:00", "Z")

    def localise(self, message: str) -> str:
        """Rewrite the UTC times in one of the operator's messages in this zone."""

        def local(found: re.Match[str]) -> str:
            seconds = parse_time(found[0])
            return f"{self.show(seconds)} {self.local(seconds):%Z}"

        return re.sub(r"\b[2-8]\d{3}-[01]\d-[0-3]\dT[0-2]\d:[0-5]\d:[0-5]\dZ", local, message)

    def _days(self, text: str, earliest: int) -> list[date]:
        """Return the days that a text may mean, the nearest first, or [] if it is not a day."""
        today, first = self.local(self.now).date(), self.local(max(earliest, 0)).date()
        if text in ("today", "tomorrow", "yesterday"):
            return [today + timedelta({"today": 0, "tomorrow": 1, "yesterday": -1}[text])]
        if not text:
            return [first, first + timedelta(1)]
        if (weekday := _index(text.removeprefix("next "), WEEKDAYS)) is not None:
            first = max(first, today + timedelta(text.startswith("next ")))
            day = first + timedelta((weekday - first.weekday()) % 7)
            return [day, day + timedelta(7)]
        name, _, rest = text.partition(" ")
        if (weekday := _index(name, WEEKDAYS)) is None:
            return _dates(text, first)
        days = _dates(rest, first)  # as `show` writes it
        if days and days[0].weekday() != weekday:
            raise ValueError(f"{days[0]} is a {days[0]:%A}, not a {WEEKDAYS[weekday].title()}")
        return days[:1]

    def _seconds(self, day: date, clock: timedelta, strict: bool = True) -> int:
        """Return a time of day in this zone. If `strict`, refuse a skipped or repeated one."""
        wall = (datetime.combine(day, time()) + clock).replace(tzinfo=self.zone)
        if strict and wall.utcoffset() != wall.replace(fold=1).utcoffset():
            shown = f"{wall:%Y-%m-%d %H:%M}"
            if wall.astimezone(UTC).astimezone(self.zone) != wall:
                raise ValueError(f"there is no {shown} in {self.zone}: the clocks skip it")
            raise ValueError(
                f"{shown} comes twice in {self.zone}, as the clocks go back; write "
                f"{wall.isoformat()} or {wall.replace(fold=1).isoformat()}"
            )
        return int(wall.timestamp())


def _readings(words: str) -> list[tuple[str, timedelta | None]]:
    """Return the ways to split a text into a day and a time of day, the likeliest first."""
    readings: list[tuple[str, timedelta | None]] = [(words, None)] * bool(words)
    for pattern in (f"(?:{_DAY} )?{_CLOCK}", f"{_CLOCK} {_DAY}"):
        if found := re.fullmatch(pattern, words):
            hour, minute, second = (int(found[part] or 0) for part in ("hour", "minute", "second"))
            if found["half"] and 1 <= hour <= 12:
                hour = hour % 12 + 12 * (found["half"] == "pm")
            clock = timedelta(hours=hour, minutes=minute, seconds=second)
            if max(minute, second) < 60 and clock <= timedelta(hours=24):
                readings.append((found["day"] or "", clock))
    return readings


def _dates(text: str, first: date) -> list[date]:
    """Return the date in a text, or without a year the next one from `first`. Raises ValueError."""
    day, year = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?: (?P<year>\d{4}))?"
    patterns = (
        r"(?P<year>\d{4})-(?P<month>\d\d?)-(?P<day>\d\d?)",
        rf"{day} (?P<month>[a-z]+){year}",
        rf"(?P<month>[a-z]+) {day}{year}",
    )
    if not (found := next(filter(None, (re.fullmatch(p, text) for p in patterns)), None)):
        return []
    month = int(found["month"]) - 1 if found["month"].isdigit() else _index(found["month"], _MONTHS)
    if month is None:
        return []
    month, number = month + 1, int(found["day"])
    in_year = int(found["year"] or first.year + ((month, number) < (first.month, first.day)))
    is_real = 1970 < in_year < 9000 and 1 <= month <= 12
    if not is_real or not 1 <= number <= calendar.monthrange(in_year, month)[1]:
        raise ValueError(f"there is no date {text[:40]!r}")
    return [date(in_year, month, number)]


def _index(word: str, names: tuple[str, ...]) -> int | None:
    """Return the place of the name that a word of three letters or more begins, or None."""
    return next((i for i, name in enumerate(names) if word[2:] and name.startswith(word)), None)
