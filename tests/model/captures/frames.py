"""Builds packets and capture files with dpkt, which shares no code with the reader under test."""

import csv
import io
import struct
from decimal import Decimal

import dpkt
from click.testing import CliRunner

from slicebroker.cli import main

EPOCH = 1_800_000_000 * 10**9
MS = 10**6
ETHERNET, RAW, COOKED, COOKED_2 = 1, 101, 113, 276


def udp(payload, port=9000, *, ttl=64, dst=2, checksum=0, ip_id=0):
    datagram = dpkt.udp.UDP(sport=40_000, dport=port, ulen=8 + len(payload), data=payload)
    datagram.sum = checksum
    source, destination = bytes((10, 0, 0, 1)), bytes((10, 0, 0, dst))
    return bytes(dpkt.ip.IP(src=source, dst=destination, p=17, ttl=ttl, id=ip_id, data=datagram))


def user(number, size=200, **fields):
    return udp(number.to_bytes(4).ljust(size - 28, b"\0"), **fields)


def user6(number, size=200):
    payload = number.to_bytes(4).ljust(size - 48, b"\0")
    datagram = dpkt.udp.UDP(sport=1, dport=9000, ulen=8 + len(payload), data=payload)
    source, destination = b"\xfd" + bytes(14) + b"\1", b"\xfd" + bytes(14) + b"\2"
    return bytes(dpkt.ip6.IP6(src=source, dst=destination, nxt=17, plen=size - 40, data=datagram))


def _type(packet):
    return 0x86DD if packet[0] >> 4 == 6 else 0x800


def ethernet(packet):
    return (bytes(12) + _type(packet).to_bytes(2) + packet).ljust(60, b"\xaa")


def two_vlans(packet):
    return bytes(12) + struct.pack("!HHHHH", 0x88A8, 5, 0x8100, 7, _type(packet)) + packet


def cooked(packet):
    return bytes(dpkt.sll.SLL(ethtype=_type(packet))) + packet


def cooked_2(packet):
    return bytes(dpkt.sll2.SLL2(ethtype=_type(packet))) + packet


def gtp(packet, kind=255):
    return udp(struct.pack("!BBHI", 0x30, kind, len(packet), 1) + packet, 2152)


def gtp_5g(packet):
    """With a sequence number and a PDU session container."""
    options = b"\x00\x07\x00\x85" + b"\x01\x00\x09\x00"
    return udp(struct.pack("!BBHI", 0x36, 255, 8 + len(packet), 1) + options + packet, 2152)


def vxlan(packet):
    return udp(b"\x08\0\0\0\0\0\x64\0" + ethernet(packet), 4789)


def write(path, frames, link=RAW, *, nano=True, snap=65_535):
    """`frames` are (ns after EPOCH, bytes)."""
    with path.open("wb") as file:
        writer = dpkt.pcap.Writer(file, snaplen=snap, linktype=link, nano=nano)
        for stamp, frame in frames:
            writer.writepkt(frame[:snap], Decimal(EPOCH + stamp) / 10**9)
    return path


def steady(count=300, gap=10 * MS, delay=0, wrap=bytes, make=user, lost=()):
    return [(n * gap + delay, wrap(make(n))) for n in range(count) if n not in lost]


def features(*arguments):
    return CliRunner().invoke(main, ["model", "features", *map(str, arguments)])


def table(result):
    assert result.exit_code == 0, result.output
    rows = csv.DictReader(io.StringIO(result.stdout))
    return [{name: float(cell) if cell else None for name, cell in row.items()} for row in rows]
