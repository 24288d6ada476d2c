"""Holds one Substrate's ledger in memory: what is committed, and the uncommitted changes on top.

Only admission reads `proposed`. Enforcement, telemetry and statuses get `committed`. If a commit
fails, the draft is thrown away and the ledger is read again, unless the API server only asked for
the write to be sent later.
"""

from dataclasses import replace
from typing import NamedTuple

from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.bookings.reservation import Reservation
from slicebroker.admission.pricing.registry import policy_of
from slicebroker.api.ledger import NAMED_FORMAT, LedgerSpec
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.controller.ledger.accounts import Accounts
from slicebroker.controller.ledger.changes import (
    Book,
    Change,
    Charge,
    Decide,
    EndEarly,
    EnforceBy,
    HandOver,
    PayBack,
    after,
    policy_state,
)
from slicebroker.controller.ledger.formats import named
from slicebroker.controller.ledger.formats.pages import PagePacker
from slicebroker.controller.ledger.formats.reading import Contents
from slicebroker.controller.ledger.formats.substrate import pack_substrate
from slicebroker.controller.ledger.packing import pack, pack_bytes
from slicebroker.controller.ledger.snapshot import BOOSTS, Snapshot, boosts_in, is_only_a_report
from slicebroker.controller.ledger.store import StoredLedger
from slicebroker.controller.ledger.touched import touched_in


class Owed(NamedTuple):
    """The refund that a deleted request is due, and the reservation it was worked out from."""

    refund: PayBack
    booking: Reservation


class Draft:
    """One ledger in memory, as two snapshots: `committed`, and `proposed` with uncommitted changes.

    `substrate` is the stored spec, or the live one if the ledger has none that can be read.

    A new ledger is written in `newest_format`. A ledger of an older format keeps that format until
    its first charge or early end, so that an upgrade can be rolled back until then.
    """

    def __init__(
        self,
        stored: StoredLedger,
        contents: Contents,
        substrate: SubstrateSpec,
        newest_format: int = NAMED_FORMAT,
    ) -> None:
        self.stored = stored
        learned, records = policy_of(substrate).load(contents.policy_state), stored.records
        self.committed = self.proposed = Snapshot(
            Ledger(substrate, contents.reservations, learned).freeze(),
            None if stored.retired else contents.substrate,
            contents.undelivered,
            Accounts(),  # see `opening.load_accounts`
            boosts_in(stored.name, records),
            touched_in(records),
            contents.time_floor,
        )
        self.uncommitted: set[str] = set()  # requests decided or booked only in `proposed`
        self.claims: dict[str, str] = {}  # uncommitted claims on restored reservations
        self.deleted: list[Reservation] = []  # found without a request, and yet to be refunded
        # By UID: the uncommitted refund of a deleted request, or None if it is due nothing.
        self.owed: dict[str, Owed | None] = {}
        self._may_use_names = newest_format >= NAMED_FORMAT
        has_names = stored.spec is None or stored.spec.get("formatVersion") == NAMED_FORMAT
        self._pages = PagePacker(has_names and self._may_use_names)
        # The stored form may have fields of a newer release, so it is kept while the spec is.
        self._packed_targets = (contents.substrate, contents.packed_substrate)
        as_written = stored.uid and contents.is_as_written(stored.uid, stored.generation)
        self.dirty = not as_written or has_names != self._pages.with_names
        if self.committed.targets is None:
            self.propose(EnforceBy(substrate))

    def propose(self, *changes: Change) -> None:
        """Apply changes to `proposed`, where they stay uncommitted until the next write.

        If one change raises, none is applied.
        """
        self.proposed = after(self.proposed, changes)
        decided = {change.uid for change in changes if isinstance(change, Decide | HandOver)}
        booked = {change.reservation.uid for change in changes if isinstance(change, Book)}
        cut = {r.uid for c in changes if isinstance(c, EndEarly) for r in c.reservations}
        self.uncommitted |= decided | booked | cut
        self.dirty = True
        charges = any(isinstance(change, Charge | EndEarly) for change in changes)
        if charges and self._may_use_names and not self._pages.with_names:
            self._pages = PagePacker(with_names=True)

    def note(self, *changes: Change) -> None:
        """Apply changes to both `committed` and `proposed`, without waiting for a write.

        This is for changes that any leader would work out again, such as the end of a slot or the
        deletion of a request. They take effect even while the ledger cannot be written, and cause a
        write only if they change a reservation.
        """
        before, committed = self.proposed, after(self.committed, changes)
        self.proposed = committed if before is self.committed else after(before, changes)
        self.committed = committed
        old, new = before.ledger.reservations, self.proposed.ledger.reservations
        self.dirty |= old is not new and old != new

    def commit(self) -> None:
        """Write the uncommitted changes. Raises ApiError if the write failed, or may have."""
        while self.dirty:
            is_new = not self.stored.uid
            self.committed = self.proposed = self._write()
            self.uncommitted, self.claims, self.owed = set(), {}, {}
            self.dirty = is_new  # a new object learns its UID only from the first write

    def retire(self) -> None:
        """Store the ledger one last time, marked as out of use. Raises ApiError."""
        if self.stored.uid:
            self._write(retire=True)

    def _write(self, retire: bool = False) -> Snapshot:
        """Write the `proposed` snapshot to the SliceLedger, and return the snapshot as stored."""
        snapshot, stored = self.proposed, self.stored
        accounts = snapshot.accounts.duplicate()
        records = {**snapshot.touched, **accounts.annotations(stored.uid, stored.generation + 1)}
        # A ledger that never had a boost gets no record of boosts.
        if snapshot.boosts or BOOSTS in stored.records:
            records[BOOSTS] = pack(snapshot.boosts)
        if snapshot.targets is not None and snapshot.targets is not self._packed_targets[0]:
            self._packed_targets = (snapshot.targets, pack_substrate(snapshot.targets))
        version, pages = self._pages.pack(snapshot.ledger.reservations)
        undelivered = snapshot.undelivered
        if version == NAMED_FORMAT:
            pages |= {named.RECORDS[key]: packed for key, packed in records.items() if packed}
            records = {}
        else:  # older releases know no report
            undelivered = {uid: o for uid, o in undelivered.items() if not is_only_a_report(o)}
        spec = LedgerSpec(
            format_version=version,
            written_as=stored.uid,
            written_generation=stored.generation + 1,
            reservations=len(snapshot.ledger.reservations),
            time_floor=snapshot.time_floor,
            substrate=self._packed_targets[1],
            pages=pages,
            undelivered=pack(undelivered),
            policy_state=pack_bytes(policy_state(snapshot.ledger)),
        )
        stored.write(spec.manifest(), records, retire)
        return replace(snapshot, accounts=accounts)
