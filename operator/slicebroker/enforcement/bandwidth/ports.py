"""Reads OVSDB's ports and bridges, and tells whether a queue on them would limit traffic."""

from dataclasses import dataclass

from slicebroker.enforcement.bandwidth.ovsdb import as_set
from slicebroker.enforcement.errors import TargetError
from slicebroker.kube.client import Json

COLUMNS = {
    "Bridge": [
        "name",
        "ports",
        "datapath_type",
        "datapath_id",
        "protocols",
        "controller",
        "fail_mode",
    ],
    "Port": ["_uuid", "name", "qos", "interfaces", "bond_mode"],
    "Interface": ["_uuid", "name", "type", "ofport", "error", "mtu", "link_speed"],
}
_LINUX_DEVICES = ("", "system", "internal", "tap", "afxdp", "afxdp-nonpmd")
_USUAL_MTU = 1500


@dataclass(frozen=True)
class Bridge:
    name: str
    ports: list[str]
    datapath: str
    device: str  # the bridge's device ID in ONOS
    protocols: list[str]  # empty: Open vSwitch's default
    has_controller: bool
    secure: bool  # whether the bridge keeps its flows without a controller

    @staticmethod
    def of(row: Json) -> "Bridge":
        return Bridge(
            name=row["name"],
            ports=as_set(row["ports"]),
            datapath=row["datapath_type"] or "system",
            device="of:" + "".join(as_set(row["datapath_id"])).lower(),
            protocols=as_set(row["protocols"]),
            has_controller=bool(as_set(row["controller"])),
            secure=as_set(row["fail_mode"]) == ["secure"],
        )

    def ignores_queues(self) -> TargetError | None:
        """Return an error if the bridge's datapath does not steer packets into queues."""
        if self.datapath == "system":
            return None
        text = f"bridge {self.name} is on the datapath {self.datapath}, which ignores set_queue"
        return TargetError("UserspaceDatapath", text)


class Port:
    """A switch port with its interfaces.

    A bond has several interfaces, and Open vSwitch gives each of them all of the port's queues.
    """

    def __init__(self, row: Json, interfaces: list[Json]) -> None:
        self.uuid: str = row["_uuid"][1]
        self._name = row["name"]
        members = as_set(row["interfaces"])
        self._interfaces = sorted(
            (each for each in interfaces if each["_uuid"][1] in members), key=lambda i: i["name"]
        )
        self._balanced = len(members) > 1 and as_set(row["bond_mode"]) not in (
            [],
            ["active-backup"],
        )
        # Open vSwitch raises a queue's rate to at least one full packet a second.
        self.lowest_rate = 8 * max(self._numbers("mtu"), default=_USUAL_MTU)
        self.speed = min(self._numbers("link_speed"), default=None)

    def cannot_shape(self) -> TargetError | None:
        """Return why queues on this port would not limit its traffic, or None if they would."""
        name = self._name
        if kinds := [i["type"] for i in self._interfaces if i["type"] not in _LINUX_DEVICES]:
            text = (
                f"port {name} is of type {kinds[0]}, which cannot be shaped; name the real device"
            )
            return TargetError("PortCannotShape", text)
        if self._balanced:
            text = f"port {name} is a balancing bond, where each member would pass the whole rate"
            return TargetError("PortCannotShape", text)
        for interface in self._interfaces:
            if (errors := as_set(interface["error"])) or as_set(interface["ofport"]) == [-1]:
                cause = errors[0][:200] if errors else "it has no OpenFlow port"
                text = f"Open vSwitch cannot use {interface['name']} of port {name}: {cause}"
                return TargetError("PortFailed", text)
        return None

    def _numbers(self, column: str) -> list[int]:
        return [int(n) for each in self._interfaces for n in as_set(each[column]) if n > 0]
