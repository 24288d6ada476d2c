"""Computes what a request would cost at many starts at once, with arrays, for `starts`.

A start's allocation and cost depend only on the slots that each step touches. The *candidates* are
the starts at which those slots change: a few *first candidates* within one slot's time, and each of
these moved later by a *shift* of whole slots. The candidates have most of their runs of slots in
common, and each such run is priced once.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from slicebroker.admission.bookings.timeline import Slots, Windows, runs_of
from slicebroker.admission.placing.placement import Placement
from slicebroker.admission.sizing.offering import Sizing
from slicebroker.allocation import work
from slicebroker.allocation.contract import Amounts
from slicebroker.allocation.lattice import TIE
from slicebroker.model.contract import Floats

_CELLS = 250_000  # candidates times allocations that are compared together
# The work that screening counts: see `allocation.work`.
_UNITS_A_STEP = 5  # of a first candidate
_UNITS_A_RUN, _UNITS_A_RUN_AND_SHIFT = 8, 0.025
_UNITS_A_CALL, _UNITS_A_WINDOW, _UNITS_A_LEDGER_RUN = 200, 0.1, 0.15
_UNITS_A_CHOICE, _UNITS_A_CELL = 0.2, 0.01


class _Run(NamedTuple):
    """Slots that are all touched by the same steps."""

    slots: Slots
    period: Slots  # the period that these slots are priced as a part of
    steps: frozenset[tuple[Sizing, Slots]]
    weight: float = 1  # of their prices: see `Placement.billed`


class Screen:
    """Estimates a request's cost at the candidate starts later than `after`.

    It tries only the allocations that the allocator lists as minimal.
    """

    def __init__(self, placement: Placement, after: int) -> None:
        self._placement = placement
        self.slot = placement.ledger.substrate.slot_duration
        self.firsts = _first_candidates(placement, max(after, placement.now), self.slot)
        work.spend(_UNITS_A_STEP * len(self.firsts) * len(placement.steps))
        self._periods = [placement.slots(first) for first in self.firsts]
        self._runs: dict[_Run, list[int]] = defaultdict(list)  # values: indices into `firsts`
        self._steps: dict[Sizing, set[Slots]] = defaultdict(set)
        for index, first in enumerate(self.firsts):
            parts = placement.parts(first)
            steps = [(part.sizing, part.slots) for part in parts]
            for sizing, slots in steps:
                self._steps[sizing].add(slots)
            if placement.inquiry.policy.is_price_list:  # each step pays for its own time
                for runs, step in zip(placement.billed(first, parts), steps, strict=True):
                    for slots, weight in runs:
                        self._runs[_Run(slots, slots, frozenset([step]), weight)].append(index)
                continue
            for slots, held in runs_of([slots for _, slots in steps]):
                period = slots if placement.inquiry.policy.adds_up else self._periods[index]
                self._runs[_Run(slots, period, frozenset(steps[i] for i in held))].append(index)

    @property
    def edges(self) -> set[int]:
        """Return the slots at which any step begins or ends, for the unshifted candidate starts."""
        return {edge for run in self._runs for edge in run.slots}

    def starts(self, shifts: range) -> Amounts:
        """Return the candidate start times for these shifts of whole slots, in order."""
        return np.add.outer(np.arange(shifts.start, shifts.stop) * self.slot, self.firsts).ravel()

    def costs(self, shifts: range, budget: float) -> Floats:
        """Return the request's cost at each candidate start of these shifts.

        A cost is NaN if no endpoint is free, nothing fits, or the cost is above `budget`.
        """
        placement, inquiry = self._placement, self._placement.inquiry
        work.spend(len(self._runs) * (_UNITS_A_RUN + _UNITS_A_RUN_AND_SHIFT * len(shifts)))
        any_free = partial(placement.ledger.any_free, placement.endpoints)
        free = self._shifted(self._periods, shifts, any_free)
        costs = np.where([free[period] for period in self._periods], 0.0, np.nan)
        if not np.isnan(costs).all():
            priced = {each for run in self._runs for each in (run.slots, run.period)}
            prices = self._shifted(priced, shifts, inquiry.prices_by_start)
            is_one_run = len(placement.steps) == 1 and not inquiry.policy.is_price_list
            most = budget if is_one_run else math.inf
            chosen = {
                sizing: self._shifted(steps, shifts, partial(self._choose, sizing, most))
                for sizing, steps in self._steps.items()
            }
            for run, firsts in self._runs.items():
                held = reduce(np.maximum, (chosen[sizing][slots] for sizing, slots in run.steps))
                within = inquiry.prices_within(run.slots, run.period, prices.__getitem__)
                cost = run.weight * np.einsum("ij,ij->i", within, held)
                for first in firsts:  # one comes twice if two of its steps are the same run
                    costs[first] += cost
        return np.where(costs <= budget, costs, np.nan).T.ravel()

    def _shifted(
        self, periods: Iterable[Slots], shifts: range, compute: Callable[[Windows], np.ndarray]
    ) -> dict[Slots, np.ndarray]:
        """Evaluate `compute` on each period at each shift, and return the rows by period.

        No window is computed twice.
        """
        rows, count, use = {}, len(shifts), self._placement.ledger.use
        ordered = sorted(set(periods), key=lambda slots: (slots.length, slots.first))
        for length, alike in itertools.groupby(ordered, key=lambda slots: slots.length):
            firsts = [slots.first for slots in alike]
            pairs = itertools.pairwise([firsts[0] - count, *firsts])
            ledger_runs = use.count_runs(
                Slots(firsts[0] + shifts.start, firsts[-1] + shifts.stop + length)
            )
            windows = min(len(firsts) * count, firsts[-1] - firsts[0] + count)
            work.spend(
                _UNITS_A_CALL + _UNITS_A_WINDOW * windows + _UNITS_A_LEDGER_RUN * ledger_runs
            )
            union = np.concatenate([np.arange(max(a + count, b), b + count) for a, b in pairs])
            values = compute(Windows(union + shifts.start, length))
            for first, at in zip(firsts, union.searchsorted(firsts), strict=True):
                rows[Slots(first, first + length)] = values[at : at + count]
        return rows

    def _choose(self, sizing: Sizing, budget: float, windows: Windows) -> Floats:
        """Return the cheapest allocation that fits each window, or NaN where none fits.

        A window in which even the least of each resource is above `budget` also gets NaN.
        """
        work.spend(_UNITS_A_CHOICE * len(windows.firsts))
        placement, points = self._placement, sizing.minimal
        prices, least = placement.inquiry.prices_by_start(windows), points.min(axis=0)
        amounts = np.full(prices.shape, np.nan)
        # Most windows fail even with the least of each resource, which is quick to see.
        rows = np.flatnonzero(prices @ least <= budget)
        if len(rows):
            affordable = Windows(windows.firsts[rows], windows.length)
            room = np.maximum(placement.ledger.rooms(affordable, placement.request.namespace), 0)
            roomy = (room >= least).all(axis=1)
            amounts[rows[roomy]] = cheapest_of(points, prices[rows[roomy]], room[roomy])
        return amounts


def _first_candidates(placement: Placement, after: int, slot: int) -> list[int]:
    """Return the start times worth trying within one slot's time after `after`.

    These are the starts at which a step leaves a slot behind or, in a profile, enters a new one.
    One more slot never helps a step itself. But the step may then take another allocation, which
    overlaps more with its neighbour's. Under a price list the cost changes with each second, in
    a straight line between the starts at which a step begins or ends with a slot.
    """
    moments = [step.after for step in placement.steps]
    ends = (*moments[1:], placement.request.spec.duration)
    if placement.inquiry.policy.is_price_list:
        moments.append(ends[-1])
    elif len(moments) > 1:
        moments += [end - 1 for end in ends]
    return sorted({after + slot - (after + moment) % slot for moment in moments})


def cheapest_of(points: Amounts, prices: Floats, room: Amounts) -> Floats:
    """Return the cheapest allocation in `points` that fits, or NaN, per row of prices and room."""
    work.spend(_UNITS_A_CELL * len(points) * len(prices))
    chosen, priced = np.empty(prices.shape), points.T.astype(np.float64)
    tight = np.flatnonzero((room < points.max(axis=0)).any(axis=0))
    size = max(_CELLS // len(points), 1)
    for at in range(0, len(prices), size):
        rows = slice(at, at + size)
        costs = prices[rows] @ priced
        for resource in tight:
            costs[room[rows, resource, None] < points[:, resource]] = np.inf
        least = costs.min(axis=1, keepdims=True)
        first = (costs <= least * TIE).argmax(axis=1)
        chosen[rows] = np.where(least < np.inf, points[first], np.nan)
    return chosen
