"""The core check's trials with packets. Each yields results, and leaves no slice behind.

Those in PROTECTIONS can run on an unprotected Substrate too, where each of them has to fail.
"""

import contextlib
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

from slicebroker.kube.client import Json
from testbed.core.network import ENDPOINTS, upf_n4
from testbed.core.offering import PROMISED_MBPS, resource
from testbed.core.system import CoreSystem, Slice
from testbed.core.traffic import Way, far_end

FIRST, SECOND, UNSOLD = ENDPOINTS
PREVIOUS, BUYER, NEIGHBOUR, STRANGER, SPARE = 1, 2, 3, 4, 5  # devices
_FLOOD = 10 * PROMISED_MBPS
_WAYS: tuple[Way, Way] = ("down", "up")
_TCP_SHARE = 1348 / 1458  # TCP's payload in a frame on N3, where the rate is counted


class Result(NamedTuple):
    passed: bool
    text: str


Trial = Callable[[CoreSystem], Iterator[Result]]


def start(system: CoreSystem, device: int, name: str, endpoint: int = 0, **spec: object) -> Slice:
    """Request a slice on the endpoint of this index, and wait until it is Active."""
    bought = system.request(device, name, ENDPOINTS[endpoint], **spec)
    bought.await_phase("Active")
    return bought


def comes_true(check: Callable[[], object], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not (found := check()) and time.monotonic() < deadline:
        time.sleep(0.2)
    return bool(found)


def unsold_endpoint(system: CoreSystem) -> Iterator[Result]:
    """An endpoint without a slice passes only its idle rate."""
    system.subscribe_by_hand(STRANGER, UNSOLD)
    session = system.ran.attach(STRANGER, UNSOLD)
    for way in _WAYS:
        got = system.traffic.rate(session, way, _FLOOD)
        yield Result(0.05 < got < 0.12, f"{way}: {got:.3f} of {_FLOOD} Mbit/s pass, at 100k")
    if system.protected:
        system.edit_substrate(lambda spec: _switch(spec, "transport").update(idleRate="0"))
        got = system.traffic.rate(session, "down", _FLOOD)
        yield Result(got == 0, f"down: {got:.3f} of {_FLOOD} Mbit/s pass, at 0")


def handover(system: CoreSystem) -> Iterator[Result]:
    """The buyer keeps its rate while the previous tenant, a stranger and a neighbour flood."""
    ran, traffic = system.ran, system.traffic
    system.subscribe_by_hand(STRANGER, UNSOLD)
    stranger = ran.attach(STRANGER, UNSOLD)
    start(system, NEIGHBOUR, "neighbour", 1, sla={"minThroughputMbps": 0.5})
    neighbour = ran.attach(NEIGHBOUR, SECOND)
    before = start(system, PREVIOUS, "before", duration="30s")
    previous = ran.attach(PREVIOUS, FIRST)
    after = system.request(BUYER, "after", FIRST, startTime=before.status["decision"]["endTime"])
    with contextlib.ExitStack() as floods:
        for way in _WAYS:
            floods.enter_context(traffic.sending(previous, way, _FLOOD))
        before.await_phase("Completed")
        if not system.protected:
            system.unsubscribe_by_hand(PREVIOUS, FIRST)
        ended = time.monotonic()
        after.await_phase("Active")
        waited = time.monotonic() - ended
        left = sum(traffic.rates(2, far_end(previous, "down"), (FIRST.upf, "n3"), settle=0))
        text = f"Active after {waited:.1f} s; the previous tenant then moves {left:.2f} Mbit/s"
        yield Result(left < 0.01, text)
        buyer = ran.attach(BUYER, FIRST)
        for session, way in ((stranger, "down"), (stranger, "up"), (neighbour, "up")):
            floods.enter_context(traffic.sending(session, way, _FLOOD))
        got = traffic.rate(buyer, "down", PROMISED_MBPS, seconds=20)
        text = f"the buyer gets {got:.2f} of {PROMISED_MBPS} Mbit/s beside five floods of {_FLOOD}"
        yield Result(got >= 0.95 * PROMISED_MBPS, text)


def uplink(system: CoreSystem) -> Iterator[Result]:
    """A slice gets the uplink that it bought, or else its class's, and no more."""
    bought = start(system, BUYER, "camera", sla={"minThroughputMbps": 1, "minUplinkMbps": 2})
    start(system, NEIGHBOUR, "viewer", 1, sla={"minThroughputMbps": 1})
    for device, endpoint, mbps in ((BUYER, FIRST, 2), (NEIGHBOUR, SECOND, 1)):
        session = system.ran.attach(device, endpoint)
        with system.traffic.sending(session, "up", _FLOOD):
            (got,) = system.traffic.rates(8, far_end(session, "up"))
            shown = bought.status.get("delivered", {}).get("uplinkMbps")
        yield Result(mbps <= got <= 1.1 * mbps, f"{got:.2f} of {_FLOOD} Mbit/s pass, at {mbps}M")
        if device == BUYER and system.protected:
            yield Result(abs((shown or 0) / got - 1) < 0.15, f"the status shows {shown} Mbit/s")


def upload_only(system: CoreSystem) -> Iterator[Result]:
    """An upload that saturates the UPF is no missed downlink SLA, and earns no boost."""
    bought = start(system, BUYER, "uploader", sliceClass="thin")
    session, seen = system.ran.attach(BUYER, FIRST), []
    throttled = 'max(rate(slicebroker_agent_cpu_throttled_periods_total{target_pod="upf1"}[10s]))'
    with system.traffic.transferring(session, "up", 30) as mbps:
        for _ in range(28):
            time.sleep(1)
            seen.append((bought.condition("SLAMet")["status"], "boost" in bought.status))
        share = sum(system.prometheus.values(throttled)) / 10
    missed, lent = sum(met == "False" for met, _ in seen), sum(boost for _, boost in seen)
    text = f"uploading {mbps[0]:.1f} Mbit/s with the UPF throttled {share:.0%} of the time: "
    text += f"SLAMet was False for {missed} s, and there was a boost for {lent} s"
    yield Result(missed == lent == 0 and seen[-1][0] == "True" and share > 0.5, text)


def short_queue(system: CoreSystem) -> Iterator[Result]:
    """A bulk download adds under 100 ms to its slice's round trip, and gets 90% of the rate."""
    bought = start(system, BUYER, "download")
    session = system.ran.attach(BUYER, FIRST)
    rate, got = bought.mbps("transport"), system.traffic.download(session, 20)
    text = f"TCP gets {got.mbps:.2f} of {rate:g} Mbit/s, and adds {got.added_ms[-1]:.0f} ms at most"
    yield Result(got.added_ms[-1] < 100 and got.mbps >= 0.9 * rate, text)


def wrong_match(system: CoreSystem) -> Iterator[Result]:
    """A slice whose traffic passes its limit by is not Enforced."""
    system.edit_substrate(lambda spec: spec["endpoints"][0].update(match=_n4_match()))
    bought = start(system, BUYER, "bypassed")
    idle = not comes_true(lambda: bought.status["phase"] != "Active", 20)
    yield Result(idle, f"without a device, the slice stays {bought.status['phase']}")
    session = system.ran.attach(BUYER, FIRST)
    with system.traffic.sending(session, "down", 2 * bought.mbps("transport")):
        began = time.monotonic()
        noticed = comes_true(lambda: bought.status["phase"] == "Degraded", 45)
        seconds, said = time.monotonic() - began, bought.condition("Enforced")
        yield Result(noticed, f"after {seconds:.0f} s of traffic: {said['message']}")
        warned = [line for line in system.doctor().splitlines() if "matched no packet" in line]
        yield Result(bool(warned), f"doctor: {warned[0] if warned else 'nothing about the flow'}")
        system.edit_substrate()
        bought.await_phase("Active")


def unknown_snssai(system: CoreSystem) -> Iterator[Result]:
    """A slice on an S-NSSAI that the core does not serve is not Enforced."""

    def add_endpoint(spec: Json) -> None:
        spec["endpoints"][2]["snssai"] = "7-000007"

    system.edit_substrate(add_endpoint)
    bought = system.request(BUYER, "nowhere", "7-000007")
    comes_true(lambda: bought.status.get("phase") in ("Active", "Degraded"), 60)
    said = bought.condition("Enforced")
    if system.core.version >= (2, 7, 7):
        yield Result(said["reason"] == "SnssaiUnknown", said["message"])
    else:  # such an AMF does not tell what it serves
        yield Result("not confirmed" in said["message"], said["message"])


def _switch(spec: Json, name: str) -> Json:
    switch: Json = resource(spec, name)["enforcement"]["bandwidth"]
    return switch


def _n4_match() -> Json:
    return {"ipv4Src": upf_n4(FIRST)}


PROTECTIONS: list[Trial] = [
    unsold_endpoint,
    handover,
    uplink,
    upload_only,
    short_queue,
    wrong_match,
    unknown_snssai,
]
