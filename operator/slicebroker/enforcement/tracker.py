"""Turns what was read from the targets into a verdict for each slice.

Plans are numbered. The tracker notes the plan in which each slice joined, and for each point the
latest plan whose setting was read back. A point enforces every slice that had joined by that plan.
So a slice stays enforced while other slices come and go.
"""

import functools
import threading
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace

from slicebroker.api.substrate import SubstrateSpec
from slicebroker.clock import SYSTEM_CLOCK, Clock
from slicebroker.enforcement.contract import (
    Access,
    ActiveSlice,
    Deliveries,
    Members,
    State,
    Verdict,
)
from slicebroker.enforcement.errors import TargetError
from slicebroker.enforcement.settings import EVERY_ENDPOINT, DesiredSetting, Plan

_FIRST = 1  # slices of the first plan may have been enforced by an earlier operator
NOT_READ_YET = Verdict(State.PENDING, "NotReadYet", "The targets have not been read yet.")
APPLYING = Verdict(State.PENDING, "Applying", "The allocation is being sent to its targets.")
_SEVERITY = {State.DEGRADED: 0, State.PENDING: 1}  # the worst first

WAITING_FOR_ROOM = TargetError(
    "WaitingForRoom", "another target of the resource has to shrink before this one can grow"
)


@dataclass(frozen=True)
class Observation:
    """What a reconciler read from one point in one pass."""

    subject: str = ""  # what was read, as in "the queue of 1-000001"
    value: int | None = None  # the setting in force, if there is one
    current: bool = True  # False: `value` is the last known, and may have changed since
    held: int = 0  # the highest setting that we gave the point, or are giving it
    fault: TargetError | None = None  # no slice can rely on the point
    obstacle: TargetError | None = None  # the point cannot be changed, but its setting holds
    waiting: TargetError | None = None  # what a change is waiting for
    deadline: float = 60  # the seconds that a change may wait
    note: str = ""  # a remark for slices that are enforced
    instances: frozenset[str] = frozenset()  # such as container IDs; a new one has to be set again
    restarting: bool = False  # a new instance is about to start, and has to be set again


@dataclass(frozen=True)
class _PointStatus:
    """One point's verdict on its slices, which depends on the plan that a slice joined in."""

    confirmed: int  # the latest plan whose setting was read back
    counted: Verdict | None  # for slices up to that plan. None: enforced
    inherited: Verdict  # for slices of the first plan, until that is confirmed
    newer: Verdict  # for all other slices
    note: str = ""


_UNREAD = _PointStatus(0, None, NOT_READ_YET, APPLYING)


@dataclass
class _History:
    """What the tracker remembers of one point between observations."""

    progressed: float  # when the deadline began to run
    planned: dict[int, int] = field(default_factory=dict)  # the latest plan with each setting
    confirmed: int = 0
    settled: bool = False
    adopted: bool | None = None  # whether the first observation showed an earlier operator's work
    instances: frozenset[str] = frozenset()

    def update(
        self, revision: int, setting: int, observed: Observation, now: float
    ) -> _PointStatus:
        """Take an observation made under plan `revision`, and return the point's new status."""
        if self.settled:  # a deadline runs from the first observation that is off the plan
            self.progressed = now
        new = bool(self.instances and observed.instances - self.instances)
        self.instances = observed.instances or self.instances
        if new or observed.restarting:  # not a drift: the slices are provisioned again
            self.planned, self.confirmed, self.adopted = {}, 0, False
            self.progressed = now if new else self.progressed
        self.planned[setting] = revision
        if observed.fault:
            self.progressed = now
            down = observed.fault.verdict(State.DEGRADED)
            return _PointStatus(self.confirmed, down, down, down)
        if self.adopted is None:
            self.adopted = observed.held > 0
            if observed.value and observed.held >= observed.value > setting:
                self.planned[observed.value] = _FIRST  # a slice ended while no operator ran
        read = self.planned.get(observed.value or 0, 0)
        if observed.current and read > self.confirmed:
            self.confirmed, self.progressed = read, now
            self.planned = {value: plan for value, plan in self.planned.items() if plan >= read}
        self.settled = read == self.confirmed == revision

        waiting = observed.waiting or TargetError("Applying", f"{observed.subject} is being set")
        if observed.obstacle:
            newer = observed.obstacle.verdict(State.DEGRADED)
        elif now - self.progressed > observed.deadline and not self.settled:
            newer = waiting.verdict(State.DEGRADED, f", after more than {observed.deadline:g} s")
        else:
            newer = waiting.verdict(State.PENDING)
        under_way = newer.state is State.PENDING
        drift = TargetError("Drifted", f"{observed.subject} has drifted from the plan")
        repairing = drift.verdict(State.DEGRADED, " and is being set again") if under_way else newer
        inherited = NOT_READ_YET if self.adopted and under_way else newer
        return _PointStatus(
            self.confirmed, None if read else repairing, inherited, newer, observed.note
        )


class StatusTracker:
    """Collects the reconcilers' observations, and derives the verdicts. It is thread-safe."""

    def __init__(self, on_change: Callable[[], None], clock: Clock = SYSTEM_CLOCK) -> None:
        self._clock = clock
        self._on_change = on_change
        self._lock = threading.Lock()
        self._revision = 0
        self._slices: dict[str, tuple[ActiveSlice, int]] = {}  # with the plan that each joined in
        self._plan = Plan()
        self._histories: dict[str, _History] = {}
        self._statuses: dict[str, _PointStatus] = {}
        self._unchanged_up_to = 0  # slices that joined by this plan have unchanged verdicts
        self._access: Mapping[Members, Access] = {}
        self.deliveries = Deliveries()  # for the reconcilers, which compare them with their limits

    def adopt(self, plan: Plan, active: Mapping[str, ActiveSlice]) -> int:
        """Start tracking a new plan, and return the plan's number."""
        with self._lock:
            self._revision += 1
            before = self._slices
            self._slices = {
                uid: known
                if (known := before.get(uid)) and (known[0] is current or known[0] == current)
                else (current, self._revision)
                for uid, current in active.items()
            }
            if (plan.points, plan.booked_only) != (self._plan.points, self._plan.booked_only):
                self._unchanged_up_to = 0
            if plan.spec is not self._plan.spec and plan.core != self._plan.core:
                self._access, self._unchanged_up_to = {}, 0
            self._access = {m: access for m, access in self._access.items() if m in plan.members}
            self._plan = plan
            used = [desired.point for desired in plan.settings if desired.used]
            now = self._clock.monotonic()
            self._histories = {point: self._histories.get(point) or _History(now) for point in used}
            self._statuses = {point: self._statuses.get(point, _UNREAD) for point in used}
            return self._revision

    def report(
        self, revision: int, observations: Iterable[tuple[DesiredSetting, Observation]]
    ) -> None:
        """Record what a reconciler read while it worked towards plan number `revision`."""
        changed = False
        with self._lock:
            now = self._clock.monotonic()
            for desired, observed in observations:
                history = self._histories.get(desired.point)
                if history and desired.used and desired.setting:
                    status = history.update(revision, desired.setting, observed, now)
                    before = self._statuses[desired.point]
                    self._statuses[desired.point] = status
                    if status != before:
                        changed = True
                        alike = (status.counted, status.note) == (before.counted, before.note)
                        unaffected = min(before.confirmed, status.confirmed) if alike else 0
                        self._unchanged_up_to = min(self._unchanged_up_to, unaffected)
        if changed:
            self._on_change()

    def report_access(self, spec: SubstrateSpec | None, access: Mapping[Members, Access]) -> None:
        """Record what was read from the core, unless `spec` names a core that has been replaced."""
        with self._lock:
            if spec is None or self._plan.spec is None or spec.core != self._plan.spec.core:
                return
            known = {**self._access, **{m: a for m, a in access.items() if m in self._plan.members}}
            if known == self._access:
                return
            self._access, self._unchanged_up_to = known, 0
        self._on_change()

    def report_failure(self, revision: int, settings: Iterable[DesiredSetting]) -> None:
        """Mark these points as faulty after a pass raised an exception.

        What earlier passes read from them no longer counts.
        """
        fault = TargetError(
            "InternalError", "the targets could not be read; see the operator's log"
        )
        self.report(revision, [(desired, Observation(fault=fault)) for desired in settings])

    def take_changed(self) -> list[str]:
        """Return the UIDs of the slices whose verdict may have changed since the last call."""
        with self._lock:
            unchanged, self._unchanged_up_to = self._unchanged_up_to, self._revision
            return [uid for uid, (_, joined) in self._slices.items() if joined > unchanged]

    def verdict(self, uid: str, active: ActiveSlice | None) -> Verdict:
        """Return the worse of two verdicts: on the slice's limits, and on its endpoint's users."""
        limits = self._verdict_on_limits(uid, active)
        if active is None or active.members is None or self._plan.core is None:
            return limits
        access = self._access.get(active.members)
        if access is None or access.verdict is None:
            inherited = self._slices.get(uid, (None, 0))[1] == _FIRST
            in_core = NOT_READ_YET if inherited else APPLYING
        else:
            in_core = access.verdict
        worse = min(limits, in_core, key=lambda each: _SEVERITY.get(each.state, len(_SEVERITY)))
        if worse.state is State.ENFORCED and in_core.message:
            worse = replace(limits, message=f"{limits.message[:-1]}; {in_core.message}.")
        return replace(worse, access=access)

    def _verdict_on_limits(self, uid: str, active: ActiveSlice | None) -> Verdict:
        with self._lock:
            planned, joined = self._slices.get(uid, (None, 0))
            points, booked_only = self._plan.points, self._plan.booked_only
            statuses = self._statuses
            if planned is None or (planned is not active and planned != active):
                return APPLYING if self._revision else NOT_READ_YET
        enforced, booked, notes, pending = [], [], [], []
        for resource, amount in planned.amounts.items():
            if not amount:
                continue
            if resource in booked_only:
                booked.append(resource)
                continue
            if resource not in points:
                gone = f"The Substrate no longer has the resource {resource}."
                return Verdict(State.DEGRADED, "ResourceGone", gone)
            point = points[resource].get(planned.snssai) or points[resource].get(EVERY_ENDPOINT)
            if point is None:
                gone = f"The Substrate no longer has the endpoint {planned.snssai}."
                return Verdict(State.DEGRADED, "EndpointGone", gone)
            status = statuses[point]
            if joined <= status.confirmed:
                unmet = status.counted
            else:
                unmet = status.inherited if joined == _FIRST else status.newer
            if unmet is None:
                enforced.append(resource)
                notes.append(status.note)
            elif unmet.state is State.DEGRADED:
                return unmet
            else:
                pending.append(unmet)
        if pending:
            return next((verdict for verdict in pending if verdict != NOT_READ_YET), NOT_READ_YET)
        return _all_read_back(tuple(enforced), tuple(booked), tuple(notes))


@functools.lru_cache(maxsize=1024)
def _all_read_back(
    enforced: tuple[str, ...], booked: tuple[str, ...], notes: tuple[str, ...]
) -> Verdict:
    """Return the verdict on a slice whose targets have all been read back."""
    only_booked = f"booked only: {', '.join(sorted(booked)) or 'everything'}"
    if not enforced:
        return Verdict(State.BOOKED_ONLY, "BookedOnly", f"No resource has a target; {only_booked}.")
    parts = [f"Read back from the targets: {', '.join(sorted(enforced))}"]
    parts += [only_booked] if booked else []
    return Verdict(State.ENFORCED, "Enforced", "; ".join([*parts, *filter(None, notes)]) + ".")
