"""Limits the rate at which the operator writes bytes to etcd.

etcd keeps every revision for minutes, and each commit writes a whole ledger. So when the budget
is spent, the next commit waits and its batch grows. Other writes count, and never wait.
"""

import threading
import time
from collections.abc import Callable

BYTES_A_SECOND = 800_000
# Allow a burst of 10 MB, so that light traffic is committed at once. Any minute stays under 60 MB.
_SAVINGS, _PEAK_BYTES_A_SECOND = 10_000_000, 2_400_000
_SLACK = 400_000  # bytes; this much can be saved up for a burst
_BURST, _CLUMP = 20, 5  # more requests a second than this, and more at once, are a burst
_LONGEST_WAIT = 4  # seconds, even if other writes take the whole budget
_SMALL_LEDGER = 100_000  # bytes; a smaller ledger may always use half of the budget


class _Bucket:
    """A token bucket that can be overdrawn."""

    def __init__(self, rate: float, size: float, overdraft: float, now: float) -> None:
        self._rate, self._size, self._overdraft = rate, size, overdraft
        self._level, self._at = size, now

    def take(self, amount: float, now: float) -> float:
        """Refill the bucket up to `now`, take `amount`, and return the level, even if negative."""
        filled = min(self._level + self._rate * (now - self._at), self._size)
        self._level, self._at = max(filled - amount, -self._overdraft), now
        return self._level


class WriteBudget:
    """Counts the bytes written to etcd, and says when a ledger may be written. Thread-safe."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._lock = threading.Lock()
        overdraft = _LONGEST_WAIT * BYTES_A_SECOND
        self._savings = _Bucket(BYTES_A_SECOND, _SAVINGS, overdraft, clock())
        self._peak = _Bucket(_PEAK_BYTES_A_SECOND, _SLACK, overdraft, clock())
        self._burst_bytes = _Bucket(BYTES_A_SECOND, _SLACK, overdraft, clock())
        self._requests = _Bucket(_BURST, _CLUMP, _LONGEST_WAIT * _BURST, clock())
        self._written_at: dict[str, float] = {}

    def count_requests(self, count: int) -> None:
        """Count handled requests, in order to detect a burst."""
        with self._lock:
            self._requests.take(count, self._clock())

    @property
    def in_a_burst(self) -> bool:
        """Return True while requests are arriving fast enough to count as a burst."""
        with self._lock:
            return self._requests.take(0, self._clock()) < 0

    def spend(self, size: int) -> None:
        """Count the bytes of a write that never waits, such as a status or an Event."""
        self._take(size)

    def wrote_ledger(self, name: str, size: int) -> None:
        """Count the bytes of a ledger write, and note its time."""
        self._written_at[name] = self._clock()
        self._take(size)

    def allows(self, name: str, size: int) -> bool:
        """Return True if this ledger may be written now: budget is left, or its wait is over."""
        waited = self._clock() - self._written_at.get(name, -float("inf"))
        longest = 2 * size / BYTES_A_SECOND if size < _SMALL_LEDGER else _LONGEST_WAIT
        return waited >= longest or self._take(0) >= 0

    def _take(self, size: int) -> float:
        """Take bytes from each bucket that applies, and return the lowest level left."""
        with self._lock:
            now = self._clock()
            left = min(self._savings.take(size, now), self._peak.take(size, now))
            if self._requests.take(0, now) < 0:
                left = min(left, self._burst_bytes.take(size, now))
            return left
