"""The faults. Each returns whether it struck: one that found nothing to hit is not counted."""

import contextlib
import signal
import threading
import time
from collections.abc import Callable, Iterable
from functools import partial

from slicebroker.errors import Failure
from testbed.chaos.administrator import Administrator
from testbed.chaos.arena import CLOCK_LEAD, Arena
from testbed.chaos.tenants import Tenants
from testbed.chaos.traps import BOOST, EARLY_ENDS, STEPS, SWAP, Moment, Trap
from testbed.servers.processes import wait_for

Fault = Callable[[], bool]
FROZEN_THEN_CRASH = "leader frozen past its lease, successor killed"
STALE_METERS = "ONOS restarted empty, its switch not yet swept"
CROWDED = "new slices need the room of boosts"
_MOMENTS: tuple[Moment, ...] = ("before", "after")


class Faults:
    def __init__(self, arena: Arena, tenants: Tenants) -> None:
        self._arena = arena
        self._tenants = tenants
        administrator = Administrator(arena, tenants)
        # What brings about each commit that does not come by itself.
        self._causes: dict[str, Callable[[], None]] = {
            EARLY_ENDS["Preempted"]: tenants.declare_an_emergency,
            EARLY_ENDS["Evicted"]: administrator.evict,
            EARLY_ENDS["Maintenance"]: administrator.close_for_maintenance,
        }

    def catalogue(self) -> dict[str, Fault]:
        faults: dict[str, Fault] = {}
        for step in (*STEPS, BOOST, SWAP, *self._causes):
            for moment in _MOMENTS:
                faults[f"kill -9 {moment} {step}"] = partial(self._kill, step, moment)
        for step in (*STEPS, BOOST, SWAP, *self._causes, "lease"):
            faults[f"reply lost after {step}"] = partial(self._lose_reply, step)
        servers: dict[str, Iterable[object]] = {
            "ONOS": self._arena.onoses,
            "OVSDB": [self._arena.relay],
            "MongoDB": [self._arena.mongo],
            "Prometheus": [self._arena.prometheus],
        }
        for name, targets in servers.items():
            faults[f"{name} down"] = partial(_for_a_while, targets, "down", True)
            faults[f"{name} slow"] = partial(_for_a_while, targets, "delay", 6)
            faults[f"{name} garbage"] = partial(_for_a_while, targets, "garbage", True)
        return faults | {
            "AMF down": partial(_for_a_while, [self._arena.devices.core], "amf_down", True),
            "SMF down": partial(_for_a_while, [self._arena.devices.core], "smf_down", True),
            "AMF and SMF slow": partial(_for_a_while, [self._arena.devices.core], "delay", 6),
            "leader frozen past its lease, amid a subscription": partial(
                self._freeze, False, "subscribers"
            ),
            "ONOS restarted empty": self._empty_onos,
            STALE_METERS: self._leave_meters,
            "ONOS restarted with its meters": self._lose_flows,
            "OVSDB restarted empty": self._empty_ovsdb,
            "leader frozen past its lease": partial(self._freeze, False),
            FROZEN_THEN_CRASH: partial(self._freeze, True),
            "leader frozen past its lease, amid a boost": partial(self._freeze, False, BOOST),
            "leader frozen past its lease, amid a swap": partial(self._freeze, False, SWAP),
            "leader frozen past its lease, amid a status": partial(self._freeze, False, "status"),
            "leader frozen past its lease, amid a line": partial(self._freeze, False, "journal"),
            "leader frozen past its lease, amid a pre-emption": partial(
                self._freeze, False, EARLY_ENDS["Preempted"]
            ),
            "rival replacements": self._tenants.replace_a_slice_twice,
            CROWDED: self._crowd_the_boosts,
            "API server restarted": self._restart_apiserver,
            "API server answers 429": partial(_for_a_while, [self._arena.proxy], "throttled", True),
            "ledger writes answered with 500": self._fail_commits,
            "slice deleted while no operator runs": partial(self._behind_its_back, False),
            "slice recreated while no operator runs": partial(self._behind_its_back, True),
            "clock set ahead": partial(self._step_clock, CLOCK_LEAD),
            "clock set back": partial(self._step_clock, -3600),
        }

    def _spring(self, trap: Trap) -> bool:
        self._arena.traps.armed = trap
        if cause := self._causes.get(trap.step):
            for _ in range(3):
                with contextlib.suppress(Failure):  # the API server may be restarting
                    cause()
                if trap.sprung.wait(3):
                    break
        else:
            trap.sprung.wait(10)
        self._arena.traps.armed = None
        return trap.sprung.is_set()

    def _kill(self, step: str, moment: Moment) -> bool:
        leader = self._arena.leader()
        struck = self._spring(Trap(step, moment, leader.kill))
        if struck:
            wait_for(lambda: not leader.running, "the leader to die")
        return struck

    def _lose_reply(self, step: str) -> bool:
        return self._spring(Trap(step, "after"))

    def _freeze(self, kill_successor: bool, step: str = "commit") -> bool:
        """Hold back a write of the leader's until a successor has admitted slices of its own."""
        arena, thawed = self._arena, threading.Event()
        standby = arena.standby()
        (leader,) = (replica for replica in arena.replicas if replica is not standby)

        def freeze() -> None:
            leader.signal(signal.SIGSTOP)
            thawed.wait()

        try:
            if not self._spring(Trap(step, "before", freeze, lands=True)):
                return False
            standby.wait_until_leading()
            known = {held.name for held in arena.checker.active(time.time())}
            with contextlib.suppress(Failure):
                self._tenants.swap_a_slice()
                wait_for(partial(self._has_a_new_slice, known), "a new slice", 15)
            if kill_successor:
                standby.kill()
            return True
        finally:
            thawed.set()
            leader.signal(signal.SIGCONT)

    def _crowd_the_boosts(self) -> bool:
        if not any(held.boost for held in self._arena.checker.active(time.time())):
            return False
        for _ in range(2):
            self._tenants.ask_for_a_lasting_slice()
        return True

    def _has_a_new_slice(self, known: set[str]) -> bool:
        lasting = self._arena.checker.active(time.time() + 15)
        return any(held.name not in known for held in lasting)

    def _empty_onos(self) -> bool:
        for onos in self._arena.onoses:
            onos.restart_empty()
        return True

    def _leave_meters(self) -> bool:
        """The first poll comes only after new meters have got the ids of those on the switch."""
        onos = self._arena.onoses[1]
        with contextlib.suppress(Failure):
            for _ in range(3):
                self._tenants.ask_for_a_lasting_slice()
            wait_for(lambda: len(onos.switch_tables()[0]) > 2, "metered slices", 10)
            self._tenants.delete_a_slice()  # so that the others get other ids this time
        period, onos.poll_period = onos.poll_period, 3600
        onos.restart_empty()
        struck = False
        with contextlib.suppress(Failure):
            wait_for(onos.meters, "a new meter", 10)
            struck = bool(onos.switch_tables()[0])
            time.sleep(0.3)
        onos.poll_period = period
        return struck

    def _lose_flows(self) -> bool:
        for onos in self._arena.onoses:
            onos.restart_with_meters()
        return True

    def _empty_ovsdb(self) -> bool:
        self._arena.ovs.database.kill()
        self._arena.ovs.start_empty()
        return True

    def _restart_apiserver(self) -> bool:
        self._arena.stack.plane.restart_apiserver()
        self._arena.stack.plane.wait_for_crds()
        return True

    def _fail_commits(self) -> bool:
        proxy = self._arena.proxy
        before, proxy.failing = proxy.failures, True
        with contextlib.suppress(Failure):
            wait_for(lambda: proxy.failures >= before + 3, "ledger writes", 10)
        proxy.failing = False
        return proxy.failures > before

    def _behind_its_back(self, recreate: bool) -> bool:
        for replica in self._arena.replicas:
            replica.kill()
        name = self._tenants.delete_a_slice()
        if name and recreate and name not in self._tenants.named:
            self._tenants.ask(name)
        return name is not None

    def _step_clock(self, offset: float) -> bool:
        """It stays off while the next faults strike."""
        self._arena.set_clock(offset)
        time.sleep(1)
        if offset < -CLOCK_LEAD:  # for long, nothing would start or end
            self._arena.set_clock(-CLOCK_LEAD)
        return True


def _for_a_while(targets: Iterable[object], attribute: str, value: float) -> bool:
    for target in targets:
        setattr(target, attribute, value)
    time.sleep(1.5)
    for target in targets:
        setattr(target, attribute, 0)
    return True
