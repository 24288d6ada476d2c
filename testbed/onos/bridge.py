"""Puts the mock ONOS's flows and meters into a real Open vSwitch bridge, through ovs-ofctl."""

import re
from collections.abc import Callable, Sequence

from testbed.onos.switch import Flow, Installed, Meter


class OfctlSwitch:
    """A testbed.onos.switch.Switch. Like ONOS, it compares with what the bridge really holds.

    `ofctl(verb, *arguments)` runs `ovs-ofctl -O OpenFlow13 VERB BRIDGE ARGUMENTS...`, wherever the
    bridge is. It returns the output, and raises if the command fails.
    """

    def __init__(self, ofctl: Callable[..., str]) -> None:
        self._ofctl = ofctl
        self._flows: dict[int, Flow] = {}
        self._meters: dict[int, Meter] = {}

    def program(self, flows: Sequence[Flow], meters: Sequence[Meter]) -> Installed:
        held = self.installed()
        wanted_flows, wanted_meters = {f.id: f for f in flows}, {m.id: m for m in meters}
        ofctl = self._ofctl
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
        wanted = Installed(frozenset(wanted_flows), frozenset(wanted_meters))
        return held if held == wanted else self.installed()

    def installed(self) -> Installed:
        """The bridge's own NORMAL rule has no cookie, and is not counted."""
        counted = re.findall(r"cookie=(0x[0-9a-f]+).*? n_packets=(\d+)", self._ofctl("dump-flows"))
        packets = {int(cookie, 16): int(count) for cookie, count in counted}
        meters = re.findall(r"^meter=(\d+)", self._ofctl("dump-meters"), re.MULTILINE)
        return Installed(frozenset(packets) - {0}, frozenset(map(int, meters)), packets)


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
