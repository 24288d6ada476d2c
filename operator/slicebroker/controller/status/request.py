"""Works out a request's state from the committed ledger, the clock and enforcement's verdicts."""

from dataclasses import replace

from slicebroker.admission.answers.status import (
    LATER_ENDS,
    RequestState,
    booking_of,
    completed,
    decided,
    pending,
    reconstructed_decision,
    reservation_in,
    with_report,
)
from slicebroker.api.conditions import ConditionValue
from slicebroker.api.quantity import format_amounts
from slicebroker.api.request_status import DeviceState, Phase
from slicebroker.controller.running.members import devices_of
from slicebroker.controller.running.reports import Report
from slicebroker.controller.running.slices import Committed, RunningSlices
from slicebroker.controller.scheduler.scheduler import Scheduler
from slicebroker.controller.status.conflicts import at_risk
from slicebroker.controller.status.devices import device_statuses
from slicebroker.controller.watch.cache import CachedObject
from slicebroker.enforcement.contract import State, Verdict
from slicebroker.kube.client import Json

PHASES = {
    State.PENDING: Phase.PROVISIONING,
    State.ENFORCED: Phase.ACTIVE,
    State.BOOKED_ONLY: Phase.ACTIVE,
    State.DEGRADED: Phase.DEGRADED,
}
_UNBACKED = "No reservation in the ledger backs this status, so it holds nothing."
_UNREAD = "The Substrate's ledger cannot be read, so nothing is being enforced."


def request_state(
    record: CachedObject, ledgers: Committed, scheduler: Scheduler
) -> RequestState | None:
    """Return what a request's status should say, or None while there is nothing to say.

    Before it disowns an admission that the ledger lacks, it asks the API server whether our copy of
    the ledger is current. So it may raise ApiError.
    """
    uid, status, substrates = record.uid, record.status, ledgers.running
    running = next((each for each in substrates.values() if each.snapshot.knows(uid)), None)
    if running is None and ledgers.is_uncommitted(uid):
        return None
    running = running or substrates.get(status.get("decision", {}).get("substrate"))
    booking = running.snapshot.ledger.reservations.get(uid) if running else None
    # The time that the verdicts are about. The clock may have moved on since.
    now = running.now if running else int(ledgers.clock.time())
    news = running.snapshot.undelivered.get(uid, {}) if running else {}
    # The status prevails, except that a slice can be replaced or ended anew, for an earlier time.
    said = news | status | {key: news[key] for key in LATER_ENDS if key in news}
    decision = said.get("decision") or scheduler.invalid.get(uid)
    if decision is None and running and booking:
        decision = reconstructed_decision(running.name, booking, now)
        endpoint = running.snapshot.ledger.substrate.endpoint(booking.snssai)
        decision |= {"dnn": endpoint.dnn} if endpoint and endpoint.dnn else {}
    if not decision:
        why = scheduler.waiting.get(uid)
        return pending(why) if why else None

    said = (booking_of(booking) if booking else {}) | said
    allocation = said.get("allocation")
    if decision["admitted"] and not {"startTime", "endTime"} <= decision.keys():
        return _void(decided(decision | {"admitted": False}, allocation, now), record)
    current = decided(decision, allocation, now, said)
    if current.phase is Phase.REJECTED:
        return current
    current = replace(current, downtime=_downtime(record, running))
    if running and booking and status.get("phase") != Phase.COMPLETED:
        current = _with_devices(_with_verdict(current, running.verdict_on(uid)), record, running)
        conflict = running.conflict_of.get(uid)
        if conflict and current.phase is not Phase.COMPLETED and current.at_risk is None:
            current = replace(current, at_risk=at_risk(conflict))
        current = _with_report(
            current, running.slices[uid].report if uid in running.slices else None
        )
        return with_report(current, said.get("report"))
    if status.get("phase") == Phase.REJECTED:
        return _void(current, record)
    if Phase.COMPLETED in (current.phase, status.get("phase")):
        return with_report(completed(current, decision["endTime"]), said.get("report"))
    if running is not None:
        ledgers.confirm(running.name)  # a deposed leader may have admitted it a moment ago
        return _void(current, record)
    if reservation_in(status, uid, record.namespace, record.name) is None:
        return _void(current, record)
    unread = ConditionValue(None, "LedgerUnavailable", _UNREAD)
    return replace(current, phase=Phase.DEGRADED, message=_UNREAD, enforced=unread)


def _downtime(record: CachedObject, running: RunningSlices | None) -> Json | None:
    """Return `status.downtime`: from the slice's record, or else as the status has it."""
    known = running and (running.slices.get(record.uid) or running.ended.get(record.uid))
    stated: Json | None = record.status_field("downtime")
    return known.downtime.manifest() if known and known.downtime else stated


def _with_verdict(current: RequestState, verdict: Verdict | None) -> RequestState:
    """Return a Provisioning state with its phase and Enforced condition set by the verdict."""
    if verdict is None or current.phase is not Phase.PROVISIONING:
        return current
    return replace(
        current,
        phase=PHASES[verdict.state],
        message=verdict.message if verdict.state is State.DEGRADED else current.message,
        enforced=ConditionValue(verdict.state is State.ENFORCED, verdict.reason, verdict.message),
    )


def _with_devices(
    current: RequestState, record: CachedObject, running: RunningSlices
) -> RequestState:
    """Return the state with each device's progress and the Exclusive condition added."""
    if current.phase is Phase.COMPLETED or current.decision is None:
        return current
    verdict = running.verdict_on(record.uid)
    if verdict and verdict.access:
        devices = device_statuses(verdict.access.devices, current.decision)
        exclusive = None if current.phase is Phase.SCHEDULED else verdict.access.exclusive
        return replace(current, devices=devices, exclusive=exclusive)
    has_core = running.snapshot.ledger.substrate.core is not None
    unread = DeviceState.PENDING if has_core else DeviceState.UNMANAGED
    states = dict.fromkeys(devices_of(running.snapshot, record) or (), unread)
    return replace(current, devices=device_statuses(states, current.decision))


def _with_report(current: RequestState, report: Report | None) -> RequestState:
    """Return a running slice's state with its SLAMet condition, measurements and boost added."""
    if report is None or current.phase in (Phase.SCHEDULED, Phase.COMPLETED):
        return current
    boost = format_amounts(report.boost)
    return replace(current, sla_met=report.sla_met, delivered=report.delivered, boost=boost)


def _void(current: RequestState, record: CachedObject) -> RequestState:
    """Return a Rejected state for a status whose admission is not in the ledger.

    Someone else wrote that admission into the status. It cannot be erased, only disowned.
    """
    return RequestState(
        Phase.REJECTED,
        _UNBACKED,
        ConditionValue(False, "NotInLedger", _UNBACKED),
        decision=record.status.get("decision", current.decision),
        allocation=current.allocation,
    )
