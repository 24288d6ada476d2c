"""Adds up the time for which a running slice is not enforced.

The sum is copied into `status.downtime` whenever the slice's phase changes, and a new leader goes
on from there. Limits stay in place while no operator runs, so that time counts as the status says.
"""

import contextlib
from typing import NamedTuple

from slicebroker.api.conditions import condition_of
from slicebroker.api.request_status import Phase
from slicebroker.api.times import format_time, parse_time
from slicebroker.enforcement.contract import State, Verdict
from slicebroker.kube.client import Json


class Downtime(NamedTuple):
    """The seconds for which a slice was not enforced, and since when it is not now."""

    seconds: int = 0
    since: int | None = None
    sla_missed: int = 0  # seconds, as the status has them or is about to

    @staticmethod
    def in_status(status: Json, start: int) -> "Downtime":
        """Return the downtime that a status records, of a slice that starts at `start`."""
        phase, stated = status.get("phase"), status.get("downtime")
        with contextlib.suppress(KeyError, TypeError, ValueError):
            if stated:
                since = parse_time(stated["since"]) if "since" in stated else None
                return Downtime(int(stated["seconds"]), since, stated.get("slaMissedSeconds", 0))
            if phase == Phase.DEGRADED:  # as an older release wrote it
                changed = (condition_of(status, "Enforced") or {})["lastTransitionTime"]
                return Downtime(since=max(parse_time(changed), start))
        return Downtime() if phase in (Phase.ACTIVE, Phase.COMPLETED) else Downtime(since=start)

    def after(self, verdict: Verdict | None, now: int) -> "Downtime":
        """Return the downtime once enforcement has given this verdict."""
        if verdict is None or verdict.reason == "NotReadYet":
            return self
        if verdict.state in (State.ENFORCED, State.BOOKED_ONLY):
            return self._replace(seconds=self.until(now), since=None)
        return self if self.since is not None else self._replace(since=now)

    def until(self, moment: int) -> int:
        """Return all the seconds for which the slice was not enforced, up to this moment."""
        return self.seconds + (0 if self.since is None else max(moment - self.since, 0))

    def manifest(self) -> Json | None:
        """Return `status.downtime`, or None if there has been none."""
        since = None if self.since is None else format_time(self.since)
        more = {"since": since, "slaMissedSeconds": self.sla_missed}
        stated = {key: value for key, value in more.items() if value}
        return {"seconds": self.seconds, **stated} if stated or self.seconds else None
