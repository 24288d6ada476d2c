"""The Events that go with a change of a request's status."""

from collections.abc import Iterator
from typing import NamedTuple

from slicebroker.api.conditions import condition_of
from slicebroker.api.kinds import API_VERSION
from slicebroker.api.request_status import Phase
from slicebroker.api.times import format_time
from slicebroker.controller.watch.cache import CachedObject
from slicebroker.kube.client import Json

_UNEVENTFUL = (Phase.PENDING, Phase.REJECTED, Phase.SCHEDULED, Phase.PROVISIONING)
_SLA_REASONS = {"True": "SLAMet", "False": "SLAMissed", "Unknown": "SLAUnknown"}


class Event(NamedTuple):
    """A Kubernetes Event about a request."""

    reason: str
    message: str
    warning: bool

    def manifest(self, about: CachedObject, now: float) -> Json:
        """Return the body of this Event for the API server, attached to the object `about`."""
        stamp = format_time(now)
        return {
            "metadata": {"generateName": f"{about.name[:50].rstrip('.-')}-"},
            "involvedObject": {
                "apiVersion": API_VERSION,
                "kind": about.kind.name,
                "namespace": about.namespace,
                "name": about.name,
                "uid": about.uid,
            },
            "type": "Warning" if self.warning else "Normal",
            "reason": self.reason,
            "message": self.message[:1024],
            "source": {"component": "slicebroker"},
            "firstTimestamp": stamp,
            "lastTimestamp": stamp,
            "count": 1,
        }


def events_between(before: Json, status: Json) -> Iterator[Event]:
    """Yield the Events to post when a request's status changes from `before` to `status`."""
    admitted = condition_of(status, "Admitted") or {}
    if "decision" not in before:
        yield Event(admitted["reason"], admitted["message"], admitted["status"] != "True")
    phase = status["phase"]
    if phase != before.get("phase") and phase not in _UNEVENTFUL:
        latest = condition_of(status, "Enforced") or admitted
        yield Event(phase, latest["message"], phase == Phase.DEGRADED)
    risk, known = condition_of(status, "AtRisk"), condition_of(before, "AtRisk") or {}
    if (early := status.get("earlyEnd")) and early != before.get("earlyEnd"):
        yield Event(early["reason"], (risk or status)["message"], True)
    elif risk and risk["message"] != known.get("message"):
        yield Event(risk["reason"], risk["message"], True)
    if (report := status.get("report")) and "report" not in before:
        if not report["asPromised"]:
            yield Event("NotAsPromised", status["message"], True)
        elif report["refund"]:
            yield Event("Refunded", status["message"], False)
    if "replacedBy" in status and "replacedBy" not in before:
        yield Event(
            "Replaced", f"{status['replacedBy']} takes over at {status['replacedAt']}.", False
        )
    if status.get("currentStep", 0) > before.get("currentStep", 0):
        step = f"{status['currentStep'] + 1} of {len(status['schedule'])}"
        yield Event("StepStarted", f"Step {step} has begun.", False)
    if phase != Phase.COMPLETED:
        yield from _sla_events(condition_of(before, "SLAMet") or {}, condition_of(status, "SLAMet"))
    boost = status.get("boost", {})
    if boost != before.get("boost", {}) and phase != Phase.COMPLETED:
        amounts = ", ".join(f"{amount} of {name}" for name, amount in sorted(boost.items()))
        yield Event("BoostChanged", f"Its boost is now {amounts or 'zero'}.", False)


def _sla_events(before: Json, now: Json | None) -> Iterator[Event]:
    """Yield an Event if the SLAMet condition changed its status, or its reason during a miss."""
    if now is None or now["reason"] == "NotMeasuredYet":
        return
    changed = now["status"] != before.get("status") or before["reason"] == "NotMeasuredYet"
    if changed or (now["status"] == "False" and now["reason"] != before["reason"]):
        yield Event(_SLA_REASONS[now["status"]], now["message"], now["status"] != "True")
