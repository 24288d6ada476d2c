"""What the mock ONOS remembers, and how its entries follow the switch from poll to poll."""

import itertools
import time
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Generic, TypeVar

from testbed.onos.codec import Json, Refusal, encode_flow, encode_meter
from testbed.onos.switch import Flow, Installed, Match, Meter

T = TypeVar("T", Flow, Meter)
DEFAULT_APP = "org.onosproject.rest"


@dataclass
class Entry(Generic[T]):
    item: T
    app: str = DEFAULT_APP
    state: str = "PENDING_ADD"
    created: float = field(default_factory=time.time)
    last_seen: float = 0


def _acceptable(match: Match) -> bool:
    """Whether the match has the prerequisites that OpenFlow demands and ONOS does not check."""
    ip_fields = (match.ip_proto, match.ipv4_src, match.ipv4_dst, match.udp_dst)
    if match.eth_type != 0x800 and any(value is not None for value in ip_fields):
        return False
    return match.udp_dst is None or match.ip_proto == 17


class Store:
    """One life of ONOS. The caller holds the lock."""

    def __init__(self, device_id: str, first_app: int) -> None:
        self.device_id = device_id
        self.apps: dict[str, int] = {}
        self.flows: dict[int, Entry[Flow]] = {}
        self.meters: dict[int, Entry[Meter]] = {}
        self.accepted: list[Callable[[], None]] = []  # flow writes that were answered, not yet run
        self._app_numbers = itertools.count(first_app)

    def add_flow(self, device: str, app: str, flow: Flow) -> int:
        if app not in self.apps:
            self.apps[app] = next(self._app_numbers)
        digest = zlib.crc32(repr((device, flow.match, flow.priority, flow.table)).encode())
        flow = replace(flow, id=self.apps[app] << 48 | digest)

        def upsert() -> None:
            self.flows.pop(flow.id, None)  # so that the latest write comes last
            self.flows[flow.id] = Entry(flow, app)

        if device == self.device_id:
            self.accepted.append(upsert)
        return flow.id

    def remove_flow(self, flow_id: int) -> None:
        def mark() -> None:
            if flow_id in self.flows:
                self.flows[flow_id].state = "PENDING_REMOVE"

        self.accepted.append(mark)

    def add_meter(self, meter: Meter) -> int:
        meter_id = next(n for n in itertools.count(1) if n not in self.meters)
        self.meters[meter_id] = Entry(replace(meter, id=meter_id))
        return meter_id

    def run_accepted(self, connected: bool) -> None:
        """Writes for a device without a master are discarded, not queued."""
        if connected:
            for write in self.accepted:
                write()
        self.accepted.clear()

    def wanted(self) -> tuple[list[Flow], list[Meter]]:
        """What the switch should hold, less what any switch would reject."""
        meters = [e.item for e in self.meters.values() if e.state != "PENDING_REMOVE"]
        meters = [
            m if m.burst else replace(m, bands=tuple(replace(b, burst_size=0) for b in m.bands))
            for m in meters
        ]
        usable = {None, *(meter.id for meter in meters)}
        rules = self._by_rule([e for e in self.flows.values() if e.state != "PENDING_REMOVE"])
        flows = [e.item for e in rules if e.item.meter in usable and _acceptable(e.item.match)]
        return flows, meters

    def hear(self, installed: Installed, flow_poll: bool, meter_poll: bool) -> None:
        """Removals show at once, additions only at a poll, and ADDED never goes back."""
        self._follow(self.flows, installed.flows, flow_poll)
        self._follow(self.meters, installed.meters, meter_poll)

    def list_flows(self) -> list[Json]:
        return [
            encode_flow(e.item)
            | self._common(e)
            | {"appId": e.app, "lastSeen": int(e.last_seen * 1000)}
            for e in self._by_rule(list(self.flows.values()))
        ]

    def list_meters(self) -> list[Json]:
        users = [entry.item.meter for entry in self.flows.values()]
        return [
            encode_meter(e.item) | self._common(e) | {"referenceCount": users.count(e.item.id)}
            for e in self.meters.values()
        ]

    def require_app(self, app: str) -> None:
        if app not in self.apps:
            raise Refusal(404, "Application Id is not found")

    def _common(self, entry: Entry[T]) -> Json:
        life = int(time.time() - entry.created)
        counters = {"life": life, "packets": 0, "bytes": 0}
        return {"deviceId": self.device_id, "state": entry.state} | counters

    @staticmethod
    def _by_rule(entries: list[Entry[Flow]]) -> list[Entry[Flow]]:
        """Entries of different apps for one switch rule collapse into the latest."""
        return list({(e.item.table, e.item.priority, e.item.match): e for e in entries}.values())

    @staticmethod
    def _follow(entries: dict[int, Entry[T]], held: frozenset[int], poll: bool) -> None:
        for number, entry in list(entries.items()):
            if entry.state == "PENDING_REMOVE":
                if number not in held:
                    del entries[number]
            elif poll and number in held:
                entry.state, entry.last_seen = "ADDED", time.time()
