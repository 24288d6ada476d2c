"""Keeps each slice's queue so short that it drains in a given time, whatever the slice's rate.

Open vSwitch makes an htb class for each queue, and Linux lets that hold as many packets as the
port's txqueuelen. With the usual 1,000, a queue of 6 Mbit/s delays packets by 2 s. OVSDB has no
setting for this, so it is done on the switch's node: each class gets a queue limited in bytes.
"""

import errno
import logging
from collections.abc import Sequence
from typing import Any

from pyroute2 import IPRoute, NetlinkError
from pyroute2.netlink.rtnl import tcmsg

from slicebroker.enforcement.bandwidth.queues import QUEUE_NUMBERS
from slicebroker.errors import Failure
from slicebroker.logs import LogOnce

log = logging.getLogger(__name__)

# pyroute2 lacks bfifo, whose one option is laid out like pfifo's.
tcmsg.plugins.setdefault("bfifo", tcmsg.plugins["pfifo"])

_ROOT = 1  # the major number of Open vSwitch's htb qdisc. Queue N is the class 1:N+1
_HEADERS = 14  # Ethernet's, which a queue counts and the MTU does not
_FEWEST_PACKETS = 3  # with fewer, TCP cannot fill even a slow queue


def queue_bytes(bytes_a_second: int, delay_ms: int, mtu: int) -> int:
    """Return the limit of a queue that drains in `delay_ms`, but holds a few whole packets."""
    return max(bytes_a_second * delay_ms // 1000, _FEWEST_PACKETS * (mtu + _HEADERS))


class ShortQueues:
    def __init__(self, ports: Sequence[str], delay_ms: int) -> None:
        self._ports = ports
        self._delay_ms = delay_ms
        self._problems = LogOnce(log)

    def adjust(self) -> None:
        """Set the limits that differ. A port that this node lacks is passed over."""
        with IPRoute() as kernel:
            for port in self._ports:
                try:
                    for index in kernel.link_lookup(ifname=port):
                        self._adjust_port(kernel, port, index)
                    self._problems.clear(port)
                except NetlinkError as error:
                    if error.code == errno.EPERM:
                        raise Failure(f"port {port}: this needs the capability NET_ADMIN") from None
                    self._problems.log(f"port {port}: {error}", port)

    def _adjust_port(self, kernel: Any, port: str, index: int) -> None:
        mtu = kernel.link("get", index=index)[0].get("mtu")
        leaves = {qdisc["parent"]: qdisc for qdisc in kernel.get_qdiscs(index)}
        for each in list(kernel.get_classes(index)):
            handle, leaf = each["handle"], leaves.get(each["handle"])
            if (rate := _rate_of_slice(each)) is None:
                continue
            if leaf is not None and leaf["handle"] and leaf.get("kind") != "bfifo":
                continue  # an administrator has chosen a qdisc for it
            limit = queue_bytes(rate, self._delay_ms, mtu)
            if leaf is None or not leaf["handle"] or leaf.get("options")["limit"] != limit:
                place = {"parent": handle, "handle": (handle & 0xFFFF) << 16}
                kernel.tc("replace", "bfifo", index, limit=limit, **place)
                log.info("port %s: queue %d holds %d bytes", port, (handle & 0xFFFF) - 1, limit)


def _rate_of_slice(tc_class: Any) -> int | None:
    """Return the bytes a second of an htb class that is a slice's queue, and None for any other."""
    major, minor = divmod(tc_class["handle"], 1 << 16)
    if tc_class.get("kind") != "htb" or major != _ROOT or minor - 1 not in QUEUE_NUMBERS:
        return None
    parameters = tc_class.get("options").get_attr("TCA_HTB_PARMS")
    return int(parameters["rate"]) if parameters["rate"] == parameters["ceil"] else None
