"""Builds ONOS flows, parses them, and finds the flows that conflict with each other."""

import ipaddress
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import Enum, auto

from slicebroker.api.targets import TrafficMatch
from slicebroker.enforcement.errors import TargetError
from slicebroker.kube.client import Json

_IPV4, _ARP, _UDP = 0x800, 0x806, 17
_KEYS = {
    "ETH_TYPE": "ethType",
    "IP_PROTO": "protocol",
    "IPV4_SRC": "ip",
    "IPV4_DST": "ip",
    "UDP_DST": "udpPort",
}
_FORWARD = ("OUTPUT", "NORMAL")
_DOWNLINK_APPS, _UPLINK_APPS = "io.slicebroker.", "io.slicebroker-uplink."
DROP = ("NOACTION", 0)

Selector = dict[str, int | str | ipaddress.IPv4Network]
Steering = tuple[str, int]  # ("QUEUE", number), ("METER", id) or DROP


def app_id(substrate: str, resource: str, uplink: bool = False) -> str:
    """Return the ONOS application ID that owns a resource's flows, queues and meters.

    A resource's name has no dot, so no two resources get the same ID.
    """
    return f"{_UPLINK_APPS if uplink else _DOWNLINK_APPS}{substrate}.{resource}"


def selector_of(match: TrafficMatch) -> Selector:
    """Return the flow selector for a match, with the prerequisites that OpenFlow demands.

    ONOS does not check those prerequisites. A /0 prefix is left out, because the switch would drop
    it and ONOS would then no longer recognise the flow.
    """
    selector: Selector = {"ETH_TYPE": _IPV4}
    for kind, prefix in (("IPV4_SRC", match.ipv4_src), ("IPV4_DST", match.ipv4_dst)):
        if prefix and (network := ipaddress.IPv4Network(prefix)).prefixlen:
            selector[kind] = network
    if match.udp_dst:
        selector |= {"IP_PROTO": _UDP, "UDP_DST": match.udp_dst}
    return selector


def rule(selector: Selector, priority: int, steering: Steering) -> Json:
    """Return the JSON that creates a flow in ONOS, which steers the selected packets."""
    kind, number = steering
    criteria = [
        {"type": name, _KEYS[name]: value if isinstance(value, int) else str(value)}
        for name, value in selector.items()
    ]
    instructions = [  # a queue has to be set before the output
        {"type": kind, "queueId" if kind == "QUEUE" else "meterId": number},
        {"type": "OUTPUT", "port": "NORMAL"},
    ]
    if steering == DROP:
        instructions = [{"type": kind}]
    return {
        "priority": priority,
        "isPermanent": True,
        "selector": {"criteria": criteria},
        "treatment": {"instructions": instructions},
    }


class StaleReason(Enum):
    """Why the switch may lack a flow, whatever its state in ONOS."""

    UNREAD = auto()  # the flow lagged behind the polls when we first saw it
    RECONNECTED = auto()  # no poll has found the flow since the switch reconnected
    MISSED = auto()  # polls keep finding other flows, but not this one
    RESENT = auto()  # the flow was missed, and has been posted again


@dataclass(frozen=True)
class Flow:
    """One flow as ONOS lists it."""

    id: str
    app: str
    state: str
    table: str
    priority: int
    selector: Selector
    instructions: tuple[tuple[str, int | str], ...]
    last_seen: int = field(default=0, compare=False)  # milliseconds on ONOS's clock
    stale: StaleReason | None = field(default=None, compare=False)
    packets: int = field(default=0, compare=False)  # matched, as of ONOS's last poll
    life: int = field(default=0, compare=False)  # its age at that poll, in seconds

    @staticmethod
    def of(entry: Json) -> "Flow":
        return Flow(
            id=str(int(entry["id"])),
            app=str(entry["appId"]),
            state=str(entry["state"]),
            table=str(entry.get("tableId", 0)),
            priority=int(entry["priority"]),
            selector={c["type"]: _criterion(c) for c in entry["selector"]["criteria"]},
            instructions=tuple(map(_instruction, entry["treatment"]["instructions"])),
            last_seen=int(entry.get("lastSeen", 0)),
            packets=int(entry.get("packets", 0)),
            life=int(entry.get("life", 0)),
        )

    def __str__(self) -> str:
        return f"flow {self.id} of {self.app} at priority {self.priority}"

    @property
    def leaving(self) -> bool:
        """Return True if the flow is being removed, or has been."""
        return self.state in ("PENDING_REMOVE", "REMOVED")

    @property
    def confirmed(self) -> bool:
        """Return True if ONOS has added the flow, and nothing suggests that the switch lacks it."""
        return self.state == "ADDED" and self.stale is None

    @property
    def place(self) -> object:
        """Return the flow's table, priority and match.

        A switch holds one flow for each of these.
        """
        return self.table, self.priority, frozenset(self.selector.items())

    @property
    def meter(self) -> int | None:
        return next((int(value) for kind, value in self.instructions if kind == "METER"), None)

    def steers(self, steering: Steering) -> bool:
        """Return True if the flow applies `steering`, forwards the packet, and does nothing else.

        ONOS lists a meter after the output instruction, and a queue before it.
        """
        if steering == DROP:
            return self.instructions in ((), ((DROP[0], ""),))
        expected = (steering, _FORWARD) if steering[0] == "QUEUE" else (_FORWARD, steering)
        return self.instructions == expected

    def missing(self, snssai: str) -> TargetError | None:
        """Return an error if ONOS's polls show that the switch lacks this flow."""
        if self.stale is StaleReason.RECONNECTED:
            text = (
                f"the switch has reconnected, and ONOS has not yet found the flow of {snssai} on it"
            )
            return TargetError("FlowMissing", text)
        if self.stale in (StaleReason.MISSED, StaleReason.RESENT):
            return TargetError(
                "FlowMissing",
                f"ONOS does not find the flow of {snssai} on the switch, which refuses it "
                "or holds another application's with the same match and priority",
            )
        return None

    @property
    def forwards_arp(self) -> bool:
        return self.selector == {"ETH_TYPE": _ARP} and _FORWARD in self.instructions

    def runs_against(self, app: str, selector: Selector) -> bool:
        """Return True if this flow and a flow of `app` with `selector` limit opposite directions.

        Such flows share no packet. "From one UPF" and "to another UPF" overlap only in theory,
        because no packet runs between two UPFs.
        """
        opposite = _DOWNLINK_APPS if app.startswith(_UPLINK_APPS) else _UPLINK_APPS
        shared = self.selector.keys() & selector.keys() & {"IPV4_SRC", "IPV4_DST"}
        return self.app.startswith(opposite) and not shared

    def overlaps(self, selector: Selector) -> bool:
        """Return True if some packet could match both this flow and `selector`.

        A criterion that only one of the two has cannot rule out an overlap.
        """
        for kind in self.selector.keys() & selector.keys():
            theirs, ours = self.selector[kind], selector[kind]
            if isinstance(theirs, ipaddress.IPv4Network) and isinstance(
                ours, ipaddress.IPv4Network
            ):
                if not theirs.overlaps(ours):
                    return False
            elif theirs != ours:
                return False
        return True


def _criterion(criterion: Json) -> int | str | ipaddress.IPv4Network:
    kind = criterion["type"]
    if kind not in _KEYS:
        return str(criterion)
    value = criterion[_KEYS[kind]]
    if _KEYS[kind] == "ip":
        return ipaddress.IPv4Network(value, strict=False)
    return int(value, 0) if isinstance(value, str) else int(value)


def _instruction(instruction: Json) -> tuple[str, int | str]:
    match instruction["type"]:
        case "METER":  # written in decimal, read back in hexadecimal
            return "METER", int(instruction["meterId"], 16)
        case "QUEUE":
            return "QUEUE", int(instruction["queueId"])
        case kind:
            return str(kind), str(instruction.get("port", ""))


@dataclass(frozen=True)
class Overlaps:
    """Other flows that match some of an endpoint's packets."""

    level: Flow | None  # at our priority: the switch may pick either, or hold only one of the two
    above: Flow | None  # at a higher priority
    below: Flow | None  # one that queues or meters at a lower priority, and that ours overrides

    @staticmethod
    def of(flows: Iterable[Flow], app: str, selector: Selector, priority: int) -> "Overlaps":
        """Find the flows that overlap a flow of `app` with this selector and priority."""
        others = [
            flow
            for flow in flows
            if flow.table == "0"
            and not flow.leaving
            and (flow.app != app or (flow.priority == priority and flow.selector != selector))
            and flow.overlaps(selector)
            and not flow.runs_against(app, selector)
        ]
        others.sort(key=lambda flow: flow.id)
        shaping = (f for f in others if any(k in ("QUEUE", "METER") for k, _ in f.instructions))
        return Overlaps(
            level=next((flow for flow in others if flow.priority == priority), None),
            above=next((flow for flow in others if flow.priority > priority), None),
            below=next((flow for flow in shaping if flow.priority < priority), None),
        )

    def clash(self, snssai: str) -> TargetError | None:
        """Return an error if another flow can take the endpoint's packets away from ours."""
        if other := self.above or self.level:
            text = f"{other} also matches the packets of {snssai}; remove it or raise onos.priority"
            return TargetError("FlowClash", text)
        return None
