"""How a request stands, from the committed ledger, the clock and what enforcement read back."""

from dataclasses import replace

from slicebroker.admission.answers.status import (
    RequestState,
    booking_of,
    completed,
    decided,
    pending,
    reservation_in,
)
from slicebroker.api.conditions import ConditionValue
from slicebroker.api.quantity import format_amounts
from slicebroker.api.request_status import DeviceState, Phase
from slicebroker.controller.ledger.manager import LedgerManager
from slicebroker.controller.ledger.recovery import decision_from
from slicebroker.controller.ledger.state import SubstrateState
from slicebroker.controller.measuring.reports import Report
from slicebroker.controller.members import devices_of
from slicebroker.controller.scheduler.scheduler import Scheduler
from slicebroker.controller.status.devices import device_statuses
from slicebroker.controller.watch.cache import CachedObject
from slicebroker.enforcement.contract import State, Verdict

PHASES = {
    State.PENDING: Phase.PROVISIONING,
    State.ENFORCED: Phase.ACTIVE,
    State.BOOKED_ONLY: Phase.ACTIVE,
    State.DEGRADED: Phase.DEGRADED,
}
_UNBACKED = "No reservation in the ledger backs this status, so it holds nothing."
_UNREAD = "The Substrate's ledger cannot be read, so nothing is being enforced."


def request_state(
    record: CachedObject, ledgers: LedgerManager, scheduler: Scheduler
) -> RequestState | None:
    """None while there is nothing to say.

    Before it disowns an admission that the ledger lacks, it asks the API server whether our copy of
    the ledger is current. So it may raise ApiError.
    """
    uid, status = record.uid, record.status
    state = ledgers.holder_of(uid) or ledgers.states.get(
        status.get("decision", {}).get("substrate")
    )
    if state and uid in state.unwritten:
        return None
    entry = state.entry(uid) if state else None
    now = max(int(ledgers.clock.time()), state.time_floor if state else 0)
    if state and uid in state.stepped:  # so that the verdict is about the step that it names
        now = state.now
    said = (state.undelivered.get(uid, {}) if state else {}) | status
    decision = said.get("decision") or scheduler.invalid.get(uid)
    if decision is None and state and entry:
        decision = decision_from(state.name, entry, now)
        endpoint = state.targets.endpoint(entry.reservation.snssai)
        decision |= {"dnn": endpoint.dnn} if endpoint and endpoint.dnn else {}
    if not decision:
        return pending(scheduler.waiting[uid]) if uid in scheduler.waiting else None

    said = (booking_of(entry.reservation) if entry else {}) | said
    allocation = said.get("allocation")
    if decision["admitted"] and not {"startTime", "endTime"} <= decision.keys():
        return _void(decided(decision | {"admitted": False}, allocation, now), record)
    current = decided(decision, allocation, now, said)
    if current.phase is Phase.REJECTED:
        return current
    if state and entry and status.get("phase") != Phase.COMPLETED:
        current = _with_devices(_with_verdict(current, state.verdicts.get(uid)), record, state)
        return _with_report(current, state.reports.get(uid))
    if status.get("phase") == Phase.REJECTED:
        return _void(current, record)
    if Phase.COMPLETED in (current.phase, status.get("phase")):
        return completed(current, decision["endTime"])
    if state is not None:
        state.stored.confirm()  # a deposed leader may have admitted it a moment ago
        return _void(current, record)
    if reservation_in(status, uid, record.namespace, record.name) is None:
        return _void(current, record)
    unread = ConditionValue(None, "LedgerUnavailable", _UNREAD)
    return replace(current, phase=Phase.DEGRADED, message=_UNREAD, enforced=unread)


def _with_verdict(current: RequestState, verdict: Verdict | None) -> RequestState:
    if verdict is None or current.phase is not Phase.PROVISIONING:
        return current
    return replace(
        current,
        phase=PHASES[verdict.state],
        message=verdict.message if verdict.state is State.DEGRADED else current.message,
        enforced=ConditionValue(verdict.state is State.ENFORCED, verdict.reason, verdict.message),
    )


def _with_devices(
    current: RequestState, record: CachedObject, state: SubstrateState
) -> RequestState:
    if current.phase is Phase.COMPLETED or current.decision is None:
        return current
    verdict = state.verdicts.get(record.uid)
    if verdict and verdict.access:
        devices = device_statuses(verdict.access.devices, current.decision)
        exclusive = None if current.phase is Phase.SCHEDULED else verdict.access.exclusive
        return replace(current, devices=devices, exclusive=exclusive)
    unread = DeviceState.PENDING if state.targets.core else DeviceState.UNMANAGED
    states = dict.fromkeys(devices_of(state, record) or (), unread)
    return replace(current, devices=device_statuses(states, current.decision))


def _with_report(current: RequestState, report: Report | None) -> RequestState:
    if report is None or current.phase in (Phase.SCHEDULED, Phase.COMPLETED):
        return current
    boost = format_amounts(report.boost)
    return replace(current, sla_met=report.sla_met, delivered=report.delivered, boost=boost)


def _void(current: RequestState, record: CachedObject) -> RequestState:
    """Someone else wrote an admission into the status. It cannot be erased, only disowned."""
    return RequestState(
        Phase.REJECTED,
        _UNBACKED,
        ConditionValue(False, "NotInLedger", _UNBACKED),
        decision=record.status.get("decision", current.decision),
        allocation=current.allocation,
    )
