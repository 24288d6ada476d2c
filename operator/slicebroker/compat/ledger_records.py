"""Classes of release 0.2 whose state has moved into a snapshot or a running slice's record."""

import time
from collections.abc import Callable

from slicebroker.clock import Clock
from slicebroker.compat.ledger_format import Contents
from slicebroker.controller.ledger.packing import pack
from slicebroker.controller.ledger.snapshot import BOOSTS, boosts_in
from slicebroker.controller.ledger.store import StoredLedger
from slicebroker.controller.ledger.touched import TargetRecord
from slicebroker.controller.running.reports import Report, ReportQueue
from slicebroker.controller.running.slices import RunningSlices
from slicebroker.controller.status.retries import Retries
from slicebroker.enforcement.contract import Verdict
from slicebroker.telemetry.lending import Boosts, least
from slicebroker.telemetry.sla import Promise


class Record(TargetRecord):
    """Release 0.2's `TargetRecord`."""

    def __init__(self, stored: StoredLedger, contents: Contents) -> None:
        spec = None if stored.retired else contents.substrate
        super().__init__(stored.records, spec, bool(contents.entries))

    def is_stored(self, stored: StoredLedger) -> bool:
        return self.annotations.items() <= stored.records.items()


class BoostRecord:
    def __init__(self, stored: StoredLedger) -> None:
        self._was_used = BOOSTS in stored.records
        self._stored = Boosts(boosts_in(stored.name, stored.records))
        self.wanted = Boosts(self._stored.amounts)
        self.trimmed_at = 0
        self.verdicts: dict[str, Verdict] = {}

    @classmethod
    def of(cls, running: RunningSlices) -> "BoostRecord":
        record = cls.__new__(cls)
        record._stored, record._was_used = Boosts(running.snapshot.boosts), False
        record.wanted, record.trimmed_at = running.boosts, running.now
        slices = running.slices.items()
        record.verdicts = {uid: each.boost_verdict for uid, each in slices if each.boost_verdict}
        return record

    @property
    def is_stored(self) -> bool:
        return self.wanted.amounts == self._stored.amounts

    @property
    def annotations(self) -> dict[str, str]:
        return {BOOSTS: pack(self.wanted.amounts)} if self._was_used or self.wanted.amounts else {}

    def committed(self) -> None:
        self._was_used |= bool(self.wanted.amounts)
        self._stored = Boosts(self.wanted.amounts)

    def enforceable(self, uid: str) -> dict[str, int]:
        return least(self.wanted.of(uid), self._stored.of(uid))


class Reports(ReportQueue):
    def __init__(self, substrate: str, clock: Clock) -> None:
        super().__init__(substrate, clock)
        self.current: dict[str, Report] = {}

    def offer(self, uid: str, report: Report, promise: Promise, quiet_seconds: float) -> None:
        if self.accepts(uid, report, self.current.get(uid), promise, quiet_seconds):
            self.current[uid] = report

    def forget(self, uid: str) -> None:
        super().forget(uid)
        self.current.pop(uid, None)


class Quarantine(Retries):
    def __init__(self, workers: int, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__(workers, clock)
