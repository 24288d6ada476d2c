"""Watches the pods that a Substrate's targets may name, and as few other pods as possible."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping

from slicebroker.api.targets import ContainerTarget
from slicebroker.enforcement.context import Context
from slicebroker.enforcement.cpu.pods import pods_path
from slicebroker.kube.client import ApiError, Json
from slicebroker.kube.informer import Informer

_LABEL = "[A-Za-z0-9]([-A-Za-z0-9_.]{0,61}[A-Za-z0-9])?"
_DNS = "[a-z0-9]([-a-z0-9]{0,61}[a-z0-9])?"
_KEY, _VALUE = re.compile(rf"({_DNS}(\.{_DNS})*/)?{_LABEL}"), re.compile(_LABEL)


class NotSynced(Exception):
    """The watch that would show the pod has not finished its first list."""

    def __init__(self, error: ApiError | None) -> None:
        self.forbidden = error is not None and error.status == 403


def common_selector(targets: Collection[ContainerTarget]) -> str:
    """Return a label selector that matches at least the pods of all these targets.

    Keys and values that are invalid in a label are left out, so that they cannot alter the query.
    """
    terms = []
    for key in sorted(set.intersection(*(set(target.selector) for target in targets))):
        values = sorted({target.selector[key] for target in targets})
        if len(key) < 254 and _KEY.fullmatch(key) and all(map(_VALUE.fullmatch, values)):
            terms.append(f"{key} in ({','.join(values)})")
    return ",".join(terms)


class PodWatches:
    """The pod watches of one Substrate. A watch that goes unused for a whole pass is stopped."""

    def __init__(self, context: Context, wake: Callable[[], None]) -> None:
        self._context = context
        self._wake = wake
        self._informers: dict[tuple[str, str, str], Informer] = {}  # by namespace and query
        self._used: set[tuple[str, str, str]] = set()
        self._needed: set[str] = set()
        self.by_namespace: dict[str, Informer] = {}
        self.given_up: set[str] = set()  # the namespaces that this pass has given up on

    def begin_pass(
        self, current: Collection[ContainerTarget], retired: Iterable[ContainerTarget]
    ) -> None:
        """Watch the pods of the current and the retired targets, and stop the unused watches."""
        for key in self._informers.keys() - self._used:
            self._informers.pop(key).stop()
        self._used, self.given_up = set(), set()
        self._needed = {target.namespace for target in current}
        targets = [*current, *retired]
        self.by_namespace = {
            name: self._watch(
                name, "labelSelector", common_selector([t for t in targets if t.namespace == name])
            )
            for name in {target.namespace for target in targets}
        }

    def pods(self, namespace: str) -> Mapping[str, Json] | None:
        """Return the namespace's watched pods by UID, or None until they have been listed."""
        return self._items(namespace, self.by_namespace[namespace])

    def pod(self, namespace: str, name: str, uid: str) -> Json | None:
        """Return one pod, or None if it is gone. Raises NotSynced until that is known.

        This also finds a pod that has lost its labels, or whose target has left the spec.
        """
        if namespace in self.by_namespace and uid in (items := self.pods(namespace) or {}):
            return items[uid]
        informer = self._watch(namespace, "fieldSelector", f"metadata.name={name}")
        if (found := self._items(namespace, informer)) is None:
            raise NotSynced(informer.error)
        return found.get(uid)

    def written(self, pod: Json) -> None:
        """Update the caches with a pod that the API server returned from a write."""
        for informer in list(self._informers.values()):
            informer.written(pod)

    def stop(self) -> None:
        for informer in list(self._informers.values()):
            informer.stop()

    def _watch(self, namespace: str, kind: str, selector: str) -> Informer:
        self._used.add(key := (namespace, kind, selector))
        if key not in self._informers:
            cluster, clock = self._context.cluster, self._context.clock
            path, query = pods_path(namespace), {kind: selector}
            self._informers[key] = Informer(cluster, path, self._wake, query, clock)
        return self._informers[key]

    def _items(self, namespace: str, informer: Informer) -> Mapping[str, Json] | None:
        """Return the informer's pods, or None until they have been listed.

        A namespace counts as empty if it has left the spec and has long been forbidden.
        """
        error, now = informer.error, self._context.clock.monotonic()
        long = now - informer.error_since > self._context.deadlines.give_up
        forbidden = error is not None and error.status == 403 and long
        if forbidden and namespace not in self._needed:
            self.given_up.add(namespace)
            return {}
        return informer.items
