"""Finds the probes of an endpoint, and has them send and record test traffic."""

import base64
import contextlib
import json
import secrets
import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from functools import partial

import urllib3

from slicebroker.api.kinds import GROUP
from slicebroker.enforcement.http_client import HttpClient
from slicebroker.errors import Failure
from slicebroker.kube.client import ApiError, Cluster, Json
from slicebroker.modelling.runs import Packets, Spoilt
from slicebroker.probe.control import PATH, TOKEN_VARIABLE
from slicebroker.probe.runs import RUN_ID_BYTES, Load

PROBE_LABEL, PROBE_PORT = f"{GROUP}/probe", "probe"
_SET_UP = "docs/administrators/measuring.md shows how to set them up"
_POLL_SECONDS = 0.5
_PROXY_ATTEMPTS = 6
_LONGEST_DRAIN = 20  # seconds
_LARGEST_REPLY = 64 << 20

Address = tuple[str, int]


@dataclass(frozen=True)
class RemoteProbe:
    """One probe. `post` takes the name of a call and its body, and raises Failure."""

    name: str
    token: str = field(repr=False)
    post: Callable[[str, Json], Json]

    def call(self, verb: str, snssai: str, **fields: object) -> Json:
        """Make one call about an endpoint. Raises Spoilt, which names the probe."""
        try:
            answer = self.post(verb, {"token": self.token, "snssai": snssai} | fields)
        except Failure as error:
            raise Spoilt(f"the probe {self.name}: {error}") from error
        if not isinstance(answer, dict) or (verb == "describe" and "ues" not in answer):
            raise Spoilt(f"{self.name} does not answer as a probe of this release would")
        return answer


def probes_at(urls: Sequence[str], token: str) -> list[RemoteProbe]:
    """Return the probes at these URLs."""
    return [RemoteProbe(url, token, partial(_post, HttpClient(10), url)) for url in urls]


def probes_in(cluster: Cluster, namespaces: Collection[str]) -> list[RemoteProbe]:
    """Return the probes in these namespaces' pods, which are reached through the API server.

    Each is called with the token that its own container was given.
    """
    probes = []
    for namespace in sorted(namespaces):
        inside = f"/api/v1/namespaces/{namespace}"
        for pod in cluster.items(f"{inside}/pods", {"labelSelector": f"{PROBE_LABEL}=true"}):
            meta, phase = pod["metadata"], pod.get("status", {}).get("phase")
            is_running = phase == "Running" and "deletionTimestamp" not in meta
            for container in pod["spec"]["containers"] if is_running else ():
                ports = (p for p in container.get("ports", ()) if p.get("name") == PROBE_PORT)
                if (port := next(ports, None)) and (token := _token_of(cluster, inside, container)):
                    path = f"{inside}/pods/{meta['name']}:{port['containerPort']}/proxy{PATH}"
                    post = partial(_post_by_proxy, cluster, path)
                    probes.append(RemoteProbe(f"{namespace}/{meta['name']}", token, post))
    if not probes:
        raise Failure(
            f"no running pod in {' or '.join(sorted(namespaces)) or 'any --probe-namespace'} has "
            f"the label {PROBE_LABEL}=true, a port named {PROBE_PORT} and {TOKEN_VARIABLE}; "
            f"{_SET_UP}, or give --probe"
        )
    return probes


class Probes:
    """The probes of one endpoint: one sends from beside the UPF, and the others receive."""

    def __init__(self, find: Callable[[], Sequence[RemoteProbe]], snssai: str) -> None:
        self._find, self._snssai = find, snssai
        self._sender: RemoteProbe | None = None
        self._receivers: list[RemoteProbe] = []
        self.faults: list[str] = []  # of the probes that did not answer the last `ues`

    def ues(self) -> list[Address]:
        """Return where the endpoint's UEs listen now. Raises Spoilt if no probe can send."""
        senders, ues, faults, self._receivers = [], set(), [], []
        for probe in self._find():
            try:
                answer = probe.call("describe", self._snssai)
            except Spoilt as fault:  # it may well belong to another endpoint
                faults.append(str(fault))
                continue
            senders += [probe] * answer["sends"]
            self._receivers += [probe] * bool(answer["ues"])
            ues |= {(host, port) for host, port in answer["ues"]}
        self.faults = faults
        if not senders:
            cause = f"no probe has an --ingress for {self._snssai}, to send into; {_SET_UP}"
            raise Spoilt("\n".join([*faults, cause]))
        self._sender = senders[0]
        return sorted(ues)

    def run(self, load: Load, check: Callable[[], None]) -> Packets:
        """Send the load, and wait until its last packet has arrived. Call `ues` first.

        `check` is called twice a second, and stops the traffic by raising an exception.
        """
        if self._sender is None:
            raise ValueError("the probes have not been found yet")
        run, sender = secrets.token_hex(RUN_ID_BYTES), self._sender
        probes = [*(each for each in self._receivers if each is not sender), sender]
        fields = {
            "targets": load.targets,
            "mbps": load.mbps,
            "packetBytes": load.packet_bytes,
            "seconds": load.seconds,
        }
        try:
            for probe in probes[:-1]:
                probe.call("start", self._snssai, run=run)
            sender.call("start", self._snssai, run=run, load=fields)
            return self._collect(probes, run, load, check)
        finally:
            for probe in reversed(probes):
                with contextlib.suppress(Spoilt):  # a sender also stops when nobody watches it
                    probe.call("stop", self._snssai)

    def _collect(
        self, probes: Sequence[RemoteProbe], run: str, load: Load, check: Callable[[], None]
    ) -> Packets:
        """Read the run until the queues are empty, so that none of it spills into the next."""
        packets = Packets([host for host, _ in load.targets])
        read = [{"sent": 0, "arrived": 0} for _ in probes]
        deadline = time.monotonic() + 2 * load.seconds + _LONGEST_DRAIN
        while time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)
            check()
            is_moving, packets.unread = False, 0
            for probe, counts in zip(probes, read, strict=True):
                answer = probe.call("read", self._snssai, run=run, **counts)
                if answer["error"]:
                    raise Spoilt(f"the probe {probe.name}: {answer['error']}")
                packets.sent.update(answer["sent"])
                packets.arrived.update(answer["arrived"])
                packets.unread += answer["unread"]
                for name in counts:
                    counts[name] += len(answer[name])
                is_complete = len(packets.arrived) >= len(packets.sent)
                is_moving |= answer["sending"] or bool(answer["arrived"] or answer["sent"])
            if not is_moving or (is_complete and not answer["sending"]):
                return packets
        raise Spoilt(f"packets still arrived {_LONGEST_DRAIN} s after the last was sent")


def _token_of(cluster: Cluster, namespace_path: str, container: Json) -> str:
    """Return the token in a container's environment, or "" if it has none."""
    for variable in (v for v in container.get("env", ()) if v["name"] == TOKEN_VARIABLE):
        if source := variable.get("valueFrom", {}).get("secretKeyRef"):
            secret = cluster.get(f"{namespace_path}/secrets/{source['name']}") or {}
            value = secret.get("data", {}).get(source["key"], "")
            return base64.b64decode(value).decode(errors="replace").strip()
        return str(variable.get("value", "")).strip()
    return ""


def _post_by_proxy(cluster: Cluster, path: str, verb: str, body: Json) -> Json:
    """Make a call through the API server, whose proxy cuts a few in a hundred long replies short.

    Each call does no harm if it is repeated.
    """
    for _ in range(_PROXY_ATTEMPTS - 1):
        try:
            return cluster.call("POST", path + verb, body, timeout=10)
        except ApiError as error:
            if error.status or "broken answer" not in str(error):
                raise
    return cluster.call("POST", path + verb, body, timeout=10)


def _post(client: HttpClient, url: str, verb: str, body: Json) -> Json:
    try:
        status, reply = client.request(
            "POST", url.rstrip("/") + PATH + verb, _LARGEST_REPLY, body=json.dumps(body)
        )
    except (urllib3.exceptions.HTTPError, OSError):
        raise Failure("it does not answer") from None
    with contextlib.suppress(ValueError, LookupError, TypeError):
        answer: Json = json.loads(reply)
        if status != 200:
            raise Failure(answer["message"])
        return answer
    raise Failure(f"it answers {status}, and not as a probe of this release would")
