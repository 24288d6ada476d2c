"""Turns away what other web sites send, and callers who ask too much."""

import ipaddress
import math
import threading
from dataclasses import dataclass
from urllib.parse import urlsplit

from flask import Request
from werkzeug.exceptions import Forbidden, TooManyRequests

from slicebroker.clock import Clock

MOST_BODY_BYTES = 64 * 1024
BURST, A_SECOND, AT_ONCE = 60, 5, 6  # requests of one user
HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'self'; script-src 'self'; "
    "img-src 'self'; connect-src 'self'; form-action 'self'; frame-ancestors 'none'; "
    "base-uri 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_USERS_KEPT = 1000  # beyond this many, idle users are forgotten


def is_loopback(host: str) -> bool:
    """Return True if a host name or an address can only mean this computer."""
    try:
        return host == "localhost" or ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False


def require_local_name(request: Request) -> None:
    """Raise Forbidden unless the request was addressed to this computer.

    Another site could point its own name at 127.0.0.1, and would then count as the portal itself.
    """
    host = request.headers.get("Host", "").lower()
    name, _, port = host.rpartition(":")
    if not is_loopback(name if port.isdigit() else host):
        raise Forbidden("This portal answers only as 127.0.0.1 or localhost.")


def require_own_site(request: Request) -> None:
    """Raise Forbidden if a browser sent this for another site, unless it only followed a link."""
    headers = request.headers
    if request.method in ("GET", "HEAD") and headers.get("Sec-Fetch-Dest") == "document":
        return
    if site := headers.get("Sec-Fetch-Site"):
        is_ours = site in ("same-origin", "none")
    else:  # an older browser, a page without TLS, or a program
        origin = headers.get("Origin")
        is_ours = origin is None or _host_of(origin) == headers.get("Host", "").lower()
    if not is_ours:
        raise Forbidden("Another web site sent this request, so nothing was done.")


def _host_of(origin: str) -> str | None:
    try:
        return urlsplit(origin).netloc.lower() or None
    except ValueError:
        return None


@dataclass
class _Use:
    allowance: float  # how many requests the user could make at the time `at`
    at: float
    running: int = 0


class RateLimiter:
    """Gives each user a token bucket and a few threads, so that none keeps the others waiting."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._lock = threading.Lock()
        self._uses: dict[str, _Use] = {}

    def enter(self, user: str) -> None:
        """Count one more request, which must `leave` later. Raises TooManyRequests."""
        with self._lock:
            now = self._clock.monotonic()
            if user not in self._uses and len(self._uses) >= _USERS_KEPT:
                idle_since = now - BURST / A_SECOND
                self._uses = {k: u for k, u in self._uses.items() if u.running or u.at > idle_since}
            use = self._uses.setdefault(user, _Use(BURST, now))
            use.allowance, use.at = min(use.allowance + (now - use.at) * A_SECOND, BURST), now
            if use.allowance < 1 or use.running >= AT_ONCE:
                raise TooManyRequests(
                    f"One user may make {A_SECOND} requests a second, and {AT_ONCE} at a time. "
                    "Wait a moment, and try again.",
                    retry_after=math.ceil(1 / A_SECOND),
                )
            use.allowance -= 1
            use.running += 1

    def leave(self, user: str) -> None:
        with self._lock:
            self._uses[user].running -= 1
