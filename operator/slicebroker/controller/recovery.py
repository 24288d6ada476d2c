"""Opening an account: squares a stored ledger with the requests that exist.

The ledger is the truth, unless it was deleted, restored or edited. Only then are statuses believed.
"""

import logging
from collections.abc import Mapping

from slicebroker.admission.status import reservation_in
from slicebroker.api.request import Reason
from slicebroker.api.times import format_time
from slicebroker.controller import ledger_format
from slicebroker.controller.account import Account
from slicebroker.controller.cache import Record
from slicebroker.controller.ledger_format import Contents, Entry, terms_of
from slicebroker.controller.ledger_store import StoredLedger
from slicebroker.controller.substrate_changes import substrate_spec
from slicebroker.kube.client import Json

log = logging.getLogger(__name__)
_UNCLAIMED = "restored:"


def open_account(
    stored: StoredLedger,
    substrate: Record | None,
    requests: Mapping[str, Record],
    remembered: Json | None = None,
) -> Account:
    """`requests` must have been listed after `stored` was read. Raises Failure.

    `remembered` is our own last commit, which stands in for a ledger that was deleted.
    """
    spec = stored.spec or remembered
    contents = ledger_format.read(stored.name, spec) if spec else Contents()
    account = Account(
        stored, contents, contents.substrate or substrate_spec(stored.name, substrate)
    )
    restored = bool(stored.uid) and contents.written_as not in ("", stored.uid)
    edited = bool(contents.written_as) and not contents.is_as_written(stored.uid, stored.generation)
    for entry in contents.entries:
        uid = entry.reservation.uid
        if uid in requests or uid.startswith(_UNCLAIMED):
            continue
        if restored:  # its request has a new UID, and may not have been restored yet
            account.rekey(
                uid, _ticket(entry.reservation.namespace, entry.reservation.name, entry.terms)
            )
        else:
            account.free(uid)
    account.undelivered = {uid: d for uid, d in account.undelivered.items() if uid in requests}
    for record in requests.values():
        claim(account, record)
        if edited or not stored.uid:
            _believe(account, record)
    account.follow(substrate)
    return account


def claim(account: Account, record: Record) -> None:
    """Give a restored request its booking: it has the same name and spec."""
    if not account.ledger.reservations or account.entry(record.uid) is not None:
        return
    ticket = _ticket(record.namespace, record.name, terms_of(record.spec))
    if account.entry(ticket) is not None:
        account.rekey(ticket, record.uid)
        log.info("%s has its booking from the restored ledger %s", record, account.name)


def decision_from(substrate: str, entry: Entry, now: int) -> Json:
    """What the ledger knows of an admission whose status was lost."""
    reservation = entry.reservation
    return {
        "admitted": True,
        "reason": Reason.ADMITTED.value,
        "message": "It was admitted before a restore, and keeps its booking.",
        "decidedAt": format_time(min(now, reservation.start)),
        "substrate": substrate,
        "cost": entry.cost,
        "startTime": format_time(reservation.start),
        "endTime": format_time(reservation.end),
        "snssai": reservation.snssai,
    }


def _believe(account: Account, record: Record) -> None:
    decision = record.status.get("decision", {})
    if decision.get("substrate") != account.name or account.entry(record.uid) is not None:
        return
    reservation = reservation_in(record.status, record.uid, record.namespace, record.name)
    if reservation is not None:
        account.adopt(Entry(reservation, terms_of(record.spec), decision.get("cost", 0)))
        log.info("%s is booked again on %s, from its status", record, account.name)


def _ticket(namespace: str, name: str, terms: str) -> str:
    return f"{_UNCLAIMED}{namespace}/{name}/{terms}"
