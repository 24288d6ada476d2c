"""The workers that send statuses, Events and deletions, so that no decision waits for them."""

import itertools
import json
import logging
import queue
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from slicebroker.api import kinds
from slicebroker.clock import SYSTEM_CLOCK, Clock
from slicebroker.controller.status.events import Event
from slicebroker.controller.status.retries import Retries
from slicebroker.controller.watch.cache import CachedObject
from slicebroker.controller.write_budget import WriteBudget
from slicebroker.errors import Failure
from slicebroker.kube.client import JSON_PATCH, METADATA_ONLY, ApiError, Cluster, Json

log = logging.getLogger(__name__)
_WORKERS = 4
_MOST_WAITING = 20_000  # beyond this, Events are dropped; a status never is
_REFUSALS = (400, 403, 413, 422)
# Each write is served as if it had come this many seconds later, so that none starves.
_DECISION, _UPDATE, _CHORE = 0, 5, 30
_TURN_SECONDS = 0.01  # and this much later for each status of its namespace that is before it


@dataclass(frozen=True)
class WriteResult:
    """The result of a status write. `version` is None if the write may have failed."""

    record: CachedObject
    status: Json
    version: int | None
    gone: bool = False
    refused: bool = False  # the API server is well, and will not take this status
    not_before: float = 0  # on the monotonic clock, if the API server asked for a pause
    cause: str = ""
    metadata: Json | None = None  # the object's, as of a write that landed


@dataclass(frozen=True)
class _Chore:
    """A low-priority write that nobody waits for: an Event or a deletion."""

    namespace: str
    call: Callable[[], object]
    queued_at: float


class AsyncWriter:
    """Sends statuses, Events and deletions to the API server from a pool of worker threads."""

    def __init__(
        self,
        cluster: Cluster,
        is_leader: Callable[[], bool],
        report: Callable[[WriteResult], None],
        budget: WriteBudget | None = None,
        clock: Clock = SYSTEM_CLOCK,
    ) -> None:
        self._clock = clock
        self._budget = budget or WriteBudget(clock.monotonic)
        self.retries = Retries(_WORKERS // 2, clock.monotonic)
        self._turns: dict[str, float] = {}  # by namespace, the place in line of its last status
        self._parked: deque[_Chore] = deque()  # until `resume` finds that they may go
        self._cluster = cluster
        self._is_leader = is_leader
        self._report = report
        self._jobs: queue.PriorityQueue[tuple[float, int, Callable[[], None] | None]] = (
            queue.PriorityQueue()
        )
        self._order = itertools.count()
        self.threads = [
            threading.Thread(target=self._work, name="status writer", daemon=True)
            for _ in range(_WORKERS)
        ]
        for thread in self.threads:
            thread.start()

    def write_status(self, record: CachedObject, status: Json, urgent: bool) -> None:
        """Queue a status. A namespace with many of them queued lets the others' go first."""
        now, namespace = self._clock.monotonic(), record.namespace
        turn = self._turns[namespace] = max(self._turns.get(namespace, 0) + _TURN_SECONDS, now)
        delay = turn - now + (_DECISION if urgent else _UPDATE)
        self._put(delay, lambda: self._deliver(record, status))

    def announce(self, record: CachedObject, reason: str, message: str, warning: bool) -> None:
        """Queue a Kubernetes Event about an object."""
        event = Event(reason, message, warning).manifest(record, self._clock.time())
        events = f"/api/v1/namespaces/{record.namespace or 'default'}/events"

        def post() -> None:
            self._budget.spend(_size(self._cluster.call("POST", events, event, wait=False)))

        self._add_chore(record.namespace, post)

    def delete(self, record: CachedObject) -> None:
        """Queue the deletion of an object, on condition that it has not changed since."""
        options = {"preconditions": {"uid": record.uid, "resourceVersion": str(record.version)}}
        call = partial(self._cluster.call, "DELETE", record.path, options, wait=False)
        self._add_chore(record.namespace, call)

    def resume(self) -> None:
        """Queue the parked Events and deletions that may now go. Call this about once a second."""
        now = self._clock.monotonic()
        self._turns = {name: min(turn, now + 1) for name, turn in self._turns.items() if turn > now}
        for _ in range(len(self._parked)):
            self._schedule(self._parked.popleft())

    def stop(self) -> None:
        """Stop the workers, and drop the queued writes. The next leader writes what is missing."""
        for _ in self.threads:
            self._put(-float("inf"), None)

    def _add_chore(self, namespace: str, call: Callable[[], object]) -> None:
        """Schedule an Event or a deletion, or drop it if too many writes are waiting."""
        if self._jobs.qsize() + len(self._parked) < _MOST_WAITING:
            self._schedule(_Chore(namespace, call, self._clock.monotonic()))

    def _schedule(self, chore: _Chore) -> None:
        """Queue an Event or a deletion, or park it during a pause or a burst of requests.

        During a burst, the API server's time goes to the decisions first.
        """
        waited = self._clock.monotonic() - chore.queued_at
        is_paused = self.retries.paused_until(chore.namespace)
        if is_paused or (waited < _CHORE and self._budget.in_a_burst):
            self._parked.append(chore)
        else:
            self._put(_CHORE, partial(self._run_chore, chore))

    def _run_chore(self, chore: _Chore) -> None:
        """Send an Event or a deletion. Park it if it is throttled, and skip it on other errors."""
        try:
            if self.retries.paused_until(chore.namespace):
                self._parked.append(chore)
            elif self._is_leader():
                chore.call()
        except Failure as error:
            self.retries.obey(chore.namespace, error)
            if _answer(error) == 429:
                self._parked.append(chore)
            elif _answer(error) not in (404, 409):
                log.warning("An Event or a clean-up was skipped: %s", error)

    def _put(self, delay: float, job: Callable[[], None] | None) -> None:
        """Queue a job for the workers, ranked as if it had come `delay` seconds later."""
        self._jobs.put((self._clock.monotonic() + delay, next(self._order), job))

    def _work(self) -> None:
        """Run queued jobs on a worker thread, until the writer is stopped."""
        while job := self._jobs.get()[2]:
            job()

    def _deliver(self, record: CachedObject, status: Json) -> None:
        """Patch an object's status, and report the result to the main loop."""
        # The test keeps the status off a new object of the same name.
        patch = [
            {"op": "test", "path": "/metadata/uid", "value": record.uid},
            *(_unless_overtaken(record) if record.kind is kinds.REQUEST else ()),
            {"op": "add", "path": "/status", "value": status},
        ]

        def write() -> Json:
            path = f"{record.path}/status"
            written = self._cluster.call(
                "PATCH", path, patch, content_type=JSON_PATCH, accept=METADATA_ONLY, wait=False
            )
            # The first status also pays for the write that made the object.
            times = 1 if record.status else 2
            self._budget.spend(times * _size([written, record.spec]) + _size(status))
            return written

        namespace = record.namespace
        try:
            if self._is_leader() and (written := self.retries.attempt(namespace, write)):
                metadata = written["metadata"]
                version = int(metadata["resourceVersion"])
                result = WriteResult(record, status, version, metadata=metadata)
            else:
                until = self.retries.paused_until(namespace)
                result = WriteResult(record, status, None, not_before=until)
        except Failure as error:
            answer, until = _answer(error), self.retries.paused_until(namespace)
            if answer in (404, 422) and self._gone(record):
                result = WriteResult(record, status, None, gone=True)
            else:
                refused = answer in _REFUSALS
                result = WriteResult(
                    record, status, None, refused=refused, not_before=until, cause=str(error)
                )
                log.warning("The status of %s will be written again: %s", record, error)
        self._report(result)

    def _gone(self, record: CachedObject) -> bool:
        """Return True if a list from the API server confirms that the object was deleted.

        A 404 is not enough, since an API server that is still starting also returns one.
        """
        collection = record.kind.path(namespace=record.namespace)
        try:
            found = self._cluster.items(
                collection, {"fieldSelector": f"metadata.name={record.name}"}
            )
            return all(item["metadata"]["uid"] != record.uid for item in found)
        except Failure:
            return False


def _unless_overtaken(record: CachedObject) -> list[Json]:
    """Return JSON Patch tests that fail if the request has since got another phase, or a report.

    A status is the only record of a slice that has left the ledger, so a deposed leader's late
    write must not replace it. Testing the resourceVersion would do that too, but a tenant could
    then hold its status back by changing a label. A test for null passes if the field is absent.
    """
    expected = {"/status/phase": record.status_field("phase")}
    if record.status_field("report") is None:
        expected["/status/report"] = None
    if not (record.status or record.has_empty_status):
        expected = {"/status": None}
    return [{"op": "test", "path": path, "value": value} for path, value in expected.items()]


def _answer(error: Failure) -> int:
    """Return an error's HTTP status, or 0 if it is not an ApiError."""
    return error.status if isinstance(error, ApiError) else 0


def _size(value: object) -> int:
    """Return the length of a value as compact JSON."""
    return len(json.dumps(value, separators=(",", ":")))
