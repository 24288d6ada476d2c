"""The `pricing` block of a Substrate."""

from enum import StrEnum
from typing import Annotated, Self

from pydantic import ConfigDict, Field, model_validator

from slicebroker.api.fields import Count, Money, Number, Offset, PositiveQuantity, Schema, rules

_DENSITIES = "minValueDensity must not be above maxValueDensity"
_FREE_CHANGES = 10
Density = Annotated[Number, Field(ge=1e-9, le=1e12)]


class PolicyName(StrEnum):
    OPA = "OPA"
    ADAPTIVE = "Adaptive"
    FTA = "FTA"
    GREEDY = "Greedy"
    TARIFF = "Tariff"


class Charge(StrEnum):
    OFFER = "Offer"
    PRICE = "Price"


class Rate(Schema):
    """The list price of one resource."""

    per_hour: Money
    """What an hour costs, for the amount `per`."""
    per: PositiveQuantity | None = None
    """The amount that costs that much, such as 1M. For cores it may be left out, and is 1."""


class Refunds(Schema):
    """The time that is refunded pro rata when a slice ends."""

    not_enforced: bool | None = None
    """Refund the time for which the slice was not enforced."""
    sla_missed: bool | None = None
    """Refund the time for which it missed its SLA, beyond its maxDegradationPercent."""


class Pricing(Schema):
    """How resources are priced. A unit is one maxPerSlice of a resource for one slot."""

    model_config = ConfigDict(
        json_schema_extra=rules(("self.minValueDensity <= self.maxValueDensity", _DENSITIES))
    )

    policy: PolicyName = PolicyName.OPA
    """Tariff: a price list, which is our advice. OPA: prices rise with use, from zero. Adaptive:
    learned prices. FTA: one fixed price. Greedy: the floor, or free."""
    rates: Annotated[dict[str, Rate], Field(max_length=17)] | None = None
    """Under Tariff, the list price of each resource. One that is not listed is free."""
    max_surge: Annotated[Number, Field(ge=1, le=1000)] | None = None
    """Under Tariff, how many times its list price a resource costs when it is full. Default 1."""
    free_cancellation: Offset | None = None
    """A booking that is deleted at least this long before its start is refunded in full."""
    free_changes_per_month: Annotated[Count, Field(ge=1, le=100_000)] | None = None
    """After this many free cancellations and moves in a month, a namespace's new bookings are not
    refundable, and it can postpone none within freeCancellation of its start. Default 10."""
    refunds: Refunds | None = None
    charge: Charge | None = None
    """What an admitted slice pays. Offer, the default: its whole offer. Price: the minimum offer
    that a quote gives, so that its own offer is only a ceiling. Tariff always charges the price."""
    floor_per_hour: Money | None = None
    """The least price of one maxPerSlice of any resource for an hour. Not under Tariff."""
    ceiling_per_hour: Annotated[Number, Field(gt=0, le=1e12)] | None = None
    """The highest price of one maxPerSlice of any resource for an hour. Not under Tariff."""
    min_value_density: Density = 0.045
    """L: the lowest offer per unit that is expected."""
    max_value_density: Density = 188.5
    """U: the highest offer per unit that is expected."""
    max_imbalance: Annotated[Number, Field(ge=1, le=1e6)] = 6
    """V: the most that a slice's units in all may be over those of its least used resource."""
    sigma: Annotated[Number, Field(ge=1, le=100)] = 1
    """σ: how many times the optimum an allocation may cost. An offer must cover cost / σ."""

    @property
    def charges_price(self) -> bool:
        """Return True if an admitted slice pays the price, and False if it pays its offer."""
        return self.policy is PolicyName.TARIFF or self.charge is Charge.PRICE

    @property
    def free_changes(self) -> int:
        """Return how many free cancellations and moves a namespace has in a month."""
        return self.free_changes_per_month or _FREE_CHANGES

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min_value_density > self.max_value_density:
            raise ValueError(_DENSITIES)
        if self.ceiling_per_hour and (self.floor_per_hour or 0) > self.ceiling_per_hour:
            raise ValueError("floorPerHour must not be above ceilingPerHour")
        return self
