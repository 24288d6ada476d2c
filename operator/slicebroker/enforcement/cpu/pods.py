"""Finds the container that a target names, and reads its state from its pod."""

from collections.abc import Iterable
from dataclasses import dataclass

from slicebroker.api.agent import Declared
from slicebroker.api.quantity import format_quantity, parse_quantity
from slicebroker.api.targets import ContainerTarget
from slicebroker.enforcement.errors import TargetError
from slicebroker.enforcement.keys import selector_text
from slicebroker.kube.client import Json

ContainerKey = tuple[str, str]  # the pod's UID, and the container's name

# The labels that controllers add to tell one revision or replica from another.
_REVISION_LABELS = {
    "pod-template-hash",
    "pod-template-generation",
    "controller-revision-hash",
    "rollouts-pod-template-hash",
    "statefulset.kubernetes.io/pod-name",
    "apps.kubernetes.io/pod-index",
}


def pods_path(namespace: str) -> str:
    return f"/api/v1/namespaces/{namespace}/pods"


def amount(resources: Json | None, side: str, resource: str = "cpu") -> int | None:
    """Return a resource's request or limit in thousandths. `side` is "requests" or "limits"."""
    value = (resources or {}).get(side, {}).get(resource)
    return None if value is None else parse_quantity(value)


@dataclass(frozen=True)
class Container:
    """One named container of a pod, as the pod was last read."""

    pod: Json
    name: str

    def __str__(self) -> str:
        meta = self.pod["metadata"]
        return f"container {self.name} of pod {meta['namespace']}/{meta['name']}"

    @property
    def key(self) -> ContainerKey:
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
        """Return the container's spec, or an empty one if the pod has no such container."""
        return next((c for c in _long_running(self.pod) if c["name"] == self.name), {})

    @property
    def sidecar(self) -> bool:
        """Return True if this is an init container that keeps running."""
        return all(c["name"] != self.name for c in self.pod["spec"]["containers"])

    @property
    def status(self) -> Json:
        key = "initContainerStatuses" if self.sidecar else "containerStatuses"
        statuses = self.pod.get("status", {}).get(key, [])
        return next((status for status in statuses if status["name"] == self.name), {})

    @property
    def declared(self) -> Declared:
        """Return the CPU limits that Kubernetes itself sets on the container and on its pod."""
        limits = {"container": _limit(self.pod, self.spec), "pod": _pod_limit(self.pod)}
        return Declared.model_validate({k: format_quantity(v) for k, v in limits.items() if v})

    @property
    def running(self) -> bool:
        return "running" in self.status.get("state", {})

    @property
    def id(self) -> str:
        """Return the container's runtime ID, without a prefix such as containerd://."""
        return str(self.status.get("containerID", "")).rpartition("/")[2]


def _is_sidecar(init_container: Json) -> bool:
    return init_container.get("restartPolicy") == "Always"


def _long_running(pod: Json) -> list[Json]:
    return [*pod["spec"]["containers"], *filter(_is_sidecar, pod["spec"].get("initContainers", []))]


def resize_answers(pod: Json) -> list[tuple[str, str]]:
    """Return the kubelet's (reason, message) pairs on the pod's latest resize.

    Kubernetes versions report these in different fields, and all of those are read.
    """
    status, generation = pod.get("status", {}), pod["metadata"].get("generation", 0)
    return [(status.get("resize", ""), "")] + [
        (condition.get("reason", ""), condition.get("message", ""))
        for condition in status.get("conditions", [])
        if condition["type"] in ("PodResizePending", "PodResizeInProgress")
        and condition.get("observedGeneration", generation) >= generation
    ]


def _limit(pod: Json, container: Json) -> int | None:
    """Return the spec's CPU limit, or the one in the status if the kubelet refused a resize."""
    if any(reason in ("Infeasible", "Deferred") for reason, _ in resize_answers(pod)):
        container = Container(pod, container.get("name", "")).status or container
    return amount(container.get("resources"), "limits")


def _pod_limit(pod: Json) -> int | None:
    """Return the kubelet's CPU cap on the pod's cgroup: the peak sum of its containers' limits."""
    spec = pod["spec"]
    overhead = parse_quantity(spec.get("overhead", {}).get("cpu", "0"))
    if own := amount(spec.get("resources"), "limits"):
        return own + overhead
    peak = lasting = 0
    inits = spec.get("initContainers", [])
    for container in (*inits, *spec["containers"]):
        if not (limit := _limit(pod, container)):
            return None
        peak = max(peak, lasting + limit)
        if container not in inits or _is_sidecar(container):
            lasting += limit
    return peak + overhead


def alive(pod: Json) -> bool:
    """Return True if the pod has not ended and is not being deleted."""
    ended = pod.get("status", {}).get("phase") in ("Succeeded", "Failed")
    return not ended and "deletionTimestamp" not in pod["metadata"]


def selected(target: ContainerTarget, pods: Iterable[Json]) -> list[Container]:
    """Return the target's container in each pod that has the target's labels."""
    labels = target.selector.items()
    chosen = (pod for pod in pods if labels <= pod["metadata"].get("labels", {}).items())
    return [Container(pod, target.container) for pod in chosen]


def terminating(target: ContainerTarget, pods: Iterable[Json]) -> list[Container]:
    """Return the target's containers that still run in pods which are being deleted."""
    return [c for c in selected(target, (pod for pod in pods if not alive(pod))) if c.running]


def matching(target: ContainerTarget, pods: Iterable[Json], prefer: str = "") -> list[Container]:
    """Return the target's container in each live pod that has the target's labels.

    Running containers come first. Among those, the pod with the UID `prefer` comes first, and then
    the oldest.
    """

    def rank(container: Container) -> tuple[bool, bool, str, str]:
        meta = container.pod["metadata"]
        return not container.running, meta["uid"] != prefer, meta["creationTimestamp"], meta["name"]

    return sorted((c for c in selected(target, pods) if alive(c.pod)), key=rank)


def replicas(found: list[Container]) -> list[Container]:
    """Return the running containers of the first one's workload, as in a rolling update."""
    return [c for c in found if c.running and _same_workload(found[0].pod, c.pod)]


def _same_workload(first: Json, other: Json) -> bool:
    """Return True if both pods have one controller.

    If either pod has no controller, `other` must have every label of `first` instead.
    """
    if (controller := _controller(first)) and _controller(other):
        return controller == _controller(other)
    ours, theirs = (pod["metadata"].get("labels", {}) for pod in (first, other))
    return all(theirs.get(key) == ours[key] for key in ours.keys() - _REVISION_LABELS)


def _controller(pod: Json) -> tuple[str, str] | None:
    """Return the kind and name of the pod's controller. A Deployment's ReplicaSets count as one."""
    meta = pod["metadata"]
    for owner in meta.get("ownerReferences", ()):
        if owner.get("controller"):
            name = owner["name"]
            for label in ("pod-template-hash", "rollouts-pod-template-hash"):
                name = name.removesuffix(f"-{meta.get('labels', {}).get(label)}")
            return owner["kind"], name
    return None


def unusable(target: ContainerTarget, found: list[Container]) -> TargetError | None:
    """Return why the first container in `found` cannot be given a limit, or None if it can."""
    if not found:
        labels = selector_text(target)
        return TargetError("PodNotFound", f"no pod in {target.namespace} has the labels {labels}")
    if not found[0].spec:
        return TargetError("ContainerNotFound", f"there is no {found[0]}")
    if not found[0].running:
        return TargetError("PodNotRunning", f"{found[0]} is not running")
    return None


def ambiguous(target: ContainerTarget, found: list[Container]) -> TargetError | None:
    """Return an error if the target matches running containers of several workloads.

    Containers that do not run carry no traffic, so they do not count.
    """
    if sum(container.running for container in found) == len(replicas(found)):
        return None
    return TargetError(
        "SeveralPods",
        f"several pods of different workloads in {target.namespace} have the labels "
        f"{selector_text(target)}, and only {found[0]} is given the limit",
    )
