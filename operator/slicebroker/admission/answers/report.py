"""Sums up what an ended slice got, and works out its refund."""

from collections.abc import Iterator
from decimal import ROUND_FLOOR
from typing import Any, NamedTuple

from slicebroker.admission.pricing.offers import part_of, readable
from slicebroker.api.conditions import ConditionValue
from slicebroker.api.pricing import Refunds
from slicebroker.api.request_status import FinalReport
from slicebroker.api.times import format_duration

Json = dict[str, Any]
GRACE_SECONDS = 5  # setting limits and reading them back takes a moment, which is no fault


class Service(NamedTuple):
    """What was seen of a slice while it ran, in seconds."""

    ran: int
    not_enforced: int = 0
    missed: float | None = None  # None: its SLA was not measured
    booked_only: bool = False  # its Substrate enforces nothing


def final_report(
    service: Service, allowed_percent: float, paid: float, refunds: Refunds | None
) -> FinalReport:
    """Return the report on a slice that paid `paid` for all the time that it was booked for.

    `allowed_percent` is its SLA's maxDegradationPercent. Each second is refunded at most once.
    """
    down = 0 if service.booked_only else min(service.not_enforced, service.ran)
    up = service.ran - down
    missed = None if service.missed is None else min(round(service.missed), up)
    allowed = int(up * allowed_percent / 100)
    excess = max((missed or 0) - allowed, 0)
    fault = down if down > GRACE_SECONDS or not up else 0
    refunds = refunds or Refunds()
    owed = fault * bool(refunds.not_enforced) + excess * bool(refunds.sla_missed)
    return FinalReport(
        as_promised=not excess and 100 * fault <= service.ran * allowed_percent,
        seconds=service.ran,
        enforced_seconds=0 if service.booked_only else up,
        not_enforced_seconds=down,
        sla_missed_seconds=missed,
        allowed_miss_seconds=allowed,
        refund=part_of(paid, paid * owed / service.ran) if owed else 0.0,
    )


def summary_of(report: Json) -> Iterator[str]:
    """Yield a sentence for each thing in a report that did not go well, and for its refund."""
    down, ran = report["notEnforcedSeconds"], report["seconds"]
    if down > GRACE_SECONDS or down == ran > 0:
        yield f"It was not enforced for {format_duration(down)} of {format_duration(ran)}."
    if (sla := sla_condition(report)) and not sla.holds:
        yield sla.message
    if report["refund"]:
        yield refund_sentence(report["refund"])


def refund_sentence(amount: float) -> str:
    """Say how much is refunded."""
    return f"{readable(amount, ROUND_FLOOR)} is refunded." if amount else "Nothing is refunded."


def sla_condition(report: Json) -> ConditionValue | None:
    """Return the condition SLAMet for a slice's whole time, or None if it was not measured."""
    if (missed := report.get("slaMissedSeconds")) is None:
        return None
    allowed = report["allowedMissSeconds"]
    message = (
        f"It missed its SLA for {format_duration(missed)}, of {format_duration(allowed)} allowed."
    )
    return ConditionValue(missed <= allowed, "Met" if missed <= allowed else "Missed", message)
