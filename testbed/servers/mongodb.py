"""A real MongoDB on loopback, with subscribers as Open5GS's WebUI stores them."""

from pathlib import Path
from typing import Any

import pymongo

from slicebroker.kube.client import Json
from testbed.servers.assembly import Assembly
from testbed.servers.binaries import binary
from testbed.servers.processes import Process, free_port

DEFAULT_SLICE = (9, 9)  # the SST and SD of the slice that every SIM has, and that is not for sale
KEY, OPC = "0123456789abcdef" * 2, "fedcba9876543210" * 2  # of every SIM; they are made up


def slice_entry(sst: int, sd: int, dnn: str = "internet", default: bool = False) -> Json:
    """Return one entry of a subscriber's `slice` list, as an administrator would make it."""
    arp = {"priority_level": 8, "pre_emption_capability": 1, "pre_emption_vulnerability": 1}
    session = {"name": dnn, "type": 1, "ambr": _gigabit(), "qos": {"index": 9, "arp": arp}}
    return {"sst": sst, "sd": f"{sd:06x}", "default_indicator": default, "session": [session]}


def _gigabit() -> Json:
    return {way: {"value": 1, "unit": 3} for way in ("downlink", "uplink")}


class MongoDb(Assembly):
    """Use it in a `with` block. `subscribers` is Open5GS's collection."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.port = free_port()
        self.uri = f"mongodb://127.0.0.1:{self.port}/open5gs"

    def add_sim(self, imsi: str, *slices: Json) -> None:
        """Register a SIM with these slices, or else with only the default slice."""
        self.subscribers.insert_one(
            {
                "schema_version": 1,
                "imsi": imsi,
                "security": {"k": KEY, "opc": OPC, "amf": "8000"},
                "ambr": _gigabit(),
                "slice": list(slices) or [slice_entry(*DEFAULT_SLICE, default=True)],
            }
        )

    def slices_of(self, imsi: str) -> list[str]:
        """Return the S-NSSAIs to which the SIM is subscribed."""
        found = self.subscribers.find_one({"imsi": imsi}) or {}
        return [f"{each['sst']}-{each['sd']}" for each in found.get("slice", ())]

    def start(self) -> None:
        """Start the server, also again after `process.kill()`."""
        flags = [f"--dbpath={self._folder}", f"--port={self.port}", "--bind_ip=127.0.0.1"]
        flags += ["--nounixsocket", "--wiredTigerCacheSizeGB=0.25"]
        flags += ["--setParameter=diagnosticDataCollectionEnabled=false"]
        self.process = Process([binary("mongod"), *flags], self._folder / "mongod.log")
        self._undo.callback(self.process.kill)
        self.process.wait_until(self._answers, "MongoDB answered")

    def _set_up(self) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        self.client: pymongo.MongoClient[dict[str, Any]] = pymongo.MongoClient(
            self.uri, heartbeatFrequencyMS=500, journal=True
        )
        self._undo.callback(self.client.close)
        self.subscribers = self.client["open5gs"]["subscribers"]
        self.start()

    def _answers(self) -> bool:
        try:
            with pymongo.timeout(1):
                return bool(self.client.admin.command("ping"))
        except pymongo.errors.PyMongoError:
            return False
