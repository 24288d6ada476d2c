"""Reads the fields of a form or a query. A mistake raises BadField, which names its field."""

import math
import re
from collections.abc import Callable
from datetime import date
from typing import TypeVar

from slicebroker.api.request import MAX_DEVICES, MAX_USERS
from slicebroker.api.times import month_of
from slicebroker.errors import BadInput
from slicebroker.kube.client import Json
from slicebroker.tenant.when import LocalTime, parse_mbps, parse_span

T = TypeVar("T")
LABELS = {
    "name": "Name",
    "class": "Class",
    "users": "Users",
    "throughput": "Throughput",
    "uplink": "Uplink",
    "delay": "Delay",
    "jitter": "Jitter",
    "loss": "Packet loss",
    "degradation": "May be missed",
    "start": "Starts",
    "lasts": "Lasts",
    "repeat": "Repeats",
    "until": "Last day",
    "devices": "Devices",
    "snssai": "S-NSSAI",
    "by": "Longer by",
}


class BadField(BadInput):
    def __init__(self, field: str, cause: str) -> None:
        super().__init__(f"{LABELS.get(field, field)}: {cause}")
        self.field = field


class Fields(dict[str, str]):
    """What a form sent. An empty field counts as absent."""

    def text(self, name: str) -> str:
        return self.get(name, "").strip()

    def read(self, name: str, parse: Callable[[str], T]) -> T | None:
        """Return a field as `parse` reads it, or None if it is empty."""
        try:
            return parse(text) if (text := self.text(name)) else None
        except ValueError as error:
            raise BadField(name, str(error)) from None

    def require(self, name: str, parse: Callable[[str], T]) -> T:
        if (value := self.read(name, parse)) is None:
            raise BadField(name, "fill this in")
        return value

    def time(self, name: str, local: LocalTime) -> int | None:
        """Return a time from a date and time input, which is in the viewer's zone."""
        return self.read(name, local.parse)

    def span(self, name: str) -> int:
        return self.require(name, parse_span)

    def month(self, local: LocalTime) -> str:
        """Return the month that is asked for, or else the present one."""
        return self.read("month", parse_month) or month_of(local.now)

    def sla(self) -> Json | None:
        """Return the SLA that the fields give, or None if they give no threshold."""
        sla = {key: self.read(name, parse) for name, (key, parse) in SLA_FIELDS.items()}
        sla = {key: value for key, value in sla.items() if value is not None}
        return sla if sla.keys() - {"maxDegradationPercent"} else None


def parse_users(text: str) -> int:
    if not re.fullmatch("[0-9]{1,6}", text) or not 1 <= int(text) <= MAX_USERS:
        raise ValueError(f"give a whole number from 1 to {MAX_USERS}")
    return int(text)


def parse_day(text: str) -> date:
    try:
        if 1971 < (day := date.fromisoformat(text)).year < 8990:
            return day
    except ValueError:
        pass
    raise ValueError(f"{text[:40]!r} is not a date such as 2027-01-10")


def parse_month(text: str) -> str:
    if not re.fullmatch("[2-8][0-9]{3}-(0[1-9]|1[0-2])", text):
        raise ValueError(f"{text[:40]!r} is not a month such as 2027-01")
    return text


def parse_devices(text: str) -> tuple[str, ...]:
    """Return the IMSIs in a list, which may have commas, spaces or line breaks between them."""
    imsis = tuple(dict.fromkeys(re.findall(r"[^\s,;]+", text)))
    if wrong := [each for each in imsis if not re.fullmatch("[0-9]{6,15}", each)]:
        raise ValueError(f"{wrong[0][:40]!r} is not an IMSI, which has 6 to 15 digits")
    if len(imsis) > MAX_DEVICES:
        raise ValueError(f"a slice may have at most {MAX_DEVICES}")
    return imsis


def number_below(limit: float, may_be_zero: bool = False) -> Callable[[str], float]:
    """Return a function that reads a number above 0, and below a limit."""

    def parse(text: str) -> float:
        try:
            number = float(text)
        except ValueError:
            number = math.nan
        if not 0 < number < limit and not (may_be_zero and number == 0):
            raise ValueError(f"give a number above 0, and below {limit:g}")
        return number

    return parse


# By the name of its input: a field of the SLA, and the function that reads it.
SLA_FIELDS = {
    "throughput": ("minThroughputMbps", parse_mbps),
    "uplink": ("minUplinkMbps", parse_mbps),
    "delay": ("maxDelayMs", number_below(1e9)),
    "jitter": ("maxJitterMs", number_below(1e9)),
    "loss": ("maxPacketLossPercent", number_below(100)),
    "degradation": ("maxDegradationPercent", number_below(100)),
}


# The input that each field of a request's spec comes from.
_INPUTS = {f"sla.{key}": name for name, (key, _) in SLA_FIELDS.items()} | {
    "sliceClass": "class",
    "users": "users",
    "startTime": "start",
    "duration": "lasts",
    "series": "repeat",
    "devices": "devices",
    "snssai": "snssai",
}


def with_form_label(message: str) -> str:
    """Replace the field that a message begins with by the label of that field on the form.

    For example, "spec.duration: too long" becomes "Lasts: too long". The two fields that the portal
    sets by itself are left out. Any other field came from a manifest, and keeps its name.
    """
    message = re.sub(r"^spec\.(replaces|move): ", "", message)
    found = re.match(r"spec\.([\w.]+)(\[\d+\])?: ", message)
    if found is None or found[1] not in _INPUTS:
        return message
    return f"{LABELS[_INPUTS[found[1]]]}: {message[found.end() :]}"


def sla_fields(sla: Json) -> dict[str, str]:
    """Return the inputs that give this SLA."""
    return {name: f"{sla[key]:.10g}" if key in sla else "" for name, (key, _) in SLA_FIELDS.items()}
