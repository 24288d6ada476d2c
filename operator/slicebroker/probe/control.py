"""Lets `slicebroker model measure` drive a probe over HTTP.

Every call is a POST of a JSON object with the probe's token and an S-NSSAI. The token is in the
body, because the API server's proxy removes the Authorization header.
"""

import hmac
import ipaddress
import json
import socket
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from slicebroker.api.snssai import identity, parse_snssai
from slicebroker.probe import interfaces
from slicebroker.probe.collector import Probe
from slicebroker.probe.runs import (
    LARGEST_PACKET,
    MOST_PACKETS,
    RUN_ID_BYTES,
    SMALLEST_PACKET,
    Load,
    Run,
)

Json = dict[str, Any]

TOKEN_VARIABLE = "SLICEBROKER_PROBE_TOKEN"
PATH = "/measure/"
MOST_TARGETS, LONGEST_RUN_SECONDS = 256, 300
_LARGEST_BODY = 1 << 16


class Control:
    """Answers the calls under /measure/, and passes all other requests on to `metrics`."""

    def __init__(self, probe: Probe, token: str, metrics: WSGIApplication) -> None:
        self._probe, self._token, self._metrics = probe, token, metrics
        self._calls: Mapping[str, Callable[[str, Json], Json]] = {
            "describe": self._describe,
            "start": self._start,
            "read": self._read,
            "stop": self._stop,
        }

    def __call__(self, request: WSGIEnvironment, respond: StartResponse) -> Iterable[bytes]:
        if not request["PATH_INFO"].startswith(PATH):
            return self._metrics(request, respond)
        try:
            status, answer = self._answer(request)
        except (ValueError, LookupError, TypeError, OSError, RecursionError) as error:
            status, answer = "400 Bad Request", {"message": f"the probe refuses this: {error}"}
        respond(status, [("Content-Type", "application/json")])
        return [json.dumps(answer, separators=(",", ":")).encode()]

    def _answer(self, request: WSGIEnvironment) -> tuple[str, Json]:
        call = self._calls.get(request["PATH_INFO"].removeprefix(PATH))
        if call is None or request["REQUEST_METHOD"] != "POST":
            return "404 Not Found", {"message": "the probe has no such call"}
        length = min(max(int(request.get("CONTENT_LENGTH") or 0), 0), _LARGEST_BODY)
        body = json.loads(request["wsgi.input"].read(length))
        if not self._token:
            return "403 Forbidden", {"message": f"the probe was started without {TOKEN_VARIABLE}"}
        if not hmac.compare_digest(str(body["token"]).encode(), self._token.encode()):
            return "403 Forbidden", {"message": f"the probe has another {TOKEN_VARIABLE}"}
        return "200 OK", call(identity(parse_snssai(body["snssai"])), body)

    def _describe(self, snssai: str, _: Json) -> Json:
        """Say whether this probe can send into the endpoint, and where its UEs listen now."""
        return {"sends": bool(self._probe.ingresses(snssai)), "ues": self._probe.listeners(snssai)}

    def _start(self, snssai: str, body: Json) -> Json:
        """Begin to record a run in place of the last one, and to send it if it has a load."""
        run = Run(bytes.fromhex(body["run"]))
        if len(run.id) != RUN_ID_BYTES or not self._probe.counts_for(snssai):
            raise ValueError(f"it has no source for {snssai}, or the run's ID is not valid")
        self._stop(snssai, body)
        if "load" in body:
            load = _load_in(body["load"])
            run.start_sending(load, [self._socket_to(snssai, host) for host, _ in load.targets])
        self._probe.runs[snssai] = run
        return {}

    def _read(self, snssai: str, body: Json) -> Json:
        """Return the packets of a run, apart from the first ones that the caller already has."""
        run = self._probe.runs.get(snssai)
        if run is None or run.id.hex() != body["run"]:
            raise ValueError("it has restarted, or another command is measuring this endpoint")
        run.note_watched()
        return {
            "sending": run.is_sending,  # read first, so that no packet is sent after a False
            "sent": run.sent[body["sent"] :],
            "arrived": run.arrived[body["arrived"] :],
            "unread": run.unread,
            "error": run.error,
        }

    def _stop(self, snssai: str, _: Json) -> Json:
        """Stop the endpoint's run, and forget it."""
        if run := self._probe.runs.pop(snssai, None):
            run.stop()
        return {}

    def _socket_to(self, snssai: str, host: str) -> socket.socket:
        """Open a socket to a UE. The probe sends only into the endpoint's own --ingress device."""
        for device, namespace in self._probe.ingresses(snssai):
            if device in namespace.run(partial(interfaces.leading_to, host)):
                kind = socket.SOCK_DGRAM | socket.SOCK_NONBLOCK
                return namespace.run(partial(socket.socket, socket.AF_INET, kind))
        raise ValueError(f"the route to {host} does not lead into the --ingress of {snssai}")


def _load_in(fields: Json) -> Load:
    """Return the load that a call asks for. Raises ValueError if it is out of range."""
    targets = [(str(ipaddress.IPv4Address(host)), int(port)) for host, port in fields["targets"]]
    load = Load(targets, float(fields["mbps"]), int(fields["packetBytes"]), fields["seconds"])
    if not (
        0 < len(targets) <= MOST_TARGETS
        and all(0 < port < 65536 for _, port in targets)
        and SMALLEST_PACKET <= load.packet_bytes <= LARGEST_PACKET
        and 0 < load.seconds <= LONGEST_RUN_SECONDS
        and load.seconds <= load.seconds * load.packets_a_second <= MOST_PACKETS
    ):
        raise ValueError(
            f"a run has 1 to {MOST_TARGETS} targets, at least a packet a second, and at most "
            f"{MOST_PACKETS} packets in {LONGEST_RUN_SECONDS} s"
        )
    return load
