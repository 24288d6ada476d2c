"""Writes the ledgers, and sets aside any that the API server will not take.

Such an account sells nothing until a write gets through, so that it holds up no other. Its
slices still start, end and are enforced: that follows from what was stored, and needs no write.
"""

import logging
import time
from collections.abc import Iterable

from slicebroker.admission.catalog import Waiting
from slicebroker.controller import metrics
from slicebroker.controller.account import Account
from slicebroker.kube.client import ApiError

log = logging.getLogger(__name__)
_RETRY_SECONDS = 3
_PASSING = (0, 404, 409, 429)  # no answer, a ledger that has to be read again, a busy server


class Commits:
    def __init__(self) -> None:
        self._refusals: dict[str, Waiting] = {}  # by name: they outlast the accounts
        self._retry_at = 0.0

    def opened(self, account: Account) -> None:
        """Call it before anything is decided on the account."""
        account.write_fault = self._refusals.get(account.name)
        self._retry_at = 0

    def write(self, account: Account) -> None:
        """Raises ApiError, and then the account has to be opened again."""
        if account.dirty and account.write_fault is None:
            self._attempt(account)

    def retry(self, accounts: Iterable[Account]) -> bool:
        """Whether any that was set aside can be written again. Raises as `write` does."""
        if time.monotonic() < self._retry_at:
            return False
        mended = False
        for account in filter(lambda each: each.write_fault, accounts):
            account.dirty = True
            try:
                self._attempt(account)
            except ApiError as error:
                if error.status in _PASSING:
                    raise
            account.write_fault = self._refusals.get(account.name)
            mended |= account.write_fault is None
        self._retry_at = time.monotonic() + _RETRY_SECONDS
        return mended

    def delete(self, account: Account) -> None:
        """One that cannot be deleted is left for the next load: none of its slices is running."""
        try:
            account.stored.delete()
        except ApiError as error:
            if error.status in _PASSING:
                raise
            log.warning("SliceLedger %s is left behind: %s", account.name, error)
        self._refusals.pop(account.name, None)

    def _attempt(self, account: Account) -> None:
        try:
            with metrics.COMMIT_SECONDS.time():
                account.commit()
        except ApiError as error:
            if error.status not in _PASSING and account.name not in self._refusals:
                cause = f"SliceLedger {account.name} cannot be written: {error}"
                self._refusals[account.name] = Waiting("LedgerUnwritable", cause)
                log.error("%s", cause)
            raise
        self._refusals.pop(account.name, None)
