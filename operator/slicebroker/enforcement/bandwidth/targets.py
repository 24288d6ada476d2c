"""Switches as a kind of target: plans the endpoints' rates, and runs a reconciler for each."""

import logging
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from fractions import Fraction

from slicebroker.api.quantity import MILLI
from slicebroker.api.substrate import Resource, SubstrateSpec
from slicebroker.api.targets import BandwidthTarget
from slicebroker.enforcement.applied_targets import AppliedTargets, Switch
from slicebroker.enforcement.bandwidth.methods import SHAPERS
from slicebroker.enforcement.bandwidth.reconciler import BandwidthReconciler, DesiredSwitch
from slicebroker.enforcement.context import Context
from slicebroker.enforcement.keys import switch_key
from slicebroker.enforcement.settings import DesiredRate, Plan, Sold, round_up
from slicebroker.enforcement.tracker import StatusTracker
from slicebroker.kube.loop import ReconcileLoop
from slicebroker.kube.rbac import Permission

log = logging.getLogger(__name__)


class SwitchTargets:
    """Implements `TargetKind` for switches.

    Each has its own loop, so a slow one delays no other.
    """

    def __init__(self, context: Context, tracker: StatusTracker, wake: Callable[[], None]) -> None:
        self._context = context
        self._tracker = tracker
        self._wake = wake
        self._revision, self._plan = 0, Plan()
        self._reconcilers: dict[str, BandwidthReconciler] = {}  # by switch key
        self._removed_at: dict[str, float] = {}  # when each switch left the spec
        self._inherited = False
        self._record_complete = False

    @staticmethod
    def add_to_plan(plan: Plan, spec: SubstrateSpec, sold: Sold) -> None:
        for resource in spec.resources:
            if target := resource.bandwidth:
                rates = _desired_rates(spec, resource, target, sold[resource.name], plan.held)
                plan.switches[resource.name] = (target, rates)
                plan.points[resource.name] = {rate.snssai: rate.point for rate in rates}

    @staticmethod
    def add_to_record(record: AppliedTargets, plan: Plan, with_slices: bool) -> AppliedTargets:
        """Record every switch if there are slices, and otherwise those with an idle rate."""
        switches = [
            Switch(resource=name, target=target)
            for name, (target, _) in plan.switches.items()
            if with_slices or target.idle_rate is not None
        ]
        return record.model_copy(update={"switches": switches})

    @staticmethod
    def permissions(plan: Plan) -> Iterator[Permission]:
        for target, _ in plan.switches.values():
            tls = target.ovsdb.tls_secret if target.ovsdb else None
            for secret in filter(None, (target.onos.credentials_secret, tls)):
                yield Permission("get", "secrets", namespace=secret.namespace, name=secret.name)

    def set_plan(self, revision: int, plan: Plan) -> None:
        self._revision, self._plan = revision, plan
        self.reconcile()

    def inherit(self, recorded: AppliedTargets, complete: bool) -> None:
        for switch in recorded.switches:
            if switch.key not in self._reconcilers:
                self._start(switch.resource, self._cleared(switch)).touched = True
            elif not self._inherited:  # later, the reconciler knows better than the record
                self._reconcilers[switch.key].touched = True
        self._inherited, self._record_complete = True, complete

    def reconcile(self) -> bool:
        current = set()
        for resource, (target, rates) in self._plan.switches.items():
            key = switch_key(resource, target)
            desired = DesiredSwitch(target, self._revision, rates)
            current.add(key)
            self._removed_at.pop(key, None)
            (self._reconcilers.get(key) or self._start(resource, desired)).set_desired(desired)
        for key in self._reconcilers.keys() - current:
            if self._clear(key):
                self._reconcilers.pop(key).loop.stop()
                del self._removed_at[key]
        return not self._reconcilers

    def update_record(self, record: AppliedTargets) -> AppliedTargets:
        recorded = {switch.key for switch in record.switches}
        switches = [
            _switch_of(reconciler)
            for key, reconciler in sorted(self._reconcilers.items())
            if reconciler.touched or key in recorded
        ]
        return record.model_copy(update={"switches": switches})

    @property
    def loops(self) -> list[ReconcileLoop]:
        return [reconciler.loop for reconciler in self._reconcilers.values()]

    def stop(self) -> None:
        for loop in self.loops:
            loop.stop()

    def _clear(self, key: str) -> bool:
        """Clear a switch that has left the spec. Return True once that is done or given up."""
        context, reconciler = self._context, self._reconcilers[key]
        reconciler.set_desired(self._cleared(_switch_of(reconciler)))
        now = context.clock.monotonic()
        waited = now - self._removed_at.setdefault(key, now)
        if reconciler.cleared:
            return True
        if waited > context.deadlines.give_up:
            log.warning("gave up clearing %s of Substrate %s", key, context.substrate)
            return True
        # A mistyped address must not be waited for: nothing was ever written there.
        return self._record_complete and not reconciler.touched and reconciler.unreachable

    def _cleared(self, switch: Switch) -> DesiredSwitch:
        """Return the desired state of a switch that has left the spec."""
        successor, _ = self._plan.switches.get(switch.resource, (None, None))
        if successor and successor.is_uplink != switch.target.is_uplink:
            # The successor's entries have another owner, so it would not remove these.
            successor = None
        return DesiredSwitch(switch.target, successor=successor)

    def _start(self, resource: str, desired: DesiredSwitch) -> BandwidthReconciler:
        started = BandwidthReconciler(self._context, self._tracker, resource, desired, self._wake)
        self._reconcilers[switch_key(resource, desired.target)] = started
        started.loop.start()
        return started


def _switch_of(reconciler: BandwidthReconciler) -> Switch:
    return Switch(resource=reconciler.resource, target=reconciler.desired.target)


def _desired_rates(
    spec: SubstrateSpec,
    resource: Resource,
    target: BandwidthTarget,
    amounts: Counter[str],
    held: Collection[str],
) -> list[DesiredRate]:
    """Return each endpoint's rate: its slices' sum, or the idle rate if it has no slice.

    A slice that was sold without this resource leaves its endpoint unlimited, as it was when sold.
    """
    scale = (1 + Fraction(str(target.overhead_percent)) / 100) / MILLI
    step = SHAPERS[target.method].rate_step
    room = round_up(resource.capacity * scale, step)
    place = f"{switch_key(resource.name, target)} {target.onos.priority}"
    rates = []
    for endpoint in spec.endpoints:
        snssai, match = endpoint.snssai, endpoint.match_for(target)
        idle = None if snssai in held else target.idle_rate
        setting = round_up((amounts[snssai] or idle or 0) * scale, step)
        if match:
            rates.append(
                DesiredRate(
                    point=f"{place} {snssai} {match.ipv4_src} {match.ipv4_dst} {match.udp_dst}",
                    setting=setting or None,
                    used=amounts[snssai] > 0,
                    base=setting if idle else 0,
                    pool=resource.name,
                    room=room,
                    snssai=snssai,
                    match=match,
                    dropped=idle == 0,
                )
            )
    return rates
