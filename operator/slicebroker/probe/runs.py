"""Sends and records one run of test traffic for `slicebroker model measure`.

A probe beside the UPF notes when it sent each packet, and a probe beside the UEs notes when each
arrived. The command works out loss and delay from those times.
"""

import contextlib
import random
import socket
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass

from slicebroker.model.captures.sender import STAMP

RUN_ID_BYTES = 8
SMALLEST_PACKET, LARGEST_PACKET = 64, 9000
MOST_PACKETS = 1_000_000  # in one run, which bounds the probe's memory
# A sender stops if nobody has asked for its results for this long, as when the command is killed.
UNWATCHED_SECONDS = 5
_IP_AND_UDP = 28


@dataclass(frozen=True)
class Load:
    """The Poisson traffic of one run. `mbps` is the sum over all targets, in whole IP packets."""

    targets: Sequence[tuple[str, int]]
    mbps: float
    packet_bytes: int
    seconds: float

    @property
    def packets_a_second(self) -> float:
        return self.mbps * 1e6 / 8 / self.packet_bytes


class Run:
    """The packets of one run that this probe has sent or received. Times are ns since 1970."""

    def __init__(self, id_: bytes) -> None:
        self.id = id_
        self.sent: list[tuple[int, int]] = []  # the time, and the index of the target
        self.arrived: list[tuple[int, int]] = []  # the times of sending and of arrival
        self.unread = 0  # packets that overflowed this probe's own socket
        self.error = ""
        self.is_sending = False
        self._watched_at = time.monotonic()
        self._stopped = threading.Event()

    def note_arrival(self, payload: bytes, arrived_at: int) -> None:
        """Record a test packet, if it belongs to this run."""
        is_ours = payload[STAMP.size : STAMP.size + RUN_ID_BYTES] == self.id
        if is_ours and len(self.arrived) < MOST_PACKETS:
            self.arrived.append((STAMP.unpack_from(payload)[0], arrived_at))

    def note_watched(self) -> None:
        """Record that the command is still there, so that sending goes on."""
        self._watched_at = time.monotonic()

    def start_sending(self, load: Load, sockets: Sequence[socket.socket]) -> None:
        """Send the load from a new thread, through one socket for each target."""
        self.is_sending = True
        threading.Thread(target=self._send, args=(load, sockets), daemon=True).start()

    def stop(self) -> None:
        """Stop sending."""
        self._stopped.set()

    def _send(self, load: Load, sockets: Sequence[socket.socket]) -> None:
        chance, numbers = random.Random(self.id), [0] * len(sockets)
        rest = self.id.ljust(load.packet_bytes - _IP_AND_UDP - STAMP.size, b"\0")
        start, due = time.monotonic(), 0.0
        try:
            while due < load.seconds and not self._stopped.is_set():
                if (now := time.monotonic()) > self._watched_at + UNWATCHED_SECONDS:
                    self.error = "it stopped sending, because nobody asked for the results"
                    break
                time.sleep(max(0, start + due - now))
                target, stamp = chance.randrange(len(sockets)), time.time_ns()
                with contextlib.suppress(BlockingIOError):  # a full queue loses the packet
                    packet = STAMP.pack(stamp, numbers[target]) + rest
                    sockets[target].sendto(packet, load.targets[target])
                numbers[target] += 1
                self.sent.append((stamp, target))
                due += chance.expovariate(load.packets_a_second)
        except OSError as error:
            self.error = f"it cannot send: {error.strerror}"
        finally:
            self.is_sending = False
            for each in sockets:
                each.close()
