"""The ledgers of all Substrates: reads them, commits them, and closes those that are done with."""

import contextlib
import copy
import logging
from collections.abc import Mapping

from slicebroker.admission.sizing.catalog import NotReady
from slicebroker.api import kinds
from slicebroker.api.kinds import Kind
from slicebroker.api.request_status import Reason
from slicebroker.clock import SYSTEM_CLOCK, Clock
from slicebroker.controller import metrics
from slicebroker.controller.ledger.accounts import Accounts
from slicebroker.controller.ledger.recovery import (
    claim,
    count_if_missing,
    load_accounts,
    load_state,
    payment_of,
    readmit,
)
from slicebroker.controller.ledger.state import SubstrateState
from slicebroker.controller.ledger.store import StoredLedger
from slicebroker.controller.ledger.writer import LedgerWriter
from slicebroker.controller.watch.cache import Cache, CachedObject, ListSnapshot
from slicebroker.controller.write_budget import WriteBudget
from slicebroker.errors import Failure
from slicebroker.kube.client import Cluster, Json

log = logging.getLogger(__name__)

_REPLACEMENT_SECONDS = 3  # a Substrate that is back by then keeps its targets as they are


class LedgerManager:
    def __init__(
        self,
        cluster: Cluster,
        caches: Mapping[Kind, Cache],
        budget: WriteBudget | None = None,
        clock: Clock = SYSTEM_CLOCK,
    ) -> None:
        self.budget = budget or WriteBudget(clock.monotonic)
        self.clock = clock
        self._cluster = cluster
        self._caches = caches
        self.states: dict[str, SubstrateState] = {}
        self.unopened: dict[str, NotReady] = {}  # Substrates whose ledger cannot be used, and why
        self._writer = LedgerWriter(clock)
        self._unreadable: dict[str, StoredLedger] = {}
        self._last_committed: dict[str, Json | None] = {}  # stands in for a deleted ledger
        self._last_accounts: dict[str, Accounts | None] = {}  # likewise
        self.earlier_claims: Mapping[str, str] = {}

    @property
    def requests(self) -> Mapping[str, CachedObject]:
        """Return the cached requests, by UID."""
        return self._caches[kinds.REQUEST].records

    @property
    def unwritten(self) -> set[str]:
        """The requests whose decision waits for a commit."""
        return set().union(*(state.unwritten for state in self.states.values()))

    @property
    def claims(self) -> dict[str, str]:
        """Which request took which restored booking, as far as no ledger says so yet."""
        claims = dict(self.earlier_claims)
        for state in self.states.values():
            claims |= state.claims
        return claims

    def load(self) -> None:
        """Read the ledgers and then the requests.

        In that order, a decision that is missing from both was made after our read of the
        ledger, and so makes our next write fail: no request can be decided twice.
        """
        metrics.RELOADS.inc()
        for name, state in self.states.items():
            self._last_committed[name] = state.stored.spec or self._last_committed.get(name)
            with contextlib.suppress(Failure):
                committed = Accounts.read(name, state.stored.annotations)
                self._last_accounts[name] = committed or self._last_accounts.get(name)
        self.earlier_claims = self.claims
        self.states, self.unopened, self._unreadable = {}, {}, {}
        stored = {b["metadata"]["name"]: b for b in self._cluster.items(kinds.LEDGER.path())}
        for cache in self._caches.values():
            cache.reload(self._cluster)
        names = {record.name for record in self._caches[kinds.SUBSTRATE].records.values()}
        for name in sorted(names | set(stored) | set(self._last_committed)):
            ledger = StoredLedger(self._cluster, name, stored.get(name))
            if name not in names and ledger.retired:
                self._forget_substrate(name)
            else:
                self._open(ledger)
        self.earlier_claims = {}

    def commit(self) -> list[str]:
        """Write each ledger that changed, and return the requests whose decision is now stored.

        Raises ApiError if a write did not land, or may not have: then `load` again.
        """
        stored: list[str] = []
        for name, state in self.states.items():
            state.reclaim(state.advance(self.clock.time()))
            unwritten = state.unwritten
            if state.dirty and self.budget.allows(name, state.stored.size):
                self._writer.write(state)
                if not state.dirty:
                    self.budget.wrote_ledger(name, state.stored.size)
            stored += unwritten - state.unwritten
        return stored

    def retry_writes(self) -> bool:
        """Of the ledgers that are unwritable. Whether there is news for waiting requests."""
        return self._writer.retry(self.states.values())

    def follow_substrates(self) -> bool:
        """Take up edits to the Substrates. False if one has no state, which takes a `load`."""
        substrates = self._caches[kinds.SUBSTRATE]
        for name, state in self.states.items():
            state.follow(substrates.named(name))
        return all(record.name in self.states for record in substrates.records.values())

    def outdated_by(self, snapshot: ListSnapshot) -> bool:
        stored = [*(state.stored for state in self.states.values()), *self._unreadable.values()]
        return any(ledger.outdated_by(snapshot) for ledger in stored)

    def ready_state(self, name: str) -> SubstrateState:
        """That of a Substrate on which requests can be decided. Raises NotReady."""
        state = self.states.get(name)
        if state is None:
            raise (self.unopened.get(name) or NotReady.for_substrate(name)).with_traceback(None)
        state.advance(self.clock.time())
        if state.closed is not None:
            raise state.closed.with_traceback(None)
        return state

    def holder_of(self, uid: str) -> SubstrateState | None:
        """The state that has a reservation or an undelivered decision for this request."""
        for state in self.states.values():
            if uid in state.ledger.reservations or uid in state.undelivered:
                return state
        return None

    def sync_request(self, record: CachedObject, is_new: bool) -> None:
        """Take in that a request's status has its decision, or that the request was restored."""
        if is_new and record.kind is kinds.REQUEST:
            for state in self.states.values():
                claim(state, record)
        decision, holder = record.status.get("decision"), self.holder_of(record.uid)
        if decision is not None and holder is not None:
            if "replacedBy" in record.status or "replacedBy" not in holder.undelivered.get(
                record.uid, ()
            ):
                holder.undelivered.pop(record.uid, None)
            if not decision["admitted"]:  # it cannot be taken back, so it must hold nothing
                holder.free(record.uid)
        if decision and (named := self.states.get(decision.get("substrate"))):
            now = max(int(self.clock.time()), named.time_floor)
            count_if_missing(named, record, now)
            if holder is None:
                readmit(named, record, now, self._caches[kinds.REQUEST].records)

    def recall_payment(self, state: SubstrateState, namespace: str, name: str) -> None:
        """Before a request that replaces this slice is decided."""
        old = state.ledger.named(namespace, name)
        record = self._caches[kinds.REQUEST].records.get(old.uid) if old else None
        if old and record and (entry := state.entry(old.uid)):
            decision = (state.undelivered.get(old.uid, {}) | record.status).get("decision")
            state.note_payment(old, payment_of(state, entry, decision, record.spec.get("value", 0)))

    def forget(self, uid: str) -> None:
        """The request was deleted."""
        for state in self.states.values():
            state.free(uid)
            state.undelivered.pop(uid, None)

    def is_abandoned(self, state: SubstrateState) -> bool:
        """Whether its Substrate is gone for good, and so is its last slice."""
        now = self.clock.monotonic()
        deleted = state.closed and self._caches[kinds.SUBSTRATE].named(state.name) is None
        if not deleted or state.named_at is None:
            state.named_at = now
        gone = now - state.named_at > _REPLACEMENT_SECONDS
        return gone and not state.ledger.reservations and not state.undelivered

    def close(self, state: SubstrateState) -> None:
        """Delete an abandoned ledger. One with a history is kept for a Substrate that returns."""
        close = self._writer.retire if state.outlives_its_substrate else self._writer.delete
        if close(state):
            self._forget_substrate(state.name)
            log.info("Substrate %s is gone, and its targets are as they were", state.name)
            for namespace, total in sorted(state.accounts.totals.items()):
                log.info("%s was charged %s on %s in all", namespace, total.charged, state.name)

    def _open(self, stored: StoredLedger) -> None:
        name, requests = stored.name, self._caches[kinds.REQUEST].records
        remembered = self._last_accounts.get(name)
        try:
            state = load_state(
                stored,
                self._caches[kinds.SUBSTRATE].named(name),
                requests,
                self._last_committed.get(name),
                self.earlier_claims,
            )
            load_accounts(state, requests, copy.deepcopy(remembered), int(self.clock.time()))
        except Failure as error:
            log.error("Nothing is decided on Substrate %s: %s", name, error)
            unreadable = NotReady("LedgerUnreadable", str(error))
            self.unopened[name] = error if isinstance(error, NotReady) else unreadable
            self._unreadable[name] = stored
            return
        self.states[name] = state
        self._writer.opened(state)
        metrics.REVENUE.labels(name)
        for reason in Reason:  # a series that starts at 1 hides its first step from rate()
            metrics.DECISIONS.labels(name, reason.value)

    def _forget_substrate(self, name: str) -> None:
        self.states.pop(name, None)
        self._last_committed.pop(name, None)
        self._last_accounts.pop(name, None)
