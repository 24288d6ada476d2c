"""The order in which requests are decided: by arrival, unless a tenant takes more than its share.

Deciding a request puts its namespace in *debt* by the CPU time that it took, and the debt shrinks
as time passes. A namespace with more than a little debt is *heavy*, and goes after all others.
"""

import heapq
import math
import time
from collections.abc import Callable

from slicebroker.controller.watch.cache import CachedObject

_ORDINARY = 0.005  # seconds of CPU for a decision; only what it takes beyond this counts as debt
_CREDIT = 0.25  # seconds of debt that a namespace may have before it is heavy
_REPAYMENT = 0.05  # seconds of debt forgiven each second
# A decision cannot be interrupted, so one that arrives during a long one has to wait. To make that
# rare, the heavy namespaces rest after each long decision, for this many times as long as it took.
_LONG, _REST = 0.03, 4
_COMPANY_SECONDS = 60  # they rest only if a namespace that is not heavy was served this lately


class FairQueue:
    """Queues requests and quotes by arrival, but serves namespaces that use much CPU last."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._lines: dict[str, list[tuple[int, int, str]]] = {}  # a heap for each namespace
        self._records: dict[str, CachedObject] = {}
        self._clear_at: dict[str, float] = {}  # when each namespace's debt will be repaid
        self._served_at: dict[str, float] = {}  # when each was last served while it was not heavy
        self._rest_until = -math.inf

    def __len__(self) -> int:
        return len(self._records)

    def count(self, namespace: str) -> int:
        """Return how many requests and quotes of this namespace wait."""
        return len(self._lines.get(namespace, ()))

    @property
    def has_light_work(self) -> bool:
        """Return True if a namespace that is not heavy has a request waiting."""
        return not all(map(self._is_heavy, self._lines))

    @property
    def is_due(self) -> bool:
        """Return True if a request should be decided now."""
        return bool(self._lines) and (self._clock() >= self._rest_until or self.has_light_work)

    def add(self, record: CachedObject) -> None:
        """Queue a request or a quote. Creation times are whole seconds, so versions break ties."""
        if record.uid not in self._records:
            line = self._lines.setdefault(record.namespace, [])
            heapq.heappush(line, (record.created, record.version, record.uid))
        self._records[record.uid] = record

    def pop(self) -> CachedObject:
        """Remove and return the earliest arrival, of the namespaces that are least in debt."""
        now = self._clock()

        def turn(namespace: str) -> tuple[float, tuple[int, int, str]]:
            """Return a namespace's sort key: its debt if it is heavy, then its oldest request."""
            return max(self._debt(namespace, now), _CREDIT), self._lines[namespace][0]

        namespace = min(self._lines, key=turn)
        if not self._is_heavy(namespace):
            lately = now - _COMPANY_SECONDS
            self._served_at = {name: at for name, at in self._served_at.items() if at > lately}
            self._served_at[namespace] = now
        uid = heapq.heappop(self._lines[namespace])[2]
        if not self._lines[namespace]:
            del self._lines[namespace]
        return self._records.pop(uid)

    def charge(self, namespace: str, seconds: float, elapsed: float = 0) -> None:
        """Add the CPU time that one of the namespace's requests took to its debt.

        On a busy machine more time has `elapsed` than that, and the others waited for all of it.
        """
        if seconds <= _ORDINARY:
            return
        now = self._clock()
        self._clear_at = {name: at for name, at in self._clear_at.items() if at > now}
        owed = (seconds - _ORDINARY) / _REPAYMENT
        self._clear_at[namespace] = self._clear_at.get(namespace, now) + owed
        lately = (name for name, at in self._served_at.items() if at > now - _COMPANY_SECONDS)
        if seconds > _LONG and self._is_heavy(namespace) and not all(map(self._is_heavy, lately)):
            self._rest_until = now + _REST * max(seconds, elapsed)

    def _debt(self, namespace: str, now: float) -> float:
        """Return the seconds of decision time that a namespace has not yet been forgiven."""
        return (self._clear_at.get(namespace, now) - now) * _REPAYMENT

    def _is_heavy(self, namespace: str) -> bool:
        """Return True if a namespace has used so much decision time that it is served last."""
        return self._debt(namespace, self._clock()) > _CREDIT
