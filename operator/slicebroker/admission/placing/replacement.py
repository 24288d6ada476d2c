"""Finds the slice that a request replaces, and computes the credit for its unused part."""

from decimal import Decimal
from typing import NamedTuple

import numpy as np

from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.bookings.reservation import Reservation
from slicebroker.admission.bookings.spending import Spending
from slicebroker.admission.bookings.timeline import Slots
from slicebroker.admission.placing.inquiry import Inquiry
from slicebroker.admission.pricing.offers import exactly, offer_rounded_up
from slicebroker.admission.sizing.offering import Request
from slicebroker.api.snssai import identity


class NotReplaceable(Exception):
    """The slice cannot be replaced. The message must not reveal other tenants' slices."""


class Replaced(NamedTuple):
    """What a request replaces."""

    old: Reservation | None = None  # it ends when the request starts
    successors: tuple[Reservation, ...] = ()  # were to take over from `old`, and now never start
    moves: bool = False  # `old` has not begun, and never starts either


def slice_to_replace(ledger: Ledger, request: Request, now: int) -> Reservation | None:
    """Return the reservation that `spec.replaces` names, or None if that field is not set.

    Raises NotReplaceable if the slice is unknown, over or already replaced.
    """
    if (name := request.spec.replaces) is None:
        return None
    old = ledger.named(request.namespace, name)
    if old is None or old.end <= now:
        raise NotReplaceable(
            f"spec.replaces: the namespace {request.namespace} has no running or booked slice "
            f"{name} on this class's Substrate"
        )
    if old.ending:
        raise NotReplaceable(
            f"spec.replaces: {name} is being ended early ({old.ending.reason}); book a new slice"
        )
    last, seen = old, {old.uid}
    while (later := ledger.named(old.namespace, last.replaced_by)) and later.uid not in seen:
        last = later
        seen.add(later.uid)
    # A slice whose replacement has been deleted is the last of its chain again.
    if old.holds_nothing or (last is not old and ledger.predecessor(last) is not None):
        successor = old.replaced_by if last is old else last.name
        raise NotReplaceable(f"spec.replaces: {name} is already replaced by {successor}")
    return old


def what_is_replaced(
    ledger: Ledger, request: Request, named: Reservation, start: int, now: int
) -> Replaced:
    """Return the slices that end if a request replaces the slice `named` from `start` on.

    If `named` is waiting to take over from another slice, the request may start before that. It
    then replaces both. Raises NotReplaceable if `spec.move` or `spec.snssai` cannot be obeyed.
    """
    spec, chain = request.spec, [named]
    while ledger.takes_over(chain[0]) and now < chain[0].start:
        earlier = ledger.predecessor(chain[0])
        if earlier is None or earlier in chain or not (spec.move or start < chain[0].start):
            break
        chain.insert(0, earlier)
    first = chain[0]
    can_move = now < first.start and not ledger.takes_over(first)
    if spec.move and not can_move:
        raise NotReplaceable(f"spec.move: {first.name} has begun, so it cannot be moved")
    by_default = start != named.end and (first is named or start <= first.start)
    if can_move and (by_default if spec.move is None else spec.move):
        used = ledger.spending.get(request.namespace, Spending()).at(now).free_changes
        is_late = is_postponed_late(ledger, first, spec.latest_start_time or start, now)
        if is_late and used >= ledger.substrate.pricing.free_changes:
            raise NotReplaceable(
                f"spec.startTime: {first.name} starts too soon to be postponed, because the "
                f"namespace has already made {used} free changes this month"
            )
        return Replaced(first, tuple(chain[1:]), moves=True)
    if spec.snssai is not None and identity(spec.snssai) != identity(named.snssai):
        raise NotReplaceable(
            f"spec.snssai: a replacement keeps the endpoint of {named.name}, {named.snssai}"
        )
    return Replaced(first, tuple(chain[1:]))


def is_postponed_late(ledger: Ledger, old: Reservation, start: int, now: int) -> bool:
    """Return True if a booking moves to a later start within `freeCancellation` of its own.

    Nobody else may have time to buy the period that it gives up.
    """
    notice = ledger.substrate.pricing.free_cancellation
    return notice is not None and start > old.start and now >= old.start - notice


def unused_payment(inquiry: Inquiry, replaced: Replaced, new: Reservation) -> Decimal:
    """Return what was paid for the parts of the replaced slices that `new` cuts off.

    `inquiry` must use a ledger that leaves those slices out.
    """
    total = Decimal(0)
    for old in filter(None, (replaced.old, *replaced.successors)):
        unused = old.paid.amount
        is_cut = new.start > old.start or inquiry.ledger.takes_over(old)
        if is_cut and not replaced.moves and not old.holds_nothing:  # rounded like a price
            unused = inquiry.policy.round_down(_unused(inquiry, old, new) * (1 + 1e-12)) or 0
        total += exactly(unused)
    return total


def settle(
    inquiry: Inquiry, old: Reservation, new: Reservation, unused: Decimal | None = None
) -> tuple[float, float]:
    """Return the charge for the replacement `new`, and the credit that was deducted.

    The credit is `unused`, by default what was paid for the rest of `old`, up to what `new` owes.
    """
    due = exactly(new.paid.amount)
    credit = min(unused_payment(inquiry, Replaced(old), new) if unused is None else unused, due)
    # A slice that only gives something up pays nothing, however prices have risen since.
    same_class = new.contract.price_factor <= old.contract.price_factor
    free = inquiry.charges_price and same_class and _lies_within(new, old)
    return 0.0 if free else float(due - credit), float(credit)


def _lies_within(new: Reservation, old: Reservation) -> bool:
    """Return True if `new` never holds more of any resource than `old` holds at that time."""
    if new.start < old.start or new.end > old.end:
        return False
    changes = {period.start for period in (*new.periods, *old.periods)}
    return all(
        amount <= old.amounts_at(moment).get(name, 0)
        for moment in changes
        if new.start <= moment < new.end
        for name, amount in new.amounts_at(moment).items()
    )


def _unused(inquiry: Inquiry, old: Reservation, new: Reservation) -> float:
    """Return what was paid for the part of `old` that `new` cuts off.

    That is the part's share of the payment, by resources and time. But prices differ from slot to
    slot, and the expensive slots may be the ones that were used. So the share of the price is
    capped at today's price for the unused part. The share of anything paid above the price is not
    capped.
    """
    ledger, cut = inquiry.ledger, new.start
    whole = unused = 0.0
    for start, end, amounts in old.periods:
        units = float((ledger.vector(amounts) / ledger.scale).sum())
        whole += units * (end - start)
        unused += units * max(end - max(start, cut), 0)
    surplus = max(old.paid.amount - offer_rounded_up(old.paid.cost), 0)
    share = unused / whole
    return share * surplus + min(share * (old.paid.amount - surplus), _price_now(inquiry, old, new))


def _price_now(inquiry: Inquiry, old: Reservation, new: Reservation) -> float:
    """Return today's price for the part of `old` that `new` cuts off.

    In a slot that `old` has begun to use, only what `new` pays for again counts as unused.
    """
    ledger, cut = inquiry.ledger, max(new.start, old.start)
    shared = ledger.slots(cut, cut)  # empty if the cut lies between two slots
    again = ledger.holdings([new])[0][1]
    cost, rest = 0.0, ledger.slots(cut, max(old.end, cut + 1))
    for slots, held in ledger.holdings([old]):
        if slots.first <= shared.first < min(slots.stop, shared.stop):
            cost += float(inquiry.prices_within(shared, rest) @ np.minimum(held, again))
        if slots.stop > shared.stop:
            cost += float(
                inquiry.prices_within(Slots(max(slots.first, shared.stop), slots.stop), rest) @ held
            )
    if inquiry.policy.is_price_list and inquiry.price_factor:  # at the old slice's own class
        cost *= old.contract.price_factor / inquiry.price_factor
    return cost / inquiry.policy.sigma
