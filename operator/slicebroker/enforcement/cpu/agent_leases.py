"""Tells from the agents' Leases which nodes have a live agent."""

from collections.abc import Callable

from slicebroker.api.agent import LEASE_LABEL, lease_name
from slicebroker.api.kinds import leases_path
from slicebroker.enforcement.context import Context
from slicebroker.kube.client import Json
from slicebroker.kube.informer import Informer


class AgentLeases:
    """Watches the agents' Leases, in each namespace that a caller asks about."""

    def __init__(self, context: Context, wake: Callable[[], None]) -> None:
        self._context = context
        self._wake = wake
        self._leases: dict[str, Informer] = {}  # by namespace
        self._renewals: dict[str, tuple[str, float]] = {}  # the last renewal, and when we saw it

    def stop(self) -> None:
        for informer in list(self._leases.values()):
            informer.stop()

    def loading(self, namespace: str) -> bool:
        """Return True while the namespace's Leases have neither been listed nor failed to list."""
        informer = self._informer(namespace)
        return informer.items is None and informer.error is None

    def exists(self, node: str, namespace: str) -> bool:
        return self._lease(node, namespace) is not None

    def expired(self, node: str, namespace: str) -> bool:
        """Return True if the node's agent has not renewed its Lease in time.

        The operator's own clock measures the time, because the node's clock may differ. A missing
        Lease expires too, because a Lease is deleted with its agent's pod.
        """
        informer, now = self._informer(namespace), self._context.clock.monotonic()
        if informer.items is None or informer.error:
            self._renewals.pop(node, None)
            return False
        lease = self._lease(node, namespace) or {}
        if self._renewals.get(node, (None,))[0] != lease.get("renewTime", ""):
            self._renewals[node] = (lease.get("renewTime", ""), now)
        seconds = lease.get("leaseDurationSeconds", self._context.deadlines.agent)
        return bool(now - self._renewals[node][1] > seconds)

    def _lease(self, node: str, namespace: str) -> Json | None:
        leases = (self._informer(namespace).items or {}).values()
        return next((i["spec"] for i in leases if i["metadata"]["name"] == lease_name(node)), None)

    def _informer(self, namespace: str) -> Informer:
        if namespace not in self._leases:
            path, query = leases_path(namespace), {"labelSelector": LEASE_LABEL}
            cluster, clock = self._context.cluster, self._context.clock
            self._leases[namespace] = Informer(cluster, path, self._wake, query, clock)
        return self._leases[namespace]
