"""The interface between the controller and enforcement: active slices in, verdicts out."""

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
    devices: tuple[str, ...] | None  # IMSIs. None: keep the tenant's current subscribers


@dataclass(frozen=True)
class ActiveSlice:
    """The amounts of one active slice, by resource name, in thousandths of a core or a bit/s."""

    snssai: str
    amounts: Mapping[str, int]
    members: Members | None = None  # only where the Substrate has a core


class State(Enum):
    """How far a slice's limits are in force."""

    PENDING = "Pending"  # under way, and within its deadline
    ENFORCED = "Enforced"  # every target was read back with this slice counted in
    DEGRADED = "Degraded"  # a target is down, has drifted, or missed its deadline
    BOOKED_ONLY = "BookedOnly"  # none of the slice's resources has a target


@dataclass(frozen=True)
class Verdict:
    """Whether a slice's limits are in force, with the reason and the message for its status."""

    state: State
    reason: str  # one CamelCase word
    message: str  # one sentence that stays the same while the cause does
    access: "Access | None" = None


@dataclass(frozen=True)
class Access:
    """Which devices can use a slice's endpoint, as read from the core."""

    # None: the core has not been read yet. The message of an Enforced verdict is only a note.
    verdict: Verdict | None
    exclusive: ConditionValue
    devices: Mapping[str, DeviceState]  # by IMSI


@dataclass(frozen=True)
class Deliveries:
    """The traffic that telemetry last measured, in bit/s, by the `identity` of each S-NSSAI."""

    downlink: Mapping[str, float] = field(default_factory=dict)
    uplink: Mapping[str, float] = field(default_factory=dict)
    lag: float = 0  # the most seconds for which a measurement may show traffic that has stopped


class Enforcing(Protocol):
    """Keeps one Substrate's targets at their planned settings. No method waits for a target."""

    def enforce(self, substrate: SubstrateSpec, active: Mapping[str, ActiveSlice]) -> None:
        """Set the whole desired state: this spec, and these active slices by request UID."""

    def inherit(self, recorded: AppliedTargets) -> None:
        """Take over targets that may carry earlier changes, and clear those not in the spec."""

    def outstanding(self, recorded: AppliedTargets) -> AppliedTargets:
        """Return the updated record: `recorded`, minus cleared targets, plus changed ones."""

    def note_deliveries(self, deliveries: Deliveries) -> None:
        """Accept the latest measurements, to detect traffic that bypasses a limit."""

    def verdict(self, uid: str) -> Verdict:
        """Return the verdict on the active slice with this request UID."""

    def release(self) -> None:
        """Restore the original limits and remove all flows, meters and queues.

        The controller calls this when the Substrate is gone.
        """

    def take_changed(self) -> list[str]:
        """Return the UIDs of the slices whose verdict may have changed since the last call."""

    @property
    def released(self) -> bool:
        """Return True once all the work of `release` has been read back from the targets."""

    @property
    def healthy(self) -> bool:
        """Return True if the enforcer's own loops run, even if a target is down."""

    def stop(self) -> None:
        """End the enforcer's threads, and leave the targets as they are."""


serve_old_names(__name__)
