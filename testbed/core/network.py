"""The core check's network. Start it in empty network and mount namespaces.

    upfN                    this process's namespace                       gnb        ueN
    ogstun ─ UPF ─ n3 ── eno2 [br1] ~ [n3br] ~ [br1] eno1 ──────────────── n3 ─ gNB ─ UE ─ tun
                   n4 ── SMF, AMF, ... ─────────────────────────────────── n2

Downlink queues are on eno1, and uplink queues on eno2. A UPF's namespace also plays the internet.
"""

from pathlib import Path

from testbed.lab.dataplane import GNB_ADDRESS, Endpoint
from testbed.lab.network import Network

ENDPOINTS = [Endpoint(number) for number in (1, 2, 3)]
DNNS = dict(zip(ENDPOINTS, ("internet", "streaming", "sensors"), strict=True))
AMF_N2, GNB_N2, GNB_RADIO = "10.10.2.1", "10.10.2.231", "10.10.1.231"
DEVICES = range(1, 6)


def upf_n4(endpoint: Endpoint) -> str:
    return f"10.10.4.{endpoint.number}"


def smf_n4(endpoint: Endpoint) -> str:
    return f"10.10.4.{100 + endpoint.number}"


def gateway(endpoint: Endpoint) -> str:
    """Return the UPF's address in its devices' subnet. Test traffic starts and ends there."""
    return str(endpoint.subnet[1])


def radio_address(device: int) -> str:
    return f"10.10.1.{device}"


class CoreNetwork(Network):
    def _set_up(self) -> None:
        super()._set_up()
        Path("/run/netns").mkdir(exist_ok=True)
        self.run("mount", "-t", "tmpfs", "tmpfs", "/run/netns")  # so no other process sees them
        self._add_namespace(self.transit, of_this_process=True)
        bridges = ("n2", "n3", "n4", "radio")
        self.ip(
            self.transit,
            "link set lo up",
            *(f"link add name {bridge} up type bridge" for bridge in bridges),
            f"address add {AMF_N2}/24 dev n2",
            *(f"address add {smf_n4(endpoint)}/24 dev n4" for endpoint in ENDPOINTS),
            "link add eno2 type veth peer name core",
            "link set core master n3 up",
        )
        self._add_host("gnb", n2=GNB_N2, radio=GNB_RADIO)
        self.ip(self.transit, "link add eno1 type veth peer name n3 netns gnb")
        self.ip("gnb", f"address add {GNB_ADDRESS}/24 dev n3", "link set n3 up")
        self.finish_checksums("gnb", "n3")
        for endpoint in ENDPOINTS:
            self._add_host(endpoint.upf, n3=endpoint.n3_address, n4=upf_n4(endpoint))
            self.finish_checksums(endpoint.upf, "n3")
            self.ip(
                endpoint.upf,
                "tuntap add ogstun mode tun",
                f"address add {gateway(endpoint)}/16 dev ogstun",
                "link set ogstun mtu 1400 up",
            )
        for device in DEVICES:
            self._add_host(f"ue{device}", radio=radio_address(device))
        self._start_switch()
        for port in ("eno1", "eno2"):
            self._attach_shaped_port(port)

    def _add_host(self, namespace: str, **addresses: str) -> None:
        """Add a namespace with one interface on each of these Linux bridges."""
        self._add_namespace(namespace)
        self.ip(namespace, "link set lo up")
        for bridge, address in addresses.items():
            outer = f"{namespace}-{bridge}"
            self.ip(
                self.transit,
                f"link add {outer} type veth peer name {bridge} netns {namespace}",
                f"link set {outer} master {bridge} up",
            )
            self.ip(namespace, f"address add {address}/24 dev {bridge}", f"link set {bridge} up")
