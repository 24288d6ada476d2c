"""Books what a ledger lacks after it was deleted, edited or restored from a backup.

Normally the ledger is the source of truth. Statuses are trusted only in those cases, and if a
request comes back from a backup with an admission that the ledger cannot know of.

A restore gives every request a new UID. Until its request is back, a reservation is held under a
*ticket*, made of the request's namespace, name and terms. The request then *claims* it.
"""

import contextlib
import hashlib
import logging
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from slicebroker.admission.answers.status import (
    booking_of,
    is_reconstructed,
    payment_in,
    reservation_in,
    with_early_end,
)
from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.bookings.reservation import Payment, Reservation
from slicebroker.admission.pricing.registry import policy_of
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.api.times import parse_time
from slicebroker.controller.ledger.accounts import Admission
from slicebroker.controller.ledger.changes import (
    Book,
    Change,
    EndEarly,
    Free,
    HandOver,
    RecordPayments,
    Rekey,
    SetAccounts,
    after,
)
from slicebroker.controller.ledger.draft import Draft
from slicebroker.controller.ledger.snapshot import Snapshot
from slicebroker.controller.ledger.terms import terms_of
from slicebroker.controller.watch.cache import CachedObject
from slicebroker.kube.client import Json

log = logging.getLogger(__name__)
Requests = Mapping[str, CachedObject]  # by UID
_TICKET = "restored:"
_SHORT = 8  # characters of a UID in a claim


def match_bookings(
    draft: Draft, requests: Requests, restored: bool, claims: Mapping[str, str]
) -> None:
    """Free each reservation whose request is gone, or keep it if a restore may bring that back.

    A reservation that is kept gets a ticket in place of its UID. `claims` are the uncommitted
    claims of earlier drafts.
    """
    alive, changes = {uid[:_SHORT] for uid in requests}, list[Change]()
    deleted = []
    for uid, booking in draft.committed.ledger.reservations.items():
        if not restored and not uid.startswith(_TICKET):
            if uid not in requests:
                changes.append(Free(uid))
                deleted.append(booking)
            continue
        ticket = _ticket(booking.namespace, booking.name, booking.terms)
        claimant = uid if uid in requests else claims.get(_claim_key(draft, ticket))
        if claimant is not None:
            _note_claim(draft, ticket, claimant)
        if claimant is not None and claimant[:_SHORT] not in alive:
            changes.append(Free(uid))  # its request came back, and has been deleted since
        elif uid not in requests and uid != ticket:  # it has a new UID, or is yet to be restored
            changes.append(Rekey(uid, ticket))
    draft.note(*changes)
    draft.deleted += deleted


def claim(draft: Draft, record: CachedObject) -> None:
    """Give a restored request the reservation that has its name and terms, if there is one."""
    ledger = draft.proposed.ledger
    if record.uid in ledger.reservations or not ledger.reservations:
        return
    ticket = _ticket(record.namespace, record.name, terms_of(record.spec))
    if ticket in ledger.reservations:
        draft.note(Rekey(ticket, record.uid))
        draft.note(*missing_payments(draft.proposed, [record]))
        _note_claim(draft, ticket, record.uid)
        log.info("%s has its booking from the restored ledger %s", record, draft.stored.name)


def restore_from_status(name: str, snapshot: Snapshot, record: CachedObject) -> list[Change]:
    """Return the change that books what a request's status says, if the ledger `name` lacks it."""
    decision = record.status_field("decision") or {}
    if decision.get("substrate") != name or record.uid in snapshot.ledger.reservations:
        return []
    substrate, offer = snapshot.ledger.substrate, record.spec_field("value") or 0
    paid = payment_of(substrate, decision.get("cost", 0), decision, offer)
    booking = reservation_in(record.status, record.uid, record.namespace, record.name, paid)
    if booking is None:
        return []
    log.info("%s is booked again on %s, from its status", record, name)
    return [Book(replace(booking, terms=terms_of(record.spec)))]


def finish_swap(ledger: Ledger, record: CachedObject, requests: Requests) -> Iterator[Change]:
    """Yield the changes that end a slice sooner, if a status shows that and the ledger does not."""
    own = ledger.reservations.get(record.uid)
    if own is None:
        return
    if successor := record.status_field("replacedBy"):
        with contextlib.suppress(ValueError):
            end = min(parse_time(record.status_field("replacedAt")), own.end)
            if not own.ending and (not own.replaced_by or end < own.end):
                yield HandOver(own.uid, successor, end)
    with contextlib.suppress(KeyError, ValueError):
        if (ended := with_early_end(own, record.status)).end < own.end:
            yield EndEarly((ended,), 0)
    yield from _missing_hand_over(ledger, own, record, requests)


def readmit(draft: Draft, record: CachedObject, now: int, requests: Requests) -> None:
    """Book the reservation in a restored request's status, if the ledger lacks it and it fits.

    This is for a ledger that was not itself restored.
    """
    try:
        decided_at = parse_time(record.status_field("decision").get("decidedAt"))
    except ValueError:
        return
    from_a_backup = record.restored or (
        decided_at < record.created and draft.stored.is_younger_than(decided_at)
    )
    if not from_a_backup:
        return
    booking = reservation_in(record.status, record.uid, record.namespace, record.name)
    ledger = draft.proposed.ledger
    if booking is None or booking.end <= now or ledger.why_full(record.namespace):
        return
    ledger = after(draft.proposed, _missing_hand_over(ledger, booking, record, requests)).ledger
    if ledger.fits(booking, now):
        book = restore_from_status(draft.stored.name, draft.proposed, record)
        draft.propose(*book, *finish_swap(after(draft.proposed, book).ledger, record, requests))


def count_if_missing(draft: Draft, record: CachedObject, now: int) -> None:
    """Add a restored request's admission to the accounts, unless it is already counted."""
    admission = Admission.of(record, record.status_field("decision"))
    if admission is not None and draft.proposed.accounts.may_lack(admission):
        accounts = draft.proposed.accounts.duplicate()
        accounts.add_if_missing(admission, now)
        draft.propose(SetAccounts(accounts))


def missing_payments(snapshot: Snapshot, records: Iterable[CachedObject]) -> list[Change]:
    """Return the change that adds what these requests paid, where an older format lacks it."""
    payments, contracts, endings, substrate = {}, {}, {}, snapshot.ledger.substrate
    for record in records:
        booking = snapshot.ledger.reservations.get(record.uid)
        if booking and booking.paid_is_unknown:
            # The status may not show an earlier end yet. Its phase is left out, because a slice
            # that is over still has a payment, and `reservation_in` ignores such a slice.
            unwritten = snapshot.undelivered.get(record.uid, {})
            status = booking_of(booking) | record.status | unwritten | {"phase": None}
            stated = reservation_in(status, record.uid, record.namespace, record.name)
            offer = record.spec_field("value") or 0
            payments[record.uid] = _payment_for(booking, status, offer, substrate)
            contracts[record.uid] = stated.contract if stated else booking.contract
            endings[record.uid] = stated.ending if stated else None
    return [RecordPayments(payments, contracts, endings)] if payments else []


def payment_of(
    substrate: SubstrateSpec, cost: float, decision: Json | None, offer: float
) -> Payment:
    """Return what a slice paid. If a restore lost its decision, work that out from its cost."""
    if decision is not None and not is_reconstructed(decision):
        return payment_in(decision, offer)
    price = min(cost / policy_of(substrate).sigma, offer)
    return Payment(price if substrate.pricing.charges_price else offer, cost)


def _payment_for(
    booking: Reservation, status: Json, offer: float, substrate: SubstrateSpec
) -> Payment:
    """Return what a slice paid for the period that `booking` still covers.

    For example, a slice that paid 60 for an hour and was replaced halfway has paid 30. An earlier
    end that only the status shows is ignored, because the payment is cut when the ledger gets it.
    """
    # Cutting a payment of 1 at the booking's end gives the share that is left.
    as_sold: Json = {k: status[k] for k in ("decision", "allocation", "schedule") if k in status}
    sold = reservation_in(as_sold, booking.uid, booking.namespace, booking.name, Payment(1, 1))
    share = sold.until(booking.end).paid.amount if sold and booking.end < sold.end else 1
    decision = status.get("decision")
    if decision is not None and not is_reconstructed(decision):
        whole = payment_in(decision, offer)
        return Payment(share * whole.amount, share * whole.cost)
    cost = booking.paid.cost
    if decision is not None and share < 1:  # release 0.2 did not cut a row's cost along with it
        cost = min(cost, share * decision.get("cost", cost))
    return payment_of(substrate, cost, None, share * offer)


def _missing_hand_over(
    ledger: Ledger, new: Reservation, record: CachedObject, requests: Requests
) -> list[Change]:
    """Return the change that ends the slice which `new` replaces, if the ledger lacks that."""
    decision = record.status_field("decision") or {}
    # Not `new.replaces`, which names an earlier slice once an empty one between them is dropped.
    name = decision.get("replaces") or record.spec_field("replaces")
    old, moved = ledger.named(new.namespace, name or ""), decision.get("moved")
    if old is None or old.replaced_by or old.ending:
        return []
    if not moved and (old.snssai != new.snssai or old.end < new.start):
        return []
    # A later request may have taken its name.
    earlier = _decided_at(requests[old.uid]) if old.uid in requests else ""
    if not _decided_at(record) or earlier > _decided_at(record):
        return []
    return [HandOver(old.uid, new.name, min(new.start, old.start) if moved else new.start)]


def _decided_at(record: CachedObject) -> str:
    """Return the `decidedAt` of a request's status, or "" if it has no decision."""
    return str((record.status_field("decision") or {}).get("decidedAt", ""))


def _note_claim(draft: Draft, ticket: str, uid: str) -> None:
    """Record in the draft that the request `uid` has claimed a restored reservation."""
    draft.claims[_claim_key(draft, ticket)] = uid[:_SHORT]


def _claim_key(draft: Draft, ticket: str) -> str:
    """Return the short hash under which a claim on this ledger's ticket is recorded."""
    return hashlib.sha256(f"{draft.stored.uid} {ticket}".encode()).hexdigest()[:12]


def _ticket(namespace: str, name: str, terms: str) -> str:
    """Return the stand-in UID that a restored reservation has until its request is back."""
    return f"{_TICKET}{namespace}/{name}/{terms}"
