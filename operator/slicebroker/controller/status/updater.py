"""Keeps the statuses up to date. It writes only changes, and skips short-lived ones."""

import itertools
import math
from collections.abc import Container, Iterable, Mapping

from slicebroker.admission.answers.status import RequestState
from slicebroker.api import kinds
from slicebroker.api.conditions import condition_of
from slicebroker.api.kinds import Kind
from slicebroker.api.request_status import Phase
from slicebroker.api.times import format_time, parse_time
from slicebroker.clock import SYSTEM_CLOCK, Clock
from slicebroker.controller import metrics
from slicebroker.controller.running.slices import Committed
from slicebroker.controller.scheduler.scheduler import Scheduler
from slicebroker.controller.status.events import events_between
from slicebroker.controller.status.queue import WriteQueue
from slicebroker.controller.status.request import request_state
from slicebroker.controller.status.retries import Retries
from slicebroker.controller.status.substrate import substrate_status
from slicebroker.controller.status.writer import AsyncWriter, WriteResult
from slicebroker.controller.watch.cache import Cache, CachedObject
from slicebroker.kube.client import Json

_FIRST_READ_SECONDS = 10  # how long the last leader's statuses stand while we read the targets
_PROGRESS_SECONDS = 2  # the least between two reports of what a slice is still waiting for
# A tenant with this many undecided requests hears of Active later, by at most these seconds.
_BACKLOG, _BACKLOG_SECONDS = 20, 30
_RESTATED_A_SECOND = 25  # statuses that only lack what this release adds to them
_RUNNING = (Phase.ACTIVE, Phase.DEGRADED)


class StatusUpdater:
    """Works out the status of each request, quote and Substrate, and queues those that changed."""

    def __init__(
        self,
        caches: Mapping[Kind, Cache],
        ledgers: Committed,
        writer: AsyncWriter,
        clock: Clock = SYSTEM_CLOCK,
        retries: Retries | None = None,
    ) -> None:
        self._caches = caches
        self._ledgers = ledgers
        self._writer = writer
        self._clock = clock
        self._queue = WriteQueue(clock, retries)
        self._outdated: dict[str, None] = {}  # written by an older release, and otherwise true
        self._restating: set[str] = set()  # those of them whose turn it is
        self._substrates_due: set[str] = set()
        # Counted from the end of the first `publish`, since loading a large cluster takes longer.
        self._first_read_deadline = math.inf

    def review(self, uids: Iterable[str]) -> None:
        """Mark these requests or quotes, so that the next `publish` checks their status."""
        self._queue.add(uids)

    def publish(self, scheduler: Scheduler, unsynced: Container[str] = ()) -> None:
        """Send the statuses that are due and differ from the stored ones.

        `unsynced` are requests whose latest version the ledgers have yet to take in. One that no
        ledger knows may be a restored admission, so it is left until it is reviewed again.
        """
        for uid in self._queue.take():
            if uid in unsynced and not any(
                each.snapshot.knows(uid) for each in self._ledgers.running.values()
            ):
                continue
            if (request := self._caches[kinds.REQUEST].records.get(uid)) is not None:
                self._publish_request(request, scheduler)
            elif (answer := scheduler.answers.get(uid)) and (
                quote := self._caches[kinds.QUOTE].records.get(uid)
            ):
                self._send(quote, answer, urgent=True)
        self._restating.clear()
        while self._substrates_due:
            self._publish_substrate(self._substrates_due.pop())
        if self._first_read_deadline == math.inf:
            self._first_read_deadline = self._clock.monotonic() + _FIRST_READ_SECONDS

    def each_second(self) -> None:
        """Make due the paused objects, all Substrates, and a few statuses of an older release."""
        self._queue.tick()
        self._restating = set(itertools.islice(self._outdated, _RESTATED_A_SECOND))
        for uid in self._restating:
            del self._outdated[uid]
        self.review(self._restating)
        self._substrates_due = set(self._caches[kinds.SUBSTRATE].records)

    def on_written(self, result: WriteResult) -> None:
        """Handle a status write's result. For a request, post its Events and record its lag."""
        self._queue.done(result)
        record, status = result.record, result.status
        if result.version is None or record.kind is not kinds.REQUEST:
            return
        if status["phase"] == Phase.PROVISIONING:
            self._queue.add_after(record.uid, _PROGRESS_SECONDS)
        for event in events_between(record.status, status):
            self._writer.announce(record, *event)
        enforced = (condition_of(status, "Enforced") or {}).get("status") == "True"
        if enforced and record.status.get("phase") not in _RUNNING:
            lag = self._clock.time() - parse_time(status["decision"]["startTime"])
            metrics.ENFORCEMENT_LAG.observe(max(lag, 0))

    @property
    def stuck(self) -> set[str]:
        """Return the UIDs of the objects whose status writes keep failing."""
        return set(self._queue.stuck)

    def unwritable(self) -> list[tuple[CachedObject, str]]:
        """Return the objects whose status writes keep failing, each with its last error.

        Objects with an error from the API server come first.
        """
        found = [
            (cache.records[uid], cause)
            for uid, cause in self._queue.stuck.items()
            for cache in self._caches.values()
            if uid in cache.records
        ]
        return sorted(found, key=lambda each: (not each[1], str(each[0])))

    def _publish_substrate(self, uid: str) -> None:
        """Queue a write of a Substrate's status, if the status changed."""
        record = self._caches[kinds.SUBSTRATE].records.get(uid)
        if record is None or self._queue.is_busy(uid):
            return
        running = self._ledgers.running.get(record.name)
        closed, now = self._ledgers.why_closed(record.name), int(self._clock.time())
        if running:
            known = running.measuring, running.conflicts
            status = substrate_status(record, running.snapshot.ledger, closed, now, *known)
            self._send(record, status, urgent=False)
        elif closed:
            self._send(record, substrate_status(record, None, closed, now), urgent=False)

    def _publish_request(self, record: CachedObject, scheduler: Scheduler) -> None:
        """Queue a write of a request's status, unless it is unchanged or should be delayed."""
        current = request_state(record, self._ledgers, scheduler)
        if current is None:
            return
        if self._can_wait(record, current.phase, scheduler):
            self._queue.add_after(record.uid, 0)
            return
        if self._awaits_first_read(record, current):
            self._queue.hold(record.uid)
            return
        stored = record.status
        status = current.status(int(self._clock.time()), stored, record.generation)
        its_turn = record.uid in self._restating or self._queue.has_failed(record.uid)
        if _only_restates(status, stored) and not its_turn:
            self._outdated[record.uid] = None
            return
        # A changed boost is urgent too, or the statuses could add up to more than the capacity.
        news = "decision" not in stored or status.get("boost") != stored.get("boost")
        self._send(record, status, urgent=news)

    def _can_wait(self, record: CachedObject, phase: Phase, scheduler: Scheduler) -> bool:
        """Return True if this update may be delayed. Only those of a Provisioning slice may.

        The delayed status then claims less than is true, and never more.
        """
        if record.status_field("phase") != Phase.PROVISIONING:
            return False
        if phase is Phase.PROVISIONING and self._queue.is_requeued(record.uid):
            return True
        return (
            phase in (Phase.PROVISIONING, Phase.ACTIVE)
            and scheduler.queue.count(record.namespace) >= _BACKLOG
            and record.status.get("decision", {}).get("startTime", "")
            > format_time(self._clock.time() - _BACKLOG_SECONDS)
        )

    def _awaits_first_read(self, record: CachedObject, current: RequestState) -> bool:
        """Return True if a new leader should keep a running slice's status until it reads back."""
        return (
            current.enforced is not None
            and current.enforced.reason == "NotReadYet"
            and record.status.get("phase") in _RUNNING
            and self._clock.monotonic() < self._first_read_deadline
        )

    def _send(self, record: CachedObject, status: Json, urgent: bool) -> None:
        """Hand a status to the writer, unless the object already has that status."""
        if status != record.status:
            self._queue.began(record.uid)
            self._writer.write_status(record, status, urgent)


def _only_restates(status: Json, stored: Json) -> bool:
    """Return True if a status only adds this release's fields to one that an older release wrote.

    After an upgrade there may be thousands of these, and real changes must not queue behind them.
    """
    if "reason" in stored or condition_of(status, "AtRisk"):
        return False
    kept = ("phase", "message", "boost", "report")
    return all(status.get(key) == stored.get(key) for key in kept)
