"""`slicebroker probe` as a process, with real packets on loopback and in namespaces of its own."""

import contextlib
import os
import secrets
import shutil
import socket
import subprocess
import sys

import pytest
import requests
from click.testing import CliRunner
from prometheus_client.parser import text_string_to_metric_families

from slicebroker.cli import main
from slicebroker.model.captures import sender
from slicebroker.probe.collector import Probe
from slicebroker.probe.sources import Kind, parse_source
from testbed.servers.processes import Process, free_port, run, wait_for


def scrape(port):
    with contextlib.suppress(requests.ConnectionError):
        text = requests.get(f"http://127.0.0.1:{port}/metrics", timeout=30).text
        return {
            (s.name.removeprefix("slicebroker_probe_"), s.labels["snssai"]): s.value
            for family in text_string_to_metric_families(text)
            for s in family.samples
        }
    return {}


def test_it_exports_what_it_receives_only_where_told_and_stays_light(tmp_path):
    port, first, second = free_port(), free_port(), free_port()
    streams = [f"--stream=1-0x2A=127.0.0.1:{first}", f"--stream=2=127.0.0.1:{second}"]
    others = ["--interface=3=absent0", f"--listen=127.0.0.1:{port}", "--print"]
    command = [sys.executable, "-X", "importtime", "-m", "slicebroker", "probe", *streams, *others]
    probe = Process(command, tmp_path / "log")
    try:
        probe.wait_until(lambda: "ready" in probe.tail(), "the probe was ready")
        sent = sender.send("127.0.0.1", first, mbps=2, seconds=0.2, size=500, seed="1")
        wait_for(lambda: scrape(port)["received_packets_total", "1-00002a"] == sent, "all packets")
        found = scrape(port)
        for taken in ((socket.SOCK_STREAM, port), (socket.SOCK_DGRAM, first)):
            with socket.socket(socket.AF_INET, taken[0]) as beside:
                beside.bind(("127.0.0.2", taken[1]))  # fails if the probe has every address
        probe.wait_until(lambda: "Mbit/s received  loss   0.0%" in probe.tail(), "it printed")
    finally:
        status = probe.stop()
    assert status == 0
    for name in ("received_bytes_total", "offered_bytes_total"):
        assert (found[name, "1-00002a"], found[name, "2"]) == (500 * sent, 0)
    assert found["delay_seconds_count", "1-00002a"] == sent
    assert found["delay_seconds_sum", "1-00002a"] > 0
    assert {key: value for key, value in found.items() if key[1] == "3"} == {("up", "3"): 0}
    log = probe.log.read_text()
    assert log.count("absent0: there is no such interface") == 1
    imported = {line.split("|")[-1].strip() for line in log.splitlines()}
    assert "prometheus_client" in imported
    assert not imported & {"numpy", "torch", "kopf", "kubernetes", "pydantic", "pyroute2"}


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        ("--print", "at least one"),
        ("--stream 1=127.0.0.1", "--listen, --print or both"),
        ("--print --stream 127.0.0.1", "is not like 1-000001=10.41.0.2:9000"),
        ("--print --stream 1-1=127.0.0.1", "write 1-000001"),
        ("--print --stream 1=:9000", "not an IP address"),
        ("--print --stream 1=ue.example", "not an IP address"),
        ("--print --stream 1=127.0.0.1:70000", "not an IP address and port"),
        ("--print --stream 1=127.0.0.1@", "is not like"),
        ("--print --interface 1=../lo", "not the name of a network interface"),
        ("--print --interface 1=10.41.0.0/33", "nor an IPv4 subnet"),
        ("--print --ingress 1=lo --ingress 2=lo", "lo is given 2 times"),
        ("--listen 9464 --interface 1=lo", "is not HOST:PORT"),
    ],
)
def test_bad_input_is_named(arguments, says):
    result = CliRunner().invoke(main, ["probe", *arguments.split()])
    assert (result.exit_code, says in result.stderr) == (2, True), result.stderr


@pytest.mark.parametrize(
    ("kind", "flags"),
    [
        (socket.SOCK_DGRAM, "--print --stream=1={}"),
        (socket.SOCK_STREAM, "--interface=1=lo --listen={}"),
    ],
)
def test_a_port_that_is_taken_is_a_failure(kind, flags):
    with socket.socket(socket.AF_INET, kind) as taken:
        taken.bind(("127.0.0.1", 0))
        address = "{}:{}".format(*taken.getsockname())
        command = [sys.executable, "-m", "slicebroker", "probe", *flags.format(address).split()]
        done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 1
    assert done.stderr.endswith(f"on {address}: Address already in use\n")


@pytest.mark.skipif(os.geteuid() or not shutil.which("ip"), reason="needs root and iproute2")
def test_it_follows_ues_whose_namespaces_come_and_go():
    """It finds them as on the testbed: through the root folder of another process."""
    prefix = f"sbtest-{secrets.token_hex(3)}-ue"
    pattern = f"/proc/{os.getpid()}/task/*/root/run/netns/{prefix}*"
    sources = [
        parse_source(Kind.STREAM, f"1=127.0.0.1@{pattern}"),
        parse_source(Kind.INTERFACE, f"1=lo@{prefix}*"),
    ]

    def attach(number):
        run("ip", "netns", "add", f"{prefix}{number}")
        run("ip", "-n", f"{prefix}{number}", "link", "set", "lo", "up")
        probe.readings()

    def send(number):
        script = (sys.executable, "-IS", sender.__file__, "127.0.0.1", "--mbps=1", "--seconds=0.1")
        return 1250 * int(run("ip", "netns", "exec", f"{prefix}{number}", *script).split()[1])

    def received():
        return {
            each.name.replace(prefix, "ue"): each.counts and each.counts.received_bytes
            for each in probe.readings()
        }

    own = os.stat("/proc/thread-self/ns/net").st_ino  # noqa: PTH116
    with Probe(sources) as probe, contextlib.ExitStack() as undo:
        for number in (1, 2):
            delete = ["ip", "netns", "delete", f"{prefix}{number}"]
            undo.callback(subprocess.run, delete, capture_output=True)
        assert list(received().values()) == [None, None]
        attach(1)
        attach(2)
        size = send(1)
        assert received() == {
            "127.0.0.1@ue1": size,
            "lo@ue1": size,
            "127.0.0.1@ue2": 0,
            "lo@ue2": 0,
        }
        for number in (1, 2):
            run("ip", "netns", "delete", f"{prefix}{number}")
        attach(1)
        size = send(1)
        assert received() == {"127.0.0.1@ue1": size, "lo@ue1": size}
    assert os.stat("/proc/thread-self/ns/net").st_ino == own  # noqa: PTH116


@pytest.mark.skipif(os.geteuid() or not shutil.which("ip"), reason="needs root and iproute2")
def test_a_subnet_finds_its_interface_and_counts_what_the_ue_sends():
    name = f"sbtest-{secrets.token_hex(3)}"
    sources = [
        parse_source(Kind.INTERFACE, f"1=10.41.0.0/16@{name}"),
        parse_source(Kind.INTERFACE, f"2=10.42.0.0/16@{name}"),
    ]

    def sent():
        return {
            (each.source.snssai, each.source.place): each.counts
            and each.counts.uplink_offered_bytes
            for each in probe.readings()
        }

    run("ip", "netns", "add", name)
    try:
        with Probe(sources) as probe:
            assert list(sent().values()) == [None, None]
            run("ip", "-n", name, "address", "add", "10.42.0.2/24", "dev", "lo")
            run("ip", "-n", name, "link", "set", "lo", "up")
            run("ip", "-n", name, "address", "delete", "127.0.0.1/8", "dev", "lo")
            script = (sys.executable, "-IS", sender.__file__, "10.42.0.2", "--seconds=0.1")
            packets = int(run("ip", "netns", "exec", name, *script, "--mbps=1").split()[1])
            found = sent()
    finally:
        run("ip", "netns", "delete", name)
    assert found.keys() == {("1", "10.41.0.0/16"), ("2", "lo")}
    assert found["1", "10.41.0.0/16"] is None and found["2", "lo"] >= 1250 * packets > 0


@pytest.mark.skipif(os.geteuid() or not shutil.which("ip"), reason="needs root and iproute2")
def test_beside_a_upf_it_answers_prometheus_but_no_ue(tmp_path):
    upf, ue, scraper = (f"sbtest-{secrets.token_hex(3)}" for _ in range(3))

    def is_answered(client, source=""):
        code = "import http.client as h; "
        code += f"c = h.HTTPConnection('10.0.2.1:9464', source_address=({source!r}, 0)); "
        code += "c.request('GET', '/metrics'); c.getresponse()"
        command = ["ip", "netns", "exec", client, sys.executable, "-c", code]
        return subprocess.run(command, capture_output=True).returncode == 0

    with contextlib.ExitStack() as undo:
        for name in (upf, ue, scraper):
            run("ip", "netns", "add", name)
            undo.callback(run, "ip", "netns", "delete", name)
        for number, (device, peer) in enumerate((("ogstun", ue), ("eth0", scraper)), 1):
            run("ip", "-n", upf, *f"link add {device} type veth peer name far netns {peer}".split())
            for host, (name, link) in enumerate(((upf, device), (peer, "far")), 1):
                run("ip", "-n", name, "address", "add", f"10.0.{number}.{host}/24", "dev", link)
                run("ip", "-n", name, "link", "set", link, "up")
        run("ip", "-n", ue, "route", "add", "default", "via", "10.0.1.1")
        run("ip", "-n", upf, "address", "add", "10.0.3.1/24", "dev", "ogstun")  # a second pool
        run("ip", "-n", ue, "address", "add", "10.0.3.2/24", "dev", "far")
        for ingress, ue_is_answered in (("lo", True), ("ogstun", False)):
            command = ["ip", "netns", "exec", upf, sys.executable, "-m", "slicebroker", "probe"]
            probe = Process(
                [*command, "--listen=:9464", f"--ingress=1={ingress}"], tmp_path / "log"
            )
            undo.callback(probe.kill)
            wait_for(lambda: is_answered(scraper), "the probe to answer")
            assert is_answered(ue) is is_answered(ue, "10.0.3.2") is ue_is_answered
            probe.stop()
