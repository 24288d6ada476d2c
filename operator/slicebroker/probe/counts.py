"""Holds what the probe has counted at one place since it began. Every number only grows."""

import math
from dataclasses import astuple, dataclass


@dataclass
class Counts:
    """The counters of one source. Bytes are those of whole IP packets."""

    received_packets: int = 0
    received_bytes: int = 0
    offered_packets: int = 0
    offered_bytes: int = 0
    timed_packets: int = 0  # those with a delay
    delay_seconds: float = 0
    delay_squares: float = 0
    uplink_offered_bytes: int = 0  # what a UE sent
    uplink_received_bytes: int = 0  # what a UPF passed on

    def since(self, earlier: "Counts") -> "Counts":
        """Return what was counted after `earlier`. If a number fell, the interface is a new one."""
        gains = [now - then for now, then in zip(astuple(self), astuple(earlier), strict=True)]
        return self if min(gains) < 0 else Counts(*gains)

    def summary(self, seconds: float) -> str:
        """Return one line about counts that were gained in `seconds`."""
        uplink = (self.uplink_offered_bytes + self.uplink_received_bytes) * 8e-6 / seconds
        return self._downlink_summary(seconds) + (f"  uplink {uplink:.2f} Mbit/s" if uplink else "")

    def _downlink_summary(self, seconds: float) -> str:
        if not self.received_packets:
            return f"{self.offered_bytes * 8e-6 / seconds:6.2f} Mbit/s offered"
        text = f"{self.received_bytes * 8e-6 / seconds:6.2f} Mbit/s received"
        if self.offered_packets:
            text += f"  loss {max(0, 1 - self.received_packets / self.offered_packets):6.1%}"
        if self.timed_packets:
            mean = self.delay_seconds / self.timed_packets
            jitter = math.sqrt(max(0, self.delay_squares / self.timed_packets - mean**2))
            text += f"  delay {1000 * mean:6.1f} ms  jitter {1000 * jitter:5.1f} ms"
        return text
