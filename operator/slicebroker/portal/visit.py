"""What a view needs to know about the request that it answers: the caller, and their time zone."""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, tzinfo
from urllib.parse import unquote
from zoneinfo import ZoneInfo

from flask import current_app, g, request
from werkzeug.exceptions import Unauthorized

from slicebroker.api import kinds
from slicebroker.clock import SYSTEM_CLOCK, Clock
from slicebroker.errors import Failure
from slicebroker.kube.bearer import BearerCluster
from slicebroker.kube.client import Cluster
from slicebroker.portal.caller import Caller
from slicebroker.portal.coverage import Coverage
from slicebroker.tenant.client import Tenant
from slicebroker.tenant.when import LocalTime

TOKEN_COOKIE, ZONE_COOKIE = "slicebroker-token", "slicebroker-zone"
SETTINGS = "SLICEBROKER"  # their key in the app's configuration


@dataclass(frozen=True)
class Settings:
    """How a portal was started."""

    cluster: Cluster  # a BearerCluster if each user brings a token
    namespace: str | None = None  # of the kubeconfig, if that is the login
    timeout: float = 30
    coverage: Sequence[Coverage] = ()
    camara_classes: Sequence[str] = ()
    clock: Clock = SYSTEM_CLOCK

    @property
    def takes_tokens(self) -> bool:
        return isinstance(self.cluster, BearerCluster)


def settings() -> Settings:
    found: Settings = current_app.config[SETTINGS]
    return found


def caller_with(token: str) -> Caller:
    """Return who has this token. Raises Unauthorized or ApiError if it is not a valid one."""
    cluster = settings().cluster
    assert isinstance(cluster, BearerCluster)
    if not re.fullmatch(r"[-\w.~+/=:]+", token, re.ASCII):
        raise Unauthorized("That is not a bearer token." if token else "A bearer token is needed.")
    return Caller.of(cluster.with_token(token))


def identify(may_use_cookie: bool) -> Caller:
    """Return who makes this request. Raises Unauthorized or ApiError if nobody valid does."""
    if not settings().takes_tokens:
        return Caller.of(settings().cluster)
    if may_use_cookie and "Authorization" not in request.headers:
        return caller_with(request.cookies.get(TOKEN_COOKIE, ""))
    scheme, _, token = request.headers.get("Authorization", "").partition(" ")
    return caller_with(token.strip() if scheme.lower() == "bearer" else "")


def caller() -> Caller:
    found: Caller = g.caller
    return found


def own_namespaces() -> list[str]:
    """Return the namespaces that are likely to be the caller's, the likeliest first."""
    if (chosen := settings().namespace) is None:
        return caller().namespaces()
    if chosen != "default" or caller().may_list(kinds.REQUEST, chosen):
        return [chosen]
    return caller().namespaces()  # the kubeconfig names none


def may_book() -> bool:
    """Return True if RBAC lets the caller create SliceRequests in the URL's namespace.

    Pages hide their buttons from a caller who may only read. The API server is asked once a page.
    """
    if "may_book" not in g:
        g.may_book = False
        with contextlib.suppress(Failure):  # an error page must still be shown
            g.may_book = caller().may("create", kinds.REQUEST, g.namespace)
    return bool(g.may_book)


def tenant() -> Tenant:
    """Return the namespace in the URL, as the caller sees it."""
    return Tenant(caller().cluster, g.namespace, settings().timeout)


def local() -> LocalTime:
    """Return the present time in the viewer's zone, which the browser puts into a cookie."""
    if "local" not in g:
        zone: tzinfo = UTC
        name = unquote(request.cookies.get(ZONE_COOKIE, ""))
        with contextlib.suppress(KeyError, OSError, TypeError, ValueError):
            zone = ZoneInfo(name[:60])
        g.local = LocalTime(zone, int(settings().clock.time()))
    found: LocalTime = g.local
    return found
