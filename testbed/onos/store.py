"""What the mock ONOS remembers, what it sends to the switch, and what it makes of the replies."""

import itertools
import time
import zlib
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Generic, Literal, TypeVar

from testbed.onos.codec import Json, Refusal, encode_flow, encode_meter
from testbed.onos.datapath import Datapath, Held, Place, place
from testbed.onos.switch import Flow, Match, Meter

T = TypeVar("T", Flow, Meter)
DEFAULT_APP, CORE_APP = "org.onosproject.rest", "org.onosproject.core"
_PUNTED = (0x88CC, 0x8942, 0x806)  # LLDP, BDDP and ARP


@dataclass
class Settings:
    """How ONOS and the switch are set up. Set these at any time.

    protocol            OF_13, OF_10, or OF_15, which is Open vSwitch's default and never connects
    fail_mode           a standalone switch drops all it has after three polls without ONOS
    user_defined_index  ONOS hands out no meter ids
    clock_offset        seconds by which ONOS's clock is ahead
    twin_listed         which of two applications' flows for one match is listed; None: either
    """

    protocol: str = "OF_13"
    fail_mode: Literal["secure", "standalone"] = "secure"
    user_defined_index: bool = False
    clock_offset: float = 0
    twin_listed: Literal["first", "last"] | None = None

    def now(self) -> int:
        return int((time.time() + self.clock_offset) * 1000)


@dataclass
class Entry(Generic[T]):
    item: T
    app: str = DEFAULT_APP
    state: str = "PENDING_ADD"
    last_seen: int = 0
    life: int = 0
    packets: int = 0
    users: int = 0


def is_punt(flow: Flow) -> bool:
    """Whether it is one of ONOS's own three, which have the application number 1."""
    return flow.id >> 48 == 1


class Store:
    """One life of ONOS. The caller holds the lock."""

    def __init__(
        self,
        device_id: str,
        first_app: int,
        datapath: Datapath | None = None,
        settings: Settings | None = None,
    ) -> None:
        self.device_id = device_id
        self.settings = settings or Settings()
        self.known = False  # whether the switch has ever connected
        self.since = 0  # when it last came or went
        self.apps = {CORE_APP: 1}
        self.flows: dict[int, Entry[Flow]] = {}
        self.meters: dict[int, Entry[Meter]] = {}
        self.accepted: list[Callable[[], None]] = []  # writes that were answered, not yet run
        self.removed: list[Flow] = []  # what the switch has reported gone, not yet heard
        self.meter_replies: list[dict[int, Held[Meter]]] = []  # likewise
        self._datapath = datapath or Datapath()
        self._connected = False
        self._app_numbers = itertools.count(first_app)
        self._highest_meter = 0
        self._deleted_meters: set[int] = set()

    def set_connected(self, connected: bool) -> bool:
        """Whether that is news."""
        if connected == self._connected:
            return False
        self._connected, self.since = connected, self.settings.now()
        self.known |= connected
        for eth_type in _PUNTED if connected else ():
            punt = Flow(0, 0, 40000, Match(eth_type), None, (("OUTPUT", "CONTROLLER"),))
            self._upsert(CORE_APP, self._numbered(self.device_id, CORE_APP, punt))
        return True

    def keep_meters_of(self, earlier: "Store") -> None:
        """Take over the stored meters. The next poll finishes any removal, as in a real ONOS."""
        self.meters, self._highest_meter = earlier.meters, earlier._highest_meter
        self._deleted_meters = {n for n, e in self.meters.items() if e.state == "PENDING_REMOVE"}

    def add_flow(self, device: str, app: str, flow: Flow) -> int:
        flow = self._numbered(device, app, flow)
        if device == self.device_id and self.known:
            self.accepted.append(lambda: self._upsert(app, flow))
        return flow.id

    def remove_flow(self, flow_id: int) -> None:
        """A flow that is not listed cannot be removed."""

        def remove() -> None:
            if entry := self.flows.get(flow_id):
                entry.state = "PENDING_REMOVE"
                if self._connected and (gone := self._datapath.delete_flow(entry.item)):
                    self.removed.append(gone)

        if any(entry.item.id == flow_id for entry in self._listed().values()):
            self.accepted.append(remove)

    def add_meter(self, meter: Meter) -> int:
        """Freed ids come first, in the order of a Java HashSet."""
        freed = set(range(1, self._highest_meter + 1)) - self.meters.keys()
        buckets = next(2**n for n in itertools.count(4) if len(freed) <= 0.75 * 2**n)
        number = min(freed, key=lambda n: (n % buckets, n), default=self._highest_meter + 1)
        self._highest_meter = max(self._highest_meter, number)
        entry = self.meters[number] = Entry(replace(meter, id=number))
        self.accepted.append(lambda: self._send_meter(entry.item))
        return number

    def remove_meter(self, number: int) -> None:
        if (entry := self.meters.get(number)) and entry.state != "PENDING_REMOVE":
            entry.state = "PENDING_REMOVE"
            self._delete_meter(number)

    def run_accepted(self) -> None:
        accepted, self.accepted = self.accepted, []
        for write in accepted:
            write()

    def hear_removed(self, flow: Flow) -> None:
        if entry := self.flows.get(flow.id):
            self._missing(entry)

    def hear_flows(self, rules: Collection[Held[Flow]]) -> None:
        """A poll's reply. Only `last_seen` shows that an ADDED flow is no longer on the switch."""
        listed = self._listed()
        for rule in rules:
            entry = listed.pop(place(rule.item), None)
            if entry is None:
                self._datapath.delete_flow(rule.item)
            elif entry.item.id == rule.item.id and entry.state != "PENDING_REMOVE":
                if entry.item.actions == rule.item.actions:  # the meter is not compared
                    entry.state, entry.last_seen = "ADDED", self.settings.now()
                    entry.life, entry.packets = rule.life, rule.packets
                else:
                    self._missing(entry)
            elif entry.item.id == rule.item.id:
                self.remove_flow(entry.item.id)
            elif entry.state == "PENDING_REMOVE" or rule.item.id not in self.flows:
                self._missing(entry)
        for entry in listed.values():
            self._missing(entry)

    def hear_meters(self, held: Mapping[int, Held[Meter]]) -> None:
        """A poll's reply. Only ids are compared, and an outdated reply is acted on like any."""
        for number in held.keys() - self.meters.keys():
            self._delete_meter(number)
        for number, entry in list(self.meters.items()):
            if entry.state != "PENDING_REMOVE" and number in held:
                entry.state, entry.users = "ADDED", held[number].users
                entry.life, entry.packets = held[number].life, held[number].packets
            elif entry.state != "PENDING_REMOVE":
                self._send_meter(entry.item)
            elif number in self._deleted_meters:
                self._deleted_meters.remove(number)
                del self.meters[number]
                if number in held:
                    self._delete_meter(number)

    def list_flows(self) -> list[Json]:
        return [
            encode_flow(e.item) | self._common(e) | {"appId": e.app, "lastSeen": e.last_seen}
            for e in self._listed().values()
        ]

    def list_meters(self) -> list[Json]:
        return [
            encode_meter(e.item) | self._common(e) | {"referenceCount": e.users}
            for e in self.meters.values()
        ]

    def require_app(self, app: str) -> None:
        if app not in self.apps:
            raise Refusal(404, "Application Id is not found")

    def _numbered(self, device: str, app: str, flow: Flow) -> Flow:
        if app not in self.apps:
            self.apps[app] = next(self._app_numbers)
        digest = zlib.crc32(repr((device, flow.match, flow.priority, flow.table)).encode())
        return replace(flow, id=self.apps[app] << 48 | digest)

    def _upsert(self, app: str, flow: Flow) -> None:
        self.flows[flow.id] = Entry(flow, app, last_seen=self.settings.now())
        self._send_flow(flow)

    def _missing(self, entry: Entry[Flow]) -> None:
        if entry.state == "PENDING_REMOVE":
            del self.flows[entry.item.id]
        else:
            self._send_flow(entry.item)

    def _send_flow(self, flow: Flow) -> None:
        shapes = flow.meter or any(kind == "QUEUE" for kind, _ in flow.actions)
        if self._connected and not (shapes and self.settings.protocol == "OF_10"):
            self._datapath.add_flow(flow)

    def _send_meter(self, meter: Meter) -> None:
        if self._connected:
            self._datapath.add_meter(meter)

    def _delete_meter(self, number: int) -> None:
        """ONOS asks for statistics after each one."""

        def delete() -> None:
            if (entry := self.meters.get(number)) and entry.state == "PENDING_REMOVE":
                self._deleted_meters.add(number)
            if self._connected:
                self._datapath.delete_meter(number)
                self.meter_replies.append(self._datapath.meter_statistics())

        self.accepted.append(delete)

    def _common(self, entry: Entry[T]) -> Json:
        counters = {"life": entry.life, "packets": entry.packets, "bytes": 1000 * entry.packets}
        return {"deviceId": self.device_id, "state": entry.state} | counters

    def _listed(self) -> dict[Place, Entry[Flow]]:
        """Of several applications' entries for one place, always the same one, picked by a hash."""
        listed: dict[Place, Entry[Flow]] = {}
        for entry in self.flows.values():
            first = listed.setdefault(place(entry.item), entry)
            by_hash = "last" if _hash(entry.item) < _hash(first.item) else "first"
            if (self.settings.twin_listed or by_hash) == "last":
                listed[place(entry.item)] = entry
        return listed


def _hash(flow: Flow) -> int:
    return zlib.crc32(str(flow.id).encode())
