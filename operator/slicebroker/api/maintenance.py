"""Maintenance windows and evictions: the ways in which an administrator takes capacity back."""

from enum import StrEnum
from typing import Annotated, Self

from pydantic import ConfigDict, Field, model_validator

from slicebroker.api.fields import GivenTime, Label, Name, Number, Schema, Time, rules
from slicebroker.api.kinds import GROUP

# An administrator asks for an eviction by an annotation on the Substrate: this, and then an ID.
EVICTION_ORDER = f"evict.{GROUP}/"
_IN_ORDER = "endTime must be after startTime"
_READABLE = "'^.{10}T.{8}(Z|[-+]..:..)$'"  # the spellings of a time that CEL can read
ENDS_AFTER_ITS_START = (
    f"!self.startTime.matches({_READABLE}) || !self.endTime.matches({_READABLE})"
    " || timestamp(self.startTime) < timestamp(self.endTime)"
)


class BookedSlices(StrEnum):
    KEEP = "Keep"
    END = "End"


class Maintenance(Schema):
    """A period in which only a share of each capacity can be sold."""

    model_config = ConfigDict(json_schema_extra=rules((ENDS_AFTER_ITS_START, _IN_ORDER)))

    name: Label
    """Its name, which tenants see."""
    start_time: GivenTime
    """When it starts. It takes every slot that it touches."""
    end_time: GivenTime
    """When it ends."""
    capacity_percent: Annotated[Number, Field(ge=0, le=100)] | None = None
    """The share of each capacity that can still be sold, in percent. Default 0."""
    booked_slices: BookedSlices | None = None
    """What becomes of the slices that are booked beyond that share. Keep, the default: their
    tenants are warned. End: they end when it starts, and their lost time is refunded at once."""

    @model_validator(mode="after")
    def _ends_after_its_start(self) -> Self:
        if self.end_time <= self.start_time:
            raise ValueError(_IN_ORDER)
        return self


class ConflictStatus(Schema):
    """A period in which more is booked than the capacity, or than a maintenance window leaves."""

    maintenance: str | None = None
    """The name of the maintenance window. Absent if a capacity was lowered."""
    start_time: Time
    """When the period starts."""
    end_time: Time
    """When it ends."""
    resources: tuple[str, ...]
    """The resources of which too much is booked."""
    slices: tuple[str, ...]
    """The first 50 of the slices that hold those resources then, as namespace/name."""
    count: int
    """How many such slices there are."""


class EvictionOrder(Schema):
    """An order to end one slice and its extensions, or all the slices of a namespace."""

    namespace: Label
    slice: Name | None = None
    # Later requests are left alone, so an order that stays on the Substrate does no more harm.
    created_by: Time
    reason: Annotated[str, Field(min_length=1, max_length=200)]
    refund: bool
