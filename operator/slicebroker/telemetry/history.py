"""Remembers one running slice's measurements, and derives what its status says of them."""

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

NOT_MEASURED_YET = ConditionValue(None, "NotMeasuredYet", "The slice has not been measured yet.")
UNAVAILABLE = ConditionValue(
    None, "TelemetryUnavailable", "No measurements can be read; the Substrate's status says why."
)
_TREND_SECONDS = 10
_STEADY = 5  # polls for which a finding must be absent before the reason changes
_GAPS = 2  # consecutive polls without data, after which the last judgement no longer stands
_WORDS: dict[Measure, tuple[str, str]] = {
    Uplink.RATE: ("uplink rate", "under {:g} Mbit/s a user"),
    Metric.THROUGHPUT: ("throughput", "under {:g} Mbit/s a user"),
    Metric.LOSS: ("packet loss", "over {:g}%"),
    Metric.DELAY: ("delay", "over {:g} ms"),
    Metric.JITTER: ("jitter", "over {:g} ms"),
}
_KEPT = {
    Finding.MET: "The slice gets what its SLA asks for.",
    Finding.IDLE: "The slice's users send too little for the SLA to be missed.",
    Finding.ABOVE_BOOKED_RATE: "The users send more than was booked, which the SLA does not cover.",
}


class History:
    """One slice's recent measurements, and the condition SLAMet that follows from them.

    `inherited` and `delivered` are what an earlier leader reported on the slice's first
    `seconds_before` seconds. They stand until there is new data.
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
        self._inherited_missed = self._compliance.missed_seconds  # only an estimate
        self._samples: deque[Sample] = deque()
        self._values = {metric: delivered[metric] for metric in MEASURES if metric in delivered}
        self._findings: deque[Finding] = deque(maxlen=_STEADY)  # the latest that were not misses
        self._kept = Finding.MET
        self._missed = tuple(promise.thresholds)  # the missed metrics, while the slice is failing
        self._unknown: ConditionValue | None = NOT_MEASURED_YET
        # The metrics that last missed. While one of them is not measured, nothing counts as kept.
        self._suspects = set(self._missed if self._compliance.failing else ())
        self._in_part = False
        self._gaps = 0 if inherited else _GAPS - 1

    def change_promise(self, promise: Promise) -> None:
        """Switch to the promise of a new profile step, and forget the last step's load."""
        self.promise = promise
        self._samples.clear()

    @property
    def failing(self) -> bool:
        return self._unknown is None and self._compliance.failing

    @property
    def failing_downlink(self) -> bool:
        """Return True if the slice is failing in anything other than its uplink rate."""
        return self.failing and self._missed != (Uplink.RATE,)

    @property
    def missed_seconds(self) -> float | None:
        """Return for how long this leader has seen the SLA missed, or None if it is unjudged."""
        missed = self._compliance.missed_seconds - self._inherited_missed
        return missed if self._compliance.seconds else None

    @property
    def delivered(self) -> dict[str, float]:
        """Return the measured values, by their field names in the status, to three digits."""
        values = {metric.value: value for metric, value in self._values.items()}
        if (missed := self._compliance.missed_percent) is not None:
            values["missedPercent"] = missed
        return {name: round(float(f"{value:.3g}"), 6) for name, value in values.items()}

    @property
    def condition(self) -> ConditionValue:
        """Return the condition SLAMet from the measurements alone. The monitor adds the remedy."""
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
        """Judge and record a measurement that stands for `seconds`, and return the judgement."""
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
        if missed:  # the list only grows during a failure, so that the message stays stable
            self._suspects = set(judgement.metrics)
            earlier = self._missed if self.failing else ()
            self._missed = tuple(m for m in MEASURES if m in (*earlier, *judgement.metrics))
        else:  # the reason stays stable too, for traffic that hovers around a boundary
            self._findings.append(judgement.finding)
            if self._unknown or self._kept not in self._findings:
                self._kept = judgement.finding
        self._compliance.add(missed, seconds, weight_of(seconds, telemetry))
        self._values, self._gaps, self.inherited = dict(judgement.values), 0, None
        # A slice that has only missed so far is not yet failing, but has not kept its SLA either.
        undecided = missed and self._unknown and not self._compliance.failing
        if not (undecided and self._in_part):
            self._unknown, self._in_part = NOT_MEASURED_YET if undecided else None, False
        return judgement

    def lose_sight(self, at_once: bool = False) -> None:
        """Record that a poll failed or is overdue. With `at_once`, SLAMet is Unknown right away."""
        self._gaps += _GAPS * at_once
        self._add_gap(UNAVAILABLE)
        if self._gaps >= _GAPS:
            self._values = {}

    def _add_in_part(self, judgement: Judgement, seconds: float, telemetry: Telemetry) -> Judgement:
        """Record a measurement that lacks some metrics and keeps the others, and count it as kept.

        Such a measurement could have shown a miss, so it must also count when it shows none.
        """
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
    """Return the share of a window that is new in a measurement taken after `seconds`."""
    return min(seconds / telemetry.window_seconds, 1)


def _mean(values: list[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known else None


def _lacking(judgement: Judgement) -> ConditionValue:
    """Return the Unknown condition that names the metrics which lack data or a query."""
    names = " and ".join(_WORDS[metric][0] for metric in judgement.metrics)
    if judgement.finding is Finding.NO_QUERY:
        message = f"The Substrate has no query for {names}."
    else:
        message = f"There is not enough fresh data to judge the slice's {names}."
    return ConditionValue(None, judgement.finding.value, message)
