"""What each status should say. It writes only differences, and skips those that would soon pass."""

import itertools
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

_FIRST_READ_SECONDS = 10  # how long the last leader's word stands while we read the targets
_PROGRESS_SECONDS = 2  # the least between two reports of what a slice is still waiting for
# A tenant with this many undecided requests hears of Active later, by at most these seconds.
_BACKLOG, _BACKLOG_SECONDS = 20, 30
_RESTATED_A_SECOND = 25  # statuses that only lack what this release adds to them
_RUNNING = (Phase.ACTIVE, Phase.DEGRADED)


class StatusUpdater:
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
        self._began = clock.monotonic()

    def review(self, uids: Iterable[str]) -> None:
        """These requests or quotes may need another status."""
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

    def each_second(self) -> None:
        self._queue.tick()
        self._restating = set(itertools.islice(self._outdated, _RESTATED_A_SECOND))
        for uid in self._restating:
            del self._outdated[uid]
        self.review(self._restating)
        self._substrates_due = set(self._caches[kinds.SUBSTRATE].records)

    def on_written(self, result: WriteResult) -> None:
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
        """The objects whose status writes keep failing."""
        return set(self._queue.stuck)

    def unwritable(self) -> list[tuple[CachedObject, str]]:
        """The stuck objects, each with the API server's last answer. Those that have one lead."""
        found = [
            (cache.records[uid], cause)
            for uid, cause in self._queue.stuck.items()
            for cache in self._caches.values()
            if uid in cache.records
        ]
        return sorted(found, key=lambda each: (not each[1], str(each[0])))

    def _publish_substrate(self, uid: str) -> None:
        record = self._caches[kinds.SUBSTRATE].records.get(uid)
        if record is None or self._queue.is_busy(uid):
            return
        running = self._ledgers.running.get(record.name)
        closed, now = self._ledgers.why_closed(record.name), int(self._clock.time())
        if running or closed:
            ledger, measuring = (
                (running.snapshot.ledger, running.measuring) if running else (None, None)
            )
            self._send(record, substrate_status(record, ledger, closed, now, measuring), False)

    def _publish_request(self, record: CachedObject, scheduler: Scheduler) -> None:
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
        # A boost that gave way is urgent too, or the statuses would add up to more than there is.
        news = "decision" not in stored or status.get("boost") != stored.get("boost")
        self._send(record, status, urgent=news)

    def _can_wait(self, record: CachedObject, phase: Phase, scheduler: Scheduler) -> bool:
        """Only progress can: meanwhile the status claims less than is so, and never more."""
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
        return (
            current.enforced is not None
            and current.enforced.reason == "NotReadYet"
            and record.status.get("phase") in _RUNNING
            and self._clock.monotonic() - self._began < _FIRST_READ_SECONDS
        )

    def _send(self, record: CachedObject, status: Json, urgent: bool) -> None:
        if status != record.status:
            self._queue.began(record.uid)
            self._writer.write_status(record, status, urgent)


def _only_restates(status: Json, stored: Json) -> bool:
    """After an upgrade there may be thousands of these, and news must not queue behind them."""
    return "observedGeneration" not in stored and all(
        status.get(key) == stored.get(key) for key in ("phase", "message")
    )
