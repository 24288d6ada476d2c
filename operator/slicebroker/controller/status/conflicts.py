"""Puts a ledger's conflicts into words, for the administrator and for each slice's tenant."""

from collections.abc import Sequence

from slicebroker.admission.ending.conflicts import Conflict
from slicebroker.api.conditions import ConditionValue
from slicebroker.api.maintenance import ConflictStatus
from slicebroker.api.quantity import format_quantity
from slicebroker.kube.client import Json

_MOST_CONFLICTS, _MOST_SLICES = 20, 50  # in a Substrate's status
_IN_THE_MESSAGE = 3  # conflicts, and slices of each


def at_risk(conflict: Conflict) -> ConditionValue:
    """Return the condition AtRisk of a slice in this conflict. It names no other slice."""
    if (window := conflict.window) is None:
        cause = f"The network has less {', '.join(conflict.resources)} than was sold"
    elif share := window.capacity_percent:
        cause = f"The maintenance {window.name} leaves {share:g}% of the capacity"
    else:
        cause = f"The network is closed for the maintenance {window.name}"
    message = f"{cause} {conflict.period}. The slice is still booked, but may not get its SLA then."
    return ConditionValue(True, _reason(conflict), message)


def within_capacity(conflicts: Sequence[Conflict]) -> ConditionValue:
    """Return a Substrate's condition WithinCapacity, which is False if it has any conflict."""
    if not conflicts:
        return ConditionValue(True, "WithinCapacity", "No more is booked than the capacity.")
    sentences = []
    for conflict in conflicts[:_IN_THE_MESSAGE]:
        amounts = zip(conflict.resources, conflict.excess, strict=False)
        limit = f"the capacity of {', '.join(f'{n} by {format_quantity(a)}' for n, a in amounts)}"
        if conflict.window:
            limit = f"what the maintenance {conflict.window.name} leaves"
        names, others = _names(conflict)[:_IN_THE_MESSAGE], len(conflict.slices) - _IN_THE_MESSAGE
        listed = ", ".join(names) + f" and {others} more" * (others > 0)
        sentences.append(f"Bookings exceed {limit} {conflict.period}: {listed}.")
    if (more := len(conflicts) - _IN_THE_MESSAGE) > 0:
        sentences.append(f"So they do in {more} more period{'s' * (more > 1)}.")
    sentences.append("They are kept, and their tenants are told.")
    return ConditionValue(False, _reason(conflicts[-1]), " ".join(sentences))


def conflict_statuses(conflicts: Sequence[Conflict]) -> list[Json]:
    """Return `status.conflicts` of a Substrate."""
    return [
        ConflictStatus.model_construct(
            maintenance=conflict.window.name if conflict.window else None,
            start_time=conflict.start,
            end_time=conflict.end,
            resources=conflict.resources,
            slices=tuple(_names(conflict)),
            count=len(conflict.slices),
        ).manifest()
        for conflict in conflicts[:_MOST_CONFLICTS]
    ]


def _reason(conflict: Conflict) -> str:
    return "Maintenance" if conflict.window else "Overbooked"


def _names(conflict: Conflict) -> list[str]:
    return [f"{each.namespace}/{each.name}" for each in conflict.slices[:_MOST_SLICES]]
