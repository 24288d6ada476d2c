"""Detects traffic that bypasses its limit, from the delivered rate and the flow's counter.

A flow that matches no packet may just be idle. So the evidence is always traffic that was measured
at the far end, for longer than a measurement can lag behind.
"""

from dataclasses import dataclass

from slicebroker.api.quantity import MILLI, format_quantity
from slicebroker.enforcement.bandwidth.flows import Flow
from slicebroker.enforcement.errors import TargetError

_TRAFFIC = 50_000  # bit/s; less may be a device's own chatter, which no switch sees
_FAR_ABOVE = 1.25  # times the limit


@dataclass
class BypassDetector:
    """Detects a bypass of one endpoint's flow. Times are on the monotonic clock."""

    _packets: int = 0
    _limit: int = 0
    _unmatched_since: tuple[float, int] | None = None  # our time, and ONOS's time then
    _above_since: float | None = None
    _unmatched: bool = False  # stays True while the slice is idle, until the flow matches a packet

    def check(
        self, snssai: str, flow: Flow, limit: int, delivered: float | None, lag: float, now: float
    ) -> TargetError | None:
        """Return an error on a bypass. `limit` and `delivered` are in bit/s, `lag` in seconds."""
        if flow.packets != self._packets:
            self._unmatched &= flow.packets < self._packets  # a flow that is sent again starts at 0
            self._packets, self._unmatched_since = flow.packets, None
        if limit != self._limit:
            self._limit, self._above_since = limit, None
        if (delivered or 0) < _TRAFFIC:
            self._unmatched_since = None
        else:
            began, polled = self._unmatched_since = self._unmatched_since or (now, flow.last_seen)
            self._unmatched |= min(now - began, (flow.last_seen - polled) / 1000) > lag
        above = (delivered or 0) > max(_FAR_ABOVE * limit, _TRAFFIC)
        self._above_since = (self._above_since or now) if above else None
        if self._unmatched:
            text = f"traffic is delivered on {snssai}, but its flow on the switch matches no packet"
            return TargetError("LimitBypassed", text)
        if now - (self._above_since or now) > lag:
            rate = format_quantity(limit * MILLI)
            text = f"the traffic delivered on {snssai} is far above its limit of {rate} bit/s"
            return TargetError("LimitBypassed", text)
        return None
