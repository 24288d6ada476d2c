"""What is remembered of one running slice's measurements, and what its status says of them."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from statistics import fmean

from slicebroker.api.conditions import ConditionValue
from slicebroker.api.telemetry import Telemetry
from slicebroker.model.contract import Metric
from slicebroker.telemetry.compliance import Compliance
from slicebroker.telemetry.queries import Sample
from slicebroker.telemetry.sla import (
    MEASURES,
    Finding,
    Judgement,
    Measure,
    Promise,
    Trend,
    Uplink,
    judge,
    offered_load,
)

NOT_MEASURED_YET = ConditionValue(None, "NotMeasuredYet", "It has not been measured yet.")
UNAVAILABLE = ConditionValue(
    None, "TelemetryUnavailable", "No measurements can be read; the Substrate's status says why."
)
_TREND_SECONDS = 10
_STEADY = 5  # polls
_GAPS = 2  # polls without data in a row, before the last judgement no longer stands
_WORDS: dict[Measure, tuple[str, str]] = {
    Uplink.RATE: ("uplink rate", "under {:g} Mbit/s a user"),
    Metric.THROUGHPUT: ("throughput", "under {:g} Mbit/s a user"),
    Metric.LOSS: ("packet loss", "over {:g}%"),
    Metric.DELAY: ("delay", "over {:g} ms"),
    Metric.JITTER: ("jitter", "over {:g} ms"),
}
_KEPT = {
    Finding.MET: "It gets what its SLA asks for.",
    Finding.IDLE: "Its users send too little for the SLA to be missed.",
    Finding.ABOVE_BOOKED_RATE: "More is sent than was booked, which the SLA does not cover.",
}


class History:
    """`inherited` and `delivered` are an earlier leader's word on the first `seconds_before`.

    They stand until there is new data.
    """

    def __init__(
        self,
        promise: Promise,
        inherited: ConditionValue | None = None,
        delivered: Mapping[str, float] | None = None,
        seconds_before: float = 0,
    ) -> None:
        self.promise = promise
        self.inherited = inherited
        self._compliance = Compliance(promise.beta, bool(inherited and inherited.holds is False))
        delivered = delivered or {}
        if (missed_percent := delivered.get("missedPercent")) is not None:
            self._compliance.seconds = seconds_before
            self._compliance.missed_seconds = seconds_before * missed_percent / 100
        self._samples: deque[Sample] = deque()
        self._values = {metric: delivered[metric] for metric in MEASURES if metric in delivered}
        self._findings: deque[Finding] = deque(maxlen=_STEADY)  # the last that were no miss
        self._kept = Finding.MET
        self._missed = tuple(promise.thresholds)  # the metrics, while it is failing
        self._unknown: ConditionValue | None = NOT_MEASURED_YET
        # What last missed. While one of these is not measured, nothing counts as kept.
        self._suspects = set(self._missed if self._compliance.failing else ())
        self._in_part = False
        self._gaps = 0 if inherited else _GAPS - 1

    def change_promise(self, promise: Promise) -> None:
        """The load of the last step says nothing of this one's."""
        self.promise = promise
        self._samples.clear()

    @property
    def failing(self) -> bool:
        return self._unknown is None and self._compliance.failing

    @property
    def failing_downlink(self) -> bool:
        return self.failing and self._missed != (Uplink.RATE,)

    @property
    def delivered(self) -> dict[str, float]:
        """By the field's name in the status, to three digits."""
        values = {metric.value: value for metric, value in self._values.items()}
        if (missed := self._compliance.missed_percent) is not None:
            values["missedPercent"] = missed
        return {name: round(float(f"{value:.3g}"), 6) for name, value in values.items()}

    @property
    def condition(self) -> ConditionValue:
        """SLAMet, as far as measurements can tell. What is done about a miss is added elsewhere."""
        if known := self.inherited or self._unknown:
            return known
        if not self._compliance.failing:
            return ConditionValue(True, self._kept.value, _KEPT[self._kept])
        thresholds = self.promise.thresholds
        misses = (f"{_WORDS[m][0]} is {_WORDS[m][1].format(thresholds[m])}" for m in self._missed)
        beta = self.promise.sla.max_degradation_percent
        message = f"The {' or the '.join(misses)} for more than the allowed {beta:g}% of the time."
        return ConditionValue(False, Finding.MISSED.value, message)

    def add(self, sample: Sample, seconds: float, telemetry: Telemetry) -> Judgement:
        """Take a measurement that stands for so many seconds."""
        self._samples.append(sample)
        while len(self._samples) > math.ceil(_TREND_SECONDS / telemetry.interval_seconds):
            self._samples.popleft()
        trend = Trend(
            _mean([offered_load(each) for each in self._samples]),
            _mean([each.throughput for each in self._samples]),
        )
        judgement = judge(self.promise, sample, trend, telemetry)
        if judgement.unmeasured and self._suspects.isdisjoint(judgement.unmeasured):
            return self._add_in_part(judgement, seconds, telemetry)
        if not judgement.finding.is_known:
            self._add_gap(_lacking(judgement))
            self._values = dict(judgement.values) if self._gaps >= _GAPS else self._values
            return judgement
        missed = judgement.finding is Finding.MISSED
        if missed:  # the list only grows during a failure, so that the message comes to rest
            self._suspects = set(judgement.metrics)
            earlier = self._missed if self.failing else ()
            self._missed = tuple(m for m in MEASURES if m in (*earlier, *judgement.metrics))
        else:  # likewise the reason, for traffic that hovers about a boundary
            self._findings.append(judgement.finding)
            if self._unknown or self._kept not in self._findings:
                self._kept = judgement.finding
        self._compliance.add(missed, seconds, weight_of(seconds, telemetry))
        self._values, self._gaps, self.inherited = dict(judgement.values), 0, None
        # A slice that has done nothing but miss is not yet failing, and is certainly not kept.
        undecided = missed and self._unknown and not self._compliance.failing
        if not (undecided and self._in_part):
            self._unknown, self._in_part = NOT_MEASURED_YET if undecided else None, False
        return judgement

    def lose_sight(self, at_once: bool = False) -> None:
        """A poll failed, or none has come for too long."""
        self._gaps += _GAPS * at_once
        self._add_gap(UNAVAILABLE)
        if self._gaps >= _GAPS:
            self._values = {}

    def _add_in_part(self, judgement: Judgement, seconds: float, telemetry: Telemetry) -> Judgement:
        """Such a measurement could have shown a miss, so it has to count when it shows none."""
        self._compliance.add(False, seconds, weight_of(seconds, telemetry))
        self._values, self._in_part = dict(judgement.values), True
        self._gaps += 1
        if self._gaps >= _GAPS:
            self._unknown = None if self._compliance.failing else _lacking(judgement)
            self.inherited = None
        return replace(judgement, finding=Finding.MET)

    def _add_gap(self, why: ConditionValue) -> None:
        self._gaps += 1
        if self._gaps >= _GAPS:
            self._unknown, self.inherited, self._in_part = why, None, False
            self._samples.clear()


def weight_of(seconds: float, telemetry: Telemetry) -> float:
    """The part of a window that is new in a measurement."""
    return min(seconds / telemetry.window_seconds, 1)


def _mean(values: list[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known else None


def _lacking(judgement: Judgement) -> ConditionValue:
    names = " and ".join(_WORDS[metric][0] for metric in judgement.metrics)
    if judgement.finding is Finding.NO_QUERY:
        message = f"The Substrate has no query for {names}."
    else:
        message = f"There is not enough fresh data to judge its {names}."
    return ConditionValue(None, judgement.finding.value, message)
