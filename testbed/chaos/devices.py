"""The SIMs of a chaos run: a real MongoDB, and devices that attach wherever they are subscribed."""

import contextlib
import threading
import time
from pathlib import Path

import pymongo

from slicebroker.kube.client import Json
from testbed.chaos.checker import Checker
from testbed.chaos.reading import seconds
from testbed.servers.assembly import Assembly
from testbed.servers.mongodb import DEFAULT_SLICE, MongoDb, slice_entry
from testbed.standins.open5gs import Open5gsStandIn

TENANTS = {"chaos": "001011", "rival": "001012"}  # the IMSI prefix of each namespace
SIMS = {tenant: [f"{prefix}{n:09}" for n in range(6)] for tenant, prefix in TENANTS.items()}


class Devices(Assembly):
    """Use it in a `with` block, and give it each version of each request, like the checker."""

    def __init__(self, folder: Path, endpoints: list[Json], checker: Checker, margin: int) -> None:
        """`margin` is the most seconds by which a device may attach before its slice starts."""
        self.database = MongoDb(folder)
        self.core = Open5gsStandIn(endpoint["snssai"] for endpoint in endpoints)
        self.handovers = 0  # slices that were seen Active and exclusive
        self._shared = {endpoint["snssai"] for endpoint in endpoints if endpoint.get("shared")}
        self._checker = checker
        self._margin = margin
        self._named: dict[str, list[str]] = {}  # each request's devices, by its name
        self._checked: set[str] = set()
        self._attached_at: dict[tuple[str, str], float] = {}
        self._stopped = threading.Event()

    def seen(self, request: Json) -> None:
        """Object to a slice that is Active and exclusive beside an earlier tenant's session."""
        meta, status = request["metadata"], request.get("status", {})
        self._named[meta["name"]] = request["spec"].get("devices", [])
        conditions = {each["type"]: each["status"] for each in status.get("conditions", ())}
        if status.get("phase") != "Active" or conditions.get("Exclusive") != "True":
            return
        snssai, start = status["decision"]["snssai"], seconds(status["decision"]["startTime"])
        if snssai in self._shared or meta["uid"] in self._checked:
            return
        self._checked.add(meta["uid"])
        self.handovers += 1
        for imsi, on in self.core.sessions():
            earlier = self._attached_at.get((imsi, on), start) < start - self._margin
            if on == snssai and earlier and imsi not in SIMS[meta["namespace"]]:
                self._checker.violated(f"{meta['name']} is Active while {imsi} is still on {on}")

    def differences(self, now: float) -> list[str]:
        """Return how the subscriptions and sessions differ from those of the running slices."""
        running = self._checker.active(now)
        wanted = {(imsi, held.snssai) for held in running for imsi in self._named[held.name]}
        found = self._subscriptions()
        return [
            *(f"{imsi} is not subscribed to {snssai}" for imsi, snssai in wanted - found),
            *(f"{imsi} is still subscribed to {snssai}" for imsi, snssai in found - wanted),
            *(f"{imsi} is still on {snssai}" for imsi, snssai in self.core.sessions() - wanted),
        ]

    def leftovers(self) -> list[str]:
        """Return the SIMs whose document is not exactly as it was before the run."""
        documents = self.database.subscribers.find()
        return [f"SIM {d['imsi']} is changed" for d in documents if d != self._before[d["imsi"]]]

    def _subscriptions(self) -> set[tuple[str, str]]:
        """Return the IMSI and S-NSSAI of each entry that the operator made, and check each SIM."""
        found = []
        for document in self.database.subscribers.find():
            imsi, slices = document["imsi"], document["slice"]
            ours = [(imsi, f"{e['sst']}-{e['sd']}") for e in slices if "slicebroker" in e]
            if [e for e in slices if "slicebroker" not in e] != self._before[imsi]["slice"]:
                self._checker.violated(f"an entry of SIM {imsi} that was made by hand has changed")
            if len(slices) > 8 or len(set(ours)) < len(ours):
                self._checker.violated(f"SIM {imsi} has nine slices, or one twice: {ours}")
            found += ours
        return set(found)

    def _set_up(self) -> None:
        self._undo.enter_context(self.database)
        self._undo.enter_context(self.core)
        for imsi in (imsi for sims in SIMS.values() for imsi in sims):
            # With these, a SIM on all five endpoints is at the limit of eight slices.
            by_hand = [
                slice_entry(*DEFAULT_SLICE, default=True),
                slice_entry(7, 1),
                slice_entry(7, 2),
            ]
            self.database.add_sim(imsi, *by_hand)
        self._before = {d["imsi"]: d for d in self.database.subscribers.find()}
        thread = threading.Thread(target=self._keep_attaching, daemon=True)
        thread.start()
        self._undo.callback(thread.join)
        self._undo.callback(self._stopped.set)

    def _keep_attaching(self) -> None:
        while not self._stopped.wait(0.3):
            with contextlib.suppress(pymongo.errors.PyMongoError), pymongo.timeout(5):
                coming = self._subscriptions() - self.core.sessions()
                for imsi, snssai in coming:
                    self._attached_at[imsi, snssai] = time.time()
                    self.core.attach(imsi, snssai)
                # As in a real core, a session counts from before its subscription is looked up.
                for imsi, snssai in coming - self._subscriptions() if coming else ():
                    self.core.detach(imsi, snssai)
