"""Asks each of a Substrate's queries once, as the operator does, for `slicebroker doctor`.

Prometheus answers a misspelt name with an empty list and no error, so what counts is whether each
endpoint has a series.
"""

import contextlib
import time
from collections.abc import Collection, Iterator

from slicebroker.api.snssai import identity
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.api.telemetry import Telemetry
from slicebroker.diagnostics.finding import Finding
from slicebroker.diagnostics.scraping import check_probes, slow_scrapes
from slicebroker.kube.client import Cluster
from slicebroker.telemetry.prometheus import Prometheus, PrometheusError, Series
from slicebroker.telemetry.queries import (
    SHARED,
    endpoint_of,
    queries_of,
    snapshot_of,
    without_impossible_rates,
)

_REMEDIES = {
    "Unreachable": "Correct telemetry.prometheus.url. An address inside the cluster can be "
    "checked only from the operator's pod.",
    "NotReady": "Wait until Prometheus has started. If it does not, read its log.",
    "LoginRefused": "Name a Secret with a valid login in telemetry.prometheus.credentialsSecret. "
    "If the server wants a tenant's ID, give it in telemetry.prometheus.headers.",
    "PartialAnswer": "The query is sound. Repair the store, or if its other replicas have all the "
    "data, set telemetry.prometheus.acceptWarnings.",
    "SecretUnavailable": "Create or correct that Secret.",
    "BadAnswer": "Give the address of the server itself, without /api/v1 or /graph.",
}
_ALWAYS_THERE = ("throughputMbps", "offeredMbps", "ageSeconds")  # the others may need traffic
_MOST_NAMED = 5


def check_telemetry(
    name: str, spec: SubstrateSpec, cluster: Cluster, in_use: Collection[str] = ()
) -> Iterator[Finding]:
    """Yield a finding for each query, or a single one if Prometheus is down.

    `in_use` has the S-NSSAIs on which a slice has run long enough to have series.
    """
    if (telemetry := spec.telemetry) is None:
        return
    subject, findings, answers = f"telemetry of {name}", {}, {}
    endpoints = {identity(endpoint.snssai) for endpoint in spec.endpoints}
    busy = set(map(identity, in_use))
    with contextlib.closing(Prometheus(telemetry.prometheus, cluster)) as client:
        for query, promql in queries_of(telemetry).items():
            about = f"{subject}, {query}"
            try:
                found = client.query(promql, telemetry.max_age_seconds)
            except PrometheusError as error:
                if not error.is_about_the_query:
                    yield Finding(False, subject, str(error), _REMEDIES.get(error.reason, ""))
                    return
                remedy = _REMEDIES.get(error.reason, "Correct the query.")
                findings[query] = Finding(False, about, str(error), remedy)
                continue
            answers[query] = found
            findings[query] = _answer(about, query, found, telemetry, endpoints, busy)
            if slow := slow_scrapes(client, promql, not found):
                findings[query] = Finding(False, about, *slow)
        snapshot = snapshot_of(telemetry, answers, time.time())
        for query, problem in without_impossible_rates(snapshot, spec).problems.items():
            if query not in snapshot.problems:
                remedy = "Have it give Mbit/s: multiply bytes a second by 8e-6."
                findings[query] = Finding(False, f"{subject}, {query}", problem, remedy)
        yield from findings.values()
        yield from check_probes(client, subject, telemetry)
    yield from _blind_spots(subject, spec, telemetry)


def _answer(
    subject: str,
    query: str,
    found: list[Series],
    telemetry: Telemetry,
    endpoints: set[str],
    busy: set[str],
) -> Finding:
    if problem := snapshot_of(telemetry, {query: found}, time.time()).problems.get(query):
        remedy = f"Have it give one series for each endpoint, with the label {telemetry.label}."
        return Finding(False, subject, problem, remedy)
    named = {endpoint for each in found if (endpoint := endpoint_of(telemetry, each.labels))}
    is_shortage = query not in telemetry.queries.manifest()
    if is_shortage and any(endpoint_of(telemetry, each.labels) == SHARED for each in found):
        return Finding(True, subject, "it has a series that all endpoints share")
    if named and not named & endpoints:
        seen = f"its series are about {_listed(named)}, and none of those is an endpoint"
        return Finding(False, subject, seen, "Correct the probe's S-NSSAIs or endpointAliases.")
    if not (lacking := endpoints - named):
        return Finding(True, subject, "every endpoint has a series")
    if is_shortage and not lacking & busy:
        seen = f"it has no series for {_listed(lacking)}, where no slice runs or one has just begun"
        return Finding(True, subject, seen)
    needed = lacking & busy if is_shortage or query in _ALWAYS_THERE else set()
    remedy = "Check the names in the query, and that Prometheus scrapes " + (
        "the agents: see agent.metrics in the chart."
        if is_shortage
        else "a probe for each endpoint."
    )
    if needed:
        seen = f"it has no series for {_listed(needed)}, where a slice is running"
        return Finding(False, subject, seen, remedy)
    if query not in _ALWAYS_THERE:
        remedy = f"That is usual while nothing is sent. Otherwise: {remedy}"
    return Finding(True, subject, f"it has no series for {_listed(lacking)}", remedy)


def _blind_spots(subject: str, spec: SubstrateSpec, telemetry: Telemetry) -> Iterator[Finding]:
    queries = telemetry.queries
    if queries.throughput_mbps and not (queries.offered_mbps or queries.packet_loss_percent):
        seen = "no query tells a slice that sends little from one that gets little"
        remedy = "Add queries.offeredMbps: see docs/administrators/probe.md."
        yield Finding(True, subject, seen, remedy)
    if telemetry.shortage and not queries.uplink_mbps:
        seen = "no query tells an upload from a download that a short resource holds back"
        remedy = "Add queries.uplinkMbps: see docs/administrators/probe.md."
        yield Finding(True, subject, seen, remedy)
    watched = {each.resource for each in telemetry.shortage or ()}
    for resource in spec.resources if telemetry.boosting else ():
        enforcement = resource.enforcement
        by_throughput = resource.is_uplink or (resource.bandwidth and queries.throughput_mbps)
        if enforcement and not by_throughput and resource.name not in watched:
            seen = f"no query tells when {resource.name} is short, so it is never boosted"
            yield Finding(True, subject, seen, "Add one to telemetry.shortage.")


def _listed(endpoints: set[str]) -> str:
    more = len(endpoints) - _MOST_NAMED
    return ", ".join(sorted(endpoints)[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")
