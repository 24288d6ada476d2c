"""The main loop: takes messages from the other threads, and reconciles while this replica leads.

Only this thread touches the caches and the `Reconciler`, so they need no locks.
"""

import logging
import queue
import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from slicebroker.admission.sizing.catalog import Catalog
from slicebroker.api import kinds
from slicebroker.api.kinds import Kind
from slicebroker.api.ledger import NAMED_FORMAT
from slicebroker.api.telemetry import Telemetry
from slicebroker.clock import SYSTEM_CLOCK, Clock
from slicebroker.controller import metrics
from slicebroker.controller.billing.bookkeeper import Bookkeeper
from slicebroker.controller.lease_notes import LeaseNotes
from slicebroker.controller.ledgers import Ledgers
from slicebroker.controller.measuring.manager import Measuring
from slicebroker.controller.messages import (
    Message,
    ObjectDeleted,
    ObjectUpdated,
    Resynced,
    StatusWritten,
    Wake,
)
from slicebroker.controller.reconciler import Reconciler
from slicebroker.controller.running.enforcers import Enforcers
from slicebroker.controller.status.writer import AsyncWriter, WriteResult
from slicebroker.controller.watch.cache import Cache, CachedObject
from slicebroker.controller.watch.resync import Resyncer, Snapshots
from slicebroker.controller.write_budget import WriteBudget
from slicebroker.enforcement.wiring.enforcer import Enforcer
from slicebroker.kube.client import Cluster, Json
from slicebroker.kube.leaderelection import LeaderElector
from slicebroker.telemetry.poller import Poller

log = logging.getLogger(__name__)

WATCHED = (kinds.REQUEST, kinds.QUOTE, kinds.CLASS, kinds.SUBSTRATE)
_TICK, _TICK_BEFORE_A_COMMIT = 0.2, 0.03
_STUCK_SECONDS = 180


@dataclass(frozen=True)
class Settings:
    """The operator's configuration."""

    namespace: str  # of the Lease
    model_folders: tuple[Path, ...] = ()
    repair_period: float = 10
    lease_seconds: int = 10
    keep_finished: int | None = None
    clock: Clock = SYSTEM_CLOCK
    ledger_format: int = NAMED_FORMAT  # the newest that may be written


class Manager:
    """Runs the main loop and the leader election, with one `Reconciler` for each term as leader."""

    def __init__(self, cluster: Cluster, settings: Settings, on_crash: Callable[[], None]) -> None:
        self._cluster = cluster
        self._settings = settings
        self._clock = settings.clock
        self._on_crash = on_crash
        self._catalog = Catalog(settings.model_folders)
        self._caches = {kind: Cache(kind) for kind in WATCHED}
        self._inbox: queue.SimpleQueue[Message] = queue.SimpleQueue()
        self._elector = LeaderElector(
            cluster, settings.namespace, settings.lease_seconds, self._wake, self._clock
        )
        self._resyncer = Resyncer(
            cluster,
            self._caches,
            report=lambda snapshots: self._inbox.put(Resynced(snapshots)),
            leading=lambda: self._reconciler is not None,
            clock=self._clock,
        )
        self._thread = threading.Thread(target=self._run, name="main loop", daemon=True)
        self._reconciler: Reconciler | None = None
        self._former: Reconciler | None = None  # of the last term, if it left a batch under way
        self._term: int | None = None
        self._last_round = self._clock.monotonic()
        self._stopping = False
        self.crashed = False

    def start(self) -> None:
        """Start the threads of the main loop, the leader election and the periodic lists."""
        for thread in self._threads:
            thread.start()

    def stop(self) -> None:
        """Stop the main loop, wait up to 10 s for it, and give up the Lease."""
        self._stopping = True
        self._wake()
        self._thread.join(10)
        self._elector.resign()

    @property
    def is_running(self) -> bool:
        """Return True while the main loop runs, or a decision that it started."""
        return self._thread.is_alive() or bool(self._former and self._former.is_deciding)

    def on_event(self, kind: Kind, event_type: str | None, body: Json) -> None:
        """Queue a watch event for the main loop. Any thread may call this."""
        if event_type is None:  # the watch had to list anew, which shows no deletions
            self._resyncer.hurry()
        if event_type == "DELETED":
            self._inbox.put(ObjectDeleted(kind, body["metadata"]["uid"]))
        else:
            self._inbox.put(ObjectUpdated(CachedObject.of(kind, body)))

    def liveness_errors(self) -> list[str]:
        """Return the reasons to restart this process, such as a dead or stuck thread."""
        reconciler = self._reconciler
        threads = [*self._threads, *(reconciler.writer.threads if reconciler else ())]
        errors = [f"the {thread.name} thread ended" for thread in threads if not thread.is_alive()]
        if self._clock.monotonic() - self._last_round > _STUCK_SECONDS:
            errors.append("the main loop is stuck")
        since = reconciler.deciding_since if reconciler else None
        if since is not None and self._clock.monotonic() - since > _STUCK_SECONDS:
            errors.append("a decision is stuck")
        if reconciler and not reconciler.enforcers.healthy:
            errors.append("an enforcement loop is stuck")
        return errors + self._resyncer.silent_watches

    def readiness_errors(self) -> list[str]:
        """Return the reasons why this process could not decide a request now, if it were leader."""
        reconciler = self._reconciler
        loading = "the ledgers are being read" if reconciler and not reconciler.loaded else ""
        errors = (self._elector.error, self._resyncer.error, loading)
        return self.liveness_errors() + [error for error in errors if error]

    @property
    def _threads(self) -> list[threading.Thread]:
        return [self._thread, self._elector.thread, self._resyncer.thread]

    def _wake(self) -> None:
        """Make the main loop run a round now."""
        self._inbox.put(Wake())

    def _run(self) -> None:
        """Run the main loop until it is stopped: handle messages, and reconcile while leading."""
        try:
            while not self._stopping:
                self._last_round = self._clock.monotonic()
                for message in self._take_messages():
                    self._handle(message)
                self._follow_the_lease()
                if self._reconciler is not None:
                    self._reconciler.reconcile()
                    self._elector.annotations = self._reconciler.notes.annotations
        except Exception:
            log.exception("The main loop failed")
            self.crashed = True
            self._on_crash()
        finally:
            self._stop_leading()

    def _take_messages(self) -> list[Message]:
        """Return all queued messages. If there are none and no work is due, wait briefly."""
        reconciler = self._reconciler
        busy = reconciler is not None and reconciler.has_work
        tick = _TICK_BEFORE_A_COMMIT if reconciler and reconciler.ledgers.uncommitted else _TICK
        try:
            first = self._inbox.get(block=not busy, timeout=tick)
        except queue.Empty:
            return []
        return [first, *(self._inbox.get() for _ in range(self._inbox.qsize()))]

    def _handle(self, message: Message) -> None:
        """Pass a message from another thread to the handler for its type."""
        match message:
            case ObjectUpdated(record):
                self._on_update(record)
            case ObjectDeleted(kind, uid):
                self._on_delete(kind, uid)
            case StatusWritten(term, result):
                self._on_status_written(term, result)
            case Resynced(snapshots):
                self._on_resync(snapshots)
            case Wake():
                pass

    def _on_update(self, record: CachedObject) -> None:
        """Cache a created or changed object, and tell the reconciler if the version is new."""
        cache = self._caches[record.kind]
        before = cache.records.get(record.uid)
        if cache.see(record) and self._reconciler is not None:
            self._reconciler.on_update(record, before)

    def _on_delete(self, kind: Kind, uid: str) -> None:
        """Remove a deleted object from its cache, and tell the reconciler."""
        record = self._caches[kind].records.pop(uid, None)
        if record is not None and self._reconciler is not None:
            self._reconciler.on_delete(record)

    def _on_status_written(self, term: int, result: WriteResult) -> None:
        """Pass the result of a status write to the status updater, and update the cache."""
        record = result.record
        if self._reconciler is not None and term == self._term:
            self._reconciler.updater.on_written(result)
        known = self._caches[record.kind].records.get(record.uid)
        if result.gone:
            self._on_delete(record.kind, record.uid)
        elif known and result.metadata and record.kind in (kinds.REQUEST, kinds.QUOTE):
            self._on_update(known.after_write(result.metadata, result.status))

    def _on_resync(self, snapshots: Snapshots) -> None:
        """Compare the periodic lists with the caches, to find missed deletions and silent watches.

        The list of ledgers goes to the reconciler.
        """
        for kind in self._caches.keys() & snapshots.keys():
            for uid in self._caches[kind].vanished(snapshots[kind]):
                self._on_delete(kind, uid)
        self._resyncer.check_watches(snapshots)
        if self._reconciler is not None and kinds.LEDGER in snapshots:
            self._reconciler.on_resync(snapshots[kinds.LEDGER])

    def _follow_the_lease(self) -> None:
        """Start or stop leading, if this replica has gained or lost the Lease."""
        term = self._elector.term
        if term == self._term:
            return
        self._stop_leading()
        if term is not None:
            self._term, self._reconciler = term, self._new_reconciler(term)
            metrics.LEADER.set(1)

    def _stop_leading(self) -> None:
        reconciler, self._reconciler, self._term = self._reconciler, None, None
        if reconciler is not None:
            log.info("No longer leading")
            metrics.LEADER.set(0)
            reconciler.stop()
            self._former = reconciler if reconciler.is_deciding else None

    def _new_reconciler(self, term: int) -> Reconciler:
        """Build the `Reconciler` and its parts for one term of leadership."""

        def is_leader() -> bool:
            return self._elector.term == term and not self._stopping

        def on_verdict() -> None:
            """Wake the main loop, because an enforcer has a new verdict."""
            if not reconciler.verdicts_changed:
                reconciler.verdicts_changed = True
                self._wake()

        def new_enforcer(name: str) -> Enforcer:
            return Enforcer(
                name,
                self._cluster,
                period=self._settings.repair_period,
                is_leader=is_leader,
                on_change=on_verdict,
                on_error=lambda method: metrics.ENFORCEMENT_ERRORS.labels(name, method).inc(),
                agent_namespace=self._settings.namespace,
                annotate=False,
                clock=self._clock,
            )

        def new_poller(name: str, telemetry: Telemetry) -> Poller:
            return Poller(name, telemetry, self._cluster, self._wake, self._clock)

        def report(result: WriteResult) -> None:
            self._inbox.put(StatusWritten(term, result))

        budget = WriteBudget(self._clock.monotonic)
        bookkeeper = Bookkeeper(self._cluster, is_leader, self._clock)
        reconciler = Reconciler(
            self._caches,
            Ledgers(self._cluster, self._caches, budget, self._clock, self._settings.ledger_format),
            Enforcers(new_enforcer),
            Measuring(self._caches, self._catalog, new_poller, self._clock),
            AsyncWriter(self._cluster, is_leader, report, budget, self._clock),
            self._catalog,
            is_leader,
            self._settings.keep_finished,
            LeaseNotes.read(self._elector.annotations),
            self._clock,
            bookkeeper,
        )
        bookkeeper.loop.start()
        return reconciler
