"""Sets the gauges that show the leader's state. `metrics` declares them."""

from collections import Counter

from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.api.quantity import MILLI
from slicebroker.api.request_status import Phase
from slicebroker.controller import metrics
from slicebroker.controller.ledger.manager import LedgerManager
from slicebroker.controller.ledger.state import SubstrateState
from slicebroker.controller.scheduler.scheduler import Scheduler
from slicebroker.controller.status.request import PHASES
from slicebroker.controller.status.substrate import resource_use
from slicebroker.enforcement.contract import State


def export_backlog(scheduler: Scheduler, ledgers: LedgerManager, unwritable: int) -> None:
    metrics.UNWRITABLE.set(unwritable)
    metrics.UNDECIDED.labels("administrator").set(len(scheduler.waiting))
    metrics.UNDECIDED.labels("turn").set(len(scheduler.queue) + len(ledgers.unwritten))


def export_ledgers(ledgers: LedgerManager, now: int) -> None:
    names = {name: state.ledger.names for name, state in ledgers.states.items()}
    measured = [name for name, state in ledgers.states.items() if state.measuring]
    metrics.drop_stale(names, ledgers.unopened, measured)
    for name in ledgers.unopened:
        metrics.READY.labels(name).set(0)
    for name, state in ledgers.states.items():
        metrics.READY.labels(name).set(state.closed is None)
        export_use(name, state.ledger, now)
        _export_telemetry(state)
        verdicts = map(state.verdicts.get, state.active)  # none yet, until the next commit
        counts = Counter(PHASES[v.state if v else State.PENDING] for v in verdicts)
        counts[Phase.SCHEDULED] = sum(r.start > now for r in state.ledger.reservations.values())
        for phase in (Phase.SCHEDULED, *dict.fromkeys(PHASES.values())):
            metrics.SLICES.labels(name, phase.value).set(counts[phase])


def export_use(name: str, ledger: Ledger, now: int) -> None:
    for resource in resource_use(ledger, now // ledger.substrate.slot_duration):
        metrics.CAPACITY.labels(name, resource.name).set(resource.capacity / MILLI)
        metrics.USED.labels(name, resource.name).set(resource.used / MILLI)
        metrics.PRICE.labels(name, resource.name).set(resource.price)


def _export_telemetry(state: SubstrateState) -> None:
    if state.measuring is None:
        return
    metrics.TELEMETRY_UP.labels(state.name).set(state.measuring.holds is True)
    counts = Counter(report.sla_met.holds for report in state.reports.values())
    for holds, label in ((True, "True"), (False, "False"), (None, "Unknown")):
        metrics.SLA_SLICES.labels(state.name, label).set(counts[holds])
    lent: Counter[str] = Counter()
    for uid in state.boosts.wanted.amounts:
        lent.update(state.boosts.enforceable(uid))
    for resource in state.ledger.substrate.resources:
        metrics.BOOSTED.labels(state.name, resource.name).set(lent[resource.name] / MILLI)


def clear() -> None:
    """A standby shows no state."""
    for gauge in metrics.STATE_GAUGES:
        gauge.clear()
    metrics.UNWRITABLE.set(0)
