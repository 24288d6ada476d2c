"""Builds a Substrate's status, with the current use and price of each resource."""

from collections.abc import Sequence

from slicebroker.admission.answers.explanation import rounded
from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.bookings.timeline import Slots
from slicebroker.admission.ending.conflicts import Conflict, conflicts
from slicebroker.admission.pricing.offers import to_millionths
from slicebroker.admission.pricing.policy import alpha
from slicebroker.admission.pricing.posted import Sales
from slicebroker.admission.pricing.registry import policy_of
from slicebroker.admission.sizing.catalog import NotReady
from slicebroker.api.conditions import ConditionValue, conditions, health
from slicebroker.api.quantity import format_quantity
from slicebroker.api.substrate import ResourceUse
from slicebroker.controller.status.conflicts import conflict_statuses, within_capacity
from slicebroker.controller.watch.cache import CachedObject
from slicebroker.kube.client import Json

_NEED_AN_EDIT = ("SubstrateInvalid", "ChangeRefused", "LedgerUnreadable")


def resource_use(
    ledger: Ledger, slot: int, now_slot: int | None = None, namespace: str | None = None
) -> list[ResourceUse]:
    """Return each resource's capacity, use and price in one slot.

    The price is what the namespace would pay if it bought in `now_slot`, by default in that slot.
    Without a namespace it is the highest that any would pay, so that all can buy at it.
    """
    slots, policy = Slots(slot, slot + 1), policy_of(ledger.substrate)
    if namespace is None:  # only the latest buyer can have a price of its own
        namespace = ledger.learned.run.namespace if isinstance(ledger.learned, Sales) else ""
    prices = policy.prices_for(namespace, ledger, slots, slot if now_slot is None else now_slot)
    slots_an_hour = 3600 / ledger.substrate.slot_duration
    return [
        ResourceUse.model_validate(
            {
                "name": name,
                "capacity": format_quantity(int(capacity)),
                "used": format_quantity(int(used)),
                "price": rounded(price * scale),
                "price_per_hour": to_millionths(price * per * slots_an_hour / policy.sigma),
                "per": format_quantity(int(per)),
            }
        )
        for name, capacity, used, price, scale, per in zip(
            ledger.names,
            ledger.capacity,
            ledger.use.peak(slots),
            prices,
            ledger.scale,
            policy.per(ledger),
            strict=True,
        )
    ]


def substrate_status(
    record: CachedObject,
    ledger: Ledger | None,
    closed: NotReady | None,
    now: int,
    measuring: ConditionValue | None = None,
    found: Sequence[Conflict] | None = None,
) -> Json:
    """Build a Substrate's status: its conditions, and each resource's current use and price.

    `found` are the ledger's conflicts, if they are already known.
    """
    ready = ConditionValue(True, "Ready", "New requests are decided.")
    if closed:
        ready = ConditionValue(False, closed.reason, str(closed))
    facts: dict[str, ConditionValue | None] = {"Ready": ready}
    status: Json = {}
    if ledger is not None:
        slot = now // ledger.substrate.slot_duration
        use = resource_use(ledger, slot)
        status = {
            "resources": [each.manifest() for each in use[: len(ledger.substrate.resources)]],
            "use": ", ".join(f"{r.name} {r.used / r.capacity:.0%}" for r in use),
            "reservations": len(ledger.reservations),
            "alpha": rounded(alpha(ledger.substrate)),
        }
        if ledger.substrate.cell:
            status["cell"] = use[-1].manifest()
        if (ratio := policy_of(ledger.substrate).competitive_ratio) is not None:
            status["competitiveRatio"] = rounded(ratio)
        found = conflicts(ledger, now) if found is None else found
        if found:
            status["conflicts"] = conflict_statuses(found)
        facts["WithinCapacity"] = within_capacity(found)
    facts |= health(ready, stalled=ready.reason in _NEED_AN_EDIT)
    facts["Measuring"] = measuring
    return status | {
        "conditions": conditions(facts, record.status, now, record.generation),
        "observedGeneration": record.generation,
    }
