"""Keeps a poller and a monitor for each Substrate that has telemetry, and reports what they find.

The main loop only ever takes a poll that is finished, so Prometheus can hold up no decision.
"""

import logging
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field

from slicebroker.admission.sizing.catalog import Catalog
from slicebroker.api import kinds
from slicebroker.api.conditions import ConditionValue
from slicebroker.api.kinds import Kind
from slicebroker.api.telemetry import Telemetry
from slicebroker.clock import SYSTEM_CLOCK, Clock
from slicebroker.controller import metrics
from slicebroker.controller.ledger.boost_record import least
from slicebroker.controller.ledger.manager import LedgerManager
from slicebroker.controller.ledger.state import SubstrateState
from slicebroker.controller.measuring.promises import promise_of
from slicebroker.controller.measuring.reports import Report, Reports
from slicebroker.controller.watch.cache import Cache, CachedObject
from slicebroker.enforcement.contract import Deliveries, State
from slicebroker.logs import LogOnce
from slicebroker.telemetry.history import NOT_MEASURED_YET, History
from slicebroker.telemetry.monitor import Monitor, Watched
from slicebroker.telemetry.poller import Poll, Poller
from slicebroker.telemetry.queries import Snapshot
from slicebroker.telemetry.sla import Promise

log = logging.getLogger(__name__)

_QUIET_POLLS, _QUIET_SECONDS = 3, 10  # the least between two writes that only bring new figures
_NOT_POLLED = ConditionValue(None, "NotPolledYet", "Prometheus has not been asked yet.")
_BROKEN = ConditionValue(False, "Failed", "Measuring met an error; see the operator's log.")
_SILENT = ConditionValue(False, "Unreachable", "No poll of Prometheus has ended within maxAge.")


@dataclass
class _Running:
    """It outlives reloads of its ledger, so that no measurement is lost."""

    poller: Poller
    reports: Reports
    heard_at: float  # when the last poll was taken in, or else when the poller began
    monitor: Monitor = field(default_factory=Monitor)
    taken: Poll | None = None
    health: ConditionValue = _NOT_POLLED


class Measuring:
    def __init__(
        self,
        caches: Mapping[Kind, Cache],
        catalog: Catalog,
        new_poller: Callable[[str, Telemetry], Poller],
        clock: Clock = SYSTEM_CLOCK,
    ) -> None:
        self._caches = caches
        self._catalog = catalog
        self._new_poller = new_poller
        self._clock = clock
        self._running: dict[str, _Running] = {}
        self._problems = LogOnce(log)

    def sync(self, ledgers: LedgerManager, changed: Collection[str]) -> list[str]:
        """Take in new polls, and the slices that enforcement has news of.

        It may change boosts, which the next commit stores. Returns the slices whose status is due.
        """
        news: list[str] = []
        for name, state in ledgers.states.items():
            if (telemetry := state.ledger.substrate.telemetry) is not None:
                try:
                    news += self._sync(state, telemetry, changed)
                except Exception as error:
                    self._break_off(state, error)
            elif name in self._running:
                news += state.active
                state.reports, state.measuring = {}, None
        self._keep_only([n for n, s in ledgers.states.items() if s.ledger.substrate.telemetry])
        return news

    @property
    def deliveries(self) -> dict[str, Deliveries]:
        """Return what each Substrate's endpoints got at its latest poll, if that is recent."""
        found = {}
        for name, running in self._running.items():
            telemetry, poll = running.poller.telemetry, running.taken
            if poll and self._clock.monotonic() - poll.began <= telemetry.max_age_seconds:
                down, up = (
                    {snssai: 1e6 * mbps for snssai, mbps in poll.snapshot.values.get(q, {}).items()}
                    for q in ("throughputMbps", "uplinkMbps")
                )
                lag = telemetry.window_seconds + telemetry.max_age_seconds
                found[name] = Deliveries(down, up, lag)
        return found

    def stop(self) -> None:
        self._keep_only(())

    def _break_off(self, state: SubstrateState, error: Exception) -> None:
        """A bug in measuring must not stop admission and enforcement."""
        self._problems.log(f"Measuring Substrate {state.name} failed: {error!r}", (state.name,))
        state.reports, state.measuring = {}, _BROKEN  # so the next round reports all anew
        if running := self._running.get(state.name):
            running.health = _BROKEN
            for watched in running.monitor.slices.values():
                watched.history.lose_sight(at_once=True)

    def _keep_only(self, names: Collection[str]) -> None:
        for name in [name for name in self._running if name not in names]:
            self._running.pop(name).poller.stop()

    def _sync(
        self, state: SubstrateState, telemetry: Telemetry, changed: Collection[str]
    ) -> list[str]:
        now = self._clock.monotonic()
        running = self._running_for(state.name, telemetry, now)
        poll, monitor = running.poller.latest, running.monitor
        fresh = poll is not None and poll is not running.taken
        silent = not fresh and now - running.heard_at > telemetry.max_age_seconds
        if fresh or silent or state.reports is not running.reports.current:
            changed = monitor.slices.keys() | state.active.keys()
        state.reports = running.reports.current
        for uid in changed:
            self._follow(running, state, uid, now + telemetry.window_seconds)
        if poll is not None and fresh:
            running.taken, running.heard_at = poll, now
            running.health = self._health(state.name, poll.snapshot)
            silent = now - poll.began > telemetry.max_age_seconds  # it took too long to be of use
            if not silent:
                self._process(monitor, poll, state)
        if silent:
            running.heard_at, running.health = now, _SILENT
            for watched in monitor.slices.values():
                watched.history.lose_sight(at_once=True)
        state.measuring = running.health
        quiet = max(_QUIET_POLLS * telemetry.interval_seconds, _QUIET_SECONDS)
        for uid in filter(monitor.slices.__contains__, changed):
            watched = monitor.slices[uid]
            report = _report(state, uid, watched, state.reports.get(uid))
            running.reports.offer(uid, report, watched.history.promise, quiet)
        return running.reports.take_due()

    def _running_for(self, name: str, telemetry: Telemetry, now: float) -> _Running:
        running = self._running.get(name)
        if running is None:
            running = self._running[name] = _Running(
                self._new_poller(name, telemetry), Reports(name, self._clock), now
            )
            metrics.TELEMETRY_ERRORS.labels(name)
            metrics.MISSED_SECONDS.labels(name)
            for direction in ("up", "down"):
                metrics.BOOST_CHANGES.labels(name, direction)
        elif running.poller.telemetry is not telemetry and running.poller.telemetry != telemetry:
            running.poller.stop()
            running.poller, running.heard_at = self._new_poller(name, telemetry), now
        return running

    def _process(self, monitor: Monitor, poll: Poll, state: SubstrateState) -> None:
        boosts, now = state.boosts.wanted, state.boosts.trimmed_at
        missed = monitor.process(poll.snapshot, poll.began, state.ledger, boosts, now)
        metrics.MISSED_SECONDS.labels(state.name).inc(missed)
        state.dirty |= not state.boosts.is_stored

    def _health(self, name: str, snapshot: Snapshot) -> ConditionValue:
        if not snapshot.problems:
            self._problems.clear(name)
            return ConditionValue(True, "Measuring", "Prometheus answers every query.")
        metrics.TELEMETRY_ERRORS.labels(name).inc()
        query = min(snapshot.problems)
        reason, message = "QueryFailed", f"The query for {query}: {snapshot.problems[query]}."
        if snapshot.outage:
            reason, message = snapshot.outage.reason, f"Nothing is measured: {snapshot.outage}."
        self._problems.log(f"Substrate {name}: {message}", name)
        return ConditionValue(False, reason, message)

    def _follow(self, running: _Running, state: SubstrateState, uid: str, warm_at: float) -> None:
        """A slice is watched from when its limits were first read back until it ends."""
        slices, record = running.monitor.slices, self._caches[kinds.REQUEST].records.get(uid)
        if record is None or uid not in state.active:
            slices.pop(uid, None)
            running.reports.forget(uid)
            return
        verdict, boosted = state.verdicts.get(uid), state.boosts.verdicts.get(uid)
        phase = verdict.state if verdict else State.PENDING
        reservation = state.ledger.reservations[uid]
        step = reservation.step_at(state.now)
        stepped = uid in slices and slices[uid].step != step
        if stepped and (promise := self._promise(record, state)):
            slices[uid].begin_step(step, promise, warm_at)
        if uid not in slices:
            inherited = Report.from_status(record.status)
            if phase is State.PENDING and inherited is None:
                return
            if (promise := self._promise(record, state)) is None:
                return
            age = self._clock.time() - reservation.start
            slices[uid] = _watch(promise, inherited, age, warm_at)
            slices[uid].step = step
            if inherited:
                running.reports.current[uid] = inherited
        slices[uid].allocation_state = phase
        slices[uid].boost_state = boosted.state if boosted else State.ENFORCED
        if state.boosts.enforceable(uid) != state.boosts.wanted.of(uid):
            slices[uid].boost_state = State.PENDING

    def _promise(self, record: CachedObject, state: SubstrateState) -> Promise | None:
        reservation = state.ledger.reservations[record.uid]
        step = (reservation.step_at(state.now), len(reservation.steps))
        classes = self._caches[kinds.CLASS]
        held = reservation.amounts_at(state.now)
        return promise_of(record, classes, self._catalog, state.ledger.substrate, step, held)


def _watch(promise: Promise, inherited: Report | None, age: float, warm_at: float) -> Watched:
    if inherited is None or inherited.sla_met == NOT_MEASURED_YET:
        return Watched(History(promise), warm_at)
    return Watched(History(promise, inherited.sla_met, inherited.delivered, max(age, 1)), -math.inf)


def _report(state: SubstrateState, uid: str, watched: Watched, before: Report | None) -> Report:
    """A boost shows a fall at once, and a rise only when that has been read back."""
    boost, verdict = state.boosts.enforceable(uid), state.boosts.verdicts.get(uid)
    if verdict is None or verdict.state is not State.ENFORCED:
        boost = least(boost, before.boost if before else {})
    return Report(watched.condition, watched.history.delivered, boost)
