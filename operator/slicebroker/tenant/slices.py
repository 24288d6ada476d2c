"""Sums up a tenant's slices: when they run, what they paid, and what they got."""

from collections.abc import Iterable
from typing import NamedTuple

from slicebroker.admission.answers.status import end_of
from slicebroker.api.conditions import condition_of
from slicebroker.api.request_status import Phase
from slicebroker.api.times import parse_time
from slicebroker.kube.client import Json
from slicebroker.tenant.client import series_of


class Slice(NamedTuple):
    """One admitted request. Times are in seconds, and None stands for what is not known."""

    namespace: str
    name: str
    series: str | None
    slice_class: str
    phase: str
    reason: str
    start: int
    end: int
    enforced: int | None
    not_enforced: int | None
    sla_missed: int | None
    charge: float | None
    credit: float | None  # from the slice that it replaced
    refund: float
    message: str
    uid: str
    snssai: str
    substrate: str

    @property
    def is_void(self) -> bool:
        """Return True if it was replaced or ended before it began."""
        return self.end <= self.start


def slices_in(requests: Iterable[Json], now: int) -> list[Slice]:
    """Return the admitted requests as slices, in order of their starts."""
    admitted = (r for r in requests if "allocation" in r.get("status", {}))
    slices = [_slice(r, now) for r in admitted if r["status"]["phase"] != Phase.REJECTED]
    return sorted(slices, key=lambda each: (each.start, each.namespace, each.name))


def _slice(request: Json, now: int) -> Slice:
    """Sum up one admitted request, by its final report or else by what is known so far."""
    metadata, status = request["metadata"], request["status"]
    decision, report = status["decision"], status.get("report", {})
    start, end = parse_time(decision["startTime"]), parse_time(end_of(status))
    times = [report.get(f"{key}Seconds") for key in ("enforced", "notEnforced", "slaMissed")]
    if not report and status["phase"] not in (Phase.SCHEDULED, Phase.COMPLETED):
        downtime = status.get("downtime", {})
        down = downtime.get("seconds", 0)
        down += max(now - parse_time(downtime["since"]), 0) if "since" in downtime else 0
        booked_only = (condition_of(status, "Enforced") or {}).get("reason") == "BookedOnly"
        up = max(now - start - down, 0)
        percent = status.get("delivered", {}).get("missedPercent")
        times = [up, down, percent and round(up * percent / 100)]
        times[:2] = [0, 0] if booked_only else times[:2]
    if not any(times[:2]):  # it never ran, or its Substrate enforces nothing
        times[:2] = [None, None]
    is_missing = status.get("reason") == "SLAMissed"
    trouble = condition_of(status, "SLAMet" if is_missing else "AtRisk")
    return Slice(
        namespace=metadata["namespace"],
        name=metadata["name"],
        series=series_of(request),
        slice_class=request["spec"]["sliceClass"],
        phase=status["phase"],
        reason=status.get("reason", ""),
        start=start,
        end=end,
        enforced=times[0],
        not_enforced=times[1],
        sla_missed=times[2],
        charge=decision.get("charge"),
        credit=decision.get("credit"),
        refund=(report or status.get("earlyEnd", {})).get("refund", 0),
        message=(trouble or status)["message"],
        uid=metadata["uid"],
        snssai=decision["snssai"],
        substrate=decision.get("substrate", ""),
    )
