"""What the controller tells enforcement, and what it hears back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Protocol

from slicebroker.api.conditions import ConditionValue
from slicebroker.api.request_status import DeviceState
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.compat.importer import serve_old_names
from slicebroker.enforcement.applied_targets import AppliedTargets


@dataclass(frozen=True)
class Members:
    """The devices that one tenant's slice puts on an endpoint."""

    namespace: str
    snssai: str
    devices: tuple[str, ...] | None  # IMSIs. None: keep those of the tenant's that are subscribed


@dataclass(frozen=True)
class ActiveSlice:
    """What one active slice holds: thousandths of a core or of a bit/s, by resource name."""

    snssai: str
    amounts: Mapping[str, int]
    members: Members | None = None  # only where the Substrate has a core


class State(Enum):
    PENDING = "Pending"  # under way, and within its deadline
    ENFORCED = "Enforced"  # every target was read back with this slice counted in
    DEGRADED = "Degraded"  # a target is down, has drifted, or missed its deadline
    BOOKED_ONLY = "BookedOnly"  # none of the slice's resources has a target


@dataclass(frozen=True)
class Verdict:
    state: State
    reason: str  # one CamelCase word
    message: str  # one sentence that stays the same while the cause does
    access: "Access | None" = None


@dataclass(frozen=True)
class Access:
    """Who can use a slice's endpoint, as read from the core."""

    verdict: Verdict | None  # None: the core has not been read yet. If enforced, it has only a note
    exclusive: ConditionValue
    devices: Mapping[str, DeviceState]  # by IMSI


@dataclass(frozen=True)
class Deliveries:
    """What telemetry last measured, in bit/s, by the `identity` of each S-NSSAI."""

    downlink: Mapping[str, float] = field(default_factory=dict)
    uplink: Mapping[str, float] = field(default_factory=dict)
    lag: float = 0  # the most seconds for which a measurement may show traffic that has stopped


class Enforcing(Protocol):
    """Keeps one Substrate's targets at their plan. No method waits for a target."""

    def enforce(self, substrate: SubstrateSpec, active: Mapping[str, ActiveSlice]) -> None:
        """Set the whole wanted state: the active slices, by request UID."""

    def inherit(self, recorded: AppliedTargets) -> None:
        """These targets may carry earlier changes. Those that the spec lacks are to be cleared."""

    def outstanding(self, recorded: AppliedTargets) -> AppliedTargets:
        """What the record has to hold now: `recorded` less what is cleared, and all it changed."""

    def note_deliveries(self, deliveries: Deliveries) -> None:
        """Take in the latest measurements, which show traffic that passes its limit by."""

    def verdict(self, uid: str) -> Verdict:
        """How an active slice stands."""

    def release(self) -> None:
        """The Substrate is gone: put back the original limits, remove flows, meters and queues."""

    def take_changed(self) -> list[str]:
        """The slices whose verdict may have changed since the last call."""

    @property
    def released(self) -> bool:
        """Whether everything that `release` undoes was read back as undone."""

    @property
    def healthy(self) -> bool:
        """Whether its own loops are running. A target that is down does not count."""

    def stop(self) -> None:
        """End its threads, and leave the targets as they are."""


serve_old_names(__name__)
