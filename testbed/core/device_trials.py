"""The core check's trials of what happens to devices, and of outages."""

import json
import signal
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import requests

from testbed.core.ran import imsi_of
from testbed.core.system import CoreSystem, Slice
from testbed.core.trials import (
    BUYER,
    FIRST,
    NEIGHBOUR,
    PREVIOUS,
    SECOND,
    SPARE,
    Result,
    Trial,
    comes_true,
    start,
)
from testbed.lab.system import EXAMPLES


def _state(bought: Slice) -> str:
    return str(bought.status["devices"][0]["state"])


def _is_subscribed(system: CoreSystem, device: int) -> bool:
    return len(system.database.slices_of(imsi_of(device))) > 1


def first_connection(system: CoreSystem) -> Iterator[Result]:
    """A device that asks too early is refused, and the status says when and how to connect."""
    begins = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(time.time() + 45))
    bought = system.request(BUYER, "later", FIRST, startTime=begins)
    bought.await_phase("Scheduled")
    system.ran.switch_on(BUYER, FIRST)
    refused = not comes_true(lambda: system.ran.session(BUYER, FIRST), 8)
    yield Result(refused and _state(bought) == "Pending", bought.status["devices"][0]["todo"])
    early = comes_true(lambda: _state(bought) == "Subscribed", 40)
    status = bought.status
    yield Result(early and status["phase"] == "Scheduled", status["devices"][0]["todo"])
    system.ran.attach(BUYER, FIRST)
    bought.await_phase("Active")
    attached, said = (
        comes_true(lambda: _state(bought) == "Attached", 30),
        bought.condition("Exclusive"),
    )
    yield Result(attached and said["status"] == "True", f"{_state(bought)}. {said['message']}")
    report = system.doctor()
    failed = [line for line in report.splitlines() if line.startswith(("FAIL", "error"))]
    text = f"doctor's failures: {failed or 'none'}"
    yield Result("ok    subscriber database" in report and not failed, text)


def replacement(system: CoreSystem) -> Iterator[Result]:
    """A replacement keeps its device connected, and deleting a slice cuts the device off."""
    start(system, BUYER, "short")
    session = system.ran.attach(BUYER, FIRST)
    with ThreadPoolExecutor(1) as thread:
        pings = thread.submit(system.traffic.round_trips, session, 200)
        system.run_as("globex", "resize", "short", "--users=2")
        (larger := Slice(system, "globex", "short-2")).await_phase("Active")
        done_in_time = not pings.done()
    answered = len(pings.result())
    yield Result(done_in_time and answered == 200, f"{answered} of 200 pings were answered")
    larger.delete()
    gone = comes_true(lambda: not system.traffic.round_trips(session, 1), 30)
    yield Result(gone and not _is_subscribed(system, BUYER), "the deletion ended its session")


def two_sessions(system: CoreSystem) -> Iterator[Result]:
    """The probe tells a device's two slices apart by their subnets, whatever their order."""
    sla = {"minThroughputMbps": 1}
    start(system, BUYER, "one", sla=sla)
    start(system, BUYER, "two", 1, sla=sla)
    system.ran.switch_on(BUYER, SECOND, FIRST)
    first, second = (system.ran.await_session(BUYER, each) for each in (FIRST, SECOND))
    query = 'sum(rate(slicebroker_probe_received_bytes_total{{snssai="{}"}}[5s])) * 8e-6'
    with system.traffic.sending(first, "down", 1), system.traffic.sending(second, "down", 2):
        time.sleep(9)
        one, two = (sum(system.prometheus.values(query.format(e.snssai))) for e in (FIRST, SECOND))
    text = f"{one:.2f} of 1 Mbit/s on {first.interface}, {two:.2f} of 2 on {second.interface}"
    yield Result(0.8 < one < 1.2 and 1.6 < two < 2.4, text)


def crash(system: CoreSystem) -> Iterator[Result]:
    """A slice that is deleted while no operator runs is cleaned up by the next one."""
    deleted = start(system, PREVIOUS, "orphan", sla={"minThroughputMbps": 1})
    kept = start(system, NEIGHBOUR, "kept", 1, sla={"minThroughputMbps": 1})
    orphan, neighbour = system.ran.attach(PREVIOUS, FIRST), system.ran.attach(NEIGHBOUR, SECOND)
    system.operator.kill()
    deleted.delete()
    system.start_operator()
    gone = comes_true(lambda: not system.traffic.round_trips(orphan, 1), 30)
    yield Result(gone and not _is_subscribed(system, PREVIOUS), "its device is off the slice")
    stays = len(system.traffic.round_trips(neighbour, 5)) == 5
    yield Result(stays and kept.status["phase"] == "Active", "its neighbour's device is still on")


def silent_device(system: CoreSystem) -> Iterator[Result]:
    """A device that has lost its power, and answers nothing, holds up a handover only briefly."""
    sla = {"minThroughputMbps": 1}
    for pause in (10, 0):  # by then the AMF takes it for idle, and at first for connected
        before = start(system, SPARE, f"dead-{pause}", sla=sla)
        system.ran.attach(SPARE, FIRST)
        system.ran.switch_off(SPARE)
        time.sleep(pause)
        before.delete()
        began, after = time.monotonic(), system.request(PREVIOUS, f"next-{pause}", FIRST, sla=sla)
        done = comes_true(lambda: after.condition("Ready")["reason"] == "Enforced", 30)  # noqa: B023
        text = f"off for {pause} s: {after.status['phase']} after {time.monotonic() - began:.1f} s"
        yield Result(done and after.condition("Exclusive")["status"] == "True", text)
        after.delete()


def frozen_core(system: CoreSystem) -> Iterator[Result]:
    """An AMF that hangs holds up only the handover that needs it, and the status says so."""
    sla = {"minThroughputMbps": 1}
    before = start(system, PREVIOUS, "old", sla=sla)
    previous = system.ran.attach(PREVIOUS, FIRST)
    system.core.processes["amf"].signal(signal.SIGSTOP)
    try:
        before.delete()
        after = system.request(BUYER, "new", FIRST, sla=sla)
        other = start(system, SPARE, "other", 1, sla=sla)
        yield Result(after.status["phase"] != "Active", f"{other.name} became Active meanwhile")
        after.await_phase("Degraded")
        said = after.condition("Enforced")
        yield Result(said["reason"] == "AmfUnavailable", said["message"])
    finally:
        system.core.processes["amf"].signal(signal.SIGCONT)
    after.await_phase("Active")
    yield Result(not system.traffic.round_trips(previous, 2), "the handover is finished later")


def arp_without_onos(system: CoreSystem) -> Iterator[Result]:
    """With fail_mode=secure, traffic outlasts ONOS only if a flow forwards ARP."""
    start(system, BUYER, "steady")
    session, network, onos = system.ran.attach(BUYER, FIRST), system.network, system.onos

    def pings_after_arp_expires() -> int:
        for namespace in ("gnb", FIRST.upf):
            network.ip(namespace, "neighbour flush dev n3")
        return len(system.traffic.round_trips(session, 5))

    # The mock relays no frame, so this rule of ONOS's acts as it does while ONOS is away.
    network.ofctl("add-flow", "priority=40000,arp,actions=controller")
    try:
        answered = pings_after_arp_expires()
        yield Result(answered == 0, f"without the flow, {answered} of 5 pings are answered")
        url, login = f"{onos.url}/flows/{onos.device_id}", (onos.username, onos.password)
        flow = json.loads((EXAMPLES / "arp-flow.json").read_text("utf-8"))
        requests.post(url, json=flow, auth=login, timeout=10).raise_for_status()
        yield Result(comes_true(lambda: pings_after_arp_expires() == 5, 20), "with it, all are")
    finally:
        network.ofctl("del-flows", "--strict", "priority=40000,arp")


DEVICE_TRIALS: list[Trial] = [
    first_connection,
    replacement,
    two_sessions,
    crash,
    silent_device,
    frozen_core,
    arp_without_onos,
]
