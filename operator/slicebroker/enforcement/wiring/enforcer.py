"""Enforces one Substrate: makes the plan, and hands the plan to each kind of target."""

import logging
import threading
from collections.abc import Callable, Mapping

from slicebroker.api.substrate import SubstrateSpec
from slicebroker.clock import SYSTEM_CLOCK, Clock
from slicebroker.enforcement.applied_targets import AnnotationStore, AppliedTargets
from slicebroker.enforcement.context import Context, Deadlines
from slicebroker.enforcement.contract import ActiveSlice, Deliveries, Verdict
from slicebroker.enforcement.settings import Plan
from slicebroker.enforcement.tracker import StatusTracker
from slicebroker.enforcement.wiring.plan import plan
from slicebroker.enforcement.wiring.target_kinds import TARGET_KINDS
from slicebroker.kube.client import Cluster
from slicebroker.kube.loop import RateLimiter, ReconcileLoop, Result

log = logging.getLogger(__name__)

# A new plan resizes every pod that it touches, so slices that arrive in a stream share plans.
_PLANS_AT_ONCE, _PLAN_SECONDS = 3, 1


class Enforcer:
    """Keeps one Substrate's targets at their planned settings, by implementing `Enforcing`.

    The callbacks run on the enforcer's threads and must not block.

    is_leader  is asked right before every write. Nothing is written while it returns False.
    on_change  is called when a verdict, or `released`, may have changed.
    on_error   is called with the name of a method, such as Resize, when an attempt fails.

    With `annotate`, the enforcer keeps the record of targets on the Substrate. Without it, the
    caller keeps the record, through `inherit` and `outstanding`.
    """

    def __init__(
        self,
        substrate_name: str,
        cluster: Cluster,
        *,
        period: float = 10,
        is_leader: Callable[[], bool],
        on_change: Callable[[], None],
        on_error: Callable[[str], None],
        deadlines: Deadlines | None = None,
        agent_namespace: str | None = None,
        annotate: bool = True,
        clock: Clock = SYSTEM_CLOCK,
    ) -> None:
        self._context = Context(
            substrate_name,
            cluster,
            period,
            is_leader,
            on_error,
            deadlines or Deadlines(),
            agent_namespace=agent_namespace,
            clock=clock,
        )
        self._on_change = on_change
        self._lock = threading.Lock()
        self._tracker = StatusTracker(on_change, clock)
        self._spec: SubstrateSpec | None = None
        self._active: Mapping[str, ActiveSlice] = {}
        self._planned: Mapping[str, ActiveSlice] | None = None  # `_active`, as of the last plan
        self._rate_limiter = RateLimiter(_PLANS_AT_ONCE, _PLAN_SECONDS, clock.monotonic)
        self._revision = self._announced = 0
        self._released = False
        self._loop = ReconcileLoop(f"plan {substrate_name}", self._step, period, clock=clock)
        self._store = AnnotationStore(self._context, self._loop.wake) if annotate else None
        self._to_inherit: AppliedTargets | None = None  # until the loop takes it over
        self._inherited = False
        self._kinds = [kind(self._context, self._tracker, self._loop.wake) for kind in TARGET_KINDS]
        self._loop.start()
        if self._store:
            self._store.loop.start()

    def enforce(self, substrate: SubstrateSpec, active: Mapping[str, ActiveSlice]) -> None:
        self._set_desired(substrate, dict(active))

    def release(self) -> None:
        self._set_desired(None, {})

    def inherit(self, recorded: AppliedTargets) -> None:
        with self._lock:
            self._to_inherit = (self._to_inherit or AppliedTargets()) | recorded
        self._loop.wake()

    def outstanding(self, recorded: AppliedTargets) -> AppliedTargets:
        with self._lock:
            if self._to_inherit is not None or not self._inherited:
                return recorded
            return self._updated(recorded)

    def note_deliveries(self, deliveries: Deliveries) -> None:
        self._tracker.deliveries = deliveries

    def verdict(self, uid: str) -> Verdict:
        return self._tracker.verdict(uid, self._active.get(uid))

    def take_changed(self) -> list[str]:
        return self._tracker.take_changed()

    @property
    def released(self) -> bool:
        return self._released

    @property
    def healthy(self) -> bool:
        with self._lock:
            return all(loop.healthy for loop in self._loops())

    def stop(self) -> None:
        with self._lock:
            self._context.stopped.set()
            loops = self._loops()
        for loop in loops:
            loop.stop()
        for kind in self._kinds:
            kind.stop()
        for loop in loops:
            loop.join(0.5)  # a loop that waits for a target ends later, and writes no more

    def _loops(self) -> list[ReconcileLoop]:
        store = [self._store.loop] if self._store else []
        return [self._loop, *store, *(loop for kind in self._kinds for loop in kind.loops)]

    def _set_desired(self, spec: SubstrateSpec | None, active: dict[str, ActiveSlice]) -> None:
        with self._lock:
            same_spec = self._revision and (spec is self._spec or spec == self._spec)
            if self._context.stopped.is_set() or (same_spec and active == self._active):
                return
            self._spec, self._active, self._released = spec, active, False
            if not same_spec:  # replan at once, so that no verdict outlives its spec
                self._replan()
        self._loop.wake()

    def _replan(self) -> None:
        new = plan(self._spec, self._active.values()) if self._spec else Plan()
        self._revision = self._tracker.adopt(new, self._active)
        self._planned = self._active
        for kind in self._kinds:
            kind.set_plan(self._revision, new)

    def _step(self) -> Result:
        with self._lock:
            if not self._revision or self._context.stopped.is_set():
                return Result.SETTLED
            if self._planned is not self._active and self._rate_limiter.take_turn():
                self._replan()
            outdated = self._planned is not self._active
            changed, self._announced = self._announced != self._revision, self._revision
            self._inherit()
            cleared = [kind.reconcile() for kind in self._kinds]
            if self._store and self._inherited:
                self._store.keep(self._updated(AppliedTargets()))
            released = self._spec is None and self._inherited and all(cleared)
            changed |= released != self._released
            self._released = released
        if changed:
            self._on_change()
        return Result.WAITING if outdated else Result.SETTLED

    def _inherit(self) -> None:
        """Pass an earlier operator's record of targets, once known, to each kind of target."""
        found, self._to_inherit = self._to_inherit, None
        if self._store and not self._inherited:
            found = self._store.found
        if found is None:
            return
        for kind in self._kinds:
            kind.inherit(found, self._store is None or self._store.complete)
        self._inherited = True

    def _updated(self, record: AppliedTargets) -> AppliedTargets:
        for kind in self._kinds:
            record = kind.update_record(record)
        return record
