"""The functions that the templates call."""

import contextlib
from collections.abc import Callable
from decimal import ROUND_FLOOR
from typing import Any

from flask import g, request
from jinja2 import Undefined

from slicebroker.admission.pricing.offers import in_full, readable
from slicebroker.api import kinds
from slicebroker.api.times import parse_time
from slicebroker.errors import Failure
from slicebroker.portal import visit
from slicebroker.portal.fields import with_form_label
from slicebroker.tenant import wording


def _seconds(time: str | int) -> int:
    return parse_time(time) if isinstance(time, str) else time


def _period(start: str | int, end: str | int) -> str:
    return visit.local().show_period(_seconds(start), _seconds(end))


def _price(amount: float | Undefined | None) -> str:
    """Format an amount of money for a page, or return a dash if it is missing.

    A status that an earlier release wrote may have no charge.
    """
    if amount is None or isinstance(amount, Undefined):
        return "-"
    return readable(amount) if amount else "0.00"


def _time_input(text: str) -> dict[str, str]:
    """Return the attributes `type` and `value` of the HTML input that shows a time.

    That is the browser's date and time picker, if it can show the time. It cannot show text that
    is no time, or tell apart the two hours that repeat when the clocks go back. Those get a text
    input.
    """
    local = visit.local()
    try:
        if shown := text and f"{local.local(local.parse(text)):%Y-%m-%dT%H:%M}":
            local.parse(shown)  # raises ValueError in an hour that comes twice
    except ValueError:
        return {"type": "text", "value": text}
    return {"type": "datetime-local", "value": shown}


def _span(seconds: int | None) -> str:
    """Write a length of time by its two largest units, such as "1 h 30 min"."""
    if seconds is None:
        return "-"
    parts = (seconds // 3600, "h"), (seconds // 60 % 60, "min"), (seconds % 60, "s")
    return " ".join([f"{number} {unit}" for number, unit in parts if number][:2]) or "0 s"


def _sentence(message: str) -> str:
    """Write a message with the viewer's time zone, the form's labels and a capital first letter."""
    message = with_form_label(message)
    with contextlib.suppress(ValueError):  # a user's text may only look like a time
        message = visit.local().localise(message)
    first = message.partition(" ")[0]
    return message[:1].upper() + message[1:] if first in _COMMON_WORDS else message


def _sees_the_site() -> bool:
    """Return True if the caller may see the administrator's pages."""
    with contextlib.suppress(Failure):  # an error page must still be shown
        return "caller" in g and visit.caller().may_list(kinds.SUBSTRATE)
    return False


# Any other first word may be a name, whose case must stay.
_COMMON_WORDS = ("a", "all", "give", "it", "no", "nothing", "the", "there", "this")
FILTERS: dict[str, Callable[..., Any]] = {
    "price": _price,
    "refund": lambda amount: readable(amount, ROUND_FLOOR) if amount else "0.00",
    "in_full": in_full,
    "moment": lambda time: visit.local().show(_seconds(time)),
    "span": _span,
    "sentence": _sentence,
    "sla": wording.sla_words,
    "wish": wording.wish_words,
    "class_limits": wording.class_limits,
    "breakdown": wording.breakdown_rows,
    "quote_message": wording.quote_message,
}
GLOBALS: dict[str, Any] = {
    "period": _period,
    "local": visit.local,
    "time_input": _time_input,
    "may_book": visit.may_book,
    "sees_the_site": _sees_the_site,
    "has_signed_in": lambda: (
        visit.settings().takes_tokens and visit.TOKEN_COOKIE in request.cookies
    ),
}
