"""The calls with which `model measure` drives a probe, and patterns of interfaces."""

import contextlib
import os
import secrets
import shutil
import sys

import pytest
import requests

from slicebroker.probe.collector import Probe
from slicebroker.probe.sources import Kind, parse_source
from testbed.servers.processes import Process, free_port, run, wait_for

pytestmark = pytest.mark.skipif(
    os.geteuid() or not shutil.which("ip"), reason="needs root and iproute2"
)
RUN = "0123456789abcdef"
LOAD = {"targets": [["10.41.0.2", 9000]], "mbps": 1, "packetBytes": 500, "seconds": 0.3}


@pytest.fixture
def network():
    """Yield the names of two namespaces, a UPF's and a UE's, which a veth pair joins."""
    upf, ue = (f"sbtest-{secrets.token_hex(3)}-{role}" for role in ("upf", "ue"))
    with contextlib.ExitStack() as undo:
        for name in (upf, ue):
            run("ip", "netns", "add", name)
            undo.callback(run, "ip", "netns", "delete", name)
        run("ip", "-n", upf, *f"link add ogstun type veth peer name uesimtun0 netns {ue}".split())
        for name, device, host in ((upf, "ogstun", 1), (ue, "uesimtun0", 2)):
            run("ip", "-n", name, "address", "add", f"10.41.0.{host}/16", "dev", device)
            run("ip", "-n", name, "link", "set", device, "up")
        yield upf, ue


@pytest.fixture
def probe(network, tmp_path):
    """Return a function that starts a probe with a token, and gives a function that calls it."""
    (upf, ue), port, started = network, free_port(), []

    def call(verb, token="secret", **fields):
        body = {"token": token, "snssai": "1", "run": RUN} | fields
        reply = requests.post(f"http://127.0.0.1:{port}/measure/{verb}", json=body, timeout=30)
        return reply.status_code, reply.json()

    def start(token="secret"):
        flags = [f"--ingress=1=ogstun@{upf}", f"--interface=1=uesimtun*@{ue}"]
        flags += [f"--stream=1=0.0.0.0@{ue}", f"--listen=127.0.0.1:{port}"]
        line = [sys.executable, "-m", "slicebroker", "probe", *flags]
        started.append(
            Process(line, tmp_path / "log", os.environ | {"SLICEBROKER_PROBE_TOKEN": token})
        )
        started[0].wait_until(lambda: "ready" in started[0].tail(), "it was ready")
        return call

    yield start
    for each in started:
        each.kill()


def test_it_finds_the_ue_sends_to_it_and_stops_when_nobody_reads(probe, network):
    call = probe()
    assert call("describe") == (200, {"sends": True, "ues": [["10.41.0.2", 9000]]})
    assert call("describe", snssai="2") == (200, {"sends": False, "ues": []})
    assert call("start", load=LOAD) == (200, {})

    def whole():
        answer = call("read", sent=0, arrived=0)[1]
        return not answer["sending"] and len(answer["arrived"]) == len(answer["sent"]) and answer

    answer = wait_for(whole, "all packets")
    assert 40 < len(answer["sent"]) < 120
    assert {sent for sent, _ in answer["sent"]} == {sent for sent, _ in answer["arrived"]}
    assert all(sent < arrived for sent, arrived in answer["arrived"])

    call("start", load=LOAD | {"seconds": 200})
    sockets = ("ip", "netns", "exec", network[0], "cat", "/proc/net/udp")
    wait_for(lambda: len(run(*sockets).splitlines()) > 1, "the sender's socket")
    wait_for(lambda: len(run(*sockets).splitlines()) == 1, "the sender to stop", pause=0.5)
    assert "nobody asked" in call("read", sent=0, arrived=0)[1]["error"]


def test_it_sends_only_with_the_token_and_only_into_its_endpoint(probe):
    call = probe()
    assert call("start", token="guess", load=LOAD)[0] == 403
    for wrong in ({"targets": [["127.0.0.1", 9]]}, {"mbps": 1e9}, {"seconds": "x"}, {"targets": 1}):
        assert call("start", load=LOAD | wrong)[0] == 400
    assert call("read", sent=0, arrived=0)[0] == 400


def test_without_a_token_it_takes_no_call(probe):
    status, answer = probe("")("describe", token="")
    assert (status, "started without" in answer["message"]) == (403, True)


def test_a_pattern_follows_an_interface_that_comes_back_under_another_name(network):
    ue = network[1]
    sources = [
        parse_source(Kind.INTERFACE, f"{n}={name}@{ue}")
        for n, name in enumerate(("uesimtun0", "uesimtun*", "uesimtun[0-9][0-9]*"), 1)
    ]
    with Probe(sources) as counting:
        run("ip", "-n", ue, "link", "set", "uesimtun0", "down", "name", "uesimtun12")
        found = [(each.source.place, each.counts is not None) for each in counting.readings()]
    assert found == [("uesimtun0", False), ("uesimtun12", True), ("uesimtun12", True)]
