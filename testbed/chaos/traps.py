"""Ways to step in between an operator and what it talks to."""

import contextlib
import http.client
import json
import re
import socket
import socketserver
import ssl
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, Literal

from slicebroker.kube.client import Json
from testbed.chaos.reading import boosts_in, early_ends_in, swaps_in
from testbed.onos import MockOnos
from testbed.onos.store import is_punt
from testbed.onos.switch import Flow
from testbed.servers.controlplane import ControlPlane

Moment = Literal["before", "after"]
STEPS = ("commit", "status", "resize", "onos", "ovsdb", "subscribers", "journal")
BOOST = "boost"  # a commit that changes a boost
SWAP = "swap"  # a commit in which a replacement takes over
# The commits that end a slice early, by its reason.
EARLY_ENDS = {"Preempted": "pre-emption", "Evicted": "eviction", "Maintenance": "maintenance"}
_API_STEPS = {
    "commit": "/sliceledgers",
    "status": "/slicerequests/[^/]+/status",
    "resize": "/pods/",
    "journal": "/slicejournals",
    "lease": "/leases",
}


@dataclass
class Trap:
    """Springs once, just before or just after a write lands. The writer then gets no reply."""

    step: str
    moment: Moment
    action: Callable[[], None] = lambda: None
    lands: bool = False  # sprung before the write, it lets that through when the action returns
    sprung: threading.Event = field(default_factory=threading.Event)


class Traps:
    def __init__(self) -> None:
        self.armed: Trap | None = None
        self._lock = threading.Lock()

    def passes(self, step: str | None, moment: Moment) -> bool:
        with self._lock:
            trap = self.armed
            if trap is None or (trap.step, trap.moment) != (step, moment):
                return True
            self.armed = None
        trap.sprung.set()
        trap.action()
        return trap.lands


class _Serving(socketserver.ThreadingMixIn, socketserver.TCPServer):
    daemon_threads = True
    block_on_close = False
    request_queue_size = 128

    def start(self) -> int:
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()
        return int(self.server_address[1])

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()


class ApiProxy(_Serving, ThreadingHTTPServer):
    """Plain HTTP on loopback, passed on to the API server with the caller's own token.

    throttled  answer 429 to everything
    failing    answer 500 to ledger writes, after letting every third of them land
    unguarded  make every ledger write land, whatever version it was based on
    """

    def __init__(
        self, plane: ControlPlane, traps: Traps, on_status: Callable[[str, str, Json], None]
    ) -> None:
        super().__init__(("127.0.0.1", 0), _ApiHandler)
        self.plane = plane
        self.traps = traps
        self.on_status = on_status
        self.on_ledger: Callable[[Json], None] = lambda _: None
        self.boosts: Json = {}  # as last sent
        self.swaps: set[str] = set()  # likewise
        self.early_ends: set[tuple[str, int, str]] = set()  # likewise
        self.tls = ssl.create_default_context(cafile=plane.certificate)
        self.throttled = self.failing = self.unguarded = False
        self.failures = 0
        self.url = f"http://127.0.0.1:{self.start()}"


class _ApiHandler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    server: ApiProxy

    def handle(self) -> None:
        self._upstream = http.client.HTTPSConnection(
            "127.0.0.1", self.server.plane.port, context=self.server.tls
        )
        with contextlib.suppress(OSError, http.client.HTTPException):
            super().handle()
        self._upstream.close()

    def _relay(self) -> None:
        proxy = self.server
        body = self.rfile.read(length := int(self.headers.get("Content-Length", 0)))
        if len(body) < length:  # its sender was killed
            raise ConnectionError
        if proxy.throttled:
            return self._turn_away(429)
        steps = (name for name, path in _API_STEPS.items() if re.search(path, self.path))
        step = next(steps, None) if self.command != "GET" else None
        if step == "status":
            uid, *_, status = (operation["value"] for operation in json.loads(body))
            proxy.on_status(uid, self.path.split("/")[-2], status)
        marks = [step]
        if step == "commit" and self.command == "PUT":
            proxy.on_ledger(ledger := json.loads(body))
            before, proxy.boosts = proxy.boosts, boosts_in(ledger)
            marks += [BOOST] * (proxy.boosts != before)
            known, proxy.swaps = proxy.swaps, swaps_in(ledger)
            marks += [SWAP] * bool(proxy.swaps - known)
            ended, proxy.early_ends = proxy.early_ends, early_ends_in(ledger)
            marks += {EARLY_ENDS[reason] for _, _, reason in proxy.early_ends - ended}
        if not all(proxy.traps.passes(mark, "before") for mark in marks):
            raise ConnectionError
        if proxy.unguarded and step == "commit" and self.command == "PUT":
            body = self._rebased(body)
        headers = {k: v for k, v in self.headers.items() if k.lower() != "content-length"}
        failing = proxy.failing and step == "commit"
        proxy.failures += failing
        if failing and proxy.failures % 3:
            return self._turn_away(500)
        self._upstream.request(self.command, self.path, body, headers)
        reply = self._upstream.getresponse()
        if failing:
            reply.read()
            return self._turn_away(500)
        if not all(proxy.traps.passes(mark, "after") for mark in marks):
            raise ConnectionError
        self.send_response(reply.status)
        for name in ("Content-Type", "Content-Encoding"):
            if given := reply.getheader(name):
                self.send_header(name, given)
        self.send_header("Transfer-Encoding", "chunked")
        self.end_headers()
        while chunk := reply.read1(65536):
            self.wfile.write(b"%x\r\n%s\r\n" % (len(chunk), chunk))
        reply.close()
        self.wfile.write(b"0\r\n\r\n")
        return None

    def _turn_away(self, status: int) -> None:
        self.send_response(status)
        for name, value in (("Retry-After", "1"), ("Content-Length", "0")):
            self.send_header(name, value)
        self.end_headers()

    def _rebased(self, body: bytes) -> bytes:
        ledger = json.loads(body)
        stored = self.server.plane.cluster.call("GET", self.path)
        ledger["metadata"]["resourceVersion"] = stored["metadata"]["resourceVersion"]
        ledger["spec"]["writtenGeneration"] = stored["metadata"]["generation"] + 1
        return json.dumps(ledger).encode()

    do_GET = do_POST = do_PUT = do_PATCH = do_DELETE = _relay

    def log_message(self, format: str, *args: Any) -> None:
        """Nothing is logged."""


class TrappedOnos(MockOnos):
    def __init__(self, traps: Traps, password: str) -> None:
        super().__init__(password=password)
        self.meter_reads = 0
        self._traps = traps

    def switch_tables(self) -> tuple[list[Flow], dict[int, int]]:
        """The flows and the meters' bit/s that the switch holds, whatever ONOS lists."""
        with self.by_hand() as switch:
            flows = [held.item for held in switch.flows.values() if not is_punt(held.item)]
            return flows, {n: 1000 * held.item.bands[0].rate for n, held in switch.meters.items()}

    def respond(
        self, method: str, target: str, login: str, data: bytes
    ) -> tuple[int, dict[str, str], bytes] | None:
        step = None if method == "GET" else "onos"
        self.meter_reads += method == "GET" and target.endswith(f"/meters/{self.device_id}")
        if not self._traps.passes(step, "before"):
            return None
        reply = super().respond(method, target, login, data)
        return reply if self._traps.passes(step, "after") else None


class _Relay(_Serving):
    """TCP to a real server on loopback. `down`, `delay` and `garbage` are as for ONOS."""

    step: str
    write: bytes  # a pattern that a request matches if it is a write

    def __init__(self, port: int, traps: Traps) -> None:
        super().__init__(("127.0.0.1", 0), _RelayHandler)
        self.upstream = ("127.0.0.1", port)
        self.traps = traps
        self.down = self.garbage = False
        self.delay = 0.0
        self.port = self.start()


class OvsdbRelay(_Relay):
    step, write = "ovsdb", b'"(insert|update|delete)"'

    @property
    def address(self) -> str:
        return f"tcp:127.0.0.1:{self.port}"


class MongoRelay(_Relay):
    step, write = "subscribers", b"\x02update\x00"

    @property
    def uri(self) -> str:
        return f"mongodb://127.0.0.1:{self.port}/open5gs?heartbeatFrequencyMS=500"


class _RelayHandler(socketserver.BaseRequestHandler):
    server: _Relay
    _step: str | None = None

    def handle(self) -> None:
        with contextlib.suppress(OSError), socket.create_connection(self.server.upstream) as real:
            threading.Thread(target=self._answer, args=(real,), daemon=True).start()
            while (data := self.request.recv(65536)) and not self.server.down:
                time.sleep(self.server.delay)
                self._step = self.server.step if re.search(self.server.write, data) else None
                if self.server.garbage:
                    self.request.sendall(b'{"id": 0, "result": [7]}\xff<html>')
                elif self.server.traps.passes(self._step, "before"):
                    real.sendall(data)
                else:
                    break
            real.shutdown(socket.SHUT_RDWR)

    def _answer(self, real: socket.socket) -> None:
        with contextlib.suppress(OSError):
            while (data := real.recv(65536)) and self.server.traps.passes(self._step, "after"):
                self.request.sendall(data)
            self.request.shutdown(socket.SHUT_RDWR)
