"""Sets the gauges that show the leader's state. `metrics` declares them."""

from collections import Counter

from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.api.quantity import MILLI
from slicebroker.api.request_status import Phase
from slicebroker.controller import metrics
from slicebroker.controller.ledgers import Ledgers
from slicebroker.controller.running.slices import Committed, RunningSlices
from slicebroker.controller.scheduler.scheduler import Scheduler
from slicebroker.controller.status.request import PHASES
from slicebroker.controller.status.substrate import resource_use
from slicebroker.enforcement.contract import State


def export_backlog(scheduler: Scheduler, ledgers: Ledgers, unwritable: int) -> None:
    """Set the gauges that count undecided requests and unwritable statuses."""
    metrics.UNWRITABLE.set(unwritable)
    metrics.UNDECIDED.labels("administrator").set(len(scheduler.waiting))
    metrics.UNDECIDED.labels("turn").set(len(scheduler.queue) + ledgers.uncommitted)


def export_ledgers(ledgers: Committed, now: int) -> None:
    """Set each Substrate's gauges: readiness, resource use, telemetry and slices by phase."""
    substrates = ledgers.running
    names = {name: running.snapshot.ledger.names for name, running in substrates.items()}
    measured = [name for name, running in substrates.items() if running.measuring]
    metrics.drop_stale(names, ledgers.unopened, measured)
    for name in ledgers.unopened:
        metrics.READY.labels(name).set(0)
    for name, running in substrates.items():
        ledger = running.snapshot.ledger
        metrics.READY.labels(name).set(ledgers.why_closed(name) is None)
        export_use(name, ledger, now)
        _export_telemetry(running)
        verdicts = (each.verdict for each in running.slices.values())
        counts = Counter(PHASES[v.state if v else State.PENDING] for v in verdicts)
        counts[Phase.SCHEDULED] = sum(r.start > now for r in ledger.reservations.values())
        for phase in (Phase.SCHEDULED, *dict.fromkeys(PHASES.values())):
            metrics.SLICES.labels(name, phase.value).set(counts[phase])


def export_use(name: str, ledger: Ledger, now: int) -> None:
    """Set the gauges for each resource's capacity, use and price in the current slot."""
    for resource in resource_use(ledger, now // ledger.substrate.slot_duration):
        metrics.CAPACITY.labels(name, resource.name).set(resource.capacity / MILLI)
        metrics.USED.labels(name, resource.name).set(resource.used / MILLI)
        metrics.PRICE.labels(name, resource.name).set(resource.price)


def _export_telemetry(running: RunningSlices) -> None:
    """Set one Substrate's gauges for the health of telemetry, SLA results and boosts."""
    if running.measuring is None:
        return
    metrics.TELEMETRY_UP.labels(running.name).set(running.measuring.holds is True)
    counts = Counter(each.report.sla_met.holds for each in running.slices.values() if each.report)
    for holds, label in ((True, "True"), (False, "False"), (None, "Unknown")):
        metrics.SLA_SLICES.labels(running.name, label).set(counts[holds])
    boosts: Counter[str] = Counter()
    for uid in running.boosts.amounts:
        boosts.update(running.boost_of(uid))
    for resource in running.snapshot.ledger.substrate.resources:
        metrics.BOOSTED.labels(running.name, resource.name).set(boosts[resource.name] / MILLI)


def clear() -> None:
    """Reset the leader's gauges, since a standby replica must show no state."""
    for gauge in metrics.STATE_GAUGES:
        gauge.clear()
    metrics.UNWRITABLE.set(0)
