"""Chooses the fewest slices to end in order to make enough room."""

import bisect
from collections.abc import Callable, Sequence
from typing import NamedTuple

from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.bookings.reservation import Ending, Reservation
from slicebroker.admission.bookings.timeline import Slots
from slicebroker.admission.ending.cuts import UNITS_A_CHANGE, Cut, cut_short
from slicebroker.allocation import work

_MOST_TRIALS = 600  # after the first choice that works. That settles any choice among 9 slices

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
    equal choices, it takes the one that loses the least resources times time. Among many slices it
    may stop before the best choice, but never ends a slice that it could have spared as well.
    Each slice then runs for as long as it is not in the way.
    """
    slot = ledger.substrate.slot_duration
    first = max(slots.first * slot, now)
    trial = _Trial(ledger.copy(), is_enough)
    cuts = {each.uid: cut_short(each, first, now, why) for each in candidates}
    for cut in cuts.values():
        trial.put(cut.reservation)
    if not trial.is_enough():
        return None

    def size(each: Reservation) -> float:
        return float((ledger.vector(each.amounts) / ledger.capacity).sum())

    # The small ones are spared first, so that the first choice ends few slices.
    live = sorted((r for r in candidates if r.end > now), key=lambda r: (size(r), r.start, r.name))
    live.sort(key=rank, reverse=True)
    ranks = sorted({rank(each) for each in live}, reverse=True)
    options = [
        _Option(
            r,
            cuts[r.uid].reservation,
            ranks.index(rank(r)),
            size(r) * (r.end - max(first, r.start)),
        )
        for r in live
    ]
    victims = _best_choice(trial, options)
    for index, option in enumerate(options):
        trial.put(option.ended if index in victims else option.spared)
    chosen = [cuts[each.uid] for each in candidates if each.end <= now]
    for old in (options[index].spared for index in sorted(victims)):

        def is_too_late(moment: int, old: Reservation = old) -> bool:
            trial.put(cut_short(old, moment, now, why).reservation)
            return not trial.is_enough()

        later = range((max(first, old.start) // slot + 1) * slot, old.end, slot)
        # Most victims are in the way from the start, which one trial shows.
        count = (
            0
            if not later or is_too_late(later[0])
            else bisect.bisect_left(later, True, key=is_too_late)
        )
        chosen.append(cut_short(old, later[count - 1] if count else first, now, why))
        trial.put(chosen[-1].reservation)
    return chosen


class _Trial:
    """A copy of a ledger in which slices are ended and spared, to see what that frees."""

    def __init__(self, ledger: Ledger, is_enough: Callable[[Ledger], bool]) -> None:
        self._ledger = ledger
        self._is_enough = is_enough

    def put(self, reservation: Reservation) -> None:
        """Put a reservation in the place of the one with its UID."""
        if self._ledger.reservations[reservation.uid] is not reservation:
            work.spend(UNITS_A_CHANGE * max(len(reservation.steps) / 8, 1))
            self._ledger.revise(reservation)

    def is_enough(self) -> bool:
        return self._is_enough(self._ledger)


class _Option(NamedTuple):
    """A slice that may be ended."""

    spared: Reservation
    ended: Reservation
    level: int  # 0 for the highest rank
    loss: float


def _best_choice(trial: _Trial, options: Sequence[_Option]) -> set[int]:
    """Return the indices of the options to end, by a depth-first search with a bound.

    The trial must begin with all of them ended. Each is spared if it can be, which gives a first
    choice. The search then goes back, and ends the latest spared one in order to spare others.
    """
    levels = max((option.level for option in options), default=0) + 1
    path: list[bool] = []  # for each option so far, True if it is ended
    cost = [0.0] * (levels + 1)  # how many are ended at each level, and then their loss
    best: tuple[list[float], set[int]] | None = None
    trials = 0

    def count(index: int, sign: int) -> None:
        cost[options[index].level] += sign
        cost[-1] = round(cost[-1] + sign * options[index].loss, 6)

    while best is None or trials < _MOST_TRIALS:
        if best is None or cost < best[0]:
            if (index := len(path)) < len(options):
                trials += best is not None
                trial.put(options[index].spared)
                path.append(not trial.is_enough())
                if path[-1]:
                    trial.put(options[index].ended)
                    count(index, +1)
                continue
            best = list(cost), {index for index, is_ended in enumerate(path) if is_ended}
        while path and path[-1]:
            path.pop()
            count(len(path), -1)
        if not path:
            break
        path[-1] = True
        trial.put(options[len(path) - 1].ended)
        count(len(path) - 1, +1)
    assert best is not None
    return _without_spares(trial, options, best[1]) if trials >= _MOST_TRIALS else best[1]


def _without_spares(trial: _Trial, options: Sequence[_Option], ended: set[int]) -> set[int]:
    """Return the choice of an unfinished search, less the options that it can do without."""
    for index, option in enumerate(options):
        trial.put(option.ended if index in ended else option.spared)
    for index in sorted(ended):
        trial.put(options[index].spared)
        if trial.is_enough():
            ended = ended - {index}
        else:
            trial.put(options[index].ended)
    return ended
