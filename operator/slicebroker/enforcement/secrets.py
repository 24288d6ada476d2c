"""Reads logins and certificates from Secrets. Their values must never appear in a message."""

import base64

from slicebroker.api.targets import SecretRef
from slicebroker.clock import SYSTEM_CLOCK, Clock
from slicebroker.enforcement.errors import TargetError
from slicebroker.kube.client import ApiError, Cluster


class Secret:
    """A cached copy of one Secret. It is read again after `max_age` seconds, to allow rotation."""

    def __init__(
        self,
        cluster: Cluster,
        ref: SecretRef,
        keys: tuple[str, ...],
        max_age: float,
        clock: Clock = SYSTEM_CLOCK,
    ) -> None:
        self.name = f"{ref.namespace}/{ref.name}"
        self._cluster = cluster
        self._path = f"/api/v1/namespaces/{ref.namespace}/secrets/{ref.name}"
        self._keys = keys
        self._max_age = max_age
        self._clock = clock
        self._data: dict[str, bytes] | None = None
        self._read_at = 0.0

    def data(self) -> dict[str, bytes]:
        """Return the decoded values by key. Raises TargetError if the Secret is unusable."""
        if self._data is None or self._clock.monotonic() - self._read_at > self._max_age:
            self._data = self._fetch()
            self._read_at = self._clock.monotonic()
        return self._data

    def _fetch(self) -> dict[str, bytes]:
        try:
            encoded = self._cluster.call("GET", self._path, timeout=5).get("data", {})
        except ApiError as error:
            cause = {403: "may not be read", 404: "does not exist"}.get(error.status)
            if cause is None and self._data is not None:
                return self._data  # an outage of the API server need not stop a switch
            text = f"the Secret {self.name} {cause or 'cannot be read just now'}"
            raise TargetError("SecretUnavailable", text) from None
        if missing := [key for key in self._keys if not encoded.get(key)]:
            raise TargetError(
                "SecretUnavailable", f"the Secret {self.name} lacks {', '.join(missing)}"
            )
        return {key: base64.b64decode(value) for key, value in encoded.items()}
