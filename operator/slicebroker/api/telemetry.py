"""Telemetry: where a Substrate's slices are measured, and whether those that miss are boosted.

Only an administrator writes a Substrate, and nothing but `$window` is ever put into a query.
An optional field is None when it is left out, and a property gives the value that then applies.
"""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, Field, StrictBool, model_validator

from slicebroker.api.fields import (
    Duration,
    Label,
    Number,
    Schema,
    Snssai,
    keyed_by,
    require_unique,
    text,
)
from slicebroker.api.targets import SecretRef, Url


def _not_blank(query: str) -> str:
    if not query.strip():
        raise ValueError("must be a PromQL query, and is blank")
    return query


Query = Annotated[str, Field(min_length=1, max_length=4096), AfterValidator(_not_blank)]
HeaderValue = Annotated[str, *text("^[!-~]([ -~]*[!-~])?$", "one line of ASCII", 1024)]
_OURS = {
    "headers": ("authorization", "content-length", "content-type", "transfer-encoding"),
    "params": ("query", "time", "start", "end", "step"),
}
Percent = Annotated[Number, Field(ge=0, le=100)]


class PrometheusSource(Schema):
    """The Prometheus that holds the measurements, or another server with its query API."""

    url: Url
    """Its address, without /api/v1."""
    credentials_secret: SecretRef | None = None
    """A Secret with the key token, or username and password, and ca.crt for a private https CA."""
    timeout: Duration | None = None
    """How long one query may take. Without it, 5s."""
    headers: Annotated[dict[str, HeaderValue], Field(max_length=16)] | None = None
    """Sent with each query, such as X-Scope-OrgID for Mimir. A login belongs in the Secret."""
    params: Annotated[dict[str, HeaderValue], Field(max_length=16)] | None = None
    """Added to the URL of each query, such as dedup for Thanos. Quote the values in YAML."""
    accept_warnings: StrictBool | None = None
    """Use an answer even if the server says that it may be partial, as when a replica is down."""

    @model_validator(mode="after")
    def _adds_only_its_own_fields(self) -> Self:
        for field, given in (("headers", self.headers), ("params", self.params)):
            for name in given or ():
                if not re.fullmatch(r"[A-Za-z][-A-Za-z0-9_.\[\]]{0,127}", name):
                    raise ValueError(f"{field}: {name[:40]!r} is not a valid name")
                if name.lower() in _OURS[field]:
                    raise ValueError(f"{field}: the operator sets {name} itself")
        return self

    @property
    def timeout_seconds(self) -> int:
        return self.timeout or 5


class Queries(Schema):
    """PromQL. Each query gives one series for each endpoint. $window stands for the window."""

    throughput_mbps: Query | None = None
    """What all users of the endpoint receive together, in Mbit/s."""
    offered_mbps: Query | None = None
    """What is sent to them before any limit, in Mbit/s. It tells idle from starved."""
    uplink_mbps: Query | None = None
    """What all users of the endpoint upload together, as it leaves the UPF, in Mbit/s. It tells an
    upload from a download that is held back."""
    uplink_offered_mbps: Query | None = None
    """What they send before any limit, in Mbit/s."""
    users: Query | None = None
    """The number of active users. Without it, the number that was booked."""
    packet_loss_percent: Query | None = None
    """The share of packets that are lost, in percent."""
    delay_ms: Query | None = None
    """The mean packet delay, in milliseconds."""
    jitter_ms: Query | None = None
    """The standard deviation of packet delay, in milliseconds."""
    age_seconds: Query | None = None
    """The age of the endpoint's data, for an exporter that goes on showing its last values."""

    @model_validator(mode="after")
    def _measure_something(self) -> Self:
        if not any((self.throughput_mbps, self.packet_loss_percent, self.delay_ms, self.jitter_ms)):
            raise ValueError(
                "give at least one of throughputMbps, packetLossPercent, delayMs and jitterMs"
            )
        return self


class Shortage(Schema):
    """How to tell that a resource holds traffic back."""

    resource: Label
    """The name of the resource."""
    query: Query
    """PromQL for a share from 0 to 1, such as that of throttled CPU periods. A series without the
    endpoint label is about something that all endpoints share, such as the gNB."""
    threshold_percent: Annotated[Number, Field(gt=0, le=100)] | None = None
    """Below this share the resource is not short. Without it, 10."""


class BoostSpec(Schema):
    """Lending unsold capacity to slices that miss their SLA."""

    enabled: bool
    """Whether to lend. Switching it off takes every boost back."""
    hold_for: Duration | None = None
    """How long a boost must look unneeded before a part of it goes back. Without it, 1m."""
    reclaim_ahead: Duration | None = None
    """How long before a booked slice starts its room is taken back. Without it, 30s."""

    @property
    def hold_seconds(self) -> int:
        return self.hold_for or 60

    @property
    def reclaim_seconds(self) -> int:
        return self.reclaim_ahead or 30


class Telemetry(Schema):
    """How to measure what slices get. Without it, nothing is measured or boosted."""

    prometheus: PrometheusSource
    interval: Duration | None = None
    """The time between two polls. Without it, 10s."""
    window: Duration | None = None
    """The stretch of time that one answer describes. Without it, three intervals."""
    max_age: Duration | None = None
    """Older data counts as missing. Without it, 1m or three intervals, whichever is longer."""
    endpoint_label: (
        Annotated[str, *text("^[A-Za-z_][A-Za-z0-9_]*$", "the name of a Prometheus label", 128)]
        | None
    ) = None
    """The label whose value is the S-NSSAI that a series is about. Without it, snssai."""
    endpoint_aliases: Annotated[dict[str, Snssai], Field(max_length=512)] | None = None
    """Other values of that label, such as the name of a UPF, each with the S-NSSAI it means."""
    idle_percent: Percent | None = None
    """A slice that sends less than this share of its booked traffic is idle. Without it, 25."""
    queries: Queries
    shortage: (
        Annotated[
            tuple[Shortage, ...], Field(max_length=16, json_schema_extra=keyed_by("resource"))
        ]
        | None
    ) = None
    """A query for each CPU resource that may be boosted. Bandwidth needs none: it is short when
    the throughput comes close to the rate."""
    boost: BoostSpec | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        require_unique([each.resource for each in self.shortage or ()], "the shortage of")
        if self.max_age_seconds <= self.interval_seconds:
            raise ValueError("maxAge must be longer than interval, or all data would be too old")
        if self.boosting and not (self.shortage or self.queries.throughput_mbps):
            raise ValueError("boost needs shortage or queries.throughputMbps, to see what is short")
        return self

    @property
    def interval_seconds(self) -> int:
        return self.interval or 10

    @property
    def window_seconds(self) -> int:
        return self.window or 3 * self.interval_seconds

    @property
    def max_age_seconds(self) -> int:
        return self.max_age or max(60, 3 * self.interval_seconds)

    @property
    def label(self) -> str:
        return self.endpoint_label or "snssai"

    @property
    def idle_share(self) -> float:
        return (25 if self.idle_percent is None else self.idle_percent) / 100

    @property
    def boosting(self) -> BoostSpec | None:
        """The settings for boosts, if they are switched on."""
        return self.boost if self.boost and self.boost.enabled else None

    def shortage_threshold(self, resource: str) -> float:
        given = (s.threshold_percent for s in self.shortage or () if s.resource == resource)
        return (next(given, None) or 10) / 100
