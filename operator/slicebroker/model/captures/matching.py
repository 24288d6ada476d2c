"""Turns an ingress and an egress capture into windows, or says why they allow no measurement."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from slicebroker.errors import BadInput
from slicebroker.model.captures import causes
from slicebroker.model.captures.directions import Directions, named
from slicebroker.model.captures.files import SECOND
from slicebroker.model.captures.packets import CUT_SHORT, IN, Flow, Packets, Sighting
from slicebroker.model.captures.pairing import Pairing
from slicebroker.model.captures.windows import Window

_TOLERATED = 0.01  # the share of packets that may be unaccounted for, with a note
_MOST_COPIED, _FEW_PACKETS = 0.05, 20
_LONGEST_SILENCE = 1000  # windows; a longer run without any packet is left out
_MOST_ROUTES = 1000  # that are counted for a note
_LATER_FRAGMENTS = "or ip[6:2] & 0x1fff != 0 or ip6[6] = 44"


@dataclass(frozen=True)
class Options:
    """How two captures are to be matched. Times are in seconds."""

    window: float = 1
    max_delay: float = 5  # a packet that takes longer is lost
    clock_offset: float = 0  # how far the egress clock is ahead of the ingress clock
    flow: Flow = Flow()  # noqa: RUF009 (it is frozen)


class Matching:
    """Makes one pass over two captures. Its counts are complete once the windows are used up."""

    def __init__(self, ingress: Path, egress: Path, options: Options) -> None:
        self.ingress = Packets(ingress, options.flow)
        self.egress = Packets(egress, options.flow, round(options.clock_offset * SECOND))
        self.entered = 0  # packets on their way from the ingress to the egress
        self.matched = 0  # those that arrived
        self.origin = 0  # the time of the first ingress packet, in ns
        self._options = options
        self._length = round(options.window * SECOND)
        self._horizon = round(options.max_delay * SECOND)
        self._directions = Directions(options.clock_offset)
        self._pairing = Pairing(self.ingress, self.egress, self._horizon, self._directions)
        self._unpaired = causes.Unpaired()
        self._early = self._trimmed = self._strays = self._replies = 0
        self._backward: Counter[bytes] = Counter()  # by route
        self._lost: Counter[bytes] = Counter()
        self._dark_start = self._dark_end = 0  # ns at each end in which nothing got through

    def windows(self) -> Iterator[Window]:
        """Yield every window from the first ingress packet to the last.

        Both captures must span that time.
        """
        length = self._length
        opened: dict[int, Window] = {}  # from the window of the latest ingress packet on
        window = Window(0, 0)
        last_in = last_out = None
        oldest = end = last_through = 0
        for each in self._forward():
            stamp = each.stamp
            if stamp >= end or not opened:
                if not opened:
                    self.origin = oldest = stamp
                start = stamp - (stamp - self.origin) % length
                if start - window.start > _LONGEST_SILENCE * length + self._horizon and opened:
                    yield from self._take(opened, oldest, end)
                    oldest = start
                window, end = opened.setdefault(start, Window(start, length)), start + length
            if each.side != IN:
                window.left.add(each.size, None if last_out is None else stamp - last_out)
                if each.count > 1:
                    window.left.add_parts(each.count)
                last_out = stamp
                continue
            if oldest < window.start:
                yield from self._take(opened, oldest, window.start)
                oldest = window.start
            window.entered.add(each.size, None if last_in is None else stamp - last_in)
            if each.count > 1:
                window.entered.add_parts(each.count)
            self.entered += each.count
            last_in = stamp
            if (delay := each.delay) is None:
                continue
            if not self.matched:
                self._dark_start = stamp - self.origin
            last_through = stamp
            if each.count == 1 and each.delays is None and delay >= 0:
                self.matched += 1
                window.delays.add(delay)
            else:
                self._add_delays(window, each, delay)
        self._refuse_doubts()
        if last_in is None:
            raise BadInput(_without_packets(self.ingress))
        self._dark_end = last_in - last_through if self.matched else 0
        yield from self._take(opened, oldest, last_in + 1)

    def trusted_windows(self, trim_ends: bool) -> Iterator[Window]:
        """Yield the windows of captures that may have begun or ended at different times.

        Raises BadInput if they have no packet in common.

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
        """Return a line on each thing that was left out or may mislead."""
        notes = []
        for packets in (self.ingress, self.egress):
            file = packets.file
            if file.cut_off:
                notes.append(f"{file.path} is cut off after packet {file.frames}; used up to there")
            if packets.skipped:
                notes.append(f"{file.path}: passed over {_counts(packets)}")
            if packets.presumed:
                notes.append(
                    f"{file.path} has only the first fragment of {packets.presumed} tunnel "
                    "packets, which count as whole; to see the others, and their loss, add "
                    f"`{_LATER_FRAGMENTS}` to the capture filter"
                )
        for end, dark in (("first", self._dark_start), ("last", self._dark_end)):
            if dark > self._length and not self._trimmed:
                notes.append(
                    f"nothing got through in the {end} {dark / SECOND:.1f} s, which counts as "
                    "loss; if the egress was not being captured then, give --trim-ends"
                )
        for route, _ in self._backward.most_common(1):
            notes.append(
                f"{self._replies} packets go the other way, most {named(route)}, and are "
                "not counted; swap the files to measure them"
            )
        for route, count in self._lost.most_common():
            if self.matched and route not in self._directions.routes:
                notes.append(
                    f"none of the {count} packets {named(route)} got through, which counts as "
                    "loss; if they are not meant to, give --source or --destination"
                )
                break
        pairing = self._pairing
        counted = {
            "egress packets have no match at the ingress, and are not counted": self._strays,
            "packets left before they entered, and count as having no delay": self._early,
            "packets are cut shorter than the first ones, and may count as lost": pairing.shallow,
            f"ingress packets equal an earlier one in the {pairing.depth} bytes after the IP "
            "header, which makes delay and loss unsure; capture on one interface, with a snap "
            "length of 256 or more": pairing.repeats,
            "TCP packets were merged by offload, and count as their segments": (
                pairing.streams.merged
            ),
            "UDP flows were merged by offload, and count as their datagrams": pairing.batched_flows,
            f"packets were changed and count as lost: {self._unpaired.change}": (
                self._unpaired.changed
            ),
            "windows at the ends are left out, as one capture may not span them": self._trimmed,
        }
        return notes + [f"{count} {what}" for what, count in counted.items() if count]

    def why_nothing_matches(self) -> str:
        """Return why no packet of the ingress was found at the egress."""
        if not self.egress.count:
            return _without_packets(self.egress)
        ingress, egress = self.ingress.file.path, self.egress.file.path
        far = Directions(self._options.clock_offset)
        if ingress.is_file() and egress.is_file():
            causes.far_apart(self.ingress, self.egress, self._pairing.depth, far)
        if not far.routes:
            differs = causes.what_differs(self.ingress, self.egress, self._unpaired)
            return f"no packet of {ingress} is in {egress}: {differs}"
        least = min(route.least for route in far.routes.values())
        order, cause = ("after", "") if least > 0 else ("before", "the files are swapped and ")
        return (
            f"packets are in {egress} {abs(least) / SECOND:.6f} s {order} they are in {ingress}, "
            f"and --max-delay is {self._options.max_delay:g} s. Either {cause}they take that "
            f"long, or {far.skew_advice()}"
        )

    def _forward(self) -> Iterator[Sighting]:
        """Yield the packets that entered, and those of them that left. Replies are left out."""
        directions = self._directions
        for step in self._pairing.settled():
            for each in step:
                if each.delay is not None and not directions.any_early:
                    yield each
                elif directions.backward(each.route, each.delay):
                    if each.side == IN:
                        self._replies += each.count
                        _count(self._backward, each)
                elif each.delay is not None:
                    yield each
                else:
                    self._unpaired.add(each)
                    if each.side == IN:
                        _count(self._lost, each)
                        yield each
                    else:
                        self._strays += each.count

    def _take(self, opened: dict[int, Window], start: int, end: int) -> Iterator[Window]:
        for each in range(start, end, self._length):
            yield opened.pop(each) if each in opened else Window(each, self._length)

    def _add_delays(self, window: Window, sighting: Sighting, delay: int) -> None:
        for count, each in sighting.delays or [(sighting.count, delay)]:
            self.matched += count
            self._early += count * (each < 0)
            window.delays.add_many(count, max(each, 0))

    def _refuse_doubts(self) -> None:
        """Raise BadInput if the windows would show a loss, a rate or a delay that never was."""
        ingress, egress = self.ingress.file.path, self.egress.file.path
        unpaired = self._strays, self.entered - self.matched
        for packets, missed in zip((self.ingress, self.egress), unpaired, strict=True):
            path, tolerated = packets.file.path, _TOLERATED * packets.count
            if packets.headless > tolerated:
                raise BadInput(
                    f"{path} has the first fragment of {packets.headless} packets and no later "
                    "fragment at all. A filter on ports leaves those out: if there was one, add "
                    f"`{_LATER_FRAGMENTS}` to it"
                )
            if packets.hidden > tolerated:
                raise BadInput(
                    f"{path}: offload has joined GTP-U messages in {packets.hidden} datagrams, and "
                    "the snap length hides all but the first. Capture whole packets (-s 0)"
                )
            if packets.count and min(missed, packets.skipped[CUT_SHORT]) > tolerated:
                raise BadInput(
                    f"{path}: {packets.skipped[CUT_SHORT]} frames are {CUT_SHORT}, so their "
                    "packets cannot be followed. Capture with a snap length of 256 or more"
                )
        self._refuse_copies()
        if contradiction := self._directions.contradiction(ingress, egress):
            raise BadInput(contradiction)
        if self.matched and self._unpaired.changed > _TOLERATED * self.entered:
            raise BadInput(
                f"{self._unpaired.changed} packets of {ingress} are changed in {egress}, and "
                f"would count as lost: {self._unpaired.change}"
            )

    def _refuse_copies(self) -> None:
        """Raise BadInput if a file has its packets more than once, or both are one capture."""
        ingress, egress = self.ingress.file.path, self.egress.file.path
        for path, share in zip((ingress, egress), self._pairing.copied, strict=True):
            if share > _MOST_COPIED:
                raise BadInput(
                    f"{path} has {share:.0%} of its first packets more than once, as `tcpdump -i "
                    "any` or a mirror of both directions gives them. The copies would count as "
                    "traffic and as loss. Capture on one interface for each side"
                )
        routes = self._directions.routes.values()
        same = -round(self._options.clock_offset * SECOND)
        is_whole = self.matched == self.entered == self.egress.count >= _FEW_PACKETS
        if is_whole and all(route.least == route.most == same for route in routes):
            raise BadInput(
                f"every packet has the same time in {ingress} and in {egress}, so they are one "
                "capture. Capture once before the VNF and once behind it"
            )


def _count(by_route: Counter[bytes], sighting: Sighting) -> None:
    if len(by_route) < _MOST_ROUTES or sighting.route in by_route:
        by_route[sighting.route] += sighting.count


def _counts(packets: Packets) -> str:
    return ", ".join(f"{count} frames {why}" for why, count in packets.skipped.most_common())


def _without_packets(packets: Packets) -> str:
    found = _counts(packets) or ("a part of one" if packets.file.cut_off else "a file header")
    return f"{packets.file.path}: holds no user packets, only {found}"
