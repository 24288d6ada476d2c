"""The mock ONOS's connection to its switch: the polls, outages and restarts."""

import itertools
import logging
import threading
import time
from dataclasses import replace

from testbed.onos.datapath import Datapath
from testbed.onos.store import Settings, Store, is_punt
from testbed.onos.switch import Flow, Meter, Switch

log = logging.getLogger(__name__)

TICK = 0.02  # a write reaches the store this long after its reply, at most
# In flow polls, which ONOS makes every 5 s.
_FIRST_METER_POLL, _METER_POLL, _FAIL_OPEN = 0.2, 2, 3
_DOWNTIME = 60  # seconds that a restart counts as, for the meters that it orphans


class Channel:
    """The `switch` is kept equal to the `datapath`, less ONOS's own flows."""

    def __init__(self, switch: Switch, device_id: str, settings: Settings) -> None:
        self.lock = threading.Lock()
        self.datapath = Datapath()
        self._switch = switch
        self._settings = settings
        self._lives = itertools.count(100, 7)  # app numbers, and so flow ids, differ in each life
        self.store = Store(device_id, next(self._lives), self.datapath, settings)
        self._programmed: tuple[list[Flow], list[Meter]] | None = None
        self._switch_failed = False
        self._changed_at = self._flows_at = self._meters_at = time.monotonic()
        self._meter_poll: float = _FIRST_METER_POLL

    def available(self, connected: bool) -> bool:
        """The caller holds the lock. ONOS 2.5 never gets through the handshake of OpenFlow 1.5."""
        available = connected and not self._switch_failed and self._settings.protocol != "OF_15"
        if self.store.set_connected(available):
            self._changed_at = self._flows_at = self._meters_at = time.monotonic()
            self._meter_poll = _FIRST_METER_POLL
        return available

    def restart(self, keep_meters: bool, poll_period: float) -> None:
        with self.lock:
            earlier = self.store
            self.store = Store(earlier.device_id, next(self._lives), self.datapath, self._settings)
            if keep_meters:
                self.store.keep_meters_of(earlier)
            else:
                self.datapath.age(_DOWNTIME)
            swept_at_once = poll_period * _FIRST_METER_POLL <= TICK
            if self._settings.fail_mode == "standalone" or (swept_at_once and not keep_meters):
                self.datapath.clear()

    def step(self, connected: bool, poll_period: float) -> None:
        """Run the accepted writes and the polls that are due."""
        with self.lock:
            store, available, now = self.store, self.available(connected), time.monotonic()
            store.run_accepted()
            alone = not available and now - self._changed_at >= _FAIL_OPEN * poll_period
            if alone and self._settings.fail_mode == "standalone":
                self.datapath.clear()
            if flow_poll := now - self._flows_at >= poll_period:
                self._flows_at = now
            if meter_poll := now - self._meters_at >= self._meter_poll * poll_period:
                self._meters_at, self._meter_poll = now, _METER_POLL
                store.meter_replies.append(self.datapath.meter_statistics())
            removed, replies = store.removed, store.meter_replies
            store.removed, store.meter_replies = [], []
            rules = list(self.datapath.flows.values())
            flows = [rule.item for rule in rules if not is_punt(rule.item)]
            meters = [held.item for held in self.datapath.meters.values()]
        news = flow_poll or meter_poll or removed or replies
        if not (connected and news) and (flows, meters) == self._programmed:
            return
        self._programmed = flows, meters
        try:
            installed = self._switch.program(flows, meters)
        except Exception:
            log.exception("the switch failed, and counts as disconnected")
            self._switch_failed = True
            return
        self._switch_failed = False
        refused = {meter.id for meter in meters} - installed.meters
        with self.lock:
            if store is not self.store or not available:
                return
            for flow in removed:
                store.hear_removed(flow)
            for reply in replies:
                store.hear_meters({n: held for n, held in reply.items() if n not in refused})
            if flow_poll:
                store.hear_flows(
                    [
                        replace(rule, packets=installed.packets.get(rule.item.id, 0))
                        for rule in rules
                        if is_punt(rule.item) or rule.item.id in installed.flows
                    ]
                )
