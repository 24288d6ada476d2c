"""Defines every kind of change to a ledger, as a value that makes a new snapshot from an old one.

A change that names a request which the snapshot lacks does nothing. `Draft.note` applies a change
to two snapshots, and only one of them may have the request.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Protocol

from slicebroker.admission.answers.status import booking_of, early_end_of, replacement_of
from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.bookings.reservation import Contract, Ending, Payment, Reservation
from slicebroker.admission.pricing.registry import policy_of
from slicebroker.api.billing import Line
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.controller.ledger.accounts import Accounts, Admission, Entry
from slicebroker.controller.ledger.snapshot import Snapshot
from slicebroker.kube.client import Json

# In one round. The others hold only slots that are over, so they can wait, and no round is long.
_MOST_EXPIRIES = 50


class Change(Protocol):
    """One change to a ledger, which makes a new snapshot from an old one."""

    def apply(self, before: Snapshot) -> Snapshot:
        """Return the snapshot with this change made."""


def after(before: Snapshot, changes: Iterable[Change]) -> Snapshot:
    """Return the snapshot with all these changes made, in order."""
    return reduce(lambda snapshot, change: change.apply(snapshot), changes, before)


# Bookings


@dataclass(frozen=True)
class Book:
    """Adds a reservation. The decision has already checked that it fits."""

    reservation: Reservation

    def apply(self, before: Snapshot) -> Snapshot:
        ledger = before.ledger.copy()
        ledger.book(self.reservation)
        return replace(before, ledger=ledger.freeze())


@dataclass(frozen=True)
class HandOver:
    """Ends a slice at the moment at which its replacement, named `successor`, starts."""

    uid: str
    successor: str
    moment: int

    def apply(self, before: Snapshot) -> Snapshot:
        if (old := before.ledger.reservations.get(self.uid)) is None:
            return before
        ledger, ended = before.ledger.copy(), old.handed_over(self.successor, self.moment)
        ledger.revise(ended)
        told = _with_undelivered(before, self.uid, replacement_of(ended))
        return replace(told, ledger=ledger.freeze())


@dataclass(frozen=True)
class EndEarly:
    """Puts reservations that were cut short at the time `now` in the place of the whole ones.

    It raises the time floor, since a clock that is set back must not revive what was released.
    """

    reservations: tuple[Reservation, ...]
    now: int

    def apply(self, before: Snapshot) -> Snapshot:
        ledger, undelivered = before.ledger.copy(), dict(before.undelivered)
        for cut in (each for each in self.reservations if each.uid in ledger.reservations):
            if cut.end < ledger.reservations[cut.uid].end:
                undelivered[cut.uid] = undelivered.get(cut.uid, {}) | early_end_of(cut)
            ledger.revise(cut)
        floor = max(before.time_floor, self.now)
        return replace(before, ledger=ledger.freeze(), undelivered=undelivered, time_floor=floor)


@dataclass(frozen=True)
class DropIfEmpty:
    """Removes the row of a slice that was replaced or ended before it began.

    Its status has to say so first. Until then, only the row keeps a rebuild from booking it again.
    """

    uid: str

    def apply(self, before: Snapshot) -> Snapshot:
        old = before.ledger.reservations.get(self.uid)
        if old is None or not old.holds_nothing:
            return before
        ledger = before.ledger.copy()
        ledger.drop_if_empty(self.uid)
        return _without_rows(before, ledger, [old])


@dataclass(frozen=True)
class Free:
    """Removes a request's reservation and its undelivered outcome, as when it is deleted."""

    uid: str

    def apply(self, before: Snapshot) -> Snapshot:
        if self.uid in before.ledger.reservations:
            ledger = before.ledger.copy()
            ledger.free(self.uid)
            before = replace(before, ledger=ledger.freeze())
        return Deliver(self.uid).apply(before)


@dataclass(frozen=True)
class Rekey:
    """Moves a reservation to another UID, since a restore gives each request a new one."""

    uid: str
    new_uid: str

    def apply(self, before: Snapshot) -> Snapshot:
        if self.uid not in before.ledger.reservations:
            return before
        ledger = before.ledger.copy()
        ledger.book(replace(ledger.free(self.uid), uid=self.new_uid))
        return replace(before, ledger=ledger.freeze())


@dataclass(frozen=True)
class RecordPayments:
    """Adds what was paid, by request UID, to reservations from a format that did not store it."""

    payments: Mapping[str, Payment]
    contracts: Mapping[str, Contract] = field(default_factory=dict)
    endings: Mapping[str, Ending | None] = field(default_factory=dict)

    def apply(self, before: Snapshot) -> Snapshot:
        ledger = before.ledger.copy()
        for uid in self.payments.keys() & ledger.reservations.keys():
            paid = self.payments[uid]  # a payment holds no capacity, so no sum changes
            row = ledger.reservations[uid]
            contract, ending = (
                self.contracts.get(uid, row.contract),
                self.endings.get(uid, row.ending),
            )
            if contract.preemptible:
                ledger.preemptible[uid] = contract.priority
            ledger.reservations[uid] = replace(
                row, paid=paid, paid_is_unknown=False, contract=contract, ending=ending
            )
        return replace(before, ledger=ledger.freeze())


@dataclass(frozen=True)
class PassTime:
    """Frees the reservations whose last slot is over, and raises the time floor."""

    now: int
    time_floor: int

    def apply(self, before: Snapshot) -> Snapshot:
        before = replace(before, time_floor=max(before.time_floor, self.time_floor))
        if not before.ledger.may_expire_by(self.now):
            return before
        ledger = before.ledger.copy()
        return _without_rows(before, ledger, ledger.expire(self.now, _MOST_EXPIRIES))


# Decisions and money


@dataclass(frozen=True)
class Decide:
    """Keeps a decision until it has been seen in its request's status."""

    uid: str
    decision: Json

    def apply(self, before: Snapshot) -> Snapshot:
        return _with_undelivered(before, self.uid, {"decision": self.decision})


@dataclass(frozen=True)
class Deliver:
    """Forgets a request's undelivered outcome, because its status now has it."""

    uid: str

    def apply(self, before: Snapshot) -> Snapshot:
        if self.uid not in before.undelivered:
            return before
        undelivered = dict(before.undelivered)
        del undelivered[self.uid]
        return replace(before, undelivered=undelivered)


@dataclass(frozen=True)
class Learn:
    """Gives the price policy a new state."""

    learned: object

    def apply(self, before: Snapshot) -> Snapshot:
        return replace(before, ledger=before.ledger.with_learned(self.learned))


@dataclass(frozen=True)
class Charge:
    """Adds a new admission to the accounts."""

    admission: Admission
    free_changes: int = 0

    def apply(self, before: Snapshot) -> Snapshot:
        accounts = before.accounts.duplicate()
        accounts.add(self.admission, self.free_changes)
        return replace(before, accounts=accounts)


@dataclass(frozen=True)
class PayBack:
    """Adds a refund or an administrator's credit to the accounts.

    It does nothing if its line is already in the outbox, where a write that seemed to fail put it.
    """

    namespace: str
    line: Line
    free_changes: int = 0
    series: str = ""  # of a cancelled booking

    def apply(self, before: Snapshot) -> Snapshot:
        if any(each.key == (self.namespace, self.line.id) for each in before.accounts.outbox):
            return before
        accounts = before.accounts.duplicate()
        accounts.enter(self.namespace, [self.line], self.free_changes, series=self.series)
        return replace(before, accounts=accounts)


@dataclass(frozen=True)
class Conclude:
    """Keeps the final reports of ended slices, by request UID, until their statuses have them.

    Their rows then hold no payment any more, so nothing can be refunded twice.
    """

    reports: Mapping[str, Json]

    def apply(self, before: Snapshot) -> Snapshot:
        rows, known = before.ledger.reservations, before.undelivered
        refunded = {u: Payment(0, 0) for u, r in self.reports.items() if r["refund"] and u in rows}
        if refunded:
            before = RecordPayments(refunded).apply(before)
        told = {uid: known.get(uid, {}) | {"report": each} for uid, each in self.reports.items()}
        return replace(before, undelivered={**known, **told})


@dataclass(frozen=True)
class File:
    """Takes the lines with these keys out of the outbox, because the journal now has them."""

    keys: frozenset[tuple[str, str]]

    def apply(self, before: Snapshot) -> Snapshot:
        outbox = tuple(each for each in before.accounts.outbox if each.key not in self.keys)
        return replace(before, accounts=before.accounts.model_copy(update={"outbox": outbox}))


@dataclass(frozen=True)
class Audit:
    """Ends the audit of the accounts, and puts the opening balances that it found in the outbox."""

    balances: tuple[Entry, ...]

    def apply(self, before: Snapshot) -> Snapshot:
        fields = {"outbox": (*before.accounts.outbox, *self.balances), "unaudited": ""}
        return replace(before, accounts=before.accounts.model_copy(update=fields))


@dataclass(frozen=True)
class NoteOrders:
    """Records which of the administrator's orders on the Substrate have been carried out."""

    ids: frozenset[str]

    def apply(self, before: Snapshot) -> Snapshot:
        return replace(before, accounts=before.accounts.model_copy(update={"orders": self.ids}))


@dataclass(frozen=True)
class SetAccounts:
    """Replaces the accounts with a copy that was loaded, or caught up on missed admissions."""

    accounts: Accounts

    def apply(self, before: Snapshot) -> Snapshot:
        return replace(before, accounts=self.accounts)


# Enforcement


@dataclass(frozen=True)
class Boost:
    """Sets the boosts of all slices. A larger boost may be enforced only once it is committed."""

    boosts: Mapping[str, Mapping[str, int]]

    def apply(self, before: Snapshot) -> Snapshot:
        return replace(before, boosts=self.boosts)


@dataclass(frozen=True)
class Touch:
    """Sets the record of touched targets."""

    touched: Mapping[str, str]

    def apply(self, before: Snapshot) -> Snapshot:
        return replace(before, touched=self.touched)


@dataclass(frozen=True)
class SellBy:
    """Sets the spec that new requests are decided by. The price policy keeps what it learned."""

    spec: SubstrateSpec

    def apply(self, before: Snapshot) -> Snapshot:
        old = before.ledger
        learned = policy_of(self.spec).load(policy_state(old))
        ledger = Ledger(self.spec, old.reservations.values(), learned, old.limit)
        return replace(before, ledger=ledger.freeze())


@dataclass(frozen=True)
class EnforceBy:
    """Sets the Substrate spec that the slices are enforced by."""

    targets: SubstrateSpec

    def apply(self, before: Snapshot) -> Snapshot:
        return replace(before, targets=self.targets)


def policy_state(ledger: Ledger) -> bytes:
    """Return what the price policy has learned, in its stored form."""
    return b"" if ledger.learned is None else policy_of(ledger.substrate).dump(ledger.learned)


def _with_undelivered(before: Snapshot, uid: str, fields: Json) -> Snapshot:
    """Return the snapshot with these status fields added to a request's undelivered outcome."""
    outcome = before.undelivered.get(uid, {}) | fields
    return replace(before, undelivered={**before.undelivered, uid: outcome})


def _without_rows(before: Snapshot, ledger: Ledger, removed: Iterable[Reservation]) -> Snapshot:
    """Return the snapshot with this ledger, from which some reservations were removed.

    A short slice may end before its first status is written. That status still has to show what
    the slice held, so the reservation then moves into the undelivered outcome.
    """
    for reservation in removed:
        if "decision" in (outcome := before.undelivered.get(reservation.uid, {})):
            before = _with_undelivered(before, reservation.uid, booking_of(reservation) | outcome)
    return replace(before, ledger=ledger.freeze())
