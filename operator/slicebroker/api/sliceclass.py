"""SliceClass: a kind of slice that an administrator offers."""

from typing import Annotated

from pydantic import Field, StrictBool

from slicebroker.api.fields import (
    Count,
    Label,
    Name,
    Namespaces,
    Number,
    PositiveQuantity,
    Schema,
    text,
)

NO_MODEL = "@none"
LOWEST_PRIORITY = -(10**9)

ModelName = Annotated[
    str, *text("^([A-Za-z0-9][-A-Za-z0-9_.]*(@plain)?|@none)$", "the name of a model", 128)
]


class TrafficSpec(Schema):
    """The traffic of one user. Without it, the model's own."""

    rate_mbps: Annotated[Number, Field(gt=0, le=1e6)]
    """The rate, in Mbit/s."""
    packet_bytes: Annotated[Count, Field(ge=20, le=65535)]
    """The size of a packet, in bytes."""


class ClassSpec(Schema):
    """The substrate that slices of this class use, and how their resources are sized."""

    substrate: Name
    """The name of a Substrate."""
    model: ModelName
    """A shipped model or one of your own. NAME@plain is its uncalibrated Gaussian. With
    @none, which `model measure` uses, a slice gets the fixed amounts for free, and no promise."""
    traffic: TrafficSpec | None = None
    inputs: Annotated[dict[str, Label], Field(max_length=16)] = Field(default={})
    """For an input of the model, the resource that feeds it. By default, the one of its name."""
    fixed: Annotated[dict[str, PositiveQuantity], Field(max_length=16)] = Field(default={})
    """The amount that each slice gets of a resource that the model does not size."""
    namespaces: Namespaces = ()
    """The namespaces that may use this class. Empty: all."""
    price_factor: Annotated[Number, Field(ge=0, le=1000)] | None = None
    """Under Tariff, slices of this class cost this many times the Substrate's rates. Default 1."""
    priority: Annotated[Count, Field(ge=LOWEST_PRIORITY, le=10**9)] | None = None
    """A request that lacks room may end preemptible slices of a lower priority. Default 0."""
    preemptible: StrictBool | None = None
    """Whether slices that are sold from now on may be ended for one of a higher priority."""

    def is_open_to(self, namespace: str) -> bool:
        """Return True if the namespace may use this class."""
        return not self.namespaces or namespace in self.namespaces
