"""Holds what a status says of a slice's measurements and boost, and decides when to write it."""

import contextlib
import math
from collections.abc import Mapping
from dataclasses import dataclass

from slicebroker.api.conditions import ConditionValue, condition_of
from slicebroker.api.quantity import parse_quantity
from slicebroker.clock import Clock
from slicebroker.controller import metrics
from slicebroker.kube.client import Json
from slicebroker.kube.loop import RateLimiter
from slicebroker.telemetry.sla import Promise

_MOVED = 0.1  # of a metric's threshold, or of its last value if that is higher
_MISSED = "missedPercent"
_HOLDS = {"True": True, "False": False}
# An outage of Prometheus changes every status at once, and decisions must not queue behind those.
_AT_ONCE, _A_SECOND = 50, 25


@dataclass(frozen=True)
class Report:
    """What a slice's status shows of telemetry: its SLAMet condition, measurements and boost."""

    sla_met: ConditionValue
    delivered: Mapping[str, float]
    boost: Mapping[str, int]

    @staticmethod
    def from_status(status: Json) -> "Report | None":
        """Parse the report that an earlier leader wrote into a status, or return None."""
        if (found := condition_of(status, "SLAMet")) is None:
            return None
        boost = {}
        with contextlib.suppress(ValueError):
            boost = {name: parse_quantity(text) for name, text in status.get("boost", {}).items()}
        sla_met = ConditionValue(_HOLDS.get(found["status"]), found["reason"], found["message"])
        return Report(sla_met, status.get("delivered", {}), boost)

    def is_news_after(self, before: "Report") -> bool:
        """Return True if the condition or the boost changed, or a measurement was lost.

        A lost measurement counts only while the condition is Unknown.
        """
        return (self.sla_met, self.boost) != (before.sla_met, before.boost) or (
            self.sla_met.holds is None and not before.delivered.keys() <= self.delivered.keys()
        )

    def has_moved_from(self, before: "Report", promise: Promise) -> bool:
        """Return True if a measurement changed by more than noise since `before`.

        Missed time that crosses the SLA's `maxDegradationPercent` (β) always counts.
        """
        if self.delivered.keys() != before.delivered.keys():
            return True
        allowed = promise.sla.max_degradation_percent
        scales = {metric.value: value for metric, value in promise.thresholds.items()}
        for name, value in self.delivered.items():
            old = before.delivered[name]
            if name == _MISSED:
                if abs(value - old) >= max(1, _MOVED * old) or (value > allowed) != (old > allowed):
                    return True
            elif abs(value - old) > _MOVED * max(old, scales.get(name, 0)):
                return True
        return False


class ReportQueue:
    """Decides which of one Substrate's new reports are worth a status write, and in what order."""

    def __init__(self, substrate: str, clock: Clock) -> None:
        self._substrate = substrate
        self._clock = clock
        self._taken_at: dict[str, float] = {}
        self._urgent: list[str] = []
        self._waiting: dict[str, None] = {}  # in order
        self._pace = RateLimiter(_AT_ONCE, 1 / _A_SECOND, clock.monotonic)

    def accepts(
        self, uid: str, report: Report, before: Report | None, promise: Promise, quiet: float
    ) -> bool:
        """Return True, and queue a write, if the report should take the place of `before`.

        A changed condition or boost always should. New figures alone do only once `before` is
        `quiet` seconds old.
        """
        now = self._clock.monotonic()
        if before is not None and not report.is_news_after(before):
            rested = now - self._taken_at.get(uid, -math.inf) >= quiet
            if not (rested and report.has_moved_from(before, promise)):
                return False
        self._taken_at[uid] = now
        if report.boost == (old_boost := before.boost if before else {}):
            self._waiting[uid] = None
            return True
        self._urgent.append(uid)
        for name in old_boost.keys() | report.boost.keys():
            if change := report.boost.get(name, 0) - old_boost.get(name, 0):
                metrics.BOOST_CHANGES.labels(self._substrate, "up" if change > 0 else "down").inc()
        return True

    def take_due(self) -> list[str]:
        """Return the UIDs whose status should be written now, and remove them from the queue.

        Changed boosts are all due at once. The other reports are rate-limited.
        """
        due, self._urgent = self._urgent, []
        while self._waiting and self._pace.take_turn():
            due.append(next(iter(self._waiting)))
            del self._waiting[due[-1]]
        return due

    def forget(self, uid: str) -> None:
        """Drop a slice's waiting report, and the time of its last one."""
        for known in (self._taken_at, self._waiting):
            known.pop(uid, None)
