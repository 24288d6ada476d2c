"""Sums up the packets of one window of time, and gives the cells of its row in a table."""

import math
from dataclasses import dataclass, field

from slicebroker.model.captures.files import SECOND

_FLOW = ("packet_size", "packet_rate", "throughput", "inter_arrival_mean", "inter_arrival_std")
COLUMNS = (
    *(f"in_{name}" for name in _FLOW),
    *(f"out_{name}" for name in _FLOW),
    "delay_mean",
    "delay_std",
    "loss",
)


@dataclass(slots=True)
class Moments:
    """The sums for a mean and a deviation, in whole nanoseconds, so that none is rounded."""

    count: int = 0
    total: int = 0
    squares: int = 0

    def add(self, nanoseconds: int) -> None:
        self.count += 1
        self.total += nanoseconds
        self.squares += nanoseconds * nanoseconds

    def add_many(self, count: int, nanoseconds: int) -> None:
        self.count += count
        self.total += count * nanoseconds
        self.squares += count * nanoseconds * nanoseconds

    @property
    def mean(self) -> float | None:
        """Return the mean in seconds, or None if nothing was added."""
        return self.total / self.count / SECOND if self.count else None

    @property
    def std(self) -> float | None:
        """Return the standard deviation over n in seconds, or None if nothing was added."""
        if not self.count:
            return None
        return math.sqrt(self.count * self.squares - self.total**2) / self.count / SECOND


@dataclass(slots=True)
class Side:
    """The packets that passed one capture point. A gap belongs to the packet that ends it."""

    packets: int = 0
    bytes: int = 0
    gaps: Moments = field(default_factory=Moments)

    def add(self, size: int, gap: int | None) -> None:
        """Count a packet, with the ns since the one before it, if there was one."""
        self.packets += 1
        self.bytes += size
        if gap is not None:
            gaps = self.gaps  # as Moments.add, without a second call for every packet
            gaps.count += 1
            gaps.total += gap
            gaps.squares += gap * gap

    def add_parts(self, count: int) -> None:
        """Count the packet that was just added as this many, which passed together."""
        self.packets += count - 1
        self.gaps.add_many(count - 1, 0)

    def features(self, seconds: float) -> tuple[float | None, ...]:
        """Return the size, the two rates, and the mean and the deviation of the gaps."""
        size = self.bytes / self.packets if self.packets else None
        return size, self.packets / seconds, 8 * self.bytes / seconds, self.gaps.mean, self.gaps.std


@dataclass(slots=True)
class Window:
    """The packets that entered and left in one window. Delay and loss are of those that entered."""

    start: int  # ns since 1970
    length: int  # ns
    entered: Side = field(default_factory=Side)
    left: Side = field(default_factory=Side)
    delays: Moments = field(default_factory=Moments)

    @property
    def loss(self) -> float | None:
        """Return the share of the entering packets that never left, or None if none entered."""
        packets = self.entered.packets
        return (packets - self.delays.count) / packets if packets else None

    def cells(self) -> list[str]:
        """Return the text of each of COLUMNS. A value that no packet defines is empty."""
        seconds = self.length / SECOND
        values = (
            *self.entered.features(seconds),
            *self.left.features(seconds),
            self.delays.mean,
            self.delays.std,
            self.loss,
        )
        return ["" if value is None else f"{value:.9g}" for value in values]
