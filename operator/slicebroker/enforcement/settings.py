"""The desired settings that make up a plan, and the order in which they may be applied.

A point is one thing that can be set and read back: a container's CPU limit, or an endpoint's rate
on a switch. The points of one resource form a pool, and share the pool's room, which is the
resource's capacity.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction

from slicebroker.api.core import Open5gs
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.api.targets import BandwidthTarget, ContainerTarget, TrafficMatch
from slicebroker.compat.importer import serve_old_names
from slicebroker.enforcement.contract import Members

EVERY_ENDPOINT = ""

Sold = Mapping[str, Counter[str]]  # what the active slices hold: by resource, then by S-NSSAI


@dataclass(frozen=True)
class DesiredSetting:
    """The planned value of one point: a container's CPU limit, or an endpoint's rate."""

    point: str
    setting: int | None  # millicores or bit/s. None: the operator sets no limit
    used: bool  # whether any slice depends on this point
    base: int  # the part of the setting that is not sold
    pool: str  # the points of one pool share its `room`
    room: int


@dataclass(frozen=True)
class DesiredCpu(DesiredSetting):
    target: ContainerTarget


@dataclass(frozen=True)
class DesiredRate(DesiredSetting):
    snssai: str
    match: TrafficMatch
    dropped: bool = False  # the endpoint has no rate, and its packets must be dropped

    @property
    def needs_flow(self) -> bool:
        return bool(self.setting) or self.dropped


@dataclass(frozen=True)
class Plan:
    """The desired state of all of one Substrate's targets."""

    containers: list[DesiredCpu] = field(default_factory=list)
    # By resource name.
    switches: dict[str, tuple[BandwidthTarget, list[DesiredRate]]] = field(default_factory=dict)
    # The point behind each enforced resource, by S-NSSAI or under EVERY_ENDPOINT.
    points: dict[str, dict[str, str]] = field(default_factory=dict)
    booked_only: set[str] = field(default_factory=set)  # the resources that have no target
    spec: SubstrateSpec | None = None
    held: frozenset[str] = frozenset()  # the S-NSSAIs on which a slice is running
    members: frozenset[Members] = frozenset()

    @property
    def core(self) -> Open5gs | None:
        return self.spec.core.open5gs if self.spec and self.spec.core else None

    @property
    def settings(self) -> list[DesiredSetting]:
        return [*self.containers, *(rate for _, rates in self.switches.values() for rate in rates)]


def round_up(amount: int | Fraction, step: int) -> int:
    return -(-math.ceil(amount) // step) * step


def held_back(settings: Iterable[DesiredSetting], held: Mapping[str, int]) -> set[str]:
    """Return the points that must wait to grow until others in their pool have shrunk.

    `held` gives the highest setting that each point has or is changing to.
    """
    pools: dict[str, list[DesiredSetting]] = defaultdict(list)
    for desired in settings:
        pools[desired.pool].append(desired)
    waiting = set()
    for members in pools.values():
        has = {m.point: max(held.get(m.point, 0) - m.base, 0) for m in members}
        wants = {m.point: max((m.setting or 0) - m.base, 0) for m in members}
        # The capacity may have been lowered below what is booked. Bookings are still honoured.
        free = max(members[0].room, sum(wants.values())) - sum(has.values())
        for point, wanted in wants.items():
            growth = wanted - has[point]
            if growth > max(free, 0):
                waiting.add(point)
            elif growth > 0:
                free -= growth
    return waiting


serve_old_names(__name__)
