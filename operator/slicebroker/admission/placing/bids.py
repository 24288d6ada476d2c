"""Builds the bid that a price policy learns from, out of a decided request."""

from dataclasses import replace

import numpy as np

from slicebroker.admission.bookings.timeline import Slots
from slicebroker.admission.placing.inquiry import Price
from slicebroker.admission.placing.placement import Placement
from slicebroker.admission.pricing.policy import Bid
from slicebroker.admission.sizing.offering import Sizing


def bid_of(
    placement: Placement, start: int, sizing: Sizing, price: Price | None, due: float | None
) -> Bid | None:
    """Return the bid that the price policy learns from, or None if the request adds no demand.

    `due` is what the request pays, or None if it is refused. A replacement counts as demand only
    for the time and the resources that it adds to the old slice.
    """
    if sizing.is_free:
        return None
    inquiry, request = placement.inquiry, placement.request
    slots, share = placement.slots(start), 1.0
    if (old := placement.old) is not None:
        held = placement.ledger.slots(old.start, (old, *placement.successors)[-1].end)
        overlap = float(max(min(held.stop, slots.stop) - max(held.first, slots.first), 0))
        if price is not None:
            scale = placement.ledger.scale
            before = placement.ledger.vector(old.amounts) / scale
            overlap *= min(before.sum() / (price.choice.amounts / scale).sum(), 1)
        if (added := round(slots.length - overlap)) <= 0:
            return None
        share, slots = added / slots.length, Slots(slots.stop - added, slots.stop)
    choice = price.choice if price else None
    if price and price.steps:  # a profile counts as a slice of its mean size
        lengths = [part.slots.length for part in placement.parts(start)]
        mean = np.average(price.steps, axis=0, weights=lengths)
        choice = replace(price.choice, amounts=np.ceil(mean).astype(np.int64))
    return Bid(
        request.spec.value * share,
        slots,
        inquiry.now_slot,
        sizing,
        request.namespace,
        placement.ledger.unbooked(slots, request.namespace),
        choice,
        admitted=due is not None,
        charge=(due or 0.0) * share,
    )
