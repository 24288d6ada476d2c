"""The method Cgroup, as the operator sees it: orders to the node agents, and their reports."""

import time
from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import dataclass

from slicebroker.api import kinds
from slicebroker.api.agent import LEASE_LABEL, AgentSpec, AgentStatus, Order, lease_name
from slicebroker.api.quantity import format_quantity
from slicebroker.api.targets import CpuMethod
from slicebroker.enforcement.board import Reading, Trouble
from slicebroker.enforcement.loop import Context
from slicebroker.enforcement.pods import Container
from slicebroker.enforcement.writes import Writes
from slicebroker.kube.client import Json
from slicebroker.kube.mirror import Mirror


def leases_path(namespace: str = "") -> str:
    scope = f"/namespaces/{namespace}" if namespace else ""
    return f"/apis/coordination.k8s.io/v1{scope}/leases"


@dataclass(frozen=True)
class AgentView:
    """One SliceAgent, parsed."""

    metadata: Json
    spec: AgentSpec
    status: AgentStatus

    @staticmethod
    def of(item: Json) -> "AgentView":
        spec = AgentSpec.model_validate(item.get("spec", {}), extra="ignore")
        status = AgentStatus.model_validate(item.get("status", {}), extra="ignore")
        return AgentView(item["metadata"], spec, status)

    @property
    def answered(self) -> bool:
        return bool(self.status.observed_generation == self.metadata.get("generation"))


_NO_AGENT = AgentView({}, AgentSpec(), AgentStatus())


class Orders:
    """A pass is `begin_pass`, then `read`, `set` and `keep` for containers, then `send`."""

    def __init__(self, context: Context, writes: Writes, wake: Callable[[], None]) -> None:
        self._context = context
        self._writes = writes
        self._wake = wake
        self.mirror = Mirror(context.cluster, kinds.AGENT.path(), wake)
        self._leases: dict[str, Mirror] = {}  # by namespace
        self._agents: dict[str, AgentView] = {}  # by node
        self._wanted: dict[str, dict[str, Order]] = defaultdict(dict)
        self._unanswered: dict[str, tuple[int, float]] = {}  # the last answer, and since when
        self._renewals: dict[str, tuple[str, float]] = {}  # the last renewal, and when we saw it

    def stop(self) -> None:
        for mirror in (self.mirror, *list(self._leases.values())):
            mirror.stop()

    def begin_pass(self) -> None:
        before, self._agents = self._agents, {}
        for item in (self.mirror.items or {}).values():
            node = item["metadata"]["name"]
            same = node in before and before[node].metadata is item["metadata"]
            self._agents[node] = before[node] if same else AgentView.of(item)
        self._wanted.clear()
        self._unanswered = {
            node: since
            for node, since in self._unanswered.items()
            if node in self._agents and not self._agents[node].answered
        }

    def owner(self, container: Container) -> str | None:
        agent = self._agents.get(container.node, _NO_AGENT)
        entry = agent.spec.orders.get(container.id) or agent.status.containers.get(container.id)
        return entry.substrate if entry else None

    def read(self, container: Container, setting: int | None) -> Reading:
        node = container.node
        agent = self._agents.get(node, _NO_AGENT)
        order, report = (
            agent.spec.orders.get(container.id),
            agent.status.containers.get(container.id),
        )
        value = report.limit if report else None
        fault = obstacle = None
        if order and self._silent(node, agent):
            text = (
                f"the agent on node {node} does not answer; is `slicebroker agent` running there?"
            )
            fault = Trouble("AgentDown", text)
        elif report and report.error:
            text = f"the agent on node {node} cannot set {container}: {report.error}"
            obstacle = Trouble("CgroupFailed", text)
        elif error := self._writes.error(kinds.AGENT.path(node)):
            obstacle = Trouble("OrderRefused", f"the order for node {node} failed: {error}")
        return Reading(
            subject=f"the CPU limit of {container}",
            value=value,
            current=agent.answered and not self._writes.busy(kinds.AGENT.path(node)),
            held=max(value or 0, order.limit if order else 0),
            fault=fault,
            obstacle=obstacle,
            waiting=Trouble("WaitingForAgent", f"the agent has not yet reported on {container}"),
            deadline=2 * self._context.deadlines.agent,
        )

    def set(self, container: Container, limit: int) -> None:
        meta = container.pod["metadata"]
        self._wanted[container.node][container.id] = Order.model_validate(
            {
                "substrate": self._context.substrate,
                "namespace": meta["namespace"],
                "pod": meta["name"],
                "podUID": meta["uid"],
                "container": container.name,
                "limit": format_quantity(limit),
            }
        )

    def keep(self, container: Container) -> None:
        """Leave the container's order as it is."""
        if order := self._agents.get(container.node, _NO_AGENT).spec.orders.get(container.id):
            self._wanted[container.node][container.id] = order

    def send(self, unseen_namespaces: Collection[str]) -> bool:
        """Withdraw every other order of ours. True if all that is withdrawn has been undone."""
        if self.mirror.items is None:
            return False
        undone = True
        for node in self._agents.keys() | self._wanted.keys():
            agent, wanted = self._agents.get(node, _NO_AGENT), self._wanted.get(node, {})
            orders, reports = agent.spec.orders, agent.status.containers
            changes: Json = {
                key: None
                for key, order in orders.items()
                if order.substrate == self._context.substrate
                and order.namespace not in unseen_namespaces
                and key not in wanted
            }
            changes |= {
                k: order.manifest() for k, order in wanted.items() if orders.get(k) != order
            }
            ours = {key for key, r in reports.items() if r.substrate == self._context.substrate}
            undone &= not changes and ours <= wanted.keys()
            if changes or not (orders or reports):
                self._write(node, agent, changes)
        return undone

    def _write(self, node: str, agent: AgentView, changes: Json) -> None:
        cluster, path = self._context.cluster, kinds.AGENT.path(node)
        version = {key: agent.metadata.get(key, "") for key in ("uid", "resourceVersion")}

        def write() -> None:
            if agent is _NO_AGENT:
                kind = {"apiVersion": kinds.API_VERSION, "kind": kinds.AGENT.name}
                body = kind | {"metadata": {"name": node}, "spec": {"orders": changes}}
                self.mirror.written(cluster.create(kinds.AGENT.path(), body), created=True)
            elif changes:
                patch = {"metadata": version, "spec": {"orders": changes}}
                self.mirror.written(cluster.patch(path, patch))
            else:  # nobody has orders there, and everything is restored
                cluster.delete(path, version)

        self._writes.submit(path, CpuMethod.CGROUP.value, write)

    def _silent(self, node: str, agent: AgentView) -> bool:
        """Whether an order has gone unanswered, or the agent's Lease has run out."""
        now = time.monotonic()
        if not agent.answered:
            answer = agent.status.observed_generation
            if self._unanswered.get(node, (None,))[0] != answer:
                self._unanswered[node] = (answer, now)
            if now - self._unanswered[node][1] > self._context.deadlines.agent:
                return True
        lease = self._lease(node, agent.status.lease_namespace)
        if lease is None:
            self._renewals.pop(node, None)
            return False
        # Timed on our own clock: the node's may differ.
        if self._renewals.get(node, (None,))[0] != lease.get("renewTime", ""):
            self._renewals[node] = (lease.get("renewTime", ""), now)
        return bool(now - self._renewals[node][1] > lease.get("leaseDurationSeconds", 0))

    def _lease(self, node: str, namespace: str | None) -> Json | None:
        if not namespace:
            return None
        if namespace not in self._leases:
            query = {"labelSelector": LEASE_LABEL}
            path = leases_path(namespace)
            self._leases[namespace] = Mirror(self._context.cluster, path, self._wake, query)
        mirror = self._leases[namespace]
        leases = {} if mirror.error else mirror.items or {}
        named = (i for i in leases.values() if i["metadata"]["name"] == lease_name(node))
        return next((lease["spec"] for lease in named), None)
