"""The way in: signing in and out, and finding the user's namespace."""

import re

from flask import Blueprint, Response, make_response, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from werkzeug.exceptions import Unauthorized

from slicebroker.api import kinds
from slicebroker.kube.client import ApiError
from slicebroker.portal import visit
from slicebroker.portal.caller import is_a_namespace
from slicebroker.portal.fields import BadField

pages = Blueprint("entrance", __name__)
_LONGEST_TOKEN = 4000  # a browser drops a longer cookie


@pages.get("/healthz")
def health() -> str:
    return "ok"


@pages.get("/")
def home() -> ResponseReturnValue:
    """Send an administrator to the site's page and a tenant to its week, or ask which it is."""
    if visit.settings().namespace in (None, "default") and visit.caller().may_list(kinds.SUBSTRATE):
        return redirect(url_for("admin.site"))
    if len(namespaces := visit.own_namespaces()) == 1:
        return redirect(url_for("tenant.week", namespace=namespaces[0]))
    return render_template("namespaces.html", namespaces=namespaces)


@pages.get("/n")
def choose() -> ResponseReturnValue:
    """Open the namespace that the user has typed, or ask for one."""
    if not (name := request.args.get("name", "").strip()):
        return render_template("namespaces.html", namespaces=_tenants() or visit.own_namespaces())
    if not is_a_namespace(name):
        raise BadField("Namespace", "it has only lower-case letters, digits and hyphens")
    return redirect(url_for("tenant.week", namespace=name))


@pages.post("/sign-in")
def sign_in() -> ResponseReturnValue:
    """Check a token, and hand it to the browser as a cookie that no script can read."""
    if not visit.settings().takes_tokens:
        return redirect(url_for(".home"), 303)
    token = request.form.get("token", "").strip().removeprefix("Bearer ")
    if len(token) > _LONGEST_TOKEN:
        return sign_in_page("That token is too long for a cookie. Ask for single sign-on.")
    try:
        visit.caller_with(token)
    except (ApiError, Unauthorized) as error:
        if isinstance(error, ApiError) and error.status != 401:
            raise
        return sign_in_page("The cluster does not accept that token. It may have expired.")
    response = redirect(_page_wanted(), 303)
    has_tls = request.headers.get("Origin", "").startswith("https:")  # it ends at a proxy
    response.set_cookie(visit.TOKEN_COOKIE, token, httponly=True, samesite="Lax", secure=has_tls)
    return response


@pages.post("/sign-out")
def sign_out() -> ResponseReturnValue:
    response = redirect(url_for(".home"), 303)
    response.delete_cookie(visit.TOKEN_COOKIE)
    response.headers["Clear-Site-Data"] = '"cache"'
    return response


def sign_in_page(problem: str = "") -> Response:
    """Return the form that asks for a token, and then goes on to the page that was asked for."""
    if not problem and (visit.TOKEN_COOKIE in request.cookies or request.authorization):
        problem = "Your token is no longer accepted. Sign in again."
    return make_response(render_template("sign_in.html", problem=problem, next=_page_wanted()), 401)


def _tenants() -> list[str]:
    """Return every namespace that has a SliceRequest, for an administrator to choose from.

    The list is empty for a caller who may not list the requests of the whole cluster.
    """
    if not visit.caller().may_list(kinds.REQUEST):
        return []
    requests = visit.caller().cluster.items(kinds.REQUEST.path(), metadata_only=True)
    return sorted({each["metadata"]["namespace"] for each in requests})


def _page_wanted() -> str:
    """Return the path to open after signing in. It is always one of the portal's own."""
    path = request.path if request.method == "GET" else ""
    if request.endpoint == "entrance.sign_in":
        path = request.form.get("next", "")
    return path if re.fullmatch(r"/(n|site)/[-a-z0-9./]*", path) else "/"
