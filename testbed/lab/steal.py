"""Steal time: when a virtual machine wants to run, and its host runs another one."""

from pathlib import Path

_STAT = Path("/proc/stat")


class StealMeter:
    """It counts from when it is made."""

    def __init__(self, stat: Path = _STAT) -> None:
        self._stat = stat
        self._before = self._ticks()

    @property
    def share(self) -> float:
        """Of the CPU time that this machine has wanted."""
        ran, stolen = (now - then for now, then in zip(self._ticks(), self._before, strict=True))
        return stolen / max(ran + stolen, 1)

    def _ticks(self) -> tuple[int, int]:
        totals = self._stat.read_text().split()[1:9]
        user, nice, system, _, _, irq, softirq, steal = map(int, totals)
        return user + nice + system + irq + softirq, steal
