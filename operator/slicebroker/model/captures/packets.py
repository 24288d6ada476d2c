"""Reads the user's packets from one capture, whole and in order of time.

A VNF adds or strips tunnels and lowers the TTL, so a packet is known by what no hop changes:
the fixed fields of its innermost IP header and the bytes after it, less their checksum.
"""

import ipaddress
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path

from slicebroker.errors import BadInput
from slicebroker.model.captures import layers
from slicebroker.model.captures.files import SECOND, CaptureFile
from slicebroker.model.captures.fragments import Datagram, Reassembly
from slicebroker.model.captures.layers import TCP, UDP, innermost, ip_start

Network = ipaddress.IPv4Network | ipaddress.IPv6Network
# Time in ns; size of the user's IP packet; its header's fixed fields; the first bytes after them;
# whether the snap length cut those short.
Packet = tuple[int, int, bytes, bytes, bool]

DEPTH = 64  # the most bytes after the IP header that tell packets apart
IN, OUT = 0, 1
CUT_SHORT = "cut short within their headers"
BY_STAMP = attrgetter("stamp")

_REORDERING = 2048  # packets; captures from several CPUs or interfaces are a little out of order


def addresses(header: bytes) -> bytes:
    """Return the source and then the destination address, from a header's fixed fields."""
    return header[5:] if len(header) < 32 else header[3:]


@dataclass(frozen=True)
class Flow:
    """The addresses of the user packets that count. None stands for any address."""

    source: Network | None = None
    destination: Network | None = None

    def holds(self, header: bytes) -> bool:
        """Return True if a packet with this header belongs to the flow."""
        width = 4 if len(header) < 32 else 16
        ends = header[-2 * width : -width], header[-width:]
        return all(
            network is None or ipaddress.ip_address(address) in network
            for network, address in zip((self.source, self.destination), ends, strict=True)
        )


@dataclass(slots=True, eq=False)
class Sighting:
    """A user packet at one capture point. Pairing fills in what became of it."""

    stamp: int  # ns; of its last fragment
    side: int
    size: int  # bytes, with the headers of all its fragments or segments
    protocol: int
    header: bytes  # the fixed fields
    body: bytes  # up to DEPTH bytes after the header; of UDP, all that were captured
    carried: int  # how many bytes follow the header
    count: int = 1  # its fragments or segments
    delay: int | None = None  # egress less ingress time, if it is in both captures
    delays: list[tuple[int, int]] | None = None  # (segments, delay), if its segments fared apart
    route: bytes = b""  # its addresses, kept when the header is dropped

    @property
    def snapped(self) -> bool:
        """Return True if the snap length has cut off bytes that would identify the packet."""
        return len(self.body) < min(self.carried, DEPTH)


class Packets:
    """The user packets of one capture in order of time, with a count of what was passed over."""

    def __init__(self, path: Path, flow: Flow, clock_offset: int = 0) -> None:
        self.file = CaptureFile(path)
        self.skipped: Counter[str] = Counter()
        self.count = 0
        self.presumed = 0  # tunnelled packets of which only the tunnel's first fragment is there
        self.headless = 0  # first fragments of the user's, in a capture without later ones
        self.hidden = 0  # datagrams of several GTP-U messages, some beyond the snap length
        self._flow = flow if flow != Flow() else None
        self._clock_offset = clock_offset

    def __iter__(self) -> Iterator[Packet]:
        for batch in self.batches(IN):
            for each in batch:
                yield each.stamp, each.size, each.header, each.body[:DEPTH], each.snapped

    def batches(self, side: int) -> Iterator[list[Sighting]]:
        """Yield the packets a few thousand at a time. No batch is empty."""
        self.skipped.clear()
        self.count = self.presumed = self.headless = self.hidden = 0
        self._side = side
        self._held: list[Sighting] = []
        self._released: int | None = None
        self._reassembly = reassembly = Reassembly()
        file, held, read, offset = self.file, self._held, self._read, self._clock_offset
        for stamp, link, frame in file:
            read(stamp - offset, link, frame, file.length)
            if len(held) >= 2 * _REORDERING or reassembly.unfollowed >= _REORDERING:
                self._sort()
                if batch := held[:-_REORDERING]:
                    self._released = batch[-1].stamp
                    del held[:-_REORDERING]
                    yield batch
        self._sort()
        reassembly.close()
        if reassembly.abandoned:
            self.skipped["that are fragments of incomplete packets"] = reassembly.abandoned
        if held:
            yield held

    def _sort(self) -> None:
        while self._reassembly.unfollowed:
            for datagram in self._reassembly.take_unfollowed():
                self._read(datagram.stamp, layers.RAW_LINK, *datagram.packet(), datagram)
        self._held.sort(key=BY_STAMP)

    def _read(
        self, stamp: int, link: int, frame: bytes, length: int, whole: Datagram | None = None
    ) -> None:
        """Keep the user packet that this frame is, or that it completes."""
        try:
            found = innermost(frame, ip_start(link, frame, length), length)
        except (layers.Skip, layers.Fragment, layers.Batch, *layers.TOO_SHORT) as other:
            return self._read_other(stamp, frame, other.with_traceback(None))
        depth, size, protocol, at, end, header = found
        if self._flow and not self._flow.holds(header):
            self.skipped["of other flows"] += len(whole.fragments) if whole else 1
            return None
        # Checksums are left out, as they are still unset where the NIC is to fill them in.
        if protocol == UDP:
            body = frame[at:end]  # Ethernet pads short frames
            body = body[:6] + b"\0\0" + body[8:] if len(body) >= 8 else body[:6]
        else:
            body = frame[at : end if end < at + DEPTH else at + DEPTH]
            if protocol == TCP:
                body = body[:16] + b"\0\0" + body[18:] if len(body) >= 18 else body[:16]
        sighting = Sighting(stamp, self._side, size, protocol, header, body, end - at)
        if whole and whole.total is None:
            if not depth:
                self.headless += 1
                self.skipped["that are first fragments without the others"] += 1
                return None
            self.presumed += 1
        elif whole and not depth:
            sighting.count = len(whole.fragments)
            sighting.size = sum(fragment.size for fragment in whole.fragments)
        if self._released is not None and stamp < self._released:
            raise BadInput(
                f"{self.file.path}: time runs back by over {(self._released - stamp) / SECOND:.3g} "
                f"s at packet {self.file.frames}; if files were joined, sort it with reordercap, "
                "and if the clock was stepped, capture again"
            )
        self.count += sighting.count
        return self._held.append(sighting)

    def _read_other(self, stamp: int, frame: bytes, other: BaseException) -> None:
        """Handle a frame that is a fragment, a batch of GTP-U messages, or no user packet."""
        if isinstance(other, layers.Fragment):
            if whole := self._reassembly.add(stamp, other):
                self._read(whole.stamp, layers.RAW_LINK, *whole.packet(), whole)
        elif isinstance(other, layers.Batch):
            at = other.at
            while at < other.end:
                if at + 4 > len(frame):
                    self.hidden += 1
                    return
                end = layers.gtp_end(frame, at)
                self._read(stamp, layers.GTP_LINK, frame[at:end], end - at)
                at = end
        else:
            self.skipped[other.args[0] if isinstance(other, layers.Skip) else CUT_SHORT] += 1
