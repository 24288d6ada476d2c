"""What the enforcer needs of a kind of target, and the kinds that there are."""

from collections.abc import Callable, Iterator
from typing import Protocol

from slicebroker.api.substrate import SubstrateSpec
from slicebroker.enforcement.applied_targets import AppliedTargets
from slicebroker.enforcement.bandwidth.targets import SwitchTargets
from slicebroker.enforcement.context import Context
from slicebroker.enforcement.core.targets import CoreTarget
from slicebroker.enforcement.cpu.targets import ContainerTargets
from slicebroker.enforcement.settings import Plan, Sold
from slicebroker.enforcement.tracker import StatusTracker
from slicebroker.kube.loop import ReconcileLoop
from slicebroker.kube.rbac import Permission


class TargetKind(Protocol):
    """An instance looks after all of one Substrate's targets of its kind.

    The enforcer calls it from one thread at a time. It reads and writes its targets in loops of its
    own, so no call waits for a target. They report to the tracker, and `wake` the enforcer.
    """

    def __init__(self, context: Context, tracker: StatusTracker, wake: Callable[[], None]): ...

    @staticmethod
    def add_to_plan(plan: Plan, spec: SubstrateSpec, sold: Sold) -> None:
        """Add the desired settings and the points of the resources that have such a target."""

    @staticmethod
    def add_to_record(record: AppliedTargets, plan: Plan, with_slices: bool) -> AppliedTargets:
        """With this kind's part set to the targets that enforcing the plan's spec can change."""

    @staticmethod
    def permissions(plan: Plan) -> Iterator[Permission]:
        """What the operator must be allowed to do for the plan's targets."""

    def set_plan(self, revision: int, plan: Plan) -> None:
        """From now on, work towards this plan, and clear the targets that it lacks."""

    def inherit(self, recorded: AppliedTargets, complete: bool) -> None:
        """These targets may carry earlier changes. If the record is `complete`, no others do."""

    def reconcile(self) -> bool:
        """Bring the loops in line with the plan. Whether no target is left to set or to clear."""

    def update_record(self, record: AppliedTargets) -> AppliedTargets:
        """With this kind's part brought up to date: less what is cleared, and all it changed."""

    @property
    def loops(self) -> list[ReconcileLoop]:
        """Those that are running."""

    def stop(self) -> None:
        """End its loops and watches, and leave the targets as they are."""


TARGET_KINDS: tuple[type[TargetKind], ...] = (ContainerTargets, SwitchTargets, CoreTarget)
