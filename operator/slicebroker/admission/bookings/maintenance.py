"""Works out how much of a substrate's capacity its maintenance windows leave for sale."""

import numpy as np

from slicebroker.admission.bookings.timeline import Slots, Timeline, runs_of
from slicebroker.allocation.contract import Amounts
from slicebroker.api.maintenance import Maintenance
from slicebroker.api.substrate import SubstrateSpec


def slots_of(window: Maintenance, substrate: SubstrateSpec) -> Slots:
    """Return the slots that a maintenance window touches."""
    return Slots.touching(window.start_time, window.end_time, substrate.slot_duration)


def share_left(window: Maintenance, capacity: Amounts) -> Amounts:
    """Return how much of each resource a maintenance window leaves for sale."""
    return (capacity * ((window.capacity_percent or 0) / 100) + 0.5).astype(np.int64)


def withheld(substrate: SubstrateSpec, capacity: Amounts) -> Timeline:
    """Return how much of each resource is not for sale. Of two windows, the stricter counts."""
    windows, timeline = substrate.maintenance or (), Timeline(len(capacity))
    for slots, indices in runs_of([slots_of(window, substrate) for window in windows]):
        left = np.min([share_left(windows[index], capacity) for index in indices], axis=0)
        timeline.add(slots, capacity - left)
    return timeline


def window_in(substrate: SubstrateSpec, slots: Slots) -> Maintenance | None:
    """Return the strictest maintenance window that touches these slots, or None."""
    touching = (w for w in substrate.maintenance or () if slots_of(w, substrate).overlaps(slots))
    return min(touching, key=lambda w: (w.capacity_percent or 0, w.start_time), default=None)
