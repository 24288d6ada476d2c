"""Calls the API server with somebody else's bearer token, and never with a login of our own."""

import copy

from slicebroker.kube.client import ApiError, Cluster, Credentials


class BearerCluster(Cluster):
    """Knows a cluster's address and CA. It has no login until `with_token` gives it one."""

    def __init__(self, kubeconfig: str | None = None, context: str | None = None) -> None:
        super().__init__(kubeconfig, context)
        settings = copy.copy(self.credentials.settings)
        settings.cert_file = settings.key_file = settings.refresh_api_key_hook = None
        settings.api_key = {}
        self.credentials = Credentials(settings, "default")
        self._connect()

    def with_token(self, token: str) -> "BearerCluster":
        """Return a client that sends this token. It shares our connections, which have no login."""
        other, settings = copy.copy(self), copy.copy(self.credentials.settings)
        settings.api_key = {"BearerToken": f"Bearer {token}"}
        other.credentials = Credentials(settings, "default")
        return other

    def log_in_again(self) -> Credentials:
        """Raise the refusal, because only the token's owner can get a new one."""
        raise ApiError(401, "the token is not valid, or has expired")
