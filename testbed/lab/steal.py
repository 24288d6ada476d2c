"""Repeats a measurement that steal time has spoilt.

Steal time is when a virtual machine wants to run, and its host runs another one. It delays packets
just as a shortage would, so a round with much of it shows nothing about the product.
"""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from slicebroker.errors import Failure

T = TypeVar("T")

MOST_STEAL = 0.1  # waking an idle core alone counts for 1 to 5%
INCONCLUSIVE_STATUS = 3  # the exit status of a check that neither passed nor failed
_STAT = Path("/proc/stat")


class Inconclusive(Failure):
    """Every try at a round had too much steal time."""


def on_a_quiet_host(
    measure: Callable[[], T], say: Callable[[str], object], tries: int = 4, stat: Path = _STAT
) -> T:
    """Call `measure` until a round has little steal time, and return that round's result.

    Raises Inconclusive after so many `tries`.
    """
    for _ in range(tries):
        steal = StealMeter(stat)
        result = measure()
        if (share := steal.share) <= MOST_STEAL:
            return result
        say(f"inconclusive: steal time was {share:.0%} in this round, and may be {MOST_STEAL:.0%}")
    raise Inconclusive(f"the host was too busy in {tries} rounds; run this again when it is quiet")


class StealMeter:
    """Measures the steal time since it was made."""

    def __init__(self, stat: Path = _STAT) -> None:
        self._stat = stat
        self._before = self._ticks()

    @property
    def share(self) -> float:
        """Return the stolen share of the CPU time that this machine has wanted."""
        ran, stolen = (now - then for now, then in zip(self._ticks(), self._before, strict=True))
        return stolen / max(ran + stolen, 1)

    def _ticks(self) -> tuple[int, int]:
        totals = self._stat.read_text().split()[1:9]
        user, nice, system, _, _, irq, softirq, steal = map(int, totals)
        return user + nice + system + irq + softirq, steal
