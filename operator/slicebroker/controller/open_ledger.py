"""One Substrate's ledger while this replica leads: its draft, and the slices that run by it."""

import logging

from slicebroker.admission.sizing.catalog import NotReady
from slicebroker.api.times import format_time
from slicebroker.controller.ledger.changes import Boost, EnforceBy, PassTime, SellBy, Touch
from slicebroker.controller.ledger.draft import Draft
from slicebroker.controller.ledger.spec_changes import enforceable, substrate_spec
from slicebroker.controller.ledger.touched import NOTHING_TOUCHED, TargetRecord
from slicebroker.controller.running.slices import RunningSlices
from slicebroker.controller.watch.cache import CachedObject

log = logging.getLogger(__name__)
_CLOCK_TOLERANCE = 60  # seconds


class OpenLedger:
    """Joins a draft to its running slices. `running` is from before a reload, if there was one."""

    def __init__(self, draft: Draft, running: RunningSlices | None = None) -> None:
        self.name = draft.stored.name
        self.draft = draft
        snapshot = draft.committed
        touched = TargetRecord(
            snapshot.touched, snapshot.targets, bool(snapshot.ledger.reservations)
        )
        self.running = running or RunningSlices(self.name, snapshot, touched)
        self.running.reopen(snapshot, touched)
        self.write_fault: NotReady | None = None  # see `LedgerWriter`
        self.named_at: float | None = None  # when its Substrate was last seen to exist
        self._spec_fault: NotReady | None = None
        self._clock_fault: NotReady | None = None

    @property
    def closed(self) -> NotReady | None:
        """Return why nothing new can be decided, or None if it can."""
        return self._spec_fault or self._clock_fault or self.write_fault

    @property
    def dirty(self) -> bool:
        """Return True if the ledger has to be written."""
        return self.draft.dirty

    @dirty.setter
    def dirty(self, dirty: bool) -> None:
        self.draft.dirty = dirty

    @property
    def outlives_its_substrate(self) -> bool:
        """Return True if it holds learned prices, or charges that the Substrate asked for."""
        snapshot = self.draft.proposed
        charged = snapshot.ledger.substrate.pricing.charge is not None and snapshot.accounts.slices
        return bool(charged) or snapshot.ledger.learned is not None

    def follow(self, substrate: CachedObject | None) -> None:
        """Take up the Substrate as it is now, unless that would strand an admitted slice."""
        proposed = self.draft.proposed
        try:
            spec = substrate_spec(self.name, substrate)
            bookings = proposed.ledger.reservations.values()
            targets = enforceable(self.name, spec, proposed.targets or spec, bookings)
        except NotReady as why:
            self._spec_fault = why
            return
        self._spec_fault = None
        if spec != proposed.ledger.substrate:
            self.draft.note(SellBy(spec))
        if targets != proposed.targets:
            self.draft.propose(EnforceBy(targets))

    def advance(self, clock: float) -> int:
        """Start, end and free what is due, and return the time to go by."""
        draft, running = self.draft, self.running
        running.follow(draft.committed, clock)
        now, ledgers = running.now, (draft.committed.ledger, draft.proposed.ledger)
        expires = any(ledger.may_expire_by(now) for ledger in ledgers)
        if expires or running.time_floor > draft.proposed.time_floor:
            draft.note(PassTime(now, running.time_floor))
            running.follow(draft.committed, clock)
        self._check_clock(now - clock)
        return now

    def propose_boosts_and_targets(self) -> None:
        """Add what telemetry and enforcement want stored to the next commit.

        The boosts first give way to the proposed bookings, so one write never holds too much.
        """
        draft, running = self.draft, self.running
        running.boosts.trim(draft.proposed.ledger, running.slices, running.now)
        if running.boosts.amounts != draft.proposed.boosts:
            draft.propose(Boost(dict(running.boosts.amounts)))
        if draft.proposed.targets is not None:
            running.touched.cover(draft.proposed.targets, bool(draft.proposed.ledger.reservations))
        if running.touched.annotations != draft.proposed.touched:
            draft.propose(Touch(running.touched.annotations))

    def commit(self) -> None:
        """Store what is proposed. Raises ApiError if the write did not land, or may not have."""
        self.propose_boosts_and_targets()
        self.draft.commit()

    def delete(self) -> None:
        """Delete the stored ledger. Raises ApiError."""
        self.draft.stored.delete()

    def retire(self) -> None:
        """Keep what was learned and charged, for a Substrate that returns. Raises ApiError."""
        self.draft.propose(Touch({**self.draft.proposed.touched, **NOTHING_TOUCHED}))
        self.draft.retire()

    def _check_clock(self, behind: float) -> None:
        if behind <= _CLOCK_TOLERANCE:
            self._clock_fault = None
        elif self._clock_fault is None:
            seen = format_time(self.running.time_floor)
            self._clock_fault = NotReady(
                "ClockBehind",
                f"the ledger of {self.name} has already seen {seen}, and the operator's clock is "
                "behind that; set the clock right, or if it is, set spec.timeFloor of SliceLedger "
                f"{self.name} to 0",
            )
            log.error("%s", self._clock_fault)
