"""A gNB and its UEs. UERANSIM's are real above the radio, and send their radio frames over UDP."""

import abc
import ipaddress
import json
from pathlib import Path
from typing import NamedTuple

from slicebroker.kube.client import Json
from testbed.core.network import AMF_N2, DNNS, GNB_N2, GNB_RADIO, CoreNetwork
from testbed.core.open5gs import PLMN, SLICES, TAC
from testbed.core.programs import Installation
from testbed.lab.dataplane import GNB_ADDRESS, Endpoint
from testbed.servers.mongodb import KEY, OPC
from testbed.servers.processes import Process, wait_for

UERANSIM_PROGRAMS = ("nr-gnb", "nr-ue")


def imsi_of(device: int) -> str:
    """Return the IMSI of a device. Its number is also the digit that tells its tenant."""
    return f"00101{device}000000001"


def imei_of(device: int) -> str:
    return f"{device:015}"


class Session(NamedTuple):
    """A PDU session, as its device sees it."""

    namespace: str
    interface: str
    address: str
    endpoint: Endpoint


class Ran(abc.ABC):
    """Each device runs in the network namespace ueN."""

    def __init__(self, network: CoreNetwork, programs: Installation, env: dict[str, str]) -> None:
        self._network = network
        self._programs = programs
        self._env = programs.env | env
        self.devices: dict[int, Process] = {}

    @abc.abstractmethod
    def start_gnb(self, group: Path | None = None) -> None: ...

    @abc.abstractmethod
    def switch_on(self, device: int, *endpoints: Endpoint) -> None:
        """Start the device anew. It registers, and asks for a session on each endpoint."""

    def switch_off(self, device: int) -> None:
        """Cut the device's power, so that it tells the core nothing."""
        if device in self.devices:
            self.devices.pop(device).kill()

    def attach(self, device: int, endpoint: Endpoint) -> Session:
        """Start the device anew, and wait for its session."""
        self.switch_on(device, endpoint)
        return self.await_session(device, endpoint)

    def await_session(self, device: int, endpoint: Endpoint, seconds: float = 90) -> Session:
        return wait_for(
            lambda: self.session(device, endpoint),
            f"device {device} to get a session on {endpoint.snssai}",
            seconds,
            shows=self.devices[device].tail,
        )

    def session(self, device: int, endpoint: Endpoint) -> Session | None:
        """Return the device's session on the endpoint, which its address gives away."""
        namespace = f"ue{device}"
        for link in json.loads(self._network.run("ip", "-n", namespace, "-j", "-4", "address")):
            for each in link["addr_info"]:
                if "UP" in link["flags"] and ipaddress.ip_address(each["local"]) in endpoint.subnet:
                    route = f"route replace {endpoint.subnet} dev {link['ifname']}"
                    self._network.ip(namespace, route)
                    return Session(namespace, link["ifname"], each["local"], endpoint)
        return None


class Ueransim(Ran):
    def start_gnb(self, group: Path | None = None) -> None:
        settings = PLMN | {
            "nci": "0x10",
            "idLength": 32,
            "tac": TAC,
            "linkIp": GNB_RADIO,
            "ngapIp": GNB_N2,
            "gtpIp": GNB_ADDRESS,
            "amfConfigs": [{"address": AMF_N2, "port": 38412}],
            "slices": [{"sst": sst, "sd": sd} for sst, sd in SLICES],
            "ignoreStreamIds": True,
        }
        self._start("gnb", ["nr-gnb"], settings, group, "NG Setup procedure is successful")

    def switch_on(self, device: int, *endpoints: Endpoint) -> None:
        self.switch_off(device)
        wanted = [{"sst": each.number, "sd": each.number} for each in endpoints]
        settings = PLMN | {
            "supi": f"imsi-{imsi_of(device)}",
            "key": KEY,
            "op": OPC,
            "opType": "OPC",
            "amf": "8000",
            "imei": imei_of(device),
            "gnbSearchList": [GNB_RADIO],
            "configured-nssai": wanted,
            "default-nssai": wanted,
            "sessions": [
                {"type": "IPv4", "apn": DNNS[endpoint], "slice": snssai}
                for endpoint, snssai in zip(endpoints, wanted, strict=True)
            ],
            "integrity": {f"IA{n}": True for n in (1, 2, 3)},
            "ciphering": {f"EA{n}": True for n in (1, 2, 3)},
            "integrityMaxRate": {"uplink": "full", "downlink": "full"},
            "uacAic": {"mps": False, "mcs": False},
            "uacAcc": {"normalClass": 0} | {f"class{n}": False for n in range(11, 16)},
        }
        # Its own routing would edit /etc/iproute2 on the host.
        self.devices[device] = self._start(
            f"ue{device}", ["nr-ue", "--no-routing-config"], settings
        )

    def _start(
        self,
        namespace: str,
        command: list[str],
        settings: Json,
        group: Path | None = None,
        ready: str | None = None,
    ) -> Process:
        (file := self._network.folder / f"{namespace}.yaml").write_text(json.dumps(settings))
        line = [self._programs[command[0]], *command[1:], "--disable-cmd", "--config", str(file)]
        return self._network.start(namespace, namespace, line, group, self._env, ready)
