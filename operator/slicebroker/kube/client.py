"""A small thread-safe client for the API server: plain JSON, a timeout on every call.

The `kubernetes` package's generated client is not used: turning every object into classes
costs more than deciding a request does.
"""

import contextlib
import json
import time
from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import urlencode

import urllib3

from slicebroker.clock import SYSTEM_CLOCK, Clock
from slicebroker.errors import Failure
from slicebroker.kube.backoff import Backoff, pause_after
from slicebroker.kube.credentials import Credentials as Credentials
from slicebroker.kube.credentials import find_credentials as find_credentials
from slicebroker.kube.errors import ApiError as ApiError
from slicebroker.kube.pools import new_pool

Json = dict[str, Any]

MERGE_PATCH = "application/merge-patch+json"
JSON_PATCH = "application/json-patch+json"
STRATEGIC_PATCH = "application/strategic-merge-patch+json"
METADATA_ONLY = "application/json;as=PartialObjectMetadata;g=meta.k8s.io;v=v1,application/json"

_ATTEMPTS = 3
_BACKOFF = Backoff(first=0.2, longest=0.8, factor=4)
_ATTEMPTS_AS_TOLD = 10  # when the server says how long to wait; client-go's number
_LONGEST_WAIT = 120  # seconds that one call without a timeout of its own may sleep in all


@contextlib.contextmanager
def unless_forbidden() -> Iterator[None]:
    """Leave the block quietly at the first call that RBAC refuses."""
    try:
        yield
    except ApiError as error:
        if error.status != 403:
            raise


class Cluster:
    def __init__(
        self,
        kubeconfig: str | None = None,
        context: str | None = None,
        timeout: float = 15,
        clock: Clock = SYSTEM_CLOCK,
    ) -> None:
        self._clock = clock
        self._timeout = timeout
        self.credentials = find_credentials(kubeconfig, context)
        # By name, so that `kubectl config use-context` cannot hand us another cluster's token.
        self._source = (kubeconfig, self.credentials.context)
        self.server: str = self.credentials.settings.host.rstrip("/")
        self._connect()

    def log_in_again(self) -> Credentials:
        self.credentials = find_credentials(*self._source)
        self._connect()
        return self.credentials

    def _connect(self) -> None:
        """Open connections would go on with the certificate that they began with."""
        self._certificate = self.credentials.settings.cert_file
        self._pool = new_pool(self.credentials.settings)

    def call(
        self,
        method: str,
        path: str,
        body: object = None,
        *,
        content_type: str = "application/json",
        query: Mapping[str, str] | None = None,
        accept: str | None = None,
        timeout: float | None = None,
        wait: bool = True,
    ) -> Json:
        """One call. It is repeated only where that is safe: a read, or a write turned away.

        It does not try again sooner than Retry-After says, and fails at once if that would take it
        past `timeout`. Without `wait`, a 429 or any answer with Retry-After is raised at once.
        """
        headers = {"Content-Type": content_type}
        if accept:
            headers["Accept"] = accept
        data = None if body is None else json.dumps(body, separators=(",", ":")).encode()
        deadline = self._clock.monotonic() + (timeout or _LONGEST_WAIT)
        attempt = 0
        while True:
            attempt += 1
            try:
                return self._read(self._send(method, path, query, headers, data, timeout))
            except ApiError as error:
                pause = _pause(error, method, attempt, wait)
                if error.status == 401:
                    self.log_in_again()
                if pause is None or self._clock.monotonic() + pause > deadline:
                    raise
                time.sleep(pause)

    def get(self, path: str, *, metadata_only: bool = False) -> Json | None:
        """The object, or None if there is none."""
        try:
            return self.call("GET", path, accept=METADATA_ONLY if metadata_only else None)
        except ApiError as error:
            if error.status != 404:
                raise
            return None

    def items(
        self, path: str, query: Mapping[str, str] | None = None, *, metadata_only: bool = False
    ) -> Iterator[Json]:
        """Yield every object of a collection. With `metadata_only`, they have no spec or status."""
        for page in self.pages(path, query, metadata_only=metadata_only):
            yield from page["items"] or ()  # an empty list of metadata comes as null

    def pages(
        self, path: str, query: Mapping[str, str] | None = None, *, metadata_only: bool = False
    ) -> Iterator[Json]:
        """A collection as of one moment, a few hundred objects at a time."""
        paging = {"limit": "500", **(query or {})}
        accept = METADATA_ONLY.replace("Metadata", "MetadataList") if metadata_only else None
        while True:
            page = self.call("GET", path, query=paging, accept=accept)
            yield page
            if not page["metadata"].get("continue"):
                return
            paging["continue"] = page["metadata"]["continue"]

    def create(self, collection: str, body: Json) -> Json:
        return self.call("POST", collection, body)

    def patch(self, path: str, patch: object, kind: str = MERGE_PATCH) -> Json:
        return self.call("PATCH", path, patch, content_type=kind)

    def delete(self, path: str, preconditions: Mapping[str, str] | None = None) -> None:
        """Delete the object if it is there."""
        try:
            self.call("DELETE", path, {"preconditions": preconditions or {}})
        except ApiError as error:
            if error.status != 404:
                raise

    def watch(
        self, path: str, since: str, query: Mapping[str, str] | None = None, seconds: int = 60
    ) -> Iterator[tuple[str, Json]]:
        """Events after resourceVersion `since`, for `seconds`. After an ApiError, list again."""
        watching = {"watch": "1", "resourceVersion": since, "timeoutSeconds": str(seconds)}
        response = self._send("GET", path, watching | dict(query or {}), {}, None, seconds + 10)
        try:
            rest = b""
            for chunk in response.stream(None):
                *lines, rest = (rest + chunk).split(b"\n")
                for event in map(json.loads, filter(None, lines)):
                    if event["type"] == "ERROR":
                        raise _in_stream(event["object"])
                    yield event["type"], event["object"]
        except (urllib3.exceptions.HTTPError, ValueError) as error:
            raise ApiError(0, f"the watch on {path} broke: {error}") from error
        finally:
            response.close()

    def _send(
        self,
        method: str,
        path: str,
        query: Mapping[str, str] | None,
        headers: dict[str, str],
        data: bytes | None,
        timeout: float | None,
    ) -> urllib3.BaseHTTPResponse:
        sent = urllib3.HTTPHeaderDict({"Accept": "application/json", "User-Agent": "slicebroker"})
        sent.update(headers)
        try:
            for name, value in self.credentials.headers():
                sent.add(name, value.encode().decode("latin-1"))  # it goes out as UTF-8
        except Failure as error:
            raise ApiError(0, f"cannot log in to {self.server}: {error}") from error
        if self.credentials.settings.cert_file != self._certificate:
            self._connect()
        seconds = timeout or self._timeout
        try:
            response = self._pool.request(
                method,
                self.server + path + (f"?{urlencode(query)}" if query else ""),
                body=data,
                headers=sent,
                timeout=urllib3.Timeout(connect=min(5, seconds), read=seconds),
                preload_content=False,
            )
            if response.status < 300:
                return response
            complaint = _complaint(response.status, response.data)
            raise ApiError(response.status, complaint, _retry_after(response.headers))
        except urllib3.exceptions.HTTPError as error:
            way = " through its proxy" if self.credentials.settings.proxy else ""
            cause = error.__cause__ or error
            raise ApiError(
                0, f"no answer from the API server {self.server}{way}: {cause}"
            ) from error

    def _read(self, response: urllib3.BaseHTTPResponse) -> Json:
        try:
            answer: Json = json.loads(response.data)
        except (urllib3.exceptions.HTTPError, ValueError) as error:
            raise ApiError(0, f"a broken answer from the API server: {error}") from error
        return answer


def _pause(error: ApiError, method: str, attempt: int, wait: bool) -> float | None:
    """Seconds until the next attempt, or None if there is to be none."""
    unanswered = error.status == 0 or error.status >= 500
    if error.status not in (401, 429) and not (unanswered and method == "GET"):
        return None
    if not wait and (error.status == 429 or error.retry_after is not None):
        return None
    if error.retry_after is None:
        return _BACKOFF.delay(attempt) if attempt < _ATTEMPTS else None
    return pause_after(error) if attempt < _ATTEMPTS_AS_TOLD else None


def _retry_after(headers: Mapping[str, str]) -> float | None:
    """The API server gives seconds. A proxy before it may give a date."""
    try:
        return float(urllib3.Retry().parse_retry_after(headers["Retry-After"]))
    except (KeyError, ValueError, OverflowError, urllib3.exceptions.InvalidHeader):
        return None


def _in_stream(status: Json) -> ApiError:
    retry_after = (status.get("details") or {}).get("retryAfterSeconds")
    return ApiError(status.get("code", 0), status.get("message", "the watch failed"), retry_after)


def _complaint(status: int, body: bytes) -> str:
    try:
        return str(json.loads(body)["message"])
    except (ValueError, KeyError, TypeError):
        return f"the API server answered {status}: {body[:200].decode(errors='replace').strip()}"
