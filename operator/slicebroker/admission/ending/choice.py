"""Chooses the fewest slices to end in order to make enough room."""

import bisect
import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.bookings.reservation import Ending, Reservation
from slicebroker.admission.bookings.timeline import Slots
from slicebroker.admission.ending.cuts import Cut, apply_cuts, cut_short, work_of
from slicebroker.allocation import work

# Limits on work: see `allocation.work`. The first is enough to try sparing each slice of a full
# ledger once. The second is for each improvement on that, and settles any choice among 9 slices.
_UNITS_TO_CHOOSE, _UNITS_TO_IMPROVE = 2_000_000, 200_000

Rank = Callable[[Reservation], tuple[int, ...]]


def fewest_cuts(
    ledger: Ledger,
    candidates: Sequence[Reservation],
    slots: Slots,
    now: int,
    why: Ending,
    rank: Rank,
    is_enough: Callable[[Ledger], bool],
) -> list[Cut] | None:
    """Return the cuts that free enough in the slots, or None if all the candidates would not.

    It ends as few slices of the highest `rank` as it can, then as few of the next, and so on. Of
    equal choices, it takes the one that loses the least resources times time. Each slice then runs
    for as long as it is not in the way.

    At a limit on its work it returns the best that it has found, and never gives up. Otherwise a
    tenant could fend off an emergency with many slices.
    """
    slot = ledger.substrate.slot_duration
    first = max(slots.first * slot, now)
    cuts = {each.uid: cut_short(each, first, now, why) for each in candidates}
    trial = _Trial(apply_cuts(ledger.copy(), cuts.values()), is_enough)
    if not trial.is_enough():
        return None

    def size(each: Reservation) -> float:
        return float((ledger.vector(each.amounts) / ledger.capacity).sum())

    # The small ones are spared first, so that the first choice ends few slices.
    live = sorted((r for r in candidates if r.end > now), key=lambda r: (size(r), r.start, r.name))
    live.sort(key=rank, reverse=True)
    levels = {each: n for n, each in enumerate(sorted(set(map(rank, live)), reverse=True))}
    options = [
        _Option(
            r, cuts[r.uid].reservation, levels[rank(r)], size(r) * (r.end - max(first, r.start))
        )
        for r in live
    ]
    victims = _best_choice(trial, options)
    for index, option in enumerate(options):
        trial.put(option.ended if index in victims else option.spared)
        if index not in victims:
            del cuts[option.spared.uid]

    # An unfinished search may have ended a slice that it can do without.
    with _at_most(_UNITS_TO_IMPROVE):
        for option in (options[index] for index in sorted(victims)):
            if trial.tries(option.spared):
                del cuts[option.spared.uid]
    with _at_most(_UNITS_TO_IMPROVE):
        for old in [each for each in live if each.uid in cuts]:
            later = range((max(first, old.start) // slot + 1) * slot, old.end, slot)
            cuts[old.uid] = _let_run(trial, old, later, now, why) or cuts[old.uid]
    return list(cuts.values())


class _Trial:
    """A copy of a ledger in which slices are ended and spared, to see what that frees."""

    def __init__(self, ledger: Ledger, is_enough: Callable[[Ledger], bool]) -> None:
        self._ledger = ledger
        self._is_enough = is_enough

    def put(self, reservation: Reservation) -> None:
        """Put a reservation in the place of the one with its UID."""
        if self._ledger.reservations[reservation.uid] is not reservation:
            self._ledger.revise(reservation)

    def is_enough(self) -> bool:
        return self._is_enough(self._ledger)

    def tries(self, reservation: Reservation) -> bool:
        """Keep a reservation if there is still enough room with it, and return True if so.

        Otherwise the ledger is left as it was, also if this raises TooMuchWork.
        """
        before, is_enough = self._ledger.reservations[reservation.uid], False
        work.spend(2 * work_of(reservation))
        self.put(reservation)
        try:
            is_enough = self.is_enough()
        finally:
            self.put(reservation if is_enough else before)
        return is_enough


class _Option(NamedTuple):
    """A slice that may be ended."""

    spared: Reservation
    ended: Reservation
    level: int  # 0 for the highest rank
    loss: float


@contextlib.contextmanager
def _at_most(units: float) -> Iterator[work.Meter]:
    """Leave the block quietly once it has done this much work, and count that work outside it."""
    with contextlib.suppress(work.TooMuchWork), work.limited_to(units) as meter:
        yield meter
    work.spend(meter.used)


def _best_choice(trial: _Trial, options: Sequence[_Option]) -> set[int]:
    """Return the indices of the options to end, by a depth-first search with a bound.

    The trial must begin with all of them ended. Each is spared if it can be, which gives a first
    choice. The search then goes back, and ends the latest spared one in order to spare others.
    """
    levels = max((option.level for option in options), default=0) + 1
    path: list[bool] = []  # for each option so far, True if it is ended
    cost = [0.0] * (levels + 1)  # how many are ended at each level, and then their loss
    best: tuple[list[float], list[bool]] | None = None

    def count(index: int, sign: int) -> None:
        cost[options[index].level] += sign
        cost[-1] = round(cost[-1] + sign * options[index].loss, 6)

    with _at_most(_UNITS_TO_CHOOSE) as meter:
        while True:
            if best is None or cost < best[0]:
                if (index := len(path)) < len(options):
                    path.append(not trial.tries(options[index].spared))
                    count(index, path[-1])
                    continue
                if best is None:
                    meter.limit = meter.used + _UNITS_TO_IMPROVE
                best = list(cost), list(path)
            while path and path[-1]:
                path.pop()
                count(len(path), -1)
            if not path:
                break
            path[-1] = True
            trial.put(options[len(path) - 1].ended)
            count(len(path) - 1, +1)
    ended = best[1] if best else path + [True] * (len(options) - len(path))
    return {index for index, is_ended in enumerate(ended) if is_ended}


def _let_run(trial: _Trial, old: Reservation, moments: range, now: int, why: Ending) -> Cut | None:
    """Return a victim's cut at the last of these moments that leaves enough room, or None."""

    def is_too_late(moment: int) -> bool:
        return not trial.tries(cut_short(old, moment, now, why).reservation)

    # Most victims are in the way from the start, which one trial shows.
    if not moments or is_too_late(moments[0]):
        return None
    return cut_short(
        old, moments[bisect.bisect_left(moments, True, 1, key=is_too_late) - 1], now, why
    )
