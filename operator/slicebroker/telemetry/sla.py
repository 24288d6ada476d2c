"""Judges whether one measurement keeps a slice's SLA, as a pure function without a clock.

Low throughput alone proves nothing, and neither does loss: the users may send little, or more than
was booked. So the delivered traffic is always compared with the offered traffic.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property

from pydantic.alias_generators import to_snake

from slicebroker.admission.sizing.offering import SLA_FIELDS
from slicebroker.api.request import SlaSpec
from slicebroker.api.telemetry import Telemetry
from slicebroker.model.contract import Metric
from slicebroker.telemetry.queries import Sample

_ALL_OF_IT = 0.95  # of the offered load: two counters are never read at quite the same moment
_MOST_OF_IT = 0.8
_OVERLOAD, _BURST = 1.1, 1.5  # times the booked rate: on average, and in one measurement
_SATURATED = 0.9  # a shortage at which a resource sets the pace, and TCP offers no more than fits
_NEXT_TO_NOTHING = 0.02  # of the booked rate: too few packets to tell even an outage
_WORST = 1000.0  # the severity when nothing arrives

# Uplink above this share of the downlink is an upload; TCP's ACKs are under half of that.
_UPLOAD = 0.2


class Uplink(StrEnum):
    """The uplink's metrics, which are measured but which no model predicts."""

    RATE = "uplinkMbps"


Measure = Metric | Uplink
MEASURES: tuple[Measure, ...] = (*Metric, *Uplink)
_SLA_FIELDS: dict[Measure, str] = dict([*SLA_FIELDS.items(), (Uplink.RATE, "min_uplink_mbps")])
_QUERIES = {metric: to_snake(metric.value) for metric in MEASURES}


class Finding(StrEnum):
    """The result of judging one measurement."""

    MET = "Met"
    IDLE = "Idle"
    ABOVE_BOOKED_RATE = "AboveBookedRate"
    MISSED = "Missed"
    NO_DATA = "NoData"
    NO_QUERY = "NoQuery"

    @property
    def is_known(self) -> bool:
        """Return True if there was enough data to judge the measurement."""
        return self not in (Finding.NO_DATA, Finding.NO_QUERY)


@dataclass(frozen=True)
class Promise:
    """The SLA and the range of users that a slice bought."""

    sla: SlaSpec
    fewest_users: int
    most_users: int
    user_rate: float | None = None  # the Mbit/s that one user sends, if the class or model says
    booked_uplink: float | None = None  # the Mbit/s of the whole slice, where the uplink is limited

    @cached_property
    def thresholds(self) -> dict[Measure, float]:
        """Return the SLA's threshold for each metric that it sets one for."""
        given = ((metric, getattr(self.sla, name)) for metric, name in _SLA_FIELDS.items())
        return {metric: value for metric, value in given if value is not None}

    @property
    def beta(self) -> float:
        """Return the share of the time, from 0 to 1, for which the SLA may be missed."""
        return self.sla.max_degradation_percent / 100

    @property
    def usual_rate(self) -> float:
        """Return the Mbit/s that one user is expected to send, or 0 if that is unknown."""
        return self.user_rate or self.sla.min_throughput_mbps or 0


@dataclass(frozen=True)
class Trend:
    """Means over the last few measurements, in Mbit/s. A single measurement is too noisy."""

    offered: float | None = None
    throughput: float | None = None


@dataclass(frozen=True)
class Judgement:
    """The finding on one measurement, with the values and the metrics behind the finding."""

    finding: Finding
    values: Mapping[Measure, float] = field(default_factory=dict)  # throughput is per user
    metrics: tuple[Measure, ...] = ()  # those that are missed, or that lack data or a query
    severity: float = 0  # the worst ratio of a metric to its threshold; above 1 is a miss
    deficit: float = 0  # the share by which the delivered traffic would have to grow
    unmeasured: tuple[Measure, ...] = ()  # set if all other metrics, and at least one, are kept

    @property
    def of_the_downlink(self) -> "Judgement":
        """Return this judgement, except that a miss of the uplink alone counts as no miss."""
        if self.finding is Finding.MISSED and self.metrics == (Uplink.RATE,):
            return replace(self, finding=Finding.MET, metrics=(), severity=0)
        return self


def offered_load(sample: Sample) -> float | None:
    """Return the measured offered load in Mbit/s, or else derive it from throughput and loss."""
    if sample.offered is None and sample.throughput and sample.loss is not None:
        return sample.throughput / max(1 - sample.loss / 100, 1 / _WORST)
    return sample.offered


def judge(promise: Promise, sample: Sample, trend: Trend, telemetry: Telemetry) -> Judgement:
    """Judge one sample against the SLA. `sample` has only this slice's part of the traffic."""
    thresholds, users = promise.thresholds, _users(promise, sample, trend)
    measured: dict[Measure, float | None] = {
        Uplink.RATE: None if sample.uplink is None else sample.uplink / users,
        Metric.THROUGHPUT: None if sample.throughput is None else sample.throughput / users,
        Metric.LOSS: sample.loss,
        Metric.DELAY: sample.delay,
        Metric.JITTER: sample.jitter,
    }
    values = {metric: value for metric in thresholds if (value := measured[metric]) is not None}
    unasked = tuple(
        metric for metric in thresholds if not getattr(telemetry.queries, _QUERIES[metric])
    )
    if len(unasked) == len(thresholds):
        return Judgement(Finding.NO_QUERY, metrics=unasked)
    if _is_uploading(sample):
        # The upload explains the shortage, which therefore hides no demand.
        sample = replace(sample, shortage={})
    offered, starved = offered_load(sample), _is_starved(sample, telemetry)
    starved &= offered != 0  # even a download that is held back sends something
    idle = offered is not None and not starved and _is_idle(promise, sample, trend, telemetry)
    if idle and not (Uplink.RATE in thresholds and _uses_uplink(promise, sample, telemetry)):
        return Judgement(Finding.IDLE, values)

    # None: the metric is missing, or is off its threshold and the slice's own traffic may be the
    # cause.
    severities: dict[Measure, float | None] = {}
    finding, deficit = Finding.MET, 0.0
    if offered is not None and _is_overloaded(promise, offered, trend):
        finding = Finding.ABOVE_BOOKED_RATE
    if own_fault := _uploads_too_much(promise, sample):
        finding = Finding.ABOVE_BOOKED_RATE
    for metric, threshold in thresholds.items():
        if metric is Uplink.RATE:
            severities[metric] = _uplink(threshold * min(users, promise.most_users), sample)
        elif idle or own_fault:
            severities[metric] = 0
        elif metric is Metric.THROUGHPUT:
            owed = threshold * min(users, promise.most_users)
            severities[metric], lacking = _throughput(owed, sample, trend, telemetry)
            if severities[metric] == 0 and offered is None:
                finding = Finding.IDLE
            deficit = max(deficit, lacking)
        elif finding is Finding.ABOVE_BOOKED_RATE:
            severities[metric] = 0
        elif metric not in values or (
            values[metric] > threshold and offered is None and telemetry.queries.offered_mbps
        ):
            severities[metric] = None
        else:
            severities[metric] = values[metric] / threshold
            if metric is not Metric.JITTER and values[metric] > threshold:
                allowed = threshold if metric is Metric.LOSS else 0  # delay: the queue must drain
                deficit = max(deficit, _ratio(100 - allowed, 100 - (sample.loss or 0)) - 1)

    known = {metric: severity for metric, severity in severities.items() if severity is not None}
    if missed := tuple(metric for metric, severity in known.items() if severity > 1):
        return Judgement(Finding.MISSED, values, missed, max(known.values()), deficit)
    if unknown := tuple(metric for metric in thresholds if metric not in known):
        lacks_query = tuple(metric for metric in unknown if metric in unasked)
        finding = Finding.NO_QUERY if lacks_query else Finding.NO_DATA
        unmeasured = unknown if known and values.keys().isdisjoint(unknown) else ()
        severity = max(known.values(), default=0)
        return Judgement(finding, values, lacks_query or unknown, severity, unmeasured=unmeasured)
    return Judgement(finding, values, severity=max(known.values()))


def _users(promise: Promise, sample: Sample, trend: Trend) -> float:
    """Return the number of users to judge the slice by.

    In doubt, return the fewest, so that no slice misses its SLA for users that it does not have.
    """
    if sample.users is not None:
        # A count of receiving users leaves out the starved users, who are owed their rate too.
        offered = offered_load(sample) or 0
        cut_off = promise.usual_rate and (sample.throughput or 0) < _MOST_OF_IT * offered
        asking = min(offered / promise.usual_rate, promise.fewest_users) if cut_off else 0
        return max(sample.users, asking, 1)
    if promise.user_rate and trend.offered is not None:
        sending = round(trend.offered / promise.user_rate)
        return min(max(sending, promise.fewest_users), promise.most_users)
    return promise.fewest_users


def _is_starved(sample: Sample, telemetry: Telemetry) -> bool:
    """Return True if one of the endpoint's own resources holds back its traffic.

    The shortage of a shared resource does not count, because it points to no particular slice.
    """
    # Only saturation can hide demand from the offered load. A link that is merely busy shows none.
    blind = offered_load(sample) is None and not telemetry.queries.offered_mbps
    asked = {each.resource for each in telemetry.shortage or ()} if blind else set()
    return any(
        share >= (telemetry.shortage_threshold(resource) if resource in asked else _SATURATED)
        for resource, share in sample.shortage.items()
        if resource not in sample.shared
    )


def _is_uploading(sample: Sample) -> bool:
    """Return True if the users send more than the acknowledgements of a download would be."""
    return (sample.uplink or 0) > _UPLOAD * max(sample.throughput or 0, sample.offered or 0)


def _uploads_too_much(promise: Promise, sample: Sample) -> bool:
    """Return True if an unlimited upload is faster than the download that was booked."""
    sized_for = promise.usual_rate * promise.most_users
    unlimited = promise.booked_uplink is None and _is_uploading(sample)
    return unlimited and (sample.uplink or 0) > _OVERLOAD * sized_for > 0


def _uses_uplink(promise: Promise, sample: Sample, telemetry: Telemetry) -> bool:
    """Return True unless the uplink is seen to be idle."""
    sent = sample.uplink if sample.uplink_offered is None else sample.uplink_offered
    booked = (promise.sla.min_uplink_mbps or 0) * promise.fewest_users
    cut_off = sent is not None and sent > booked * _NEXT_TO_NOTHING > 2 * (sample.uplink or 0)
    return sent is None or cut_off or sent >= booked * telemetry.idle_share


def _uplink(owed: float, sample: Sample) -> float | None:
    """Return the uplink's severity: 0 if all that was sent has arrived, or None if unknown."""
    if sample.uplink is None:
        return None
    severity = _ratio(owed, sample.uplink)
    if sample.uplink_offered is None:
        return severity if severity <= 1 else None
    little = sample.uplink_offered <= owed * _NEXT_TO_NOTHING
    arrived = _ratio(sample.uplink_offered, sample.uplink) <= 1 / _ALL_OF_IT
    return 0 if little or (arrived and severity > 1) else severity


def _is_idle(promise: Promise, sample: Sample, trend: Trend, telemetry: Telemetry) -> bool:
    """Return True if the users send too little for the SLA to be judged.

    A slice that loses most of the little that it sends is cut off, and does not count as idle.
    """
    booked, offered = promise.usual_rate * promise.fewest_users, offered_load(sample) or 0
    usual = offered if trend.offered is None else trend.offered
    if offered == 0 or usual <= booked * min(_NEXT_TO_NOTHING, telemetry.idle_share):
        return True
    if sample.throughput is not None:
        arrives = (trend.throughput or 0) >= usual / 2
    elif sample.loss is not None:
        arrives = sample.loss <= 50
    else:
        arrives = sample.delay is not None or sample.jitter is not None
    return arrives and usual < booked * telemetry.idle_share


def _is_overloaded(promise: Promise, offered: float, trend: Trend) -> bool:
    """Return True if the users send clearly more than was booked."""
    if promise.user_rate is None:
        return False
    booked = promise.user_rate * promise.most_users
    return offered > _BURST * booked or (trend.offered or offered) > _OVERLOAD * booked


def _throughput(
    owed: float, sample: Sample, trend: Trend, telemetry: Telemetry
) -> tuple[float | None, float]:
    """Return the throughput's severity and deficit.

    The severity is 0 if the users got all that they asked for, and None if that is unknown.
    """
    delivered, offered = sample.throughput, offered_load(sample)
    if delivered is None:
        return None, 0
    severity, starved = _ratio(owed, delivered), _is_starved(sample, telemetry)
    if offered is not None and not (starved and severity > 1):
        lately = _ratio(trend.offered or offered, trend.throughput or delivered)
        # A dip is excused if it is known to be no loss, and the traffic around it has arrived.
        only_late = sample.loss is not None and sample.loss <= 100 * (1 - _ALL_OF_IT)
        if _ratio(offered, delivered) <= 1 / _ALL_OF_IT or (only_late and lately <= 1 / _ALL_OF_IT):
            return 0, 0
        return severity, max(_ratio(min(owed, offered), delivered) - 1, 0)
    if severity <= 1 or starved:
        return severity, max(severity - 1, 0)
    # Without the offered load, the slice is idle only if every resource is seen not to be short.
    asked = {each.resource for each in telemetry.shortage or ()}
    seen = asked and asked <= sample.shortage.keys() and not telemetry.queries.offered_mbps
    unhindered = seen and max(sample.shortage.values()) < 1 - _SATURATED
    return (0 if unhindered else None), 0


def _ratio(wanted: float, got: float) -> float:
    """Return `wanted / got`, capped so that it is finite even if nothing was delivered."""
    return min(wanted / got, _WORST) if got > 0 else _WORST * (wanted > 0)
