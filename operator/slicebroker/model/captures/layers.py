"""Walks a frame down to the user's packet, through link headers and any nesting of tunnels.

Every function takes the frame and an offset into it, and raises one of TOO_SHORT where the frame
ends too soon. `length` is the frame's length before the snap length cut it.
"""

import struct
from collections.abc import Callable
from dataclasses import dataclass

TCP, UDP = 6, 17
GTP_LINK, RAW_LINK = 156, 101  # srsRAN writes bare GTP-U messages under the first
TOO_SHORT = (IndexError, struct.error)

_IPV4, _IPV6, _ETHERNET, _MPLS = b"\x08\x00", b"\x86\xdd", b"\x65\x58", b"\x88\x47"
_PPPOE, _NSH, _ERSPAN_2, _ERSPAN_3 = b"\x88\x64", b"\x89\x4f", b"\x88\xbe", b"\x22\xeb"
_MACSEC = b"\x88\xe5"
_IP_TYPES = (_IPV4, _IPV6)
_VLAN_TYPES = (b"\x81\x00", b"\x88\xa8", b"\x91\x00")
_MPLS_TYPES = (_MPLS, b"\x88\x48")
_FRAME_TYPES = (*_IP_TYPES, *_VLAN_TYPES, *_MPLS_TYPES, _PPPOE, b"\x08\x06")
_TUNNEL_TYPES = (*_IP_TYPES, *_MPLS_TYPES, _ETHERNET, _NSH)
_NEXT_PROTOCOLS = {1: _IPV4, 2: _IPV6, 3: _ETHERNET, 4: _NSH, 5: _MPLS}  # of VXLAN-GPE and NSH
_PPP_TYPES = {0x21: _IPV4, 0x57: _IPV6, 0x281: _MPLS}

_TYPED_LINKS = {1: (12, 14), 104: (2, 4), 113: (14, 16), 276: (0, 20)}  # type at, data at
_RAW_LINKS = {0: 4, 108: 4, 12: 0, 14: 0, RAW_LINK: 0, 228: 0, 229: 0}  # data at
_PPP_LINKS, _EXPORTED_LINK = (9, 50), 252
_SRSRAN_LINKS = dict.fromkeys((149, 157), "MAC or RLC") | dict.fromkeys(range(152, 156), "control")
_DISSECTOR_TAG = 12

_IPV6_OPTIONS, _IPV6_FRAGMENT, _NO_NEXT_HEADER = (0, 43, 60), 44, 59
_GTP_PORT, _GTP_USER_DATA, _NR_RAN_CONTAINER = 2152, 255, 0x84
_SMALLEST_GTP = 28  # bytes of a GTP-U message with an IP packet in it
_IPV4_FIELDS = struct.Struct("!BxH2xHxB").unpack_from  # first byte, size, fragment, protocol
_BYTES = [bytes((value,)) for value in range(256)]
_GTP_FIELDS = struct.Struct("!BBH").unpack_from  # flags, type, size


class Skip(Exception):
    """Raised for a frame without a user packet. The argument completes "12 frames ..."."""


@dataclass(slots=True)
class Fragment(Exception):
    """Raised when the walk comes to a fragment of an IP packet, `depth` tunnels down."""

    depth: int
    name: bytes  # what the fragments of one packet share
    offset: int
    last: bool
    size: int  # with its headers
    carried: int  # without them
    header: bytes  # as the whole packet has it, but for its length
    data: bytes  # as far as it was captured


@dataclass(slots=True)
class Batch(Exception):
    """Raised when the walk comes to GTP-U messages that offload has joined in one datagram."""

    at: int
    end: int


def ip_start(link: int, frame: bytes, length: int) -> int:
    """Return the offset of the outermost IP packet in a frame."""
    if link in _TYPED_LINKS:
        type_at, at = _TYPED_LINKS[link]
        kind = frame[type_at : type_at + 2]
        return at if kind == _IPV4 else _below(kind, frame, at, length)
    if link in _RAW_LINKS:
        return _RAW_LINKS[link]
    if link == GTP_LINK and (start := _gtp(frame, 0, length)) is not None:
        return start
    if link == _EXPORTED_LINK:
        return _exported(frame, length)
    if link in _PPP_LINKS:
        return _ppp(frame, 2 if frame[0] == 0xFF else 0, length)
    if link in _SRSRAN_LINKS:
        raise Skip(f"of link type {link}, which srsRAN uses for {_SRSRAN_LINKS[link]} messages")
    raise Skip(f"of link type {link}, which is not known")


def innermost(frame: bytes, at: int, length: int) -> tuple[int, int, int, int, int, bytes]:
    """Find the user's packet within the IP packet at the offset `at`.

    Gives the number of tunnels around it, its size, its protocol, where its payload starts and
    ends, and the fields of its header that no hop changes.
    """
    depth = 0
    while True:
        first, size, fragment, protocol = _IPV4_FIELDS(frame, at)
        if 0x40 <= first < 0x50:
            size = size or length - at  # one that the NIC is still to cut up may have no size yet
            body_at = at + (first - 0x40) * 4
            fragment_at = fragment & 0x3FFF and at + 6
        elif 0x60 <= first < 0x70:
            size = (frame[at + 4] << 8 | frame[at + 5]) + 40
            named_at, body_at = at + 6, at + 40
            if size == 40 and frame[named_at] != _NO_NEXT_HEADER:
                size = length - at
            while frame[named_at] in _IPV6_OPTIONS:
                named_at, body_at = body_at, body_at + 8 + 8 * frame[body_at + 1]
            protocol = frame[named_at]
            fragment_at = named_at if protocol == _IPV6_FRAGMENT else 0
        else:
            raise Skip("without IP")
        if body_at > len(frame):
            raise IndexError
        if not 20 <= body_at - at <= size:
            raise Skip("with impossible lengths")
        if fragment_at:
            raise _fragment(frame, at, fragment_at, body_at, size, depth)
        if protocol == UDP:
            tunnel = _UDP_TUNNELS.get(frame[body_at + 2] * 256 + frame[body_at + 3])
            inner = tunnel(frame, body_at + 8, at + size) if tunnel else None
        else:
            tunnel = _IP_TUNNELS.get(protocol)
            inner = tunnel(frame, body_at, at + size) if tunnel else None
        if inner is None:
            break
        at, depth = inner, depth + 1
    if first < 0x50:
        header = frame[at + 2 : at + 6] + _BYTES[protocol] + frame[at + 12 : at + 20]
    else:
        header = frame[at + 4 : at + 7] + frame[at + 8 : at + 40]
    return depth, size, protocol, body_at, at + size, header


def _fragment(frame: bytes, at: int, mark: int, body_at: int, size: int, depth: int) -> Fragment:
    """Parse a fragment. `mark` is where IPv4 has its offset, or IPv6 names the fragment header."""
    if frame[at] >> 4 == 4:
        name = frame[at + 4 : at + 6] + frame[at + 9 : at + 10] + frame[at + 12 : at + 20]
        offset, more = (frame[mark] & 0x1F) << 11 | frame[mark + 1] << 3, frame[mark] & 0x20
        header = frame[at:mark] + b"\0\0" + frame[mark + 2 : body_at]
    else:
        name = frame[body_at + 4 : body_at + 8] + frame[at + 8 : at + 40]
        offset, more = frame[body_at + 2] << 8 | frame[body_at + 3] & 0xF8, frame[body_at + 3] & 1
        header = frame[at:mark] + frame[body_at : body_at + 1] + frame[mark + 1 : body_at]
        body_at += 8
    carried = at + size - body_at
    if carried < 0 or len(header) + offset + carried > 0xFFFF + 40 * (frame[at] >> 4 == 6):
        raise Skip("with impossible lengths")
    return Fragment(
        depth, name, offset, not more, size, carried, header, frame[body_at : at + size]
    )


def _below(kind: bytes, frame: bytes, at: int, end: int) -> int:
    """Return the offset of the IP packet within data of this EtherType that starts at `at`."""
    while kind not in _IP_TYPES:
        if kind == _ETHERNET:
            kind, at = frame[at + 12 : at + 14], at + 14
        elif kind in _VLAN_TYPES:
            kind, at = frame[at + 2 : at + 4], at + 4
        elif kind in _MPLS_TYPES:
            while not frame[at + 2] & 1:
                at += 4
            at += 4
            if frame[at] >> 4 == 0 and frame[at + 16 : at + 18] in _FRAME_TYPES:
                kind, at = _ETHERNET, at + 4  # a pseudowire's control word
            else:
                kind = _unlabelled(frame, at, end)
        elif kind == _PPPOE:
            kind, at = _PPP_TYPES.get(frame[at + 6] << 8 | frame[at + 7], b"\0\0"), at + 8
        elif kind == _NSH and frame[at + 1] & 0x3F:
            kind, at = _NEXT_PROTOCOLS.get(frame[at + 3], b"\0\0"), at + 4 * (frame[at + 1] & 0x3F)
        elif len(kind) < 2:
            raise IndexError
        else:
            raise Skip("that MACsec encrypts" if kind == _MACSEC else "without IP")
    return at


def _unlabelled(frame: bytes, at: int, end: int) -> bytes:
    """Guess whether IP or Ethernet starts at `at`, since MPLS and GTP-U do not say."""
    version = frame[at] >> 4
    if frame[at + 12 : at + 14] not in _FRAME_TYPES:
        return _IPV4 if version in (4, 6) else _ETHERNET
    size_at, header = (at + 2, 0) if version == 4 else (at + 4, 40)
    fits = at + header + int.from_bytes(frame[size_at : size_at + 2]) == end
    return _IPV4 if frame[at] == 0x45 or (version in (4, 6) and fits) else _ETHERNET


def _ppp(frame: bytes, at: int, end: int) -> int:
    return _below(_PPP_TYPES.get(frame[at] << 8 | frame[at + 1], b"\0\0"), frame, at + 2, end)


def _exported(frame: bytes, length: int) -> int:
    """Return the offset of the IP packet in one of Wireshark's exported PDUs.

    Newer srsRAN writes those. Their tags name the protocol that follows.
    """
    at, tag, name = 0, -1, b""
    while tag:
        tag, size = frame[at] << 8 | frame[at + 1], frame[at + 2] << 8 | frame[at + 3]
        if tag == _DISSECTOR_TAG:
            name = frame[at + 4 : at + 4 + size].rstrip(b"\0")
        at += 4 + size
    if name in (b"ip", b"ipv6"):
        return at
    if name.startswith(b"eth"):
        return _below(_ETHERNET, frame, at, length)
    if name == b"gtp" and (start := _gtp(frame, at, length)) is not None:
        return start
    raise Skip("that are exported messages of other protocols than GTP-U, IP and Ethernet")


# A tunnel gives the start of the IP packet within it, or None if only the port is a tunnel's.
Tunnel = Callable[[bytes, int, int], int | None]


def _gtp(frame: bytes, start: int, end: int) -> int | None:
    flags, kind, size = _GTP_FIELDS(frame, start)
    if flags >> 4 != 3:  # version 1, and not GTP'
        return None
    if kind != _GTP_USER_DATA:
        raise Skip("of GTP-U signalling")
    at = start + (12 if flags & 0x07 else 8)
    # Extension headers, such as 5G's PDU session container, each name the next in their last byte.
    while flags & 0x04 and frame[at - 1]:
        if frame[at - 1] == _NR_RAN_CONTAINER:
            raise Skip("of F1-U, which carries PDCP and not IP")
        if frame[at] == 0:
            raise Skip("with impossible lengths")
        at += 4 * frame[at]
    own_end = start + 8 + size
    if own_end + _SMALLEST_GTP <= end and frame[own_end : own_end + 2] in (
        b"",
        frame[start : start + 2],
    ):
        raise Batch(start, end)
    return at if frame[at] == 0x45 else _below(_unlabelled(frame, at, end), frame, at, end)


def gtp_end(frame: bytes, start: int) -> int:
    """Return the offset at which a GTP-U message ends."""
    return start + 8 + (frame[start + 2] << 8 | frame[start + 3])


def _vxlan(frame: bytes, at: int, end: int) -> int | None:
    if not frame[at] & 0x08:
        return None
    kind = frame[at + 20 : at + 22]
    return at + 22 if kind == _IPV4 else _below(kind, frame, at + 22, end)


def _vxlan_gpe(frame: bytes, at: int, end: int) -> int | None:
    kind = _NEXT_PROTOCOLS.get(frame[at + 3]) if frame[at] & 0x04 else _ETHERNET
    return _below(kind, frame, at + 8, end) if kind and frame[at] & 0xF8 == 0x08 else None


def _geneve(frame: bytes, at: int, end: int) -> int | None:
    kind = bytes((frame[at + 2], frame[at + 3]))
    if frame[at] >> 6 or kind not in _TUNNEL_TYPES:
        return None
    return _below(kind, frame, at + 8 + 4 * frame[at], end)


def _gre(frame: bytes, at: int, end: int) -> int | None:
    flags, kind = frame[at], bytes((frame[at + 2], frame[at + 3]))
    if flags & 0x40 or frame[at + 1] & 0x07:  # source routes, or PPTP's version
        return None
    at += 4 + 4 * (flags & 0xB0).bit_count()  # checksum, key and sequence number
    if kind == _ERSPAN_2:  # without a sequence number it is type I, which has no header
        kind, at = _ETHERNET, at + (8 if flags & 0x10 else 0)
    elif kind == _ERSPAN_3:
        kind, at = _ETHERNET, at + (20 if frame[at + 11] & 1 else 12)
    return _below(kind, frame, at, end) if kind in _TUNNEL_TYPES else None


def _carrying(kind: bytes) -> Tunnel:
    return lambda frame, at, end: _below(kind, frame, at, end)


_UDP_TUNNELS: dict[int, Tunnel] = {
    _GTP_PORT: _gtp,
    4754: _gre,
    4789: _vxlan,
    4790: _vxlan_gpe,
    6081: _geneve,
    6635: _carrying(_MPLS),
    8472: _vxlan,  # Linux's port, used by Flannel and Cilium
}
_IP_TUNNELS: dict[int, Tunnel] = {
    4: _carrying(_IPV4),
    41: _carrying(_IPV6),
    47: _gre,
    137: _carrying(_MPLS),
    143: _carrying(_ETHERNET),  # SRv6
}
