"""Works out from a Substrate which resources to vary, over what range, and under what load."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from slicebroker.admission.sizing.uplink import ACKNOWLEDGEMENTS
from slicebroker.api.quantity import MILLI, format_quantity
from slicebroker.api.substrate import CELL, Endpoint, Resource, SubstrateSpec
from slicebroker.api.targets import ContainerTarget
from slicebroker.errors import BadInput

MBPS = 10**6 * MILLI  # as an amount
_LOAD_OF_THE_LINK = 0.4  # by default, all users together send this share of the largest rate


@dataclass(frozen=True)
class Range:
    """The amounts of one resource that may be tried: multiples of `step`, up to `most`."""

    name: str
    step: int
    most: int
    overhead_percent: float | None = None  # None for CPU
    base: int = 0  # of a container, which adds to every amount
    is_upf: bool = False  # a UPF sends into the links, and a gNB receives from them

    @property
    def is_link(self) -> bool:
        return self.overhead_percent is not None

    @property
    def unit(self) -> Literal["cores", "bit/s"]:
        return "bit/s" if self.is_link else "cores"

    def nearest(self, amount: float) -> int:
        """Return the amount that may be tried which is nearest to this one."""
        return min(max(round(amount / self.step), 1) * self.step, self.most)


@dataclass(frozen=True)
class Setting:
    """One load against one amount of one resource. The others are ample, unless in `beside`."""

    resource: str  # empty if no single resource is being measured
    amount: int
    users: int
    is_kept: bool = True  # False for a short run that only looks for a knee
    beside: Mapping[str, int] = field(default_factory=dict)

    @property
    def is_unlimited(self) -> bool:
        return not (self.resource or self.beside)

    def __str__(self) -> str:
        named = {self.resource: self.amount} if self.resource else self.beside
        limit = ", ".join(f"{name} {format_quantity(n)}" for name, n in named.items())
        return f"{limit or 'no limit'}, {self.users} UE{'s' * (self.users > 1)}"


@dataclass(frozen=True)
class Plan:
    """All that stays the same while one model is measured, through any interruption."""

    substrate: str
    snssai: str
    ranges: tuple[Range, ...]
    fixed: Mapping[str, int]
    users: int
    rate_mbps: float  # of one user
    packet_bytes: int
    seconds: int  # that are kept of each setting

    def range_of(self, name: str) -> Range:
        return next(each for each in self.ranges if each.name == name)

    def amounts(self, setting: Setting) -> dict[str, int]:
        """Return the amount of each resource that a setting reserves."""
        varied = {setting.resource: setting.amount} if setting.resource else {}
        ample = {each.name: each.most for each in self.ranges}
        return {**ample, **self.fixed, **setting.beside, **varied}


def endpoint_to_measure(substrate: SubstrateSpec, snssai: str, namespace: str) -> Endpoint:
    """Return the endpoint. Raises BadInput if it is unknown, or closed to the namespace."""
    if (endpoint := substrate.endpoint(snssai)) is None:
        known = ", ".join(each.snssai for each in substrate.endpoints[:20])
        raise BadInput(f"the Substrate has no endpoint {snssai[:40]}; it has {known}")
    if endpoint.namespaces and namespace not in endpoint.namespaces:
        allowed = " or ".join(endpoint.namespaces[:5])
        raise BadInput(f"the endpoint {snssai} is not open to {namespace}: give -n {allowed}")
    return endpoint


def ranges_of(
    substrate: SubstrateSpec, snssai: str, namespace: str, fixed: Mapping[str, int]
) -> tuple[Range, ...]:
    """Return a range for each enforced downlink resource that is not in `fixed`."""
    by_name = {each.name: each for each in substrate.resources}
    for name, amount in fixed.items():
        if name not in by_name:
            raise BadInput(f"--fixed: there is no resource {name}; there are {', '.join(by_name)}")
        if not 0 < amount <= (most := _most(substrate, by_name[name], namespace)):
            raise BadInput(f"--fixed: give {name} more than 0, and at most {format_quantity(most)}")
    ranges = tuple(
        Range(
            each.name,
            each.step,
            _most(substrate, each, namespace),
            each.bandwidth.overhead_percent if each.bandwidth else None,
            _base(each, substrate.endpoint(snssai)),
            bool(each.enforcement.endpoint_upf),
        )
        for each in substrate.resources
        if each.enforcement and not each.is_uplink and each.name not in fixed
    )
    if not ranges:
        raise BadInput(
            "there is nothing to measure: each resource is --fixed, is an uplink, or has no "
            "enforcement"
        )
    for each in ranges:
        if each.most < 4 * each.step:
            raise BadInput(
                f"{namespace} may hold only {format_quantity(each.most)} of {each.name}, in steps "
                f"of {format_quantity(each.step)}: make the step finer, or give it in --fixed"
            )
    return ranges


def default_rate(substrate: SubstrateSpec, namespace: str, users: int) -> float:
    """Return the Mbit/s of one user, such that all of them fill 40% of what a slice may have."""
    links = [r for r in substrate.all_resources if r.is_downlink or r.name == CELL]
    if not links:
        raise BadInput("give --rate-mbps: the Substrate has no rate to work it out from")
    most = min(_most(substrate, each, namespace) for each in links)
    return float(f"{_LOAD_OF_THE_LINK * most / MBPS / users:.2g}")


def with_uplinks(substrate: SubstrateSpec, fixed: Mapping[str, int], mbps: float) -> dict[str, int]:
    """Return `fixed`, with enough of each uplink for the acknowledgements of this download."""
    wanted = ACKNOWLEDGEMENTS * mbps * MBPS
    uplinks = {
        each.name: min(math.ceil(wanted / each.step), each.max_per_slice // each.step) * each.step
        for each in substrate.resources
        if each.is_uplink
    }
    return uplinks | dict(fixed)


def container_of(resource: Resource, endpoint: Endpoint | None) -> ContainerTarget | None:
    """Return the container in which a resource is enforced for an endpoint, if there is one."""
    if resource.enforcement and resource.enforcement.endpoint_upf:
        return endpoint.upf if endpoint else None
    return resource.enforcement.container if resource.enforcement else None


def _base(resource: Resource, endpoint: Endpoint | None) -> int:
    return container.base if (container := container_of(resource, endpoint)) else 0


def _most(substrate: SubstrateSpec, resource: Resource, namespace: str) -> int:
    """Return the most of a resource that one slice of the namespace may hold."""
    percent = substrate.quota_of(namespace).max_share_percent
    share = resource.capacity if percent is None else int(resource.capacity * percent / 100)
    return min(resource.max_per_slice, share) // resource.step * resource.step
