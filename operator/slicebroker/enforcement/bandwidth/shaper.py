"""The interface between the bandwidth reconciler and a method of limiting a rate."""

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
    """The clients that a shaper shares with its reconciler."""

    context: Context
    target: BandwidthTarget
    app: str  # the owner of the resource's entries
    onos: OnosClient
    meters: Meters  # read with every method, so that an earlier method's are removed


class Shaper(Protocol):
    """Manages the queues or meters that flows steer packets into, by one method.

    In each pass, the reconciler calls `read`, then `write`, and then `missing_in_onos` for each
    endpoint. The reconciler writes the flows itself. A subclass need not override the steps that it
    does not use.
    """

    rate_step: ClassVar[int]  # in bit/s; rates are rounded up to a multiple of this

    def __init__(self, clients: SwitchClients) -> None: ...

    @staticmethod
    def location(target: BandwidthTarget) -> tuple[str, ...]:
        """Return the address of the shaper's own server and the place in it, if it has one."""
        return shaper_location(target)

    def read(self, rates: Mapping[str, int | None], flows: Mapping[str, Flow] | None) -> Shapes:
        """Return the state of each endpoint in `rates`, the desired rates. Raises TargetError.

        `flows` has the flow of each endpoint with a rate, or is None if ONOS could not be read.
        """

    def held_by(self, flow: Flow) -> int | None:
        """Return the rate that an endpoint without slices still holds until this flow is gone.

        Return None if the rate does not depend on the flow.
        """
        return None

    def write(
        self, rates: Mapping[str, int], keep: Collection[str], flows: Collection[Flow]
    ) -> bool:
        """Set these rates on the shaper's own server. Return True if anything had to change.

        Keep the entries of the endpoints in `keep` and those that `flows` use, and remove the rest.
        Raises TargetError, or Outdated if the server has changed since `read`.
        """
        return False

    def missing_in_onos(self, snssai: str, rate: int) -> Callable[[], None] | None:
        """Return a call that creates in ONOS what the endpoint's flow needs, if that is missing."""
        return None


serve_old_names(__name__)
