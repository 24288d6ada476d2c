"""Puts the mock ONOS's flows and meters into the lab's real bridge.

The userspace datapath accepts set_queue and ignores it. So each flow with a queue also gets a tc
filter with the same match, which STANDS IN for the packet priority that the kernel datapath sets.
"""

import re
from collections.abc import Sequence

from testbed.lab.dataplane import SHAPED_PORT, DataPlane
from testbed.onos.switch import Flow, Installed, Match, Meter

_FILTERS = f"dev {SHAPED_PORT} parent 1: protocol ip"


class BridgeSwitch:
    """A testbed.onos.switch.Switch. Like ONOS, it compares with what the bridge really holds."""

    def __init__(self, plane: DataPlane) -> None:
        self._plane = plane
        self._flows: dict[int, Flow] = {}
        self._meters: dict[int, Meter] = {}
        self._filters: dict[str, int] = {}  # the text of each filter, and its preference

    def program(self, flows: Sequence[Flow], meters: Sequence[Meter]) -> Installed:
        held = self.installed()
        wanted_flows, wanted_meters = {f.id: f for f in flows}, {m.id: m for m in meters}
        ofctl = self._plane.ofctl
        for meter in meters:
            if meter.id not in held.meters:
                ofctl("add-meter", _meter_text(meter))
            elif meter != self._meters.get(meter.id):
                ofctl("mod-meter", _meter_text(meter))
        for flow in flows:
            if flow.id not in held.flows or flow != self._flows.get(flow.id):
                ofctl("add-flow", _flow_text(flow))
        for cookie in held.flows - set(wanted_flows):
            ofctl("del-flows", f"cookie={cookie:#x}/-1")
        for number in held.meters - set(wanted_meters):
            ofctl("del-meter", f"meter={number}")
        self._flows, self._meters = wanted_flows, wanted_meters
        self._steer(flows)
        wanted = Installed(frozenset(wanted_flows), frozenset(wanted_meters))
        return held if held == wanted else self.installed()

    def installed(self) -> Installed:
        """The bridge's own NORMAL rule has no cookie, and is not counted."""
        cookies = re.findall(r"cookie=(0x[0-9a-f]+)", self._plane.ofctl("dump-flows"))
        meters = re.findall(r"^meter=(\d+)", self._plane.ofctl("dump-meters"), re.MULTILINE)
        return Installed(frozenset(int(c, 16) for c in cookies) - {0}, frozenset(map(int, meters)))

    def _steer(self, flows: Sequence[Flow]) -> None:
        """Open vSwitch replaces the qdisc when the port's QoS changes, and filters go with it."""
        shown = self._plane.tc(f"qdisc show dev {SHAPED_PORT}", f"filter show dev {SHAPED_PORT}")
        if "qdisc htb 1:" not in shown:
            return
        present = set(map(int, re.findall(r"pref (\d+)", shown)))
        wanted = {
            f"u32 {_u32(flow.match)} flowid 1:{int(value) + 1:x}"
            for flow in flows
            for action, value in flow.actions
            if action == "QUEUE"
        }
        kept = {text: p for text, p in self._filters.items() if text in wanted and p in present}
        lines = [f"filter del {_FILTERS} pref {p}" for p in present - set(kept.values())]
        for text in wanted - set(kept):
            kept[text] = max((0, *present, *kept.values())) + 1
            lines.append(f"filter add {_FILTERS} pref {kept[text]} {text}")
        if lines:
            self._plane.tc(*lines)
        self._filters = kept


def _flow_text(flow: Flow) -> str:
    match = flow.match
    fields = {
        "cookie": flow.id,
        "table": flow.table,
        "priority": flow.priority,
        "dl_type": match.eth_type,
        "nw_proto": match.ip_proto,
        "nw_src": match.ipv4_src,
        "nw_dst": match.ipv4_dst,
        "udp_dst": match.udp_dst,
    }
    verbs = {"QUEUE": "set_queue", "OUTPUT": "output"}
    actions = [f"meter:{flow.meter}"] if flow.meter else []
    actions += [f"{verbs[action]}:{value}" for action, value in flow.actions]
    given = ",".join(f"{name}={value}" for name, value in fields.items() if value is not None)
    return f"{given},actions={','.join(actions) or 'drop'}"


def _meter_text(meter: Meter) -> str:
    unit = "pktps" if meter.unit == "PKTS_PER_SEC" else "kbps"
    bands = " ".join(
        f"type=drop rate={band.rate}" + (f" burst_size={band.burst_size}" if meter.burst else "")
        for band in meter.bands
    )
    return f"meter={meter.id} {unit} {'burst ' if meter.burst else ''}stats bands={bands}"


def _u32(match: Match) -> str:
    fields = {
        "src {}": match.ipv4_src,
        "dst {}": match.ipv4_dst,
        "protocol {} 0xff": match.ip_proto,
        "dport {} 0xffff": match.udp_dst,
    }
    given = [f"match ip {form.format(v)}" for form, v in fields.items() if v is not None]
    return " ".join(given) or "match u32 0 0"
