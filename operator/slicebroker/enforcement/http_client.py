"""HTTP to a server that an administrator named, such as ONOS or Prometheus."""

import ssl
from typing import Any

import urllib3

from slicebroker.clock import SYSTEM_CLOCK, Clock
from slicebroker.enforcement.errors import TargetError
from slicebroker.tls import accept_as_kubectl_does


class ReplyTooLarge(OSError):
    """The rest of it was not read."""


class HttpClient:
    """It never retries, and follows no redirect: a login is for one address alone."""

    def __init__(self, timeout: float, clock: Clock = SYSTEM_CLOCK) -> None:
        self._timeout = timeout
        self._clock = clock
        self._authority: bytes | None = None
        self._pool = urllib3.PoolManager(retries=False)

    def close(self) -> None:
        self._pool.clear()

    def trust(self, authority: bytes | None, secret_name: str) -> None:
        """`authority` is the ca.crt of that Secret. Without one, the system's are trusted."""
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
        self._pool = urllib3.PoolManager(retries=False, ssl_context=trust)
        self._authority = authority

    def request(self, method: str, url: str, largest: int, **options: Any) -> tuple[int, bytes]:
        """The status and the body. Raises urllib3's errors, ReplyTooLarge and TimeoutError.

        The timeout is for the whole reply, so that a server cannot hold the thread by trickling.
        """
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
