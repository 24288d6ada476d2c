"""Judges whether the switch still holds a flow that ONOS lists, from when polls last found it.

A flow stays ADDED in ONOS even if the switch loses it. Only the flow's `lastSeen` stops moving.
That time is on ONOS's clock and moves at an unknown period, so it is compared only with other times
from ONOS.
"""

from dataclasses import dataclass, replace

from slicebroker.clock import SYSTEM_CLOCK, Clock
from slicebroker.enforcement.bandwidth.flows import Flow, StaleReason
from slicebroker.enforcement.bandwidth.onos import Device

# A listing may show a half-finished poll. Of three counted polls, at least one has run in full.
_MISSED_POLLS = 3
_ONE_POLL_MS = 1000  # the spread of the times that a single poll writes


def lagging(flows: list[Flow], device: Device) -> list[Flow]:
    """Return the ADDED flows that ONOS's latest poll of the switch has not found so far."""
    added = [flow for flow in flows if flow.state == "ADDED"]
    newest = max((flow.last_seen for flow in added), default=0)
    return [flow for flow in added if flow.last_seen < max(newest - _ONE_POLL_MS, device.since)]


@dataclass
class _FlowState:
    last_seen: int
    poll: int  # the count of polls when `last_seen` last moved
    stale: StaleReason | None


class FlowMonitor:
    """Follows one application's flows across listings, to find those that the switch lacks."""

    def __init__(self, app: str, clock: Clock = SYSTEM_CLOCK) -> None:
        self.connected_for = 0.0  # a lower bound on the age of the switch's connection, in seconds
        self.hiding: list[Flow] = []  # flows that ONOS lists in place of one of ours
        self._app = app
        self._clock = clock
        self._since: int | None = None
        self._since_read_at = 0.0
        self._ours: dict[str, _FlowState] = {}
        self._places: set[object] = set()
        self._polls = 0
        self._last_seen: dict[str, int] = {}
        self._moved: set[str] = set()  # the flows whose time has moved since the last counted poll

    def read(self, device: Device, flows: list[Flow]) -> list[Flow]:
        """Return `flows`, with each of ours marked as stale if the switch may lack it."""
        reconnected = device.since != self._since
        if reconnected:
            self._since, self._since_read_at = device.since, self._clock.monotonic()
        newest = max((flow.last_seen for flow in flows), default=0)
        self.connected_for = max(
            (newest - device.since) / 1000, self._clock.monotonic() - self._since_read_at
        )
        self._count_polls(flows)
        ours = [flow for flow in flows if flow.app == self._app and not flow.leaving]
        late = {flow.id for flow in lagging(flows, device)}
        self._ours = {flow.id: self._follow(flow, flow.id in late) for flow in ours}
        for state in self._ours.values():
            returned = reconnected and state.last_seen < device.since
            if not device.available or (returned and state.stale is not StaleReason.UNREAD):
                state.stale, state.poll = StaleReason.RECONNECTED, self._polls
            elif self._polls - state.poll >= _MISSED_POLLS:
                state.stale = StaleReason.MISSED
        self._find_hidden(flows, ours, reconnected)
        return [
            replace(flow, stale=self._ours[flow.id].stale) if flow.id in self._ours else flow
            for flow in flows
        ]

    def forget(self, flow: Flow) -> None:
        """Forget a flow that is being removed, so that no later flow is thought to hide it."""
        self._places.discard(flow.place)

    def _find_hidden(self, flows: list[Flow], ours: list[Flow], reconnected: bool) -> None:
        """Update `hiding` with other applications' flows that ONOS lists in place of ours.

        Of two flows with the same match and priority, ONOS lists one and cannot remove the other.
        """
        same_place = [
            flow for flow in flows if flow.app != self._app and flow.place in self._places
        ]
        # A new connection may be to a restarted ONOS, which has no flow of ours to hide.
        self.hiding = [flow for flow in same_place if not reconnected or flow in self.hiding]
        self._places = {flow.place for flow in (*ours, *self.hiding)}

    def _follow(self, flow: Flow, late: bool) -> _FlowState:
        known = self._ours.get(flow.id)
        if known is None:
            return _FlowState(flow.last_seen, self._polls, StaleReason.UNREAD if late else None)
        if flow.last_seen == known.last_seen:
            return known
        stale = StaleReason.RESENT if known.stale is StaleReason.MISSED else known.stale
        # A POST moves `last_seen` too, so only an ADDED flow counts as found.
        return _FlowState(flow.last_seen, self._polls, None if flow.state == "ADDED" else stale)

    def _count_polls(self, flows: list[Flow]) -> None:
        """Count ONOS's polls.

        A new poll has begun when some flow's time has moved a second time.
        """
        times = {flow.id: flow.last_seen for flow in flows if flow.state == "ADDED"}
        moved = {key for key, seen in times.items() if self._last_seen.get(key, seen) != seen}
        again = moved & self._moved  # the others may have moved in the poll before
        self._polls += bool(again)
        self._moved = again or (self._moved | moved) & times.keys()
        self._last_seen = times
