"""A client for Prometheus's query API. Every failure of the server becomes a PrometheusError."""

import base64
import contextlib
import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlencode

import urllib3

from slicebroker.api.telemetry import PrometheusSource
from slicebroker.clock import SYSTEM_CLOCK, Clock
from slicebroker.enforcement.errors import TargetError
from slicebroker.enforcement.http_client import HttpClient, ReplyTooLarge
from slicebroker.enforcement.secrets import Secret
from slicebroker.errors import Failure
from slicebroker.kube.client import Cluster
from slicebroker.text import printable

_SECRET_SECONDS = 30  # a rotated Secret is read again after this long
_MOST_STEPS = 1000  # in one reply, which is parsed whole
# Parsing a reply holds up the operator's other threads, so the reply to a poll has to be small.
_LARGEST_INSTANT, _LARGEST_RANGE = 2 << 20, 256 << 20  # bytes


class PrometheusError(Failure):
    """A query failed. The text is a clause for an administrator, and never holds a credential."""

    def __init__(self, reason: str, text: str) -> None:
        self.reason = reason
        super().__init__(printable(text, 400))

    @property
    def is_about_the_query(self) -> bool:
        """Return True if only this query failed, so that another might still be answered."""
        return self.reason in ("QueryFailed", "PartialAnswer")


@dataclass(frozen=True)
class Series:
    """One time series from a query's result. `time` and `value` are those of its last point."""

    labels: Mapping[str, str]
    points: list[tuple[float, float]]  # seconds since 1970, and a value that may be NaN or infinite

    @property
    def time(self) -> float:
        return self.points[-1][0]

    @property
    def value(self) -> float:
        return self.points[-1][1]


class Prometheus:
    """Sends queries to one Prometheus. It is not thread-safe.

    `cluster` is needed only to read the Secret, if the source names one.
    """

    def __init__(
        self, source: PrometheusSource, cluster: Cluster | None = None, clock: Clock = SYSTEM_CLOCK
    ) -> None:
        self._url = source.url.rstrip("/")
        self.name = f"Prometheus at {self._url}"
        self._source, self._timeout = source, source.timeout_seconds
        self._secret: Secret | None = None
        if source.credentials_secret:
            if cluster is None:
                raise ValueError("a Prometheus with a credentialsSecret needs a cluster")
            self._secret = Secret(cluster, source.credentials_secret, (), _SECRET_SECONDS, clock)
        self._http = HttpClient(self._timeout, clock)

    def close(self) -> None:
        self._http.close()

    def query(self, promql: str, max_age: int | None = None) -> list[Series]:
        """Return the present values.

        Prometheus 2.43 and later skip samples older than `max_age`.
        """
        fields = {"query": promql} | ({"lookback_delta": str(max_age)} if max_age else {})
        return self._ask("query", fields, _LARGEST_INSTANT)

    def query_range(
        self,
        promql: str,
        start: float,
        end: float,
        step: float,
        keep: Callable[[Mapping[str, str]], bool] = lambda _: True,
    ) -> list[Series]:
        """Return the values at `start` and every `step` seconds after that, up to `end`.

        Only the series whose labels `keep` accepts are held in memory.
        """
        found: dict[frozenset[tuple[str, str]], Series] = {}
        for first in range(0, math.floor((end - start) / step) + 1, _MOST_STEPS):
            times = {
                "start": start + first * step,
                "end": min(start + (first + _MOST_STEPS - 1) * step, end),
                "step": step,
            }
            fields = {"query": promql} | {key: f"{value:.3f}" for key, value in times.items()}
            for part in self._ask("query_range", fields, _LARGEST_RANGE):
                self._check_times(part, start - step, end + step)
                if keep(part.labels):
                    key = frozenset(part.labels.items())
                    found.setdefault(key, Series(part.labels, [])).points.extend(part.points)
        return list(found.values())

    def _check_times(self, series: Series, earliest: float, latest: float) -> None:
        """Raise PrometheusError if a point lies outside the range that was asked for."""
        for moment in (t for t, _ in series.points if not earliest <= t <= latest):
            hint = ", as if in milliseconds" * (earliest <= moment / 1000 <= latest)
            text = f"{self.name} answers for the time {moment:.15g}{hint}, which was not asked for"
            raise PrometheusError("BadAnswer", text)

    def _ask(self, path: str, fields: dict[str, str], largest: int) -> list[Series]:
        status, body = self._post(path, fields | {"timeout": str(self._timeout)}, largest)
        if status in (401, 403):
            login = f"the login in the Secret {self._secret.name}" if self._secret else "no login"
            text = f"{self.name} answers {status} to {login}{self._reason_in(body)}"
            raise PrometheusError("LoginRefused", text)
        try:
            reply = json.loads(body)
            if reply["status"] == "error":
                cause = f"{reply['errorType']}: {reply['error']}"
                raise PrometheusError("QueryFailed", f"{self.name} answers {cause}")
            # Warnings that begin with "PromQL " are about the query's style. Any other warning
            # means a partial answer.
            gaps = [w for w in reply.get("warnings") or () if not w.startswith("PromQL ")]
            gaps += ["it sets isPartial"] * bool(reply.get("isPartial"))  # VictoriaMetrics
            if gaps and not self._source.accept_warnings:
                raise PrometheusError("PartialAnswer", f"{self.name} answers in part: {gaps[0]}")
            if (status, reply["status"]) == (200, "success"):
                return _series(reply["data"], "vector" if path == "query" else "matrix")
        except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError):
            pass
        if status in (502, 503, 504):
            raise PrometheusError("NotReady", f"{self.name} answers {status}: it is not ready")
        text = f"{self.name} answers {status}, but not with the result of a query"
        raise PrometheusError("BadAnswer", text + self._reason_in(body) * (400 <= status < 500))

    def _reason_in(self, body: bytes) -> str:
        """Return the server's short reason for a refusal, unless it repeats a credential."""
        text = body[:2000].decode(errors="replace").strip()
        with contextlib.suppress(ValueError, LookupError, TypeError, RecursionError):
            text = str(json.loads(text)["error"])
        secrets = [self._login().get("Authorization", "").partition(" ")[2].encode()]
        secrets += self._secret.data().values() if self._secret else ()
        repeats = any(each.strip()[:12] in text.encode() for each in secrets if each.strip())
        return f": {text[:150]}" if text and text[0] not in "<{" and not repeats else ""

    def _post(self, path: str, fields: dict[str, str], largest: int) -> tuple[int, bytes]:
        params = self._source.params or {}
        # Without this, VictoriaMetrics answers for 30 s ago. Other servers ignore it.
        fields = {k: v for k, v in (fields | {"latency_offset": "1s"}).items() if k not in params}
        headers = {"Accept": "application/json"} | (self._source.headers or {}) | self._login()
        url = f"{self._url}/api/v1/{path}{'?' * bool(params)}{urlencode(params)}"
        try:
            return self._http.request(
                "POST", url, largest, fields=fields, headers=headers, encode_multipart=False
            )
        except ReplyTooLarge:
            text = f"{self.name} answers with over {largest >> 20} MiB; sum by endpoint"
            raise PrometheusError("QueryFailed", text) from None
        except urllib3.exceptions.SSLError:
            text = f"TLS with {self.name} fails; a private CA goes into the Secret as ca.crt"
            raise PrometheusError("Unreachable", text) from None
        except (urllib3.exceptions.ReadTimeoutError, TimeoutError):
            text = f"{self.name} does not answer within {self._timeout} s"
            raise PrometheusError("Unreachable", text) from None
        except (urllib3.exceptions.HTTPError, OSError):
            raise PrometheusError("Unreachable", f"{self.name} does not answer") from None

    def _login(self) -> dict[str, str]:
        if self._secret is None:
            return {}
        try:
            secret = {key: value.strip(b"\r\n") for key, value in self._secret.data().items()}
            self._http.trust(secret.get("ca.crt"), self._secret.name)
        except TargetError as error:
            raise PrometheusError("SecretUnavailable", str(error)) from None
        if token := secret.get("token", b"").strip():
            if token.isascii() and token.decode().isprintable():
                return {"Authorization": f"Bearer {token.decode()}"}
            fault = "has a token that is not one line of ASCII"
        elif secret.get("username") and secret.get("password"):
            pair = base64.b64encode(secret["username"] + b":" + secret["password"])
            return {"Authorization": f"Basic {pair.decode()}"}
        elif secret.get("ca.crt") and not secret.keys() & {"username", "password"}:
            return {}
        else:
            fault = "needs the key token, or username and password, or ca.crt"
        raise PrometheusError("SecretUnavailable", f"the Secret {self._secret.name} {fault}")


def _series(data: Mapping[str, Any], wanted: str) -> list[Series]:
    kind, result = data["resultType"], data["result"]
    if kind == "scalar":
        return [Series({}, [_point(result)])]
    if kind != wanted:
        raise PrometheusError(
            "QueryFailed", f"the query returns a {kind!s:.20}, and not a {wanted}"
        )
    if not isinstance(result, list):
        raise TypeError(result)
    return [
        Series(
            {name: str(value) for name, value in each["metric"].items()},
            [_point(pair) for pair in (each["values"] if kind == "matrix" else [each["value"]])],
        )
        for each in result
    ]


def _point(pair: list[Any]) -> tuple[float, float]:
    moment, value = pair
    if not math.isfinite(moment) or not isinstance(value, str):
        raise ValueError(pair)
    return float(moment), float(value)
