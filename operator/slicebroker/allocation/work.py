"""Counts the work that a decision does, and stops it at a limit.

The count depends only on the request and the ledger, never on the machine or on what is cached.
So the same request on the same ledger always gets the same answer. One unit is about a microsecond
of CPU time on the machine of docs/researchers/benchmarks.md.
"""

import contextlib
import math
from collections.abc import Callable, Hashable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Generic, TypeVar

T = TypeVar("T")


class TooMuchWork(Exception):
    """The code inside `limited_to` has used up its units."""


@dataclass
class Meter:
    """The work that has been counted so far, and its limit."""

    limit: float
    used: float = 0
    paid_for: set[Hashable] = field(default_factory=set)  # the keys of the results that it reused
    on_preemption: float = 0  # is counted apart from `used`, and has a limit of its own


_meter: ContextVar[Meter | None] = ContextVar("meter", default=None)


def limited_to(units: float) -> contextlib.AbstractContextManager[Meter]:
    """Make `spend` raise TooMuchWork inside the block, once more than these units are spent."""
    return counted_by(Meter(units))


@contextlib.contextmanager
def counted_by(meter: Meter) -> Iterator[Meter]:
    """Count the work inside the block on this meter, which several blocks may share."""
    token = _meter.set(meter)
    try:
        yield meter
    finally:
        _meter.reset(token)


def spend(units: float) -> None:
    """Count work that is about to be done. Outside `limited_to`, this does nothing."""
    if meter := _meter.get():
        meter.used += units
        if meter.used > meter.limit:
            raise TooMuchWork


class Reusable(Generic[T]):
    """A result that is computed once, and whose work every decision that uses it counts once."""

    def __init__(self, key: Hashable, compute: Callable[[], T]) -> None:
        self._key = key
        self._compute = compute
        self._result: tuple[T, float] | None = None  # with the units that it took

    def get(self) -> T:
        """Return the result. Two threads may both compute it, and will find the same."""
        meter = _meter.get()
        unpaid = meter if meter and self._key not in meter.paid_for else None
        if self._result is None:
            with limited_to(unpaid.limit - unpaid.used if unpaid else math.inf) as own:
                self._result = self._compute(), own.used
        if unpaid:
            unpaid.paid_for.add(self._key)
            spend(self._result[1])
        return self._result[0]
