"""The desired settings that a plan is made of, and the order in which they may be applied."""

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
    """One point that can be set and read: a container's limit, or an endpoint's rate."""

    point: str
    setting: int | None  # millicores or bit/s. None: as if slicebroker were not there
    used: bool  # whether any slice depends on it
    base: int  # the part of the setting that is not sold
    pool: str  # points of one pool share its room
    room: int


@dataclass(frozen=True)
class DesiredCpu(DesiredSetting):
    target: ContainerTarget


@dataclass(frozen=True)
class DesiredRate(DesiredSetting):
    snssai: str
    match: TrafficMatch
    dropped: bool = False  # it has no rate, and its packets are to be dropped

    @property
    def needs_flow(self) -> bool:
        return bool(self.setting) or self.dropped


@dataclass(frozen=True)
class Plan:
    containers: list[DesiredCpu] = field(default_factory=list)
    # By resource name.
    switches: dict[str, tuple[BandwidthTarget, list[DesiredRate]]] = field(default_factory=dict)
    # The point behind each enforced resource, by S-NSSAI or under EVERY_ENDPOINT.
    points: dict[str, dict[str, str]] = field(default_factory=dict)
    booked_only: set[str] = field(default_factory=set)  # the other resources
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
    """The points that may not grow yet, because others have not given up the room.

    `held` is the highest setting that each point has or is on its way to.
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
