"""Runs one poll: sends each of a Substrate's queries once, and sorts the series by endpoint."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from slicebroker.api.quantity import MILLI
from slicebroker.api.snssai import identity, parse_snssai
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.api.telemetry import Telemetry
from slicebroker.telemetry.prometheus import Prometheus, PrometheusError, Series

SHARED = ""  # in place of an S-NSSAI: a series about all endpoints
_SHORTAGE = "shortage of "
_LOSS = "packetLossPercent"
_LARGEST = 1e12  # no real rate, delay or count is near this, and sums of such values stay finite
_RATES = (("throughputMbps", "offeredMbps"), ("uplinkMbps", "uplinkOfferedMbps"))
_A_KILOBIT, _MBPS = 1000 * MILLI, 10**6 * MILLI  # as amounts
_FASTEST_MBPS = 100_000
_OVERLOAD = 25  # times the link's rate may be offered, since that is counted before the link


@dataclass(frozen=True, slots=True)
class Sample:
    """One endpoint's values at one poll. A value is None if missing, stale or not a number."""

    throughput: float | None = None  # Mbit/s, summed over the endpoint's users
    offered: float | None = None  # Mbit/s, summed in the same way
    users: float | None = None
    loss: float | None = None  # percent
    delay: float | None = None  # ms
    jitter: float | None = None  # ms
    shortage: Mapping[str, float] = field(default_factory=dict)  # from 0 to 1, by resource
    shared: frozenset[str] = frozenset()  # the resources whose shortage is that of all endpoints
    uplink: float | None = None  # Mbit/s, summed over the endpoint's users
    uplink_offered: float | None = None


@dataclass
class Snapshot:
    """The result of one poll, for all endpoints."""

    values: dict[str, dict[str, float]] = field(default_factory=dict)  # by query, then endpoint
    problems: dict[str, str] = field(default_factory=dict)  # by query; each is a clause
    outage: PrometheusError | None = None  # why the poll was broken off

    def sample(self, snssai: str) -> Sample:
        """Return one endpoint's values. Its own shortage takes precedence over a shared one."""
        endpoint = identity(snssai)
        own = {name: found[endpoint] for name, found in self.values.items() if endpoint in found}
        shared = {name: found[SHARED] for name, found in self.values.items() if SHARED in found}
        return Sample(
            own.get("throughputMbps"),
            own.get("offeredMbps"),
            own.get("users"),
            own.get(_LOSS),
            own.get("delayMs"),
            own.get("jitterMs"),
            {
                name.removeprefix(_SHORTAGE): min(value, 1)
                for name, value in (shared | own).items()
                if name.startswith(_SHORTAGE)
            },
            frozenset(name.removeprefix(_SHORTAGE) for name in shared.keys() - own.keys()),
            own.get("uplinkMbps"),
            own.get("uplinkOfferedMbps"),
        )


def queries_of(telemetry: Telemetry) -> dict[str, str]:
    """Return the PromQL to send, by the query's name."""
    shortages = {f"{_SHORTAGE}{each.resource}": each.query for each in telemetry.shortage or ()}
    return {
        name: query.replace("$window", f"{telemetry.window_seconds}s")
        for name, query in (telemetry.queries.manifest() | shortages).items()
    }


def endpoint_of(telemetry: Telemetry, labels: Mapping[str, str]) -> str | None:
    """Return the `identity` of the S-NSSAI that a series is about.

    Return SHARED if the series lacks the label, and None if the label's value names no S-NSSAI.
    """
    value = labels.get(telemetry.label)
    if not value:
        return SHARED
    try:
        return identity(parse_snssai((telemetry.endpoint_aliases or {}).get(value, value)))
    except ValueError:
        return None


def read_snapshot(client: Prometheus, telemetry: Telemetry, now: float) -> Snapshot:
    """Send every query, and return the results. `now` is on the wall clock.

    What cannot be read is left out, and is named in the snapshot's `problems`.
    """
    queries, answers, failures = queries_of(telemetry), {}, {}
    for name, query in queries.items():
        try:
            answers[name] = client.query(query, telemetry.max_age_seconds)
        except PrometheusError as error:
            if not error.is_about_the_query:
                return Snapshot({}, dict.fromkeys(queries, str(error)), error)
            answers[name], failures[name] = [], str(error)
    snapshot = snapshot_of(telemetry, answers, now)
    snapshot.problems |= failures
    return snapshot


def snapshot_of(telemetry: Telemetry, answers: Mapping[str, list[Series]], now: float) -> Snapshot:
    """Build a snapshot from the answers to some of the queries, given by query name."""
    snapshot = Snapshot()
    for name, found in answers.items():
        snapshot.values[name], problems = _by_endpoint(telemetry, name, found, now)
        if problems:
            snapshot.problems[name] = min(problems)
    if "ageSeconds" in answers:
        _drop_old(snapshot, telemetry.max_age_seconds)
    return snapshot


def without_impossible_rates(snapshot: Snapshot, substrate: SubstrateSpec) -> Snapshot:
    """Return the snapshot without the rates that the Substrate cannot have carried.

    If more arrives than the link carries, the query has the wrong unit, and none of its values
    counts. A tenant's flood could cause the other signs, so those cost only that endpoint's value.
    """
    values = {name: dict(found) for name, found in snapshot.values.items()}
    problems, ours = dict(snapshot.problems), {identity(e.snssai) for e in substrate.endpoints}
    links = [each for each in substrate.resources if each.max_per_slice >= _A_KILOBIT]
    for_sale = max((each.capacity / _MBPS for each in links), default=math.inf)
    ports = (r.bandwidth.ovsdb for r in links if r.bandwidth)
    fastest = max((port.link_rate / _MBPS for port in ports if port), default=0)
    fastest = fastest or min(max(10 * for_sale, 1000), _FASTEST_MBPS)
    for arrives, sent in _RATES:
        offered = snapshot.values.get(sent, {})
        for name in (arrives, sent):
            for endpoint in ours.intersection(snapshot.values.get(name, ())):
                mbps = snapshot.values[name][endpoint]
                is_too_fast = mbps > fastest * (1.2 if name == arrives else _OVERLOAD)
                if is_too_fast or mbps > max(1.2 * for_sale, 2 * offered.get(endpoint, mbps)):
                    unit = "kbit/s" if mbps < 1e3 * for_sale else "bit/s or bytes/s"
                    problems[name] = (
                        f"the link cannot have carried the rate of {endpoint}; the query is "
                        f"probably in {unit}, and not in Mbit/s"
                    )
                    values[name].pop(endpoint, None)
                if is_too_fast and name == arrives:
                    values[name].clear()
    return Snapshot(values, problems, snapshot.outage)


def _by_endpoint(
    telemetry: Telemetry, name: str, found: list[Series], now: float
) -> tuple[dict[str, float], list[str]]:
    """Return one query's usable values by endpoint, and what is wrong with the other values.

    NaN is not a problem: it means that no traffic was sent.
    """
    values: dict[str, list[float]] = {}
    problems = []
    is_shortage = name.startswith(_SHORTAGE)
    # A loss or an age is often a difference, which two scrapes can leave a little under zero.
    lowest = -100 if name in (_LOSS, "ageSeconds") else 0
    for series in found:
        endpoint = endpoint_of(telemetry, series.labels)
        if math.isnan(series.value):
            continue
        if endpoint is None:
            value = series.labels[telemetry.label][:60]
            problems.append(f"{telemetry.label}={value!r} is neither an S-NSSAI nor an alias")
        elif endpoint == SHARED and not is_shortage:
            problems.append(f"a series lacks the label {telemetry.label}")
        elif now - series.time > telemetry.max_age_seconds:
            problems.append("the answer is older than maxAge, or the server's clock is behind")
        elif series.time - now > telemetry.max_age_seconds:
            problems.append("the answer is dated in the future; check the server's clock")
        elif not lowest <= series.value <= (100.001 if name == _LOSS else _LARGEST):
            problems.append(f"the value for {endpoint or 'all endpoints'} is out of range")
        else:
            values.setdefault(endpoint, []).append(max(series.value, 0))
    for endpoint in [e for e, several in values.items() if len(several) > 1 and not is_shortage]:
        problems.append(f"there are several series for {endpoint}; aggregate by {telemetry.label}")
        del values[endpoint]
    return {endpoint: max(several) for endpoint, several in values.items()}, problems


def _drop_old(snapshot: Snapshot, max_age: int) -> None:
    """Remove the values of each endpoint for which the query ageSeconds shows no fresh data."""
    ages = snapshot.values.get("ageSeconds", {})
    fresh = {SHARED} | {endpoint for endpoint, age in ages.items() if age <= max_age}
    snapshot.values = {
        name: {endpoint: value for endpoint, value in found.items() if endpoint in fresh}
        for name, found in snapshot.values.items()
    }
