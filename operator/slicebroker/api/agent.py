"""SliceAgent: the operator's orders to the agent on one node, and what the agent read back."""

from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Field, WithJsonSchema

from slicebroker.api.fields import (
    INT_OR_STRING,
    Label,
    Name,
    PositiveQuantity,
    Quantity,
    Schema,
    text,
)
from slicebroker.api.quantity import POSITIVE_PATTERN

LEASE_LABEL = "slicebroker.io/agent"
ABSENT, UNFOUND, CPUSET, CAPPED, NO_QUOTA = "Absent", "Unfound", "Cpuset", "Capped", "NoQuota"

PodUid = Annotated[str, *text("^[-0-9a-f]{8,36}$", "the UID of a pod", 36)]


def lease_name(node: str) -> str:
    return f"slicebroker-agent-{node}"[:253].rstrip("-.")


# Only the operator writes these, and a rule for each entry of a long map would be too costly.
Limit = Annotated[
    PositiveQuantity, WithJsonSchema(INT_OR_STRING | {"pattern": POSITIVE_PATTERN, "minimum": 1})
]


class Declared(Schema):
    """The CPU limits that follow from the pod's spec as it is now. One that is absent is none."""

    container: Quantity | None = None
    """The container's, in cores."""
    pod: Quantity | None = None
    """That of the pod as a whole, in cores."""


class Order(Schema):
    """The CPU limit that one container is to have."""

    substrate: Name
    """The Substrate that names the container."""
    namespace: Label
    """The namespace of the pod."""
    pod: Name
    """The name of the pod."""
    pod_uid: PodUid = Field(alias="podUID")
    """The UID of the pod."""
    container: Label
    """The name of the container."""
    limit: Limit
    """The limit, in cores."""
    declared: Declared | None = None
    """For an order, what to go back to. For a check, what to put back if the cgroups differ."""


class AgentSpec(Schema):
    """Orders for the agent on the node of this name. Only the operator writes them."""

    orders: dict[str, Order] = Field(default={})
    """By container ID. A container that leaves this map gets its original limit back."""
    checks: dict[str, Order] | None = None
    """By container ID: limits that the kubelet sets, and that the agent is to read back."""


class Originals(Schema):
    """CFS quotas in microseconds without the order. -1 is no limit."""

    container: int
    """The container's."""
    pod: int
    """That of the pod's cgroup, its parent."""


class Report(Schema):
    """How one container stands. It stays until the original limit is back."""

    substrate: Name
    """The Substrate that gave the order."""
    pod_uid: PodUid = Field(alias="podUID")
    """The UID of the pod."""
    originals: Originals | None = None
    """Stored here before the cgroup is first written."""
    limit: Quantity | None = None
    """The limit that was read back, in cores."""
    error: str | None = None
    """Why the order cannot be carried out."""
    cause: str | None = None
    """The kind of error, if it is one of Absent, Unfound, Cpuset, Capped and NoQuota."""
    declared: Declared | None = None
    """The pod's own limits, as the order last gave them."""


class AgentStatus(Schema):
    """What the agent did and read."""

    observed_generation: int = 0
    """The generation of the orders that these reports answer."""
    lease_namespace: str | None = None
    """Where the agent renews its Lease."""
    containers: dict[str, Report] = Field(default={})
    """By container ID."""
    checks: dict[str, Report] | None = None
    """The answers to the checks, by container ID."""


@dataclass(frozen=True)
class AgentView:
    """One SliceAgent, parsed."""

    metadata: dict[str, Any]
    spec: AgentSpec
    status: AgentStatus

    @staticmethod
    def of(item: dict[str, Any]) -> "AgentView":
        spec = AgentSpec.model_validate(item.get("spec", {}), extra="ignore")
        status = AgentStatus.model_validate(item.get("status", {}), extra="ignore")
        return AgentView(item["metadata"], spec, status)

    @property
    def answered(self) -> bool:
        return bool(self.status.observed_generation == self.metadata.get("generation"))
