"""Serves /healthz, /readyz and /metrics."""

import contextlib
import errno
import socket
import threading
from collections.abc import Callable
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from slicebroker.errors import Failure

Check = Callable[[], list[str]]


class _Ipv6Server(ThreadingHTTPServer):
    address_family = socket.AF_INET6

    def server_bind(self) -> None:
        self.socket.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)  # :: takes IPv4 too
        super().server_bind()


def _bind(host: str, port: int, handler: type[BaseHTTPRequestHandler]) -> ThreadingHTTPServer:
    """Return an HTTP server bound to the host and port.

    Without a host it listens on every address, in both IPv4 and IPv6 where IPv6 is available.
    """
    if ":" in host:
        return _Ipv6Server((host, port), handler)
    if not host:
        try:
            return _Ipv6Server(("::", port), handler)
        except OSError as error:
            if error.errno == errno.EADDRINUSE:
                raise
    return ThreadingHTTPServer((host, port), handler)


def serve(
    host: str, port: int, liveness_errors: Check, readiness_errors: Check
) -> ThreadingHTTPServer:
    """Start serving the probes and the metrics on a background thread, and return the server."""
    checks = {"/healthz": liveness_errors, "/readyz": readiness_errors}

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def handle(self) -> None:
            with contextlib.suppress(ConnectionError):  # the prober gave up waiting
                super().handle()

        def do_GET(self) -> None:
            path = self.path.partition("?")[0]
            if path == "/metrics":
                self._answer(200, generate_latest())
            elif path in checks:
                wrong = checks[path]()
                self._answer(503 if wrong else 200, "\n".join([*(wrong or ["ok"]), ""]).encode())
            else:
                self._answer(404, b"There are /healthz, /readyz and /metrics.\n")

        def _answer(self, status: int, body: bytes) -> None:
            """Send a plain-text HTTP response with this status and body."""
            self.send_response(status)
            self.send_header("Content-Type", CONTENT_TYPE_PLAIN_0_0_4)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: Any) -> None:
            """Log nothing, since probes come every few seconds and would drown the log."""

    try:
        server = _bind(host.strip("[]"), port, Handler)
    except OSError as error:
        raise Failure(f"cannot listen on {host}:{port}: {error.strerror}") from error
    threading.Thread(target=server.serve_forever, name="probes", daemon=True).start()
    return server
