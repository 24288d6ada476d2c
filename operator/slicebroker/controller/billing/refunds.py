"""Pays money back: for a cancellation, for time that was not delivered, and by order.

Each refund is proposed together with the change that keeps it from being paid again.
"""

import hashlib
import logging
from collections.abc import Mapping
from dataclasses import replace

from slicebroker.admission.answers.report import Service, final_report
from slicebroker.admission.bookings.reservation import Reservation
from slicebroker.admission.pricing.offers import exactly
from slicebroker.api.billing import CreditOrder, LineType
from slicebroker.api.request import DEFAULT_DEGRADATION_PERCENT
from slicebroker.api.request_status import FinalReport
from slicebroker.api.times import format_duration
from slicebroker.controller.ledger.accounts import line_of
from slicebroker.controller.ledger.changes import Change, Conclude, NoteOrders, PayBack
from slicebroker.controller.ledger.draft import Draft, Owed
from slicebroker.controller.ledger.snapshot import Snapshot
from slicebroker.controller.running.slices import RunningSlice, RunningSlices
from slicebroker.controller.watch.cache import CachedObject
from slicebroker.kube.client import Json

log = logging.getLogger(__name__)
# A request that is found to be gone may have been deleted while no operator ran, and in time.
_UNSEEN_SECONDS = 300


def refund_deleted(draft: Draft, running: RunningSlices, request: CachedObject, now: int) -> None:
    """Refund a request that has just been deleted, before its reservation is freed.

    That is all of it if it was cancelled in time, or what was not delivered if it had begun.
    """
    note_owed(draft, running, request, now)
    if request.uid in draft.committed.ledger.reservations:
        draft.owed.setdefault(request.uid, None)  # so that a reload does not think it was unseen
    if owed := _due_on_deletion(draft.proposed, running, request, now):
        draft.propose(owed.refund)
    running.ended.pop(request.uid, None)


def note_owed(draft: Draft, running: RunningSlices, request: CachedObject, now: int) -> None:
    """Save a deleted request's refund in `draft.owed`, to be paid if the ledger is read again.

    The amount comes from the committed ledger. It may differ from the proposed refund, because a
    failed write loses any uncommitted early end, and that end's refund too.
    """
    if owed := _due_on_deletion(draft.committed, running, request, now):
        draft.owed.setdefault(request.uid, owed)


def refund_found_deleted(draft: Draft, now: int) -> None:
    """Refund the slices whose requests were found deleted when the ledger was read.

    Those were cancelled while no operator ran, or around a write that failed.
    """
    deleted, draft.deleted = draft.deleted, []
    for booking in deleted:
        if booking.uid in draft.owed:
            if owed := draft.owed[booking.uid]:
                draft.propose(*_within_payment(owed, booking))
        elif booking.is_refundable(now - _UNSEEN_SECONDS) and now < booking.start:
            # Its series is not known any more, so all that are found together count as one.
            refund = _cancellation(booking, now, f"found at {now}")
            draft.owed[booking.uid] = Owed(refund, booking)
            draft.propose(refund)


def conclude_ended(
    draft: Draft, running: RunningSlices, requests: Mapping[str, CachedObject]
) -> list[str]:
    """Make the final report of each slice that has ended, with any refund. Return their UIDs."""
    # A record is kept until its report is committed, because a failed write would lose the report.
    ended = running.ended = {
        uid: record
        for uid, record in running.ended.items()
        if uid in requests and not _has_report(draft.committed, requests[uid])
    }
    snapshot, now = draft.proposed, running.now
    reports = {
        uid: _report(snapshot, record, requests[uid], now)
        for uid, record in ended.items()
        if not _has_report(snapshot, requests[uid])
    }
    stated = {
        uid: _with_lost_time(report, _booking_in(snapshot, ended[uid]))
        for uid, report in reports.items()
    }
    refunds = {
        uid: _shortfall(ended[uid].booking, r, now) for uid, r in reports.items() if r.refund
    }
    # A report waits for the write if it states a refund or an early end that is not stored yet.
    waiting = {uid: stated[uid] for uid in stated if uid in refunds or uid in draft.uncommitted}
    if ready := {uid: stated[uid] for uid in stated if uid not in waiting}:
        draft.note(Conclude(ready))
    if waiting:
        draft.propose(Conclude(waiting), *refunds.values())
    return list(reports)


def carry_out_orders(draft: Draft, orders: Mapping[str, str], now: int) -> None:
    """Give the credits that an administrator has ordered on the Substrate, each of them once."""
    done = draft.proposed.accounts.orders
    if orders.keys() == done:
        return
    credits: list[Change] = []
    for id_ in sorted(orders.keys() - done):
        try:
            order = CreditOrder.model_validate_json(orders[id_])
        except ValueError:
            log.warning("The credit order %s on Substrate %s is invalid", id_, draft.stored.name)
            continue
        amount = order.amount if order.take_back else -order.amount
        line = line_of(id_, now, LineType.CREDIT, amount, order.slice or "", order.reason)
        credits.append(PayBack(order.namespace, line))
    draft.propose(*credits, NoteOrders(frozenset(orders)))


def _within_payment(owed: Owed, stored: Reservation) -> list[PayBack]:
    """Limit a refund to what the tenant has paid for the slice and not yet got back.

    Returns a list with that refund, or an empty list if nothing is left to refund. A deposed
    leader's write may have landed in place of ours, and refunded a part already. Ledger formats 1
    and 2 do not store the payment, so for them the limit is worked out from the stored end.
    """
    if stored.holds_nothing:
        return []
    refund, booking = owed
    left = booking.until(min(stored.end, booking.end)) if stored.paid_is_unknown else stored
    amount = max(refund.line.amount, -exactly(left.paid.amount))
    line = refund.line.model_copy(update={"amount": amount})
    return [replace(refund, line=line)] if amount else []


def _due_on_deletion(
    snapshot: Snapshot, running: RunningSlices, request: CachedObject, now: int
) -> Owed | None:
    """Return the refund that a deleted request is due under this snapshot, or None."""
    booking = snapshot.ledger.reservations.get(request.uid)
    if booking and booking.is_refundable(now):
        return Owed(_cancellation(booking, now, _series_of(request)), booking)
    record = running.slices.get(request.uid) or running.ended.get(request.uid)
    if record is None or _has_report(snapshot, request):
        return None
    report = _report(snapshot, record, request, now)
    if not report.refund:
        return None
    return Owed(_shortfall(record.booking, report, now), _booking_in(snapshot, record))


def _has_report(snapshot: Snapshot, request: CachedObject) -> bool:
    """Return True if a slice's final report has been made."""
    undelivered = snapshot.undelivered.get(request.uid, {})
    return "report" in undelivered or request.status_field("report") is not None


def _booking_in(snapshot: Snapshot, record: RunningSlice) -> Reservation:
    """Return a slice's reservation in this snapshot, or the last one seen if it has expired."""
    return snapshot.ledger.reservations.get(record.booking.uid, record.booking)


def _report(
    snapshot: Snapshot, record: RunningSlice, request: CachedObject, now: int
) -> FinalReport:
    """Return the report on a slice's time until its end, or until now if that is earlier."""
    substrate = snapshot.ledger.substrate
    booking = _booking_in(snapshot, record)
    end = min(booking.end, now)
    downtime = record.note_downtime(request, snapshot, end)
    ran, down, missed = end - booking.start, downtime.until(end), record.missed_seconds
    if missed is None and "missedPercent" in (request.status_field("delivered") or {}):
        missed = downtime.sla_missed  # an earlier leader measured it
    booked_only = not any(r.enforcement and r.name in booking.amounts for r in substrate.resources)
    sla = request.spec_field("sla") or {}
    return final_report(
        Service(ran, down, missed, booked_only and substrate.core is None),
        sla.get("maxDegradationPercent", DEFAULT_DEGRADATION_PERCENT),
        booking.paid.amount * (ran / (booking.end - booking.start or 1)),
        substrate.pricing.refunds,
    )


def _with_lost_time(report: FinalReport, booking: Reservation) -> Json:
    """Return a report as its status shows it, with an early end's refund added to its own."""
    earlier = exactly(booking.ending.refund if booking.ending else 0)
    return report.manifest() | {"refund": float(exactly(report.refund) + earlier)}


def _series_of(request: CachedObject) -> str:
    """Return what identifies a request's series, or "". A tenant may use a name many times."""
    series, decision = request.spec_field("series"), request.status_field("decision")
    return f"{series['name']} {decision['decidedAt']}" if series and decision else ""


def _cancellation(booking: Reservation, now: int, series: str) -> PayBack:
    """Return the change that refunds a cancelled booking in full."""
    refund = refund_of(booking, booking.paid.amount, "cancelled", now, free_changes=1)
    return replace(refund, series=series)


def _shortfall(booking: Reservation, report: FinalReport, now: int) -> PayBack:
    """Return the change that refunds the time that a report shows as not delivered."""
    down, missed = report.not_enforced_seconds, report.sla_missed_seconds
    causes = [f"not enforced for {format_duration(down)}"] if down else []
    causes += [f"SLA missed for {format_duration(missed)}"] if missed else []
    return refund_of(booking, report.refund, "; ".join(causes), now)


def refund_of(
    booking: Reservation, amount: float, why: str, now: int, free_changes: int = 0, key: str = "end"
) -> PayBack:
    """Return the change that refunds an amount. A slice has at most one line with each `key`."""
    older = f"{booking.namespace}/{booking.name}/{booking.start}/{booking.terms}"
    sale = booking.contract.sale_id or hashlib.sha256(older.encode()).hexdigest()[:12]
    line = line_of(f"{sale}-{key}", now, LineType.REFUND, -exactly(amount), booking.name, why)
    return PayBack(booking.namespace, line, free_changes)
