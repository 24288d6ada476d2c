"""How a Substrate's resources are enforced: the pods and switches behind them."""

import functools
import ipaddress
from enum import StrEnum
from typing import Annotated, Self

from pydantic import AfterValidator, ConfigDict, Field, model_validator

from slicebroker.api.fields import (
    Count,
    Label,
    Name,
    Number,
    PositiveQuantity,
    Quantity,
    Schema,
    rules,
    text,
    written,
)

_ONE_TARGET = "give exactly one of container, endpointUPF: true and bandwidth"
_QUEUE_NEEDS_OVSDB = "the method Queue needs ovsdb: ONOS cannot set a queue's rate"
_NO_ADDRESS = "give ipv4Src or ipv4Dst"
_network = functools.lru_cache(maxsize=1024)(ipaddress.IPv4Network)

Prefix = Annotated[
    str,
    *text("^[0-9]{1,3}([.][0-9]{1,3}){3}(/[0-9]{1,2})?$", "an IPv4 address or prefix", 18),
    AfterValidator(lambda value: str(ipaddress.IPv4Network(value, strict=False))),
]
Url = Annotated[
    str, *text("^https?://[^/@?# ]+(/[^@?# ]*)?$", "an http(s) URL without a login", 256)
]
Word = Annotated[str, *text("^[A-Za-z0-9][-A-Za-z0-9_.:]*$", "a single word", 128)]


class CpuMethod(StrEnum):
    RESIZE = "Resize"
    CGROUP = "Cgroup"


class BandwidthMethod(StrEnum):
    QUEUE = "Queue"
    METER = "Meter"


class Direction(StrEnum):
    DOWNLINK = "Downlink"
    UPLINK = "Uplink"


class SecretRef(Schema):
    """A Secret that the operator may read."""

    namespace: Label
    """Its namespace."""
    name: Name
    """Its name."""


class ContainerTarget(Schema):
    """A container whose CPU limit is its base plus the sum over the active slices that use it."""

    namespace: Label
    """The namespace of the pod."""
    selector: Annotated[dict[str, Word], Field(min_length=1, max_length=16)]
    """Labels that pick the pod."""
    container: Label
    """The name of the container."""
    method: CpuMethod = CpuMethod.RESIZE
    """Resize changes the pod in place. Cgroup has the node agent write the container's cgroup."""
    base: Quantity = written("0")
    """Cores on top of the slices' own. With none, an unused container has its original limit."""


class Onos(Schema):
    """The ONOS controller that programs the switch."""

    url: Url
    """The root of its REST API, ending in /onos/v1."""
    device_id: Word
    """The switch, such as of:0000000000000050."""
    credentials_secret: SecretRef
    """A Secret with the keys username and password, and ca.crt for a private https CA."""
    priority: Annotated[Count, Field(ge=1, le=65535)] = 40002
    """The priority of the slices' flows."""


class Ovsdb(Schema):
    """The switch's database, which holds the queues."""

    address: Annotated[
        str,
        *text("^(unix:/.+|(tcp|ssl):[^ ,]+:[0-9]{1,5})$", "unix:PATH or tcp|ssl:HOST:PORT", 256),
    ]
    """unix:PATH, tcp:HOST:PORT or ssl:HOST:PORT."""
    port: Word
    """The port whose egress is shaped. It must be a real device, not a tunnel."""
    link_rate: PositiveQuantity = written("1G")
    """The rate of that port, in bit/s. The capacity and its overhead must fit in it."""
    tls_secret: SecretRef | None = None
    """For ssl: a Secret with the keys tls.crt, tls.key and ca.crt."""
    allow_userspace_datapath: bool | None = None
    """Accept a bridge that ignores set_queue, because something else fills the queues."""


class BandwidthTarget(Schema):
    """A rate on a switch for each endpoint: the sum over the active slices that hold it."""

    model_config = ConfigDict(
        json_schema_extra=rules(("self.method != 'Queue' || has(self.ovsdb)", _QUEUE_NEEDS_OVSDB))
    )

    method: BandwidthMethod
    """Queue guarantees and caps the rate. Meter needs only ONOS, and only caps it."""
    onos: Onos
    ovsdb: Ovsdb | None = None
    overhead_percent: Annotated[Number, Field(ge=0, le=200)] = 0
    """Added to each rate on the switch, for tunnel headers."""
    direction: Direction | None = None
    """Uplink limits the packets of each endpoint's uplinkMatch, and Downlink those of its match.
    Without it, Downlink."""
    idle_rate: Quantity | None = None
    """The rate of an endpoint that has no slice, in bit/s, on top of the capacity. 0 drops its
    traffic. Without it, such an endpoint has no limit."""

    @property
    def is_uplink(self) -> bool:
        return self.direction is Direction.UPLINK

    @model_validator(mode="after")
    def _can_reach_its_queues(self) -> Self:
        if self.method is BandwidthMethod.QUEUE and self.ovsdb is None:
            raise ValueError(_QUEUE_NEEDS_OVSDB)
        if self.ovsdb and self.ovsdb.address.startswith("ssl:") and not self.ovsdb.tls_secret:
            raise ValueError("an ssl: address needs ovsdb.tlsSecret")
        return self


class Enforcement(Schema):
    """Where the resource is enforced. Without it, the resource is only booked."""

    model_config = ConfigDict(
        json_schema_extra=rules(
            (
                "[has(self.container), self.endpointUPF, has(self.bandwidth)].exists_one(x, x)",
                _ONE_TARGET,
            )
        )
    )

    container: ContainerTarget | None = None
    """One container that all slices share, such as the gNB."""
    endpoint_upf: bool = Field(default=False, alias="endpointUPF")
    """The UPF of the slice's endpoint."""
    bandwidth: BandwidthTarget | None = None

    @model_validator(mode="after")
    def _names_one_target(self) -> Self:
        if (self.container is not None) + self.endpoint_upf + (self.bandwidth is not None) != 1:
            raise ValueError(_ONE_TARGET)
        return self


class TrafficMatch(Schema):
    """How the switch tells this endpoint's packets from others. No two matches may overlap."""

    model_config = ConfigDict(
        json_schema_extra=rules(("has(self.ipv4Src) || has(self.ipv4Dst)", _NO_ADDRESS))
    )

    ipv4_src: Prefix | None = None
    """The source address or prefix, such as the UPF's N3 address."""
    ipv4_dst: Prefix | None = None
    """The destination address or prefix."""
    udp_dst: Annotated[Count, Field(ge=1, le=65535)] | None = None
    """The UDP destination port."""

    @model_validator(mode="after")
    def _has_an_address(self) -> Self:
        if self.ipv4_src is None and self.ipv4_dst is None:
            raise ValueError(_NO_ADDRESS)
        return self

    def shares_a_field_with(self, other: "TrafficMatch") -> bool:
        """Return True if both name a source, or both a destination."""
        return bool((self.ipv4_src and other.ipv4_src) or (self.ipv4_dst and other.ipv4_dst))

    def overlaps(self, other: "TrafficMatch") -> bool:
        """Whether some packet could match both. A field that only one has decides nothing."""
        prefixes = ((self.ipv4_src, other.ipv4_src), (self.ipv4_dst, other.ipv4_dst))
        return len({self.udp_dst, other.udp_dst} - {None}) < 2 and all(
            _network(ours).overlaps(_network(theirs))
            for ours, theirs in prefixes
            if ours and theirs
        )
