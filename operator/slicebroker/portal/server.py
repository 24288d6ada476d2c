"""Runs the portal in an HTTP server until it is told to stop."""

import signal
import sys
from collections.abc import Callable

from flask import Flask
from waitress.server import BaseWSGIServer, create_server

from slicebroker.errors import Failure
from slicebroker.portal.guards import MOST_BODY_BYTES

_THREADS = 48  # most of them wait for the operator


def serve(app: Flask, host: str, port: int, announce: Callable[[str], None]) -> None:
    """Serve until SIGTERM or Ctrl-C. `announce` is given the address. No host means all."""
    host = "127.0.0.1" if host == "localhost" else host or "0.0.0.0"
    try:
        server = create_server(
            app,
            listen=f"{host}:{port}",
            threads=_THREADS,
            connection_limit=1000,
            channel_timeout=30,
            asyncore_use_poll=True,
            max_request_header_size=32 * 1024,
            # The app refuses smaller bodies than this, with an error in the API's own form.
            max_request_body_size=4 * MOST_BODY_BYTES,
            ident="slicebroker",
        )
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else "that is no address of this host"
        raise Failure(f"cannot listen on {host}:{port}: {cause}") from error
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    if isinstance(server, BaseWSGIServer):
        port = server.socket.getsockname()[1] if server.socket else port
    announce(f"http://{host}:{port}/")
    server.run()
