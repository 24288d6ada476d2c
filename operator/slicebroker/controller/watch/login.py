"""Our client's credentials, in the form that kopf's watches take.

kopf's own ConnectionInfo has no server name and no impersonation, and keeps its first token.
"""

import asyncio
import ssl
from typing import Any

import aiohttp
import kopf

from slicebroker.errors import Failure
from slicebroker.kube.client import Cluster
from slicebroker.kube.pools import split_proxy
from slicebroker.tls import accept_as_kubectl_does


def connection(cluster: Cluster) -> kopf.AiohttpSession:
    """Log in again, and return an HTTP session for kopf that uses our client's credentials.

    Call this in kopf's event loop. kopf calls it again after a 401.
    """
    settings = cluster.log_in_again().settings
    require_usable_proxy(cluster)
    proxy, proxy_login = split_proxy(settings.proxy) if settings.proxy else (None, {})

    async def sign(
        request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType
    ) -> aiohttp.ClientResponse:
        """Add our credentials, TLS server name and proxy login to a request, and send it."""
        request.headers.extend(await asyncio.to_thread(cluster.credentials.headers))
        request.server_hostname = settings.tls_server_name
        if request.is_ssl():
            request.update_proxy(request.proxy, None, proxy_login)
        else:
            request.headers.extend(proxy_login)
        return await send(request)

    session = aiohttp.ClientSession(
        connector=aiohttp.TCPConnector(limit=0, ssl=_tls(settings)),
        proxy=proxy,
        middlewares=[sign],
    )
    return kopf.AiohttpSession(server=cluster.server, aiohttp_session=session)


def require_usable_proxy(cluster: Cluster) -> None:
    """Raise Failure if the cluster is reached through a SOCKS proxy, which watches cannot use."""
    if (cluster.credentials.settings.proxy or "").startswith("socks"):
        raise Failure("the operator's watches cannot use a SOCKS proxy; give an HTTP proxy")


def _tls(settings: Any) -> ssl.SSLContext:
    """Build the TLS context for the watches from the Kubernetes client's settings."""
    context = ssl.create_default_context(cafile=settings.ssl_ca_cert)
    if settings.ssl_ca_cert:
        accept_as_kubectl_does(context)
    if settings.cert_file:
        context.load_cert_chain(settings.cert_file, settings.key_file)
    if not settings.verify_ssl:
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE
    return context
