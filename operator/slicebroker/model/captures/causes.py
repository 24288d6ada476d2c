"""Works out why packets of one capture are not found in the other, from what the captures show."""

import itertools
from collections import Counter, OrderedDict
from collections.abc import Iterator

from slicebroker.model.captures.directions import Directions, ends, named
from slicebroker.model.captures.files import SECOND
from slicebroker.model.captures.layers import TCP, UDP
from slicebroker.model.captures.packets import IN, OUT, Packets, Sighting, addresses
from slicebroker.model.captures.pairing import SAMPLE

_REMEMBERED = 4096  # unpaired packets
_EXAMPLES = 100
_LONGEST_TCP_HEADER = 60
_ICMP, _ESP, _IPSEC_PORT = (1, 58), 50, 4500
_WIREGUARD_DATA = b"\x04\0\0\0"
_NAMES = {TCP: "TCP", UDP: "UDP", _ESP: "ESP", **dict.fromkeys(_ICMP, "ICMP")}


def _contents(sighting: Sighting) -> bytes:
    """Return the bytes that survive NAT: TCP's sequence numbers, or the start of the payload."""
    if sighting.protocol == TCP:
        return sighting.body[4:12]
    return sighting.body[6 if sighting.protocol in _ICMP else 8 : 40]


def _port(sighting: Sighting, at: int = 2) -> int | None:
    return int.from_bytes(sighting.body[at : at + 2]) if sighting.protocol in (TCP, UDP) else None


def _kind(sighting: Sighting) -> str:
    name = _NAMES.get(sighting.protocol, f"IP protocol {sighting.protocol}")
    port = _port(sighting)
    return f"{name} {named(addresses(sighting.header))}" + (f" port {port}" if port else "")


def _sockets(sighting: Sighting) -> str:
    hosts, ports = ends(addresses(sighting.header)), (_port(sighting, 0), _port(sighting))
    sockets = (f"{h} port {p}" if p else h for h, p in zip(hosts, ports, strict=True))
    return " to ".join(sockets)


class Unpaired:
    """Notices packets that are in both captures, but changed so that they do not pair."""

    def __init__(self) -> None:
        self.changed = 0
        self.change = ""  # the first, as a clause
        self.examples: tuple[list[Sighting], list[Sighting]] = [], []
        self._recent: OrderedDict[bytes, Sighting | None] = OrderedDict()  # None: not unique

    def add(self, sighting: Sighting) -> None:
        """Note an unpaired packet, and count it as changed if the other side has its contents."""
        if len(examples := self.examples[sighting.side]) < _EXAMPLES:
            examples.append(sighting)
        if len(contents := _contents(sighting)) < 4:
            return
        if contents not in self._recent:
            self._recent[contents] = sighting
            if len(self._recent) > _REMEMBERED:
                self._recent.popitem(last=False)
            return
        other, self._recent[contents] = self._recent[contents], None
        if other and other.side != sighting.side:
            before, after = (other, sighting) if other.side == IN else (sighting, other)
            if change := _change(before, after):
                self.changed += 1
                self.change = self.change or change


def _change(before: Sighting, after: Sighting) -> str | None:
    """Return a clause on how a packet was changed on its way, with advice, or None."""
    if _sockets(before) != _sockets(after):
        return (
            f"NAT turns {_sockets(before)} into {_sockets(after)}. Capture on the same side of "
            "the NAT at both points"
        )
    if before.protocol == UDP and before.carried != after.carried:
        return (
            f"a UDP datagram of {before.carried} bytes leaves with {after.carried}. If offload "
            "joins them, capture whole packets of one size, or turn it off with `ethtool -K "
            "INTERFACE gro off gso off tx-udp-segmentation off`"
        )
    if before.header != after.header and before.body == after.body:
        return "their IP IDs are rewritten on the way. Capture on one side of what does that"
    if before.protocol == TCP and before.body != after.body:
        return "their TCP headers are rewritten on the way. Capture on one side of what does that"
    return None


def what_differs(ingress: Packets, egress: Packets, unpaired: Unpaired) -> str:
    """Return a clause on why two captures have no packet in common."""
    if unpaired.change:
        return unpaired.change
    sides = list(zip((ingress, egress), unpaired.examples, strict=True))
    for (packets, ours), (_, theirs) in (sides, sides[::-1]):
        routes = {addresses(each.header) for each in theirs}
        strangers = [each for each in ours if addresses(each.header) not in routes]
        for each in strangers:
            if any(route in each.body for route in routes):
                return f"{packets.file.path} has them in a tunnel that is not known: {_kind(each)}"
        ciphers = Counter(filter(None, map(_cipher, strangers)))
        if 2 * ciphers.total() > len(ours):
            return (
                f"the packets of {packets.file.path} are encrypted by "
                f"{ciphers.most_common(1)[0][0]}. Capture on the tunnel's own interface"
            )
    found = (
        f"{packets.file.path} starts at {examples[0].stamp / SECOND:.3f} s with mostly "
        f"{Counter(map(_kind, examples)).most_common(1)[0][0]}"
        for packets, examples in sides
        if examples
    )
    return f"{', and '.join(found)}. Capture the same traffic at the same time on both sides"


def _cipher(sighting: Sighting) -> str | None:
    """Return the name of the encryption that a packet looks like, or None."""
    if sighting.protocol == _ESP or (sighting.protocol == UDP and _port(sighting) == _IPSEC_PORT):
        return "IPsec"
    wireguard = sighting.protocol == UDP and sighting.body[8:12] == _WIREGUARD_DATA
    return "WireGuard" if wireguard else None


def far_apart(ingress: Packets, egress: Packets, depth: int, found: Directions) -> None:
    """Look for each file's first packets anywhere in the other, and add their delays to `found`."""

    def keyed(packets: Packets, side: int) -> Iterator[tuple[bytes, Sighting]]:
        for each in itertools.chain.from_iterable(packets.batches(side)):
            if each.protocol == TCP and each.carried > _LONGEST_TCP_HEADER:
                yield addresses(each.header) + each.body[:8], each
            else:
                yield each.header + each.body[:depth], each

    for first, other, sign in ((ingress, egress, 1), (egress, ingress, -1)):
        stamps = {key: each.stamp for key, each in itertools.islice(keyed(first, IN), SAMPLE)}
        for key, each in keyed(other, OUT):
            if key in stamps:
                found.add(addresses(each.header), sign * (each.stamp - stamps.pop(key)))
        if found.routes:
            return
