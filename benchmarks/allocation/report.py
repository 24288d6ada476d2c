"""The rows of the two tables, and the wrong answers."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import fmean

from benchmarks.allocation.cases import Case
from benchmarks.allocation.solvers import Record


@dataclass
class Report:
    rows: list[tuple[str, ...]] = field(default_factory=list)
    profile: list[tuple[str, ...]] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)

    def add(
        self, on: str, measure: str, ours: str, other: str = "", target: str = "", met: bool = True
    ) -> None:
        verdict = target and f"{target}: {'met' if met else 'MISSED'}"
        self.rows.append((on, measure, ours, other, verdict))

    def add_record(
        self, on: str, name: str, record: Record, some: Sequence[Case], least: Sequence[float]
    ) -> int:
        """Returns the number of wrong answers."""
        faults, count = record.faults(some, least), len(some)
        self.faults += [f"{on}, {name}, {fault}" for fault in faults]
        share = f"{record.model_seconds / sum(record.seconds):.0%}"
        work = (f"{each / count:,.0f}" for each in (record.calls, record.points))
        self.profile.append((on, name, ms(fmean(record.seconds)), *work, share))
        return len(faults)


def ms(seconds: float) -> str:
    return f"{float(f'{seconds * 1000:.3g}'):,g} ms"
