"""No server holds a client's thread by sending its reply a little at a time.

Each server drips for as long as the client listens, so a client without a time limit never ends.
"""

import contextlib
import itertools
import json
import socket
import ssl
import threading
import time
from types import SimpleNamespace

import pytest

from slicebroker.api.targets import Onos, Ovsdb
from slicebroker.api.telemetry import PrometheusSource
from slicebroker.clock import SYSTEM_CLOCK
from slicebroker.enforcement.bandwidth.onos import OnosClient
from slicebroker.enforcement.bandwidth.ovsdb import OvsdbClient
from slicebroker.enforcement.core.amf import AmfClient
from slicebroker.enforcement.core.smf import SmfClient
from slicebroker.enforcement.errors import TargetError
from slicebroker.enforcement.http_client import HttpClient
from slicebroker.enforcement.watchdog import Watchdog
from slicebroker.telemetry.prometheus import Prometheus, PrometheusError
from testbed.servers.ovs import certificate

pytestmark = pytest.mark.timeout(120)

TIMEOUT = 0.3
FROZEN = SimpleNamespace(monotonic=lambda: 0.0, time=lambda: 0.0)
SECRETS = SimpleNamespace(call=lambda *_, **__: {"data": {"username": "dQ==", "password": "cA=="}})
SECRET = {"namespace": "n", "name": "s"}

# What a server sends first, and what it then repeats.
OK = b"HTTP/1.1 200 OK\r\n"
CHUNKED = OK + b"Transfer-Encoding: chunked\r\n\r\n"
HTTP = {
    "status line": (b"HTTP/1.1 200 ", b"K"),
    "interim replies": (b"", b"HTTP/1.1 100 Continue\r\n\r\n"),
    "header": (OK + b"Server: ", b"x"),
    "chunk size": (CHUNKED, b"0"),
    "trailers": (CHUNKED + b"0\r\n", b"A: b\r\n"),
    "body": (OK + b"\r\n", b" "),
}
HANDSHAKE = (b"\x16\x03\x03\x3f\xff", b"\x02")  # a TLS record of 16 kB
SETTINGS = b"\0\0\0\x04\0\0\0\0\0"
HTTP2 = {
    "header frame": (SETTINGS + b"\0\x3f\xff\x01\x04\0\0\0\x01", b"\x88"),
    "pings": (SETTINGS, b"\0\0\x08\x06\0\0\0\0\0" + bytes(8)),
}


@contextlib.contextmanager
def dripping(first, repeated, answers=(), tls=None):
    """Yield the address of a server that gives the whole `answers` and then drips."""
    stopped = threading.Event()

    def talk(client):
        with contextlib.suppress(OSError), contextlib.ExitStack() as stack:
            stack.enter_context(client)
            if tls:
                client = stack.enter_context(tls.wrap_socket(client, server_side=True))
            for reply in (*answers, first):
                client.recv(1 << 16)
                client.sendall(reply)
            while not stopped.wait(0.05):
                client.sendall(repeated)

    def accept():
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=talk, args=(server.accept()[0],), daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=accept, daemon=True).start()
        try:
            yield f"127.0.0.1:{server.getsockname()[1]}"
        finally:
            stopped.set()
            with contextlib.suppress(OSError):
                server.shutdown(socket.SHUT_RDWR)


def ask_onos(url):
    target = {"url": url, "deviceId": "of:0000000000000001", "credentialsSecret": SECRET}
    OnosClient(Onos.model_validate(target), SECRETS, TIMEOUT, 60, lambda: None).flows()


def ask_prometheus(url):
    Prometheus(PrometheusSource.model_validate({"url": url, "timeout": "1s"})).query("up")


def ask_smf(url):
    SmfClient(url, TIMEOUT, SYSTEM_CLOCK).read()


def ask_amf(url):
    AmfClient(url, TIMEOUT, SYSTEM_CLOCK).served()


REASONS = {
    ask_onos: "OnosUnavailable",
    ask_prometheus: "Unreachable",
    ask_smf: "SmfUnavailable",
    ask_amf: "AmfUnavailable",
}


@pytest.mark.parametrize(
    ("ask", "part"),
    [
        *itertools.product((ask_onos, ask_prometheus, ask_smf), HTTP),
        *itertools.product((ask_amf,), HTTP2),
        *itertools.product(REASONS, ("handshake",)),
    ],
)
def test_a_call_to_a_dripping_server_fails_as_an_outage(ask, part):
    scheme = "https" if part == "handshake" else "http"
    with (
        dripping(*(HTTP | HTTP2).get(part, HANDSHAKE)) as address,
        pytest.raises((TargetError, PrometheusError)) as failure,
    ):
        ask(f"{scheme}://{address}")
    assert failure.value.reason == REASONS[ask]


@pytest.mark.parametrize("scheme", ["http", "https"])
def test_a_connection_that_is_used_again_has_the_time_limit_too(scheme, tmp_path):
    client, tls = HttpClient(3), None
    if scheme == "https":
        certificate(tmp_path, "ca")
        certificate(tmp_path, "server", "ca")
        tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        tls.load_cert_chain(tmp_path / "server.crt", tmp_path / "server.key")
        client.trust((tmp_path / "ca.crt").read_bytes(), "n/s")
    with dripping(*HTTP["header"], [OK + b"Content-Length: 2\r\n\r\nhi"], tls) as address:
        url = f"{scheme}://{address}"
        assert client.request("GET", url, 100) == (200, b"hi")
        with pytest.raises(TimeoutError):
            client.request("GET", url, 100)
        assert client.request("GET", url, 100) == (200, b"hi")  # on a new connection
        client.close()


@pytest.mark.parametrize(
    "drip",
    [(b'{"id": 1, "result": "', b"x"), (b"", b'{"id": 2, "method": "echo", "params": []}')],
    ids=["reply", "echoes"],
)
def test_a_transaction_with_a_dripping_ovsdb_fails_as_an_outage(drip):
    with dripping(*drip) as address, pytest.raises(TargetError) as failure:
        target = Ovsdb.model_validate({"address": f"tcp:{address}", "port": "eno1"})
        with OvsdbClient(target, None, TIMEOUT, 60, FROZEN).connect() as connection:
            connection.transact([])
    assert failure.value.reason == "OvsdbUnavailable"


def test_an_smf_with_endless_slow_pages_is_read_by_its_counts(monkeypatch):
    asked = []

    def request(self, method, url, largest):
        asked.append(url)
        if url.endswith("/metrics"):
            return 200, b"# TYPE fivegs_smffunction_sm_sessionnbr gauge\n"
        return 200, json.dumps({"items": [], "pager": {"next": "more"}}).encode()

    monkeypatch.setattr(HttpClient, "request", request)
    clock = SimpleNamespace(monotonic=lambda: 4.0 * len(asked))
    assert SmfClient("http://127.0.0.1:1", 5, clock).read().listed is None
    assert len(asked) < 12


def test_a_socket_that_connects_after_the_time_limit_is_shut_down_at_once():
    ours, theirs = socket.socketpair()
    with ours, theirs, pytest.raises(TimeoutError), Watchdog(0) as watchdog:
        time.sleep(0.05)
        watchdog.watch(ours)
        ours.recv(1)
