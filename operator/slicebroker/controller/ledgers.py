"""Reads and commits the ledgers of all Substrates, and closes the ledgers that are abandoned."""

import contextlib
import logging
from collections.abc import Mapping

from slicebroker.admission.answers.status import LATER_ENDS
from slicebroker.admission.sizing.catalog import NotReady
from slicebroker.api import kinds
from slicebroker.api.kinds import Kind
from slicebroker.api.ledger import NAMED_FORMAT
from slicebroker.api.request_status import Reason
from slicebroker.clock import SYSTEM_CLOCK, Clock
from slicebroker.controller import metrics
from slicebroker.controller.billing import early_ends, refunds
from slicebroker.controller.ledger import restores
from slicebroker.controller.ledger.accounts import Accounts
from slicebroker.controller.ledger.changes import Deliver, DropIfEmpty, Free
from slicebroker.controller.ledger.draft import Draft
from slicebroker.controller.ledger.opening import load_accounts, open_draft
from slicebroker.controller.ledger.store import StoredLedger
from slicebroker.controller.ledger.writer import LedgerWriter
from slicebroker.controller.open_ledger import OpenLedger
from slicebroker.controller.running.slices import RunningSlices
from slicebroker.controller.watch.cache import Cache, CachedObject, ListSnapshot
from slicebroker.controller.write_budget import WriteBudget
from slicebroker.errors import Failure
from slicebroker.kube.client import Cluster, Json

log = logging.getLogger(__name__)

_REPLACEMENT_SECONDS = 3  # a Substrate that is back by then keeps its targets as they are


class Ledgers:
    """The ledgers of all Substrates. Other code reads them through the `Committed` protocol.

    While a batch is being decided on the other thread, the main loop may use only that protocol
    and `keep_time`. The drafts then belong to the scheduler.
    """

    def __init__(
        self,
        cluster: Cluster,
        caches: Mapping[Kind, Cache],
        budget: WriteBudget | None = None,
        clock: Clock = SYSTEM_CLOCK,
        newest_format: int = NAMED_FORMAT,
    ) -> None:
        self.budget = budget or WriteBudget(clock.monotonic)
        self.clock = clock
        self._cluster = cluster
        self._caches = caches
        self._newest_format = newest_format
        self.states: dict[str, OpenLedger] = {}  # by the Substrate's name
        self.unopened: dict[str, NotReady] = {}
        self._writer = LedgerWriter(clock)
        self._unreadable: dict[str, StoredLedger] = {}
        self._last_committed: dict[str, Json | None] = {}  # stands in for a deleted ledger
        self._last_accounts: dict[str, Accounts | None] = {}  # likewise
        self.earlier_claims: Mapping[str, str] = {}
        # By UID: requests as they were last seen, so that a reload can refund the deleted ones.
        self.last_seen: dict[str, CachedObject] = {}
        self.keeps_books = False  # whether a bookkeeper empties the outboxes

    # What is committed

    @property
    def running(self) -> dict[str, RunningSlices]:
        """Return each open ledger's running slices, by the Substrate's name."""
        return {name: state.running for name, state in self.states.items()}

    @property
    def requests(self) -> Mapping[str, CachedObject]:
        return self._caches[kinds.REQUEST].records

    def why_closed(self, name: str) -> NotReady | None:
        """Return why nothing new can be decided on this Substrate, or None if it can."""
        return self.states[name].closed if name in self.states else self.unopened.get(name)

    def is_uncommitted(self, uid: str) -> bool:
        return any(uid in state.draft.uncommitted for state in self.states.values())

    def confirm(self, name: str) -> None:
        """Raise ApiError if someone else has changed this Substrate's stored ledger."""
        self.states[name].draft.stored.confirm()

    def keep_time(self) -> None:
        """Start and end the committed slices that are due, without touching a draft."""
        for state in self.states.values():
            state.running.follow(state.draft.committed, self.clock.time())

    # The drafts

    @property
    def uncommitted(self) -> int:
        """Return the number of requests whose decision is uncommitted."""
        return sum(len(state.draft.uncommitted) for state in self.states.values())

    @property
    def claims(self) -> dict[str, str]:
        """Return the uncommitted claims: which request took which restored reservation."""
        claims = dict(self.earlier_claims)
        for state in self.states.values():
            claims |= state.draft.claims
        return claims

    def ready_state(self, name: str) -> OpenLedger:
        """Return the ledger of a Substrate on which requests can be decided. Raises NotReady."""
        if name not in self.states or self.states[name].closed:
            raise (self.why_closed(name) or NotReady.for_substrate(name)).with_traceback(None)
        return self.states[name]

    def holder_of(self, uid: str) -> OpenLedger | None:
        """Return the ledger that has a reservation or an undelivered outcome for this request."""
        return next((each for each in self.states.values() if each.draft.proposed.knows(uid)), None)

    def load(self) -> None:
        """Read all ledgers and then all watched objects from the API server, and open new drafts.

        In that order, a decision that is missing from both was made after our read of the
        ledger, and so makes our next write fail: no request can be decided twice.
        """
        metrics.RELOADS.inc()
        for name, state in self.states.items():
            ledger = state.draft.stored
            self._last_committed[name] = ledger.spec or self._last_committed.get(name)
            with contextlib.suppress(Failure):
                committed = Accounts.read(name, ledger.records)
                self._last_accounts[name] = committed or self._last_accounts.get(name)
        self.earlier_claims = self.claims
        stored = {b["metadata"]["name"]: b for b in self._cluster.items(kinds.LEDGER.path())}
        self.last_seen.update(self.requests)
        for cache in self._caches.values():
            cache.reload(self._cluster)
        self._note_missed_deletions()
        owed = {name: state.draft.owed for name, state in self.states.items()}
        running, self.states, self.unopened, self._unreadable = self.running, {}, {}, {}
        names = {record.name for record in self._caches[kinds.SUBSTRATE].records.values()}
        for name in sorted(names | set(stored) | set(self._last_committed)):
            ledger = StoredLedger(self._cluster, name, stored.get(name))
            if name not in names and ledger.retired:
                self._forget_substrate(name)
            else:
                self._open(ledger, running.get(name))
        for name in owed.keys() & self.states.keys():
            self.states[name].draft.owed = owed[name]
        self.earlier_claims = {}

    def advance(self) -> None:
        """Start and end the slices that are due, and free expired reservations, in every ledger."""
        for state in self.states.values():
            state.advance(self.clock.time())

    def commit(self) -> list[str]:
        """Write each ledger that changed, and return the requests whose outcome is now stored.

        Raises ApiError if a write did not land, or may not have: then `load` again.
        """
        self.advance()
        stored = self.settle() if self.keeps_books else []  # in the write that drops their rows
        for name, state in list(self.states.items()):
            state.propose_boosts_and_targets()
            draft, uncommitted = state.draft, state.draft.uncommitted
            if draft.dirty and self.budget.allows(name, draft.stored.size):
                before = draft.committed.undelivered
                self._writer.write(state)
                told = draft.committed.undelivered.items()
                stored += [uid for uid, outcome in told if outcome is not before.get(uid)]
                if not draft.dirty:
                    self.budget.wrote_ledger(name, draft.stored.size)
            stored += uncommitted - draft.uncommitted
            state.running.follow(draft.committed, self.clock.time())
            state.running.abandoned = self.is_abandoned(state)
            if state.running.abandoned and state.running.released:
                self.close(state)
        return stored

    def retry_writes(self) -> bool:
        """Retry failed ledger writes. Return True if any error changed or cleared."""
        return self._writer.retry(self.states.values())

    def follow_substrates(self) -> bool:
        """Apply edits of the Substrates to their ledgers. Return False if a `load` is needed.

        That is so if a Substrate has no open ledger, such as a new one.
        """
        substrates = self._caches[kinds.SUBSTRATE]
        for name, state in self.states.items():
            state.follow(substrates.named(name))
        return all(record.name in self.states for record in substrates.records.values())

    def outdated_by(self, snapshot: ListSnapshot) -> bool:
        """Return True if this list shows that someone else has changed or deleted a ledger."""
        stored = [*(each.draft.stored for each in self.states.values()), *self._unreadable.values()]
        return any(ledger.outdated_by(snapshot) for ledger in stored)

    def sync_request(self, record: CachedObject, is_new: bool) -> None:
        """Update the ledgers for a request whose status has its outcome, or that was restored."""
        if is_new and record.kind is kinds.REQUEST:
            for state in self.states.values():
                restores.claim(state.draft, record)
        if not (decision := record.status_field("decision")):
            return
        if holder := self.holder_of(record.uid):
            _note_delivery(holder.draft, record)
        if named := self.states.get(decision.get("substrate")):
            now = named.running.ledger_time(self.clock.time())
            restores.count_if_missing(named.draft, record, now)
            if holder is None:
                restores.readmit(named.draft, record, now, self.requests)

    def settle(self) -> list[str]:
        """Make the reports, credits and early ends that are due. Return the UIDs with a report."""
        concluded = []
        for name, state in self.states.items():
            now, substrate = state.running.now, self._caches[kinds.SUBSTRATE].named(name)
            refunds.refund_found_deleted(state.draft, now)
            concluded += refunds.conclude_ended(state.draft, state.running, self.requests)
            if substrate is not None:
                refunds.carry_out_orders(state.draft, substrate.credit_orders or {}, now)
            orders = substrate.eviction_orders if substrate else None
            early_ends.end_for_the_administrator(state.draft, orders or {}, self.requests, now)
        return concluded

    def forget(self, uid: str, record: CachedObject | None = None) -> None:
        """Free a deleted request's reservation and undelivered outcome, and refund what is due.

        `record` is the request as it was last seen.
        """
        self.last_seen.pop(uid, None)
        for state in self.states.values():
            if record is not None:
                now = state.running.ledger_time(self.clock.time())
                refunds.refund_deleted(state.draft, state.running, record, now)
            if state.draft.proposed.knows(uid) or state.draft.committed.knows(uid):
                state.draft.note(Free(uid))

    def is_abandoned(self, state: OpenLedger) -> bool:
        """Return True if the ledger's Substrate is gone for good, and so is its last slice."""
        now, snapshot = self.clock.monotonic(), state.draft.proposed
        deleted = state.closed and self._caches[kinds.SUBSTRATE].named(state.name) is None
        if not deleted or state.named_at is None:
            state.named_at = now
        gone = now - state.named_at > _REPLACEMENT_SECONDS
        unfiled = self.keeps_books and (snapshot.accounts.outbox or snapshot.accounts.unaudited)
        return gone and not (snapshot.ledger.reservations or snapshot.undelivered or unfiled)

    def close(self, state: OpenLedger) -> None:
        """Delete an abandoned ledger, or retire it if it has charges or learned prices.

        A retired ledger is kept in case its Substrate returns.
        """
        close = self._writer.retire if state.outlives_its_substrate else self._writer.delete
        if close(state):
            self._forget_substrate(state.name)
            log.info("Substrate %s is gone, and its targets are as they were", state.name)
            for namespace, total in sorted(state.draft.proposed.accounts.totals.items()):
                log.info("%s was charged %s on %s in all", namespace, total.charged, state.name)

    def _note_missed_deletions(self) -> None:
        """Put into `Draft.owed` the refund of each deleted request that no round has handled."""
        gone = [record for uid, record in self.last_seen.items() if uid not in self.requests]
        self.last_seen = {}
        for state in self.states.values():
            now = state.running.ledger_time(self.clock.time())
            for record in gone:
                refunds.note_owed(state.draft, state.running, record, now)

    def _open(self, stored: StoredLedger, running: RunningSlices | None) -> None:
        """Open a stored ledger and add it to `states`, or record in `unopened` why that failed."""
        name, substrate = stored.name, self._caches[kinds.SUBSTRATE].named(stored.name)
        remembered, claims = self._last_committed.get(name), self.earlier_claims
        try:
            draft = open_draft(
                stored, substrate, self.requests, remembered, claims, self._newest_format
            )
            now = int(self.clock.time())
            load_accounts(draft, self.requests, self._last_accounts.get(name), now)
        except Failure as error:
            log.error("Nothing is decided on Substrate %s: %s", name, error)
            unreadable = NotReady("LedgerUnreadable", str(error))
            self.unopened[name] = error if isinstance(error, NotReady) else unreadable
            self._unreadable[name] = stored
            return
        state = self.states[name] = self._joined(draft, running)
        state.running.touched.absorb(substrate.noted_targets if substrate else "")
        state.follow(substrate)
        self._writer.opened(state)
        metrics.REVENUE.labels(name)
        for reason in Reason:  # a series that starts at 1 hides its first step from rate()
            metrics.DECISIONS.labels(name, reason.value)

    def _joined(self, draft: Draft, running: RunningSlices | None) -> OpenLedger:
        """Join a draft to the slices that were running before the reload, as an `OpenLedger`."""
        return OpenLedger(draft, running)

    def _forget_substrate(self, name: str) -> None:
        """Drop a Substrate's open ledger, and the remembered copies of its last commit."""
        self.states.pop(name, None)
        self._last_committed.pop(name, None)
        self._last_accounts.pop(name, None)


def _note_delivery(draft: Draft, record: CachedObject) -> None:
    """Drop a request's undelivered outcome, once the request's status shows all of it.

    If the status shows a refusal, also free any reservation that the request has.
    """
    outcome = draft.proposed.undelivered.get(record.uid, {})
    if not record.status_field("decision")["admitted"]:
        draft.note(Free(record.uid))  # a refusal cannot be taken back, so it must hold nothing
        return
    if any(record.status_field(key) != outcome[key] for key in LATER_ENDS if key in outcome):
        return
    if "report" in outcome and not record.status_field("report"):
        return
    draft.note(Deliver(record.uid))
    if record.status_field("replacedBy") or record.status_field("earlyEnd"):
        draft.note(DropIfEmpty(record.uid))
