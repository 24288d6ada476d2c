"""Finds each packet of one capture in the other.

The two files are merged by time. A packet waits for its other half for at most the longest delay,
so memory depends on the packet rate and not on the length of the captures.
"""

import itertools
from bisect import bisect_left, bisect_right
from collections import Counter, deque
from collections.abc import Iterator

from slicebroker.model.captures import batches
from slicebroker.model.captures.directions import Directions
from slicebroker.model.captures.layers import TCP
from slicebroker.model.captures.packets import (
    BY_STAMP,
    DEPTH,
    IN,
    OUT,
    Packets,
    Sighting,
    addresses,
)
from slicebroker.model.captures.streams import Streams

SAMPLE = 2000  # packets looked at to learn the snap length, or to find a clock's offset
_STEP = 512  # packets that are paired at a time
_TELLING, _BARE_TCP = 12, 60  # bytes after the IP header: enough to tell packets apart; an ACK
_MOST_COPIES, _ENOUGH = 8, 10


class Pairing:
    """Pairs the packets of both captures in one pass. `horizon` is the longest delay, in ns."""

    def __init__(self, ingress: Packets, egress: Packets, horizon: int, found: Directions) -> None:
        self.depth = DEPTH  # the bytes after the IP header that both sides have
        self.shallow = 0  # packets with fewer
        self.batched_flows = 0
        self.copied = [0.0, 0.0]  # by side: the share of the first packets that it has repeatedly
        self.streams = Streams(horizon, found.add)
        self._sides = ingress, egress
        self._horizon = horizon
        self._directions = found
        self._repeats = 0
        self._waiting: dict[bytes, list[Sighting]] = {}  # equal ones pair in order

    @property
    def repeats(self) -> int:
        """Return how many ingress packets were equal to one that was still waiting."""
        return self._repeats + self.streams.repeats

    def settled(self) -> Iterator[list[Sighting]]:
        """Yield the sightings of both sides in order of time, each once its fate is known."""
        unsettled: deque[list[Sighting]] = deque()
        now = 0
        for step in self._merged():
            self._pair(step)
            unsettled.append(step)
            now = step[-1].stamp
            yield from self._settle(unsettled, now - self._horizon)
        yield from self._settle(unsettled, now + 1)

    def _settle(self, unsettled: deque[list[Sighting]], before: int) -> Iterator[list[Sighting]]:
        """Yield the sightings before this time, and stop waiting for their other halves."""
        self.streams.settle(before)
        while unsettled and unsettled[0][0].stamp < before:
            step = unsettled.popleft()
            if (due := bisect_left(step, before, key=BY_STAMP)) < len(step):
                unsettled.appendleft(step[due:])
                del step[due:]
            for each in step:
                if not each.route:
                    each.route = addresses(each.header)
                    equal = self._waiting.get(key := each.header + each.body)
                    if equal and equal[0] is each:
                        del equal[0]
                        if not equal:
                            del self._waiting[key]
            yield step

    def _pair(self, sightings: list[Sighting]) -> None:
        """Pair each sighting with an equal one from the other side, or let it wait."""
        waiting, depth, horizon = self._waiting, self.depth, self._horizon
        by_sequence, on_pair = self.streams.pair, self._directions.add
        for each in sightings:
            if each.protocol == TCP and by_sequence(each):
                continue
            if len(each.body) < depth:
                self.shallow += len(each.body) < each.carried
            each.body = body = each.body[:depth]
            key = each.header + body
            equal = waiting.get(key)
            while equal and equal[0].stamp < each.stamp - horizon:
                del equal[0]
            if not equal:
                waiting[key] = [each]
            elif equal[0].side == each.side:
                self._repeats += each.side == IN
                equal.append(each)
            else:
                other = equal.pop(0)
                if not equal:
                    del waiting[key]
                delay = each.stamp - other.stamp if each.side else other.stamp - each.stamp
                each.delay = other.delay = delay
                each.route = other.route = route = addresses(each.header)
                each.header = other.header = each.body = other.body = b""  # most of its memory
                on_pair(route, delay)

    def _merged(self) -> Iterator[list[Sighting]]:
        """Yield the sightings of both captures together, in order of time, a step at a time."""
        sources = [self._sides[side].batches(side) for side in (IN, OUT)]
        held = [_at_least(SAMPLE, source) for source in sources]
        samples = [each[:SAMPLE] for each in held]
        # One snap length leaves less of a packet inside a tunnel: compare what both sides have.
        cut = (len(each.body) for each in itertools.chain(*samples) if each.snapped)
        self.depth = min(cut, default=DEPTH)
        sizes = batches.datagram_sizes(samples)
        self.batched_flows = len(sizes)
        self.copied = [_copied_share(sample) for sample in samples]
        del samples
        while held[IN] or held[OUT]:
            until = min(each[min(_STEP, len(each)) - 1].stamp for each in held if each)
            step: list[Sighting] = []
            for side, each in enumerate(held):
                due = bisect_right(each, until, key=BY_STAMP)
                step += each[:due]
                held[side] = each[due:] or next(sources[side], [])
            step.sort(key=BY_STAMP)
            yield list(batches.cut_up(step, sizes)) if sizes else step


def _copied_share(sample: list[Sighting]) -> float:
    """Return the share of the packets that appear a few times, as on several interfaces.

    A packet that appears more often comes from a sender whose packets are all alike.
    """
    telling = (
        each
        for each in sample
        if len(each.body) >= _TELLING and (each.protocol != TCP or each.carried > _BARE_TCP)
    )
    counts = Counter(each.header + each.body for each in telling).values()
    copied = [count for count in counts if 1 < count <= _MOST_COPIES]
    return sum(copied) / len(sample) if len(copied) >= _ENOUGH else 0.0


def _at_least(count: int, source: Iterator[list[Sighting]]) -> list[Sighting]:
    found: list[Sighting] = []
    while len(found) < count and (more := next(source, None)):
        found += more
    return found
