"""Defines what `model.json` says about a model, and the quantities that its stages predict."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator
from pydantic.alias_generators import to_camel

from slicebroker.model.contract import Metric

FORMAT = 1

# The traffic features that one VNF hands to the next: bytes, 1/s, Mbit/s, ms and ms.
FLOW = ("packetBytes", "packetRate", "flowMbps", "gapMeanMs", "gapDeviationMs")

Positive = Annotated[float, Field(gt=0)]


class Record(BaseModel):
    """The base class of all that is stored in a model's description or recipe."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        alias_generator=to_camel,
        populate_by_name=True,
    )


class Axis(Record):
    """A load or a resource that was varied, and the range over which it was."""

    name: str
    unit: Literal["cores", "bit/s", "users", "bytes"]
    low: Positive
    high: Positive

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.low > self.high:
            raise ValueError(f"the range of {self.name} ends before it starts")
        return self


class UserTraffic(Record):
    """What one user is sent."""

    rate_mbps: Positive
    packet_bytes: Annotated[int, Field(gt=0)]


class Stage(Record):
    """One VNF, or a whole slice that was measured end to end.

    The load of a VNF is an offered rate and a packet size; that of a slice is its users.
    """

    name: str
    loads: tuple[Axis, ...]
    resources: Annotated[tuple[Axis, ...], Field(min_length=1)]
    metrics: Annotated[tuple[Metric, ...], Field(min_length=1)]
    burstiness: Positive = 1.0  # deviation over mean of the measured arrival gaps; Poisson is 1
    header_bytes: int = 0  # what tunnels have added to a user's packet when it gets here
    settings: int
    rows: int

    @property
    def axes(self) -> tuple[Axis, ...]:
        return self.loads + self.resources

    @property
    def is_vnf(self) -> bool:
        """Return True if the stage's load is a rate, and False if it is a number of users."""
        return self.loads[0].unit != "users"

    @property
    def outputs(self) -> tuple[str, ...]:
        """Return the names of what the stage's network predicts, in order."""
        return (*self.metrics, *(FLOW if self.is_vnf else ()))


class Description(Record):
    """The contents of `model.json`."""

    format: int = FORMAT
    name: str
    summary: str
    credit: str
    seed: int
    lowest_degradation_percent: Positive
    traffic: UserTraffic | None  # the default for a chain of VNFs
    stages: Annotated[tuple[Stage, ...], Field(min_length=1)]
    measurements_sha256: str = ""
    tensors_sha256: str = ""

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        units = {tuple(axis.unit for axis in stage.loads) for stage in self.stages}
        if self.traffic is None and (units != {("users",)} or len(self.stages) > 1):
            raise ValueError("a model without traffic has one stage, whose load is users")
        if self.traffic is not None and units != {("bit/s", "bytes")}:
            raise ValueError("the load of each VNF must be a rate and a packet size")
        names = [axis.name for stage in self.stages for axis in stage.resources]
        if len(set(names)) < len(names):
            raise ValueError("two inputs have the same name")
        return self

    @property
    def metrics(self) -> tuple[Metric, ...]:
        """Return the metrics that every stage predicts.

        A chain's throughput follows from its loss.
        """
        shared = set(Metric).intersection(*(stage.metrics for stage in self.stages))
        if self.traffic is not None and Metric.LOSS in shared:
            shared.add(Metric.THROUGHPUT)
        return tuple(metric for metric in Metric if metric in shared)
