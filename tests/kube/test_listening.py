import socket

import pytest
import urllib3

from slicebroker.controller import health as probes
from slicebroker.errors import Failure


@pytest.fixture(autouse=True)
def needs_ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("needs IPv6 on loopback")


@pytest.mark.parametrize(
    ("host", "reachable_at"),
    [("", ["127.0.0.1", "[::1]"]), ("[::1]", ["[::1]"]), ("::1", ["[::1]"])],
)
def test_the_probes_listen_on_ipv6(host, reachable_at):
    with probes.serve(host, 0, list, list) as server:
        for address in reachable_at:
            reply = urllib3.request("GET", f"http://{address}:{server.server_port}/healthz")
            assert reply.data == b"ok\n"
        with pytest.raises(Failure, match="cannot listen"):
            probes.serve(host, server.server_port, list, list)
        server.shutdown()
