"""Pairs each packet of an ingress capture with itself in an egress capture, window by window.

The two files are merged by time. A packet waits for its other half for at most the longest delay,
so memory depends on the packet rate and not on the length of the captures.
"""

import heapq
import itertools
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from slicebroker.errors import BadInput
from slicebroker.model.captures.files import SECOND
from slicebroker.model.captures.packets import DEPTH, Flow, Packet, Packets
from slicebroker.model.captures.windows import Window

_IN, _OUT = 0, 1
_SAMPLE = 2000  # packets looked at to learn the snap length, or to find a clock's offset
_EARLY_SHARE = 0.01  # more packets than this leaving before they enter is no coincidence
_LONGEST_SILENCE = 1000  # windows; a longer run without any packet is left out


@dataclass(frozen=True)
class Options:
    """Times are in seconds."""

    window: float = 1
    max_delay: float = 5  # a packet that takes longer is lost
    clock_offset: float = 0  # how far the egress clock is ahead of the ingress clock
    flow: Flow = Flow()  # noqa: RUF009 (it is frozen)


class _Waiting:
    """The packets of one side that have not been seen on the other. Equal ones pair in order."""

    def __init__(self) -> None:
        self.repeats = 0
        self._stamps: dict[bytes, list[int]] = {}
        self._order: deque[tuple[int, bytes]] = deque()

    def add(self, key: bytes, stamp: int) -> None:
        if key in self._stamps:
            self.repeats += 1
            self._stamps[key].append(stamp)
        else:
            self._stamps[key] = [stamp]
        self._order.append((stamp, key))

    def take(self, key: bytes, since: int) -> int | None:
        while self._order and self._order[0][0] < since:
            stamp, old = self._order.popleft()
            if old in self._stamps and self._stamps[old][0] == stamp:
                self._pop(old)
        return self._pop(key) if key in self._stamps else None

    def _pop(self, key: bytes) -> int:
        stamps = self._stamps[key]
        if len(stamps) == 1:
            del self._stamps[key]
        return stamps.pop(0)


class Matching:
    """One pass over a pair of captures. The counts are complete once the windows are used up."""

    def __init__(self, ingress: Path, egress: Path, options: Options) -> None:
        self.ingress = Packets(ingress, options.flow)
        self.egress = Packets(egress, options.flow, round(options.clock_offset * SECOND))
        self.matched = 0
        self.origin = 0  # the time of the first ingress packet, in ns
        self._options = options
        self._length = round(options.window * SECOND)
        self._horizon = round(options.max_delay * SECOND)
        self._waiting = _Waiting(), _Waiting()
        self._early = self._lead = self._trimmed = self._shallow = 0
        self._dark_start = self._dark_end = 0  # ns at each end in which nothing got through
        self._depth = DEPTH

    def windows(self) -> Iterator[Window]:
        """Every window from the first ingress packet to the last, for captures that span both."""
        length, horizon = self._length, self._horizon
        entering, leaving = self._waiting
        opened: dict[int, Window] = {}
        origin = last_in = last_out = None
        oldest = due = last_through = 0

        def window_at(stamp: int) -> Window:
            assert origin is not None
            start = stamp - (stamp - origin) % length
            return opened.get(start) or opened.setdefault(start, Window(start, length))

        for stamp, side, size, key in self._merged():
            while origin is not None and stamp >= due:
                if last_in is not None and oldest > last_in:
                    if side == _OUT:
                        break
                    if not opened and stamp - due > _LONGEST_SILENCE * length:
                        oldest = stamp - (stamp - origin) % length
                        due = oldest + length + horizon
                        break
                yield opened.pop(oldest, Window(oldest, length))
                oldest, due = oldest + length, due + length
            if side == _IN:
                if origin is None:
                    self.origin = origin = oldest = stamp
                    due = stamp + length + horizon
                window_at(stamp).entered.add(size, None if last_in is None else stamp - last_in)
                last_in = entered = stamp
                left = leaving.take(key, stamp - horizon)
                if left is None:
                    entering.take(b"", stamp - horizon)  # forgets the lost, even if nothing leaves
                    entering.add(key, stamp)
                    continue
                self._early += 1
                self._lead = max(self._lead, stamp - left)
            elif (found := entering.take(key, stamp - horizon)) is not None:
                entered = found
            else:
                leaving.take(b"", stamp - horizon)
                leaving.add(key, stamp)
                continue
            if not self.matched:
                self._dark_start = entered - self.origin
            self.matched += 1
            last_through = entered
            window_at(entered).delays.add(stamp - entered)
            window_at(stamp).left.add(size, None if last_out is None else stamp - last_out)
            last_out = stamp
        self._refuse_skew()
        if last_in is None:
            raise BadInput(_without_packets(self.ingress))
        self._dark_end = last_in - last_through if self.matched else 0
        for start in range(oldest, last_in + 1, length):
            yield opened.get(start) or Window(start, length)

    def trusted_windows(self, trim_ends: bool) -> Iterator[Window]:
        """The windows of captures that nobody vouches for. Raises if they have nothing in common.

        A capture does not record when it started or stopped, so the windows up to the first packet
        that got through, and from the last one, may show a loss that never happened. They are left
        out with `trim_ends`, and at the end of a file that is cut off. Otherwise a note says so.
        """
        held: list[Window] = []
        begun = False
        for window in self.windows():
            if window.delays.count:
                yield from held
                held = []
            if begun or not trim_ends or window.loss == 0:
                held.append(window)
            else:
                self._trimmed += 1
            begun = begun or window.delays.count > 0
        if not self.matched:
            raise BadInput(self.why_nothing_matches())
        if trim_ends or self.ingress.file.cut_off or self.egress.file.cut_off:
            self._trimmed += len(held)
        else:
            yield from held

    def notes(self) -> list[str]:
        """Whatever was left out or may mislead, a line each."""
        notes = []
        for packets in (self.ingress, self.egress):
            file = packets.file
            if file.cut_off:
                notes.append(f"{file.path} is cut off after packet {file.frames}; used up to there")
            if packets.skipped:
                notes.append(f"{file.path}: passed over {_counts(packets)}")
        for end, dark in (("first", self._dark_start), ("last", self._dark_end)):
            if dark > self._length and not self._trimmed:
                notes.append(
                    f"nothing got through in the {end} {dark / SECOND:.1f} s, which counts as "
                    "loss; if the egress was not being captured then, give --trim-ends"
                )
        counted = {
            "egress packets have no match at the ingress, and are not counted": (
                self.egress.count - self.matched
            ),
            "packets left before they entered, and count as having no delay": self._early,
            "packets are cut shorter than the first ones, and may count as lost": self._shallow,
            f"ingress packets equal an earlier one in the {self._depth} bytes after the IP header, "
            "which makes delay and loss unsure; capture on one interface, with a snap length of "
            "256 or more": self._waiting[_IN].repeats,
            "windows at the ends are left out, as one capture may not span them": self._trimmed,
        }
        return notes + [f"{count} {what}" for what, count in counted.items() if count]

    def _merged(self) -> Iterator[tuple[int, int, int, bytes]]:
        streams = iter(self.ingress), iter(self.egress)
        samples = [list(itertools.islice(stream, _SAMPLE)) for stream in streams]
        # One snap length leaves less of a packet inside a tunnel: compare what both sides have.
        cut = (len(body) for sample in samples for *_, body, snapped in sample if snapped)
        self._depth = min(cut, default=DEPTH)
        return heapq.merge(
            *(self._keyed(itertools.chain(samples[s], streams[s]), s) for s in (_IN, _OUT))
        )

    def _keyed(self, packets: Iterator[Packet], side: int) -> Iterator[tuple[int, int, int, bytes]]:
        depth = self._depth
        for stamp, size, header, body, snapped in packets:
            if snapped and len(body) < depth:
                self._shallow += 1
            yield stamp, side, size, header + body[:depth]

    def _refuse_skew(self) -> None:
        if self._early > _EARLY_SHARE * self.matched:
            raise BadInput(
                f"{self._early} of {self.matched} packets are in {self.egress.file.path} before "
                f"they are in {self.ingress.file.path}, by up to {self._lead / SECOND:.6f} s. "
                f"Either the files are swapped, or {self._skew_advice(-self._lead)}"
            )

    def _skew_advice(self, least_delay: int) -> str:
        offset = self._options.clock_offset + least_delay / SECOND
        return (
            f"the clocks are skewed: synchronise them, or give --clock-offset={offset:.9f}, "
            "which takes the fastest packet to have no delay"
        )

    def why_nothing_matches(self) -> str:
        if not self.egress.count:
            return _without_packets(self.egress)
        ingress, egress = self.ingress.file.path, self.egress.file.path
        if ingress.is_file() and egress.is_file() and (least := self._least_delay()) is not None:
            return (
                f"packets are in {egress} {abs(least) / SECOND:.6f} s "
                f"{'after' if least > 0 else 'before'} they are in {ingress}, and --max-delay is "
                f"{self._options.max_delay:g} s. Probably {self._skew_advice(least)}"
            )
        return (
            f"no packet of {ingress} is in {egress}. Capture the same traffic at the same time on "
            "both sides, with no NAT or encryption in between"
        )

    def _least_delay(self) -> int | None:
        """Looks for each file's first packets anywhere in the other file."""
        for first, other, sign in ((self.ingress, self.egress, 1), (self.egress, self.ingress, -1)):
            sample = itertools.islice(self._keyed(iter(first), _IN), _SAMPLE)
            stamps = {key: stamp for stamp, _, _, key in sample}
            delays = [
                sign * (stamp - stamps.pop(key))
                for stamp, _, _, key in self._keyed(iter(other), _OUT)
                if key in stamps
            ]
            if delays:
                return min(delays)
        return None


def _counts(packets: Packets) -> str:
    return ", ".join(f"{count} frames {why}" for why, count in packets.skipped.most_common())


def _without_packets(packets: Packets) -> str:
    found = _counts(packets) or ("a part of one" if packets.file.cut_off else "a file header")
    return f"{packets.file.path}: holds no user packets, only {found}"
