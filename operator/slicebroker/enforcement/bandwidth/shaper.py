"""What the bandwidth reconciler needs of a method: something that a flow steers packets into."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import ClassVar, Protocol

from slicebroker.api.targets import BandwidthTarget
from slicebroker.compat.importer import serve_old_names
from slicebroker.enforcement.bandwidth.flows import Flow
from slicebroker.enforcement.bandwidth.meters import Meters
from slicebroker.enforcement.bandwidth.onos import OnosClient
from slicebroker.enforcement.bandwidth.shapes import Shapes
from slicebroker.enforcement.context import Context
from slicebroker.enforcement.keys import shaper_location


@dataclass(frozen=True)
class SwitchClients:
    """What a shaper shares with its reconciler."""

    context: Context
    target: BandwidthTarget
    app: str  # the owner of the resource's entries
    onos: OnosClient
    meters: Meters  # read with every method, so that an earlier method's are removed


class Shaper(Protocol):
    """A pass is `read`, then `write`, then `missing_in_onos` for each endpoint.

    The reconciler writes the flows. A subclass inherits the steps that it has no use for.
    """

    rate_step: ClassVar[int]  # in bit/s; rates are rounded up to a multiple of it

    def __init__(self, clients: SwitchClients) -> None: ...

    @staticmethod
    def location(target: BandwidthTarget) -> tuple[str, ...]:
        """Return the address of the shaper's own server and the place in it, if it has one."""
        return shaper_location(target)

    def read(self, rates: Mapping[str, int | None], flows: Mapping[str, Flow] | None) -> Shapes:
        """How the endpoints stand that should have these `rates`. Raises TargetError.

        `flows` has the flow of each endpoint with a rate, or is None if ONOS could not be read.
        """

    def held_by(self, flow: Flow) -> int | None:
        """The rate that an endpoint without slices holds until this flow of it has gone.

        None if that does not depend on the flow.
        """
        return None

    def write(
        self, rates: Mapping[str, int], keep: Collection[str], flows: Collection[Flow]
    ) -> bool:
        """Set these rates on its own server. Whether anything had to change.

        It leaves the endpoints in `keep` and whatever these `flows` use, and removes the rest.
        Raises TargetError, or Outdated if what it read no longer holds.
        """
        return False

    def missing_in_onos(self, snssai: str, rate: int) -> Callable[[], None] | None:
        """The call that creates what ONOS must have before the endpoint's flow, if it lacks it."""
        return None


serve_old_names(__name__)
