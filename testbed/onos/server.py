"""The mock ONOS as an HTTP server, with controls for the ways in which it can fail."""

import base64
import contextlib
import itertools
import json
import logging
import socket
import ssl
import threading
import time
from collections import deque
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, Self
from urllib.parse import parse_qs, unquote, urlsplit

from testbed.onos.codec import Json, Refusal
from testbed.onos.routes import Reply, Request, answer
from testbed.onos.store import Store
from testbed.onos.switch import MemorySwitch, Switch

log = logging.getLogger(__name__)

_ROOT = "/onos/v1"
_TICK = 0.02  # a write reaches the store this long after its reply, at most
_GARBAGE = (
    b"<html><body>It works!</body></html>",
    b'{"flows": [{"id": "1", "sel',
    b'{"flows": 7, "meters": [null], "available": "perhaps"}',
    b"[]",
    b"\xff\xfe\x00",
)


class MockOnos:
    """Use it in a `with` block. Set these attributes at any time:

    poll_period  seconds between flow polls; meters are polled half as often, as in ONOS
    down         hang up on every request
    delay        seconds to wait before handling a request
    garbage      answer 200 with nonsense, and do nothing
    connected    whether the switch is connected
    """

    def __init__(
        self,
        switch: Switch | None = None,
        *,
        host: str = "127.0.0.1",
        port: int = 0,
        device_id: str = "of:0000000000000050",
        username: str = "onos",
        password: str = "mock-password",
        poll_period: float = 0.1,
        tls: ssl.SSLContext | None = None,
    ) -> None:
        self.switch = switch or MemorySwitch()
        self.device_id = device_id.lower()
        self.username = username
        self.password = password
        self.poll_period = poll_period
        self.down = False
        self.delay = 0.0
        self.garbage = False
        self.connected = True
        self.writes: deque[tuple[str, str]] = deque(maxlen=10_000)  # (method, path), oldest first
        self._lock = threading.Lock()
        self._lives = itertools.count(100, 7)  # app numbers, and so flow ids, differ in each life
        self._store = Store(self.device_id, next(self._lives))
        self._losses: list[tuple[str, str]] = []
        self._nonsense = itertools.cycle(_GARBAGE)
        self._switch_failed = False
        self._stopped = threading.Event()
        self._server = _Server((host, port), self)
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.port = self._server.server_address[1]
        self.url = f"{'https' if tls else 'http'}://{host}:{self.port}{_ROOT}"
        self._threads = [
            threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True),
            threading.Thread(target=self._drive_switch, daemon=True),
        ]

    def __enter__(self) -> Self:
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped.set()
        self._server.shutdown()
        self._server.server_close()
        for thread in self._threads:
            thread.join()

    def flows(self) -> list[Json]:
        """As GET /flows lists them."""
        with self._lock:
            return self._store.list_flows()

    def meters(self) -> list[Json]:
        """As GET /meters lists them: the ids are hexadecimal."""
        with self._lock:
            return self._store.list_meters()

    def restart_empty(self) -> None:
        """Forget all flows and meters. The switch is then cleared of them as unknown."""
        with self._lock:
            self._store = Store(self.device_id, next(self._lives))

    def lose_replies(self, count: int = 1, method: str = "", path: str = "") -> None:
        """Carry out the next writes with this method and path prefix (/meters), then hang up."""
        with self._lock:
            self._losses += [(method, path)] * count

    def call(self, method: str, path: str, body: Json | None = None) -> Reply:
        """A request from someone else, such as ("POST", "/meters/of:1", ...). No fault applies."""
        parts = urlsplit(path)
        segments = [unquote(segment) for segment in parts.path.split("/") if segment]
        app = parse_qs(parts.query).get("appId", [""])[0]
        try:
            with self._lock:
                available = self.connected and not self._switch_failed
                return answer(self._store, available, Request(method, segments, app, body or {}))
        except Refusal as refusal:
            return Reply(refusal.code, {"code": refusal.code, "message": str(refusal)})
        except (AttributeError, KeyError, TypeError):  # JSON of the wrong shape
            return Reply(500, {"code": 500, "message": "org.onosproject.codec.JsonCodec.decode"})

    def respond(
        self, method: str, target: str, login: str, data: bytes
    ) -> tuple[int, dict[str, str], bytes] | None:
        """The status, headers and body of the reply, or None to hang up."""
        if self._stopped.wait(self.delay) or self.down:
            return None
        if self.garbage:
            return 200, {}, next(self._nonsense)
        if (
            login
            != "Basic " + base64.b64encode(f"{self.username}:{self.password}".encode()).decode()
        ):
            return 401, {"WWW-Authenticate": 'basic realm="karaf"'}, b"<html>Unauthorized</html>"
        if not target.startswith(_ROOT + "/"):
            return 404, {}, b"<html>Not Found</html>"
        path = target.removeprefix(_ROOT)
        try:
            reply = self.call(method, path, json.loads(data or b"{}"))
        except ValueError:
            reply = Reply(400, {"code": 400, "message": "Unexpected character"})
        if method != "GET" and self._record_write(method, path):
            return None
        headers = {"Location": f"{self.url}/{reply.location}"} if reply.location else {}
        if reply.code == 200:  # errors come without a content type
            headers["Content-Type"] = "application/json"
        return reply.code, headers, b"" if reply.body is None else json.dumps(reply.body).encode()

    def _record_write(self, method: str, path: str) -> bool:
        """Whether its reply is to be lost."""
        with self._lock:
            self.writes.append((method, path))
            for loss in self._losses:
                if loss[0] in ("", method) and path.startswith(loss[1]):
                    self._losses.remove(loss)
                    return True
        return False

    def _drive_switch(self) -> None:
        polled, polls, sent = time.monotonic(), 0, None
        while not self._stopped.wait(_TICK):
            poll = time.monotonic() - polled >= self.poll_period
            if poll:
                polled, polls = time.monotonic(), polls + 1
            with self._lock:
                store = self._store
                changed = bool(store.accepted)
                store.run_accepted(self.connected and not self._switch_failed)
                wanted = store.wanted()
            if not self.connected or not (poll or changed or wanted != sent):
                continue
            sent = wanted
            try:
                installed = self.switch.program(*wanted)
            except Exception:
                log.exception("the switch failed, and counts as disconnected")
                self._switch_failed = True
                continue
            self._switch_failed = False
            with self._lock:
                store.hear(installed, poll, poll and polls % 2 == 0)


class _Server(ThreadingHTTPServer):
    request_queue_size = 128

    def __init__(self, address: tuple[str, int], onos: MockOnos) -> None:
        super().__init__(address, _Handler)
        self.onos = onos


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    server: _Server

    def handle(self) -> None:
        with contextlib.suppress(OSError):  # the client gave up waiting
            super().handle()

    def _serve(self) -> None:
        data = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        login = self.headers.get("Authorization", "")
        reply = self.server.onos.respond(self.command, self.path, login, data)
        if reply is None:
            self.close_connection = True
            self.connection.shutdown(socket.SHUT_RDWR)
            return
        code, headers, body = reply
        self.send_response(code)
        for name, value in (headers | {"Content-Length": str(len(body))}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    do_GET = do_POST = do_PUT = do_DELETE = _serve

    def log_message(self, format: str, *args: Any) -> None:
        log.debug(format, *args)
