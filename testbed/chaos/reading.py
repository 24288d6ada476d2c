"""Reads statuses and stored ledgers for the checker. It imports nothing of slicebroker either."""

import base64
import json
import re
import zlib
from dataclasses import dataclass, field, replace
from datetime import datetime
from fractions import Fraction
from typing import Any

Json = dict[str, Any]
_SCALES: dict[str, Fraction | int] = {
    "m": Fraction(1, 1000),
    "": 1,
    "k": 10**3,
    "M": 10**6,
    "G": 10**9,
}


def amount(quantity: object) -> Fraction:
    match = re.fullmatch("([0-9.]+)([mkMG]?)", str(quantity))
    if match is None:
        raise ValueError(f"{quantity!r} is not a quantity")
    return Fraction(match[1]) * _SCALES[match[2]]


@dataclass(frozen=True)
class Slice:
    name: str
    snssai: str
    start: int
    end: int
    amounts: dict[str, Fraction]
    boost: dict[str, Fraction] = field(default_factory=dict)
    steps: tuple[tuple[int, dict[str, Fraction]], ...] = ()  # of a profile, each with its start
    replaced_by: str = ""
    uncut_end: int | None = None  # if it was ended early, when it would have ended
    preemptible: bool = False
    created: int = 0

    def at(self, second: float) -> "Slice":
        """With the amounts of the step that is in force then."""
        begun = [amounts for start, amounts in self.steps if start <= second]
        return replace(self, amounts=begun[-1]) if begun else self


def record_in(ledger: Json, name: str) -> Any:
    """Return the ledger's `accounts` or `boosts`. The operator under test writes format 3."""
    return unpack(ledger["spec"]["pages"].get(name, ""))


def boosts_in(ledger: Json) -> dict[str, dict[str, int]]:
    """Return the boosts, as thousandths by resource, by request UID."""
    return dict(record_in(ledger, "boosts"))


def rows_in(ledger: Json) -> list[Json]:
    sections = ledger["spec"]["pages"].items()
    return [row for name, page in sections if name.startswith("bookings-") for row in unpack(page)]


def swaps_in(ledger: Json) -> set[str]:
    """Return the UIDs of the slices that the ledger holds as replaced."""
    return {row["uid"] for row in rows_in(ledger) if "replacedBy" in row}


def early_ends_in(ledger: Json) -> set[tuple[str, int, str]]:
    """Return the UID, the end and the reason of each slice that the ledger holds as ended early."""
    return {(r["uid"], r["end"], r["ending"]["reason"]) for r in rows_in(ledger) if "ending" in r}


def booked_at(row: Json, second: int) -> Json:
    begun = [amounts for start, amounts in row.get("steps", ()) if start <= second]
    return dict(begun[-1] if begun else row["amounts"])


def unpack(packed: str) -> Any:
    return json.loads(zlib.decompress(base64.b64decode(packed))) if packed else []


def slice_of(name: str, status: Json) -> Slice:
    decision = status["decision"]
    start, end = (seconds(decision[key]) for key in ("startTime", "endTime"))
    steps = tuple((seconds(s["startTime"]), _amounts(s)) for s in status.get("schedule", ()))
    held = Slice(name, decision["snssai"], start, end, _amounts(status), steps=steps)
    return replace(held, preemptible=decision.get("preemptible", False))


def _amounts(holder: Json) -> dict[str, Fraction]:
    return {resource: amount(held) for resource, held in holder["allocation"].items()}


def seconds(time: str) -> int:
    return int(datetime.fromisoformat(time).timestamp())
