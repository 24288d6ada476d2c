"""Exports running slices' measurements as the table that `slicebroker model recalibrate` reads.

A row is useful only if it names the amounts that were really in force. A status shows only the
present amounts, so a slice's rows begin after its limits or its boost last changed.
"""

import csv
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TextIO

from slicebroker.admission.answers.status import end_of
from slicebroker.api.conditions import condition_of
from slicebroker.api.parsing import parse_spec
from slicebroker.api.quantity import MILLI, parse_quantity
from slicebroker.api.request import RequestSpec
from slicebroker.api.request_status import Phase
from slicebroker.api.sliceclass import ClassSpec
from slicebroker.api.snssai import identity
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.api.telemetry import Telemetry
from slicebroker.api.times import format_time, parse_time
from slicebroker.kube.client import Json
from slicebroker.telemetry.prometheus import Prometheus, PrometheusError, Series
from slicebroker.telemetry.queries import (
    SHARED,
    Sample,
    endpoint_of,
    queries_of,
    snapshot_of,
    without_impossible_rates,
)
from slicebroker.text import for_a_spreadsheet

Row = dict[str, str | float | None]

_FIRST = ("time", "slice", "model", "users")
_METRICS = ("throughputMbps", "packetLossPercent", "delayMs", "jitterMs")
_LAST = ("offeredMbps", "packetBytes", *_METRICS)
# A boost is in force a moment before the status shows it, and queues take a moment to follow.
_MARGIN_SECONDS = 3


@dataclass(frozen=True)
class RunningSlice:
    """An Active slice, with its amounts and the time since which they have been in force."""

    name: str  # NAMESPACE/NAME
    substrate: str
    snssai: str
    model: str
    spec: RequestSpec
    slice_class: ClassSpec | None  # None: the class has been deleted
    amounts: Mapping[str, int]  # allocation and boost, by resource
    steady_since: int

    @staticmethod
    def of(
        request: Json, classes: Mapping[str, ClassSpec], others: Iterable[Json]
    ) -> "RunningSlice":
        """Build the slice from an Active `request`. `others` are all requests."""
        metadata, status = request["metadata"], request["status"]
        decision, spec = status["decision"], parse_spec(RequestSpec, request["spec"])
        schedule, index = status.get("schedule", ()), status.get("currentStep", 0)
        step, spec = schedule[index] if schedule else status, spec.booked_step(index, len(schedule))
        amounts = {name: parse_quantity(amount) for name, amount in step["allocation"].items()}
        for name, amount in status.get("boost", {}).items():
            amounts[name] = amounts.get(name, 0) + parse_quantity(amount)
        changes = [
            decision["startTime"],
            step.get("startTime"),
            (condition_of(status, "Enforced") or {}).get("lastTransitionTime"),
            status.get("boostChangedAt"),
            # An endpoint's traffic cannot be split among the slices that share it.
            *(end_of(o["status"]) for o in others if _shared(request, o)),
        ]
        return RunningSlice(
            f"{metadata['namespace']}/{metadata['name']}",
            decision["substrate"],
            decision["snssai"],
            decision.get("model", ""),
            spec,
            classes.get(spec.slice_class),
            amounts,
            max(parse_time(change) for change in changes if change),
        )

    @property
    def inputs(self) -> dict[str, float]:
        """Return the amounts in cores or bit/s, under the names that the slice's model uses."""
        renamed = self.slice_class.inputs if self.slice_class else {}
        names = {name: name for name in self.amounts if name not in renamed.values()} | renamed
        return {new: self.amounts[old] / MILLI for new, old in names.items() if old in self.amounts}

    def users_in(self, sample: Sample) -> int | None:
        """Return the number of users during a sample.

        That is the measured number if there is one. Otherwise it is the booked number, or among
        several booked numbers the one that fits the offered traffic best.
        """
        if sample.users is not None:
            return round(sample.users)
        booked = [share.users for share in self.spec.user_distribution or ()]
        traffic = self.slice_class and self.slice_class.traffic
        if len(booked) > 1 and traffic and sample.offered is not None:
            sending = sample.offered / traffic.rate_mbps
            return min(booked, key=lambda users: abs(users - sending))
        return booked[0] if len(booked) == 1 else self.spec.users

    def row(self, time: int, sample: Sample) -> Row | None:
        """Return the table row for one sample, or None if the slice was idle or not measured."""
        users = self.users_in(sample)
        traffic = sample.throughput if sample.offered is None else sample.offered
        metrics = (sample.throughput, sample.loss, sample.delay, sample.jitter)
        if not users or traffic == 0 or all(value is None for value in metrics):
            return None
        own = self.slice_class and self.slice_class.traffic
        return {
            **self.inputs,
            **dict(zip(_FIRST, (format_time(time), self.name, self.model, users), strict=True)),
            **dict(zip(_METRICS, metrics, strict=True)),
            "throughputMbps": sample.throughput and sample.throughput / users,
            "offeredMbps": sample.offered and sample.offered / users,
            "packetBytes": own.packet_bytes if own else None,
        }


def is_active(request: Json) -> bool:
    return bool(request.get("status", {}).get("phase") == Phase.ACTIVE)


def observations(
    client: Prometheus,
    telemetry: Telemetry,
    slices: Sequence[RunningSlice],
    period: tuple[int, int],
    warn: Callable[[str], None],
    substrate: SubstrateSpec | None = None,
) -> Iterator[Row]:
    """Yield the rows of one Substrate's slices, one for each window so that none overlap.

    With the `substrate`, a rate that it cannot have carried is left out, with a warning.
    """
    step, end = telemetry.window_seconds, period[1] - _MARGIN_SECONDS
    starts = {s.name: max(period[0], s.steady_since + _MARGIN_SECONDS + step) for s in slices}
    first = min(starts.values())
    endpoints = {identity(each.snssai) for each in slices}
    answers = _answers(client, telemetry, first, end, endpoints) if first <= end else {}
    snapshots = {time: snapshot_of(telemetry, answers.pop(time), time) for time in sorted(answers)}
    if substrate is not None:
        snapshots = {t: without_impossible_rates(each, substrate) for t, each in snapshots.items()}
    for name, problem in sorted({p for each in snapshots.values() for p in each.problems.items()}):
        warn(f"some answers to the query {name} are left out: {problem}")
    for each in slices:
        rows = [
            row
            for time, snapshot in snapshots.items()
            if time >= starts[each.name] and (row := each.row(time, snapshot.sample(each.snssai)))
        ]
        if not rows:
            warn(
                f"{each.name} has no rows: {_why_no_rows(each, starts[each.name], period[1], end)}"
            )
        yield from rows


def write_table(rows: Sequence[Row], file: TextIO) -> None:
    """Write the rows as CSV, with a column for every model input that any row has."""
    inputs = dict.fromkeys(name for row in rows for name in row if name not in (*_FIRST, *_LAST))
    columns = (*_FIRST, *inputs, *_LAST)
    table = csv.writer(file, lineterminator="\n")
    table.writerow(map(_cell, columns))
    table.writerows([_cell(row.get(column)) for column in columns] for row in rows)


def _answers(
    client: Prometheus, telemetry: Telemetry, start: int, end: int, endpoints: set[str]
) -> dict[int, dict[str, list[Series]]]:
    """Return what a poll would have read at each time in the range, by time and then by query."""
    shortages = queries_of(telemetry).keys() - telemetry.queries.manifest().keys()
    queries = {name: text for name, text in queries_of(telemetry).items() if name not in shortages}
    answers: dict[int, dict[str, list[Series]]] = defaultdict(lambda: {n: [] for n in queries})

    def is_wanted(labels: Mapping[str, str]) -> bool:  # a faulty series is kept, to be reported
        return endpoint_of(telemetry, labels) in (*endpoints, SHARED, None)

    for name, query in queries.items():
        try:
            found = client.query_range(query, start, end, telemetry.window_seconds, is_wanted)
        except PrometheusError as error:
            raise PrometheusError(error.reason, f"the query {name} fails: {error}") from error
        for series in found:
            for point in series.points:
                answers[round(point[0])][name].append(Series(series.labels, [point]))
    return answers


def _shared(request: Json, other: Json) -> bool:
    """Return True if `other` is another slice that has, or has had, the same endpoint."""
    ours, status = request["status"]["decision"], other.get("status", {})
    theirs = status.get("decision", {})
    return (
        other is not request
        and status.get("phase") not in (Phase.SCHEDULED, Phase.REJECTED)
        and theirs.get("substrate") == ours["substrate"]
        and identity(theirs.get("snssai", "")) == identity(ours["snssai"])
    )


def _why_no_rows(each: RunningSlice, start: int, now: int, end: int) -> str:
    if each.steady_since > now + _MARGIN_SECONDS:
        return "the slice shares its endpoint with another slice"
    if start > end:
        return "its limits have only just been set"
    if len(each.spec.user_distribution or ()) > 1:
        return "the slice was idle or not measured, or no query tells how many users it had"
    return f"the slice was idle or not measured since {format_time(start)}"


def _cell(value: str | float | None) -> str:
    if isinstance(value, str):
        return for_a_spreadsheet(value)
    if value is None:
        return ""
    return f"{value:.0f}" if value == round(value) else f"{value:.6g}"
