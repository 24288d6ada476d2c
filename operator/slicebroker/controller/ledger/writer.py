"""Writes the ledgers, and stops using any whose writes keep failing, so that the others go on.

Such a Substrate sells nothing until a write gets through. Its slices still start, end and are
enforced: that follows from what was stored, and needs no write.

A write that is throttled has not landed, and is no failure: it is sent again when it is due.
"""

import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Protocol

from slicebroker.admission.sizing.catalog import NotReady
from slicebroker.clock import SYSTEM_CLOCK, Clock
from slicebroker.controller import metrics
from slicebroker.kube.backoff import Backoff, pause_after
from slicebroker.kube.client import ApiError
from slicebroker.logs import LogOnce

log = logging.getLogger(__name__)
_OUTDATED = (404, 409)  # the ledger has to be read again
_BACKOFF = Backoff(first=1, longest=30, factor=1.2)


class Writable(Protocol):
    """What `LedgerWriter` needs of a ledger. `commit`, `delete` and `retire` may raise ApiError."""

    name: str
    write_fault: NotReady | None  # set while it counts as unwritable

    @property
    def dirty(self) -> bool: ...

    @dirty.setter
    def dirty(self, dirty: bool) -> None: ...

    def commit(self) -> None: ...

    def delete(self) -> None: ...

    def retire(self) -> None: ...


@dataclass
class _Failing:
    """The failed writes of one ledger.

    It is kept until a normal commit succeeds, since a mere retry may pass where a write with a new
    reservation does not.
    """

    failures: int = 0
    why: NotReady | None = None  # while the ledger counts as unwritable
    retry_at: float = 0


class LedgerWriter:
    """Writes the ledgers, tracks their failures and throttling, and retries with a backoff."""

    def __init__(self, clock: Clock = SYSTEM_CLOCK) -> None:
        self._clock = clock
        self._errors = LogOnce(log, logging.ERROR)
        self._failing: dict[str, _Failing] = {}  # by name: this outlasts a reload
        self._resume_at = 0.0  # no ledger is retried before this time
        self._throttled_until: dict[str, float] = {}

    def opened(self, state: Writable) -> None:
        """Set a ledger's `write_fault` from its past failures. Call this before deciding on it."""
        state.write_fault = self._failing.get(state.name, _Failing()).why

    def write(self, state: Writable) -> None:
        """Commit a ledger's changes, unless it is unwritable or throttled.

        Raises ApiError if the write fails. The ledger then has to be read again.
        """
        if state.dirty and state.write_fault is None and not self._is_throttled(state):
            with metrics.COMMIT_SECONDS.time():
                if self._attempt(state, state.commit):
                    self._failing.pop(state.name, None)

    def retry(self, states: Iterable[Writable]) -> bool:
        """Retry failed ledger writes that are due. Return True if an error changed or cleared."""
        changed = False
        unwritable = [state for state in states if state.write_fault is not None]
        for state in sorted(unwritable, key=lambda each: self._failing[each.name].retry_at):
            before, state.dirty = state.write_fault, True
            if self._try_write(state, state.commit):
                self._failing[state.name].why = None
            self.opened(state)
            changed |= str(state.write_fault) != str(before)
        return changed

    def delete(self, state: Writable) -> bool:
        """Try to delete a stored ledger. Return True if it is gone; otherwise call again."""
        return self._close(state, state.delete)

    def retire(self, state: Writable) -> bool:
        """Try to mark a ledger as out of use. Return True if done; otherwise call again."""
        return self._close(state, state.retire)

    def _close(self, state: Writable, write: Callable[[], None]) -> bool:
        """Try a ledger's last write. On success, forget its failures and return True."""
        if closed := self._try_write(state, write):
            self._failing.pop(state.name, None)
        return closed

    def _try_write(self, state: Writable, write: Callable[[], None]) -> bool:
        """Try a write unless it has to wait for a backoff, and return True if it succeeded.

        The write must carry no new decision, so that it can fail without a reload. Only an ApiError
        that shows the ledger to be outdated is raised.
        """
        failing = self._failing.get(state.name, _Failing())
        if self._clock.monotonic() < max(failing.retry_at, self._resume_at):
            return False
        try:
            return not self._is_throttled(state) and self._attempt(state, write)
        except ApiError as error:
            if error.status in _OUTDATED:
                raise
            return False

    def _is_throttled(self, state: Writable) -> bool:
        return self._clock.monotonic() < self._throttled_until.get(state.name, 0)

    def _attempt(self, state: Writable, write: Callable[[], None]) -> bool:
        """Run a write, and return True, or False if it was throttled. Other errors are raised.

        Any failure, and any pause that the API server asks for, is recorded.
        """
        began = self._clock.monotonic()
        try:
            write()
        except ApiError as error:
            if pause := pause_after(error):
                self._throttled_until[state.name] = self._clock.monotonic() + pause
            if error.status == 429:
                log.warning("SliceLedger %s is written in %.0f s: %s", state.name, pause, error)
                return False
            if error.status not in _OUTDATED:
                self._note_failure(state.name, error, self._clock.monotonic() - began)
            raise
        self._throttled_until.pop(state.name, None)
        return True

    def _note_failure(self, name: str, error: ApiError, took: float) -> None:
        """Count a failed write. From the second on, mark the ledger unwritable and back off."""
        failing = self._failing.setdefault(name, _Failing())
        failing.failures += 1
        if failing.failures == 1:  # a single failure may be just a lost reply
            return
        why = NotReady("LedgerUnwritable", f"SliceLedger {name} cannot be written: {error}")
        if failing.why is None:
            self._errors.clear(name)
        self._errors.log(why.cause, name)
        # The loop waits for each attempt, so one that hangs has to be rare.
        self._resume_at = self._clock.monotonic() + 2 * took
        pause = _BACKOFF.delay(failing.failures - 1)
        failing.why, failing.retry_at = why, self._clock.monotonic() + pause
