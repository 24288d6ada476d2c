"""Use over time as a step function, so that its cost follows the bookings and not the slots."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from slicebroker.allocation.contract import Amounts

_DAWN = np.iinfo(np.int64).min // 2


class Slots(NamedTuple):
    """The slots from `first` up to, but without, `stop`. Slot 0 starts in 1970."""

    first: int
    stop: int

    @classmethod
    def touching(cls, start: int, end: int, slot_seconds: int) -> "Slots":
        return cls(start // slot_seconds, -(-end // slot_seconds))

    @property
    def length(self) -> int:
        return self.stop - self.first


class Timeline:
    """`width` amounts for every slot, all zero at first."""

    def __init__(self, width: int) -> None:
        # Row i of the levels holds from slot starts[i] until starts[i + 1]. Both have spare rows.
        self._starts = np.full(16, _DAWN, dtype=np.int64)
        self._levels = np.zeros((16, width), dtype=np.int64)
        self._size = 1

    def add(self, slots: Slots, amounts: Amounts | Sequence[int]) -> None:
        """Add the amounts to each of the slots. Negative amounts take a booking out again."""
        first = self._split(slots.first)
        stop = self._split(slots.stop)
        self._levels[first:stop] += amounts
        self._merge(stop)
        self._merge(first)

    def window(self, slots: Slots) -> tuple[Amounts, Amounts]:
        """The runs of equal use within the slots: their lengths (runs), levels (runs, width)."""
        first, last = self._rows(slots)
        edges = np.empty(last - first + 2, dtype=np.int64)
        edges[:-1] = self._starts[first : last + 1]
        edges[0], edges[-1] = slots
        return edges[1:] - edges[:-1], self._levels[first : last + 1]

    def peak(self, slots: Slots) -> Amounts:
        first, last = self._rows(slots)
        peak: Amounts = self._levels[first : last + 1].max(axis=0)
        return peak

    def changes(self, after: int) -> Amounts:
        """The later slots in which the use changes, in order."""
        starts = self._starts[: self._size]
        return starts[starts.searchsorted(after, "right") :]

    def _rows(self, slots: Slots) -> tuple[int, int]:
        starts = self._starts[: self._size]
        return int(starts.searchsorted(slots.first, "right")) - 1, int(
            starts.searchsorted(slots.stop)
        ) - 1

    def _split(self, slot: int) -> int:
        """The row that starts at `slot`, made if there is none."""
        size = self._size
        row = int(self._starts[:size].searchsorted(slot))
        if row < size and self._starts[row] == slot:
            return row
        if size == len(self._starts):
            self._starts = np.concatenate([self._starts, self._starts])
            self._levels = np.concatenate([self._levels, self._levels])
        self._starts[row + 1 : size + 1] = self._starts[row:size]
        self._starts[row] = slot
        self._levels[row : size + 1] = self._levels[row - 1 : size]
        self._size += 1
        return row

    def _merge(self, row: int) -> None:
        """Drop the row if nothing changes at its start."""
        if self._levels[row].tolist() == self._levels[row - 1].tolist():
            size = self._size
            self._starts[row : size - 1] = self._starts[row + 1 : size]
            self._levels[row : size - 1] = self._levels[row + 1 : size]
            self._size -= 1
