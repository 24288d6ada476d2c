"""The interface between the Enforcer and a kind of target, and the list of all kinds."""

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
    """Manages all of one Substrate's targets of one kind.

    The enforcer calls an instance from one thread at a time. The instance reads and writes its
    targets in its own loops, so no call waits for a target. Those loops report to the tracker, and
    call `wake` to wake the enforcer.
    """

    def __init__(self, context: Context, tracker: StatusTracker, wake: Callable[[], None]): ...

    @staticmethod
    def add_to_plan(plan: Plan, spec: SubstrateSpec, sold: Sold) -> None:
        """Add to the plan the settings and points of the resources with this kind of target."""

    @staticmethod
    def add_to_record(record: AppliedTargets, plan: Plan, with_slices: bool) -> AppliedTargets:
        """Return `record`, with this kind's part set to the targets that the spec can change."""

    @staticmethod
    def permissions(plan: Plan) -> Iterator[Permission]:
        """Yield the RBAC permissions that the operator needs for the plan's targets."""

    def set_plan(self, revision: int, plan: Plan) -> None:
        """Start working towards this plan, and clear the targets that are not in the plan."""

    def inherit(self, recorded: AppliedTargets, complete: bool) -> None:
        """Take over targets that may carry earlier changes. If `complete`, no other target does."""

    def reconcile(self) -> bool:
        """Bring the loops in line with the plan. Return True if no target is left to manage."""

    def update_record(self, record: AppliedTargets) -> AppliedTargets:
        """Return `record`, minus this kind's cleared targets, plus the ones that it changed."""

    @property
    def loops(self) -> list[ReconcileLoop]:
        """Return the reconcile loops that are running."""

    def stop(self) -> None:
        """End the loops and watches, and leave the targets as they are."""


TARGET_KINDS: tuple[type[TargetKind], ...] = (ContainerTargets, SwitchTargets, CoreTarget)
