"""Holds the requests of each series until all of them have arrived."""

from collections.abc import Callable

from slicebroker.admission.sizing.catalog import NotReady
from slicebroker.admission.sizing.offering import Request
from slicebroker.controller.watch.cache import CachedObject

_QUIET_SECONDS = 20  # a request gets no status for so long, since the others may be on their way

Member = tuple[Request, CachedObject]


class Gathering:
    """The incomplete series. `is_undecided` says if a request still exists without a decision."""

    def __init__(self, is_undecided: Callable[[str], bool]) -> None:
        self._is_undecided = is_undecided
        self._series: dict[tuple[str, str], dict[str, Member]] = {}  # by namespace and name

    def add(self, request: Request, record: CachedObject, now: float) -> list[Member]:
        """Add a request to its series. Return the whole series if that completes it, or else [].

        Raises NotReady if the request has waited so long that its tenant should be told.
        """
        series = request.spec.series
        assert series is not None
        members = self._series.setdefault((request.namespace, series.name), {})
        members[request.uid] = request, record
        if len(members) >= series.size:
            self._prune(members)
        if len(members) >= series.size:
            return [members.pop(uid) for uid in list(members)[-series.size :]]
        if request.created < now - _QUIET_SECONDS:
            raise NotReady.for_series(series)
        return []

    def overdue(self, now: float) -> list[str]:
        """Drop the deleted requests, and return the UIDs of those that have waited for long."""
        self._series = {key: each for key, each in self._series.items() if self._prune(each)}
        waiting = (request for members in self._series.values() for request, _ in members.values())
        return [request.uid for request in waiting if request.created < now - _QUIET_SECONDS]

    def _prune(self, members: dict[str, Member]) -> dict[str, Member]:
        """Remove the requests that are gone, and return those that are left."""
        for uid in [uid for uid in members if not self._is_undecided(uid)]:
            del members[uid]
        return members
