"""Finds the user's packet in a frame, below link headers and any nesting of GTP-U and VXLAN.

A VNF adds or strips tunnels and lowers the TTL, so a packet is known by what no hop changes:
the fixed fields of its innermost IP header and the bytes after it, less their checksum.
"""

import ipaddress
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from operator import itemgetter
from pathlib import Path

from slicebroker.errors import BadInput
from slicebroker.model.captures.files import SECOND, CaptureFile

Network = ipaddress.IPv4Network | ipaddress.IPv6Network
# Time in ns; size of the user's IP packet; its header's fixed fields; the first bytes after them;
# whether the snap length cut those short.
Packet = tuple[int, int, bytes, bytes, bool]

DEPTH = 64  # the most bytes after the IP header that tell packets apart

_ETHERNET, _COOKED, _COOKED_2 = 1, 113, 276
_TYPED_LINKS = {_ETHERNET: (12, 14), _COOKED: (14, 16), _COOKED_2: (0, 20)}  # type at, data at
_RAW_LINKS = {0: 4, 108: 4, 12: 0, 14: 0, 101: 0, 228: 0, 229: 0}  # data at
_IP_TYPES = (b"\x08\x00", b"\x86\xdd")
_VLAN_TYPES = (b"\x81\x00", b"\x88\xa8", b"\x91\x00")
_IPV6_OPTIONS, _IPV6_FRAGMENT = (0, 43, 60), 44
_TCP, _UDP = 6, 17
_CHECKSUM_AT = {_TCP: 16, _UDP: 6}
_GTP_PORT, _GTP_USER_DATA = 2152, 255
_VXLAN_PORTS = (4789, 8472)
_REORDERING = 2048  # packets; captures from several CPUs or interfaces are a little out of order


@dataclass(frozen=True)
class Flow:
    """Which user packets count. None: any address."""

    source: Network | None = None
    destination: Network | None = None

    def holds(self, header: bytes) -> bool:
        width = 4 if len(header) < 32 else 16
        addresses = header[-2 * width : -width], header[-width:]
        return all(
            network is None or ipaddress.ip_address(address) in network
            for network, address in zip((self.source, self.destination), addresses, strict=True)
        )


class _Skip(Exception):
    """The frame holds no user packet. The argument completes "12 frames ..."."""


class Packets:
    """The user packets of one capture in order of time, with a count of what was passed over."""

    def __init__(self, path: Path, flow: Flow, clock_offset: int = 0) -> None:
        self.file = CaptureFile(path)
        self.skipped: Counter[str] = Counter()
        self.count = 0
        self._flow = flow
        self._clock_offset = clock_offset

    def __iter__(self) -> Iterator[Packet]:
        self.skipped.clear()
        self.count = 0
        filtered = self._flow != Flow()
        held: list[Packet] = []
        released = None
        for stamp, link, frame in self.file:
            try:
                size, header, body, snapped = _user_packet(frame, self._ip_start(link, frame))
            except _Skip as skip:
                self.skipped[skip.args[0]] += 1
                continue
            except IndexError:
                self.skipped["cut short within their headers"] += 1
                continue
            if filtered and not self._flow.holds(header):
                self.skipped["of other flows"] += 1
                continue
            stamp -= self._clock_offset
            if released is not None and stamp < released:
                raise BadInput(
                    f"{self.file.path}: time runs back by over {(released - stamp) / SECOND:.3g} s "
                    f"at packet {self.file.frames}; if files were joined, sort it with reordercap, "
                    "and if the clock was stepped, capture again"
                )
            self.count += 1
            held.append((stamp, size, header, body, snapped))
            if len(held) == 2 * _REORDERING:
                held.sort(key=itemgetter(0))
                released = held[_REORDERING - 1][0]
                yield from held[:_REORDERING]
                del held[:_REORDERING]
        yield from sorted(held, key=itemgetter(0))

    def _ip_start(self, link: int, frame: bytes) -> int:
        if link in _TYPED_LINKS:
            return _below_vlans(frame, *_TYPED_LINKS[link])
        if link in _RAW_LINKS:
            return _RAW_LINKS[link]
        raise BadInput(
            f"{self.file.path}: packet {self.file.frames} has link type {link}; known are "
            "Ethernet, Linux cooked, raw IP and loopback"
        )


def _below_vlans(frame: bytes, type_at: int, at: int) -> int:
    kind = frame[type_at : type_at + 2]
    while kind in _VLAN_TYPES:
        kind = frame[at + 2 : at + 4]
        at += 4
    if len(kind) < 2:
        raise IndexError
    if kind not in _IP_TYPES:
        raise _Skip("without IP")
    return at


def _user_packet(frame: bytes, at: int) -> tuple[int, bytes, bytes, bool]:
    """Raises IndexError where the frame ends too soon."""
    while True:
        version = frame[at] >> 4
        if version == 4:
            size = frame[at + 2] << 8 | frame[at + 3]
            protocol = frame[at + 9]
            body_at = at + (frame[at] & 15) * 4
            if frame[at + 6] & 0x1F or frame[at + 7]:
                raise _Skip("that are later fragments")
            header = frame[at + 2 : at + 6] + frame[at + 9 : at + 10] + frame[at + 12 : at + 20]
        elif version == 6:
            size = (frame[at + 4] << 8 | frame[at + 5]) + 40
            protocol, body_at = _below_ipv6_options(frame, at)
            header = frame[at + 4 : at + 7] + frame[at + 8 : at + 40]
        else:
            raise _Skip("without IP")
        if body_at > len(frame):
            raise IndexError
        if not 20 <= body_at - at <= size:
            raise _Skip("with impossible lengths")
        inner = _tunnelled(frame, body_at) if protocol == _UDP else None
        if inner is None:
            break
        at = inner
    end = min(at + size, body_at + DEPTH)  # Ethernet pads short frames
    body = frame[body_at:end]
    if checksum := _CHECKSUM_AT.get(protocol):  # still unset where the NIC is to fill it in
        body = (body[:checksum] + b"\0\0" + body[checksum + 2 :])[: len(body)]
    return size, header, body, end > len(frame)


def _below_ipv6_options(frame: bytes, at: int) -> tuple[int, int]:
    protocol, at = frame[at + 6], at + 40
    while protocol in _IPV6_OPTIONS:
        protocol, at = frame[at], at + 8 + 8 * frame[at + 1]
    if protocol == _IPV6_FRAGMENT:
        if frame[at + 2] or frame[at + 3] & 0xF8:
            raise _Skip("that are later fragments")
        protocol, at = frame[at], at + 8
    return protocol, at


def _tunnelled(frame: bytes, udp: int) -> int | None:
    """Where the IP packet within this UDP datagram starts, if it is a tunnel's."""
    port, at = frame[udp + 2] << 8 | frame[udp + 3], udp + 8
    if port in _VXLAN_PORTS and frame[at] & 0x08:
        return _below_vlans(frame, at + 20, at + 22)
    if port != _GTP_PORT or frame[at] >> 4 != 3:  # version 1, and not GTP'
        return None
    if frame[at + 1] != _GTP_USER_DATA:
        raise _Skip("of GTP-U signalling")
    flags = frame[at]
    at += 12 if flags & 0x07 else 8
    # Extension headers, such as 5G's PDU session container, each name the next in their last byte.
    while flags & 0x04 and frame[at - 1]:
        if frame[at] == 0:
            raise _Skip("with impossible lengths")
        at += 4 * frame[at]
    return at
