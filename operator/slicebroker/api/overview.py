"""The question behind `classes` and `calendar`, which a SliceQuote carries, and its answer.

A tenant may read neither the ledger nor the Substrate. So the operator tells it what is for sale,
in terms that name no other tenant and none of their slices.
"""

from enum import StrEnum
from typing import Self

from pydantic import model_validator

from slicebroker.api.fields import Duration, GivenTime, Name, Schema, Time
from slicebroker.api.request import SlaSpec, Users


class OverviewQuestion(Schema):
    """In place of a request: ask what is for sale. Without a class, the answer lists them."""

    slice_class: Name | None = None
    """The class to describe."""
    start_time: GivenTime | None = None
    """With endTime: ask what is free in that class between the two times."""
    end_time: GivenTime | None = None
    """The end of that period."""
    users: Users | None = None
    """The users of the slice that the calendar is for. By default, the class's fewest."""
    sla: SlaSpec | None = None

    @model_validator(mode="after")
    def _has_a_period_or_none(self) -> Self:
        if (self.start_time is None) != (self.end_time is None):
            raise ValueError("give both startTime and endTime, or neither")
        if self.start_time and self.end_time and self.end_time <= self.start_time:
            raise ValueError("endTime must be after startTime")
        return self


class OverviewSpec(Schema):
    """The spec of a SliceQuote that asks for an overview."""

    overview: OverviewQuestion


class BestPromise(Schema):
    """The best that a class can promise to some number of users."""

    users: int
    """The number of users."""
    sla: SlaSpec
    price_per_hour: float | None = None
    """What an hour of that SLA costs when nothing else is booked."""


class ClassOverview(Schema):
    """What a class sells to this namespace."""

    fewest_users: int
    """The fewest users that a slice may have."""
    most_users: int
    """The most."""
    promises: tuple[BestPromise, ...] = ()
    """For a few numbers of users, the best value of each metric, if it is the only one asked."""
    max_uplink_mbps: float | None = None
    """The most uplink that one slice can buy, for all its users together."""
    max_duration: Duration
    """The longest slice."""
    booking_horizon: Duration
    """How far ahead a slice may start."""
    priority: int | None = None
    """The class's priority."""
    preemptible: bool | None = None
    """True if a request of a higher priority may end its slices."""


class Availability(StrEnum):
    FREE = "Free"
    FULL = "Full"
    MAINTENANCE = "Maintenance"


class CalendarPeriod(Schema):
    """A period in which the same is free at the same price."""

    start_time: Time
    """When it starts."""
    end_time: Time
    """When it ends."""
    state: Availability
    """Free: the slice that the calendar is for fits, and has an endpoint."""
    maintenance: str | None = None
    """The name of a maintenance window in the period."""
    price_per_hour: float | None = None
    """What an hour of that slice costs."""
    best_throughput_mbps: float | None = None
    """The most throughput that each of its users could be promised."""


class MaintenancePeriod(Schema):
    """A maintenance window, as tenants see it."""

    name: str
    """Its name."""
    start_time: Time
    """When it starts."""
    end_time: Time
    """When it ends."""


class Calendar(Schema):
    """What is free for one slice over time."""

    users: int
    """The slice's users."""
    sla: SlaSpec
    step: Duration | None = None
    """Present if the bookings change too often to list. Each step then shows its worst moment."""
    periods: tuple[CalendarPeriod, ...] = ()
    """The periods, in order."""
    maintenance: tuple[MaintenancePeriod, ...] = ()
    """The maintenance windows in that time."""


class Overview(Schema):
    """The answer to `spec.overview`."""

    classes: tuple[str, ...] | None = None
    """The names of the classes that are open to this namespace."""
    slice_class: ClassOverview | None = None
    calendar: Calendar | None = None
