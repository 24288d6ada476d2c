"""Sends each write to the API server on its own thread, so that a slow write delays no other."""

import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass

from slicebroker.enforcement.context import Context
from slicebroker.kube.backoff import Backoff
from slicebroker.kube.client import ApiError
from slicebroker.kube.loop import NotLeading
from slicebroker.logs import LogOnce
from slicebroker.text import printable

log = logging.getLogger(__name__)

_AT_ONCE = 12


@dataclass(frozen=True)
class _Failed:
    times: int
    error: str
    retry_at: float


class BackgroundWriter:
    """Runs writes in the background, one at a time for each object, and backs off on failure."""

    def __init__(self, context: Context, on_done: Callable[[], None]) -> None:
        self._context = context
        self._on_done = on_done
        self._slots = threading.BoundedSemaphore(_AT_ONCE)
        self._under_way: set[str] = set()
        self._failed: dict[str, _Failed] = {}
        self._busy: frozenset[str] = frozenset()
        self._asked: set[str] = set()
        self._backoff = Backoff(0.2, context.period)
        self._log_once = LogOnce(log)

    def begin_pass(self) -> None:
        """Note which objects are being written, because their cached copies may be outdated.

        Call this before the pass reads anything.
        """
        for key in self._failed.keys() - self._asked:
            self._forget_failure(key)
        self._busy = frozenset(self._under_way)
        self._asked = set(self._busy)

    @property
    def idle(self) -> bool:
        """Return True if this pass has requested no write, and none was under way when it began."""
        return not self._asked

    def busy(self, key: str) -> bool:
        """Return True if a write to the object was under way when this pass began."""
        return key in self._busy

    def error(self, key: str) -> str | None:
        """Return the error if writes to the object keep failing. A single failure is ignored."""
        failed = self._failed.get(key)
        return failed.error if failed and failed.times > 1 else None

    def submit(self, key: str, method: str, write: Callable[[], object]) -> None:
        """Start the write, unless the object is busy or backing off.

        A skipped write is not queued. The next pass submits it again if it is still needed.
        """
        failed = self._failed.get(key)
        waits = key in self._asked or (failed and self._context.clock.monotonic() < failed.retry_at)
        self._asked.add(key)
        if not waits and self._context.is_leader():
            self._under_way.add(key)
            threading.Thread(target=self._run, args=(key, method, write), daemon=True).start()

    def _run(self, key: str, method: str, write: Callable[[], object]) -> None:
        try:
            with self._slots:
                self._context.guard()
                write()
            self._forget_failure(key)
        except NotLeading:
            pass
        except Exception as error:
            # A conflict only means that our copy was old, and the watch is about to say so.
            if not (isinstance(error, ApiError) and error.status == 409):
                self._note_failure(key, method, error)
        finally:
            self._under_way.discard(key)
            self._on_done()

    def _note_failure(self, key: str, method: str, error: Exception) -> None:
        before = self._failed.get(key)
        times = before.times + 1 if before else 1
        retry_at = self._context.clock.monotonic() + self._backoff.delay(times, error)
        unanswered = isinstance(error, ApiError) and error.status == 0
        text = "the API server does not answer" if unanswered else str(error).split("\n")[0]
        self._failed[key] = _Failed(times, text, retry_at)
        self._log_once.log(f"{method}: cannot write {key}: {printable(str(error))}", key)
        self._context.on_error(method)

    def _forget_failure(self, key: str) -> None:
        self._failed.pop(key, None)
        self._log_once.clear(key)
