"""Sells seeded SLAs with a measured model, and judges each by real packets to real UEs."""

import random
import shlex
import sys
import threading
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import click

from slicebroker.api import kinds
from slicebroker.api.quantity import MILLI, parse_quantity
from slicebroker.kube.client import Json
from slicebroker.model.captures import sender
from slicebroker.model.captures.matching import Options
from slicebroker.model.captures.trial import Shell, Timing, measure
from slicebroker.model.captures.windows import Window
from testbed.core.ran import Session, imsi_of
from testbed.core.system import CoreSystem, Slice
from testbed.core.trials import FIRST, Result
from testbed.lab.dataplane import GNB, PACKET_BYTES
from testbed.lab.steal import on_a_quiet_host
from testbed.servers.processes import wait_for

TENANT, USERS, RATE_MBPS = "acme", (1, 2, 3, 4), 5
_SEED, _SLAS = 1, 20
_LEAST_ADMITTED, _LEAST_KEPT, _MOST_SPARE = 18, 0.9, 0.35
_TIMING = Timing(settle=2, measure=30, drain=2)
_FRAME_BYTES = PACKET_BYTES + 58  # on N3: Ethernet, IP, UDP, and GTP-U with its extension
_CONTAINERS = {"ran-cpu": GNB, "upf-cpu": FIRST.upf}


@dataclass(frozen=True)
class Sla:
    """One SLA for so many users. `fields` are those of a request's spec.sla."""

    users: int
    fields: dict[str, float]

    def is_missed_in(self, second: Sequence[Window]) -> bool:
        """Return True if a threshold is missed in one second, given as a window for each UE."""
        sent, arrived = (
            sum(w.entered.packets for w in second),
            sum(w.delays.count for w in second),
        )
        delay_ms = sum(w.delays.total for w in second) / max(arrived, 1) / 1e6
        mbps = sum(w.left.bytes for w in second) * 8e-6 / self.users
        return (
            100 * (1 - arrived / sent) > self.fields.get("maxPacketLossPercent", 100)
            or (delay_ms if arrived else 1e9) > self.fields.get("maxDelayMs", 1e9)
            or mbps < self.fields.get("minThroughputMbps", 0)
        )


def seeded_slas() -> list[Sla]:
    """Return a quarter each on loss, on delay, on both and on throughput."""
    chance, slas = random.Random(_SEED), []
    for number in range(_SLAS):
        loss = {"maxPacketLossPercent": chance.choice((1, 5, 10, 15, 20))}
        delay = {"maxDelayMs": chance.choice((30, 50, 100, 200, 400))}
        rate = {"minThroughputMbps": RATE_MBPS * chance.choice((0.7, 0.75, 0.8, 0.85))}
        beta = {"maxDegradationPercent": chance.choice((5, 10, 20))}
        thresholds = (loss, delay, loss | delay, rate)[number % 4]
        slas.append(Sla(chance.choice(USERS), {**thresholds, **beta}))
    return slas


def sell_slas(system: CoreSystem, slice_class: str) -> Iterator[Result]:
    """Sell each SLA in place of the one before, send its traffic, and judge the whole."""
    kept, before, sessions = [], None, list[Session]()
    used, held = Counter[str](), Counter[str]()
    for number, sla in enumerate(seeded_slas()):
        bought = _request(system, f"sla-{number}", slice_class, sla, before)
        if not wait_for(lambda b=bought: b.status.get("decision"), "a decision")["admitted"]:  # type: ignore[misc]
            click.echo(f"{sla.users} users, {sla.fields}: {bought.status['message']}")
            continue
        bought.await_phase("Active")
        before, sessions = bought.name, sessions or [system.ran.attach(ue, FIRST) for ue in USERS]
        seconds, use = on_a_quiet_host(partial(_send, system, sessions[: sla.users]), click.echo)
        missed = 100 * sum(map(sla.is_missed_in, seconds)) / len(seconds)
        kept.append(missed <= sla.fields["maxDegradationPercent"])
        amounts = {name: parse_quantity(bought.status["allocation"][name]) for name in use}
        for name, container in _CONTAINERS.items():  # with its base
            amounts[name] = system.network.cgroups.limit(system.groups[container]) or 0
        used.update(use)
        held.update(amounts)
        spare = (f"{n} {bought.status['allocation'][n]} {1 - use[n] / amounts[n]:.0%}" for n in use)
        verdict = f"missed {missed:.0f}%" + ", BROKEN" * (not kept[-1])
        click.echo(f"{sla.users} users, {sla.fields}: {verdict}; held, spare: {', '.join(spare)}")
    yield Result(len(kept) >= _LEAST_ADMITTED, f"{len(kept)} of {_SLAS} SLAs are admitted")
    yield Result(sum(kept) >= _LEAST_KEPT * len(kept) > 0, f"{sum(kept)} of them are kept")
    for name, amount in held.items():
        share = 1 - used[name] / amount
        yield Result(share <= _MOST_SPARE, f"{share:.0%} of {name} is to spare")


def _request(system: CoreSystem, name: str, slice_class: str, sla: Sla, old: str | None) -> Slice:
    spec: Json = {"sliceClass": slice_class, "value": 1e6, "duration": "1h", "users": sla.users}
    spec |= {"sla": sla.fields, "snssai": FIRST.snssai, "devices": list(map(imsi_of, USERS))}
    kind = {"apiVersion": kinds.API_VERSION, "kind": kinds.REQUEST.name}
    spec |= {"replaces": old} if old else {}
    system.kubectl_of(TENANT).apply([kind | {"metadata": {"name": name}, "spec": spec}])
    return Slice(system, TENANT, name)


def _send(
    system: CoreSystem, sessions: Sequence[Session]
) -> tuple[list[tuple[Window, ...]], dict[str, int]]:
    """Send each UE its traffic. Return the windows by second, and the use of each resource."""
    groups = {name: system.groups[container] for name, container in _CONTAINERS.items()}
    with ThreadPoolExecutor(len(sessions)) as pool:
        runs = [pool.submit(_capture, system, session) for session in sessions]
        time.sleep(_TIMING.settle + 2)
        began, before = time.monotonic(), {name: _cpu_ns(g) for name, g in groups.items()}
        time.sleep(_TIMING.measure - 3)
        ns = 1e9 * (time.monotonic() - began)
        use = {name: round(MILLI * (_cpu_ns(g) - before[name]) / ns) for name, g in groups.items()}
        seconds = list(zip(*(run.result() for run in runs), strict=True))
    packets = sum(window.left.packets for second in seconds for window in second)
    return seconds, use | {"transport": packets * _FRAME_BYTES * 8 * MILLI // len(seconds)}


def _capture(system: CoreSystem, session: Session) -> list[Window]:
    """Send one UE its traffic, and match the captures before the UPF and at the UE."""

    def inside(namespace: str, *command: str) -> str:
        return f"exec {shlex.join(system.network.within(namespace, *command))}"

    tcpdump = shlex.split("tcpdump -npU -s 128 -B 4096 -Z root -w - -i")
    only = f"udp and dst host {session.address}"
    flags = [f"--mbps={RATE_MBPS}", f"--seconds={_TIMING.sending}", f"--seed={session.namespace}"]
    send = inside(FIRST.upf, sys.executable, "-IS", sender.__file__, session.address, *flags)
    ingress = inside(FIRST.upf, *tcpdump, "ogstun", only)
    egress = inside(session.namespace, *tcpdump, session.interface, only)
    return measure(Shell({}, threading.Event()), send, ingress, egress, _TIMING, Options())[0]


def _cpu_ns(group: Path) -> int:
    """Return the time for which all threads in a cgroup have run, by the scheduler's clock."""
    pids = (group / "cgroup.procs").read_text().split()
    files = (file for pid in pids for file in Path("/proc", pid, "task").glob("*/schedstat"))
    return sum(int(file.read_text().split()[0]) for file in files)
