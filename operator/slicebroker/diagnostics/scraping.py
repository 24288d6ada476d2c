"""Finds the faults of a Prometheus's scraping that make a sound query wrong or empty."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping

from slicebroker.api.telemetry import Telemetry
from slicebroker.diagnostics.finding import Finding
from slicebroker.telemetry.prometheus import Prometheus, PrometheusError, Series
from slicebroker.telemetry.queries import queries_of

_PROBE_UP = "slicebroker_probe_up"
_SOURCE = ("snssai", "kind", "source", "probe")
_RANGE = re.compile(r"([A-Za-z_:][A-Za-z0-9_:]*)\s*(?:\{[^{}]*\})?\s*\[([0-9]{1,6})([smh])\]")
_SECONDS = {"s": 1, "m": 60, "h": 3600}


def slow_scrapes(client: Prometheus, promql: str, is_empty: bool) -> tuple[str, str] | None:
    """Return a cause and a remedy if a range in the query may hold fewer than two samples."""
    ranges: dict[str, int] = defaultdict(int)  # the longest, since the others may be tried first
    for metric, count, unit in _RANGE.findall(promql):
        ranges[metric] = max(ranges[metric], int(count) * _SECONDS[unit])
    remedy = "Scrape it every second, as examples/telemetry/podmonitors.yaml does"
    for metric, seconds in ranges.items():
        age = f"time() - timestamp({metric})"
        # The newest sample is oldest just before the next one comes.
        waits = [each.value for each in _ask(client, f"min(max_over_time(({age})[2m:1s]))")]
        if waits and 2 * (gap := math.ceil(waits[0])) > seconds + 2:
            cause = f"new samples of {metric} come up to {gap} s apart"
            longer = f"or lengthen the query's range and telemetry.window to {3 * gap}s"
            return f"{cause}, and a range of {seconds} s needs two", f"{remedy}, {longer}."
        if is_empty and _ask(client, f"count({metric}) unless count(rate({metric}[{seconds}s]))"):
            cause = f"{metric} is scraped, but has under two samples in the last {seconds} s"
            return cause, f"{remedy}, or lengthen the query's range and telemetry.window."
    return None


def check_probes(client: Prometheus, subject: str, telemetry: Telemetry) -> Iterator[Finding]:
    """Yield a finding if a probe is scraped more than once, or cannot read one of its sources."""
    queries = [text for text in queries_of(telemetry).values() if "slicebroker_probe_" in text]
    copies: dict[tuple[str, ...], list[Series]] = defaultdict(list)
    for each in _ask(client, _PROBE_UP, telemetry.max_age_seconds) if queries else ():
        labels = {"probe": each.labels.get("instance", "")} | dict(each.labels)
        copies[tuple(labels.get(name, "") for name in _SOURCE)].append(each)
    for (snssai, _, source, _), series in copies.items():
        if len(series) > 1:
            seen = f"there are duplicates: {source} of {snssai} is scraped {len(series)} times"
            seen += f", as {_differences([each.labels for each in series])}"
            if all(re.search(r"by \([^)]*\bprobe\b", text) for text in queries):
                yield Finding(True, subject, seen, "The queries count it once. One job would do.")
            else:
                remedy = "Scrape it once, or take the queries of examples/telemetry/values.yaml."
                yield Finding(False, subject, f"{seen}, so a query counts it as often", remedy)
            break
    for (snssai, kind, source, _), series in copies.items():
        is_a_set = any(sign in source for sign in "*?[/")  # which is empty while no UE is attached
        if not is_a_set and not any(each.value for each in series):
            seen = f"a probe cannot read its --{kind} {source}, so {snssai} is not measured"
            yield Finding(True, subject, seen, "Name a UE by a subnet or a wildcard.")


def _differences(labels: list[Mapping[str, str]]) -> str:
    """Name the labels by which copies of one series differ, with their values."""
    names = sorted({n for each in labels for n in each if each[n] != labels[0].get(n)})
    return " and ".join(
        ", ".join(f"{name}={each.get(name, '')[:40]}" for name in names[:3]) for each in labels[:3]
    )


def _ask(client: Prometheus, promql: str, max_age: int | None = None) -> list[Series]:
    """Return a query's finite series, or none if it fails: these checks are only extras."""
    try:
        return [each for each in client.query(promql, max_age) if math.isfinite(each.value)]
    except PrometheusError:
        return []
