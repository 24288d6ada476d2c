"""Decides when a slice's boost grows, in which resource, and when the boost shrinks again.

A boost grows quickly and shrinks slowly. An increase needs misses that were measured after the last
change had settled. A decrease needs a whole hold period which shows that less would do. If a
decrease proves wrong, the next one waits four times as long. So a boost comes to rest instead of
oscillating.
"""

import math
from collections import Counter, deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum

from slicebroker.api.telemetry import Telemetry
from slicebroker.model.contract import Metric
from slicebroker.telemetry.compliance import MissDetector
from slicebroker.telemetry.sla import Finding, Judgement

_MARGIN, _MARGIN_A_DOUBLING, _MOST_MARGIN = 0.1, 0.03, 0.16  # an increase, beyond the deficit
_MOST_DEFICIT = 0.4  # the largest deficit that one increase makes up for
_DECREASE = 0.1  # one decrease, as a share of what the slice holds
_TRIES, _BETTER = 3, 0.9  # this many increases must cut the severity to this share of the worst
# A shortage below this share of the one at which the boost first sufficed means that the load has
# changed.
_RELIEF = 0.6
_COMFORTABLE = 0.85  # a mean severity below this keeps the SLA with room to spare
# Hold periods before trying a decrease without evidence, or retrying a useless increase.
_PATIENCE = 10
_BACKOFF = 4
_RECENT = 3  # measurements


class Obstacle(StrEnum):
    """Why a slice that misses its SLA gets no larger boost."""

    NO_SHORTAGE = "NoShortage"
    NOT_HELPING = "BoostNotHelping"


@dataclass(frozen=True)
class Rise:
    """A proposal to increase a slice's boost of one resource."""

    resource: str
    deficit: float  # a share of what the slice holds
    margin: float  # a share of what all slices hold that use the same container or link


@dataclass(frozen=True)
class Fall:
    """A proposal to decrease a slice's boost of one resource."""

    resource: str
    share: float = 0  # the decrease, as a share of what the slice holds
    down_to: int | None = None  # if set, the boost that remains, and `share` is ignored


@dataclass
class _Period:
    """Sums of the measurements that were taken while the boost stayed the same."""

    seconds: float = 0
    missed: float = 0
    unused: float = 0  # seconds idle, or with no threshold that is judged
    severity: float = 0  # this and the shortages are integrals over the seconds
    shortage: Counter[str] = field(default_factory=Counter)
    seen: Counter[str] = field(default_factory=Counter)

    def add(self, judgement: Judgement, shortage: Mapping[str, float], seconds: float) -> None:
        self.seconds += seconds
        self.missed += seconds * (judgement.finding is Finding.MISSED)
        excused = judgement.finding is Finding.ABOVE_BOOKED_RATE
        excused &= Metric.THROUGHPUT not in judgement.values
        self.unused += seconds * (excused or judgement.finding is Finding.IDLE)
        self.severity += seconds * judgement.severity
        self.shortage.update({name: seconds * share for name, share in shortage.items()})
        self.seen.update(dict.fromkeys(shortage, seconds))


class BoostPolicy:
    """Proposes changes to one slice's boost.

    Call `observe` with each settled measurement, and then `propose`. After applying an increase,
    call `rose`.
    """

    def __init__(self, beta: float) -> None:
        self._beta = beta
        self._clock = 0.0  # measured seconds: while there is no data, no time passes
        self._detector = MissDetector(beta)
        self._recent: deque[tuple[Judgement, Mapping[str, float]]] = deque(maxlen=_RECENT)
        self._period = _Period()
        self._changed = False
        # The severity and boost before each increase.
        self._increases: dict[str, list[tuple[float, int]]] = {}
        self._useless_until: dict[str, float] = {}
        self._useless_times: Counter[str] = Counter()
        self._enough_at: dict[str, float] = {}  # the shortage when the boost first sufficed
        # The last decrease's resource, and until when an increase shows that decrease to be wrong.
        self._last_decrease: tuple[str, float] | None = None
        self._failed_decreases = 0
        self._calm = 0.0  # seconds for which the SLA has been kept with room to spare

    def observe(
        self, judgement: Judgement, shortage: Mapping[str, float], seconds: float, weight: float
    ) -> None:
        """Record one measurement. `shortage` covers the resources that could be boosted."""
        self._clock += seconds
        self._detector.add(judgement.finding is Finding.MISSED, weight)
        self._recent.append((judgement, shortage))
        self._period.add(judgement, shortage, seconds)

    def restart(self) -> None:
        """Forget the earlier measurements, because the slice's amounts have changed."""
        self._detector.evidence = 0
        self._recent.clear()
        self._period = _Period()
        self._changed = True

    def propose(
        self, lent: Mapping[str, int], telemetry: Telemetry
    ) -> Rise | Fall | Obstacle | None:
        """Return a change to the boost, the obstacle to an increase, or None to do nothing.

        `lent` is the slice's present boost, by resource.
        """
        hold = telemetry.boosting.hold_seconds if telemetry.boosting else math.inf
        # While earlier increases are still being judged, less evidence is enough.
        misses = self._detector.suspicious if self._increases else self._detector.alarmed
        proposal = self._propose_increase(telemetry, hold) if misses else None
        if isinstance(proposal, Rise | Fall):
            return proposal
        return self._propose_decrease(lent, telemetry, hold) or proposal

    def rose(self, resource: str, before: int) -> None:
        """Record that the boost of this resource was increased from the amount `before`."""
        self._increases.setdefault(resource, []).append((self._severity(), before))
        self._enough_at.clear()
        self._calm = 0
        if (
            self._last_decrease
            and self._last_decrease[0] == resource
            and self._clock < self._last_decrease[1]
        ):
            self._failed_decreases += 1
        self._last_decrease = None

    def _propose_increase(self, telemetry: Telemetry, hold: float) -> Rise | Fall | Obstacle | None:
        """Return an increase for the scarcest resource, or undo increases that did not help."""
        severities = [judgement.severity for judgement, _ in self._recent]
        draining = severities == sorted(set(severities), reverse=True)
        if self._changed and (len(severities) < _RECENT or draining):
            return None  # a queue that was full is still emptying
        missed = [(j, shortage) for j, shortage in self._recent if j.finding is Finding.MISSED]
        names = {name for _, shortage in missed for name in shortage}
        means = {n: sum(s.get(n, 0) for _, s in missed) / len(missed) for n in sorted(names)}
        short = [name for name in means if means[name] >= telemetry.shortage_threshold(name)]
        useful = [name for name in short if self._useless_until.get(name, 0) <= self._clock]
        if not useful:
            return Obstacle.NOT_HELPING if short else Obstacle.NO_SHORTAGE
        resource, severity = max(useful, key=means.__getitem__), self._severity()
        increases = self._increases.get(resource, [])
        in_vain = [boost for then, boost in increases if severity > _BETTER * then]
        if len(in_vain) >= _TRIES and severity > _BETTER * max(t for t, _ in increases[-_TRIES:]):
            pause = _PATIENCE * hold * _BACKOFF ** self._useless_times[resource]
            self._useless_until[resource] = self._clock + pause
            self._useless_times[resource] += 1
            del self._increases[resource]
            return Fall(resource, down_to=in_vain[0])
        deficit = sum(judgement.deficit for judgement, _ in missed) / len(self._recent)
        margin = _MARGIN + _MARGIN_A_DOUBLING * math.log2(max(severity, 1))
        return Rise(resource, min(deficit, _MOST_DEFICIT), min(margin, _MOST_MARGIN))

    def _propose_decrease(
        self, boost: Mapping[str, int], telemetry: Telemetry, hold: float
    ) -> Fall | None:
        """Return a decrease if a whole hold period has shown that a smaller boost would do."""
        period = self._period
        hold *= _BACKOFF**self._failed_decreases
        if period.seconds < hold:
            return None
        self._period = _Period()
        kept = period.missed <= self._beta * period.seconds
        if kept:
            self._increases.clear()
        if not boost:
            self._failed_decreases *= not kept
            return None
        if period.unused == period.seconds:
            self._period = period  # the same period justifies ending the other resources' boosts
            self._last_decrease = (min(boost), self._clock + _PATIENCE * hold)
            return Fall(min(boost), down_to=0)
        comfortable = kept and period.severity < _COMFORTABLE * period.seconds
        self._calm = self._calm + period.seconds if comfortable else 0
        means = {n: period.shortage[n] / period.seen[n] for n in boost if period.seen[n]}
        for resource in sorted(means, key=means.__getitem__):
            if kept:
                self._enough_at.setdefault(resource, means[resource])
            relieved = comfortable and means[resource] < _RELIEF * self._enough_at[resource]
            not_short = means[resource] < telemetry.shortage_threshold(resource)
            if relieved or not_short or self._calm >= _PATIENCE * hold:
                self._last_decrease = (resource, self._clock + _PATIENCE * hold)
                return Fall(resource, _DECREASE)
        return None

    def _severity(self) -> float:
        return sum(judgement.severity for judgement, _ in self._recent) / len(self._recent)
