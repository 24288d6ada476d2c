"""Substrate: the resources for sale, their prices, and the endpoints that slices use."""

import itertools
from enum import StrEnum
from typing import Annotated, Self

from pydantic import Field, ValidationInfo, model_validator

from slicebroker.api.core import Core, Dnn, SimOwners, TenantDevices
from slicebroker.api.fields import (
    LABEL,
    Conditions,
    Duration,
    Label,
    Money,
    Namespaces,
    Number,
    PositiveQuantity,
    Quantity,
    Schema,
    Snssai,
    keyed_by,
    require_unique,
    text,
    written,
)
from slicebroker.api.maintenance import ConflictStatus, Maintenance
from slicebroker.api.pricing import Pricing
from slicebroker.api.quantity import MILLI, format_quantity
from slicebroker.api.snssai import identity
from slicebroker.api.targets import (
    BandwidthMethod,
    BandwidthTarget,
    ContainerTarget,
    Enforcement,
    TrafficMatch,
)
from slicebroker.api.telemetry import Telemetry
from slicebroker.compat.importer import serve_old_names

# The validation context for a spec that a ledger holds. It must open even if it could not be given.
STORED = "stored"
MAX_RESOURCES = 16
CELL = "cell"  # the name under which a shared cell is booked
EVERY_NAMESPACE = "*"
_A_KILOBIT = 1000 * MILLI  # nobody sells a slice that many cores
CELL_STEP = 10**6  # 1 kbit/s, in thousandths


class AllocatorName(StrEnum):
    FRONTIER = "Frontier"
    RAA = "RAA"


class Resource(Schema):
    """One resource for sale. Amounts are cores for CPU and bit/s for bandwidth."""

    name: Label
    """Its name."""
    capacity: PositiveQuantity
    """The most that all slices together may hold in any slot."""
    max_per_slice: PositiveQuantity
    """The most that one slice may hold."""
    step: PositiveQuantity
    """Allocations are multiples of this. For CPU, use a multiple of 10m."""
    enforcement: Enforcement | None = None

    @property
    def bandwidth(self) -> BandwidthTarget | None:
        """Return the switch that enforces it, if one does."""
        return self.enforcement.bandwidth if self.enforcement else None

    @property
    def is_uplink(self) -> bool:
        return self.bandwidth is not None and self.bandwidth.is_uplink

    @property
    def is_downlink(self) -> bool:
        return self.bandwidth is not None and not self.bandwidth.is_uplink

    @model_validator(mode="after")
    def _has_a_step_that_fits(self) -> Self:
        if self.step > self.max_per_slice:
            raise ValueError("step must not be above maxPerSlice")
        if self.enforcement and self.enforcement.bandwidth is None and self.step % 10:
            raise ValueError("step must be a multiple of 10m: CPU quotas are rounded to that")
        return self

    @model_validator(mode="after")
    def _fits_its_link(self) -> Self:
        target = self.bandwidth
        if target and target.ovsdb and target.method is BandwidthMethod.QUEUE:
            on_the_wire = self.capacity * (100 + target.overhead_percent)
            if on_the_wire > 100 * target.ovsdb.link_rate:
                raise ValueError("capacity, with overheadPercent, must not be above ovsdb.linkRate")
        return self


class Cell(Schema):
    """A radio cell that all slices share. Each books its promised rate there, as `cell`."""

    capacity: PositiveQuantity
    """The most that all slices together may be promised in any slot, in bit/s."""


class Endpoint(Schema):
    """An S-NSSAI that is deployed in the core."""

    snssai: Snssai
    """Its S-NSSAI, such as "1-000001"."""
    dnn: Dnn | None = None
    """The data network that devices ask for on it, such as internet."""
    upf: ContainerTarget | None = None
    """Its UPF."""
    match: TrafficMatch | None = None
    uplink_match: TrafficMatch | None = None
    """The packets that its devices send, such as those to the UPF's N3 address."""
    shared: bool = False
    """Whether several slices may hold it at once. They then share one rate and one UPF limit."""
    namespaces: Namespaces = ()
    """The namespaces that may use it. Empty: all."""

    def match_for(self, target: BandwidthTarget) -> TrafficMatch | None:
        """Return the match for the direction that the target limits."""
        return self.uplink_match if target.is_uplink else self.match


class Quota(Schema):
    """Caps on what one namespace holds and spends."""

    namespace: Annotated[str, *text(f"^([*]|{LABEL})$", 'a namespace\'s name or "*"', 63)]
    """The namespace. "*" gives each namespace the caps that it has no entry of its own for."""
    max_share_percent: Annotated[Number, Field(ge=0, le=100)] | None = None
    """The most it may hold of each resource's capacity in any slot, in percent."""
    budget_per_month: Money | None = None
    """The most it may be charged in a calendar month in UTC, after refunds and credits."""


class SubstrateSpec(Schema):
    """The resources for sale, their prices and the endpoints."""

    slot_duration: Duration = written("1m")
    """Time is sold in slots of this length. A slice holds every slot that it touches."""
    max_duration: Duration = written("24h")
    """The longest stay. In slots, this is the K of the price curve."""
    booking_horizon: Duration = written("168h")
    """How far ahead a slice may start."""
    pricing: Pricing = written({})
    allocator: AllocatorName = AllocatorName.FRONTIER
    """Frontier searches the step lattice and certifies its answer. RAA is the paper's descent."""
    resources: Annotated[
        tuple[Resource, ...],
        Field(min_length=1, max_length=MAX_RESOURCES, json_schema_extra=keyed_by("name")),
    ]
    """The resources for sale."""
    endpoints: Annotated[
        tuple[Endpoint, ...],
        Field(min_length=1, max_length=256, json_schema_extra=keyed_by("snssai")),
    ]
    """The S-NSSAIs that slices are put on."""
    quotas: Annotated[
        tuple[Quota, ...], Field(max_length=256, json_schema_extra=keyed_by("namespace"))
    ] = ()
    """Caps on what namespaces hold and spend."""
    telemetry: Telemetry | None = None
    cell: Cell | None = None
    core: Core | None = None
    devices: (
        Annotated[
            tuple[TenantDevices, ...],
            Field(max_length=256, json_schema_extra=keyed_by("namespace")),
        ]
        | None
    ) = None
    """Which SIMs belong to which tenant. A request can name only its own namespace's."""
    maintenance: (
        Annotated[
            tuple[Maintenance, ...], Field(max_length=256, json_schema_extra=keyed_by("name"))
        ]
        | None
    ) = None
    """The periods in which less can be sold, or nothing."""

    @property
    def sim_owners(self) -> SimOwners:
        return SimOwners(self.devices)

    def endpoint(self, snssai: str) -> Endpoint | None:
        """Return the endpoint of this S-NSSAI, however that is spelt."""
        return next((e for e in self.endpoints if identity(e.snssai) == identity(snssai)), None)

    def quota_of(self, namespace: str) -> Quota:
        """Return a namespace's caps: each from its own entry, or else from the default entry."""
        share = budget = None
        for name in (EVERY_NAMESPACE, namespace):
            for quota in (each for each in self.quotas if each.namespace == name):
                share = share if quota.max_share_percent is None else quota.max_share_percent
                budget = budget if quota.budget_per_month is None else quota.budget_per_month
        return Quota.model_construct(
            namespace=namespace, max_share_percent=share, budget_per_month=budget
        )

    @property
    def all_resources(self) -> tuple[Resource, ...]:
        """Everything that is booked and priced: the resources, and then the cell."""
        if self.cell is None:
            return self.resources
        whole = self.cell.capacity
        cell = Resource.model_construct(
            name=CELL, capacity=whole, max_per_slice=whole, step=CELL_STEP
        )
        return (*self.resources, cell)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        require_unique([resource.name for resource in self.resources], "the resource")
        if self.cell and any(resource.name == CELL for resource in self.resources):
            raise ValueError(f"with a cell, no resource may be named {CELL}")
        require_unique([endpoint.snssai for endpoint in self.endpoints], "the endpoint")
        require_unique([quota.namespace for quota in self.quotas], "the quota for")
        require_unique([each.name for each in self.maintenance or ()], "the maintenance window")
        for resource in self.resources:
            if resource.enforcement is None:
                continue
            for endpoint in self.endpoints:
                needs = f"resource {resource.name} needs endpoint {endpoint.snssai} to have"
                if resource.enforcement.endpoint_upf and endpoint.upf is None:
                    raise ValueError(f"{needs} a upf")
                if resource.bandwidth and endpoint.match_for(resource.bandwidth) is None:
                    raise ValueError(
                        f"{needs} {'an uplinkMatch' if resource.is_uplink else 'a match'}"
                    )
        return self

    @model_validator(mode="after")
    def _tells_packets_apart(self) -> Self:
        down = [(e.snssai, e.match) for e in self.endpoints if e.match]
        up = [(e.snssai, e.uplink_match) for e in self.endpoints if e.uplink_match]
        for matches in (down, up):
            for (first, one), (second, other) in itertools.combinations(matches, 2):
                if one.overlaps(other):
                    raise ValueError(
                        f"a packet could match both the endpoints {first} and {second}"
                    )
        # "From one UPF" and "to another" share only packets between two UPFs, and there are none.
        for (first, one), (second, other) in itertools.product(down, up):
            if one.shares_a_field_with(other) and one.overlaps(other):
                raise ValueError(
                    f"a packet could fit both the match of {first} and the uplinkMatch of {second}"
                )
        return self

    @model_validator(mode="after")
    def _fits_its_ports(self) -> Self:
        """Check that each port has room for the queues of both directions and of idle endpoints."""
        by_port: dict[tuple[str, str], list[tuple[Resource, BandwidthTarget]]] = {}
        for resource in self.resources:
            target = resource.bandwidth
            if target and target.ovsdb and target.method is BandwidthMethod.QUEUE:
                port = (target.ovsdb.address, target.ovsdb.port)
                by_port.setdefault(port, []).append((resource, target))
        for (_, name), users in by_port.items():
            if not any(target.idle_rate or target.is_uplink for _, target in users):
                continue  # two plain resources on one port were accepted before, and still are
            on_the_wire = sum(
                (resource.capacity + (target.idle_rate or 0) * (len(self.endpoints) - 1))
                * (100 + target.overhead_percent)
                for resource, target in users
            )
            if on_the_wire > 100 * max(t.ovsdb.link_rate for _, t in users if t.ovsdb):
                raise ValueError(
                    f"the capacities on port {name}, with idleRate for each other endpoint and "
                    "overheadPercent, must not add up to more than ovsdb.linkRate"
                )
        return self

    @model_validator(mode="after")
    def _can_subscribe_devices(self) -> Self:
        require_unique([each.namespace for each in self.devices or ()], "in devices, the namespace")
        SimOwners(self.devices)
        if self.core and (lacking := [e.snssai for e in self.endpoints if e.dnn is None]):
            raise ValueError(f"core needs endpoint {lacking[0]} to have a dnn")
        return self

    @model_validator(mode="after")
    def _measures_its_own_resources(self) -> Self:
        names = [resource.name for resource in self.resources]
        for shortage in (self.telemetry and self.telemetry.shortage) or ():
            if shortage.resource not in names:
                raise ValueError(
                    f"telemetry.shortage names the resource {shortage.resource}, "
                    f"and there are only {', '.join(names)}"
                )
        return self

    @model_validator(mode="after")
    def _prices_its_own_resources(self, info: ValidationInfo) -> Self:
        names = [resource.name for resource in self.all_resources]
        for name, rate in (self.pricing.rates or {}).items() if info.context != STORED else ():
            if name not in names:
                raise ValueError(
                    f"pricing.rates names the resource {name[:63]}, "
                    f"and there are only {', '.join(names)}"
                )
            is_bandwidth = self.all_resources[names.index(name)].max_per_slice >= _A_KILOBIT
            if is_bandwidth and (rate.per or 0) < MILLI:
                raise ValueError(f"pricing.rates.{name} needs per, such as 1M for 1 Mbit/s")
        return self

    @model_validator(mode="after")
    def _can_sell_each_resource(self, info: ValidationInfo) -> Self:
        """Refuse a capacity that is too small for any slice, such as 120 in place of 120M."""
        for index, resource in enumerate(self.all_resources if info.context != STORED else ()):
            if (
                resource.capacity < resource.step
                or resource.capacity < resource.max_per_slice / 1e4
            ):
                place = f"resources[{index}]" if index < len(self.resources) else CELL
                raise ValueError(
                    f"{place}.capacity, {format_quantity(resource.capacity)}, is too small for any "
                    "slice; is its unit missing, as in 120 for 120M? To close the Substrate, use "
                    "spec.maintenance"
                )
        return self

    @model_validator(mode="after")
    def _spells_no_endpoint_twice(self, info: ValidationInfo) -> Self:
        listed = [endpoint.snssai for endpoint in self.endpoints]
        twice = next((x for x in listed if x != identity(x) and identity(x) in listed), None)
        if twice and info.context != STORED:
            raise ValueError(
                f"the endpoint {identity(twice)} appears twice: the SD of {twice} means no SD"
            )
        return self


class ResourceUse(Schema):
    """One resource in the current slot."""

    name: str
    """Its name."""
    capacity: Quantity
    """Its capacity."""
    used: Quantity
    """The amount that slices hold."""
    price: float
    """The price of one maxPerSlice for one slot."""
    price_per_hour: float | None = None
    """The same as the price of an hour, for the amount `per`."""
    per: Quantity | None = None
    """The amount of the resource's rate under Tariff, and otherwise its maxPerSlice."""


class SubstrateStatus(Schema):
    """Use and prices now."""

    resources: tuple[ResourceUse, ...] = ()
    """Use and price per resource."""
    cell: ResourceUse | None = None
    """The rate that is promised in the shared cell, and the price of the whole cell for a slot."""
    use: str | None = None
    """The use of all resources in one line."""
    reservations: int = 0
    """The number of slices that are running or booked."""
    alpha: float | None = None
    """α: the steepness of OPA's price curve."""
    competitive_ratio: float | None = None
    """The policy's worst-case bound on the best possible value over the admitted, if any."""
    conflicts: tuple[ConflictStatus, ...] | None = None
    """The first 20 periods in which too much is booked, with their slices."""
    conditions: Conditions | None = None
    """Ready: new slices can be admitted; otherwise Stalled or Reconciling. WithinCapacity: there is
    no conflict. Measuring: with telemetry, every query is answered."""
    observed_generation: int | None = None
    """The generation of the spec that this status is about."""


serve_old_names(__name__)
