"""Judges pre-emptions, evictions and maintenance. It imports nothing of slicebroker."""

from collections import Counter
from fractions import Fraction
from typing import NamedTuple

from testbed.chaos.reading import Json, Slice, seconds


class Window(NamedTuple):
    start: int
    end: int
    share: Fraction
    known_since: float  # when the operator was seen to know it


class EarlyEnds:
    """What the administrator has ordered, and the early ends that operators have tried and told."""

    def __init__(self) -> None:
        self.evicted: set[str] = set()  # the names of the slices that an order was given for
        self.windows: dict[str, Window] = {}  # by name; replaced whole, as other threads read it
        self.told: Counter[str] = Counter()  # by reason
        # By UID, the earliest end in any ledger write since all was last settled. Others may have
        # been sold the time after it before the slice's own status tells.
        self.tried: dict[str, int] = {}

    def share_for(self, held: Slice, second: int) -> Fraction:
        """Return the share of the capacity that may be sold in a second, when this slice is."""
        known = (w for w in self.windows.values() if w.known_since < held.created)
        return min((w.share for w in known if w.start <= second < w.end), default=Fraction(1))

    def fault(self, held: Slice, status: Json, is_named: bool) -> str | None:
        """Return why a slice should not have been ended as its status says, or None."""
        early, decision = status["earlyEnd"], status["decision"]
        self.told[reason := early["reason"]] += 1
        start, end = seconds(decision["startTime"]), seconds(decision["endTime"])
        is_justified = {
            "Preempted": held.preemptible,
            "Evicted": is_named,
            "Maintenance": any(w.start < end and start < w.end for w in self.windows.values()),
        }
        if not is_justified[reason]:
            return f"{held.name} was ended as {reason} without cause"
        if held.steps or "replacedBy" in status:
            return None
        lost = (end - max(seconds(early["time"]), start)) / (end - start)
        due = lost * (decision["charge"] + decision.get("credit", 0))
        if abs(early["refund"] - due) > 1e-5 * (due + 1):
            return f"{held.name} was refunded {early['refund']} for time that cost {due}"
        return None
