"""What is known of recent SLAs, so that asking again at new prices costs next to nothing."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable

from slicebroker.allocation.contract import Options, Problem

_ENTRY = 64  # an entry's own memory, counted in points


class OptionsCache:
    """Holds at most `points` frontier points, dropping the SLA that was used longest ago."""

    def __init__(self, solve: Callable[[Problem], tuple[Options, int]], points: int) -> None:
        """`solve` gives a problem's options and the number of points that they hold."""
        self._solve = solve
        self._left = points
        self._entries: OrderedDict[Hashable, tuple[Options, int]] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, problem: Problem) -> Options:
        key = (problem.model.digest, problem.demand, problem.sla, problem.axes)
        with self._lock:
            if entry := self._entries.get(key):
                self._entries.move_to_end(key)
                return entry[0]
        # Solved outside the lock. Two threads may both do it, and will find the same.
        options, points = self._solve(problem)
        with self._lock:
            if key not in self._entries:
                self._entries[key] = options, points + _ENTRY
                self._left -= points + _ENTRY
            while self._left < 0:
                self._left += self._entries.popitem(last=False)[1][1]
        return options
