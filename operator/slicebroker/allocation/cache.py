"""Keeps the solutions of recent SLAs, so that asking again at new prices is almost free."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from functools import partial

from slicebroker.allocation.contract import Options, Problem
from slicebroker.allocation.work import Reusable

_Solved = Reusable[tuple[Options, int]]
_ENTRY = 64  # an entry's own memory, counted in points


class OptionsCache:
    """Holds at most `points` frontier points, dropping the SLA that was used longest ago."""

    def __init__(self, solve: Callable[[Problem], tuple[Options, int]], points: int) -> None:
        """Make an empty cache. `solve` returns a problem's options and their number of points."""
        self._solve = solve
        self._left = points
        self._entries: OrderedDict[Hashable, tuple[_Solved, int]] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, problem: Problem) -> Options:
        """Return a problem's options, and solve it first if they are not in the cache."""
        key = problem.key
        with self._lock:
            if entry := self._entries.get(key):
                self._entries.move_to_end(key)
        solved = entry[0] if entry else Reusable(key, partial(self._solve, problem))
        options, points = solved.get()  # outside the lock, since it may take long
        with self._lock:
            if key not in self._entries:
                self._entries[key] = solved, points + _ENTRY
                self._left -= points + _ENTRY
            while self._left < 0:
                self._left += self._entries.popitem(last=False)[1][1]
        return options
