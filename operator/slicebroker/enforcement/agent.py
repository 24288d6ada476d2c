"""The node agent: carries out the orders in its SliceAgent, and reports what it reads back.

It knows nothing of pods, their labels or their annotations, and listens on no port.
"""

import logging
import math
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Self

from slicebroker.api import kinds
from slicebroker.api.agent import LEASE_LABEL, AgentStatus, Order, Originals, Report, lease_name
from slicebroker.enforcement.cgroups import UNLIMITED, Cgroup, Tree
from slicebroker.enforcement.loop import Loop, Outcome
from slicebroker.enforcement.orders import AgentView, leases_path
from slicebroker.errors import Failure
from slicebroker.kube.client import JSON_PATCH, ApiError, Cluster
from slicebroker.kube.mirror import Mirror

log = logging.getLogger(__name__)

_CGROUP_ERRORS = (Failure, OSError, ValueError, ZeroDivisionError)


def _cause(error: Exception) -> str:
    if isinstance(error, OSError):
        return f"{error.filename or 'its cgroup'}: {error.strerror}"
    return str(error) if isinstance(error, Failure) else "its cgroup's CPU files make no sense"


class Agent:
    """Use it in a `with` block. When it ends, the limits stay as they are."""

    def __init__(
        self,
        cluster: Cluster,
        node: str,
        tree: Tree,
        *,
        lease_namespace: str,
        period: float = 5,
        lease_seconds: int | None = None,
    ) -> None:
        self._cluster = cluster
        self._node = node
        self._tree = tree
        self._lease_namespace = lease_namespace
        self._lease_seconds = lease_seconds or max(20, math.ceil(4 * period))
        self._has_lease = False
        self._reports: dict[str, Report] = {}  # outlives a SliceAgent that is deleted by hand
        self._complaints: dict[str, str] = {}
        self._loop = Loop("agent", self._step, period)
        self._lease_loop = Loop("lease", self._renew, min(max(period, 5), self._lease_seconds / 4))

    def __enter__(self) -> Self:
        query = {"fieldSelector": f"metadata.name={self._node}"}
        self._mirror = Mirror(self._cluster, kinds.AGENT.path(), self._loop.wake, query)
        self._loop.start()
        self._lease_loop.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._mirror.stop()
        for loop in (self._loop, self._lease_loop):
            loop.stop()
            loop.join(5)

    def _step(self) -> Outcome:
        if self._mirror.items is None:
            return Outcome.WAITING
        view = next(map(AgentView.of, self._mirror.items.values()), None)
        orders = view.spec.orders if view else {}
        reports = (view.status.containers if view else {}) | self._reports
        reports |= {
            key: self._first_look(key, order, reports)
            for key, order in orders.items()
            if key not in reports or reports[key].originals is None
        }
        # The original quotas are stored before any is changed, so that a crash cannot lose them.
        stored = view.status.containers if view else {}
        if view and any(
            r.originals and not _has_originals(stored.get(k)) for k, r in reports.items()
        ):
            noted = self._publish(view, reports, view.status.observed_generation)
            if noted is None:
                return Outcome.WAITING
            view = noted
        for uid in {report.pod_uid for report in reports.values()}:
            of_pod = {key: r for key, r in reports.items() if r.pod_uid == uid}
            reports = {key: r for key, r in reports.items() if key not in of_pod}
            reports |= self._settle_pod(uid, of_pod, orders)
        self._reports = reports
        published = view is None or self._publish(view, reports, view.metadata["generation"])
        failed = any(report.error for report in reports.values())
        return Outcome.SETTLED if published and not failed else Outcome.WAITING

    def _first_look(self, key: str, order: Order, reports: Mapping[str, Report]) -> Report:
        report = Report(substrate=order.substrate, pod_uid=order.pod_uid)
        try:
            pod = self._tree.pod(order.pod_uid)
            group = self._tree.container(pod, key) if pod else None
            if pod is None or group is None:
                raise Failure(f"it has no cgroup under {self._tree.root}")
            # The pod's cgroup may already be raised, for a sibling or a container before this one.
            siblings = (r.originals for r in reports.values() if r.pod_uid == order.pod_uid)
            parent = next((originals.pod for originals in siblings if originals), pod.quota)
            originals = Originals(container=group.quota, pod=parent)
        except _CGROUP_ERRORS as error:
            return report.model_copy(update={"error": _cause(error)})
        return report.model_copy(update={"originals": originals})

    def _settle_pod(
        self, uid: str, reports: dict[str, Report], orders: Mapping[str, Order]
    ) -> dict[str, Report]:
        """Set the ordered containers and restore the others. Returns the reports that remain."""
        known = {key: r.originals for key, r in reports.items() if r.originals}
        remaining = {key: r for key, r in reports.items() if key in orders and key not in known}
        problem, groups = None, {}
        try:
            if known and (pod := self._tree.pod(uid)):
                groups = {k: group for k in known if (group := self._tree.container(pod, k))}
                self._write(pod, groups, known, orders)
        except _CGROUP_ERRORS as error:
            problem = _cause(error)
        for key in known:
            if key in orders:
                limit, error_text = self._read_back(groups.get(key), orders[key].limit)
                update = {"limit": limit, "error": problem or error_text}
                remaining[key] = reports[key].model_copy(update=update)
            elif problem:
                remaining[key] = reports[key].model_copy(update={"error": problem})
        errors = sorted({report.error for report in remaining.values() if report.error})
        self._complain(f"pod {uid}", "; ".join(errors))
        return remaining

    def _write(
        self,
        pod: Cgroup,
        groups: Mapping[str, Cgroup],
        originals: Mapping[str, Originals],
        orders: Mapping[str, Order],
    ) -> None:
        quotas = {
            key: group.quota_for(orders[key].limit) if key in orders else originals[key].container
            for key, group in groups.items()
        }
        # The pod's cap grows by what its containers gain, so that the others keep their share.
        cap = next(iter(originals.values())).pod
        if cap != UNLIMITED:
            cap += sum(max(quotas[k] - max(originals[k].container, 0), 0) for k in quotas)
        # The parent is raised first and lowered last: v1 refuses a child above its parent.
        if cap == UNLIMITED or UNLIMITED != pod.quota < cap:
            pod.set_quota(cap)
        for key, group in groups.items():
            if group.set_quota(quotas[key]):
                what = f"{orders[key].limit}m" if key in orders else "its original limit"
                log.info("set %s to %s", group.path, what)
        pod.set_quota(cap)

    def _read_back(self, group: Cgroup | None, ordered: int) -> tuple[int | None, str | None]:
        try:
            if group is None:
                raise Failure(f"it has no cgroup under {self._tree.root}")
            limit, ceiling = group.millicores, self._tree.ceiling(group)
        except _CGROUP_ERRORS as error:
            return None, _cause(error)
        if ceiling is not None and ceiling < ordered:
            return min(ceiling, limit or ceiling), f"a cgroup above its pod is capped at {ceiling}m"
        return limit, None

    def _publish(
        self, view: AgentView, reports: dict[str, Report], generation: int
    ) -> AgentView | None:
        """The object with this status, or None if it could not be written."""
        status = AgentStatus(
            observed_generation=generation,
            lease_namespace=self._lease_namespace if self._has_lease else None,
            containers=reports,
        )
        if status == view.status:
            return view
        # Tied to the version that was read, so that an order withdrawn since is not begun.
        version = view.metadata["resourceVersion"]
        patch = [
            {"op": "replace", "path": "/metadata/resourceVersion", "value": version},
            {"op": "add", "path": "/status", "value": status.manifest()},
        ]
        try:
            path = f"{kinds.AGENT.path(self._node)}/status"
            written = self._cluster.patch(path, patch, JSON_PATCH)
        except ApiError as error:
            self._complain("the report", "" if error.status in (404, 409) else str(error))
            return None
        self._complain("the report", "")
        self._mirror.written(written)
        return AgentView.of(written)

    def _renew(self) -> Outcome:
        """An agent that cannot see its orders lets its Lease run out."""
        if self._mirror.items is None or self._mirror.error:
            return Outcome.WAITING
        name, leases = lease_name(self._node), leases_path(self._lease_namespace)
        spec = {
            "holderIdentity": self._node,
            "leaseDurationSeconds": self._lease_seconds,
            "renewTime": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ"),
        }
        lease = {"metadata": {"name": name, "labels": {LEASE_LABEL: "true"}}, "spec": spec}
        try:
            try:
                self._cluster.patch(f"{leases}/{name}", lease)
            except ApiError as error:
                if error.status != 404:
                    raise
                self._cluster.create(leases, lease)
        except ApiError as error:
            self._complain("the Lease", str(error))
            return Outcome.WAITING
        self._complain("the Lease", "")
        if not self._has_lease:
            self._has_lease = True
            self._loop.wake()
        return Outcome.SETTLED

    def _complain(self, subject: str, text: str) -> None:
        """Log a problem once, not in every pass. An empty text ends it."""
        if text and text != self._complaints.get(subject):
            log.warning("%s: %s", subject, text)
        self._complaints[subject] = text
        if not text:
            del self._complaints[subject]


def _has_originals(report: Report | None) -> bool:
    return report is not None and report.originals is not None
