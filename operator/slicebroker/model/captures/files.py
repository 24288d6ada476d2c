"""Reads the frames of a pcap or pcapng file, gzipped or not, in one pass and in flat memory.

Stamps stay whole nanoseconds, and each pcapng interface keeps its own link type and resolution.
dpkt's readers offer neither, and cannot tell a cut-off file from a finished one.
"""

import gzip
import io
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from slicebroker.errors import BadInput

SECOND = 10**9
Frame = tuple[int, int, bytes]  # nanoseconds since 1970, link type, the captured bytes

# Magic number: byte order, and nanoseconds in a unit of the stamp's fraction.
_PCAP = {
    b"\xd4\xc3\xb2\xa1": ("<", 1000),
    b"\xa1\xb2\xc3\xd4": (">", 1000),
    b"\x4d\x3c\xb2\xa1": ("<", 1),
    b"\xa1\xb2\x3c\x4d": (">", 1),
}
_SECTION = b"\x0a\x0d\x0d\x0a"
_BYTE_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_INTERFACE, _OLD_PACKET, _SIMPLE_PACKET, _PACKET = 1, 2, 3, 6
_RESOLUTION_OPTION, _OFFSET_OPTION = 9, 14
_LARGEST_RECORD = 16 << 20
_CHUNK = 1 << 18
_OTHER_COMPRESSIONS = {
    b"\x28\xb5\x2f\xfd": "zstd",
    b"\xfd7zX": "xz",
    b"\x04\x22\x4d\x18": "lz4",
    b"PK\x03\x04": "zip",
    b"BZh9": "bzip2",
}


@dataclass(frozen=True)
class _Interface:
    """The link type and the clock of one interface of a pcapng file."""

    link: int
    ticks_per_second: int
    offset: int


class CaptureFile:
    """Iterates over frames. Afterwards, `cut_off` says whether the file ended within one.

    `length` is that of the latest frame before the snap length cut it.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.frames = 0
        self.length = 0
        self.cut_off = False

    def __iter__(self) -> Iterator[Frame]:
        self.frames, self.cut_off = 0, False
        chunks = self._chunks()
        data = b""
        while len(data) < 24 and (chunk := next(chunks, b"")):
            data += chunk
        magic = data[:4]
        if not data:
            raise BadInput(f"{self.path}: the file is empty")
        if magic in _OTHER_COMPRESSIONS:
            raise BadInput(
                f"{self.path}: packed with {_OTHER_COMPRESSIONS[magic]}; unpack it, or use gzip"
            )
        if magic not in _PCAP and magic != _SECTION:
            raise BadInput(f"{self.path}: not a pcap or pcapng file (it starts {magic.hex(' ')})")
        if len(data) < 24:
            raise BadInput(f"{self.path}: the file is cut off within its header")
        return self._pcapng(data, chunks) if magic == _SECTION else self._pcap(data, chunks)

    def _chunks(self) -> Iterator[bytes]:
        """Yield the file's bytes in pieces, unpacked if it is gzipped."""
        try:
            with self.path.open("rb") as file:
                packed = file.peek(2).startswith(b"\x1f\x8b")
                stream: io.BufferedIOBase = gzip.GzipFile(fileobj=file) if packed else file
                while chunk := stream.read1(_CHUNK):
                    yield chunk
        except EOFError:
            self.cut_off = True
        except (gzip.BadGzipFile, zlib.error) as error:
            raise self._damaged(f"gzip reports: {error}") from error
        except OSError as error:
            raise BadInput(f"{self.path}: cannot be read: {error.strerror}") from error

    def _pcap(self, data: bytes, chunks: Iterator[bytes]) -> Iterator[Frame]:
        order, unit = _PCAP[data[:4]]
        link = struct.unpack_from(f"{order}I", data, 20)[0] & 0xFFFF
        header = struct.Struct(f"{order}IIII").unpack_from
        at = 24
        while True:
            size = len(data)
            while at + 16 <= size:
                seconds, fraction, length, self.length = header(data, at)
                if length > _LARGEST_RECORD or fraction * unit > SECOND:
                    raise self._damaged("the next record has an impossible length or time")
                end = at + 16 + length
                if end > size:
                    break
                self.frames += 1
                yield seconds * SECOND + fraction * unit, link, data[at + 16 : end]
                at = end
            if not (chunk := next(chunks, b"")):
                self.cut_off |= at < size
                return
            data, at = data[at:] + chunk, 0

    def _pcapng(self, data: bytes, chunks: Iterator[bytes]) -> Iterator[Frame]:
        interfaces: list[_Interface] = []
        for order, kind, body in self._blocks(data, chunks):
            try:
                if kind in (_PACKET, _OLD_PACKET):
                    layout = "IIIII" if kind == _PACKET else "HxxIIII"
                    index, high, low, length, self.length = struct.unpack_from(order + layout, body)
                    if index >= len(interfaces) or 20 + length > len(body):
                        raise self._damaged("the next packet has an impossible interface or length")
                    interface = interfaces[index]
                    stamp = (high << 32 | low) * SECOND // interface.ticks_per_second
                    self.frames += 1
                    yield stamp + interface.offset, interface.link, body[20 : 20 + length]
                elif kind == _INTERFACE:
                    interfaces.append(_interface(order, body))
                elif kind == int.from_bytes(_SECTION):
                    interfaces = []
                elif kind == _SIMPLE_PACKET:
                    raise BadInput(f"{self.path}: its packets are simple blocks, without times")
            except (struct.error, IndexError):
                raise self._damaged("the next block is too short for its kind") from None

    def _blocks(self, data: bytes, chunks: Iterator[bytes]) -> Iterator[tuple[str, int, bytes]]:
        """Yield the byte order, the type and the body of each pcapng block."""
        order, at = "<", 0
        while True:
            size = len(data)
            while at + 12 <= size:
                if data.startswith(_SECTION, at):
                    order = _BYTE_ORDERS.get(data[at + 8 : at + 12], "")
                    if not order:
                        raise self._damaged("the next section has no byte-order mark")
                kind, length = struct.unpack_from(order + "II", data, at)
                if not 12 <= length <= _LARGEST_RECORD or length % 4:
                    raise self._damaged(f"the next block claims {length} bytes")
                end = at + length
                if end > size:
                    break
                if data[end - 4 : end] != data[at + 4 : at + 8]:
                    raise self._damaged("the two lengths of the next block differ")
                yield order, kind, data[at + 8 : end - 4]
                at = end
            if not (chunk := next(chunks, b"")):
                self.cut_off |= at < size
                return
            data, at = data[at:] + chunk, 0

    def _damaged(self, cause: str) -> BadInput:
        return BadInput(f"{self.path}: damaged after packet {self.frames}: {cause}")


def _interface(order: str, body: bytes) -> _Interface:
    """Parse a pcapng block that describes an interface."""
    (link,) = struct.unpack_from(f"{order}H", body)
    ticks, offset, at = 10**6, 0, 8
    while at + 4 <= len(body):
        code, length = struct.unpack_from(f"{order}HH", body, at)
        if code == _RESOLUTION_OPTION:
            exponent = body[at + 4]
            ticks = 2 ** (exponent & 0x7F) if exponent & 0x80 else 10**exponent
        elif code == _OFFSET_OPTION:
            offset = struct.unpack_from(f"{order}q", body, at + 4)[0] * SECOND
        at += 4 + (length + 3) // 4 * 4
    return _Interface(link, ticks, offset)
