"""Changes a container's CPU limit in place, on Kubernetes 1.29 and later."""

import json
from collections.abc import Callable
from dataclasses import dataclass

from slicebroker.api.quantity import format_quantity, parse_quantity
from slicebroker.api.targets import CpuMethod
from slicebroker.enforcement.context import Context
from slicebroker.enforcement.cpu.pods import Container, ContainerKey, amount, resize_answers
from slicebroker.enforcement.cpu.writer import BackgroundWriter
from slicebroker.enforcement.errors import TargetError
from slicebroker.enforcement.tracker import Observation
from slicebroker.kube.client import STRATEGIC_PATCH, Cluster, Json

ANNOTATION = "original.slicebroker.io/"  # followed by the container's name


@dataclass(frozen=True)
class Original:
    """A container's CPU request and limit before the first resize, and who resized it."""

    substrate: str
    request: int
    limit: int

    @staticmethod
    def of(container: Container) -> "Original | None":
        """Read the original values from the pod's annotation. Return None if absent or damaged."""
        annotations = container.pod["metadata"].get("annotations", {})
        try:
            noted = json.loads(annotations[ANNOTATION + container.name])
            request, limit = parse_quantity(noted["request"]), parse_quantity(noted["limit"])
            return Original(str(noted["substrate"]), request, limit)
        except (KeyError, TypeError, ValueError):
            return None

    def annotation(self) -> str:
        request, limit = format_quantity(self.request), format_quantity(self.limit)
        return json.dumps({"substrate": self.substrate, "request": request, "limit": limit})


def has_resize_subresource(cluster: Cluster) -> bool:
    """Return True if the API server has pods/resize, as it does from Kubernetes 1.32 on.

    That version also fixed the resize of pods that have containers without a limit.
    """
    return any(r["name"] == "pods/resize" for r in cluster.call("GET", "/api/v1")["resources"])


def _all_containers(pod: Json) -> list[Json]:
    return [*pod["spec"]["containers"], *pod["spec"].get("initContainers", [])]


def why_not(container: Container, subresource: bool) -> tuple[str, str] | None:
    """Return (cause, remedy) if a running container cannot be resized, or None if it can."""
    uncapped = [
        c["name"] for c in _all_containers(container.pod) if not amount(c["resources"], "limits")
    ]
    if "kubernetes.io/config.mirror" in container.pod["metadata"].get("annotations", {}):
        return "it is in a static pod", "run it from a Deployment"
    if container.sidecar and not subresource:
        return "before Kubernetes 1.32 a sidecar cannot be resized", "make it an ordinary container"
    if container.name in uncapped:
        return "it has no CPU limit, and a resize could not remove one again", "give it a limit"
    if "resources" not in container.status:
        gate = "turn on the feature gate InPlacePodVerticalScaling"
        return "its kubelet does not report resources, so it cannot resize", gate
    if uncapped and not subresource:
        names = " and ".join(uncapped)
        cause = "before Kubernetes 1.32 a resize hangs if any container has no CPU limit"
        return cause, f"give {names} a CPU limit"
    policy = {"resourceName": "cpu", "restartPolicy": "RestartContainer"}
    if policy in container.spec.get("resizePolicy", []):
        return "its resizePolicy would restart it for every slice", "set that to NotRequired"
    return None


def _pinned(container: Json, resource: str) -> bool:
    """Return True if the container's request for the resource equals its limit."""
    limit = amount(container["resources"], "limits", resource)
    return bool(limit) and limit == amount(container["resources"], "requests", resource)


def request_for(container: Container, original: Original, limit: int) -> int:
    """Return the CPU request to set with `limit`. It keeps the QoS class, and is never higher."""
    rest_is_guaranteed = all(
        _pinned(c, "memory") and (c["name"] == container.name or _pinned(c, "cpu"))
        for c in _all_containers(container.pod)
    )
    if not rest_is_guaranteed:
        return min(original.request, limit)
    return limit if _pinned(container.spec, "cpu") else min(original.request, limit - 1)


def _refusal(container: Container) -> TargetError | None:
    for reason, message in resize_answers(container.pod):
        if reason in ("Infeasible", "Deferred", "Error"):
            text = f"the kubelet answers {reason} to the resize of {container}"
            return TargetError(f"Resize{reason}", f"{text}: {message}" if message else text)
    return None


def _status_is_current(pod: Json) -> bool | None:
    """Return True if the pod's status describes its latest spec.

    Return None before Kubernetes 1.34, where the status does not say.
    """
    seen = pod.get("status", {}).get("observedGeneration")
    return seen >= pod["metadata"].get("generation", 0) if seen else None


def resized(container: Container) -> bool:
    """Return True if the kubelet reports the CPU limit that is in the container's spec."""
    shown, ordered = (
        amount(c.get("resources"), "limits") for c in (container.status, container.spec)
    )
    return shown == ordered and _status_is_current(container.pod) is not False


class Resizer:
    """Resizes containers and restores them. The original values go into a pod annotation."""

    def __init__(
        self, context: Context, writer: BackgroundWriter, written: Callable[[Json], None]
    ) -> None:
        self._context = context
        self._writer = writer
        self._written = written
        self._subresource: bool | None = None
        self._discover_after = 0.0
        self._sent: dict[ContainerKey, float] = {}

    def discover(self) -> None:
        """Find out whether the API server has the resize subresource.

        A server without it is asked again every minute, because the server may be upgraded.
        """
        now = self._context.clock.monotonic()
        if self._subresource is None or (not self._subresource and now > self._discover_after):
            self._discover_after = now + 60
            self._subresource = has_resize_subresource(self._context.cluster)

    def owner(self, container: Container) -> str | None:
        """Return the name of the Substrate that has resized the container, if any."""
        original = Original.of(container)
        return original.substrate if original else None

    def read(self, container: Container, setting: int | None) -> Observation:
        """Return the container's limit as the kubelet reports it. `setting` is the desired one."""
        ordered = amount(container.spec["resources"], "limits")
        value = amount(container.status.get("resources"), "limits")
        held = 0
        if (original := Original.of(container)) is not None:
            # The original limit does not count as held by slices, unless it equals their setting.
            ours = [v for v in (value, ordered) if v and (v != original.limit or v == setting)]
            held = max(ours, default=0)
        changing = (
            self._writer.busy(container.pod_path) or _status_is_current(container.pod) is False
        )
        obstacle = _refusal(container) if value != ordered else None
        if error := self._writer.error(container.pod_path):
            obstacle = TargetError("ResizeRefused", f"{container} cannot be resized: {error}")
        if cannot := why_not(container, bool(self._subresource)):
            text = f"{container} cannot be resized: {cannot[0]}; {cannot[1]}, or use method Cgroup"
            obstacle = TargetError("CannotResize", text)
        return Observation(
            subject=f"the CPU limit of {container}",
            value=value,
            # A lower limit that is on its way would undo what the status shows.
            current=(ordered or 0) >= (value or 0) and not changing,
            held=held,
            obstacle=obstacle,
            waiting=TargetError("Resizing", f"the kubelet has not yet resized {container}"),
            deadline=self._deadline,
        )

    def set(self, container: Container, limit: int) -> None:
        """Take one step towards this limit: first record the original values, then resize."""
        if why_not(container, bool(self._subresource)):
            return
        original = Original.of(container)
        if original is None:
            # This needs its own write, because the resize subresource drops changes to annotations.
            resources = container.spec["resources"]
            request, before = amount(resources, "requests") or 0, amount(resources, "limits") or 0
            noted = Original(self._context.substrate, request, before).annotation()
            self._annotate(container, noted)
        elif not self._must_finish_first(container):
            self._resize(container, request_for(container, original, limit), limit)

    def restore(self, container: Container, unconfirmed: bool = False) -> bool:
        """Take one step towards the original limit. Return True once no change of ours is left.

        The last step removes the annotation. That step waits while an agent has been asked about
        the present limit, and the limit is still `unconfirmed`.
        """
        original = Original.of(container)
        if original is None or original.substrate != self._context.substrate or not container.spec:
            self._sent.pop(container.key, None)
            return not self._writer.busy(container.pod_path)
        request = request_for(container, original, original.limit)
        if self._must_finish_first(container) or self._resize(container, request, original.limit):
            return False
        shown = amount(container.status.get("resources"), "limits")
        done = shown in (None, original.limit) and not unconfirmed
        if request == original.request and (done or not container.running):
            self._annotate(container, None)
        return False

    @property
    def _deadline(self) -> float:
        deadlines = self._context.deadlines
        return deadlines.resize if self._subresource else deadlines.early_resize

    def _must_finish_first(self, container: Container) -> bool:
        """Return True if the next resize must wait for the pod's status to show the last one.

        A status without a generation could otherwise be mistaken for the next resize's result. Only
        a change of the requests shows in status.resize, so the limits are compared too.
        """
        pod = container.pod
        under_way = pod.get("status", {}).get("resize") in ("Proposed", "InProgress")
        behind = "resources" in container.status and container.running and not resized(container)
        if _status_is_current(pod) is not None or _refusal(container) or not (under_way or behind):
            self._sent.pop(container.key, None)
            return False
        now = self._context.clock.monotonic()
        return now - self._sent.setdefault(container.key, now) < self._deadline

    def _annotate(self, container: Container, value: str | None) -> None:
        self._patch(container, "", {"annotations": {ANNOTATION + container.name: value}}, {})

    def _resize(self, container: Container, request: int, limit: int) -> bool:
        """Request a resize if the spec has other values. Return True if it has."""
        resources = container.spec["resources"]
        if (amount(resources, "requests") or 0, amount(resources, "limits")) == (request, limit):
            return False
        wanted = {
            "requests": {"cpu": format_quantity(request)},
            "limits": {"cpu": format_quantity(limit)},
        }
        group = "initContainers" if container.sidecar else "containers"
        spec = {group: [{"name": container.name, "resources": wanted}]}
        self._patch(container, "/resize" if self._subresource else "", {}, {"spec": spec})
        return True

    def _patch(self, container: Container, subresource: str, metadata: Json, rest: Json) -> None:
        # The resourceVersion makes the write fail if the pod was changed or replaced meanwhile.
        version = {"resourceVersion": container.pod["metadata"]["resourceVersion"]}
        patch = {"metadata": metadata | version, **rest}
        path = container.pod_path + subresource
        self._writer.submit(
            container.pod_path,
            CpuMethod.RESIZE.value,
            lambda: self._written(self._context.cluster.patch(path, patch, STRATEGIC_PATCH)),
        )
