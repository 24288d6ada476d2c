"""Serves one collector's metrics for Prometheus, for the probe and the node agent."""

import contextlib
from collections.abc import Callable, Iterator
from wsgiref.types import WSGIApplication

from prometheus_client import CollectorRegistry, make_wsgi_app, start_http_server
from prometheus_client.registry import Collector

from slicebroker.errors import Failure


@contextlib.contextmanager
def exporting(
    collector: Collector,
    host: str,
    port: int,
    allows: Callable[[str], bool] = lambda _: True,
    wrap: Callable[[WSGIApplication], WSGIApplication] = lambda metrics: metrics,
) -> Iterator[None]:
    """Serve /metrics to the client addresses that `allows`. No host means every IPv4 address.

    `wrap` may add other paths.
    """
    registry = CollectorRegistry()
    registry.register(collector)
    try:
        server, _ = start_http_server(port, host.strip("[]") or "0.0.0.0", registry)
    except (OSError, UnicodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "that is no host name"
        raise Failure(f"cannot listen on {host}:{port}: {cause}") from error
    server.verify_request = lambda _, client: allows(client[0])  # type: ignore[assignment,method-assign]
    server.set_app(wrap(make_wsgi_app(registry)))
    try:
        yield
    finally:
        server.shutdown()
        server.server_close()
