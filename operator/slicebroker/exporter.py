"""Serves one collector's metrics for Prometheus, for the probe and the node agent."""

import contextlib
from collections.abc import Callable, Iterator

from prometheus_client import CollectorRegistry, start_http_server
from prometheus_client.registry import Collector

from slicebroker.errors import Failure


@contextlib.contextmanager
def exporting(
    collector: Collector, host: str, port: int, allows: Callable[[str], bool] = lambda _: True
) -> Iterator[None]:
    """Serve /metrics to the client addresses that `allows`. No host means every IPv4 address."""
    registry = CollectorRegistry()
    registry.register(collector)
    try:
        server, _ = start_http_server(port, host.strip("[]") or "0.0.0.0", registry)
    except (OSError, UnicodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "that is no host name"
        raise Failure(f"cannot listen on {host}:{port}: {cause}") from error
    server.verify_request = lambda _, client: allows(client[0])  # type: ignore[assignment,method-assign]
    try:
        yield
    finally:
        server.shutdown()
        server.server_close()
