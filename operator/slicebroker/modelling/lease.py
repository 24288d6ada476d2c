"""Has the operator put each setting in force, by booking it as a short slice.

Each slice replaces the one before, so the UEs stay connected. It lasts little longer than its run.
So the operator puts the limits back by itself if the command is killed.
"""

import contextlib
import hashlib
import math
import secrets
import time
from collections.abc import Callable, Mapping, Sequence

from slicebroker.admission.bookings.reservation import Reservation
from slicebroker.api import kinds
from slicebroker.api.quantity import format_amounts
from slicebroker.api.request_status import Phase
from slicebroker.api.sliceclass import LOWEST_PRIORITY, NO_MODEL
from slicebroker.api.snssai import identity
from slicebroker.api.substrate import CELL, CELL_STEP, SubstrateSpec
from slicebroker.api.times import format_time, parse_time
from slicebroker.controller.ledger.formats import reading
from slicebroker.errors import Failure
from slicebroker.kube.client import ApiError, Json
from slicebroker.modelling.plan import MBPS, container_of
from slicebroker.tenant.client import NoAnswer, Tenant, is_decided

LABEL = f"{kinds.GROUP}/measuring"
SPARE_SECONDS = 40  # that a slice lasts beyond its run, for the queues and for the next booking


class Lease:
    """Holds one endpoint for measuring. Use it in a `with` block, which gives the endpoint back."""

    def __init__(
        self, tenant: Tenant, name: str, substrate: SubstrateSpec, snssai: str, sims: Sequence[str]
    ) -> None:
        self._tenant, self._cluster = tenant, tenant.cluster
        self._name, self._substrate, self._snssai, self._sims = name, substrate, snssai, sims
        self._key = hashlib.sha256(f"{name} {identity(snssai)}".encode()).hexdigest()[:8]
        self._prefix = f"measuring-{self._key}-"
        self._current: Json | None = None
        self._held: tuple[Mapping[str, int], float, float] | None = None  # the last of `hold`
        self._mine: set[str] = set()  # the names of the slices that this lease has booked
        self._undeleted: set[str] = set()
        self._ledger: tuple[str, list[Reservation]] = ("", [])

    def __enter__(self) -> "Lease":
        """Take over the slice of an earlier command that was killed, if it is still running."""
        for request in self._labelled(kinds.REQUEST.path(namespace=self._tenant.namespace)):
            self._mine.add(request["metadata"]["name"])
            self._undeleted.add(request["metadata"]["name"])
            if request.get("status", {}).get("phase") in (Phase.ACTIVE, Phase.PROVISIONING):
                self._current = request
        for left in self._labelled(kinds.CLASS.path()):
            self._cluster.delete(kinds.CLASS.path(left["metadata"]["name"]))
        return self

    def __exit__(self, *_: object) -> None:
        # If the API server is out of reach, the slice still ends by itself.
        with contextlib.suppress(ApiError):
            self._delete_all_but(None)

    def hold(self, amounts: Mapping[str, int], mbps: float, seconds: float) -> None:
        """Book these amounts for a run, and wait until the operator has read them back."""
        name = f"{self._prefix}{secrets.token_hex(4)}"
        cell = {CELL: math.ceil(mbps * MBPS / CELL_STEP) * CELL_STEP}
        fixed = format_amounts(dict(amounts) | (cell if self._substrate.cell else {}))
        spec = {
            "sliceClass": name,
            "snssai": self._snssai,
            "duration": f"{math.ceil(seconds) + SPARE_SECONDS}s",
            "users": 1,
            "value": 1,
            "sla": {"maxPacketLossPercent": 100},
        }
        spec |= {"devices": list(self._sims)} if self._sims else {}
        if self._current and self._seconds_left() > 2:
            spec["replaces"] = self._current["metadata"]["name"]
        else:
            self._give_up_the_slot()
        manifest = self._tenant.manifest(name, spec)
        manifest["metadata"]["labels"] = {LABEL: self._key}
        self._mine.add(name)
        self._undeleted.add(name)
        try:
            self._cluster.create(kinds.CLASS.path(), self._class(name, fixed))
            (request,) = self._wait_for(self._tenant.create(manifest), is_decided)
        finally:  # the class gives slices away, so it lasts only until the decision
            self._cluster.delete(kinds.CLASS.path(name))
        self._current = self._in_force(request)
        self._held = amounts, mbps, 0
        self._delete_all_but(name)

    def keep_alive(self) -> None:
        """Book the last amounts again if they are about to end, so that the UEs stay connected."""
        if self._held and self._seconds_left() < SPARE_SECONDS / 2:
            self.hold(*self._held)

    def check(self) -> None:
        """Raise Failure unless the last booking is still in force."""
        name = self._current["metadata"]["name"] if self._current else None
        status = (self._tenant.request(name) or {}).get("status", {})
        if status.get("phase") != Phase.ACTIVE:
            cause = status.get("message", "It was deleted, perhaps by another measuring command.")
            raise Failure(f"the slice for measuring is no longer in force. {cause}")

    def check_neighbours(self, seconds: float) -> None:
        """Raise Failure if a slice shares the endpoint or a container within so many seconds."""
        now, ours = time.time(), self._substrate.endpoint(self._snssai)
        for other in self._reservations():
            if self._is_mine(other) or not max(other.start, now) < min(other.end, now + seconds):
                continue
            theirs = self._substrate.endpoint(other.snssai)
            who = f"the slice {other.namespace}/{other.name}"
            when = f"from {format_time(other.start)} to {format_time(other.end)}"
            if theirs is ours:
                raise Failure(f"{who} holds the endpoint {self._snssai} {when}; measure later")
            for each in self._substrate.resources:
                if (used := container_of(each, ours)) and used == container_of(each, theirs):
                    raise Failure(
                        f"{who} shares the container of {each.name} {when}, and measuring could "
                        "starve it; measure at another time"
                    )

    def _is_mine(self, reservation: Reservation) -> bool:
        return reservation.namespace == self._tenant.namespace and reservation.name in self._mine

    def _give_up_the_slot(self) -> None:
        """Delete the slices that have ended, since each holds the rest of its last slot."""
        self._delete_all_but(None)
        deadline = time.monotonic() + self._tenant.timeout
        while any(map(self._is_mine, self._reservations())) and time.monotonic() < deadline:
            time.sleep(0.2)

    def _class(self, name: str, fixed: Mapping[str, str]) -> Json:
        """Return a class of exactly these amounts, whose slice gives way to any tenant's."""
        return {
            "apiVersion": kinds.API_VERSION,
            "kind": kinds.CLASS.name,
            "metadata": {"name": name, "labels": {LABEL: self._key}},
            "spec": {
                "substrate": self._name,
                "model": NO_MODEL,
                "fixed": fixed,
                "namespaces": [self._tenant.namespace],
                "priority": LOWEST_PRIORITY,
                "preemptible": True,
            },
        }

    def _in_force(self, request: Json) -> Json:
        """Return the request once it is Active. Raises Failure with the cause if it is not."""
        over = (Phase.ACTIVE, Phase.REJECTED, Phase.COMPLETED)
        (request,) = self._wait_for(request, lambda status: status["phase"] in over)
        if request["status"]["phase"] != Phase.ACTIVE:
            raise Failure(f"the limits could not be reserved. {request['status']['message']}")
        return request

    def _wait_for(self, request: Json, is_done: Callable[[Json], bool]) -> list[Json]:
        try:
            return self._tenant.wait_for([request], is_done)
        except NoAnswer as error:
            raise Failure(f"the limits were not put in force: {error}") from error

    def _seconds_left(self) -> float:
        end = self._current["status"]["decision"]["endTime"] if self._current else None
        return parse_time(end) - time.time() if end else 0

    def _reservations(self) -> list[Reservation]:
        """Return all that the ledger holds. It is read again only when it has changed."""
        path = kinds.LEDGER.path(self._name)
        brief = self._cluster.get(path, metadata_only=True)
        is_new = brief and brief["metadata"]["resourceVersion"] != self._ledger[0]
        if is_new and (stored := self._cluster.get(path)):
            contents = reading.read(self._name, stored["spec"])
            self._ledger = stored["metadata"]["resourceVersion"], list(contents.reservations)
        return self._ledger[1]

    def _labelled(self, path: str) -> list[Json]:
        return list(self._cluster.items(path, {"labelSelector": f"{LABEL}={self._key}"}))

    def _delete_all_but(self, kept: str | None) -> None:
        """Delete this lease's requests, apart from one."""
        for name in self._undeleted - {kept}:
            self._cluster.delete(kinds.REQUEST.path(name, self._tenant.namespace))
            self._undeleted.remove(name)
