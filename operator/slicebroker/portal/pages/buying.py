"""The pages that spend or refund money. Each shows the amount first, and acts on a second click.

That click sends the amount and the number of bookings that were shown, and an ID of the page. The
requests that it creates get this ID as a label, so a repeated click finds them and books no more.
"""

import contextlib
import re
import secrets
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from flask import Blueprint, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from werkzeug.exceptions import NotFound

from slicebroker.api import kinds
from slicebroker.api.request_status import Reason
from slicebroker.errors import BadInput
from slicebroker.kube.client import ApiError, Json
from slicebroker.portal import deals, visit
from slicebroker.portal.deals import Deal
from slicebroker.portal.fields import BadField, Fields, number_below
from slicebroker.tenant import booking, changing
from slicebroker.tenant.catalog import class_names
from slicebroker.tenant.client import NoAnswer, Tenant

pages = Blueprint("buying", __name__)
FORM_LABEL = f"{kinds.GROUP}/portal-form"
_AMOUNT = number_below(1e30, may_be_zero=True)

Pricer = Callable[[Fields], Deal]


@pages.route("/book", methods=["GET", "POST"])
def book() -> ResponseReturnValue:
    """Show the booking form, then the price, and then book."""
    tenant = visit.tenant()
    is_filling_in = request.method != "POST" or "edit" in request.form
    fields, problem = Fields(request.values), None
    if not is_filling_in:
        try:
            return _sell(partial(deals.price_booking, tenant, visit.local()), "book")
        except BadInput as error:
            problem = error
    page = render_template(
        "book.html",
        fields=fields,
        names=class_names(tenant),
        repeats=deals.REPEATS,
        problem=problem,
    )
    return page, 400 if problem else 200


@pages.post("/slices/<name>/<any(extend, move, resize):action>")
def change(name: str, action: str) -> ResponseReturnValue:
    """Show the price of a change to a slice, and then make it."""
    pricer = partial(deals.price_change, visit.tenant(), visit.local(), name=name, action=action)
    return _sell(pricer, action, name)


@pages.route("/slices/<name>/cancel", methods=["GET", "POST"])
def cancel(name: str) -> ResponseReturnValue:
    """Show what cancelling a slice or a series refunds, and then cancel it."""
    tenant = visit.tenant()
    agreed = Fields(request.form).read("lost", _AMOUNT) if request.method == "POST" else None
    if tenant.request(name) is None and not tenant.requests(series=name):
        if agreed is None:
            raise NotFound(f"The namespace {tenant.namespace} has no slice or series of that name.")
        return redirect(url_for("tenant.slices"), 303)  # an earlier click has cancelled it
    plan = changing.plan_cancellation(tenant, name, visit.local().now)
    if agreed is not None and plan.lost <= agreed:
        changing.cancel(tenant, plan)
        return redirect(url_for("tenant.slices", cancelled=1), 303)
    return render_template("cancel.html", name=name, plan=plan, has_changed=agreed is not None)


def _sell(pricer: Pricer, action: str, old: str | None = None) -> ResponseReturnValue:
    """Buy the form's deal if it costs no more than was agreed, or else show it with any advice."""
    tenant, fields, notice = visit.tenant(), Fields(request.form), ""
    agreed, form, count = fields.read("agreed", _AMOUNT), fields.text("form"), fields.text("count")
    fields = Fields({k: v for k, v in fields.items() if k not in ("agreed", "form", "count") and v})
    if agreed is not None and not re.fullmatch("[0-9a-f]{32}", form):
        raise BadField("form", "this page is damaged; ask for the price again")
    try:
        deal = pricer(fields)
    except BadInput:  # an earlier click may have taken the name
        if agreed is None or not (bought := _bought_by(tenant, form)):
            raise
        return _show(bought)
    if agreed is not None:
        if bought := _bought_by(tenant, form):
            return _show(bought)
        if (
            deal.offer.requests
            and str(len(deal.offer.requests)) == count
            and deal.offer.charge <= agreed
        ):
            if bought := _buy(tenant, deal, form):
                return _show(bought)
            deal = pricer(fields)
        notice = "Nothing was booked, because the price or the room has just changed."
    return render_template(
        "offer.html",
        deal=deal,
        asked=fields,
        action=action,
        old=old,
        notice=notice,
        options=[] if deal.offer.requests else list(_options(deal, fields, pricer, action)),
        form=secrets.token_hex(16),
    )


def _options(deal: Deal, asked: Fields, pricer: Pricer, action: str) -> Iterator[tuple[str, Deal]]:
    """Yield each piece of advice that can be bought, with its own price."""
    for words, fields in deals.advised(deal, asked, visit.local(), action):
        with contextlib.suppress(BadInput):
            if (option := pricer(fields)).offer.requests:
                yield words, option


def _buy(tenant: Tenant, deal: Deal, form: str) -> Json | None:
    """Buy a deal. Return one of its requests, or None if all of them were refused."""
    requests = []
    for each in deal.offer.requests:
        labels = each["metadata"].get("labels", {}) | {FORM_LABEL: form}
        requests.append(each | {"metadata": each["metadata"] | {"labels": labels}})
    try:
        decided = booking.buy(tenant, replace(deal.offer, requests=tuple(requests)))
    except NoAnswer:  # its page says that it is waiting
        return requests[0]
    except ApiError as error:
        if error.status != 409:
            raise
        if bought := _bought_by(tenant, form):
            return bought
        raise BadField("name", "another slice has just taken that name") from None
    return next((r for r in decided if r["status"]["decision"]["reason"] == Reason.ADMITTED), None)


def _bought_by(tenant: Tenant, form: str) -> Json | None:
    """Return a request that a click on this page has created, or None."""
    path = kinds.REQUEST.path(namespace=tenant.namespace)
    return next(tenant.cluster.items(path, {"labelSelector": f"{FORM_LABEL}={form}"}), None)


def _show(bought: Json) -> ResponseReturnValue:
    """Send the browser to the page of a request, or to that of the series which it began."""
    if series := bought["spec"].get("series"):
        return redirect(url_for("tenant.series", name=series["name"]), 303)
    return redirect(url_for("tenant.slice", name=bought["metadata"]["name"]), 303)
