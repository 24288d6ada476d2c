"""The module `controller.ledger.recovery` of the earlier releases, whose functions took a state."""

from collections.abc import Mapping

from slicebroker.admission.answers.status import reconstructed_decision
from slicebroker.admission.bookings.reservation import Payment
from slicebroker.api.ledger import EXTENDED_FORMAT
from slicebroker.compat.ledger_format import Entry, reservation_of
from slicebroker.compat.ledger_state import SubstrateState
from slicebroker.controller.ledger import opening, restores
from slicebroker.controller.ledger.accounts import Accounts
from slicebroker.controller.ledger.restores import Requests
from slicebroker.controller.ledger.store import StoredLedger
from slicebroker.controller.watch.cache import CachedObject
from slicebroker.kube.client import Json

log = restores.log


def load_state(
    stored: StoredLedger,
    substrate: CachedObject | None,
    requests: Requests,
    remembered: Json | None = None,
    claims: Mapping[str, str] | None = None,
) -> SubstrateState:
    draft = opening.open_draft(stored, substrate, requests, remembered, claims, EXTENDED_FORMAT)
    state = SubstrateState.of(draft)
    state.running.touched.absorb(substrate.noted_targets if substrate else "")
    state.follow(substrate)
    return state


def load_accounts(
    state: SubstrateState, requests: Requests, remembered: Accounts | None, now: int
) -> None:
    opening.load_accounts(state.draft, requests, remembered, now)


def count_if_missing(state: SubstrateState, record: CachedObject, now: int) -> None:
    restores.count_if_missing(state.draft, record, now)


def claim(state: SubstrateState, record: CachedObject) -> None:
    restores.claim(state.draft, record)


def readmit(
    state: SubstrateState, record: CachedObject, now: int, requests: Requests | None = None
) -> None:
    restores.readmit(state.draft, record, now, requests or {})


def payment_of(state: SubstrateState, entry: Entry, decision: Json | None, offer: float) -> Payment:
    return restores.payment_of(state.ledger.substrate, entry.cost, decision, offer)


def decision_from(substrate: str, entry: Entry, now: int) -> Json:
    return reconstructed_decision(substrate, reservation_of(entry), now)
