"""Asks an Open5GS AMF which S-NSSAIs it serves, and has the AMF deregister devices.

Deregistering ends all of a device's sessions. No other way stops a session's traffic in both
directions, on Open5GS 2.7.0 or later. docs/administrators/core.md compares the ways.
"""

import json
from functools import partial

import httpx

from slicebroker.clock import Clock
from slicebroker.enforcement.core.smf import snssai_in
from slicebroker.enforcement.errors import TargetError
from slicebroker.enforcement.watchdog import Watchdog
from slicebroker.kube.client import Json

# With the reason SUBSCRIPTION_WITHDRAWN, a device would treat its SIM as invalid.
_REGISTER_AGAIN = {"deregReason": "REREGISTRATION_REQUIRED", "accessType": "3GPP_ACCESS"}
_LARGEST_REPLY = 1 << 20


class AmfClient:
    """Calls an AMF over HTTP/2, the only protocol it speaks. Any call may raise TargetError."""

    def __init__(self, url: str, timeout: float, clock: Clock) -> None:
        self._url = url.rstrip("/")
        self._name = f"the AMF at {self._url}"
        self._timeout = timeout
        self._clock = clock

    def served(self) -> frozenset[str] | None:
        """Return the `identity` of each served S-NSSAI, or None for an AMF older than 2.7.7."""
        status, body = self._send("GET", "/namf-oam/v1/plmns")
        if status == 400:
            return None
        try:
            plmns = json.loads(body)["plmns"]
            return frozenset(snssai_in(each) for plmn in plmns for each in plmn["s_nssai"])
        except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
            raise self._bad_reply(status) from None

    def deregister(self, imsi: str) -> None:
        """Have the AMF end the device's sessions. An unregistered device (404) is no error."""
        path = f"/namf-callback/v1/imsi-{imsi}/dereg-notify"
        status, _ = self._send("POST", path, _REGISTER_AGAIN)
        if status not in (204, 404):
            raise self._bad_reply(status)

    def knows(self, imsi: str) -> bool:
        """Return True if the AMF still has a context for the device. This call changes nothing.

        It sends a deregistration notice without a reason. The AMF first looks the device up, and
        only then refuses the notice.
        """
        status, _ = self._send("POST", f"/namf-callback/v1/imsi-{imsi}/dereg-notify")
        if status not in (400, 404):
            raise self._bad_reply(status)
        return status == 400

    def _bad_reply(self, status: int) -> TargetError:
        text = f"{self._name} does not answer as an Open5GS AMF does (HTTP status {status})"
        return TargetError("AmfBadReply", text)

    def _send(self, method: str, path: str, body: Json | None = None) -> tuple[int, bytes]:
        deadline, reply = self._clock.monotonic() + self._timeout, bytearray()
        tls = self._url.startswith("https:")  # loading the system's CAs takes time
        try:
            with (
                Watchdog(self._timeout) as watchdog,
                httpx.Client(http1=False, http2=True, verify=tls, trust_env=False) as http,
                http.stream(
                    method,
                    self._url + path,
                    json=body,
                    timeout=self._timeout,
                    extensions={"trace": partial(_watch_connection, watchdog)},
                ) as response,
            ):
                for chunk in response.iter_raw():
                    reply += chunk
                    if len(reply) > _LARGEST_REPLY or self._clock.monotonic() > deadline:
                        raise TimeoutError
                return response.status_code, bytes(reply)
        except Exception:  # httpx lets errors of its HTTP/2 library through
            text = f"{self._name} does not answer, or not in HTTP/2"
            raise TargetError("AmfUnavailable", text) from None


def _watch_connection(watchdog: Watchdog, event: str, details: Json) -> None:
    """Put the socket under the watchdog as soon as httpx reports that it has connected."""
    if event == "connection.connect_tcp.complete":
        watchdog.watch(details["return_value"].get_extra_info("socket"))
