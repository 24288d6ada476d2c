"""Receives test packets, and works out from their stamps what was sent and how long it took.

A test packet is a UDP datagram that starts as `model/captures/sender.py` writes it: the time of
sending, then a sequence number. As in RTP, the highest number so far says how many were sent.
"""

import contextlib
import socket
import struct
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from slicebroker.model.captures.sender import STAMP
from slicebroker.probe.counts import Counts
from slicebroker.probe.runs import Run

_NUMBERS = 2**32
_REORDERING = 1024  # a packet that is overtaken by more than this many counts as lost
_MOST_SENDERS = 1024
_PLAUSIBLE_NS = 86_400 * 10**9  # a stamp further than this from our clock is no stamp
# A gap in the numbers counts as loss only if the sender can have sent that many packets meanwhile:
# ten times as fast as its packets have arrived so far, or else this many a second.
_SPEED_UP, _ANY_SENDERS_RATE = 10, 2000
_LONGEST_WAIT_NS = 60 * 10**9

# Linux's socket options, which Python does not name, and what they attach to a datagram.
_SO_TIMESTAMPNS, _SO_RXQ_OVFL = 35, 40
_TIMESPEC, _DROPS = struct.Struct("@ll"), struct.Struct("@I")
_BUFFER_BYTES = 4 << 20
_BATCH = 5000  # datagrams at a time, so that a flood cannot hold up a scrape


@dataclass
class _Sender:
    highest: int
    sent_at: int  # ns since 1970, of that packet
    seen: int  # bit n: the packet n before the highest has arrived, or came before we listened
    first_arrival: int  # ns since 1970
    last_arrival: int
    packets: int = 1  # that have arrived

    def has_restarted(self, number: int, sent_at: int, arrived_at: int) -> bool:
        """Return True if the numbers have begun anew, or leapt further than is possible."""
        ahead, elapsed = (number - self.highest) % _NUMBERS, sent_at - self.sent_at
        if not 0 < ahead < _NUMBERS // 2:
            return elapsed > 0
        rate = self.packets / max((self.last_arrival - self.first_arrival) / 1e9, 1)
        # The last packet may have waited in a queue while those after it were dropped.
        waited = min(max(self.last_arrival - self.sent_at, 0), _LONGEST_WAIT_NS)
        seconds = max(min(elapsed, arrived_at - self.last_arrival + waited), 0) / 1e9
        return ahead > _REORDERING + seconds * max(_SPEED_UP * rate, _ANY_SENDERS_RATE)


class StreamCounter:
    """Counts the datagrams at one socket, from any number of senders."""

    def __init__(self) -> None:
        self.counts = Counts()
        self._senders: dict[object, _Sender] = {}  # the longest silent first

    def add(self, sender: object, payload: bytes, size: int, arrived_at: int) -> bool:
        """Count a datagram. Return False if it is a copy, or too late to count.

        A datagram without a stamp counts as sent and received, and has no delay.
        """
        sent_at, number = STAMP.unpack_from(payload) if len(payload) >= STAMP.size else (0, 0)
        stamped = abs(arrived_at - sent_at) < _PLAUSIBLE_NS
        offered = self._newly_sent(sender, number, sent_at, arrived_at) if stamped else 1
        if offered is None:
            return False
        counts = self.counts
        counts.offered_packets += offered
        counts.offered_bytes += offered * size
        counts.received_packets += 1
        counts.received_bytes += size
        if stamped and arrived_at >= sent_at:  # otherwise the sender's clock is ahead of ours
            delay = (arrived_at - sent_at) / 1e9
            counts.timed_packets += 1
            counts.delay_seconds += delay
            counts.delay_squares += delay * delay
        return True

    def add_unread(self, packets: int, size: int) -> None:
        """Count packets that overflowed the probe's own socket as received, which they were."""
        self.counts.received_packets += packets
        self.counts.received_bytes += packets * size

    def _newly_sent(self, address: object, number: int, sent_at: int, now: int) -> int | None:
        """Return how many more packets are now known to have been sent, or None to ignore it."""
        sender = self._senders.pop(address, None)
        if sender is None or sender.has_restarted(number, sent_at, now):
            if len(self._senders) >= _MOST_SENDERS:
                del self._senders[next(iter(self._senders))]
            self._senders[address] = _Sender(number, sent_at, 2**_REORDERING - 1, now, now)
            return 1
        self._senders[address] = sender
        ahead = (number - sender.highest) % _NUMBERS
        if 0 < ahead < _NUMBERS // 2:
            sender.seen = (sender.seen << min(ahead, _REORDERING) | 1) % 2**_REORDERING
            sender.highest, sender.sent_at, sender.last_arrival = number, sent_at, now
            sender.packets += 1
            return ahead
        behind = -ahead % _NUMBERS
        if behind >= _REORDERING or sender.seen >> behind & 1:
            return None
        sender.seen |= 1 << behind
        return 0


class StreamSocket:
    """Receives and counts test packets at one address. `run` returns the run to record, if any.

    On Linux the kernel notes when each datagram arrived, so a busy probe adds no delay.
    """

    def __init__(self, host: str, port: int, run: Callable[[], Run | None] = lambda: None) -> None:
        self._run = run
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._headers = 48 if family == socket.AF_INET6 else 28
        self._counter = StreamCounter()
        self._drops = 0
        self._socket = udp = socket.socket(family, socket.SOCK_DGRAM)
        try:
            udp.setblocking(False)
            udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
            if family == socket.AF_INET6:
                udp.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
            if sys.platform == "linux":
                udp.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
                udp.setsockopt(socket.SOL_SOCKET, _SO_RXQ_OVFL, 1)
            udp.bind((host, port))
        except OSError:
            udp.close()
            raise

    def fileno(self) -> int:
        return self._socket.fileno()

    def close(self) -> None:
        self._socket.close()

    def read(self) -> Counts:
        """Count the datagrams that are waiting, and return the counts so far."""
        with contextlib.suppress(BlockingIOError):
            for _ in range(_BATCH):
                self._receive()
        return replace(self._counter.counts)

    def _receive(self) -> None:
        payload, notes, _, sender = self._socket.recvmsg(65535, 128)
        size, arrived_at = len(payload) + self._headers, time.time_ns()
        run = self._run()
        for _, option, data in notes:
            if option == _SO_TIMESTAMPNS:
                seconds, nanoseconds = _TIMESPEC.unpack(data)
                arrived_at = seconds * 10**9 + nanoseconds
            elif option == _SO_RXQ_OVFL:
                (drops,) = _DROPS.unpack(data)
                unread, self._drops = (drops - self._drops) % _NUMBERS, drops
                self._counter.add_unread(unread, size)
                if run:
                    run.unread += unread
        if self._counter.add(sender, payload, size, arrived_at) and run:
            run.note_arrival(payload, arrived_at)
