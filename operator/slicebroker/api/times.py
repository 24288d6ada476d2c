"""Durations and timestamps, held as whole seconds (since 1970 for a timestamp)."""

import math
import re
from datetime import UTC, datetime
from decimal import Decimal

DURATION_PATTERN = "^([0-9]{1,9}([.][0-9]{1,3})?[dhms]){1,4}$"
_UNITS = {"d": 86400, "h": 3600, "m": 60, "s": 1}


def parse_duration(value: object) -> int:
    """Seconds in a duration such as 1h30m, rounded up. Raises ValueError."""
    if not isinstance(value, str) or not re.fullmatch(DURATION_PATTERN, value):
        raise ValueError(f"{str(value)[:40]!r} is not a duration such as 90s, 30m or 1h30m")
    parts = re.findall(r"([0-9.]+)([dhms])", value)
    seconds = math.ceil(sum(Decimal(number) * _UNITS[unit] for number, unit in parts))
    if seconds == 0:
        raise ValueError("must be longer than zero")
    if seconds > 3650 * _UNITS["d"]:
        raise ValueError(f"{value} is longer than ten years")
    return seconds


def format_duration(seconds: int) -> str:
    hours, minutes = divmod(seconds // 60, 60)
    parts = ((hours, "h"), (minutes, "m"), (seconds % 60, "s"))
    return "".join(f"{number}{unit}" for number, unit in parts if number) or "0s"


def parse_time(value: object) -> int:
    """Seconds since 1970 of an RFC 3339 time. Raises ValueError."""
    example = "such as 2027-01-10T18:00:00Z"
    try:
        moment = datetime.fromisoformat(str(value).upper())
    except ValueError:
        raise ValueError(f"{str(value)[:40]!r} is not a time {example}") from None
    if not isinstance(value, str) or moment.tzinfo is None:
        raise ValueError(f"{value} has no time zone; write a time {example}")
    if not 1970 < moment.year < 9000:
        raise ValueError(f"the year {moment.year} is out of range")
    return math.floor(moment.timestamp())


def format_time(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
