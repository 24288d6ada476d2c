"""Puts fragmented IP packets together again, as far as their bytes were captured."""

from collections import OrderedDict
from dataclasses import dataclass, field
from operator import attrgetter

from slicebroker.model.captures.files import SECOND
from slicebroker.model.captures.layers import Fragment

# A packet is given up after this time or this many other fragments, before its ID is used again.
_PATIENCE, _DISTANCE = 30 * SECOND, 10_000


@dataclass(slots=True)
class Datagram:
    """The fragments of one IP packet that have been seen so far."""

    stamp: int  # of its latest fragment
    number: int  # how many fragments came before its first
    fragments: list[Fragment] = field(default_factory=list)
    carried: int = 0
    total: int | None = None  # known from the last fragment

    def overlaps(self, new: Fragment) -> bool:
        """Return True if a new fragment covers bytes that an earlier one does."""
        start, end = new.offset, new.offset + max(new.carried, 1)
        return any(old.offset < end and start < old.offset + old.carried for old in self.fragments)

    def packet(self) -> tuple[bytes, int]:
        """Return the IP packet as a capture would have held it whole, and its full length."""
        self.fragments.sort(key=attrgetter("offset"))
        packet = bytearray(self.fragments[0].header)
        length = len(packet) + self.carried
        at, size = (2, length) if packet[0] >> 4 == 4 else (4, length - 40)
        packet[at : at + 2] = (size & 0xFFFF).to_bytes(2)
        for fragment in self.fragments:
            packet += fragment.data
            if len(fragment.data) < fragment.carried:
                break
        return bytes(packet), length


class Reassembly:
    """Collects fragments until their packets are whole, or too old."""

    def __init__(self) -> None:
        self.abandoned = 0  # fragments of packets that never became whole
        self.unfollowed = 0  # first fragments at depths where no later one has been seen
        self._open: OrderedDict[tuple[int, bytes], Datagram] = OrderedDict()
        self._seen = 0
        self._followed: set[int] = set()

    def add(self, stamp: int, fragment: Fragment) -> Datagram | None:
        """Add a fragment. Return its datagram if that is now whole, or else None."""
        self._seen += 1
        if fragment.offset:
            self._followed.add(fragment.depth)
        elif fragment.depth not in self._followed:
            self.unfollowed += 1
        while self._open and next(iter(self._open.values())).number < self._seen - _DISTANCE:
            self.abandoned += len(self._open.popitem(last=False)[1].fragments)
        key = fragment.depth, fragment.name
        datagram = self._open.get(key)
        if datagram and (stamp - datagram.stamp > _PATIENCE or datagram.overlaps(fragment)):
            self.abandoned += len(self._open.pop(key).fragments)
            datagram = None
        if datagram is None:
            datagram = self._open[key] = Datagram(stamp, self._seen)
        datagram.stamp = max(stamp, datagram.stamp)
        datagram.fragments.append(fragment)
        datagram.carried += fragment.carried
        if fragment.last:
            datagram.total = fragment.offset + fragment.carried
        return self._open.pop(key) if datagram.carried == datagram.total else None

    def take_unfollowed(self) -> list[Datagram]:
        """Remove and return the first fragments of a capture that has no later ones.

        A filter on ports leaves such captures.
        """
        self.unfollowed = 0
        keys = [key for key in self._open if key[0] not in self._followed]
        return [self._open.pop(key) for key in keys]

    def close(self) -> None:
        """Give up all packets that are not yet whole."""
        self.abandoned += sum(len(datagram.fragments) for datagram in self._open.values())
        self._open.clear()
