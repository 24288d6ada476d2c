"""Reads the kernel's counters of a network interface, which cover traffic of any kind."""

import contextlib
import errno
import fcntl
import fnmatch
import ipaddress
import os
import socket
from dataclasses import dataclass
from pathlib import Path

from slicebroker.probe.counts import Counts

_TABLE = Path("/proc/thread-self/net/dev")  # of the namespace that the reading thread is in
_FULL_PACKET = 1500
_GET_ADDRESS = 0x8915  # the ioctl SIOCGIFADDR


@dataclass(frozen=True)
class Statistics:
    rx_bytes: int = 0
    rx_packets: int = 0
    tx_bytes: int = 0
    tx_packets: int = 0
    tx_dropped: int = 0


def statistics(interface: str) -> Statistics:
    """Return an interface's counters. Raises OSError if there is no such interface."""
    for line in _TABLE.read_text(errors="replace").splitlines():
        name, _, columns = line.partition(":")
        if name.strip() == interface:
            numbers = [int(column) for column in columns.split()]
            return Statistics(*(numbers[index] for index in (0, 1, 8, 9, 11)))
    raise OSError(errno.ENODEV, "there is no such interface")


def in_subnet(subnet: ipaddress.IPv4Network) -> list[str]:
    """Return the names of the interfaces whose first IPv4 address is in the subnet."""
    return [name for name, address in addresses().items() if address in subnet]


def named(pattern: str) -> list[str]:
    """Return the names of the interfaces that match a pattern with wildcards."""
    return [name for _, name in socket.if_nameindex() if fnmatch.fnmatchcase(name, pattern)]


def addresses() -> dict[str, ipaddress.IPv4Address]:
    """Return the first IPv4 address of each interface that has one."""
    found = {}
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as handle:
        for _, name in socket.if_nameindex():
            with contextlib.suppress(OSError):  # it has no address, or has just gone
                reply = fcntl.ioctl(handle, _GET_ADDRESS, os.fsencode(name).ljust(40, b"\0"))
                found[name] = ipaddress.IPv4Address(reply[20:24])
    return found


def leading_to(client: str) -> list[str]:
    """Return the interfaces by which a reply would reach this IPv4 client on another host."""
    from pyroute2 import IPRoute, NetlinkError  # only now: a probe beside a UE never needs it

    try:
        address = ipaddress.IPv4Address(client.removeprefix("::ffff:"))
        with IPRoute() as kernel:
            routes = [] if address.is_loopback else kernel.route("get", dst=str(address))
        return [socket.if_indextoname(route.get("oif")) for route in routes]
    except (NetlinkError, OSError, ValueError):
        return []


def received(now: Statistics) -> Counts:
    """Return the counts of a UE's interface."""
    return Counts(
        received_packets=now.rx_packets,
        received_bytes=now.rx_bytes,
        uplink_offered_bytes=now.tx_bytes,
    )


class IngressCounter:
    """Counts what is offered to a UPF, which is all that the kernel sends into its TUN device.

    A UPF that is short of CPU lets that device's queue overflow. Further on, such a slice looks
    idle, so the drops have to count. The kernel does not keep their size: they are taken to be as
    large as the packets that passed last.
    """

    def __init__(self) -> None:
        self._last = Statistics()
        self._packet_bytes = _FULL_PACKET
        self._dropped_bytes = 0

    def offered(self, now: Statistics) -> Counts:
        """Return the counts up to this reading of the device, with the dropped packets."""
        last = self._last
        if now.tx_packets < last.tx_packets or now.tx_dropped < last.tx_dropped:  # a new device
            last, self._dropped_bytes = Statistics(), 0
        if passed := now.tx_packets - last.tx_packets:
            self._packet_bytes = max(0, now.tx_bytes - last.tx_bytes) // passed
        self._dropped_bytes += (now.tx_dropped - last.tx_dropped) * self._packet_bytes
        self._last = now
        return Counts(
            offered_packets=now.tx_packets + now.tx_dropped,
            offered_bytes=now.tx_bytes + self._dropped_bytes,
            uplink_received_bytes=now.rx_bytes,
        )
