"""What the leader does: `Reconciler.reconcile` is one round, from undecided request to status.

A `Reconciler` lives for one term of leadership, and only the main loop calls it.
"""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from slicebroker.admission.sizing.catalog import Catalog
from slicebroker.api import kinds
from slicebroker.api.kinds import Kind
from slicebroker.clock import SYSTEM_CLOCK, Clock
from slicebroker.controller import gauges
from slicebroker.controller.cleanup import Cleanup
from slicebroker.controller.enforcers import Enforcers
from slicebroker.controller.lease_notes import LeaseNotes
from slicebroker.controller.ledger.manager import LedgerManager
from slicebroker.controller.measuring.manager import Measuring
from slicebroker.controller.scheduler.scheduler import Scheduler
from slicebroker.controller.status.updater import StatusUpdater
from slicebroker.controller.status.writer import AsyncWriter
from slicebroker.controller.watch.cache import Cache, CachedObject, ListSnapshot
from slicebroker.errors import Failure
from slicebroker.kube.backoff import Backoff

log = logging.getLogger(__name__)
_RELOAD_BACKOFF = Backoff(first=0.1, longest=3, factor=2.5)


@dataclass
class Reconciler:
    caches: Mapping[Kind, Cache]
    ledgers: LedgerManager
    enforcers: Enforcers
    measuring: Measuring
    writer: AsyncWriter
    catalog: Catalog
    is_leader: Callable[[], bool]
    keep_finished: int | None
    notes: LeaseNotes = field(default_factory=LeaseNotes)  # at first, the last leader's
    clock: Clock = SYSTEM_CLOCK

    def __post_init__(self) -> None:
        self.updater = StatusUpdater(self.caches, self.ledgers, self.writer, self.clock)
        self._scheduler = Scheduler(self.caches, self.ledgers, self.catalog, self.clock)
        self._cleanup = Cleanup(self.caches, self.ledgers, self.writer, self.keep_finished)
        self.loaded = False
        self.verdicts_changed = False  # set by the enforcers' threads
        self._substrates_changed = False
        self._retry_at = 0.0
        self._failures = 0
        self._next_second = 0.0
        self.ledgers.earlier_claims = self.notes.claims

    @property
    def has_work(self) -> bool:
        return self.loaded and self._scheduler.has_work

    def reconcile(self) -> None:
        """One round. After any failure, memory is thrown away and the ledgers are read again."""
        if self.clock.monotonic() < self._retry_at:
            return
        try:
            # 1. Bring the ledgers in memory up to date with the cluster.
            self._refresh()
            # 2. Decide a batch of requests. These decisions exist only in memory.
            self._decide()
            if not self.is_leader():
                return
            # 3. Commit: boosts give way to bookings, then one checked write for each ledger.
            self.updater.review(self.ledgers.commit())
            self._scheduler.count_committed()
            # 4. Enforce what is committed and has started, and take in what was read back.
            changed = self._enforce()
            # 5. Judge the slices by the latest poll. The boosts that follow wait for a commit.
            self.updater.review(self.measuring.sync(self.ledgers, changed))
            # 6. Once a second: retries that are due, the notes on the Lease, and the gauges.
            self._each_second()
            # 7. Write the statuses that now differ from what is committed and read back.
            self.updater.publish(self._scheduler)
            self._failures = 0
            # 8. Try the unwritable ledgers again. Last, as a failure here must not stop the rest.
            if self.ledgers.retry_writes():
                self._scheduler.requeue_waiting()
        except Failure as error:
            log.warning("Reading the ledgers again, after: %s", error)
            self.loaded = False
            self._retry_at = self.clock.monotonic() + _RELOAD_BACKOFF.delay(self._failures, error)
            self._failures += 1

    def on_update(self, record: CachedObject, before: CachedObject | None) -> None:
        if not self.loaded:
            return
        if record.kind is kinds.SUBSTRATE:
            self._substrates_changed |= before is None or before.generation != record.generation
        elif record.kind is kinds.CLASS:
            self._scheduler.requeue_waiting()
        else:
            self._sync_request(record, is_new=before is None)

    def on_delete(self, record: CachedObject) -> None:
        self.ledgers.forget(record.uid)
        self._scheduler.forget(record.uid)
        self._substrates_changed |= record.kind is kinds.SUBSTRATE

    def on_resync(self, snapshot: ListSnapshot) -> None:
        """Every few seconds, with the versions of the stored ledgers."""
        if not self.loaded:
            return
        if self.ledgers.outdated_by(snapshot):
            log.warning("A ledger was changed or deleted by someone else: reading everything again")
            self.loaded = False
            return
        self.ledgers.follow_substrates()  # a refused change may have become harmless
        self._scheduler.requeue_waiting()  # a model may have arrived
        self._cleanup.run(self.clock.time())

    def stop(self) -> None:
        self.writer.stop()
        self.enforcers.stop()
        self.measuring.stop()
        gauges.clear()

    def _refresh(self) -> None:
        if self._substrates_changed and self.loaded:
            self.loaded = self.ledgers.follow_substrates()
            self._scheduler.requeue_waiting()
        self._substrates_changed = False
        if self.loaded:
            return
        self.ledgers.load()
        self.enforcers.keep_only(self.ledgers.states)
        self._scheduler = Scheduler(self.caches, self.ledgers, self.catalog, self.clock)
        for kind in (kinds.REQUEST, kinds.QUOTE):
            for record in self.caches[kind].records.values():
                self._sync_request(record, is_new=False)
        self.loaded = True

    def _sync_request(self, record: CachedObject, is_new: bool) -> None:
        """Bring the ledgers, the queue and the status in line with a request or a quote."""
        self.ledgers.sync_request(record, is_new)
        self._scheduler.enqueue(record)
        self.updater.review([record.uid])

    def _decide(self) -> None:
        batch = self._scheduler.run_batch()
        self.ledgers.budget.count_requests(len(batch))
        self.updater.review(record.uid for record in batch)

    def _enforce(self) -> list[str]:
        changed = self.enforcers.sync(self.ledgers)
        if self.verdicts_changed:
            self.verdicts_changed = False
            changed += self.enforcers.take_verdicts(self.ledgers)
        self.updater.review(changed)
        return changed

    def _each_second(self) -> None:
        if self.clock.monotonic() < self._next_second:
            return
        self._next_second = self.clock.monotonic() + 1
        self.updater.each_second()
        self.writer.resume()
        self.enforcers.record_targets(self.ledgers)
        self.enforcers.note_deliveries(self.measuring.deliveries)
        self._scheduler.set_unwritable(self.updater.stuck)
        unwritable = self.updater.unwritable()
        self.notes = LeaseNotes.of(unwritable, self.ledgers.claims, self.keep_finished is not None)
        gauges.export_backlog(self._scheduler, self.ledgers, len(unwritable))
        gauges.export_ledgers(self.ledgers, int(self.clock.time()))
