"""The lab's network: three namespaces, a real Open vSwitch, and the stand-in VNFs.

    core                          transit                                ran
    sender ─ tunN ─ UPF ─ n3 ──── core [n3br] ~ [br1] eno1 ───────────── n3 ─ gNB ─ air ─ probe

The ~ is the tc mirror that `network` explains.
"""

import ipaddress
import secrets
import shlex
import sys
from dataclasses import dataclass
from pathlib import Path

from slicebroker.model.captures import sender
from slicebroker.probe.control import TOKEN_VARIABLE
from testbed.lab import vnf
from testbed.lab.console import say
from testbed.lab.network import BRIDGE as BRIDGE
from testbed.lab.network import Network
from testbed.lab.network import why_unavailable as why_unavailable
from testbed.servers.processes import Process, free_port

SHAPED_PORT = "eno1"
GNB = "gnb"
GNB_ADDRESS = "10.10.3.231"
PACKET_BYTES = 1250
HEADER_BYTES = 50  # Ethernet, IP, UDP and GTP-U around each user packet on N3
QUEUE_PACKETS = 50  # before each UPF, in each OvS queue, and for each UPF at the gNB
UPF_COST_US, GNB_COST_US = 250, 500

_READY = r"\bready\b"


@dataclass(frozen=True)
class Endpoint:
    """One S-NSSAI: a UPF, and the device that its traffic goes to."""

    number: int

    @property
    def upf(self) -> str:
        return f"upf{self.number}"

    @property
    def snssai(self) -> str:
        return f"{self.number}-{self.number:06d}"

    @property
    def n3_address(self) -> str:
        return f"10.10.3.{self.number}"

    @property
    def device_address(self) -> str:
        return f"10.{40 + self.number}.0.2"

    @property
    def device_addresses(self) -> list[str]:
        """Return the usual device, and a second one so that a model can know two users."""
        return [self.device_address, f"10.{40 + self.number}.0.3"]

    @property
    def subnet(self) -> ipaddress.IPv4Network:
        return ipaddress.IPv4Network(f"10.{40 + self.number}.0.0/16")


class DataPlane(Network):
    """The VNFs are started apart, once their cgroups are known."""

    def __init__(self, endpoints: int) -> None:
        super().__init__(f"sblab-{secrets.token_hex(3)}")
        self.endpoints = [Endpoint(number) for number in range(1, endpoints + 1)]
        self.core, self.ran = f"{self.name}-core", f"{self.name}-ran"
        self.probe_address = f"127.0.0.1:{free_port()}"
        self.probe_token = secrets.token_hex(16)
        self.vnfs: dict[str, Process] = {}
        self.costs = {GNB: GNB_COST_US} | {each.upf: UPF_COST_US for each in self.endpoints}

    def start_vnf(self, name: str, group: Path, works: bool = True) -> None:
        """Starts a UPF or the gNB anew in `group`. Unless it `works`, packets cost nothing."""
        if name in self.vnfs:
            self.vnfs.pop(name).kill()
        if name == GNB:
            peers = [endpoint.n3_address for endpoint in self.endpoints]
            role = ["gnb", GNB_ADDRESS, *peers, "--tun=air", f"--queue={QUEUE_PACKETS}"]
            namespace = self.ran
        else:
            endpoint = next(e for e in self.endpoints if e.upf == name)
            role = ["upf", endpoint.n3_address, GNB_ADDRESS, f"--tun=tun{endpoint.number}"]
            namespace = self.core
        role.append(f"--cost-us={self.costs[name] if works else 0}")
        script = [sys.executable, "-IS", vnf.__file__, *role]
        self.vnfs[name] = self.start(name, namespace, script, group, ready=_READY)

    def send_command(self, endpoint: Endpoint) -> str:
        """A shell command that sends $MBPS for $DURATION seconds through `endpoint`."""
        script = (sys.executable, "-IS", sender.__file__, endpoint.device_address)
        options = (
            '--mbps "$MBPS" --seconds "$DURATION" --packet-bytes "$PACKET_BYTES" --seed "$SEED"'
        )
        return f"exec {shlex.join(self.within(self.core, *script))} {options}"

    def capture_command(self, endpoint: Endpoint, point: str) -> str:
        """A shell command that captures before `upf`, `ovs` or `ran`, or at the `device`."""
        tunnelled = f"udp and src host {endpoint.n3_address}"
        plain = f"udp and dst host {endpoint.device_address}"
        namespace, interface, only = {
            "upf": (self.core, f"tun{endpoint.number}", plain),
            "ovs": (self.core, "n3", tunnelled),
            "ran": (self.ran, "n3", tunnelled),
            "device": (self.ran, "air", plain),
        }[point]
        tcpdump = shlex.split("tcpdump -npU --immediate-mode -s 160 -B 4096 -Z root -w - -i")
        return f"exec {shlex.join(self.within(namespace, *tcpdump, interface, only))}"

    def _set_up(self) -> None:
        say(f"starting the lab {self.name}")
        super()._set_up()
        for namespace in (self.core, self.transit, self.ran):
            self._add_namespace(namespace)
        self._wire()
        self._start_switch()
        self.vsctl("add-port", BRIDGE, "core")
        self._attach_shaped_port(SHAPED_PORT)
        self._start_probe()

    def _wire(self) -> None:
        transit = [
            f"link add core type veth peer name n3 netns {self.core}",
            f"link add {SHAPED_PORT} type veth peer name n3 netns {self.ran}",
            f"link set {SHAPED_PORT} txqueuelen {QUEUE_PACKETS}",  # the length of each htb queue
            "link set core up",
        ]
        core = ["link set n3 up"]
        ran = [
            "link set n3 up",
            f"address add {GNB_ADDRESS}/24 dev n3",
            "tuntap add air mode tun",
            "link set air up",
        ]
        for endpoint in self.endpoints:
            tun = f"tun{endpoint.number}"
            core += [
                f"address add {endpoint.n3_address}/24 dev n3",
                f"tuntap add {tun} mode tun",
                f"link set {tun} txqueuelen {QUEUE_PACKETS} mtu 1400 up",
                f"address add {endpoint.subnet[1]}/16 dev {tun}",
            ]
            ran += [f"address add {each}/16 dev air" for each in endpoint.device_addresses]
        for namespace, lines in ((self.transit, transit), (self.core, core), (self.ran, ran)):
            self.ip(namespace, *lines)
        self.finish_checksums(self.core, "n3")

    def _start_probe(self) -> None:
        """It plays the users' devices. As on the testbed, it reaches into their namespace."""
        probe = [sys.executable, "-m", "slicebroker", "probe", "--print"]
        for each in self.endpoints:
            probe += [f"--stream={each.snssai}={ue}@{self.ran}" for ue in each.device_addresses]
            probe.append(f"--ingress={each.snssai}=tun{each.number}@{self.core}")
        probe.append(f"--listen={self.probe_address}")
        self.start("devices", None, probe, env={TOKEN_VARIABLE: self.probe_token}, ready=_READY)
