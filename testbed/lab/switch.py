"""Puts the mock ONOS's flows and meters into the lab's real bridge.

The userspace datapath accepts set_queue and ignores it. So each flow with a queue also gets a tc
filter with the same match, which STANDS IN for the packet priority that the kernel datapath sets.
"""

import re
from collections.abc import Sequence

from testbed.lab.network import Network
from testbed.onos.bridge import OfctlSwitch
from testbed.onos.switch import Flow, Installed, Match, Meter


class BridgeSwitch(OfctlSwitch):
    def __init__(self, plane: Network) -> None:
        super().__init__(plane.ofctl)
        self._plane = plane
        self._filters: dict[str, dict[str, int]] = {}  # by port: each filter's text and preference

    def program(self, flows: Sequence[Flow], meters: Sequence[Meter]) -> Installed:
        installed = super().program(flows, meters)
        for port in self._plane.shaped_ports:
            self._steer(port, flows)
        return installed

    def _steer(self, port: str, flows: Sequence[Flow]) -> None:
        """Open vSwitch replaces the qdisc when the port's QoS changes, and filters go with it."""
        shown = self._plane.tc(f"qdisc show dev {port}", f"filter show dev {port}")
        if "qdisc htb 1:" not in shown:
            return
        present = set(map(int, re.findall(r"pref (\d+)", shown)))
        wanted = {
            f"u32 {_u32(flow.match)} flowid 1:{int(value) + 1:x}"
            for flow in flows
            for action, value in flow.actions
            if action == "QUEUE"
        }
        place, before = f"dev {port} parent 1: protocol ip", self._filters.get(port, {})
        kept = {text: p for text, p in before.items() if text in wanted and p in present}
        lines = [f"filter del {place} pref {p}" for p in present - set(kept.values())]
        for text in wanted - set(kept):
            kept[text] = max((0, *present, *kept.values())) + 1
            lines.append(f"filter add {place} pref {kept[text]} {text}")
        if lines:
            self._plane.tc(*lines)
        self._filters[port] = kept


def _u32(match: Match) -> str:
    fields = {
        "src {}": match.ipv4_src,
        "dst {}": match.ipv4_dst,
        "protocol {} 0xff": match.ip_proto,
        "dport {} 0xffff": match.udp_dst,
    }
    given = [f"match ip {form.format(v)}" for form, v in fields.items() if v is not None]
    return " ".join(given) or "match u32 0 0"
