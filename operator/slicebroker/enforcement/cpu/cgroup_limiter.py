"""The method Cgroup: orders the node's agent to write the container's CFS quota."""

from dataclasses import replace

from slicebroker.enforcement.cpu.limiter import CpuClients, Limiter
from slicebroker.enforcement.cpu.pods import Container
from slicebroker.enforcement.errors import TargetError
from slicebroker.enforcement.tracker import Observation


class CgroupLimiter(Limiter):
    """Limits containers through orders to the node agents.

    An order that a pass does not repeat is withdrawn. The agent then restores the original limit.
    """

    needs_agent = True
    needs_record = False  # an order names its Substrate

    def __init__(self, clients: CpuClients) -> None:
        self._substrate = clients.context.substrate
        self._agents = clients.agents

    def owner(self, container: Container) -> str | None:
        agent = self._agents.on(container.node)
        entry = agent.spec.orders.get(container.id) or agent.status.containers.get(container.id)
        return entry.substrate if entry else None

    def read(self, container: Container, setting: int | None) -> Observation:
        node = container.node
        agent = self._agents.on(node)
        order = agent.spec.orders.get(container.id)
        observed = self._agents.observe(container, agent.status.containers.get(container.id))
        if order and self._agents.silent(node):
            text = (
                f"the agent on node {node} does not answer; is `slicebroker agent` running there?"
            )
            observed = replace(observed, fault=TargetError("AgentDown", text))
        return replace(observed, held=max(observed.value or 0, order.limit if order else 0))

    def set(self, container: Container, limit: int) -> None:
        self._agents.order(container, limit)

    def keep(self, container: Container) -> None:
        order = self._agents.on(container.node).spec.orders.get(container.id)
        if order and order.substrate == self._substrate:
            self.set(container, order.limit)
