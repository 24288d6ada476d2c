"""The one checked write that every admission passes through."""

from slicebroker.api.kinds import API_VERSION, LEDGER
from slicebroker.controller.cache import Census
from slicebroker.kube.client import METADATA_ONLY, ApiError, Cluster, Json


class StoredLedger:
    """A SliceLedger as we last read or wrote it. After any ApiError, read it again."""

    def __init__(self, cluster: Cluster, name: str, body: Json | None = None) -> None:
        self._cluster = cluster
        self.name = name
        self._metadata: Json = body["metadata"] if body else {"name": name}
        self.spec: Json | None = body["spec"] if body else None

    @property
    def uid(self) -> str:
        """Empty until it exists."""
        return str(self._metadata.get("uid", ""))

    @property
    def generation(self) -> int:
        return int(self._metadata.get("generation", 0))

    def write(self, spec: Json) -> None:
        """Lands only if nobody has written since we last looked: the resourceVersion sees to it."""
        # An empty managedFields entry turns off field tracking, which is half the cost of a write.
        metadata: Json = self._metadata | {"managedFields": [{}]}
        body = {"apiVersion": API_VERSION, "kind": LEDGER.name, "metadata": metadata, "spec": spec}
        method, path = ("PUT", LEDGER.path(self.name)) if self.uid else ("POST", LEDGER.path())
        self._metadata = self._cluster.call(method, path, body, accept=METADATA_ONLY)["metadata"]
        self.spec = spec

    def delete(self) -> None:
        if self.uid:
            preconditions = {key: self._metadata[key] for key in ("uid", "resourceVersion")}
            self._cluster.delete(LEDGER.path(self.name), preconditions)

    def confirm(self) -> None:
        """Raise ApiError unless the stored ledger is still the one we know."""
        stored = self._cluster.get(LEDGER.path(self.name), metadata_only=True)
        version = stored["metadata"]["resourceVersion"] if stored else None
        if version != self._metadata.get("resourceVersion"):
            raise ApiError(409, f"someone else changed SliceLedger {self.name}")

    def outdated_by(self, census: Census) -> bool:
        version = int(self._metadata.get("resourceVersion", 0))
        return 0 < version <= census.version and census.versions.get(self.uid) != version
