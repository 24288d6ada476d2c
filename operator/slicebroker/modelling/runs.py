"""Turns the packets of one run into one-second windows, and refuses what cannot be true."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field

from slicebroker.api.quantity import format_quantity
from slicebroker.errors import Failure
from slicebroker.model.captures.files import SECOND
from slicebroker.model.captures.windows import COLUMNS, Window
from slicebroker.modelling.plan import MBPS, Plan, Setting

LATEST_SECONDS = 5  # a packet that takes longer is lost, as in a capture
# A queue counts as growing without end if the delay rises by this many seconds a second, and has
# risen by at least so many seconds.
_GROWTH, _LEAST_RISE = 0.01, 0.15
_DELAY, _LOSS = COLUMNS.index("delay_mean"), COLUMNS.index("loss")


class Spoilt(Failure):
    """A run says nothing about its setting, but another try might."""


@dataclass
class Packets:
    """What the probes have reported of one run. Times are in ns since 1970."""

    targets: Sequence[str]
    sent: dict[int, int] = field(default_factory=dict)  # the target's index, by time of sending
    arrived: dict[int, int] = field(default_factory=dict)  # the time of arrival, by the same
    unread: int = 0


@dataclass(frozen=True)
class Result:
    """The figures of one run."""

    setting: Setting
    loss: float  # from 0 to 1
    delay: float  # the median over the windows, in seconds
    rows: list[list[str]]  # the cells of each window
    took: float = 0  # seconds, with the time to put the setting in force

    def seconds(self) -> list[tuple[float, float]]:
        """Return the loss in percent and the mean delay in ms of each window."""
        cells = ((row[_LOSS], row[_DELAY] or LATEST_SECONDS) for row in self.rows)
        return [(100 * float(loss), 1000 * float(delay)) for loss, delay in cells]


def result_of(plan: Plan, setting: Setting, packets: Packets, settle: int, seconds: int) -> Result:
    """Return the figures of the `seconds` after the first `settle`. Raises Spoilt or Failure."""
    _check_packets(plan, setting, packets, settle + seconds)
    windows = _windows(packets, plan.packet_bytes)[settle : settle + seconds]
    windows = [each for each in windows if each.entered.packets]
    if not windows:
        raise Spoilt("the probe sent nothing after the settling time")
    delays = [each.delays.mean for each in windows if each.delays.mean is not None]
    losses, rows = [each.loss or 0 for each in windows], [each.cells() for each in windows]
    delay = statistics.median(delays) if delays else LATEST_SECONDS
    if growth := _growth(delays):
        # The queue is too long to fill in one run. In the end it would lose what it now stores.
        losses = [1 - (1 - loss) / (1 + growth) for loss in losses]
        delay = LATEST_SECONDS
        for row, loss in zip(rows, losses, strict=True):
            row[_DELAY], row[_LOSS] = f"{delay:g}", f"{loss:.6g}"
    return Result(setting, statistics.fmean(losses), delay, rows)


def _windows(packets: Packets, size: int) -> list[Window]:
    """Return a window for each second from the first packet sent to the last."""
    origin, last = min(packets.sent), None
    count = (max(packets.sent) - origin) // SECOND + 1
    windows = [Window(origin + number * SECOND, SECOND) for number in range(count)]
    for sent in sorted(packets.sent):
        window = windows[(sent - origin) // SECOND]
        window.entered.add(size, None if last is None else sent - last)
        last = sent
        if sent in packets.arrived and packets.arrived[sent] - sent <= LATEST_SECONDS * SECOND:
            window.delays.add(max(packets.arrived[sent] - sent, 0))
    last = None
    for arrived in sorted(packets.arrived.values()):
        if 0 <= (number := (arrived - origin) // SECOND) < count:
            windows[number].left.add(size, None if last is None else arrived - last)
        last = arrived
    return windows


def _growth(delays: Sequence[float]) -> float:
    """Return by how many seconds the delay rises each second, or 0 if the queue has settled."""
    if len(delays) < 2:
        return 0.0
    half = delays[max(len(delays) // 2 - 1, 0) :]
    overall, lately = (
        statistics.linear_regression(range(len(part)), part).slope for part in (delays, half)
    )
    is_growing = min(overall, lately) > _GROWTH and delays[-1] - delays[0] > _LEAST_RISE
    return min(overall, lately) if is_growing else 0.0


def _check_packets(plan: Plan, setting: Setting, packets: Packets, seconds: int) -> None:
    """Raise Spoilt or Failure unless the packets can be a true measurement of the setting."""
    sent, arrived = packets.sent, packets.arrived
    if not sent or max(sent) - min(sent) > (seconds + 1) * SECOND:
        raise Spoilt(
            "the probe beside the UPF could not keep up with the rate; give it more CPU, or lower "
            "--rate-mbps"
        )
    if packets.unread > len(sent) / 1000:
        raise Spoilt(
            f"the probe beside the UEs missed {packets.unread} packets; give it more CPU, or raise "
            "net.core.rmem_max on its node"
        )
    reached = {sent[stamp] for stamp in arrived if stamp in sent}
    if silent := [packets.targets[index] for index in sorted(set(sent.values()) - reached)]:
        raise Spoilt(
            f"no packet reached {', '.join(silent)}; check that the UE still has its session, and "
            "that the UPF's probe has the right --ingress"
        )
    delays = sorted(then - stamp for stamp, then in arrived.items())
    if delays[len(delays) // 100] < 0 or (setting.is_unlimited and delays[0] > SECOND):
        raise Failure(
            f"the fastest packet seems to take {delays[0] / 1e6:.1f} ms, so the two probes' clocks "
            "differ; synchronise their nodes, with PTP or NTP"
        )
    # A meter's bucket lets one more second's worth through.
    span = (max(arrived.values()) - min(arrived.values())) / SECOND + 1
    mbps = len(arrived) * plan.packet_bytes * 8e-6 / span
    for each in plan.ranges:
        amount = plan.amounts(setting)[each.name]
        percent = each.overhead_percent
        if percent is not None and mbps > 1.1 * (1 + percent / 100) * amount / MBPS:
            raise Failure(
                f"{mbps:.3g} Mbit/s passed while {each.name} was {format_quantity(amount)}, so "
                "that limit has no effect; check the endpoint's match, and run slicebroker doctor"
            )
