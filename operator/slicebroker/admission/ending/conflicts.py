"""Finds where more is booked than a capacity or a maintenance window allows, and by whom."""

from collections.abc import Iterator
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.bookings.maintenance import share_left, slots_of
from slicebroker.admission.bookings.reservation import Ending, Reservation
from slicebroker.admission.bookings.timeline import Slots
from slicebroker.admission.ending.choice import fewest_cuts
from slicebroker.admission.ending.cuts import Cut, cut_short, holders_of
from slicebroker.allocation.contract import Amounts
from slicebroker.api.maintenance import BookedSlices, Maintenance
from slicebroker.api.request_status import EndReason
from slicebroker.api.substrate import CELL
from slicebroker.api.times import format_time

_ALL_TIME = Slots(0, 2**40)


class Conflict(NamedTuple):
    """A period in which too much is booked, with the slices that hold the scarce resources."""

    window: Maintenance | None  # None if it is a capacity that is exceeded
    start: int
    end: int
    resources: tuple[str, ...]
    slices: tuple[Reservation, ...]
    excess: tuple[int, ...] = ()  # the most by which each of `resources` is above its capacity

    @property
    def period(self) -> str:
        return f"from {format_time(self.start)} to {format_time(self.end)}"


def conflicts(ledger: Ledger, now: int) -> list[Conflict]:
    """Return each maintenance window and each other period in which too much is booked."""
    found, excesses = [], _Excesses(ledger, now)
    for window in sorted(ledger.substrate.maintenance or (), key=lambda each: each.start_time):
        limit, slots = share_left(window, ledger.capacity), slots_of(window, ledger.substrate)
        if parts := list(excesses.above(limit, slots)) if window.end_time > now else []:
            resources = tuple(n for n in ledger.names if any(n in p.resources for p in parts))
            slices = tuple({each.uid: each for part in parts for each in part.slices}.values())
            found.append(Conflict(window, window.start_time, window.end_time, resources, slices))
    return [*found, *excesses.above(ledger.capacity, _ALL_TIME)]


def maintenance_cuts(ledger: Ledger, now: int) -> list[Cut]:
    """Return the cuts for the first window with `bookedSlices: End` in which too much is booked.

    Where the window leaves a share, the fewest slices are ended: preemptible ones first, and then
    those of the lowest priority.
    """
    slot = ledger.substrate.slot_duration
    for window in ledger.substrate.maintenance or ():
        if window.booked_slices is not BookedSlices.END or window.end_time <= now:
            continue
        limit = share_left(window, ledger.capacity)
        slots = ledger.slots(max(window.start_time, now), window.end_time)

        def is_within(trial: Ledger, limit: Amounts = limit, slots: Slots = slots) -> bool:
            return bool((trial.use.peak(slots) <= limit).all())

        if is_within(ledger):
            continue
        period = f"from {format_time(window.start_time)} to {format_time(window.end_time)}"
        message = f"It is in the way of the maintenance {window.name}, {period}."
        why = Ending(EndReason.MAINTENANCE.value, message)
        holders = holders_of(ledger, slots, ledger.reservations)
        if not limit.any():
            return [cut_short(each, max(slots.first * slot, now), now, why) for each in holders]
        return fewest_cuts(ledger, holders, slots, now, why, _rank, is_within) or []
    return []


def _rank(reservation: Reservation) -> tuple[int, int]:
    """Return how much a slice is to be spared."""
    return not reservation.contract.preemptible, reservation.contract.priority


class _Excesses:
    """Finds the periods in which the use of a ledger is above a limit."""

    def __init__(self, ledger: Ledger, now: int) -> None:
        self._ledger = ledger
        self._now = now

    def above(self, limit: Amounts, within: Slots) -> Iterator[Conflict]:
        """Yield each unbroken period in which slices that have not ended hold too much."""
        ledger, slot = self._ledger, self._ledger.substrate.slot_duration
        if (
            ledger.use.peak(Slots(max(within.first, self._now // slot), within.stop)) <= limit
        ).all():
            return
        lengths, levels = ledger.use.window(within)
        edges, above = (within.first + np.append(0, lengths.cumsum())) * slot, levels > limit
        bounds = np.flatnonzero(np.diff(np.concatenate([[0], above.any(axis=1), [0]])))
        rows, starts, ends, holds = self._live
        for first, stop in zip(bounds[::2], bounds[1::2], strict=True):
            start, end, scarce = (
                int(edges[first]),
                int(edges[stop]),
                np.atleast_1d(above[first:stop].any(axis=0)),
            )
            then = np.flatnonzero((starts < end) & (start < ends))
            if slices := tuple(rows[index] for index in then[holds[then][:, scarce].any(axis=1)]):
                names = tuple(compress(ledger.names, scarce.tolist()))
                excess = (levels[first:stop].max(axis=0) - limit)[scarce]
                yield Conflict(None, start, end, names, slices, tuple(excess.tolist()))

    @cached_property
    def _live(self) -> tuple[list[Reservation], Amounts, Amounts, np.ndarray]:
        """Return the slices that have not ended, their starts and ends, and what each holds."""
        ledger = self._ledger
        rows = [r for r in ledger.reservations.values() if max(r.start, self._now) < r.end]
        rows.sort(key=lambda each: (each.start, each.namespace, each.name))
        # Every slice holds some of the cell, even one whose row is older than the cell.
        holds = [[name in r.amounts or name == CELL for name in ledger.names] for r in rows]
        starts, ends = (
            np.array([max(r.start, self._now) for r in rows]),
            np.array([r.end for r in rows]),
        )
        return rows, starts, ends, np.array(holds, dtype=bool).reshape(-1, len(ledger.names))
