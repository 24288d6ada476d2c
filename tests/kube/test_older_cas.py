"""Every client accepts a CA that kubectl accepts, although Python 3.13 and later would not."""

import asyncio
import ssl

import pytest
import urllib3

from slicebroker.controller.watch.login import connection
from slicebroker.enforcement.http_client import HttpClient
from slicebroker.errors import Failure
from slicebroker.kube.client import Cluster
from testbed.servers.ovs import certificate
from testbed.servers.processes import run
from tests.kube.proxy import Proxy
from tests.kube.scripted import Scripted, write_kubeconfig


@pytest.fixture(params=["without a key usage", "intermediate"])
def server(request, tmp_path):
    """A server whose certificate is signed by ca.crt. other.crt is a CA of somebody else's."""
    certificate(tmp_path, "other")
    (tmp_path / "extensions").write_text("basicConstraints=CA:true")
    new = "openssl req -newkey rsa:2048 -nodes -subj /CN=ca -keyout ca.key"
    certificate(tmp_path, "root")
    signer = (
        "-CA root.crt -CAkey root.key" if request.param == "intermediate" else "-signkey ca.key"
    )
    sign = f"openssl x509 -req {signer} -set_serial 1 -extfile extensions -out ca.crt"
    run(*sign.split(), stdin=run(*new.split(), cwd=tmp_path), cwd=tmp_path)
    certificate(tmp_path, "server", "ca")
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(tmp_path / "server.crt", tmp_path / "server.key")
    with Scripted(lambda _: (200, {}, {"fine": True}), tls) as running:
        yield running


def test_calls_and_watches_trust_that_ca_and_no_other(server, tmp_path):
    def cluster(ca):
        write_kubeconfig(tmp_path / "config", {"server": server.url, "certificate-authority": ca})
        return Cluster(str(tmp_path / "config"))

    async def watch(cluster):
        login = connection(cluster)
        async with login.aiohttp_session as session:
            return await (await session.get(login.server)).json(content_type=None)

    assert cluster("ca.crt").call("GET", "/") == {"fine": True}
    assert asyncio.run(watch(cluster("ca.crt"))) == {"fine": True}
    with pytest.raises(Failure, match="certificate"):
        cluster("other.crt").call("POST", "/", {})
    with pytest.raises(ssl.SSLCertVerificationError):
        asyncio.run(watch(cluster("other.crt")))


def test_so_does_a_call_through_a_proxy_with_tls(server, tmp_path):
    with Proxy(server.server_port, server.socket.context) as proxy:
        cluster = {"server": server.url, "certificate-authority": "ca.crt"}
        write_kubeconfig(tmp_path / "config", cluster | {"proxy-url": f"https://{proxy.address}"})
        assert Cluster(str(tmp_path / "config")).call("GET", "/") == {"fine": True}
        assert proxy.asked


def test_the_client_for_onos_and_prometheus_does_too(server, tmp_path):
    client = HttpClient(timeout=60)
    client.trust((tmp_path / "ca.crt").read_bytes(), "secret")
    assert client.request("GET", server.url, 1000)[0] == 200
    client.trust((tmp_path / "other.crt").read_bytes(), "secret")
    with pytest.raises(urllib3.exceptions.SSLError):
        client.request("GET", server.url, 1000)
    client.close()
