"""Prometheus metrics. No label holds a tenant's text, so their number stays bounded."""

from collections.abc import Collection, Mapping

from prometheus_client import Counter, Gauge, Histogram

_SECONDS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300)
_PER_RESOURCE = ("substrate", "resource")

LEADER = Gauge("slicebroker_leader", "1 on the replica that acts")
DECISIONS = Counter("slicebroker_decisions", "Committed decisions", ("substrate", "reason"))
REVENUE = Counter("slicebroker_revenue", "What admitted requests were charged", ("substrate",))
DECISION_SECONDS = Histogram(
    "slicebroker_decision_seconds", "Time to size, price and explain a request", buckets=_SECONDS
)
COMMIT_SECONDS = Histogram(
    "slicebroker_commit_seconds", "Time to write a batch to the ledger", buckets=_SECONDS
)
RELOADS = Counter("slicebroker_ledger_reloads", "Times that the ledgers had to be read again")
SIGMA = Histogram(
    "slicebroker_sigma_bound",
    "An allocation's cost over the proven lower bound on it",
    buckets=(1, 1.005, 1.02, 1.05, 1.1, 1.25, 1.5, 2, 3),
)
UNDECIDED = Gauge("slicebroker_undecided_requests", "Requests without a decision", ("waiting_for",))
UNWRITABLE = Gauge("slicebroker_unwritable_statuses", "Objects whose status writes keep failing")
SLICES = Gauge("slicebroker_slices", "Live reservations", ("substrate", "phase"))
READY = Gauge("slicebroker_substrate_ready", "1 if new slices can be admitted", ("substrate",))
CAPACITY = Gauge("slicebroker_resource_capacity", "In cores or bit/s", _PER_RESOURCE)
USED = Gauge("slicebroker_resource_used", "Held in the current slot", _PER_RESOURCE)
PRICE = Gauge("slicebroker_resource_price", "Of one maxPerSlice for one slot", _PER_RESOURCE)
ENFORCEMENT_LAG = Histogram(
    "slicebroker_enforcement_lag_seconds",
    "From a slice's start until all its limits were read back",
    buckets=_SECONDS[4:],
)
ENFORCEMENT_ERRORS = Counter(
    "slicebroker_enforcement_errors", "Failed attempts on a target", ("substrate", "method")
)
SLA_SLICES = Gauge("slicebroker_sla_slices", "Measured slices, by SLAMet", ("substrate", "met"))
MISSED_SECONDS = Counter(
    "slicebroker_sla_missed_seconds", "Time in which slices missed a threshold", ("substrate",)
)
BOOSTED = Gauge("slicebroker_resource_boosted", "Boosts on top of what is held", _PER_RESOURCE)
BOOST_CHANGES = Counter(
    "slicebroker_boost_changes", "Times that a boost grew or shrank", ("substrate", "direction")
)
TELEMETRY_UP = Gauge("slicebroker_telemetry_up", "1 if every query is answered", ("substrate",))
TELEMETRY_ERRORS = Counter(
    "slicebroker_telemetry_errors", "Polls in which a query failed", ("substrate",)
)

_TELEMETRY_GAUGES = (SLA_SLICES, BOOSTED, TELEMETRY_UP)
STATE_GAUGES = (UNDECIDED, SLICES, READY, CAPACITY, USED, PRICE, *_TELEMETRY_GAUGES)


def drop_stale(
    resources: Mapping[str, Collection[str]],
    unopened: Collection[str],
    measured: Collection[str] = (),
) -> None:
    """Remove the series of Substrates and resources that are gone, and never any other.

    A scrape that misses a series for a moment starts its alert's wait anew.
    """
    for gauge in (SLICES, READY, CAPACITY, USED, PRICE, *_TELEMETRY_GAUGES):
        for labels in [sample.labels for family in gauge.collect() for sample in family.samples]:
            name, resource = labels["substrate"], labels.get("resource")
            in_use = name in resources and resource in (None, *resources[name])
            in_use &= name in measured or gauge not in _TELEMETRY_GAUGES
            if not in_use and not (gauge is READY and name in unopened):
                gauge.remove(*labels.values())
