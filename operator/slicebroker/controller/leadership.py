"""Which replica acts: the holder of a Lease.

The Lease keeps replicas from fighting over pods and switches. It is not what prevents
overselling, since a frozen leader can wake at any instruction: the ledger's checked write is.
"""

import logging
import secrets
import socket
import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime

from slicebroker.errors import Failure
from slicebroker.kube.client import Cluster, Json

log = logging.getLogger(__name__)
LEASE = "slicebroker"


class Leadership:
    def __init__(
        self, cluster: Cluster, namespace: str, seconds: int, on_change: Callable[[], None]
    ) -> None:
        self._cluster = cluster
        self._leases = f"/apis/coordination.k8s.io/v1/namespaces/{namespace}/leases"
        self._seconds = seconds
        self._on_change = on_change
        self._identity = f"{socket.gethostname()}-{secrets.token_hex(4)}"
        self._hold = (0, 0.0)  # the term, and until when we may act on it
        self._seen: tuple[str, float] = ("", 0.0)  # a resourceVersion, and since when
        self._stopping = threading.Event()
        self.trouble = ""
        self.thread = threading.Thread(target=self._run, name="leadership", daemon=True)

    @property
    def term(self) -> int | None:
        """None on a standby. It differs after any gap in which another replica could have led."""
        term, until = self._hold
        return term if time.monotonic() < until else None

    def resign(self) -> None:
        """Hand over at once. Call it after everything else has stopped acting."""
        self._stopping.set()
        self.thread.join()
        self._hold = (self._hold[0], 0.0)
        try:
            lease = self._call("GET", f"/{LEASE}")
            if lease["spec"].get("holderIdentity") == self._identity:
                lease["spec"]["holderIdentity"] = ""
                self._call("PUT", f"/{LEASE}", lease)
        except Failure as error:
            log.warning("The lease was not released, and will lapse: %s", error)

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                self._compete()
                self.trouble = ""
            except Failure as error:
                if str(error) != self.trouble:
                    log.warning("The lease could not be taken or renewed: %s", error)
                self.trouble = str(error)
            settled = self.term is not None and not self.trouble
            self._stopping.wait(self._seconds / 5 if settled else 0.25)

    def _compete(self) -> None:
        began = time.monotonic()
        found = self._call("GET", f"?fieldSelector=metadata.name%3D{LEASE}")["items"]
        lease: Json = found[0] if found else {"metadata": {"name": LEASE}, "spec": {}}
        spec = lease["spec"]
        ours = spec.get("holderIdentity") == self._identity
        if not ours:
            self._hold = (self._hold[0], 0.0)
            if not self._vacant(lease):
                return
        stamp = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        if not ours:
            spec |= {"acquireTime": stamp, "leaseTransitions": spec.get("leaseTransitions", -1) + 1}
        spec |= {
            "holderIdentity": self._identity,
            "leaseDurationSeconds": self._seconds,
            "renewTime": stamp,
        }
        self._call(*(("PUT", f"/{LEASE}") if found else ("POST", "")), lease)
        fresh = self.term is None
        # We stop well before a standby may start, so that a call under way can finish.
        self._hold = (self._hold[0] + fresh, began + self._seconds * 0.7)
        if fresh:
            log.info("Leading as %s", self._identity)
            self._on_change()

    def _vacant(self, lease: Json) -> bool:
        """Expiry is timed on our own monotonic clock, so wall clocks need not agree."""
        if not lease["spec"].get("holderIdentity"):
            return True
        version, now = lease["metadata"]["resourceVersion"], time.monotonic()
        if version != self._seen[0]:
            self._seen = (version, now)
        return bool(now - self._seen[1] > lease["spec"].get("leaseDurationSeconds", self._seconds))

    def _call(self, method: str, suffix: str, body: Json | None = None) -> Json:
        return self._cluster.call(method, self._leases + suffix, body, timeout=self._seconds / 3)
