"""The method Resize: resizes containers in place, confirmed by the node's agent if there is one."""

from collections.abc import Collection, Iterable
from dataclasses import replace

from slicebroker.api import kinds
from slicebroker.api.agent import UNFOUND
from slicebroker.api.targets import ContainerTarget
from slicebroker.enforcement.cpu import pods
from slicebroker.enforcement.cpu.limiter import CpuClients, Limiter
from slicebroker.enforcement.cpu.pod_watches import NotSynced
from slicebroker.enforcement.cpu.pods import Container, ContainerKey
from slicebroker.enforcement.cpu.resize import Resizer, resized
from slicebroker.enforcement.errors import TargetError
from slicebroker.enforcement.tracker import Observation
from slicebroker.kube.client import ApiError
from slicebroker.kube.rbac import Permission, permissions

_NO_DISCOVERY = TargetError("ApiUnavailable", "the API server does not say how pods are resized")


class ResizeLimiter(Limiter):
    """Limits containers by in-place resize, and restores those that it has changed."""

    needs_agent = False
    needs_record = True  # only the pod's own annotation shows a resize

    def __init__(self, clients: CpuClients) -> None:
        self._context = clients.context
        self._writer = clients.writer
        self._pods = clients.pods
        self._agents = clients.agents
        self._resizer = Resizer(clients.context, clients.writer, clients.pods.written)
        self._changed: dict[ContainerKey, Container] = {}  # may be outdated copies
        self._fault: TargetError | None = None

    @staticmethod
    def permissions(target: ContainerTarget) -> Iterable[Permission]:
        return permissions("patch", "pods pods/resize", namespace=target.namespace)

    def prepare(self, used: bool) -> TargetError | None:
        self._fault = None
        try:
            if used or self._changed:
                self._resizer.discover()
        except ApiError:
            self._fault = _NO_DISCOVERY
        return self._fault

    def owner(self, container: Container) -> str | None:
        return self._resizer.owner(container)

    def read(self, container: Container, setting: int | None) -> Observation:
        from_kubelet = self._resizer.read(container, setting)
        if not setting or (from_agent := self._check(container)) is None:
            return from_kubelet
        observed = _combined(container, from_kubelet, from_agent)
        busy = self._writer.busy(container.pod_path)
        return replace(observed, current=observed.current and not busy)

    def set(self, container: Container, limit: int) -> None:
        self._changed[container.key] = container
        self._resizer.set(container, limit)

    def restore(
        self,
        targeted: Iterable[Container],
        in_use: Collection[ContainerKey],
        unsynced: Collection[str],
    ) -> bool:
        self._changed |= {c.key: c for c in targeted if self.owner(c) == self._context.substrate}
        if self._fault:
            return False
        for key in self._changed.keys() - in_use:
            if self._restore(self._changed[key], unsynced):
                del self._changed[key]
        return not self._changed.keys() - in_use

    def _restore(self, last_seen: Container, unsynced: Collection[str]) -> bool:
        """Take one step towards restoring a container. Return True once nothing is left to undo."""
        meta = last_seen.pod["metadata"]
        if meta["namespace"] in unsynced:
            return False
        try:
            pod = self._pods.pod(meta["namespace"], meta["name"], meta["uid"])
        except NotSynced:
            return False
        if pod is None or not pods.alive(pod):
            return True
        container = Container(pod, last_seen.name)
        # The agent must learn the original limit, as it may just have put back the previous one.
        checked = self._check(container) if self.owner(container) else None
        unconfirmed = bool(checked and not (checked.current or checked.fault))
        return self._resizer.restore(container, unconfirmed)

    def _check(self, container: Container) -> Observation | None:
        """Ask the agent to read back the limit in the pod's spec, and return what it reports.

        Once the kubelet has applied the limit, the agent also keeps the limit in force. Return None
        if no agent is known on the node. If the agent cannot answer now, the observation has a
        `fault`, and its other fields come from the agent's last report.
        """
        agents, node, namespace = self._agents, container.node, self._context.agent_namespace
        limit = pods.amount(container.spec.get("resources"), "limits")
        if not (limit and container.running and namespace and agents.take_checks):
            return None
        agent = agents.on(node)
        stored = (agent.spec.checks or {}).get(container.id)
        report = (agent.status.checks or {}).get(container.id)
        if stored and stored.substrate != self._context.substrate:
            return None
        if not (report or agents.leases.exists(node, namespace)):
            return None
        applied = self.owner(container) == self._context.substrate and resized(container)
        wanted = agents.check(container, limit, applied)
        ignores_checks = stored == wanted and agent.answered and report is None  # an older release
        unfound = report is not None and report.cause == UNFOUND
        text = f"the resize of {container} is not confirmed by the agent on node {node}"
        if ignores_checks or unfound or self._writer.error(kinds.AGENT.path(node)):
            return Observation(fault=TargetError("AgentDown", text))
        observed = agents.observe(container, report)
        fault = TargetError("AgentDown", text) if agents.silent(node, namespace) else None
        return replace(observed, current=observed.current and stored == wanted, fault=fault)


def _combined(container: Container, kubelet: Observation, agent: Observation) -> Observation:
    """Merge the kubelet's report on a resize with what the node's agent read in the cgroups."""
    ordered = pods.amount(container.spec["resources"], "limits") or 0
    if agent.fault:  # Resize works without an agent, but the agent's last reading still counts
        kubelet = replace(kubelet, note=agent.fault.text)
        if agent.obstacle and (agent.value or 0) < ordered:
            return replace(kubelet, value=agent.value, obstacle=agent.obstacle)
        if agent.value == ordered != kubelet.value:
            return replace(kubelet, value=ordered, current=False)
        return kubelet
    unreported = agent.value is None and not (agent.obstacle or agent.restarting)
    return replace(
        kubelet,
        value=kubelet.value if unreported else agent.value,
        current=agent.current and not unreported and ordered >= (agent.value or 0),
        obstacle=kubelet.obstacle or agent.obstacle,
        waiting=agent.waiting if agent.restarting else kubelet.waiting,
        deadline=agent.deadline if agent.restarting else kubelet.deadline,
        restarting=agent.restarting,
    )
