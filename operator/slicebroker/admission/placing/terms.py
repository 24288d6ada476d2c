"""Works out the money side of an admission: its charge, credit, refund and right to cancel."""

from dataclasses import replace
from decimal import Decimal
from typing import NamedTuple

from slicebroker.admission.bookings.reservation import Reservation
from slicebroker.admission.placing.placement import Placement
from slicebroker.admission.placing.replacement import (
    Replaced,
    is_postponed_late,
    settle,
    unused_payment,
)
from slicebroker.admission.pricing.offers import exactly


class Sale(NamedTuple):
    """A new reservation with its payment, and what is charged and paid back for it."""

    reservation: Reservation
    charge: float
    credit: float | None = None  # taken off a replacement's charge
    refund: float | None = None  # what a refundable booking had paid beyond that credit
    free_changes: int = 0  # 1 if it counts against `freeChangesPerMonth`
    lapsed: float = 0  # what a slice that is not refundable had paid beyond the credit

    @property
    def net(self) -> Decimal:
        """Return what the sale adds to the namespace's bill."""
        return exactly(self.charge) - exactly(self.refund or 0)


def sale_of(placement: Placement, new: Reservation) -> Sale:
    """Return the sale of a new reservation, whose payment is what it owes before any credit."""
    old, due = placement.old, new.paid.amount
    contract = new.contract._replace(
        refundable_until=_refundable_until(placement, new),
        price_factor=placement.inquiry.price_factor,
    )
    new = replace(new, contract=contract)
    if old is None:
        return Sale(new, due)
    replaced = Replaced(old, tuple(placement.successors), placement.moves)
    unused = unused_payment(placement.inquiry, replaced, new)
    charge, credit = settle(placement.inquiry, old, new, unused)
    new = replace(new, paid=new.paid._replace(amount=float(exactly(charge) + exactly(credit))))
    is_moved = placement.moves and new.start != old.start
    if not (placement.moves and old.is_refundable(placement.now)):
        is_late = is_postponed_late(placement.ledger, old, new.start, placement.now)
        return Sale(
            new, charge, credit, None, int(is_moved and is_late), float(unused - exactly(credit))
        )
    refund = float(unused - exactly(credit)) or None
    return Sale(new, charge, credit, refund, int(is_moved or refund is not None))


def _refundable_until(placement: Placement, new: Reservation) -> int:
    """Return until when a new reservation can be cancelled for a full refund, or else 0.

    So that no tenant holds capacity for free, a namespace has only so many free changes a month.
    And a replacement is refundable only if the booking that it replaces still was. A slice that
    pre-empts others is not, since cancelling it would not bring them back.
    """
    pricing, old, now = placement.ledger.substrate.pricing, placement.old, placement.now
    if (
        pricing.free_cancellation is None
        or placement.preempts
        or (old and not old.is_refundable(now))
    ):
        return 0
    deadline = new.start - pricing.free_cancellation
    is_extension = old is not None and not placement.moves
    if is_extension or placement.spent.free_changes >= pricing.free_changes:
        deadline = min(deadline, old.contract.refundable_until if old else 0)
    return deadline if now < deadline else 0
