"""Puts the portal together: its routes, what comes before and after each, and its error pages."""

import logging
import time
from typing import Any

from flask import Flask, Response, g, make_response, render_template, request
from werkzeug.exceptions import HTTPException
from werkzeug.routing import BaseConverter

from slicebroker.errors import BadInput, Failure
from slicebroker.kube.client import ApiError
from slicebroker.portal import guards, visit
from slicebroker.portal.camara import routes as camara
from slicebroker.portal.filters import FILTERS, GLOBALS
from slicebroker.portal.pages import admin, buying, entrance, tenant
from slicebroker.tenant.client import NoAnswer

_log = logging.getLogger(__name__)
_OPEN = ("static", "entrance.health", "entrance.sign_in", "entrance.sign_out")
# By status: the title of an error page, and what to do.
_ADVICE = {
    400: ("That cannot be done", "Go back, change it, and try again."),
    403: ("You may not do that", "Check the namespace, or ask the administrator for a role."),
    404: ("There is no such page", "The slice may have been cancelled. Look under Slices."),
    413: ("That is too long", f"A form may hold {guards.MOST_BODY_BYTES // 1024} KiB."),
    429: ("Too many requests", ""),
    500: ("The portal has a fault", "Tell the administrator, whose log has the details."),
    503: ("The cluster cannot do that now", "Try again soon, or tell the administrator."),
    504: ("The operator has not answered", "Try again soon, or tell the administrator."),
}


class _Namespace(BaseConverter):
    regex = "[a-z0-9](?:[-a-z0-9]{0,61}[a-z0-9])?"


def create_app(settings: visit.Settings) -> Flask:
    """Return the portal as a WSGI application."""
    app = Flask(__name__)
    app.config.update({visit.SETTINGS: settings, "MAX_CONTENT_LENGTH": guards.MOST_BODY_BYTES})
    app.url_map.converters["namespace"] = _Namespace
    app.jinja_env.trim_blocks = app.jinja_env.lstrip_blocks = True
    app.jinja_env.filters.update(FILTERS)
    app.jinja_env.globals.update(GLOBALS)
    app.register_blueprint(entrance.pages)
    app.register_blueprint(admin.pages, url_prefix="/site")
    for pages in (tenant.pages, buying.pages):
        app.register_blueprint(pages, url_prefix="/n/<namespace:namespace>")
    app.register_blueprint(camara.routes)
    limiter = guards.RateLimiter(settings.clock)

    @app.url_value_preprocessor
    def take_namespace(_: str | None, values: dict[str, Any] | None) -> None:
        g.namespace = (values or {}).pop("namespace", None)

    @app.url_defaults
    def keep_namespace(endpoint: str, values: dict[str, Any]) -> None:
        if app.url_map.is_endpoint_expecting(endpoint, "namespace"):
            values.setdefault("namespace", g.namespace)

    @app.before_request
    def admit() -> None:
        g.began = time.monotonic()
        if not settings.takes_tokens:
            guards.require_local_name(request)
        guards.require_own_site(request)
        if request.endpoint and request.endpoint not in _OPEN:
            caller = visit.identify(may_use_cookie=not camara.is_addressed())
            limiter.enter(caller.name)
            g.caller = caller

    @app.teardown_request
    def release(_: BaseException | None) -> None:
        if caller := g.pop("caller", None):
            limiter.leave(caller.name)

    app.after_request(_finish)
    app.register_error_handler(Exception, _answer_error)
    return app


def _finish(response: Response) -> Response:
    """Add the headers of every response, and log it."""
    response.headers.update(guards.HEADERS)
    response.headers.setdefault("Cache-Control", "private, no-cache")
    if response.status_code == 401:
        response.headers["WWW-Authenticate"] = "Bearer"
    if camara.is_addressed():
        camara.echo_correlator(response)
    # The route stands in for the URL, which could hold anything that a user pasted into it.
    _log.log(
        logging.DEBUG if request.method == "GET" else logging.INFO,
        "%s %s by %s in %s: %d after %.0f ms",
        request.method if request.url_rule else "-",
        request.url_rule or "no route",
        g.caller.name if "caller" in g else "nobody",
        g.get("namespace") or "no namespace",
        response.status_code,
        1000 * (time.monotonic() - g.get("began", 0)),
    )
    return response


def _answer_error(error: Exception) -> Response:
    """Return a page that says what went wrong and what to do, or the CAMARA API's error."""
    status, message = _status_of(error)
    if camara.is_addressed():
        response = camara.error_response(error, status, message)
    elif status == 401 and visit.settings().takes_tokens:
        response = entrance.sign_in_page()
    else:
        title, advice = _ADVICE.get(status, ("That did not work", "Go back, and try again."))
        page = render_template("error.html", title=title, message=message, advice=advice)
        response = make_response(page, status)
    if isinstance(error, HTTPException):
        response.headers.update([h for h in error.get_headers() if h[0] != "Content-Type"])
    return response


def _status_of(error: Exception) -> tuple[int, str]:
    """Return the HTTP status and the message for an error."""
    if isinstance(error, HTTPException):
        return error.code or 500, error.description or ""
    if isinstance(error, ApiError) and error.status in (400, 401, 403, 404, 422, 429):
        return 400 if error.status == 422 else error.status, str(error)
    if isinstance(error, Failure):
        status = 400 if isinstance(error, BadInput) else 504 if isinstance(error, NoAnswer) else 503
        return status, str(error)
    _log.error("%s failed", request.url_rule, exc_info=error)
    return 500, "This request failed for a reason that the portal did not foresee."
