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
_MOST_UNFILED = 2000  # lines, which take about 50 bytes each in the ledger


class OpenLedger:
    """One Substrate's draft, joined to its running slices.

    Pass the `running` slices from before a reload to keep them.
    """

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
        self.journal_fault: NotReady | None = None  # see `check_outbox`
        self.named_at: float | None = None  # when its Substrate was last seen to exist
        self._spec_fault: NotReady | None = None
        self._clock_fault: NotReady | None = None

    @property
    def closed(self) -> NotReady | None:
        """Return why nothing new can be decided, or None if it can."""
        return self._spec_fault or self._clock_fault or self.write_fault or self.journal_fault

    @property
    def dirty(self) -> bool:
        """Return True if the ledger has to be written."""
        return self.draft.dirty

    @dirty.setter
    def dirty(self, dirty: bool) -> None:
        self.draft.dirty = dirty

    @property
    def outlives_its_substrate(self) -> bool:
        """Return True if the ledger must be kept after its Substrate is deleted.

        That is so if it holds learned prices, or charges under Tariff or an explicit `charge`.
        """
        snapshot = self.draft.proposed
        pricing = snapshot.ledger.substrate.pricing
        charged = (pricing.charge is not None or pricing.charges_price) and snapshot.accounts.slices
        return bool(charged) or snapshot.ledger.learned is not None

    def follow(self, substrate: CachedObject | None) -> None:
        """Apply the Substrate's current spec to the draft.

        If the Substrate is missing or invalid, or its spec would strand an admitted slice, close
        the ledger to new requests instead.
        """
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
        """Start and end the slices that are due, and free expired reservations.

        Returns the ledger's time, which is the clock's unless that is behind the time floor.
        """
        draft, running = self.draft, self.running
        running.time_floor = max(running.time_floor, draft.proposed.time_floor)
        running.follow(draft.committed, clock)
        now, ledgers = running.now, (draft.committed.ledger, draft.proposed.ledger)
        rows = draft.proposed.ledger.reservations
        uncommitted = [rows[uid] for uid in draft.uncommitted if uid in rows]
        # Boosts are trimmed to fit the present. A write with an earlier time floor would show them
        # beside slices that have since ended, and so over the capacity.
        for booking in uncommitted:
            running.raise_floor(booking)
        # A row stays until its end is committed, since only then does its slice get a report.
        over_by = min([now, *(booking.end - 1 for booking in uncommitted)])
        expires = any(ledger.may_expire_by(over_by) for ledger in ledgers)
        if expires or running.time_floor > draft.proposed.time_floor:
            draft.note(PassTime(over_by, running.time_floor))
            running.follow(draft.committed, clock)
        self._check_clock(now - clock)
        return now

    def check_outbox(self) -> bool:
        """Close the ledger to new requests while too many lines wait. Return True if it reopens."""
        was_closed, self.journal_fault = self.journal_fault is not None, None
        if len(self.draft.committed.accounts.outbox) <= _MOST_UNFILED:
            return was_closed
        cause = f"over {_MOST_UNFILED} charges are not in the journal yet; see the operator's log"
        self.journal_fault = NotReady("JournalUnwritable", cause)
        return False

    def propose_boosts_and_targets(self) -> None:
        """Add the current boosts and the record of touched targets to the next commit.

        The boosts are first trimmed to fit beside the uncommitted reservations, so that no write
        holds more than the capacity.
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
        """Write the uncommitted changes. Raises ApiError if the write failed, or may have."""
        self.propose_boosts_and_targets()
        self.draft.commit()

    def delete(self) -> None:
        """Delete the stored ledger. Raises ApiError."""
        self.draft.stored.delete()

    def retire(self) -> None:
        """Store the ledger as out of use, keeping its prices and charges. Raises ApiError.

        They apply again if the Substrate returns.
        """
        self.draft.propose(Touch({**self.draft.proposed.touched, **NOTHING_TOUCHED}))
        self.draft.retire()

    def _check_clock(self, behind: float) -> None:
        """Close the ledger to new requests while the clock is too far behind its time floor."""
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
