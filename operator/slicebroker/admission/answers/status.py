"""Builds a request's status for each stage of its life, and reads a reservation back from one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from slicebroker.admission.answers.report import (
    Service,
    final_report,
    refund_sentence,
    sla_condition,
    summary_of,
)
from slicebroker.admission.bookings.reservation import Contract, Ending, Payment, Reservation, Step
from slicebroker.admission.pricing.offers import exactly
from slicebroker.admission.sizing.catalog import NotReady
from slicebroker.api.conditions import ConditionValue, conditions, health
from slicebroker.api.quantity import format_amounts, parse_quantity
from slicebroker.api.request_status import EndReason, Phase, Reason
from slicebroker.api.times import format_time, parse_time

Json = dict[str, Any]
FINISHED = (Phase.REJECTED, Phase.COMPLETED)
# Releases 0.1 and 0.2 marked a reconstructed decision only by this message. Never reword it.
RELEASED_MARK = "It was admitted before a restore, and keeps its booking."
# The fields of a status that say how its end has changed. The ledger may have newer ones.
LATER_ENDS = ("replacedBy", "replacedAt", "earlyEnd")
_AS_BOOKED = (Phase.SCHEDULED, Phase.ACTIVE, Phase.COMPLETED)


@dataclass(frozen=True)
class RequestState:
    """The content of a request's status, without the timestamps of its changes."""

    phase: Phase
    message: str
    admitted: ConditionValue
    enforced: ConditionValue | None = None
    decision: Json | None = None
    allocation: Mapping[str, str] | None = None
    sla_met: ConditionValue | None = None
    delivered: Mapping[str, float] | None = None
    boost: Mapping[str, str] | None = None
    schedule: Sequence[Json] | None = None
    current_step: int | None = None
    replaced_by: str | None = None
    replaced_at: str | None = None
    devices: Sequence[Json] | None = None
    exclusive: ConditionValue | None = None
    downtime: Json | None = None
    report: Json | None = None
    early_end: Json | None = None
    at_risk: ConditionValue | None = None

    def status(self, now: int, previous: Json | None = None, generation: int | None = None) -> Json:
        """Render this state as a status, keeping the timestamps of `previous` that still apply.

        Pass the `generation` of an object in a cluster to add its health conditions.
        """
        facts = {"Admitted": self.admitted, "Enforced": self.enforced}
        if generation is not None:
            facts |= self._health()
        facts |= {"SLAMet": self.sla_met, "Exclusive": self.exclusive, "AtRisk": self.at_risk}
        status = {
            "phase": self.phase.value,
            "reason": self._reason(),
            "message": self.message,
            "decision": self.decision,
            "allocation": self.allocation,
            "schedule": self.schedule,
            "currentStep": self.current_step,
            "replacedBy": self.replaced_by,
            "replacedAt": self.replaced_at,
            "earlyEnd": self.early_end,
            "endTime": self.end_time,
            "endReason": self._end_reason(),
            "downtime": None if self.report else self.downtime,
            "report": self.report,
            "devices": self.devices,
            **self._measured(now, previous or {}),
            "conditions": conditions(facts, previous or {}, now, generation),
            "observedGeneration": generation,
        }
        return {key: value for key, value in status.items() if value is not None}

    @property
    def end_time(self) -> str | None:
        """Return when the slice ends, or None if it was not admitted."""
        if not self.admitted.holds or "endTime" not in (self.decision or {}):
            return None
        return end_of(
            {"decision": self.decision, "replacedAt": self.replaced_at, "earlyEnd": self.early_end}
        )

    def _reason(self) -> str:
        """Return the one word that `kubectl get` shows beside the phase: the worst news first."""
        if self.phase is Phase.COMPLETED:
            is_broken = self.report and not self.report["asPromised"] and not self.early_end
            return "NotAsPromised" if is_broken else str(self._end_reason())
        if self.enforced and self.phase in (Phase.DEGRADED, Phase.PROVISIONING):
            return self.enforced.reason
        if self.sla_met and self.sla_met.holds is False:
            return "SLAMissed"
        return (self.at_risk or self.admitted).reason

    def _end_reason(self) -> str | None:
        """Return why the slice ended, or None if it has not."""
        if self.phase is not Phase.COMPLETED:
            return None
        if self.early_end:
            return str(self.early_end["reason"])
        return (EndReason.REPLACED if self.replaced_by else EndReason.EXPIRED).value

    def _measured(self, now: int, previous: Json) -> Json:
        """Return the status fields for the slice's measurements and its boost.

        `missedPercent` and `boostChangedAt` stay in the status after the slice has ended.
        """
        delivered, boost = dict(self.delivered or {}), dict(self.boost or {})
        missed = previous.get("delivered", {}).get("missedPercent")
        if self.phase is Phase.COMPLETED and missed is not None:
            delivered = {"missedPercent": missed}
        unchanged = boost == previous.get("boost", {})
        return {
            "delivered": delivered or None,
            "boost": boost or None,
            "boostChangedAt": previous.get("boostChangedAt") if unchanged else format_time(now),
        }

    def _health(self) -> dict[str, ConditionValue | None]:
        """Return the request's health conditions.

        A refusal counts as stalled, and so does a slice that ended without getting what it bought.
        A request that waits or is degraded recovers by itself.
        """
        if self.early_end and self.phase is Phase.COMPLETED:
            ended = ConditionValue(False, self.early_end["reason"], self.message)
            return health(ended, stalled=True)
        if self.report and not self.report["asPromised"]:
            return health(ConditionValue(False, "NotAsPromised", self.message), stalled=True)
        ready = (self.enforced or self.admitted)._replace(holds=self.phase in _AS_BOOKED)
        return health(ready, stalled=self.phase is Phase.REJECTED)


def pending(why: NotReady) -> RequestState:
    """Return the state of a request that cannot be decided yet, for the given reason."""
    return RequestState(Phase.PENDING, str(why), ConditionValue(None, why.reason, str(why)))


def decided(
    decision: Json, allocation: Mapping[str, str] | None, now: int, booking: Json | None = None
) -> RequestState:
    """Return the state of a decided request, going only by its decision and the clock.

    The state never claims that the slice is enforced. `booking` has the status fields that
    `booking_of` returns.
    """
    message, booking = decision["message"], booking or {}
    admitted = ConditionValue(decision["admitted"], decision["reason"], message)
    current = RequestState(Phase.REJECTED, message, admitted, None, decision, allocation)
    if not decision["admitted"]:
        return current
    start, end = decision["startTime"], end_of(booking | {"decision": decision})
    schedule, successor = booking.get("schedule"), booking.get("replacedBy")
    current = replace(current, schedule=schedule) if schedule else current
    if successor:
        at = booking.get("replacedAt", end)
        message = f"It will be replaced by {successor} at {at}."
        current = replace(current, message=message, replaced_by=successor, replaced_at=at)
    if early := booking.get("earlyEnd"):
        message = f"It will be ended early, at {end}. {early['message']}"
        message += f" {refund_sentence(early['refund'])}"
        at_risk = ConditionValue(True, early["reason"], message)
        current = replace(current, message=message, early_end=early, at_risk=at_risk)
    if now >= parse_time(end) or ((successor or early) and end <= start):
        return completed(current, end)
    if now < parse_time(start):
        enforced = ConditionValue(False, "NotStarted", f"It starts at {start}.")
        return replace(current, phase=Phase.SCHEDULED, enforced=enforced)
    if schedule:
        moment = format_time(now)
        begun = sum(step["startTime"] <= moment for step in schedule)
        current = replace(current, current_step=max(begun - 1, 0))
    enforced = ConditionValue(False, "NotReadYet", "Nothing is read back yet.")
    return replace(current, phase=Phase.PROVISIONING, enforced=enforced)


def completed(standing: RequestState, end: str) -> RequestState:
    """Return the state of a slice that ended at `end`, or that was replaced or ended early."""
    reason, message = "Ended", f"It ended at {end}."
    if early := standing.early_end:
        began = (standing.decision or {}).get("startTime", "") < early["time"]
        when = f"early, at {early['time']}" if began else "before it began"
        reason, message = early["reason"], f"It was ended {when}. {early['message']}"
    elif standing.replaced_by:
        reason = "Replaced"
        began = (standing.decision or {}).get("startTime", "") < (standing.replaced_at or "")
        when = f"at {standing.replaced_at}" if began else "before it began"
        message = f"It was replaced by {standing.replaced_by} {when}."
    enforced = ConditionValue(False, reason, message)
    return replace(
        standing,
        phase=Phase.COMPLETED,
        message=message,
        enforced=enforced,
        current_step=None,
        at_risk=None,
    )


def with_report(ended: RequestState, report: Json | None) -> RequestState:
    """Return the state of a Completed slice with its final report, if that has been made."""
    if report is None or ended.phase is not Phase.COMPLETED:
        return ended
    message = " ".join([ended.message, *summary_of(report)])
    return replace(ended, message=message, report=report, sla_met=sla_condition(report))


def booking_of(reservation: Reservation) -> Json:
    """Return the status fields that copy a reservation: its allocation, schedule and end."""
    booking: Json = {"allocation": format_amounts(reservation.amounts)}
    if reservation.steps:
        booking["schedule"] = schedule_of(reservation)
    return booking | (early_end_of(reservation) or replacement_of(reservation))


def schedule_of(reservation: Reservation) -> list[Json] | None:
    """Return `status.schedule` for a reservation's steps, or None if it has no profile."""
    return [
        {"startTime": format_time(start), "allocation": format_amounts(amounts)}
        for start, amounts in reservation.steps
    ] or None


def replacement_of(reservation: Reservation) -> Json:
    """Return the status fields `replacedBy` and `replacedAt`, or {} if there is no replacement."""
    if not reservation.replaced_by:
        return {}
    return {"replacedBy": reservation.replaced_by, "replacedAt": format_time(reservation.end)}


def early_end_of(reservation: Reservation) -> Json:
    """Return the status field `earlyEnd`, or {} if the slice is not ended early.

    A slice that never ran gets its final report along with it.
    """
    if (ending := reservation.ending) is None:
        return {}
    fields: Json = {"earlyEnd": ending._asdict() | {"time": format_time(reservation.end)}}
    if reservation.holds_nothing:
        report = final_report(Service(0), 0, 0, None)
        fields["report"] = report.manifest() | {"refund": ending.refund}
    return fields


def with_early_end(reservation: Reservation, status: Json) -> Reservation:
    """Return a reservation that ends no later than its status's `earlyEnd` says."""
    if not (early := status.get("earlyEnd")):
        return reservation
    ending = Ending(str(early["reason"]), str(early["message"]), float(early["refund"]))
    ended = reservation.until(min(parse_time(early["time"]), reservation.end))
    return replace(ended, ending=ending, released=status.get("phase") == Phase.COMPLETED)


def end_of(status: Json) -> str:
    """Return when an admitted slice ends: early, when it is replaced, or at its booked end."""
    early = (status.get("earlyEnd") or {}).get("time")
    return str(early or status.get("replacedAt") or status["decision"]["endTime"])


def reconstructed_decision(substrate: str, reservation: Reservation, now: int) -> Json:
    """Rebuild an admission's decision from its reservation, after a restore lost the status."""
    return {
        "admitted": True,
        "reason": Reason.ADMITTED.value,
        "message": RELEASED_MARK,  # so that it is not billed twice after a rollback either
        "reconstructed": True,
        "decidedAt": format_time(min(now, reservation.start)),
        "substrate": substrate,
        "cost": reservation.paid.cost,
        "startTime": format_time(reservation.start),
        "endTime": format_time(reservation.end),
        "snssai": reservation.snssai,
    } | ({"replaces": reservation.replaces} if reservation.replaces else {})


def is_reconstructed(decision: Json) -> bool:
    """Return True if the decision was rebuilt from a reservation after a restore."""
    return bool(decision.get("reconstructed")) or decision.get("message") == RELEASED_MARK


def payment_in(decision: Json, offer: float) -> Payment:
    """Return the payment that a decision records, which is its charge plus its credit.

    Older releases state no charge, and charged the offer.
    """
    amount = float(exactly(decision.get("charge", offer)) + exactly(decision.get("credit", 0)))
    return Payment(amount, decision.get("cost", amount))


def contract_in(decision: Json) -> Contract:
    """Return the terms of sale that a decision records."""
    until = parse_time(decision["refundableUntil"]) if "refundableUntil" in decision else 0
    return Contract(
        decision.get("saleId", ""),
        until,
        decision.get("priceFactor", 1),
        decision.get("priority", 0),
        decision.get("preemptible", False),
    )


def reservation_in(
    status: Json, uid: str, namespace: str, name: str, paid: Payment | None = None
) -> Reservation | None:
    """Return the reservation that a status records, or None if it is incomplete or void.

    `paid` is the payment for its whole period, before any replacement cut that short.
    """
    try:
        decision = status["decision"]
        # A slice that ended before it began holds nothing, but still links its chain.
        links = status.get("phase") == Phase.COMPLETED and end_of(status) <= decision["startTime"]
        if decision["admitted"] is not True or (status.get("phase") in FINISHED and not links):
            return None
        reservation = Reservation(
            uid,
            namespace,
            name,
            str(decision["snssai"]),
            parse_time(decision["startTime"]),
            parse_time(decision["endTime"]),
            _parse_amounts(status["allocation"]),
            tuple(
                Step(parse_time(step["startTime"]), _parse_amounts(step["allocation"]))
                for step in status.get("schedule", ())
            ),
            replaces=str(decision.get("replaces", "")),
            paid=paid or Payment(0, 0),
            contract=contract_in(decision),
        )
        if "replacedBy" in status:
            end = min(parse_time(status["replacedAt"]), reservation.end)
            reservation = reservation.handed_over(str(status["replacedBy"]), end)
        return with_early_end(reservation, status)
    except (AttributeError, KeyError, TypeError, ValueError):
        return None


def _parse_amounts(allocation: Json) -> dict[str, int]:
    return {str(name): parse_quantity(amount) for name, amount in allocation.items()}
