"""Reads the sessions on each S-NSSAI from an Open5GS SMF's metrics server."""

import contextlib
import ipaddress
import json
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import urllib3
from prometheus_client.parser import text_string_to_metric_families

from slicebroker.api.snssai import identity, parse_snssai
from slicebroker.clock import Clock
from slicebroker.enforcement.errors import TargetError
from slicebroker.enforcement.http_client import HttpClient
from slicebroker.kube.client import Json

_GAUGE = "fivegs_smffunction_sm_sessionnbr"
_LARGEST_REPLY = 8 << 20
_PAGE, _MOST_PAGES = 100, 200
_TIMEOUTS_FOR_ALL_PAGES = 6  # a server may take almost a whole timeout for every page


class Session(NamedTuple):
    """One PDU session. An address is None while the SMF does not know it."""

    imsi: str
    device: ipaddress.IPv4Address | None = None
    upf: ipaddress.IPv4Address | None = None  # on N3
    gnb: ipaddress.IPv4Address | None = None


@dataclass(frozen=True)
class Reading:
    """The sessions on one S-NSSAI at one time."""

    began: float  # on the monotonic clock
    count: int
    sessions: tuple[Session, ...] | None  # None: an SMF before Open5GS 2.7.7 only counts them


@dataclass(frozen=True)
class SmfReport:
    """One reading of an SMF: the sessions on all of its S-NSSAIs."""

    began: float
    counts: Mapping[str, int]  # by the S-NSSAI's `identity`
    listed: Mapping[str, list[Session]] | None

    def on(self, snssai: str) -> Reading:
        """Return the part of this report that is about one S-NSSAI."""
        if self.listed is not None:
            sessions = tuple(self.listed.get(snssai, ()))
            return Reading(self.began, len(sessions), sessions)
        count = self.counts.get(snssai, 0)
        return Reading(self.began, count, None if count else ())


class SmfClient:
    """Reads the sessions from one SMF's metrics server."""

    def __init__(self, url: str, timeout: float, clock: Clock) -> None:
        self._url = url.rstrip("/")
        self._name = f"the SMF at {self._url}"
        self._timeout = timeout
        self._clock = clock
        self._http = HttpClient(timeout, clock)

    def close(self) -> None:
        self._http.close()

    def read(self) -> SmfReport:
        """Return the SMF's sessions, counted and if possible listed. Raises TargetError."""
        began = self._clock.monotonic()
        try:
            return SmfReport(began, self._counts(), self._listed())
        except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
            text = f"{self._name} does not answer as the metrics server of an Open5GS SMF does"
            raise TargetError("SmfBadReply", text) from None

    def _counts(self) -> Counter[str]:
        """Return the number of sessions on each S-NSSAI.

        The gauge has no series before the first session, but the SMF always declares the gauge.
        """
        families = text_string_to_metric_families((self._get("/metrics") or b"").decode())
        (gauge,) = (family for family in families if family.name == _GAUGE)
        counts: Counter[str] = Counter()
        for sample in gauge.samples:
            if snssai := sample.labels.get("snssai"):
                counts[identity(parse_snssai(snssai))] += max(int(sample.value), 0)
        return counts

    def _listed(self) -> dict[str, list[Session]] | None:
        """Return the sessions by S-NSSAI, or None if the SMF does not list them all in time."""
        listed = defaultdict(list)
        deadline = self._clock.monotonic() + _TIMEOUTS_FOR_ALL_PAGES * self._timeout
        for page in range(_MOST_PAGES):
            if (body := self._get(f"/pdu-info?page={page}&page_size={_PAGE}")) is None:
                return None
            reply = json.loads(body)
            for device in reply["items"]:
                imsi = str(device.get("supi", "")).removeprefix("imsi-")
                for pdu in device["pdu"] if imsi.isascii() and imsi.isdigit() else ():
                    if "snssai" in pdu:
                        listed[snssai_in(pdu["snssai"])].append(_session(imsi, pdu))
            if reply["pager"].get("truncated"):
                break
            if "next" not in reply["pager"]:
                return listed
            if self._clock.monotonic() > deadline:
                break
        return None  # an incomplete list proves nothing, so the counts are used

    def _get(self, path: str) -> bytes | None:
        """Return the body, or None if the SMF does not have this path."""
        try:
            status, body = self._http.request("GET", self._url + path, _LARGEST_REPLY)
        except (urllib3.exceptions.HTTPError, OSError):
            raise TargetError("SmfUnavailable", f"{self._name} does not answer") from None
        if status >= 500:
            raise TargetError("SmfUnavailable", f"{self._name} answers with error {status}")
        return body if status == 200 else None


def snssai_in(part: Json) -> str:
    """Return the `identity` of an S-NSSAI that is given in Open5GS's JSON form."""
    return identity(f"{int(part['sst'])}-{int(part.get('sd') or 'ffffff', 16):06x}")


def _session(imsi: str, pdu: Json) -> Session:
    upf, gnb = (pdu.get("n3", {}).get(end, {}).get("addr", "") for end in ("upf", "gnb"))
    return Session(imsi, *map(_address, (pdu.get("ipv4", ""), upf, gnb)))


def _address(text: str) -> ipaddress.IPv4Address | None:
    """Parse 10.0.0.1 or [10.0.0.1]:2152. Return None for anything else, and for 0.0.0.0."""
    with contextlib.suppress(ValueError):
        address = ipaddress.IPv4Address(text.lstrip("[").partition("]")[0])
        return None if address.is_unspecified else address
    return None
