"""The 5G core as a kind of target: runs the core's reconciler while the Substrate needs it."""

import logging
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from slicebroker.api.core import Open5gs
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.enforcement.applied_targets import AppliedTargets
from slicebroker.enforcement.context import Context
from slicebroker.enforcement.settings import Plan, Sold
from slicebroker.enforcement.tracker import StatusTracker
from slicebroker.kube.loop import ReconcileLoop
from slicebroker.kube.rbac import Permission

if TYPE_CHECKING:
    from slicebroker.enforcement.core.reconciler import CoreReconciler

log = logging.getLogger(__name__)


class CoreTarget:
    """Implements `TargetKind` for the core.

    A Substrate has only one core, so a new address means that the same core has moved.
    """

    def __init__(self, context: Context, tracker: StatusTracker, wake: Callable[[], None]) -> None:
        self._context = context
        self._tracker = tracker
        self._wake = wake
        self._plan = Plan()
        self._core: Open5gs | None = None  # the core that may hold subscriptions of ours
        self._reconciler: CoreReconciler | None = None
        self._removed_at: float | None = None

    @staticmethod
    def add_to_plan(plan: Plan, spec: SubstrateSpec, sold: Sold) -> None:
        """Add nothing, because the core needs only `Plan.members` and no amounts."""

    @staticmethod
    def add_to_record(record: AppliedTargets, plan: Plan, with_slices: bool) -> AppliedTargets:
        return record.model_copy(update={"core": plan.core if with_slices else None})

    @staticmethod
    def permissions(plan: Plan) -> Iterator[Permission]:
        if plan.core:
            secret = plan.core.database_secret
            yield Permission("get", "secrets", namespace=secret.namespace, name=secret.name)

    def set_plan(self, revision: int, plan: Plan) -> None:
        self._plan = plan
        self.reconcile()

    def inherit(self, recorded: AppliedTargets, complete: bool) -> None:
        self._core = self._core or recorded.core

    def reconcile(self) -> bool:
        """Hand the plan to the core's own loop. Return True once nothing of ours is left there."""
        plan, context = self._plan, self._context
        self._core = plan.core or self._core
        if self._core is None:
            return True
        # Imported late, so that an operator without a core never loads pymongo and httpx.
        from slicebroker.enforcement.core.reconciler import CoreReconciler, DesiredCore

        desired = DesiredCore(self._core, plan.spec if plan.core else None, plan.members)
        if self._reconciler is None:
            self._reconciler = CoreReconciler(context, self._tracker, desired, self._wake)
        self._reconciler.set_desired(desired)
        now = context.clock.monotonic()
        self._removed_at = None if plan.core else self._removed_at or now
        given_up = now - (self._removed_at or now) > context.deadlines.give_up
        if given_up:
            log.warning("gave up removing the subscriptions of Substrate %s", context.substrate)
        if given_up or self._reconciler.cleared:
            self.stop()
            self._core = self._reconciler = self._removed_at = None
        return self._core is None

    def update_record(self, record: AppliedTargets) -> AppliedTargets:
        on_record = record.core is not None or bool(self._plan.members)
        return record.model_copy(update={"core": self._core if on_record else None})

    @property
    def loops(self) -> list[ReconcileLoop]:
        return self._reconciler.loops if self._reconciler else []

    def stop(self) -> None:
        if self._reconciler:
            self._reconciler.stop()
