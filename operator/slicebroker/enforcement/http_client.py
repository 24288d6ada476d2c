"""An HTTP client for servers that an administrator named, such as ONOS or Prometheus."""

import socket
import ssl
from contextvars import ContextVar
from typing import Any

import urllib3
from urllib3.connection import HTTPConnection, HTTPSConnection

from slicebroker.clock import SYSTEM_CLOCK, Clock
from slicebroker.enforcement.errors import TargetError
from slicebroker.enforcement.watchdog import Watchdog
from slicebroker.tls import accept_as_kubectl_does

# The current request's watchdog. urllib3 cannot pass an argument from a request to its connection.
_watchdog: ContextVar[Watchdog] = ContextVar("watchdog")


class _Connection(HTTPConnection):
    """A connection that puts its socket under the current request's watchdog."""

    def _new_conn(self) -> socket.socket:
        connected = super()._new_conn()
        _watchdog.get().watch(connected)  # before any TLS handshake
        return connected

    def request(self, *arguments: Any, **options: Any) -> None:
        if self.sock is not None:  # it may have been kept open by an earlier request
            _watchdog.get().watch(self.sock)
        super().request(*arguments, **options)


class _TlsConnection(_Connection, HTTPSConnection):
    pass


class _Pool(urllib3.HTTPConnectionPool):
    ConnectionCls = _Connection


class _TlsPool(urllib3.HTTPSConnectionPool):
    ConnectionCls = _TlsConnection


def _new_pool(**options: Any) -> urllib3.PoolManager:
    manager = urllib3.PoolManager(retries=False, **options)
    manager.pool_classes_by_scheme = {"http": _Pool, "https": _TlsPool}
    return manager


class ReplyTooLarge(OSError):
    """The reply exceeds the size limit. The rest of the reply was not read."""


class HttpClient:
    """Sends HTTP requests with limits on the time and the size of the reply.

    The client never retries. It follows no redirect, because a login is meant for one address.
    """

    def __init__(self, timeout: float, clock: Clock = SYSTEM_CLOCK) -> None:
        self._timeout = timeout
        self._clock = clock
        self._authority: bytes | None = None
        self._pool = _new_pool()

    def close(self) -> None:
        self._pool.clear()

    def trust(self, authority: bytes | None, secret_name: str) -> None:
        """Trust only `authority`, the ca.crt of the named Secret, or the system's CAs if None."""
        if authority == self._authority:
            return
        try:
            trust = ssl.create_default_context(cadata=authority.decode() if authority else None)
        except (ssl.SSLError, ValueError, TypeError):
            text = f"ca.crt in the Secret {secret_name} is not a PEM certificate"
            raise TargetError("SecretUnavailable", text) from None
        if authority:
            accept_as_kubectl_does(trust)
        self._pool.clear()
        self._pool = _new_pool(ssl_context=trust)
        self._authority = authority

    def request(self, method: str, url: str, largest: int, **options: Any) -> tuple[int, bytes]:
        """Return the status and the body. Raises urllib3's errors, ReplyTooLarge or TimeoutError.

        `largest` is the most bytes that the body may have. The timeout covers the whole exchange,
        from the TLS handshake to the last byte, so a server cannot hold the thread by dripping.
        """
        with Watchdog(self._timeout) as watchdog:
            _watchdog.set(watchdog)
            return self._exchange(method, url, largest, **options)

    def _exchange(self, method: str, url: str, largest: int, **options: Any) -> tuple[int, bytes]:
        deadline = self._clock.monotonic() + self._timeout
        response = self._pool.request(
            method, url, timeout=self._timeout, redirect=False, preload_content=False, **options
        )
        body = bytearray()
        while chunk := response.read1(1 << 16):
            body += chunk
            if len(body) > largest or self._clock.monotonic() > deadline:
                response.close()
                raise ReplyTooLarge if len(body) > largest else TimeoutError
        response.release_conn()
        return response.status, bytes(body)
