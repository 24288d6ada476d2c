"""Builds a list of conditions whose transition times move only when their status does."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from slicebroker.api.times import format_time

_STATUS = {True: "True", False: "False", None: "Unknown"}


class Fact(NamedTuple):
    holds: bool | None
    reason: str
    message: str


def conditions(
    facts: Mapping[str, Fact | None],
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
