"""Opens a stored ledger, and brings it in line with the requests that exist."""

from collections.abc import Mapping

from slicebroker.api.ledger import NAMED_FORMAT
from slicebroker.controller.ledger import restores
from slicebroker.controller.ledger.accounts import Accounts, Admission
from slicebroker.controller.ledger.changes import Deliver, DropIfEmpty, SetAccounts
from slicebroker.controller.ledger.draft import Draft
from slicebroker.controller.ledger.formats.reading import Contents, read
from slicebroker.controller.ledger.restores import Requests
from slicebroker.controller.ledger.spec_changes import substrate_spec
from slicebroker.controller.ledger.store import StoredLedger
from slicebroker.controller.watch.cache import CachedObject
from slicebroker.errors import Failure
from slicebroker.kube.client import Json


def open_draft(
    stored: StoredLedger,
    substrate: CachedObject | None,
    requests: Requests,
    remembered: Json | None = None,
    claims: Mapping[str, str] | None = None,
    newest_format: int = NAMED_FORMAT,
) -> Draft:
    """Open a stored ledger as a draft, matched to the requests. Raises Failure if unreadable.

    `requests` must have been listed after `stored` was read. `remembered` is our own last commit,
    which stands in for a ledger that was deleted. For `claims`, see `restores.match_bookings`.
    """
    spec = stored.spec or remembered
    contents = read(stored.name, spec) if spec else Contents()
    first_spec = contents.substrate or substrate_spec(stored.name, substrate)
    draft = Draft(stored, contents, first_spec, newest_format)
    restored = bool(stored.uid) and contents.written_as not in ("", stored.uid)
    edited = bool(contents.written_as) and not contents.is_as_written(stored.uid, stored.generation)

    restores.match_bookings(draft, requests, restored, claims or {})
    if edited:  # an older copy may hold bookings that have been credited since
        draft.deleted.clear()
    draft.note(*(Deliver(uid) for uid in contents.undelivered if uid not in requests))
    unclaimed = draft.proposed.ledger.reservations.keys() - requests.keys()
    for record in requests.values() if unclaimed else ():
        restores.claim(draft, record)
    if edited or not stored.uid:
        for record in requests.values():
            draft.note(*restores.restore_from_status(stored.name, draft.proposed, record))
        for record in requests.values():
            draft.note(*restores.finish_swap(draft.proposed.ledger, record, requests))
    draft.note(*restores.missing_payments(draft.proposed, requests.values()))
    for record in requests.values():
        if record.status_field("replacedBy") or record.status_field("earlyEnd"):
            draft.note(DropIfEmpty(record.uid))
    return draft


def load_accounts(draft: Draft, requests: Requests, remembered: Accounts | None, now: int) -> None:
    """Read the accounts, and catch them up if anyone else has written the ledger.

    `remembered` is from our own last commit, and prevails over an older copy of itself. Raises
    Failure if the stored accounts are damaged and none are remembered.
    """
    stored = draft.stored
    try:
        accounts = Accounts.read(stored.name, stored.records) or remembered or Accounts()
    except Failure:
        if remembered is None:
            raise
        accounts = remembered
    if remembered and remembered.lineage == accounts.lineage:
        accounts = max(accounts, remembered, key=lambda each: each.slices)
    is_current = stored.uid and accounts.written == (stored.uid, stored.generation)
    if is_current and accounts is not remembered:
        draft.note(SetAccounts(accounts))
        return
    decisions = ((record, draft.proposed.decision_on(record) or {}) for record in requests.values())
    ours = (Admission.of(r, d) for r, d in decisions if d.get("substrate") == stored.name)
    accounts = accounts.duplicate()
    accounts.catch_up(list(filter(None, ours)), now)
    draft.propose(SetAccounts(accounts))
