"""Pairs TCP data by sequence numbers, since offload merges and splits segments at either side.

A merged packet counts as the segments that were on the wire. Offload cuts a packet at multiples of
the segment size, so the places where the other side's packets begin and end give that size away.
"""

import math
import struct
from bisect import bisect_left, bisect_right, insort
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from operator import attrgetter

from slicebroker.model.captures.packets import IN, Sighting

_SEQUENCE = struct.Struct("!4xI4xB").unpack_from  # and the header's length
_HALF = 1 << 31
_USUAL_SEGMENT = 1460  # bytes; a piece up to this size is taken to be one segment
_LEAST_SEGMENT = 500  # a smaller common divisor of the cuts is chance, unless a piece has that size
_HEADERS = 32  # bytes of a TCP header, with its timestamps
_BY_START = attrgetter("start")


@dataclass(slots=True, eq=False)
class _Span:
    """The bytes that one sighting carries."""

    start: int
    end: int
    sighting: Sighting
    stream: "_Stream"
    pieces: list[tuple[int, int, int]] | None = None  # paired so far: start, end, delay
    waits: bool = False

    def unpaired(self) -> list[tuple[int, int]]:
        """Return the ranges of bytes that the other side has not been seen to carry."""
        gaps, at = [], self.start
        for start, end, _ in sorted(self.pieces or ()):
            if at < start:
                gaps.append((at, start))
            at = end
        return [*gaps, (at, self.end)] if at < self.end else gaps

    def may_be(self, other: "_Span") -> bool:
        """Return True if both spans can be one transmission.

        Offload counts the IP IDs up, and copies the TCP options.
        """
        ours, theirs = self.sighting, other.sighting
        if len(ours.header) > 32:  # IPv6 has no ID
            ids = 0
        else:
            ids = int.from_bytes(ours.header[2:4]) - int.from_bytes(theirs.header[2:4])
        ids, apart = (ids + 0x8000) % 0x10000 - 0x8000, self.start - other.start
        options = slice(20, min((ours.body[12] >> 4) * 4, len(ours.body), len(theirs.body)))
        counted_up = ids == 0 or (apart != 0 and 0 < ids / apart <= 1 / 64)
        return counted_up and ours.body[options] == theirs.body[options]


@dataclass(slots=True, eq=False)
class _Stream:
    """One direction of one connection."""

    name: bytes  # its addresses and ports
    route: bytes  # its addresses
    position: int  # the latest sequence number, counted on past 2**32
    waiting: tuple[list[_Span], list[_Span]] = field(default_factory=lambda: ([], []))
    laps: int = 0  # what is added to a sequence number to count on
    unsettled: int = 0
    longest: int = 0
    delay: int = 0  # the latest
    segment: int = 0  # bytes; 0 until a cut has shown it

    def segments(self, length: int, cut_out: bool = False) -> int:
        """Return how many segments on the wire carried this many bytes.

        `cut_out` says that the bytes are a part of a packet, and so are whole segments.
        """
        several = self.segment and (cut_out or length > _USUAL_SEGMENT)
        return -(-length // self.segment) if several else 1

    def learn(self, cut: int, piece: int) -> None:
        """Update the segment size from a cut at this offset, beside a piece of this length."""
        for size in (math.gcd(self.segment, cut), cut):
            if size >= _LEAST_SEGMENT or size == piece:
                self.segment = size
                return


class Streams:
    """Pairs TCP data. `on_pair` is called with the addresses and the delay of each pair."""

    def __init__(self, horizon: int, on_pair: Callable[[bytes, int], None]) -> None:
        self.repeats = 0  # ingress packets equal to one that waits
        self.merged = 0  # packets that count as several
        self._horizon = horizon
        self._on_pair = on_pair
        self._streams: dict[bytes, _Stream] = {}
        self._spans: deque[_Span] = deque()

    def pair(self, sighting: Sighting) -> bool:
        """Pair the next TCP packet in order of time. Return False if it carries no data."""
        body = sighting.body
        if len(body) < 13:
            return False
        sequence, words = _SEQUENCE(body)
        length = sighting.carried - words // 16 * 4
        if length <= 0:
            return False
        name = sighting.header[-8 if len(sighting.header) < 32 else -32 :] + body[:4]
        stream = self._streams.get(name)
        if stream is None:
            stream = self._streams[name] = _Stream(name, name[:-4], sequence)
        sighting.route = stream.route
        start = sequence + stream.laps
        if not -_HALF < start - stream.position < _HALF:
            stream.laps += 2 * _HALF if start < stream.position else -2 * _HALF
            start = sequence + stream.laps
        stream.position = start
        others = stream.waiting[not sighting.side]
        within_reach = others and others[-1].start + stream.longest > start
        twinned = within_reach and self._take_twin(sighting, start, others)
        if twinned and length <= _USUAL_SEGMENT:
            return True
        stream.unsettled += 1
        if length > stream.longest:
            stream.longest = length
        span = _Span(start, start + length, sighting, stream)
        self._spans.append(span)
        if twinned or (within_reach and self._take(span, others)):
            return True
        span.waits = True
        waiting = stream.waiting[sighting.side]
        if waiting and waiting[-1].start >= start:
            self._insert(span, waiting)
        else:
            waiting.append(span)
        return True

    def settle(self, before: int) -> None:
        """Give the sightings before this time their final count, size and delays."""
        spans = self._spans
        while spans and spans[0].sighting.stamp < before:
            span = spans.popleft()
            stream = span.stream
            if span.waits:
                self._stop_waiting(span)
            if span.pieces or (stream.segment and span.end - span.start > _USUAL_SEGMENT):
                self._count_segments(span)
            stream.unsettled -= 1
            if not stream.unsettled:
                del self._streams[stream.name]

    def _insert(self, span: _Span, waiting: list[_Span]) -> None:
        new, old = span.sighting, waiting[bisect_left(waiting, span.start, key=_BY_START)].sighting
        self.repeats += new.side == IN and (new.header, new.body) == (old.header, old.body)
        insort(waiting, span, key=_BY_START)

    def _stop_waiting(self, span: _Span) -> None:
        waiting = span.stream.waiting[span.sighting.side]
        del waiting[waiting.index(span, bisect_left(waiting, span.start, key=_BY_START))]
        span.waits = False

    def _take_twin(self, ours: Sighting, start: int, others: list[_Span]) -> bool:
        """Pair a packet with the only one that has its bytes and headers.

        Return True if there is one. This is the usual case, and is kept fast.
        """
        at = bisect_right(others, start, key=_BY_START) - 1
        if at < 0 or (at and others[at - 1].end > start):
            return False
        other = others[at]
        theirs = other.sighting
        delay = ours.stamp - theirs.stamp
        if ours.header != theirs.header or not theirs.body.startswith(ours.body[:_HEADERS]):
            return False
        if other.pieces or ours.carried != theirs.carried or delay > self._horizon:
            return False
        del others[at]
        other.waits = False
        other.stream.delay = ours.delay = theirs.delay = delay = delay if ours.side else -delay
        ours.header = theirs.header = ours.body = theirs.body = b""  # most of their memory
        self._on_pair(ours.route, delay)
        return True

    def _take(self, span: _Span, others: list[_Span]) -> bool:
        """Pair a span with those of the other side. Return True if all of it is paired."""
        stream, sighting = span.stream, span.sighting
        first = bisect_left(others, span.start - stream.longest + 1, key=_BY_START)
        since, sign = sighting.stamp - self._horizon, 1 if sighting.side else -1
        found = []
        for index in range(first, len(others)):
            other = others[index]
            if other.start >= span.end:
                break
            if other.end > span.start and other.sighting.stamp >= since:
                found.append(other)
        if sighting.side == IN and stream.delay > 0:  # a retransmission is not an early packet
            found = [other for other in found if span.may_be(other)]
        if len(found) > 1:
            # Of several transmissions, the one with these headers, or else with the usual delay.
            usual = sighting.stamp - sign * stream.delay
            found.sort(key=lambda x: (not span.may_be(x), abs(x.sighting.stamp - usual)))
        for other in found:
            delay = sign * (sighting.stamp - other.sighting.stamp)
            alike = other.start == span.start and other.end == span.end
            if alike and not (span.pieces or other.pieces):
                self._note(span, other, delay)
                self._stop_waiting(other)
                return True
            if self._share(span, other, delay):
                self._note(span, other, delay)
                if not other.unpaired():
                    self._stop_waiting(other)
        return bool(span.pieces) and not span.unpaired()

    def _note(self, span: _Span, other: _Span, delay: int) -> None:
        span.stream.delay = span.sighting.delay = other.sighting.delay = delay
        self._on_pair(span.sighting.route, delay)

    def _share(self, span: _Span, other: _Span, delay: int) -> bool:
        """Pair the bytes that neither span has paired yet. Return True if there are any."""
        shared = [
            (max(ours[0], theirs[0]), min(ours[1], theirs[1]), delay)
            for ours in span.unpaired()
            for theirs in other.unpaired()
            if ours[0] < theirs[1] and theirs[0] < ours[1]
        ]
        for start, end, _ in shared:
            for each in (span, other):
                for cut in (start, end):
                    if each.start < cut < each.end:
                        span.stream.learn(cut - each.start, end - start)
        if shared:
            span.pieces, other.pieces = (span.pieces or []) + shared, (other.pieces or []) + shared
        return bool(shared)

    def _count_segments(self, span: _Span) -> None:
        """Set a sighting's count and size to those of the segments that were on the wire."""
        sighting, stream, length = span.sighting, span.stream, span.end - span.start
        if not span.pieces:
            count = stream.segments(length)
        else:
            sighting.delays = [(stream.segments(b - a), delay) for a, b, delay in span.pieces]
            count = sum(segments for segments, _ in sighting.delays)
            if sighting.side == IN:
                count += sum(stream.segments(b - a, cut_out=True) for a, b in span.unpaired())
            else:  # what did not enter is not counted
                unpaired = sum(b - a for a, b in span.unpaired())
                sighting.size, length = sighting.size - unpaired, length - unpaired
        if count > sighting.count:
            self.merged += 1
            sighting.size += (count - sighting.count) * (sighting.size - length) // sighting.count
            sighting.count = count
