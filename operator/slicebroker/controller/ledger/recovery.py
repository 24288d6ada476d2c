"""Loading a ledger: reconciles what is stored with the requests that exist.

The ledger is the truth, unless it was deleted, restored or edited. Only then are statuses believed,
and where a request comes back from a backup with an admission that the ledger cannot know of.
"""

import contextlib
import hashlib
import logging
from collections.abc import Mapping

from slicebroker.admission.answers.status import payment_in, reservation_in
from slicebroker.admission.bookings.ledger import Ledger, Reservation
from slicebroker.admission.bookings.reservation import Payment
from slicebroker.admission.pricing.registry import policy_of
from slicebroker.api.pricing import Charge
from slicebroker.api.request_status import Reason
from slicebroker.api.times import format_time, parse_time
from slicebroker.controller.ledger import format as ledger_format
from slicebroker.controller.ledger.accounts import FROM_A_BOOKING, Accounts, Admission
from slicebroker.controller.ledger.format import Contents, Entry, terms_of
from slicebroker.controller.ledger.spec_changes import substrate_spec
from slicebroker.controller.ledger.state import SubstrateState
from slicebroker.controller.ledger.store import StoredLedger
from slicebroker.controller.watch.cache import CachedObject
from slicebroker.errors import Failure
from slicebroker.kube.client import Json

log = logging.getLogger(__name__)
_UNCLAIMED = "restored:"
_SHORT = 8  # characters of a UID in a claim


def load_state(
    stored: StoredLedger,
    substrate: CachedObject | None,
    requests: Mapping[str, CachedObject],
    remembered: Json | None = None,
    claims: Mapping[str, str] | None = None,
) -> SubstrateState:
    """`requests` must have been listed after `stored` was read. Raises Failure.

    `remembered` is our own last commit, which stands in for a ledger that was deleted. `claims`
    are those of earlier states that could not be committed.
    """
    spec = stored.spec or remembered
    contents = ledger_format.read(stored.name, spec) if spec else Contents()
    state = SubstrateState(
        stored, contents, contents.substrate or substrate_spec(stored.name, substrate)
    )
    restored = bool(stored.uid) and contents.written_as not in ("", stored.uid)
    edited = bool(contents.written_as) and not contents.is_as_written(stored.uid, stored.generation)
    alive = {uid[:_SHORT] for uid in requests}
    for entry in contents.entries:
        uid = entry.reservation.uid
        if not restored and not uid.startswith(_UNCLAIMED):
            if uid not in requests:
                state.free(uid)
            continue
        ticket = _ticket(entry.reservation.namespace, entry.reservation.name, entry.terms)
        claimant = uid if uid in requests else (claims or {}).get(_claim_key(state, ticket))
        if claimant is not None:
            _note_claim(state, ticket, claimant)
        if claimant is not None and claimant[:_SHORT] not in alive:
            state.free(uid)  # its request came back, and has been deleted since
        elif uid not in requests and uid != ticket:  # it has a new UID, or is yet to be restored
            state.rekey(uid, ticket)
    state.undelivered = {uid: d for uid, d in state.undelivered.items() if uid in requests}
    for record in requests.values():
        claim(state, record)
        if edited or not stored.uid:
            _believe(state, record)
    if edited or not stored.uid:
        for record in requests.values():
            _finish_swap(state, record, requests)
    state.touched.absorb(substrate.noted_targets if substrate else "")
    state.follow(substrate)
    return state


def load_accounts(
    state: SubstrateState,
    requests: Mapping[str, CachedObject],
    remembered: Accounts | None,
    now: int,
) -> None:
    """Bring the charges up to date, if anyone else has written the ledger. Raises Failure.

    `remembered` is from our own last commit, and prevails over an older copy of itself.
    """
    stored = state.stored
    try:
        accounts = Accounts.read(stored.name, stored.annotations) or remembered or Accounts()
    except Failure:
        if remembered is None:
            raise
        accounts = remembered
    if remembered and remembered.lineage == accounts.lineage:
        accounts = max(accounts, remembered, key=lambda each: each.slices)
    state.accounts = accounts
    if (
        accounts.written != (stored.uid, stored.generation)
        or accounts is remembered
        or not stored.uid
    ):
        said = ((r, state.undelivered.get(r.uid, {}) | r.status) for r in requests.values())
        decisions = ((record, status.get("decision", {})) for record, status in said)
        ours = (Admission.of(r, d) for r, d in decisions if d.get("substrate") == state.name)
        accounts.catch_up(list(filter(None, ours)), now)
        state.dirty = True


def count_if_missing(state: SubstrateState, record: CachedObject, now: int) -> None:
    """A request may come back from a backup with an admission that the accounts do not have."""
    admission = Admission.of(record, record.status["decision"])
    if admission is not None and state.accounts.add_if_missing(admission, now):
        state.dirty = True


def claim(state: SubstrateState, record: CachedObject) -> None:
    """Give a restored request its booking: it has the same name and spec."""
    if not state.ledger.reservations or state.entry(record.uid) is not None:
        return
    ticket = _ticket(record.namespace, record.name, terms_of(record.spec))
    if state.entry(ticket) is not None:
        state.rekey(ticket, record.uid)
        _note_claim(state, ticket, record.uid)
        log.info("%s has its booking from the restored ledger %s", record, state.name)


def readmit(
    state: SubstrateState,
    record: CachedObject,
    now: int,
    requests: Mapping[str, CachedObject] | None = None,
) -> None:
    """Book what a restored status says, on a ledger that was not restored, if it still fits."""
    reservation = reservation_in(record.status, record.uid, record.namespace, record.name)
    if reservation is None or reservation.end <= now:
        return
    try:
        decided_at = parse_time(record.status["decision"].get("decidedAt"))
    except ValueError:
        return
    from_a_backup = record.restored or (
        decided_at < record.created and state.stored.is_younger_than(decided_at)
    )
    if not from_a_backup:
        return
    ledger = state.ledger
    old = _not_yet_replaced(ledger, reservation, record, requests or {})
    with ledger.leaving_out(old) if old else contextlib.nullcontext():
        fits = len(ledger.reservations) < ledger.limit and ledger.fits(reservation, now)
    if fits:
        _believe(state, record)
        _finish_swap(state, record, requests or {})
        state.unwritten.add(record.uid)


def payment_of(state: SubstrateState, entry: Entry, decision: Json | None, offer: float) -> Payment:
    """If the decision was lost in a restore, it is worked out from the booking."""
    if decision is not None and decision.get("message") != FROM_A_BOOKING:
        return payment_in(decision, offer)
    substrate = state.ledger.substrate
    price = min(entry.cost / policy_of(substrate).sigma, offer)
    return Payment(price if substrate.pricing.charge is Charge.PRICE else offer, entry.cost)


def decision_from(substrate: str, entry: Entry, now: int) -> Json:
    """What the ledger knows of an admission whose status was lost."""
    reservation = entry.reservation
    return {
        "admitted": True,
        "reason": Reason.ADMITTED.value,
        "message": FROM_A_BOOKING,
        "decidedAt": format_time(min(now, reservation.start)),
        "substrate": substrate,
        "cost": entry.cost,
        "startTime": format_time(reservation.start),
        "endTime": format_time(reservation.end),
        "snssai": reservation.snssai,
    } | ({"replaces": reservation.replaces} if reservation.replaces else {})


def _believe(state: SubstrateState, record: CachedObject) -> None:
    decision = record.status.get("decision", {})
    if decision.get("substrate") != state.name or state.entry(record.uid) is not None:
        return
    reservation = reservation_in(record.status, record.uid, record.namespace, record.name)
    if reservation is not None:
        state.adopt(Entry(reservation, terms_of(record.spec), decision.get("cost", 0)))
        log.info("%s is booked again on %s, from its status", record, state.name)


def _finish_swap(
    state: SubstrateState, record: CachedObject, requests: Mapping[str, CachedObject]
) -> None:
    """Either of the two statuses may tell of a swap that the ledger, or the other status, lacks."""
    own = state.ledger.reservations.get(record.uid)
    if own is None:
        return
    if "replacedBy" in record.status and not own.replaced_by:
        with contextlib.suppress(KeyError, ValueError):
            end = min(parse_time(record.status["replacedAt"]), own.end)
            state.hand_over(own, record.status["replacedBy"], end)
    if old := _not_yet_replaced(state.ledger, own, record, requests):
        state.hand_over(old, own.name, own.start)


def _not_yet_replaced(
    ledger: Ledger, new: Reservation, record: CachedObject, requests: Mapping[str, CachedObject]
) -> Reservation | None:
    """The slice that `new` replaces, if the ledger has it in full."""
    old = ledger.named(new.namespace, new.replaces)
    if old is None or old.replaced_by or old.snssai != new.snssai or old.end < new.start:
        return None
    # A later request may have taken its name.
    earlier = _decided_at(requests[old.uid]) if old.uid in requests else ""
    return old if _decided_at(record) and earlier <= _decided_at(record) else None


def _decided_at(record: CachedObject) -> str:
    return str(record.status.get("decision", {}).get("decidedAt", ""))


def _note_claim(state: SubstrateState, ticket: str, uid: str) -> None:
    state.claims[_claim_key(state, ticket)] = uid[:_SHORT]


def _claim_key(state: SubstrateState, ticket: str) -> str:
    return hashlib.sha256(f"{state.stored.uid} {ticket}".encode()).hexdigest()[:12]


def _ticket(namespace: str, name: str, terms: str) -> str:
    return f"{_UNCLAIMED}{namespace}/{name}/{terms}"
