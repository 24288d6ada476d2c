"""A client for the part of ONOS's REST API that lists and changes one device's flows and meters."""

import base64
import contextlib
import json
import re
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

import urllib3

from slicebroker.api.targets import Onos
from slicebroker.clock import SYSTEM_CLOCK, Clock
from slicebroker.enforcement.bandwidth.flows import Flow
from slicebroker.enforcement.errors import TargetError
from slicebroker.enforcement.http_client import HttpClient
from slicebroker.enforcement.secrets import Secret
from slicebroker.kube.client import Cluster, Json

T = TypeVar("T")

_LARGEST_REPLY = 64 << 20
_READ_ATTEMPTS = 2
_METER_MANAGER = "org.onosproject.net.meter.impl.MeterManager"


class Refused(TargetError):
    """ONOS understood the call and refused it, so nothing has changed."""

    def __init__(self, status: int, reason: str, text: str) -> None:
        super().__init__(reason, text)
        self.status = status


@dataclass(frozen=True)
class Device:
    """A switch as ONOS describes it."""

    id: str
    available: bool  # whether the switch is connected
    since: int  # when that last changed, in milliseconds on ONOS's clock
    protocol: str  # such as OF_13

    @staticmethod
    def of(device_id: str, entry: Json) -> "Device":
        available = {True: True, False: False}[entry["available"]]
        protocol = str(entry.get("annotations", {}).get("protocol", ""))
        return Device(device_id, available, int(entry.get("lastUpdate", 0)), protocol)

    def unusable(self) -> TargetError | None:
        """Return why the switch cannot take our flows, or None if it can."""
        if not self.available:
            return TargetError(
                "DeviceDisconnected", f"the switch {self.id} is not connected to ONOS"
            )
        if old := re.fullmatch("OF_1([012])", self.protocol):
            text = f"the switch {self.id} speaks OpenFlow 1.{old[1]}, and slices need 1.3"
            return TargetError("OpenFlowTooOld", text)
        return None


@dataclass(frozen=True)
class Meter:
    """One meter as ONOS lists it."""

    id: int
    state: str
    rate: int  # bit/s
    tag: int | None  # the burst size, if this is a plain rate meter with `burst` off
    # The switch's own figures, as of ONOS's last poll.
    life: int = field(default=0, compare=False)  # seconds
    packets: int = field(default=0, compare=False)
    # How many flows use it; not every switch reports this.
    flows: int = field(default=0, compare=False)

    @staticmethod
    def of(entry: Json) -> "Meter":
        band, *others = entry["bands"]
        plain = entry["unit"] == "KB_PER_SEC" and band["type"] == "DROP" and not others
        tag = band.get("burstSize") if plain and not entry.get("burst") else None
        number, rate = int(entry["id"], 16), int(band["rate"]) * 1000
        figures = (int(entry.get(key, 0)) for key in ("life", "packets", "referenceCount"))
        return Meter(number, str(entry["state"]), rate, tag, *figures)


class OnosClient:
    """Lists and changes one device's flows and meters. Any call may raise TargetError.

    Only reads are retried, because a POST is not idempotent.
    """

    def __init__(
        self,
        target: Onos,
        cluster: Cluster,
        timeout: float,
        max_age: float,
        guard: Callable[[], None],
        clock: Clock = SYSTEM_CLOCK,
    ) -> None:
        self.device = target.device_id.lower()
        self.quiet_at = 0.0  # when every write will have taken effect, answered or not
        self._url = target.url.rstrip("/")
        self._name = f"ONOS at {self._url}"
        self._secret = Secret(
            cluster, target.credentials_secret, ("username", "password"), max_age, clock
        )
        self._timeout = timeout
        self._guard = guard
        self._clock = clock
        self._http = HttpClient(timeout, clock)

    def close(self) -> None:
        self._http.close()

    def available(self) -> bool:
        """Return True if the switch is connected to ONOS."""
        return self.describe().available

    def describe(self) -> Device:
        found = self._get(f"/devices/{self.device}", lambda entry: Device.of(self.device, entry))
        if found is None:
            raise TargetError("DeviceNotFound", f"{self._name} knows no device {self.device}")
        return found

    def flows(self) -> list[Flow]:
        """Return all flows on the device. ONOS answers 404 for a device without flows."""
        return self._get(f"/flows/{self.device}", lambda r: list(map(Flow.of, r["flows"]))) or []

    def meters(self, meter_id: int | None = None) -> list[Meter]:
        path = f"/meters/{self.device}" + ("" if meter_id is None else f"/{meter_id}")
        return self._get(path, lambda reply: list(map(Meter.of, reply["meters"]))) or []

    def check_may_write(self) -> None:
        """Raise TargetError unless the login may write.

        The test is to post an empty list of flows, which changes nothing but needs the role admin.
        """
        status, _ = self._send("POST", "/flows", {"flows": []}, self._login())
        if status in (401, 403):
            raise self._unexpected(status)

    def check_numbers_meters(self) -> None:
        """Raise TargetError if ONOS is set not to assign meter ids itself.

        An ONOS that does not show the setting passes the check.
        """
        manual, path = None, f"/configuration/{_METER_MANAGER}"
        with contextlib.suppress(TargetError):
            manual = self._get(path, lambda reply: reply[_METER_MANAGER]["userDefinedIndex"])
        if manual == "true":
            raise self._numbers_no_meters()

    def add_flow(self, app: str, rule: Json) -> None:
        self._write("POST", f"/flows/{self.device}?appId={app}", rule, "a flow")

    def remove_flow(self, flow: Flow) -> None:
        self._write("DELETE", f"/flows/{self.device}/{flow.id}", None, "to remove a flow")

    def add_meter(self, rate: int, tag: int) -> None:
        band = {"type": "DROP", "rate": rate // 1000, "burstSize": tag}
        meter = {"deviceId": self.device, "unit": "KB_PER_SEC", "burst": False, "bands": [band]}
        self._write("POST", f"/meters/{self.device}", meter, "a meter")

    def remove_meter(self, meter: Meter) -> None:
        """Remove the meter if it still has the same tag.

        The tag is read again first, because ONOS gives a freed id to the next meter of any owner.
        """
        if [m.tag for m in self.meters(meter.id) if m.state != "PENDING_REMOVE"] == [meter.tag]:
            self._write("DELETE", f"/meters/{self.device}/{meter.id}", None, "to remove a meter")

    def _get(self, path: str, parse: Callable[[Json], T]) -> T | None:
        for _ in range(_READ_ATTEMPTS - 1):
            try:
                return self._get_once(path, parse)
            except Refused:
                raise
            except TargetError:
                time.sleep(0.05)
        return self._get_once(path, parse)

    def _get_once(self, path: str, parse: Callable[[Json], T]) -> T | None:
        status, body = self._send("GET", path, None, self._login())
        try:
            if status == 404 and json.loads(body)["code"] == 404:
                return None
            if status == 200:
                return parse(json.loads(body))
        except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
            pass
        raise self._unexpected(status)

    def _write(self, method: str, path: str, body: Json | None, what: str) -> None:
        login = self._login()
        self._guard()
        earlier = self.quiet_at
        self.quiet_at = self._clock.monotonic() + 2 * self._timeout
        status, reply = self._send(method, path, body, login)
        # ONOS answers first and acts later.
        self.quiet_at = max(earlier, self._clock.monotonic() + 0.3)
        if status == 400 and b"userDefinedIndex" in reply:
            raise self._numbers_no_meters()
        if status == 400:
            cause = "; the switch may have no free meter" if what == "a meter" else ""
            raise Refused(status, "OnosRefused", f"{self._name} refuses {what}{cause}")
        if status not in ((201,) if method == "POST" else (204, 404)):
            raise self._unexpected(status)

    def _numbers_no_meters(self) -> TargetError:
        text = f"{self._name} refuses every meter, because its userDefinedIndex is on"
        return Refused(400, "MeterIdsManual", text)

    def _unexpected(self, status: int) -> TargetError:
        """Return the error for an unexpected HTTP status.

        The reply's body is left out, because an error page may quote the request and its login.
        """
        if status in (401, 403):
            cause = "refuses" if status == 401 else "grants too little to"
            text = f"{self._name} {cause} the login in the Secret {self._secret.name}"
            return Refused(status, "OnosLoginRefused", text)
        if status >= 500:
            return TargetError("OnosUnavailable", f"{self._name} answers with error {status}")
        return TargetError("OnosBadReply", f"{self._name} does not answer as ONOS's REST API does")

    def _login(self) -> str:
        secret = self._secret.data()
        self._http.trust(secret.get("ca.crt"), self._secret.name)
        pair = b":".join(secret[key].rstrip(b"\r\n") for key in ("username", "password"))
        return f"Basic {base64.b64encode(pair).decode()}"

    def _send(self, method: str, path: str, body: Json | None, login: str) -> tuple[int, bytes]:
        headers = {"Authorization": login, "Accept": "application/json"}
        try:
            url = self._url + path
            return self._http.request(method, url, _LARGEST_REPLY, json=body, headers=headers)
        except urllib3.exceptions.SSLError:
            text = f"TLS with {self._name} fails; see ca.crt in the Secret {self._secret.name}"
            raise TargetError("OnosUnavailable", text) from None
        except (urllib3.exceptions.HTTPError, OSError):
            raise TargetError("OnosUnavailable", f"{self._name} does not answer") from None
