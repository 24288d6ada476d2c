"""The method Meter: limits each endpoint's rate with an OpenFlow meter."""

from collections.abc import Callable, Mapping
from functools import partial

from slicebroker.enforcement.bandwidth.flows import Flow
from slicebroker.enforcement.bandwidth.shaper import Shaper, SwitchClients
from slicebroker.enforcement.bandwidth.shapes import Shapes


class MeterShaper(Shaper):
    """Limits rates with OpenFlow meters, which need no server besides ONOS."""

    rate_step = 1000  # meters count kilobits

    def __init__(self, clients: SwitchClients) -> None:
        self._onos = clients.onos
        self._meters = clients.meters

    def read(self, rates: Mapping[str, int | None], flows: Mapping[str, Flow] | None) -> Shapes:
        if flows is None:
            return Shapes()
        return Shapes({s: self._meters.shape(s, flows.get(s), rate) for s, rate in rates.items()})

    def held_by(self, flow: Flow) -> int | None:
        """Return the rate of the flow's meter, which stays in force until the flow is gone."""
        return self._meters.rate_of(flow)

    def missing_in_onos(self, snssai: str, rate: int) -> Callable[[], None] | None:
        if not self._meters.lacks(snssai, rate):
            return None
        return partial(self._meters.create, self._onos, snssai, rate)
