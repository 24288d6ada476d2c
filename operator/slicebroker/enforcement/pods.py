"""Finding the container that a target names, and reading it."""

from collections.abc import Iterable
from dataclasses import dataclass

from slicebroker.api.quantity import parse_quantity
from slicebroker.api.targets import ContainerTarget
from slicebroker.enforcement.board import Trouble
from slicebroker.enforcement.plan import selector_text
from slicebroker.kube.client import Json


def pods_path(namespace: str) -> str:
    return f"/api/v1/namespaces/{namespace}/pods"


def amount(resources: Json | None, side: str, resource: str = "cpu") -> int | None:
    """One of the "requests" or "limits", in thousandths."""
    value = (resources or {}).get(side, {}).get(resource)
    return None if value is None else parse_quantity(value)


@dataclass(frozen=True)
class Container:
    pod: Json
    name: str

    def __str__(self) -> str:
        meta = self.pod["metadata"]
        return f"container {self.name} of pod {meta['namespace']}/{meta['name']}"

    @property
    def key(self) -> tuple[str, str]:
        return self.pod["metadata"]["uid"], self.name

    @property
    def pod_path(self) -> str:
        meta = self.pod["metadata"]
        return f"{pods_path(meta['namespace'])}/{meta['name']}"

    @property
    def node(self) -> str:
        return str(self.pod["spec"].get("nodeName", ""))

    @property
    def spec(self) -> Json:
        """Empty if the pod has no such container."""
        return next((c for c in self.pod["spec"]["containers"] if c["name"] == self.name), {})

    @property
    def status(self) -> Json:
        statuses = self.pod.get("status", {}).get("containerStatuses", [])
        return next((status for status in statuses if status["name"] == self.name), {})

    @property
    def running(self) -> bool:
        return "running" in self.status.get("state", {})

    @property
    def id(self) -> str:
        """The runtime's ID, without its containerd:// or the like."""
        return str(self.status.get("containerID", "")).rpartition("/")[2]


def alive(pod: Json) -> bool:
    ended = pod.get("status", {}).get("phase") in ("Succeeded", "Failed")
    return not ended and "deletionTimestamp" not in pod["metadata"]


def matching(target: ContainerTarget, pods: Iterable[Json], prefer: str = "") -> list[Container]:
    """The target's container in each live pod with its labels: `prefer` (a UID), then by age."""
    labels = target.selector.items()
    found = [p for p in pods if labels <= p["metadata"].get("labels", {}).items() and alive(p)]

    def rank(pod: Json) -> tuple[bool, str, str]:
        meta = pod["metadata"]
        return meta["uid"] != prefer, meta["creationTimestamp"], meta["name"]

    return [Container(pod, target.container) for pod in sorted(found, key=rank)]


def unusable(target: ContainerTarget, found: list[Container]) -> Trouble | None:
    """Why the first of `found` cannot be given a limit."""
    if not found:
        labels = selector_text(target)
        return Trouble("PodNotFound", f"no pod in {target.namespace} has the labels {labels}")
    if not found[0].spec:
        return Trouble("ContainerNotFound", f"there is no {found[0]}")
    if not found[0].running:
        return Trouble("PodNotRunning", f"{found[0]} is not running")
    return None


def ambiguous(target: ContainerTarget, found: list[Container]) -> Trouble | None:
    if len(found) < 2:
        return None
    return Trouble(
        "SeveralPods",
        f"several pods in {target.namespace} have the labels {selector_text(target)}, "
        f"and only {found[0]} is given the limit",
    )
