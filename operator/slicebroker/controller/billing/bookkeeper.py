"""Moves committed lines from the ledgers' outboxes into the journal, on a thread of its own.

So however long the journal is, and however slow its writes are, no decision waits for it.
"""

import logging
import queue
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from slicebroker.clock import SYSTEM_CLOCK, Clock
from slicebroker.controller.billing.journal import Journal
from slicebroker.controller.ledger.accounts import Accounts, Entry
from slicebroker.controller.ledger.changes import Audit, File
from slicebroker.controller.ledger.draft import Draft
from slicebroker.errors import Failure
from slicebroker.kube.backoff import Backoff
from slicebroker.kube.client import Cluster
from slicebroker.kube.loop import ReconcileLoop, Result
from slicebroker.logs import LogOnce

log = logging.getLogger(__name__)

_PERIOD = 1.5  # seconds between passes, so that a stream of sales costs few writes
_BACKOFF = Backoff(first=1, longest=30, factor=1.5)
_COPY_BACKOFF = Backoff(first=2, longest=600, factor=2)  # a namespace may be gone for good
_COPYING_SECONDS = 2  # in one pass
_RELIST_SECONDS = 600


class Filed(NamedTuple):
    """What one pass has done for one Substrate."""

    substrate: str
    keys: frozenset[tuple[str, str]]  # of the entries that it filed
    audit: str  # the name of the audit that it did, or ""
    balances: tuple[Entry, ...]

    def tell(self, draft: Draft) -> None:
        """Apply this to the Substrate's draft. An audit counts only if it is still the one due."""
        draft.note(File(self.keys))
        if self.audit and self.audit == draft.proposed.accounts.unaudited:
            draft.propose(Audit(self.balances))


class Bookkeeper:
    """Files the lines of the committed `accounts`, audits those, and updates tenants' copies."""

    def __init__(
        self, cluster: Cluster, is_leader: Callable[[], bool], clock: Clock = SYSTEM_CLOCK
    ) -> None:
        self.accounts: Mapping[str, Accounts] = {}  # by Substrate; the main loop replaces it
        self.loop = ReconcileLoop("bookkeeper", self.run_once, _PERIOD, self._forget, clock)
        self._cluster = cluster
        self._is_leader = is_leader
        self._clock = clock
        self._journal: Journal | None = None
        self._audits: dict[str, str] = {}  # by Substrate, the latest that was begun
        self._results: queue.SimpleQueue[Filed] = queue.SimpleQueue()
        self._failures, self._retry_at, self._relist_at = 0, 0.0, 0.0
        self._copy_failures: dict[str, tuple[int, float]] = {}  # how many, and the next attempt
        self._warnings = LogOnce(log)

    def take_results(self) -> Iterator[Filed]:
        """Yield what has been filed since the last call."""
        return (self._results.get() for _ in range(self._results.qsize()))

    def run_once(self) -> Result:
        """Make one pass. After a failure, the journal is read again."""
        if not self._is_leader() or self._clock.monotonic() < self._retry_at:
            return Result.SETTLED
        try:
            for name, accounts in self.accounts.items():
                self._file(name, accounts)
            self._copy()
        except Failure as error:
            self._warnings.log(f"The journal could not be written: {error}")
            self._failures += 1
            self._retry_at = self._clock.monotonic() + _BACKOFF.delay(self._failures, error)
            self._forget()
        else:
            self._failures = 0
            self._warnings.clear()
        return Result.SETTLED

    def _forget(self) -> None:
        self._journal = None

    def _file(self, name: str, accounts: Accounts) -> None:
        """File one Substrate's outbox, and then do its audit if one is due."""
        if not accounts.outbox and not accounts.unaudited:
            return
        is_new_audit = accounts.unaudited not in ("", self._audits.get(name))
        if self._journal is None or is_new_audit:  # a restore may have changed the journal too
            self._journal, self._audits[name] = Journal(self._cluster), accounts.unaudited
        self._journal.append(name, accounts.outbox)
        balances = []
        if accounts.unaudited:
            itemised = {tenant: each.total for tenant, each in self._journal.accounts[name].items()}
            balances = accounts.opening_balances(itemised, int(self._clock.time()))
        keys = frozenset(entry.key for entry in accounts.outbox)
        self._results.put(Filed(name, keys, accounts.unaudited, tuple(balances)))

    def _copy(self) -> None:
        """Update the tenants' copies. A namespace that takes none holds up no other."""
        journal = self._journal = self._journal or Journal(self._cluster)
        deadline = self._clock.monotonic() + _COPYING_SECONDS
        if deadline > self._relist_at:  # someone may have deleted a copy
            self._relist_at = deadline + _RELIST_SECONDS
            journal.forget_copies()
        for namespace, names in journal.outdated_copies().items():
            failures, retry_at = self._copy_failures.get(namespace, (0, 0))
            if not retry_at <= self._clock.monotonic() < deadline:
                continue
            try:
                for name in names[:10]:
                    journal.copy(name)
            except Failure as error:
                if not failures:
                    log.info(
                        "The namespace %s has no copy of its latest lines: %s", namespace, error
                    )
                retry_at = self._clock.monotonic() + _COPY_BACKOFF.delay(failures + 1, error)
                self._copy_failures[namespace] = failures + 1, retry_at
            else:
                self._copy_failures.pop(namespace, None)
