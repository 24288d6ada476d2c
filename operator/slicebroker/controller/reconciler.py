"""What the leader does: `Reconciler.reconcile` is one round, from undecided request to status.

A `Reconciler` lives for one term of leadership, and only the main loop calls it. It has each batch
of requests decided on a second thread. If that takes long, the rounds go on without the steps that
touch a draft. So slices start and end on time, whatever is being decided.
"""

import logging
from collections import Counter, deque
from collections.abc import Callable, Mapping
from concurrent import futures
from dataclasses import dataclass, field
from functools import partial

from slicebroker.admission.sizing.catalog import Catalog
from slicebroker.api import kinds
from slicebroker.api.kinds import Kind
from slicebroker.clock import SYSTEM_CLOCK, Clock
from slicebroker.controller import gauges
from slicebroker.controller.billing.bookkeeper import Bookkeeper
from slicebroker.controller.cleanup import Cleanup
from slicebroker.controller.lease_notes import LeaseNotes
from slicebroker.controller.ledgers import Ledgers
from slicebroker.controller.measuring.manager import Measuring
from slicebroker.controller.running.enforcers import Enforcers
from slicebroker.controller.scheduler.scheduler import Scheduler
from slicebroker.controller.status.updater import StatusUpdater
from slicebroker.controller.status.writer import AsyncWriter
from slicebroker.controller.watch.cache import Cache, CachedObject, ListSnapshot
from slicebroker.errors import Failure
from slicebroker.kube.backoff import Backoff

log = logging.getLogger(__name__)
_RELOAD_BACKOFF = Backoff(first=0.1, longest=3, factor=2.5)
_WAIT_SECONDS = 0.1  # for a batch, or for the news, before the round goes on without the rest


@dataclass
class Reconciler:
    """Does the leader's work, in rounds: decide, commit, enforce, measure and write statuses."""

    caches: Mapping[Kind, Cache]
    ledgers: Ledgers
    enforcers: Enforcers
    measuring: Measuring
    writer: AsyncWriter
    catalog: Catalog
    is_leader: Callable[[], bool]
    keep_finished: int | None
    notes: LeaseNotes = field(default_factory=LeaseNotes)  # at first, the last leader's
    clock: Clock = SYSTEM_CLOCK
    bookkeeper: Bookkeeper | None = None

    def __post_init__(self) -> None:
        ledgers, writer = self.ledgers, self.writer
        self.updater = StatusUpdater(self.caches, ledgers, writer, self.clock, writer.retries)
        self._scheduler = Scheduler(self.caches, ledgers, self.catalog, self.clock)
        self._cleanup = Cleanup(self.caches, ledgers, writer, self.keep_finished)
        self.loaded = False
        self.verdicts_changed = False  # set by the enforcers' threads
        self.deciding_since: float | None = None  # while a batch is under way
        self._decider = futures.ThreadPoolExecutor(1, "scheduler")
        self._batch: futures.Future[list[CachedObject]] | None = None
        self._news: deque[Callable[[], None]] = deque()  # for the drafts and the scheduler
        self._unsynced: Counter[str] = Counter()  # the requests that have an update among that news
        self._substrates_changed = False
        self._retry_at = 0.0
        self._failures = 0
        self._next_second = 0.0
        ledgers.earlier_claims, ledgers.keeps_books = self.notes.claims, self.bookkeeper is not None

    @property
    def has_work(self) -> bool:
        """Return True if the next round should follow at once."""
        return self.loaded and bool(self._batch or self._news or self._scheduler.has_work)

    def reconcile(self) -> None:
        """Run one round. After any failure, the drafts are dropped and the ledgers read again."""
        if self.clock.monotonic() < self._retry_at:
            return
        try:
            # 1. Bring the drafts up to date with the cluster and the clock.
            if self._batch is None:
                self._refresh()
            # 2. Decide a batch of requests. These decisions are still uncommitted.
            has_drafts = self._decide()
            if not self.is_leader() or not self.loaded:
                return
            # 3. Commit, with one checked write for each ledger. First, ended slices get their
            #    reports and refunds, and boosts give way to reservations.
            if has_drafts:
                self.updater.review(self.ledgers.commit())
                self._scheduler.count_committed()
                self._keep_books()
            else:
                self.ledgers.keep_time()
            # 4. Enforce what is committed and has started, and take in what was read back.
            changed = self._enforce()
            # 5. Judge the slices by the latest poll. The boosts that follow wait for a commit.
            self.updater.review(self.measuring.sync(self.ledgers, changed))
            # 6. Once a second: retries that are due, conflicts, the Lease's notes and the gauges.
            self._each_second()
            # 7. Write the statuses that now differ from what is committed and read back.
            self.updater.publish(self._scheduler, self._unsynced)
            self._failures = 0
            # 8. Try the unwritable ledgers again. Last, as a failure here must not stop the rest.
            if has_drafts and self.ledgers.retry_writes():
                self._scheduler.requeue_waiting()
                for state in self.ledgers.states.values():
                    self.updater.review(state.draft.committed.undelivered)
        except Failure as error:
            log.warning("Reading the ledgers again, after: %s", error)
            self.loaded = False
            self._retry_at = self.clock.monotonic() + _RELOAD_BACKOFF.delay(self._failures, error)
            self._failures += 1

    def on_update(self, record: CachedObject, before: CachedObject | None) -> None:
        """Handle a created or changed object. `before` is its previous version, if there is one."""
        if record.kind is kinds.SUBSTRATE:
            self._substrates_changed |= before is None or before.generation != record.generation
        elif record.kind is kinds.CLASS:
            self._news.append(lambda: self._scheduler.requeue_waiting())
        else:
            self._unsynced[record.uid] += 1
            self._news.append(partial(self._take_update, record, is_new=before is None))

    def on_delete(self, record: CachedObject) -> None:
        """Handle a deleted object: free what a request held, or note that a Substrate is gone."""
        self._substrates_changed |= record.kind is kinds.SUBSTRATE
        if record.kind is kinds.REQUEST:
            self.ledgers.last_seen[record.uid] = record  # a reload would drop the news
        self._news.append(partial(self._forget, record))

    def on_resync(self, snapshot: ListSnapshot) -> None:
        """Handle the periodic list of the stored ledgers' versions."""
        self._news.append(partial(self._resync, snapshot))

    def stop(self) -> None:
        """End the term. A batch that is under way runs to its end, and is never committed."""
        self._decider.shutdown(wait=False)
        self.writer.stop()
        self.enforcers.stop()
        self.measuring.stop()
        if self.bookkeeper:
            self.bookkeeper.loop.stop()
        gauges.clear()

    @property
    def is_deciding(self) -> bool:
        """Return True while the scheduler's thread is busy. Any thread may ask."""
        batch = self._batch
        return batch is not None and not batch.done()

    def _take_news(self) -> None:
        """Apply the news in order, but not for so long that a flood of it could delay a start."""
        deadline = self.clock.monotonic() + _WAIT_SECONDS
        while self.loaded and self._news and self.clock.monotonic() < deadline:
            self._news.popleft()()

    def _refresh(self) -> None:
        """Update the drafts for the news, Substrate edits and the clock. Reload them if needed."""
        self._take_news()
        if self._substrates_changed and self.loaded:
            self.loaded = self.ledgers.follow_substrates()
            self._scheduler.requeue_waiting()
        self._substrates_changed = False
        if not self.loaded:
            self._news.clear()  # loading reads everything anew
            self._unsynced.clear()
            self.ledgers.load()
            self.enforcers.keep_only(self.ledgers.states)
            self._scheduler = Scheduler(self.caches, self.ledgers, self.catalog, self.clock)
            for kind in (kinds.REQUEST, kinds.QUOTE):
                for record in self.caches[kind].records.values():
                    self._sync_request(record, is_new=False)
            self.loaded, self._next_second = True, 0
        self.ledgers.advance()

    def _sync_request(self, record: CachedObject, is_new: bool) -> None:
        """Bring the ledgers, the queue and the status in line with a request or a quote."""
        self.ledgers.sync_request(record, is_new)
        self._scheduler.enqueue(record)
        self.updater.review([record.uid])

    def _take_update(self, record: CachedObject, is_new: bool) -> None:
        self._unsynced[record.uid] -= 1
        if not self._unsynced[record.uid]:
            del self._unsynced[record.uid]
        self._sync_request(record, is_new)

    def _forget(self, record: CachedObject) -> None:
        """Remove a deleted request or quote from the ledgers and the scheduler."""
        self.ledgers.forget(record.uid, record)
        self._scheduler.forget(record.uid)

    def _resync(self, snapshot: ListSnapshot) -> None:
        """Force a reload if someone else changed a ledger. Otherwise do the periodic upkeep.

        The upkeep checks the Substrates again, retries the waiting requests and deletes expired
        objects.
        """
        if self.ledgers.outdated_by(snapshot):
            log.warning("A ledger was changed or deleted by someone else: reading everything again")
            self.loaded = False
            return
        self.ledgers.follow_substrates()  # a refused change may have become harmless
        self._scheduler.requeue_waiting()  # a model may have arrived
        self._cleanup.run(self.clock.time())

    def _decide(self) -> bool:
        """Start deciding a batch if one is due, and wait briefly. Return False if it still runs."""
        if self._batch is None:
            if self._news or not self._scheduler.has_work:
                return True
            self._batch = self._decider.submit(self._scheduler.run_batch)
            self.deciding_since = self.clock.monotonic()
        if futures.wait([self._batch], _WAIT_SECONDS).not_done:
            return False
        batch, self._batch, self.deciding_since = self._batch, None, None
        decided = batch.result()
        self.ledgers.budget.count_requests(len(decided))
        self.updater.review(record.uid for record in decided)
        self._take_news()
        return True

    def _keep_books(self) -> None:
        """Take in which lines the bookkeeper has filed, and give it the committed accounts."""
        if self.bookkeeper is None:
            return
        states = self.ledgers.states
        for filed in self.bookkeeper.take_results():
            if filed.substrate in states:
                filed.tell(states[filed.substrate].draft)
        self.bookkeeper.accounts = {name: s.draft.committed.accounts for name, s in states.items()}
        for state in states.values():
            if state.check_outbox():
                self._scheduler.requeue_waiting()

    def _enforce(self) -> list[str]:
        """Sync the enforcers with the committed slices, and return the UIDs that changed."""
        changed = self.enforcers.sync(self.ledgers)
        if self.verdicts_changed:
            self.verdicts_changed = False
            changed += self.enforcers.take_verdicts(self.ledgers)
        for running in self.ledgers.running.values():
            running.note_downtime(changed, self.ledgers.requests)
        self.updater.review(changed)
        return changed

    def _each_second(self) -> None:
        """Do the work of each second: retries, conflicts, touched targets, notes and gauges."""
        if self.clock.monotonic() < self._next_second:
            return
        self._next_second = self.clock.monotonic() + 1
        self.updater.each_second()
        for running in self.ledgers.running.values():
            self.updater.review(running.find_conflicts())
        self.writer.resume()
        self.enforcers.record_targets(self.ledgers)
        self.enforcers.note_deliveries(self.measuring.deliveries)
        if self._batch is None:
            self._scheduler.set_unwritable(self.updater.stuck)
        unwritable = self.updater.unwritable()
        self.notes = LeaseNotes.of(unwritable, self.ledgers.claims, self.keep_finished is not None)
        gauges.export_backlog(self._scheduler, self.ledgers, len(unwritable))
        gauges.export_ledgers(self.ledgers, int(self.clock.time()))
