"""`SubstrateState` and `LedgerManager` of release 0.2, as views of a draft and its running slices.

They write ledgers in format 1 or 2, as they did. The attributes that they derive are read-only.
"""

from collections.abc import Mapping

from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.bookings.reservation import Payment, Reservation
from slicebroker.admission.sizing.offering import Offering, Request
from slicebroker.api.conditions import ConditionValue
from slicebroker.api.kinds import Kind
from slicebroker.api.ledger import EXTENDED_FORMAT
from slicebroker.api.request_status import Decision
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.clock import SYSTEM_CLOCK, Clock
from slicebroker.compat.ledger_format import Contents, Entry, entry_of, reservation_of
from slicebroker.compat.ledger_records import BoostRecord, Record
from slicebroker.controller.ledger import changes, restores
from slicebroker.controller.ledger.accounts import Accounts
from slicebroker.controller.ledger.draft import Draft
from slicebroker.controller.ledger.store import StoredLedger
from slicebroker.controller.ledgers import Ledgers
from slicebroker.controller.open_ledger import OpenLedger
from slicebroker.controller.running.reports import Report
from slicebroker.controller.running.slices import RunningSlices
from slicebroker.controller.scheduler.deciding import decide_changes
from slicebroker.controller.watch.cache import Cache, CachedObject
from slicebroker.controller.write_budget import WriteBudget
from slicebroker.enforcement.contract import ActiveSlice, Verdict
from slicebroker.kube.client import Cluster, Json


class SubstrateState(OpenLedger):
    def __init__(self, stored: StoredLedger, contents: Contents, substrate: SubstrateSpec) -> None:
        self._open(Draft(stored, contents.current(), substrate, EXTENDED_FORMAT), None)

    @classmethod
    def of(cls, draft: Draft, running: RunningSlices | None = None) -> "SubstrateState":
        state = cls.__new__(cls)
        state._open(draft, running)
        return state

    def _open(self, draft: Draft, running: RunningSlices | None) -> None:
        super().__init__(draft, running)
        self.stored = draft.stored
        self.running.touched.__class__ = Record

    @property
    def ledger(self) -> Ledger:
        return self.draft.proposed.ledger

    @property
    def undelivered(self) -> Mapping[str, Json]:
        return self.draft.proposed.undelivered

    @property
    def accounts(self) -> Accounts:
        return self.draft.proposed.accounts

    @property
    def targets(self) -> SubstrateSpec | None:
        return self.draft.proposed.targets

    @property
    def committed_targets(self) -> SubstrateSpec | None:
        return self.draft.committed.targets

    @property
    def unwritten(self) -> set[str]:
        return self.draft.uncommitted

    @property
    def claims(self) -> dict[str, str]:
        return self.draft.claims

    @property
    def is_swapping(self) -> bool:
        return not self.draft.uncommitted.isdisjoint(self.draft.committed.ledger.reservations)

    @property
    def now(self) -> int:
        return self.running.now

    @property
    def time_floor(self) -> int:
        return self.running.time_floor

    @property
    def moved(self) -> set[str]:
        return self.running._changed

    @property
    def measuring(self) -> ConditionValue | None:
        return self.running.measuring

    @property
    def touched(self) -> object:
        return self.running.touched

    @property
    def boosts(self) -> BoostRecord:
        return BoostRecord.of(self.running)

    @property
    def active(self) -> dict[str, ActiveSlice]:
        return {uid: each.step for uid, each in self.running.slices.items()}

    enforceable = active

    @property
    def stepped(self) -> set[str]:
        return {uid for uid, each in self.running.slices.items() if each.booking.steps}

    @property
    def verdicts(self) -> dict[str, Verdict]:
        return {uid: each.verdict for uid, each in self.running.slices.items() if each.verdict}

    @property
    def reports(self) -> dict[str, Report]:
        return {uid: each.report for uid, each in self.running.slices.items() if each.report}

    def entry(self, uid: str) -> Entry | None:
        return entry_of(self.ledger.reservations[uid]) if uid in self.ledger.reservations else None

    def admit(
        self, offering: Offering, request: Request, record: CachedObject, now: int
    ) -> Decision:
        decision, made = decide_changes(self.ledger, offering, request, record, now)
        self.draft.propose(*made)
        return decision

    def hand_over(self, old: Reservation, successor: str, moment: int) -> None:
        self.draft.propose(changes.HandOver(old.uid, successor, moment))

    def note_payment(self, old: Reservation, paid: Payment) -> None:
        self.draft.note(changes.RecordPayments({old.uid: paid}))

    def adopt(self, entry: Entry) -> None:
        """Book at once. A replacement waits for the commit if its slice's hand-over does."""
        booking = reservation_of(entry)
        old = self.ledger.predecessor(booking)
        waits = old is not None and old.uid in self.draft.uncommitted
        (self.draft.propose if waits else self.draft.note)(changes.Book(booking))

    def rekey(self, uid: str, new_uid: str) -> None:
        self.draft.note(changes.Rekey(uid, new_uid))

    def free(self, uid: str) -> None:
        self.draft.note(changes.Free(uid))

    def reclaim(self, now: int) -> None:
        self.advance(now)
        self.propose_boosts_and_targets()


class LedgerManager(Ledgers):
    def __init__(
        self,
        cluster: Cluster,
        caches: Mapping[Kind, Cache],
        budget: WriteBudget | None = None,
        clock: Clock = SYSTEM_CLOCK,
    ) -> None:
        super().__init__(cluster, caches, budget, clock, EXTENDED_FORMAT)

    @property
    def unwritten(self) -> set[str]:
        return set().union(*(state.draft.uncommitted for state in self.states.values()))

    def ready_state(self, name: str) -> OpenLedger:
        if name in self.states:
            self.states[name].advance(self.clock.time())
        return super().ready_state(name)

    def recall_payment(self, state: OpenLedger, namespace: str, name: str) -> None:
        draft = state.draft
        old = draft.proposed.ledger.named(namespace, name)
        if old and (record := self.requests.get(old.uid)):
            draft.note(*restores.missing_payments(draft.proposed, [record]))

    def _joined(self, draft: Draft, running: RunningSlices | None) -> OpenLedger:
        return SubstrateState.of(draft, running)
