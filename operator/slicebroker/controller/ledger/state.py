"""One Substrate's ledger in memory, and the commit that makes that real.

Memory runs ahead of the stored ledger until `commit`, and until then a decision is `unwritten`:
it is neither published nor enforced. If the commit fails, the state is thrown away and read
again, unless the API server only asked for it to be sent later.
"""

import heapq
import logging
from dataclasses import replace

from slicebroker.admission.admit import admit
from slicebroker.admission.answers.status import replacement_of
from slicebroker.admission.bookings.ledger import MAX_RESERVATIONS, Ledger
from slicebroker.admission.bookings.reservation import Payment, Reservation
from slicebroker.admission.pricing.registry import policy_of
from slicebroker.admission.sizing.catalog import NotReady
from slicebroker.admission.sizing.offering import Offering, Request
from slicebroker.api.conditions import ConditionValue
from slicebroker.api.ledger import LedgerSpec
from slicebroker.api.quantity import format_amounts
from slicebroker.api.request_status import Decision
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.api.times import format_time
from slicebroker.controller.ledger.accounts import Accounts, Admission
from slicebroker.controller.ledger.boost_record import BoostRecord
from slicebroker.controller.ledger.format import (
    Contents,
    Entry,
    Pages,
    pack,
    pack_bytes,
    pack_substrate,
    terms_of,
)
from slicebroker.controller.ledger.spec_changes import enforceable, substrate_spec
from slicebroker.controller.ledger.store import StoredLedger
from slicebroker.controller.ledger.target_record import TargetRecord
from slicebroker.controller.measuring.reports import Report
from slicebroker.controller.watch.cache import CachedObject
from slicebroker.enforcement.applied_targets import AppliedTargets
from slicebroker.enforcement.contract import ActiveSlice, Verdict
from slicebroker.kube.client import Json

log = logging.getLogger(__name__)

# etcd stores 1.5 MB an object. This leaves room for the undelivered decisions and one more batch.
_MOST_PACKED_BYTES = 1_000_000
_CLOCK_TOLERANCE = 60  # seconds


class SubstrateState:
    def __init__(self, stored: StoredLedger, contents: Contents, substrate: SubstrateSpec) -> None:
        self.name = stored.name
        self.stored = stored
        self._spec_fault: NotReady | None = None
        self._clock_fault: NotReady | None = None
        self.write_fault: NotReady | None = None
        self.named_at: float | None = None  # when its Substrate was last seen to exist
        self.undelivered = contents.undelivered
        self.time_floor = contents.time_floor
        self.active: dict[str, ActiveSlice] = {}
        self.verdicts: dict[str, Verdict] = {}  # what enforcement read back for those
        self.reports: dict[str, Report] = {}  # what telemetry found for them
        self.measuring: ConditionValue | None = None  # how telemetry itself stands
        self.moved: set[str] = set()  # requests that were booked, freed, started or ended
        self.unwritten: set[str] = set()  # requests whose decision or booking is only in memory
        self.claims: dict[str, str] = {}  # restored bookings that found their request, likewise
        self.accounts = Accounts()  # see `recovery.load_accounts`
        self.touched = TargetRecord(stored, contents)
        self.boosts = BoostRecord(stored)
        # The only spec that may be enforced: the ledger has it, and so knows its targets.
        self.committed_targets = None if stored.retired else contents.substrate
        as_written = stored.uid and contents.is_as_written(stored.uid, stored.generation)
        self.dirty = not as_written or self.committed_targets is None
        self._entries = Pages()
        self._as_stored: dict[str, Reservation] = {}  # slices whose replacement is unwritten
        self._now = 0
        self.stepped: set[str] = set()  # the active slices that have a profile
        self._boundaries: list[tuple[int, str]] = []
        self.ledger = Ledger(substrate, (), policy_of(substrate).load(contents.policy_state))
        self._enforce_by(substrate, contents.packed_substrate if contents.substrate else "")
        for entry in contents.entries:
            self._book(entry)

    @property
    def closed(self) -> NotReady | None:
        """Why nothing new can be decided."""
        return self._spec_fault or self._clock_fault or self.write_fault

    @property
    def enforceable(self) -> dict[str, ActiveSlice]:
        """The active slices, as the stored ledger has them."""
        held = {uid: held for uid, held in self.active.items() if uid not in self.unwritten}
        for uid, stored in self._as_stored.items():
            if stored.start <= self._now < stored.end:
                held[uid] = ActiveSlice(stored.snssai, stored.amounts_at(self._now))
        return held

    @property
    def is_swapping(self) -> bool:
        """Whether a slice is enforced with more than the ledger in memory has for it."""
        return bool(self._as_stored)

    @property
    def now(self) -> int:
        """The time that it has advanced to."""
        return self._now

    @property
    def outlives_its_substrate(self) -> bool:
        """Whether it holds learned prices, or charges that the Substrate asked for by name."""
        charged = self.ledger.substrate.pricing.charge is not None and self.accounts.slices > 0
        return charged or self.ledger.learned is not None

    def follow(self, substrate: CachedObject | None) -> None:
        """Take up the Substrate as it is now, unless that would strand an admitted slice."""
        try:
            spec = substrate_spec(self.name, substrate)
            targets = enforceable(self.name, spec, self.targets, self.ledger.reservations.values())
        except NotReady as why:
            self._spec_fault = why
            return
        self._spec_fault = None
        if spec != self.ledger.substrate:
            learned = policy_of(spec).load(self._policy_state())
            self.ledger = Ledger(
                spec, self.ledger.reservations.values(), learned, self.ledger.limit
            )
        if targets != self.targets:
            self._enforce_by(targets)
            self.dirty = True

    def as_stored(self, uid: str) -> Reservation:
        """Return an enforceable slice's booking, as it was before any unwritten replacement."""
        return self._as_stored.get(uid) or self.ledger.reservations[uid]

    def entry(self, uid: str) -> Entry | None:
        return self._entries[uid] if uid in self.ledger.reservations else None

    def admit(
        self, offering: Offering, request: Request, record: CachedObject, now: int
    ) -> Decision:
        old = self.ledger.named(request.namespace, request.spec.replaces or "")
        try:
            decision = admit(self.ledger, offering, request, now)
        except Exception:
            if request.uid in self.ledger.reservations:
                self.ledger.free(request.uid)
                if old is not None:
                    self.ledger.revise(old)
            raise
        if old is not None and decision.admitted:
            self._note_replaced(old)
        outcome = self.undelivered[request.uid] = {"decision": decision.manifest()}
        if (reservation := self.ledger.reservations.get(request.uid)) is not None:
            self._enter(Entry(reservation, terms_of(record.spec), decision.cost or 0))
            # A short slice may end, and leave the ledger, before its status is written.
            outcome["allocation"] = format_amounts(reservation.amounts)
        if decision.charge is not None:
            self.accounts.add(Admission(request.namespace, request.name, now, decision.charge))
        self.unwritten.add(request.uid)
        self.dirty = True
        return decision

    def hand_over(self, old: Reservation, successor: str, moment: int) -> None:
        """End `old` when its replacement starts, as was decided before."""
        self.ledger.revise(old.handed_over(successor, moment))
        self._note_replaced(old)

    def note_payment(self, old: Reservation, paid: Payment) -> None:
        """The stored ledger does not say what was paid, and a replacement's credit needs it."""
        if old.paid != paid:
            self.ledger.revise(replace(old, paid=paid))

    def adopt(self, entry: Entry) -> None:
        """Book what was admitted before, whether or not it would fit today."""
        self._book(entry)
        self.dirty = True

    def rekey(self, uid: str, new_uid: str) -> None:
        entry = self._entries[uid]
        self.free(uid)
        self.adopt(replace(entry, reservation=replace(entry.reservation, uid=new_uid)))

    def free(self, uid: str) -> None:
        if uid in self.ledger.reservations:
            self.ledger.free(uid)
            self._leave(uid)

    def advance(self, clock: float) -> int:
        """Start, end and free what is due, and return the time to go by.

        That is never before a start or end that has passed, so a clock that is set back can
        neither revive a slice nor sell its time again.
        """
        now = self._now = max(int(clock), self.time_floor)
        self._check_clock(now - clock)
        while self._boundaries and self._boundaries[0][0] <= now:
            moment, uid = heapq.heappop(self._boundaries)
            if (reservation := self.ledger.reservations.get(uid)) is None:
                continue
            self.time_floor = max(self.time_floor, moment)
            self.moved.add(uid)
            if reservation.start <= now < reservation.end:
                self.active[uid] = ActiveSlice(reservation.snssai, reservation.amounts_at(now))
                self.stepped.update([uid] if reservation.steps else ())
            else:
                self._deactivate(uid)
        for reservation in self.ledger.expire(now):
            self._leave(reservation.uid)
        return now

    def reclaim(self, now: int) -> None:
        """Take back the boosts whose room is sold, or soon will be in use."""
        self.boosts.wanted.trim(self.ledger, self.active, now)
        self.boosts.trimmed_at = now
        self.dirty |= not self.boosts.is_stored

    def commit(self) -> None:
        """Raises ApiError if the write did not land, or may not have."""
        while self.dirty:
            uid, spec = self.stored.uid, self._stored_form()
            self.touched.cover(self.targets, bool(self.ledger.reservations))
            self.stored.write(spec, self._annotations())
            self.boosts.committed()
            self._as_stored = {}
            self.committed_targets, self.unwritten, self.claims = self.targets, set(), {}
            self.dirty = not uid  # a new object learns its UID only from the first write
            full = sum(map(len, spec["pages"].values())) > _MOST_PACKED_BYTES
            self.ledger.limit = 0 if full else MAX_RESERVATIONS

    def retire(self) -> None:
        """The last write. Only what was learned and charged matters now. Raises ApiError."""
        if self.stored.uid:
            self.touched.applied = AppliedTargets()
            self.stored.write(self._stored_form(), self._annotations(), retire=True)

    def _check_clock(self, behind: float) -> None:
        if behind <= _CLOCK_TOLERANCE:
            self._clock_fault = None
        elif self._clock_fault is None:
            self._clock_fault = NotReady(
                "ClockBehind",
                f"the ledger of {self.name} has already seen {format_time(self.time_floor)}, and "
                "the operator's clock is behind that; set the clock right, or if it is, set "
                f"spec.timeFloor of SliceLedger {self.name} to 0",
            )
            log.error("%s", self._clock_fault)

    def _annotations(self) -> dict[str, str]:
        accounts = self.accounts.annotations(self.stored.uid, self.stored.generation + 1)
        return self.touched.annotations | self.boosts.annotations | accounts

    def _stored_form(self) -> Json:
        return LedgerSpec(
            format_version=self._entries.format_version,
            written_as=self.stored.uid,
            written_generation=self.stored.generation + 1,
            reservations=len(self.ledger.reservations),
            time_floor=self.time_floor,
            substrate=self._packed_targets,
            pages=self._entries.packed(),
            undelivered=pack(self.undelivered),
            policy_state=pack_bytes(self._policy_state()),
        ).manifest()

    def _policy_state(self) -> bytes:
        learned = self.ledger.learned
        return b"" if learned is None else policy_of(self.ledger.substrate).dump(learned)

    def _enforce_by(self, targets: SubstrateSpec, packed: str = "") -> None:
        """`packed` is the stored form, which may have fields of a newer release."""
        self.targets = targets
        self._packed_targets = packed or pack_substrate(targets)

    def _book(self, entry: Entry) -> None:
        self.ledger.book(entry.reservation)
        self._enter(entry)

    def _enter(self, entry: Entry) -> None:
        reservation = entry.reservation
        self._entries.put(entry)
        self.moved.add(reservation.uid)
        for moment in {reservation.start, reservation.end, *(s.start for s in reservation.steps)}:
            heapq.heappush(self._boundaries, (moment, reservation.uid))

    def _leave(self, uid: str) -> None:
        self._entries.pop(uid)
        self._deactivate(uid)
        self.moved.add(uid)
        self.dirty = True

    def _deactivate(self, uid: str) -> None:
        self.active.pop(uid, None)
        self.stepped.discard(uid)

    def _note_replaced(self, before: Reservation) -> None:
        """Until the swap is stored, the old slice is enforced as it was, and no status tells."""
        uid = before.uid
        after = self.ledger.reservations[uid]
        if uid not in self.unwritten:
            self._as_stored[uid] = before
        self._enter(replace(self._entries[uid], reservation=after))
        self.undelivered[uid] = self.undelivered.get(uid, {}) | replacement_of(after)
        self.unwritten.add(uid)
        self.dirty = True
