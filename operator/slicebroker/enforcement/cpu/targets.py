"""Containers as a kind of target: plans their CPU limits, and records which were changed."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator

from slicebroker.api.substrate import Resource, SubstrateSpec
from slicebroker.api.targets import ContainerTarget
from slicebroker.enforcement.applied_targets import AppliedTargets
from slicebroker.enforcement.context import Context
from slicebroker.enforcement.cpu.methods import LIMITERS
from slicebroker.enforcement.cpu.reconciler import CpuReconciler
from slicebroker.enforcement.keys import container_point
from slicebroker.enforcement.settings import EVERY_ENDPOINT, DesiredCpu, Plan, Sold, round_up
from slicebroker.enforcement.tracker import StatusTracker
from slicebroker.kube.loop import ReconcileLoop
from slicebroker.kube.rbac import Permission, permissions

_LIMIT_STEP = 10  # the systemd cgroup driver rounds quotas to 10m, and smaller limits hang

_Use = tuple[ContainerTarget, Resource, int]  # a target, the resource that names it, and the amount


class ContainerTargets:
    """Implements `TargetKind` for containers. One reconciler serves all, so they share watches."""

    def __init__(self, context: Context, tracker: StatusTracker, wake: Callable[[], None]) -> None:
        self._reconciler = CpuReconciler(context, tracker, wake)
        self._revision, self._plan = 0, Plan()
        self._recorded: dict[str, ContainerTarget] = {}  # by point, until they are restored

    @staticmethod
    def add_to_plan(plan: Plan, spec: SubstrateSpec, sold: Sold) -> None:
        uses: dict[str, list[_Use]] = defaultdict(list)
        for resource in spec.resources:
            enforcement, amounts = resource.enforcement, sold[resource.name]
            if enforcement and enforcement.container:
                targets = [(EVERY_ENDPOINT, enforcement.container, amounts.total())]
            elif enforcement and enforcement.endpoint_upf:
                targets = [(e.snssai, e.upf, amounts[e.snssai]) for e in spec.endpoints if e.upf]
            else:
                continue
            points = plan.points[resource.name] = {}
            for snssai, target, amount in targets:
                points[snssai] = container_point(target)
                uses[points[snssai]].append((target, resource, amount))
        plan.containers.extend(_desired_limit(point, users) for point, users in uses.items())

    @staticmethod
    def add_to_record(record: AppliedTargets, plan: Plan, with_slices: bool) -> AppliedTargets:
        """Record the containers even without slices, because each always gets its base limit."""
        targets = [desired.target for desired in _to_record(plan)]
        return record.model_copy(update={"containers": targets})

    @staticmethod
    def permissions(plan: Plan) -> Iterator[Permission]:
        for target in (desired.target for desired in plan.containers):
            yield from permissions("list watch", "pods", namespace=target.namespace)
            yield from LIMITERS[target.method].permissions(target)

    def set_plan(self, revision: int, plan: Plan) -> None:
        self._revision, self._plan = revision, plan
        self._recorded |= {desired.point: desired.target for desired in _to_record(plan)}

    def inherit(self, recorded: AppliedTargets, complete: bool) -> None:
        for target in recorded.containers:
            self._recorded.setdefault(container_point(target), target)

    def reconcile(self) -> bool:
        settings = self._plan.containers
        current = {desired.point for desired in settings}
        removed = [target for point, target in self._recorded.items() if point not in current]
        self._reconciler.set_desired(self._revision, settings, removed)
        if removed and self._reconciler.restored:
            self._recorded = {p: target for p, target in self._recorded.items() if p in current}
            self._reconciler.set_desired(self._revision, settings, ())
        return not (settings or self._recorded) and self._reconciler.restored

    def update_record(self, record: AppliedTargets) -> AppliedTargets:
        targets = [self._recorded[point] for point in sorted(self._recorded)]
        return record.model_copy(update={"containers": targets})

    @property
    def loops(self) -> list[ReconcileLoop]:
        return [self._reconciler.loop]

    def stop(self) -> None:
        self._reconciler.stop()


def _to_record(plan: Plan) -> Iterable[DesiredCpu]:
    return (desired for desired in plan.containers if LIMITERS[desired.target.method].needs_record)


def _desired_limit(point: str, uses: list[_Use]) -> DesiredCpu:
    """Return one container's limit: its base, plus the amounts that its slices hold.

    Several endpoints or resources may name one container. Only the largest of their bases counts.
    """
    base = max(target.base for target, _, _ in uses)
    amount = sum(amount for _, _, amount in uses)
    capacities = {resource.name: resource.capacity for _, resource, _ in uses}
    return DesiredCpu(
        point=point,
        setting=round_up(base + amount, _LIMIT_STEP) or None,
        used=amount > 0,
        base=round_up(base, _LIMIT_STEP),
        pool=" ".join(capacities),
        room=sum(capacities.values()),
        target=uses[0][0],
    )
