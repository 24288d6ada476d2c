"""A level-triggered reconcile loop on a thread of its own, and a rate limiter for one."""

import logging
import threading
import time
from collections.abc import Callable
from enum import Enum, auto

from slicebroker.clock import SYSTEM_CLOCK, Clock
from slicebroker.kube.backoff import Backoff

log = logging.getLogger(__name__)

_FAST = 0.16  # seconds between passes right after a change, before jitter
_STUCK = 600  # seconds; a first pass may write to hundreds of endpoints through a slow ONOS
_GAP = 0.05  # the least between two passes, so that bursts of changes are taken together


class Result(Enum):
    SETTLED = auto()  # look again in a period
    WAITING = auto()  # soon, then less and less often
    WROTE = auto()  # soon


class NotLeading(Exception):
    """This process may not write now."""


class RateLimiter:
    """Grants `burst` turns at once, and after those one every `seconds`."""

    def __init__(
        self, burst: int, seconds: float, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._credit = (burst - 1) * seconds
        self._seconds = seconds
        self._clock = clock
        self._rested_at = clock()  # when the whole burst is to be had again

    def take_turn(self) -> bool:
        now = self._clock()
        if self._rested_at - now > self._credit:
            return False
        self._rested_at = max(self._rested_at, now) + self._seconds
        return True


class ReconcileLoop:
    """Runs `step` when woken and at least once a period. No exception ends it."""

    def __init__(
        self,
        name: str,
        step: Callable[[], Result],
        period: float,
        on_failure: Callable[[], None] = lambda: None,
        clock: Clock = SYSTEM_CLOCK,
    ) -> None:
        self._clock = clock
        self._backoff = Backoff(_FAST, longest=period, factor=1.25)
        self._step = step
        self._on_failure = on_failure
        self._passed_at = self._clock.monotonic()
        self._period = period
        self._wake = threading.Event()
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def wake(self) -> None:
        self._wake.set()

    def stop(self) -> None:
        self._stopped.set()
        self._wake.set()

    def join(self, seconds: float) -> None:
        if self.running and self._thread is not threading.current_thread():
            self._thread.join(seconds)

    @property
    def stopped(self) -> bool:
        return self._stopped.is_set()

    @property
    def running(self) -> bool:
        return self._thread.is_alive()

    @property
    def healthy(self) -> bool:
        """Whether it has lately got through a pass."""
        return self.running and self._clock.monotonic() - self._passed_at < self._period + _STUCK

    def _run(self) -> None:
        waits = 0  # passes in a row that only waited
        while not self._stopped.is_set():
            self._wake.clear()
            began = time.thread_time()
            result = self._attempt()
            waits = waits + 1 if result is Result.WAITING else 0
            pause = self._period if result is Result.SETTLED else self._backoff.delay(waits + 1)
            gap = max(_GAP, 4 * (time.thread_time() - began))  # a fifth of a core at most
            self._stopped.wait(gap)
            if self._wake.wait(pause - gap):
                waits = 0

    def _attempt(self) -> Result:
        try:
            result = self._step()
        except NotLeading:
            result = Result.WAITING
        except Exception:
            log.exception("a pass of %s failed", self._thread.name)
            self._on_failure()
            return Result.WAITING
        self._passed_at = self._clock.monotonic()
        return result
