"""Conditions: finding one, and building a list whose times move only when a status does."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from slicebroker.api.times import format_time
from slicebroker.compat.importer import serve_old_names

_STATUS = {True: "True", False: "False", None: "Unknown"}


class ConditionValue(NamedTuple):
    holds: bool | None
    reason: str
    message: str


def condition_of(status: Mapping[str, Any], type_: str) -> dict[str, Any] | None:
    return next((c for c in status.get("conditions", ()) if c["type"] == type_), None)


def health(ready: ConditionValue, stalled: bool) -> dict[str, ConditionValue | None]:
    """Ready, and while that is false, whichever of Stalled and Reconciling kstatus is to see."""
    abnormal = None if ready.holds else ready._replace(holds=True)
    return {"Ready": ready, "Stalled" if stalled else "Reconciling": abnormal}


def conditions(
    facts: Mapping[str, ConditionValue | None],
    previous_status: Mapping[str, Any],
    now: int,
    generation: int | None,
) -> list[dict[str, Any]]:
    since = {
        (condition["type"], condition["status"]): condition["lastTransitionTime"]
        for condition in previous_status.get("conditions", ())
    }
    return [
        {
            "type": type_,
            "status": _STATUS[fact.holds],
            "reason": fact.reason,
            "message": fact.message,
            "lastTransitionTime": since.get((type_, _STATUS[fact.holds])) or format_time(now),
        }
        | ({} if generation is None else {"observedGeneration": generation})
        for type_, fact in facts.items()
        if fact is not None
    ]


serve_old_names(__name__)
