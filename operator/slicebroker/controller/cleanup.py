"""Deletes quotes that nobody collected and, with `--keep-finished`, old finished requests."""

from collections.abc import Iterator, Mapping

from slicebroker.admission.answers.status import FINISHED, end_of
from slicebroker.api import kinds
from slicebroker.api.kinds import Kind
from slicebroker.api.request_status import Phase
from slicebroker.api.times import format_time
from slicebroker.controller.ledgers import Ledgers
from slicebroker.controller.status.writer import AsyncWriter
from slicebroker.controller.watch.cache import Cache, CachedObject

_QUOTE_SECONDS = 300  # a client deletes its own quote, unless it is interrupted


class Cleanup:
    """Deletes abandoned quotes, and finished requests older than `keep_finished` seconds."""

    def __init__(
        self,
        caches: Mapping[Kind, Cache],
        ledgers: Ledgers,
        writer: AsyncWriter,
        keep_finished: int | None,
    ) -> None:
        self._caches = caches
        self._ledgers = ledgers
        self._writer = writer
        self._keep_finished = keep_finished
        self._deleting: set[str] = set()

    def run(self, now: float) -> None:
        """Queue the deletion of each expired quote and request, unless the last run queued it."""
        asked, self._deleting = self._deleting, set()
        for record in self._expired(now):
            if record.uid not in asked:  # its deletion may still be under way
                self._deleting.add(record.uid)
                self._writer.delete(record)

    def _expired(self, now: float) -> Iterator[CachedObject]:
        """Yield the quotes and the finished requests that are old enough to delete."""
        quotes = self._caches[kinds.QUOTE].records.values()
        yield from (quote for quote in quotes if quote.created < now - _QUOTE_SECONDS)
        if self._keep_finished is None:
            return
        cutoff = format_time(now - self._keep_finished)
        yield from (
            record
            for record in self._caches[kinds.REQUEST].records.values()
            if record.status_field("phase") in FINISHED
            and not record.reapplied  # it would come back as a new request
            and _finished_at(record) < cutoff
            and self._ledgers.holder_of(record.uid) is None
        )


def _finished_at(record: CachedObject) -> str:
    """Return when a request was refused or its slice ended, or "9999" if that is unknown."""
    decision = record.status_field("decision") or {}
    if record.status_field("phase") != Phase.COMPLETED:
        return str(decision.get("decidedAt", "9999"))
    return end_of(record.status) if "endTime" in decision else "9999"
