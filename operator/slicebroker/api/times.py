"""Durations and timestamps, held as whole seconds (since 1970 for a timestamp)."""

import math
import re
from datetime import UTC, datetime
from decimal import Decimal

DURATION_PATTERN = "^([0-9]{1,9}([.][0-9]{1,3})?[dhms]){1,4}$"
# What the API server lets through: RFC 3339, and the offsets of ISO 8601 and of YAML.
TIME_PATTERN = (
    "^[0-9]{4}-(0[1-9]|1[0-2])-(0[1-9]|[12][0-9]|3[01])[Tt ]([01][0-9]|2[0-3]):[0-5][0-9]"
    "(:[0-5][0-9]([.,][0-9]+)?)? ?([Zz]|[-+]([01]?[0-9]|2[0-3])(:?[0-5][0-9])?)$"
)
TIME_FORM = "a time such as 2027-01-10T18:00:00Z"
_ZONE = re.compile(r"(.*:[0-9.,]+) ?(?:Z|([-+])([0-9]{1,2}?):?([0-9]{2})?)")
_UNITS = {"d": 86400, "h": 3600, "m": 60, "s": 1}


def parse_duration(value: object) -> int:
    """Return the seconds in a duration such as 1h30m, rounded up. Raises ValueError."""
    if not (seconds := parse_offset(value)):
        raise ValueError("must be longer than zero")
    return seconds


def parse_offset(value: object) -> int:
    """Return the seconds in a duration that may be zero. Raises ValueError."""
    if not isinstance(value, str) or not re.fullmatch(DURATION_PATTERN, value):
        raise ValueError(f"{str(value)[:40]!r} is not a duration such as 90s, 30m or 1h30m")
    parts = re.findall(r"([0-9.]+)([dhms])", value)
    seconds = math.ceil(sum(Decimal(number) * _UNITS[unit] for number, unit in parts))
    if seconds > 3650 * _UNITS["d"]:
        raise ValueError(f"{value} is longer than ten years")
    return seconds


def format_duration(seconds: int) -> str:
    hours, minutes = divmod(seconds // 60, 60)
    parts = ((hours, "h"), (minutes, "m"), (seconds % 60, "s"))
    return "".join(f"{number}{unit}" for number, unit in parts if number) or "0s"


def parse_time(value: object) -> int:
    """Seconds since 1970 of an RFC 3339 time. Raises ValueError."""
    try:
        moment = datetime.fromisoformat(_with_plain_zone(str(value)[:100].upper()))
    except ValueError:
        raise ValueError(f"{str(value)[:40]!r} is not {TIME_FORM}") from None
    if not isinstance(value, str) or moment.tzinfo is None:
        raise ValueError(f"{str(value)[:40]!r} has no time zone; write {TIME_FORM}")
    if not 1970 < moment.year < 9000:
        raise ValueError(f"the year {moment.year} is not between 1971 and 8999")
    return math.floor(moment.timestamp())


def _with_plain_zone(text: str) -> str:
    """YAML may write +05:00 as " +5". Python would refuse that, and yet accept +05:99."""
    if not (found := _ZONE.fullmatch(text)):
        return text
    clock, sign, hours, minutes = found.groups("00")
    if int(minutes) > 59:
        raise ValueError(minutes)
    return f"{clock}{'-' if sign == '-' else '+'}{hours:0>2}:{minutes}"


def format_time(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def month_of(seconds: float) -> str:
    """Return the calendar month of a time in UTC, such as 2027-01."""
    return format_time(seconds)[:7]
