"""ONOS from a container image, connected to a real Open vSwitch. It needs Docker, but no root."""

import contextlib
import re
import secrets
import shutil

import requests

from slicebroker.errors import Failure
from testbed.servers.assembly import Assembly
from testbed.servers.ovs import Ovs
from testbed.servers.processes import free_port, run, wait_for

_BRIDGE = "br1"
_PACKET = (
    "eth(src=02:00:00:00:00:01,dst=02:00:00:00:00:02),eth_type(0x0800),"
    "ipv4(src={},dst=203.0.113.1,proto=17,tos=0,ttl=64,frag=no),udp(src=9,dst=9)"
)


class OnosImage(Assembly):
    """Both listen on loopback only. The logins are those that the official image comes with."""

    device_id = "of:0000000000000050"
    admin, viewer = ("onos", "rocks"), ("guest", "guest")

    def __init__(self, image: str) -> None:
        self._image = image
        self._name = f"slicebroker-onos-{secrets.token_hex(3)}"
        self._rest, self._openflow, self._nobody = free_port(), free_port(), free_port()
        self.url = f"http://127.0.0.1:{self._rest}/onos/v1"

    def restart(self) -> None:
        """A new container, and so an empty ONOS. Returns once it has programmed the switch."""
        self._remove()
        ports = {self._rest: 8181, self._openflow: 6653}
        published = [f"--publish=127.0.0.1:{outer}:{inner}" for outer, inner in ports.items()]
        options = ["--detach", f"--name={self._name}", "--env=ONOS_APPS=openflow", *published]
        run("docker", "run", *options, self._image)
        try:
            wait_for(self._ready, "ONOS to program the switch", 600, pause=1)
        except Failure:
            self.show_log()
            raise

    def show_log(self) -> None:
        run("docker", "logs", "--tail=200", self._name, show=True)

    def connect(self, connected: bool) -> None:
        """The bridge keeps a controller throughout, as losing its last one would empty it."""
        port = self._openflow if connected else self._nobody
        self._ovs.vsctl(
            f"set-controller {_BRIDGE} tcp:127.0.0.1:{port} "
            f"-- set controller {_BRIDGE} max_backoff=1000 connection_mode=out-of-band"
        )

    def set_fail_mode(self, mode: str) -> None:
        self._ovs.vsctl(f"set bridge {_BRIDGE} fail_mode={mode}")

    def set_protocol(self, protocol: str) -> None:
        """As ONOS names it, such as OF_13."""
        self._ovs.vsctl(f"set bridge {_BRIDGE} protocols={protocol.replace('OF_', 'OpenFlow')}")

    def flow_ids(self) -> set[int]:
        return {int(c, 16) for c in re.findall(r"cookie=(\w+)", self._ofctl("dump-flows"))}

    def meter_rates(self) -> dict[int, int]:
        found = re.findall(r"meter=(\d+)\D+rate=(\d+)", self._ofctl("dump-meters"))
        return {int(number): int(rate) for number, rate in found}

    def write_meter(self, number: int, rate: int) -> None:
        verb = "mod-meter" if number in self.meter_rates() else "add-meter"
        self._ofctl(verb, f"meter={number} kbps stats bands=type=drop rate={rate}")

    def bypass_meter(self, source: str) -> None:
        self._ofctl("mod-flows", f"ip,nw_src={source},actions=NORMAL")

    def send_packet(self, source: str) -> None:
        control = self._ovs.folder / f"ovs-vswitchd.{self._ovs.vswitchd.pid}.ctl"
        command = ["netdev-dummy/receive", "eno1", _PACKET.format(source)]
        self._ovs.run("ovs-appctl", f"--target={control}", *command)

    def _set_up(self) -> None:
        if not shutil.which("docker"):
            raise Failure("running ONOS from an image needs Docker")
        self._ovs = self._undo.enter_context(Ovs())
        self._ovs.vsctl(f"set bridge {_BRIDGE} other-config:datapath-id={self.device_id[3:]}")
        self.set_protocol("OF_13")
        self.set_fail_mode("secure")
        self.connect(True)
        self._undo.callback(self._remove)
        self.restart()

    def _ofctl(self, verb: str, *arguments: str) -> str:
        bridge = f"unix:{self._ovs.folder}/{_BRIDGE}.mgmt"
        return self._ovs.run("ovs-ofctl", "-O", "OpenFlow13", verb, bridge, *arguments)

    def _ready(self) -> bool:
        """Its own three flows come from the last applications to start."""
        with requests.Session() as session:
            session.trust_env = False
            try:
                flows = session.get(f"{self.url}/flows", auth=self.admin, timeout=10).json()[
                    "flows"
                ]
            except (requests.RequestException, KeyError):
                return False
        return sum(flow["state"] == "ADDED" for flow in flows) >= 3

    def _remove(self) -> None:
        with contextlib.suppress(Failure):  # there may be none yet
            run("docker", "rm", "--force", self._name)
