"""Reads the body of a CAMARA booking, and turns it into the spec of a SliceRequest."""

import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError
from pydantic.alias_generators import to_camel

from slicebroker.api.times import format_duration, format_time, parse_time
from slicebroker.errors import Failure
from slicebroker.kube.client import Json
from slicebroker.portal.coverage import Coverage

INVALID, OUT_OF_RANGE = (400, "INVALID_ARGUMENT"), (400, "OUT_OF_RANGE")
NOT_COVERED = 422, "NETWORK_SLICE_BOOKING.SERVICEAREA_NOT_SUPPORTED"
_RFC_3339 = r"\d{4}-\d\d-\d\d[Tt]\d\d:\d\d:\d\d(\.\d{1,30})?([Zz]|[-+]\d\d:\d\d)"
_RANGE_FAULTS = ("greater_than_equal", "less_than_equal", "too_short", "too_long")
_POWERS = {"bps": -6, "kbps": -3, "Mbps": 0, "Gbps": 3, "Tbps": 6}  # of ten, to Mbit/s
_NANOSECONDS = {
    "Days": 86_400 * 10**9,
    "Hours": 3600 * 10**9,
    "Minutes": 60 * 10**9,
    "Seconds": 10**9,
    "Milliseconds": 10**6,
    "Microseconds": 1000,
    "Nanoseconds": 1,
}
_LARGEST_RATE = 1024  # in any unit
_LARGEST_THRESHOLD = 1e9  # that an SLA may have


class Refusal(Failure):
    """An error of the API, with its HTTP status and its code."""

    def __init__(self, kind: tuple[int, str], message: str) -> None:
        super().__init__(message)
        self.status, self.code = kind


def _is_a_time(text: str) -> str:
    if not re.fullmatch(_RFC_3339, text, re.ASCII):
        raise ValueError("must be a time with its zone, such as 2027-01-10T18:00:00Z")
    parse_time(text)
    return text


_Time = Annotated[str, AfterValidator(_is_a_time)]


class _Object(BaseModel):
    # An unknown property is refused, because it may be a misspelt wish that nobody would keep.
    model_config = ConfigDict(
        alias_generator=to_camel, extra="forbid", strict=True, allow_inf_nan=False
    )


class _Period(_Object):
    start_date: _Time
    end_date: _Time | None = None


class _Point(_Object):
    latitude: Annotated[float, Field(ge=-90, le=90)]
    longitude: Annotated[float, Field(ge=-180, le=180)]


class _Circle(_Object):
    area_type: Literal["CIRCLE"]
    center: _Point
    radius: Annotated[float, Field(ge=1)]

    def lies_in(self, coverage: Coverage) -> bool:
        return coverage.holds(self.center.latitude, self.center.longitude, self.radius)


class _Polygon(_Object):
    area_type: Literal["POLYGON"]
    boundary: Annotated[list[_Point], Field(min_length=3, max_length=15)]

    def lies_in(self, coverage: Coverage) -> bool:
        return all(coverage.holds(each.latitude, each.longitude) for each in self.boundary)


class _Rate(_Object):
    value: Annotated[int, Field(ge=0, le=_LARGEST_RATE)]
    unit: Literal["bps", "kbps", "Mbps", "Gbps", "Tbps"]

    @property
    def mbps(self) -> float:
        return float(f"{self.value}e{_POWERS[self.unit]}")


def with_whole_rates(text: str) -> str:
    """Return the text with each rate rounded down to a value and unit that CAMARA accepts.

    For example, "7.85 Mbit/s" becomes "7 Mbps", because a value is a whole number up to 1,024.
    """

    def whole(found: re.Match[str]) -> str:
        rates = ((int(Decimal(found[1]).scaleb(-power)), unit) for unit, power in _POWERS.items())
        return next(f"{value} {unit}" for value, unit in rates if value <= _LARGEST_RATE)

    return re.sub(r"(\d+(?:\.\d+)?(?:e[-+]\d+)?) Mbit/s", whole, text)


class _Delay(_Object):
    value: Annotated[int, Field(ge=1, le=2**31 - 1)]
    unit: Literal[
        "Days", "Hours", "Minutes", "Seconds", "Milliseconds", "Microseconds", "Nanoseconds"
    ]

    @property
    def ms(self) -> float:
        return self.value * _NANOSECONDS[self.unit] / 10**6


class _Profile(_Object):
    max_num_of_devices: Annotated[int, Field(ge=1, le=20)] | None = None
    down_stream_rate_per_device: _Rate | None = None
    up_stream_rate_per_device: _Rate | None = None
    down_stream_delay_budget: _Delay | None = None
    up_stream_delay_budget: _Delay | None = None

    def sla(self) -> Json:
        """Return the SLA that keeps this profile. A rate of 0 asks for nothing. Raises Refusal."""
        down, up = self.down_stream_rate_per_device, self.up_stream_rate_per_device
        delay = self.down_stream_delay_budget
        if self.up_stream_delay_budget:
            raise Refusal(
                INVALID,
                "sliceQosProfile.upStreamDelayBudget: this network cannot promise an uplink delay; "
                "leave it out",
            )
        sla = {
            "minThroughputMbps": down.mbps if down else 0,
            "minUplinkMbps": up.mbps if up else 0,
            "maxDelayMs": delay.ms if delay else 0,
        }
        if not any(sla.values()):
            raise Refusal(INVALID, "sliceQosProfile: give a rate above 0, or downStreamDelayBudget")
        return {key: min(value, _LARGEST_THRESHOLD) for key, value in sla.items() if value}


class Booking(_Object):
    """What a client asks for."""

    service_time: _Period
    service_area: Annotated[_Circle | _Polygon, Field(discriminator="area_type")]
    slice_qos_profile: _Profile
    sink: Any = None
    sink_credential: Any = None

    @staticmethod
    def read(body: str | bytes) -> "Booking":
        """Return the booking in a JSON body. Raises Refusal, which repeats none of its values."""
        try:
            booking = Booking.model_validate_json(body)
        except ValidationError as error:
            fault = error.errors()[0]
            place = ".".join(str(s)[:40] for s in fault["loc"] if s not in ("CIRCLE", "POLYGON"))
            cause = fault["msg"].removeprefix("Value error, ").replace("Input should", "must")
            cause = {"missing": "is required", "extra_forbidden": "is not a known property"}.get(
                fault["type"], cause
            )
            kind = OUT_OF_RANGE if fault["type"] in _RANGE_FAULTS else INVALID
            raise Refusal(kind, f"{place or 'the body'}: {cause}") from None
        if booking.sink is not None or booking.sink_credential is not None:
            raise Refusal(
                INVALID,
                "sink: this network sends no notifications, because it answers at once; leave out "
                "sink and sinkCredential",
            )
        return booking

    def spec(self) -> Json:
        """Return the spec that books this, apart from its class and its offer. Raises Refusal."""
        period, profile = self.service_time, self.slice_qos_profile
        if period.end_date is None:
            raise Refusal(INVALID, "serviceTime.endDate: is required, because every slice ends")
        start, end = parse_time(period.start_date), parse_time(period.end_date)
        if not 0 < end - start <= 3650 * 86_400:
            raise Refusal(
                OUT_OF_RANGE, "serviceTime.endDate: must be after startDate, by under ten years"
            )
        if profile.max_num_of_devices is None:
            raise Refusal(
                INVALID, "sliceQosProfile.maxNumOfDevices: is required, to size the slice"
            )
        return {
            "startTime": format_time(start),
            "duration": format_duration(end - start),
            "users": profile.max_num_of_devices,
            "sla": profile.sla(),
        }

    def require_covered(self, coverage: Sequence[Coverage]) -> None:
        """Raise Refusal unless the area lies within one of the circles."""
        if not any(self.service_area.lies_in(each) for each in coverage):
            circles = (f"{c.radius:g} m around {c.latitude},{c.longitude}" for c in coverage)
            raise Refusal(
                NOT_COVERED,
                f"serviceArea: must lie within {', or '.join(circles)}"
                if coverage
                else "serviceArea: the administrator has not said what area this network covers",
            )

    def attributes(self) -> Json:
        return self.model_dump(by_alias=True, exclude_none=True)
