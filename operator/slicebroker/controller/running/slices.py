"""Tracks the slices that run on one Substrate, going by its committed ledger and the clock."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Protocol

from slicebroker.admission.bookings.reservation import Reservation, changed_uids
from slicebroker.admission.ending.conflicts import Conflict, conflicts
from slicebroker.admission.sizing.catalog import NotReady
from slicebroker.api.conditions import ConditionValue
from slicebroker.clock import Clock
from slicebroker.controller.ledger.snapshot import Snapshot
from slicebroker.controller.ledger.touched import TargetRecord
from slicebroker.controller.running.downtime import Downtime
from slicebroker.controller.running.reports import Report
from slicebroker.controller.watch.cache import CachedObject
from slicebroker.enforcement.contract import ActiveSlice, Verdict
from slicebroker.telemetry.lending import Boosts, least

_MISSED_STEP = 30  # seconds; fewer are not worth a write of the status


@dataclass(slots=True)
class RunningSlice:
    """All that the operator knows of one slice between its start and its end."""

    booking: Reservation
    step: ActiveSlice  # the endpoint and the amounts of the step that is in force
    verdict: Verdict | None = None  # what enforcement read back of that step
    boost_verdict: Verdict | None = None  # and of its boost, while it has one
    report: Report | None = None  # what its status says of its measurements and its boost
    downtime: Downtime | None = None  # None until it has been read from the request's status
    missed_seconds: float | None = None  # for which it missed its SLA, if that is measured
    missed_before: int = 0  # of those, before the present measuring began

    def note_missed(self, seconds: float | None) -> bool:
        """Record the missed seconds measured so far. Return True if the status should say so."""
        if seconds is None:
            return False
        missed = self.missed_seconds = self.missed_before + seconds
        known = self.downtime or Downtime()
        if missed - known.sla_missed < max(_MISSED_STEP, known.sla_missed / 10):
            return False
        self.downtime = known._replace(sla_missed=int(missed))
        return True

    def note_downtime(self, request: CachedObject | None, snapshot: Snapshot, now: int) -> Downtime:
        """Bring the slice's downtime up to date with its verdict, and return it."""
        if self.downtime is None and request and snapshot.decision_on(request):
            self.downtime = Downtime.in_status(request.status, self.booking.start)
        # Without a decision, a restore has lost what was known of the slice so far.
        self.downtime = (self.downtime or Downtime()).after(
            self.verdict, min(now, self.booking.end)
        )
        return self.downtime


class RunningSlices:
    """One Substrate's running slices. It lasts through reloads of the ledger."""

    def __init__(self, name: str, snapshot: Snapshot, touched: TargetRecord) -> None:
        self.name = name
        self.slices: dict[str, RunningSlice] = {}  # by request UID
        self.ended: dict[str, RunningSlice] = {}  # those whose final report is not committed yet
        self.upcoming: dict[str, Verdict] = {}  # for slices whose devices are subscribed early
        self.measuring: ConditionValue | None = None  # the health of telemetry itself
        self.conflicts: list[Conflict] = []  # as of the last `find_conflicts`
        self.conflict_of: dict[str, Conflict] = {}  # each slice's first, by request UID
        self._conflicts_as_of: tuple[object, int] = (None, 0)  # the ledger, and the minute
        self.abandoned = False  # its Substrate and its last slice are gone
        self.released = False  # its targets were read back as restored
        self._rows: Mapping[str, Reservation] = {}  # as of the last `follow`
        self._changed: set[str] = set()
        self._next_change: dict[str, float] = {}  # by request UID: its next start, step or end
        self.reopen(snapshot, touched)

    def reopen(self, snapshot: Snapshot, touched: TargetRecord) -> None:
        """Reset the snapshot, boosts, time and ended slices from a ledger that was just read."""
        self.snapshot = snapshot
        self.touched = touched  # it runs ahead of the snapshot's record, until the next commit
        self.boosts = Boosts(snapshot.boosts)  # may be uncommitted: see `boost_of`
        self.time_floor = self.now = snapshot.time_floor
        # The write that dropped a reservation has also stored that slice's refund.
        self.ended = {u: r for u, r in self.ended.items() if u in snapshot.ledger.reservations}
        self._next_change = dict.fromkeys(self._rows, 0)
        self._soonest: float = 0

    def ledger_time(self, clock: float) -> int:
        """Return the clock's time in whole seconds, or the time floor if the clock is behind it.

        The time floor is the latest start, step or end of a slice that has passed. So a clock that
        is set back can neither revive a slice nor have its time sold again.
        """
        return max(int(clock), self.time_floor)

    def follow(self, snapshot: Snapshot, clock: float) -> None:
        """Start, step and end the slices as this snapshot and the clock say."""
        now = self.now = self.ledger_time(clock)
        rows = snapshot.ledger.reservations
        due = changed_uids(self._rows, rows)
        if now >= self._soonest:
            due |= {uid for uid, moment in self._next_change.items() if moment <= now}
        self.snapshot, self._rows = snapshot, rows
        for uid in due:
            self._update(uid)
        if due:
            self._changed |= due
            self._soonest = min(self._next_change.values(), default=math.inf)
        self.boosts.trim(snapshot.ledger, self.slices, now)

    def raise_floor(self, booking: Reservation) -> None:
        """Keep `ledger_time` from going back before the booking's past start, steps and end."""
        self.time_floor = max([self.time_floor, *(t for t in _moments(booking) if t <= self.now)])

    def find_conflicts(self) -> set[str]:
        """Bring `conflicts` up to date. Return the slices whose tenants have to be told anew."""
        as_of = self.snapshot.ledger, self.now // 60
        if as_of == self._conflicts_as_of:
            return set()
        self.conflicts, self._conflicts_as_of = conflicts(as_of[0], self.now), as_of
        before, self.conflict_of = self.conflict_of, {}
        for conflict in reversed(self.conflicts):
            uids = (each.uid for each in conflict.slices)
            self.conflict_of |= dict.fromkeys(uids, conflict._replace(slices=(), excess=()))
        both = before.keys() | self.conflict_of.keys()
        return {uid for uid in both if before.get(uid) != self.conflict_of.get(uid)}

    def take_changed(self) -> set[str]:
        """Return the requests that were booked, freed, started or ended since the last call."""
        changed, self._changed = self._changed, set()
        return changed

    def note_downtime(self, uids: Iterable[str], requests: Mapping[str, CachedObject]) -> None:
        """Bring the downtime of these slices up to date, after their verdicts have changed."""
        for uid in uids:
            if record := self.slices.get(uid) or self.ended.get(uid):
                record.note_downtime(requests.get(uid), self.snapshot, self.now)

    def boost_of(self, uid: str) -> dict[str, int]:
        """Return the boost that may be enforced for a slice.

        An increase counts only once it is committed, and a decrease counts at once.
        """
        return least(self.boosts.of(uid), self.snapshot.boosts.get(uid, {}))

    def verdict_on(self, uid: str) -> Verdict | None:
        """Return what enforcement read back for a running or upcoming slice, or None."""
        running = self.slices.get(uid)
        return running.verdict if running else self.upcoming.get(uid)

    def _update(self, uid: str) -> None:
        """Start, step or end one slice by its reservation, and note when it next changes."""
        booking, now = self._rows.get(uid), self.now
        if booking is None:
            self.slices.pop(uid, None)
            self._next_change.pop(uid, None)
            return
        self.raise_floor(booking)
        self._next_change[uid] = min((t for t in _moments(booking) if t > now), default=math.inf)
        step = ActiveSlice(booking.snssai, booking.amounts_at(now))
        if not booking.start <= now < booking.end:
            record = self.slices.pop(uid, None) or self.ended.get(uid)
            if booking.start < booking.end <= now:
                self.ended[uid] = replace(record or RunningSlice(booking, step), booking=booking)
            return
        running = self.slices.setdefault(uid, RunningSlice(booking, step))
        running.booking, running.step = booking, step


def _moments(booking: Reservation) -> tuple[int, ...]:
    """Return a booking's start time, its end time, and the start time of each profile step."""
    return booking.start, booking.end, *(step.start for step in booking.steps)


class Committed(Protocol):
    """All that enforcement, telemetry and statuses may ask of the ledgers."""

    clock: Clock
    unopened: dict[str, NotReady]  # the Substrates whose ledger cannot be used, and why

    @property
    def running(self) -> Mapping[str, RunningSlices]:
        """Return each open ledger's running slices and snapshot, by the Substrate's name."""

    @property
    def requests(self) -> Mapping[str, CachedObject]:
        """Return the cached requests, by UID."""

    def why_closed(self, name: str) -> NotReady | None:
        """Return why nothing new can be decided on this Substrate, or None if it can."""

    def is_uncommitted(self, uid: str) -> bool:
        """Return True if the request's decision or reservation is uncommitted."""

    def confirm(self, name: str) -> None:
        """Raise ApiError unless this Substrate's stored ledger is still the one that we know."""
