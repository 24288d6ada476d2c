"""The operator's side of the node agents, which it reaches through SliceAgents and Leases."""

from collections import defaultdict
from collections.abc import Callable, Collection

from slicebroker.api import kinds
from slicebroker.api.agent import (
    ABSENT,
    AgentSpec,
    AgentStatus,
    AgentView,
    Declared,
    Order,
    Report,
)
from slicebroker.api.quantity import format_quantity
from slicebroker.api.targets import CpuMethod
from slicebroker.enforcement.context import Context
from slicebroker.enforcement.cpu.agent_leases import AgentLeases
from slicebroker.enforcement.cpu.pod_watches import NotSynced, PodWatches
from slicebroker.enforcement.cpu.pods import Container
from slicebroker.enforcement.cpu.writer import BackgroundWriter
from slicebroker.enforcement.errors import TargetError
from slicebroker.enforcement.tracker import Observation
from slicebroker.kube.client import Json
from slicebroker.kube.informer import Informer

_NO_AGENT = AgentView({}, AgentSpec(), AgentStatus())


class Agents:
    """Sends orders and checks to the node agents, and reads their reports.

    An order asks the agent to set a limit. A check asks the agent to read back a limit that the
    kubelet sets. In each pass, call `begin_pass`, then `order` or `check` for each container, and
    then `send`.
    """

    def __init__(
        self, context: Context, writer: BackgroundWriter, wake: Callable[[], None]
    ) -> None:
        self._context = context
        self._writer = writer
        self.informer = Informer(context.cluster, kinds.AGENT.path(), wake, clock=context.clock)
        self.leases = AgentLeases(context, wake)
        self._agents: dict[str, AgentView] = {}  # by node
        self._orders: dict[str, dict[str, Order]] = defaultdict(dict)
        self._checks: dict[str, dict[str, Order]] = defaultdict(dict)
        self._unanswered: dict[str, tuple[int, float]] = {}  # the last answer, and since when
        self._old_crd_until = 0.0

    @property
    def loading(self) -> bool:
        namespace = self._context.agent_namespace
        leases = namespace is not None and self.leases.loading(namespace)
        return leases or (self.informer.items is None and self.informer.error is None)

    @property
    def _old_crd(self) -> bool:
        """Return True if the CRD recently dropped `declared` or `checks`, as older CRDs do."""
        return self._context.clock.monotonic() < self._old_crd_until

    @property
    def take_checks(self) -> bool:
        """Return True if the SliceAgents are listed, and their CRD can store checks."""
        return self.informer.items is not None and not self._old_crd

    @property
    def forbidden(self) -> bool:
        """Return True if the operator may not read SliceAgents, or their CRD is missing."""
        return self.informer.error is not None and self.informer.error.status in (403, 404)

    def stop(self) -> None:
        self.informer.stop()
        self.leases.stop()

    def begin_pass(self) -> None:
        """Take a snapshot of the SliceAgents, and forget the last pass's orders and checks."""
        before, self._agents = self._agents, {}
        for item in (self.informer.items or {}).values():
            node = item["metadata"]["name"]
            same = node in before and before[node].metadata is item["metadata"]
            self._agents[node] = before[node] if same else AgentView.of(item)
        self._orders.clear()
        self._checks.clear()
        self._unanswered = {
            node: since
            for node, since in self._unanswered.items()
            if node in self._agents and not self._agents[node].answered
        }

    def on(self, node: str) -> AgentView:
        """Return the node's SliceAgent as of this pass, or an empty one if the node has none."""
        return self._agents.get(node, _NO_AGENT)

    def order(self, container: Container, limit: int) -> None:
        """Queue an order for the agent to set the container's limit, in millicores."""
        order = self._order(container, limit, container.declared)
        self._orders[container.node][container.id] = order

    def check(self, container: Container, limit: int, applied: bool) -> Order:
        """Queue a check of the container's limit, and return the check.

        Once the kubelet has `applied` the limit, the agent also keeps the limit in force.
        """
        check = self._order(container, limit, container.declared if applied else None)
        self._checks[container.node][container.id] = check
        return check

    def observe(self, container: Container, report: Report | None) -> Observation:
        """Turn the agent's report on an order or a check into an observation of the container."""
        node, path = container.node, kinds.AGENT.path(container.node)
        waiting = TargetError("WaitingForAgent", f"the agent has not yet reported on {container}")
        obstacle, restarting = None, report is not None and report.cause == ABSENT
        if restarting:
            waiting = TargetError("PodNotRunning", f"{container} is restarting, or has no cgroup")
        elif report and report.error:
            text = f"the agent on node {node} cannot set {container}: {report.error}"
            obstacle = TargetError("CgroupFailed", text)
        elif error := self._writer.error(path):
            obstacle = TargetError("OrderRefused", f"the order for node {node} failed: {error}")
        return Observation(
            subject=f"the CPU limit of {container}",
            value=report.limit if report else None,
            current=self.on(node).answered and not self._writer.busy(path),
            obstacle=obstacle,
            waiting=waiting,
            deadline=2 * self._context.deadlines.agent,
            restarting=restarting,
        )

    def silent(self, node: str, namespace: str | None = None) -> bool:
        """Return True if the node's agent has left an order unanswered, or its Lease expired."""
        agent, now = self.on(node), self._context.clock.monotonic()
        if agent is not _NO_AGENT and not agent.answered:
            answer = agent.status.observed_generation
            if self._unanswered.get(node, (None,))[0] != answer:
                self._unanswered[node] = (answer, now)
            if now - self._unanswered[node][1] > self._context.deadlines.agent:
                return True
        namespace = agent.status.lease_namespace or namespace
        return namespace is not None and self.leases.expired(node, namespace)

    def send(self, unsynced: Collection[str], pods: PodWatches | None = None) -> bool:
        """Write this pass's orders and checks, and withdraw the Substrate's other ones.

        Nothing is withdrawn in the `unsynced` namespaces. Return True once the agents have restored
        every container whose order was withdrawn.
        """
        if self.informer.items is None:
            return False
        substrate, restored = self._context.substrate, True

        def changes(stored: dict[str, Order], wanted: dict[str, Order]) -> Json:
            ours = (key for key, order in stored.items() if order.substrate == substrate)
            gone = {key: None for key in ours if stored[key].namespace not in unsynced}
            patch = gone | {key: _patch(order) for key, order in wanted.items()}
            return {key: new for key, new in patch.items() if stored.get(key) != wanted.get(key)}

        for node in self._agents.keys() | self._orders.keys() | self._checks.keys():
            agent, wanted = self.on(node), self._orders.get(node, {})
            orders, checks = agent.spec.orders, agent.spec.checks or {}
            kept = {
                key: stays
                for key, order in orders.items()
                if pods and not self._old_crd and order.substrate == substrate and key not in wanted
                if (stays := _before_withdrawal(key, order, agent, pods))
            }
            spec = {
                "orders": changes(orders, wanted | kept),
                "checks": changes(checks, self._checks.get(node, {})),
            }
            spec = {part: patch for part, patch in spec.items() if patch}
            reports = agent.status.containers
            ours = {key for key, report in reports.items() if report.substrate == substrate}
            restored &= not spec and not kept and ours <= wanted.keys()
            if spec or not (agent is _NO_AGENT or orders or checks or reports):
                self._write(node, agent, spec)
        return restored

    def _order(self, container: Container, limit: int, declared: Declared | None) -> Order:
        meta = container.pod["metadata"]
        return Order.model_validate(
            {
                "substrate": self._context.substrate,
                "namespace": meta["namespace"],
                "pod": meta["name"],
                "podUID": meta["uid"],
                "container": container.name,
                "limit": format_quantity(limit),
                "declared": None if self._old_crd else declared,
            }
        )

    def _write(self, node: str, agent: AgentView, spec: Json) -> None:
        cluster, path = self._context.cluster, kinds.AGENT.path(node)
        version = {key: agent.metadata.get(key, "") for key in ("uid", "resourceVersion")}

        def write() -> None:
            if agent is _NO_AGENT:
                kind = {"apiVersion": kinds.API_VERSION, "kind": kinds.AGENT.name}
                body = kind | {"metadata": {"name": node}, "spec": spec}
                self._written(spec, cluster.create(kinds.AGENT.path(), body), created=True)
            elif spec:
                self._written(spec, cluster.patch(path, {"metadata": version, "spec": spec}))
            else:  # nobody has orders there, and everything is restored
                cluster.delete(path, version)

        self._writer.submit(path, CpuMethod.CGROUP.value, write)

    def _written(self, sent: Json, stored: Json, created: bool = False) -> None:
        """Cache a written SliceAgent, and notice if an older CRD dropped some of its fields."""
        for part, orders in sent.items():
            for key, order in orders.items():
                kept = stored["spec"].get(part, {}).get(key)
                if order and (kept is None or (order["declared"] and "declared" not in kept)):
                    self._old_crd_until = self._context.clock.monotonic() + 60
        self.informer.written(stored, created)


def _patch(order: Order) -> Json:
    """Return the order as a merge patch, with nulls that remove the fields which are unset."""
    declared = order.declared and dict.fromkeys(Declared.model_fields) | order.declared.manifest()
    return order.manifest() | {"declared": declared}


def _before_withdrawal(key: str, order: Order, agent: AgentView, pods: PodWatches) -> Order | None:
    """Return the order to keep for now, or None if the order can be withdrawn.

    An order stays until the agent knows the limits that the pod's spec declares now.
    """
    try:
        pod = pods.pod(order.namespace, order.pod, order.pod_uid)
    except NotSynced as error:
        return None if error.forbidden else order
    container = Container(pod, order.container) if pod else None
    if container is None or container.id != key or not container.running:
        return None
    if container.declared != order.declared:
        return order.model_copy(update={"declared": container.declared})
    report = agent.status.containers.get(key)
    return order if report and report.declared != order.declared and not agent.answered else None
