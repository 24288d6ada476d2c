"""What a shaper reports on each endpoint's queue or meter."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from slicebroker.enforcement.bandwidth.flows import Steering
from slicebroker.enforcement.errors import TargetError


@dataclass(frozen=True)
class Shape:
    """The state of one endpoint's queue or meter."""

    value: int | None  # the rate in force on the endpoint's packets
    current: bool  # False: `value` is from before a change that is still under way
    held: int  # the highest rate that the endpoint has or is changing to
    steering: Steering | None  # what its flow should do; None until the queue or meter exists
    waiting: TargetError
    fault: TargetError | None = None  # the switch cannot apply the wanted rate


@dataclass(frozen=True)
class Shapes:
    """The state of every endpoint's queue or meter."""

    by_endpoint: Mapping[str, Shape] = field(default_factory=dict)  # by S-NSSAI
    fault: TargetError | None = None  # no endpoint can rely on its shape


def flow_pending(snssai: str) -> TargetError:
    """Return the reason to show while ONOS has not confirmed the endpoint's flow."""
    return TargetError("WaitingForFlow", f"ONOS has not yet confirmed the flow of {snssai}")
