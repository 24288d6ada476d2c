"""Stores use over time as a step function, so that work grows with reservations, not with slots."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from slicebroker.allocation.contract import Amounts
from slicebroker.model.contract import Floats

_DAWN = np.iinfo(np.int64).min // 2


class Slots(NamedTuple):
    """A range of slots, from `first` up to but excluding `stop`. Slot 0 starts in 1970."""

    first: int
    stop: int

    @classmethod
    def touching(cls, start: int, end: int, slot_seconds: int) -> "Slots":
        """Return the slots that the period from `start` to `end`, in seconds, overlaps."""
        return cls(start // slot_seconds, -(-end // slot_seconds))

    @property
    def length(self) -> int:
        return self.stop - self.first

    def overlaps(self, other: "Slots") -> bool:
        """Return True if the two ranges have a slot in common."""
        return self.first < other.stop and other.first < self.stop


class Windows(NamedTuple):
    """Many periods of the same length in slots, given by their first slots in ascending order."""

    firsts: Amounts
    length: int


def runs_of(periods: Sequence[Slots]) -> list[tuple[Slots, list[int]]]:
    """Cut periods into runs of slots, each with the indices of the periods that touch it."""
    edges = sorted({edge for slots in periods for edge in slots})
    position = {edge: index for index, edge in enumerate(edges)}
    runs: list[tuple[Slots, list[int]]] = [(Slots(*pair), []) for pair in itertools.pairwise(edges)]
    for index, slots in enumerate(periods):
        for _, touching in runs[position[slots.first] : position[slots.stop]]:
            touching.append(index)
    return [run for run in runs if run[1]]


class Timeline:
    """A step function that gives `width` amounts for every slot, all zero at first."""

    def __init__(self, width: int) -> None:
        # Row i of the levels holds from slot starts[i] until starts[i + 1]. Both have spare rows.
        self._starts = np.full(16, _DAWN, dtype=np.int64)
        self._levels = np.zeros((16, width), dtype=np.int64)
        self._size = 1
        self._shares_arrays = False

    def copy(self) -> "Timeline":
        """Return a copy. It shares its arrays with this timeline until one of the two changes."""
        self._shares_arrays, other = True, object.__new__(Timeline)
        other.__dict__.update(self.__dict__)
        return other

    def add(self, slots: Slots, amounts: Amounts | Sequence[int]) -> None:
        """Add the amounts to each of the slots. Negative amounts take a reservation out again."""
        if self._shares_arrays:
            self._starts, self._levels = self._starts.copy(), self._levels.copy()
            self._shares_arrays = False
        first = self._split(slots.first)
        stop = self._split(slots.stop)
        self._levels[first:stop] += amounts
        self._merge(stop)
        self._merge(first)

    def add_runs(self, runs: Sequence[tuple[Slots, Amounts]]) -> None:
        """Do `add` for runs that follow each other without a gap, moving the later rows once."""
        if len(runs) == 1:
            self.add(*runs[0])
            return
        edges = np.array([*(slots.first for slots, _ in runs), runs[-1][0].stop])
        nothing = np.zeros_like(runs[0][1])
        added = np.array([nothing, *(amounts for _, amounts in runs), nothing])
        starts, levels = self._starts[: self._size], self._levels[: self._size]
        # From the row before the first edge, which stays as it is, to the row of the last edge.
        first, stop = starts.searchsorted(edges[0]) - 1, starts.searchsorted(edges[-1], "right")
        cuts = np.union1d(starts[first:stop], edges)
        sums = (
            levels[starts.searchsorted(cuts, "right") - 1]
            + added[edges.searchsorted(cuts, "right")]
        )
        differs = np.append(True, (sums[1:] != sums[:-1]).any(axis=1))
        self._starts = np.concatenate([starts[:first], cuts[differs], starts[stop:]])
        self._levels = np.concatenate([levels[:first], sums[differs], levels[stop:]])
        self._size, self._shares_arrays = len(self._starts), False

    def count_runs(self, slots: Slots) -> int:
        """Return the number of runs of equal use within the slots."""
        first, last = self._rows(slots)
        return last - first + 1

    def window(self, slots: Slots) -> tuple[Amounts, Amounts]:
        """Return the runs of equal use in the slots, as lengths (runs) and levels (runs, width)."""
        first, last = self._rows(slots)
        edges = np.empty(last - first + 2, dtype=np.int64)
        edges[:-1] = self._starts[first : last + 1]
        edges[0], edges[-1] = slots
        return edges[1:] - edges[:-1], self._levels[first : last + 1]

    def peak(self, slots: Slots) -> Amounts:
        """Return the highest value of each amount within the slots."""
        first, last = self._rows(slots)
        peak: Amounts = self._levels[first : last + 1].max(axis=0)
        return peak

    def changes(self, after: int) -> Amounts:
        """Return the slots later than `after` in which the use changes, in order."""
        starts = self._starts[: self._size]
        return starts[starts.searchsorted(after, "right") :]

    def unchanged_since(self, slot: int) -> int:
        """Return the latest slot, up to this one, in which the use changed."""
        return int(self._starts[self._rows(Slots(slot, slot + 1))[0]])

    @property
    def last_change(self) -> int:
        """Return the last slot in which the use changes."""
        return int(self._starts[self._size - 1])

    def peaks(self, windows: Windows) -> Amounts:
        """Return the highest value of each amount in each window.

        It uses a sparse table: the maxima over 1, 2, 4... rows.
        """
        first, last = self._rows_of(windows)
        table = self._levels[first[0] : last[-1] + 1]
        first, last = first - first[0], last - first[0]
        orders = np.frexp(last - first + 1)[1] - 1
        peaks = np.empty((len(first), table.shape[1]), dtype=np.int64)
        for order in range(int(orders.max()) + 1):
            span, which = 1 << order, np.flatnonzero(orders == order)
            peaks[which] = np.maximum(table[first[which]], table[last[which] + 1 - span])
            table = np.maximum(table[:-span], table[span:])
        return peaks

    def sums(self, windows: Windows, per_slot: Callable[[Amounts], Floats]) -> Floats:
        """Return, for each window, the sum of `per_slot` over the window's slots.

        `per_slot` is a function of the levels, which have the shape (rows, width).
        """
        first, last = self._rows_of(windows)
        rows = slice(first[0], last[-1] + 1)
        starts = np.maximum(self._starts[rows], windows.firsts[0])
        values = per_slot(self._levels[rows])
        first, last, stops = first - first[0], last - first[0], windows.firsts + windows.length
        # Prices span many powers of ten, and a cheap window is the difference of two large sums.
        before = np.zeros(values.shape, dtype=np.longdouble)
        before[1:] = np.cumsum(values[:-1] * np.diff(starts)[:, None], axis=0, dtype=np.longdouble)
        second = np.minimum(first + 1, last)
        head = np.where(first < last, starts[second] - windows.firsts, 0)
        tail = stops - np.maximum(starts[last], windows.firsts)
        between = (before[last] - before[second]).astype(np.float64)
        sums: Floats = values[first] * head[:, None] + between + values[last] * tail[:, None]
        return sums

    def gaps(self, length: int) -> tuple[Amounts, Amounts]:
        """Find the unused gaps of at least `length` slots.

        Returns the earliest and the latest slot at which such a window can start, for each gap.
        """
        starts = self._starts[: self._size]
        latest = np.append(starts[1:], -_DAWN) - length
        long_enough = (latest >= starts) & ~self._levels[: self._size].any(axis=1)
        return starts[long_enough], latest[long_enough]

    def _rows_of(self, windows: Windows) -> tuple[Amounts, Amounts]:
        """Return the indices of the first and the last row that each window overlaps."""
        starts = self._starts[: self._size]
        first = starts.searchsorted(windows.firsts, "right") - 1
        return first, starts.searchsorted(windows.firsts + windows.length) - 1

    def _rows(self, slots: Slots) -> tuple[int, int]:
        """Return the indices of the first and the last row that the slots overlap."""
        starts = self._starts[: self._size]
        return int(starts.searchsorted(slots.first, "right")) - 1, int(
            starts.searchsorted(slots.stop)
        ) - 1

    def _split(self, slot: int) -> int:
        """Return the index of the row that starts at `slot`, inserting that row if needed."""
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
        """Remove a row if its levels equal those of the row before."""
        if self._levels[row].tolist() == self._levels[row - 1].tolist():
            size = self._size
            self._starts[row : size - 1] = self._starts[row + 1 : size]
            self._levels[row : size - 1] = self._levels[row + 1 : size]
            self._size -= 1
