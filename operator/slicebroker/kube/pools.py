"""The connections to the API server, direct or through a proxy."""

import ssl
from typing import Any
from urllib.parse import unquote, urlsplit

import urllib3

from slicebroker.tls import accept_as_kubectl_does


def new_pool(settings: Any) -> urllib3.PoolManager:
    """Return a pool for a kubernetes.client.Configuration.

    Each new connection reads the certificates anew, so it needs a TLS context of its own.
    """
    manager = _new_manager(settings)
    https: Any = manager.pool_classes_by_scheme["https"]

    class Connection(https.ConnectionCls):  # type: ignore[misc]
        def connect(self) -> None:
            if settings.ssl_ca_cert and settings.verify_ssl:
                self.ssl_context = accept_as_kubectl_does(urllib3.util.create_urllib3_context())
            super().connect()

    class Pool(https):  # type: ignore[misc]
        ConnectionCls = Connection

    manager.pool_classes_by_scheme = {**manager.pool_classes_by_scheme, "https": Pool}
    return manager


def _new_manager(settings: Any) -> urllib3.PoolManager:
    options: dict[str, Any] = {
        "maxsize": 16,
        "retries": False,
        "cert_reqs": ssl.CERT_REQUIRED if settings.verify_ssl else ssl.CERT_NONE,
        "ca_certs": settings.ssl_ca_cert,
        "cert_file": settings.cert_file,
        "key_file": settings.key_file,
        "server_hostname": settings.tls_server_name,
    }
    if not settings.proxy:
        return urllib3.PoolManager(**options)
    url = urlsplit(settings.proxy)
    address, login = split_proxy(settings.proxy)
    if url.scheme.startswith("socks"):
        from urllib3.contrib.socks import SOCKSProxyManager

        user, password = (part and unquote(part) for part in (url.username, url.password))
        # As for kubectl, it is the proxy that looks up the server's name.
        return SOCKSProxyManager(address.replace("socks5:", "socks5h:"), user, password, **options)
    if url.scheme == "https" and settings.ssl_ca_cert and settings.verify_ssl:
        trusting = ssl.create_default_context(cafile=settings.ssl_ca_cert)
        options["proxy_ssl_context"] = accept_as_kubectl_does(trusting)
    return urllib3.ProxyManager(address, proxy_headers=login, **options)


def split_proxy(proxy: str) -> tuple[str, dict[str, str]]:
    """Its URL without the password, which errors would show, and the header that logs in."""
    url = urlsplit(proxy)
    login = url.username and f"{unquote(url.username)}:{unquote(url.password or '')}"
    address = f"{url.scheme}://{url.netloc.rpartition('@')[2]}"
    return address, urllib3.make_headers(proxy_basic_auth=login or None)
