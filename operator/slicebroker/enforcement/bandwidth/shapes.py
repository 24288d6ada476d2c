"""What a shaper reports on each endpoint's queue or meter."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from slicebroker.enforcement.bandwidth.flows import Steering
from slicebroker.enforcement.errors import TargetError


@dataclass(frozen=True)
class Shape:
    """How one endpoint's queue or meter stands."""

    value: int | None  # the rate that its packets get
    current: bool  # False: as last seen, before a change that is still under way
    held: int  # the highest rate that it has or is on its way to
    steering: Steering | None  # what its flow should do, once there is something to steer into
    waiting: TargetError
    fault: TargetError | None = None  # the switch cannot apply the wanted rate


@dataclass(frozen=True)
class Shapes:
    by_endpoint: Mapping[str, Shape] = field(default_factory=dict)  # by S-NSSAI
    fault: TargetError | None = None  # no endpoint can rely on its shape


def flow_pending(snssai: str) -> TargetError:
    return TargetError("WaitingForFlow", f"ONOS has not yet confirmed the flow of {snssai}")
