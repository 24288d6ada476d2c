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
from slicebroker.controller.measuring.promises import promise_of
from slicebroker.controller.running.reports import Report, ReportQueue
from slicebroker.controller.running.slices import Committed, RunningSlices
from slicebroker.controller.watch.cache import Cache, CachedObject
from slicebroker.enforcement.contract import Deliveries, State
from slicebroker.logs import LogOnce
from slicebroker.telemetry.history import NOT_MEASURED_YET, History
from slicebroker.telemetry.lending import least
from slicebroker.telemetry.monitor import Monitor, Watched
from slicebroker.telemetry.poller import Poll, Poller
from slicebroker.telemetry.queries import Snapshot, without_impossible_rates
from slicebroker.telemetry.sla import Promise

log = logging.getLogger(__name__)

_QUIET_POLLS, _QUIET_SECONDS = 3, 10  # the least between two writes that only bring new figures
_NOT_POLLED = ConditionValue(None, "NotPolledYet", "Prometheus has not been asked yet.")
_BROKEN = ConditionValue(False, "Failed", "Measuring met an error; see the operator's log.")
_SILENT = ConditionValue(False, "Unreachable", "No poll of Prometheus has ended within maxAge.")


@dataclass
class _Watch:
    """One Substrate's poller and monitor. It outlives ledger reloads, so no measurement is lost."""

    poller: Poller
    reports: ReportQueue
    heard_at: float  # when the last poll was taken in, or else when the poller began
    monitor: Monitor = field(default_factory=Monitor)
    latest: Poll | None = None  # as the poller gave it
    taken: Poll | None = None
    health: ConditionValue = _NOT_POLLED
    report_all: bool = True  # in the next round, as after an error


class Measuring:
    """Measures the running slices against their SLAs, on each Substrate that has telemetry."""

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
        self._watches: dict[str, _Watch] = {}
        self._problems = LogOnce(log)

    def sync(self, ledgers: Committed, changed: Collection[str]) -> list[str]:
        """Process new polls and the `changed` slices. Return the UIDs whose status is due.

        This may change boosts, which the next commit stores.
        """
        news: list[str] = []
        for name, running in ledgers.running.items():
            if (telemetry := running.snapshot.ledger.substrate.telemetry) is not None:
                try:
                    news += self._sync(running, telemetry, changed)
                except Exception as error:
                    self._break_off(running, error)
            elif name in self._watches:
                news += running.slices
                running.measuring = None
                for each in running.slices.values():
                    each.report = None
        self._keep_only(
            [n for n, s in ledgers.running.items() if s.snapshot.ledger.substrate.telemetry]
        )
        return news

    @property
    def deliveries(self) -> dict[str, Deliveries]:
        """Return the rates measured on each Substrate's endpoints, if its latest poll is recent."""
        found = {}
        for name, watch in self._watches.items():
            telemetry, poll = watch.poller.telemetry, watch.taken
            if poll and self._clock.monotonic() - poll.began <= telemetry.max_age_seconds:
                down, up = (
                    {snssai: 1e6 * mbps for snssai, mbps in poll.snapshot.values.get(q, {}).items()}
                    for q in ("throughputMbps", "uplinkMbps")
                )
                lag = telemetry.window_seconds + telemetry.max_age_seconds
                found[name] = Deliveries(down, up, lag)
        return found

    def stop(self) -> None:
        """Stop the pollers of all Substrates."""
        self._keep_only(())

    def _break_off(self, running: RunningSlices, error: Exception) -> None:
        """Log an unexpected error, and mark the Substrate's slices as not measured.

        A bug in measuring must not stop admission and enforcement.
        """
        self._problems.log(f"Measuring Substrate {running.name} failed: {error!r}", (running.name,))
        running.measuring = _BROKEN
        if watch := self._watches.get(running.name):
            watch.health, watch.report_all = _BROKEN, True
            for watched in watch.monitor.slices.values():
                watched.history.lose_sight(at_once=True)

    def _keep_only(self, names: Collection[str]) -> None:
        """Stop measuring every Substrate that is not among these names."""
        for name in [name for name in self._watches if name not in names]:
            self._watches.pop(name).poller.stop()

    def _sync(
        self, running: RunningSlices, telemetry: Telemetry, changed: Collection[str]
    ) -> list[str]:
        """Update a Substrate's reports from its latest poll. Return the UIDs due for a status."""
        now = self._clock.monotonic()
        watch = self._watch_for(running.name, telemetry, now)
        poll, monitor = watch.poller.latest, watch.monitor
        fresh = poll is not None and poll is not watch.latest
        silent = not fresh and now - watch.heard_at > telemetry.max_age_seconds
        if fresh or silent or watch.report_all:
            changed, watch.report_all = monitor.slices.keys() | running.slices.keys(), False
        for uid in changed:
            self._follow(watch, running, uid, now + telemetry.window_seconds)
        if poll is not None and fresh:
            watch.latest, substrate = poll, running.snapshot.ledger.substrate
            poll = Poll(poll.began, without_impossible_rates(poll.snapshot, substrate))
            watch.taken, watch.heard_at = poll, now
            watch.health = self._health(running.name, poll.snapshot)
            silent = now - poll.began > telemetry.max_age_seconds  # it took too long to be of use
            if not silent:
                self._process(monitor, poll, running)
        if silent:
            watch.heard_at, watch.health = now, _SILENT
            for watched in monitor.slices.values():
                watched.history.lose_sight(at_once=True)
        running.measuring = watch.health
        quiet = max(_QUIET_POLLS * telemetry.interval_seconds, _QUIET_SECONDS)
        missed_more: list[str] = []
        for uid in filter(monitor.slices.__contains__, changed):
            watched, record = monitor.slices[uid], running.slices[uid]
            missed_more += [uid] * record.note_missed(watched.history.missed_seconds)
            report = _report(running, uid, watched)
            if watch.reports.accepts(uid, report, record.report, watched.history.promise, quiet):
                record.report = report
        return watch.reports.take_due() + missed_more

    def _watch_for(self, name: str, telemetry: Telemetry, now: float) -> _Watch:
        """Return a Substrate's watch, with a new poller at first or if its settings changed."""
        watch = self._watches.get(name)
        if watch is None:
            watch = self._watches[name] = _Watch(
                self._new_poller(name, telemetry), ReportQueue(name, self._clock), now
            )
            metrics.TELEMETRY_ERRORS.labels(name)
            metrics.MISSED_SECONDS.labels(name)
            for direction in ("up", "down"):
                metrics.BOOST_CHANGES.labels(name, direction)
        elif watch.poller.telemetry is not telemetry and watch.poller.telemetry != telemetry:
            watch.poller.stop()
            watch.poller, watch.heard_at = self._new_poller(name, telemetry), now
        return watch

    def _process(self, monitor: Monitor, poll: Poll, running: RunningSlices) -> None:
        """Have the monitor check SLAs and adjust boosts from a poll, and count missed time."""
        boosts, now = running.boosts, running.now
        missed = monitor.process(poll.snapshot, poll.began, running.snapshot.ledger, boosts, now)
        metrics.MISSED_SECONDS.labels(running.name).inc(missed)

    def _health(self, name: str, snapshot: Snapshot) -> ConditionValue:
        """Return a Substrate's Measuring condition for a poll, and log and count any failure."""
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

    def _follow(self, watch: _Watch, running: RunningSlices, uid: str, warm_at: float) -> None:
        """Start, update or stop the monitoring of one slice, to match its current state.

        A slice is monitored from when its limits were first read back until it ends.
        """
        slices, record = watch.monitor.slices, self._caches[kinds.REQUEST].records.get(uid)
        if record is None or uid not in running.slices:
            slices.pop(uid, None)
            watch.reports.forget(uid)
            return
        verdict, boosted = running.slices[uid].verdict, running.slices[uid].boost_verdict
        phase = verdict.state if verdict else State.PENDING
        reservation = running.slices[uid].booking
        step = reservation.step_at(running.now)
        stepped = uid in slices and slices[uid].step != step
        if stepped and (promise := self._promise(record, running)):
            slices[uid].begin_step(step, promise, warm_at)
        elif stepped:  # a pause is not judged
            slices[uid].begin_step(step, slices[uid].history.promise, math.inf)
        if uid not in slices:
            inherited = Report.from_status(record.status)
            if phase is State.PENDING and inherited is None:
                return
            if (promise := self._promise(record, running)) is None:
                return
            age = self._clock.time() - reservation.start
            slices[uid] = _start_watching(promise, inherited, age, warm_at)
            slices[uid].step = step
            running.slices[uid].report = inherited
            known = running.slices[uid].note_downtime(record, running.snapshot, running.now)
            running.slices[uid].missed_before = known.sla_missed
        slices[uid].allocation_state = phase
        slices[uid].boost_state = boosted.state if boosted else State.ENFORCED
        if running.boost_of(uid) != running.boosts.of(uid):
            slices[uid].boost_state = State.PENDING

    def _promise(self, record: CachedObject, running: RunningSlices) -> Promise | None:
        """Return the SLA and user range of a slice's current step, or None if it has none."""
        reservation = running.snapshot.ledger.reservations[record.uid]
        step = (reservation.step_at(running.now), len(reservation.steps))
        classes = self._caches[kinds.CLASS]
        held = reservation.amounts_at(running.now)
        return promise_of(
            record, classes, self._catalog, running.snapshot.ledger.substrate, step, held
        )


def _start_watching(
    promise: Promise, inherited: Report | None, age: float, warm_at: float
) -> Watched:
    """Return a slice's first monitoring state, continuing any earlier leader's report."""
    if inherited is None or inherited.sla_met == NOT_MEASURED_YET:
        return Watched(History(promise), warm_at)
    return Watched(History(promise, inherited.sla_met, inherited.delivered, max(age, 1)), -math.inf)


def _report(running: RunningSlices, uid: str, watched: Watched) -> Report:
    """Return a slice's new report. It shows a larger boost only once that has been read back."""
    record, boost = running.slices[uid], running.boost_of(uid)
    verdict, before = record.boost_verdict, record.report
    if verdict is None or verdict.state is not State.ENFORCED:
        boost = least(boost, before.boost if before else {})
    return Report(watched.condition, watched.history.delivered, boost)
