"""Turns pre-emptions, evictions and maintenance into changes of a ledger, with their refunds.

Evictions and maintenance are worked out anew in each round, from the Substrate and the ledger. A
slice that has been ended is no longer in their way, so nothing is ended or refunded twice.
"""

import logging
from collections.abc import Iterator, Mapping, Sequence

from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.bookings.reservation import Ending, Reservation
from slicebroker.admission.ending.conflicts import maintenance_cuts
from slicebroker.admission.ending.cuts import Cut, cut_short
from slicebroker.api.maintenance import EvictionOrder
from slicebroker.api.request_status import EndReason
from slicebroker.api.times import format_time
from slicebroker.controller.billing.refunds import refund_of
from slicebroker.controller.ledger.changes import Change, EndEarly
from slicebroker.controller.ledger.draft import Draft
from slicebroker.controller.watch.cache import CachedObject
from slicebroker.logs import LogOnce

log = logging.getLogger(__name__)
_invalid_orders = LogOnce(log)
# Slices that are ended in one write, the earliest first. More follow once the journal has caught
# up, because a ledger with too many unfiled lines sells nothing.
_MOST_AT_ONCE = 500


def changes_for(cuts: Sequence[Cut], now: int) -> list[Change]:
    """Return the changes that end these slices early, and refund their lost time."""
    changes: list[Change] = [EndEarly(tuple(cut.reservation for cut in cuts), now)] * bool(cuts)
    for row, refund, _ in cuts:
        if refund and row.ending:
            lost = "all" if row.holds_nothing else f"from {format_time(row.end)}"
            why = f"{row.ending.reason}: lost {lost}"
            # A slice ends at once only one time, even if a lost ledger has that done again later.
            key = "cut-last" if row.released else f"cut-{row.end}"
            changes.append(refund_of(row, refund, why, now, key=key))
    return changes


def end_for_the_administrator(
    draft: Draft, orders: Mapping[str, str], requests: Mapping[str, CachedObject], now: int
) -> None:
    """End the slices that an eviction order names, or that are in the way of maintenance."""
    if len(draft.proposed.accounts.outbox) > _MOST_AT_ONCE:
        return
    ledger = draft.proposed.ledger
    evictions = (_evictions(ledger, id_, orders[id_], requests, now) for id_ in sorted(orders))
    if cuts := next(filter(None, evictions), None) or maintenance_cuts(ledger, now):
        cuts.sort(key=lambda cut: ledger.reservations[cut.reservation.uid].start)
        draft.propose(*changes_for(cuts[:_MOST_AT_ONCE], now))


def _evictions(
    ledger: Ledger, id_: str, text: str, requests: Mapping[str, CachedObject], now: int
) -> list[Cut]:
    """Return the cuts that one eviction order still calls for."""
    try:
        order = EvictionOrder.model_validate_json(text)
    except ValueError:
        _invalid_orders.log(f"The eviction order {id_} on a Substrate is invalid", id_)
        return []
    stop = "" if order.reason.endswith((".", "!", "?")) else "."
    why = Ending(EndReason.EVICTED.value, f"An administrator evicted it: {order.reason}{stop}")
    doomed: dict[str, Reservation] = {}
    for row in ledger.reservations.values():
        is_named = row.namespace == order.namespace and order.slice in (None, row.name)
        if is_named and (row.uid not in requests or requests[row.uid].created <= order.created_by):
            doomed |= {each.uid: each for each in _with_successors(ledger, row)}
    live = (row for row in doomed.values() if max(row.start, now) < row.end)
    return [cut_short(row, now, now, why, order.refund) for row in live]


def _with_successors(ledger: Ledger, first: Reservation) -> Iterator[Reservation]:
    """Yield a slice and those that replace it, so that a replacement escapes no eviction."""
    row: Reservation | None = first
    seen = set()
    while row and row.uid not in seen:
        yield row
        seen.add(row.uid)
        later = ledger.named(row.namespace, row.replaced_by)
        row = later if later and later.replaces == row.name else None
