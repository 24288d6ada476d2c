"""Sends traffic through the lab's endpoints side by side, and measures it from captures."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Self, TypeVar

from slicebroker.model.captures.matching import Options
from slicebroker.model.captures.trial import Shell, Timing, measure
from slicebroker.model.captures.windows import Window
from testbed.lab.dataplane import HEADER_BYTES, PACKET_BYTES, DataPlane, Endpoint

T = TypeVar("T")


class Traffic:
    """A context manager. Leaving it ends every sender and capture."""

    def __init__(self, plane: DataPlane) -> None:
        self._plane = plane
        self._stop = threading.Event()
        self._pool = ThreadPoolExecutor(len(plane.endpoints))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._pool.shutdown()

    def aside(self, work: Callable[[], T]) -> Future[T]:
        return self._pool.submit(work)

    def measure(
        self, endpoint: Endpoint, mbps: float, timing: Timing, seed: str, until: str = "device"
    ) -> list[Window]:
        """From before the UPF to the capture point `until`."""
        variables = {
            "MBPS": f"{mbps:g}",
            "DURATION": str(timing.sending),
            "PACKET_BYTES": str(PACKET_BYTES),
            "SEED": seed,
        }
        plane = self._plane
        ingress, egress = (plane.capture_command(endpoint, point) for point in ("upf", until))
        shell = Shell(variables, self._stop)
        return measure(shell, plane.send_command(endpoint), ingress, egress, timing, Options())[0]


def wire_rate(windows: list[Window]) -> float:
    """The bit/s that left, counted as frames on N3."""
    frames = sum(w.left.bytes + HEADER_BYTES * w.left.packets for w in windows)
    return 8 * frames / len(windows)


def lost_and_sent(windows: list[Window]) -> tuple[int, int]:
    sent = sum(window.entered.packets for window in windows)
    return sent - sum(window.delays.count for window in windows), sent
