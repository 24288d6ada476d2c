"""The Adaptive policy under `charge: Offer`: prices learned from offers, between two guards.

- The **learned price** is the offer at which recent demand would just fill the substrate, higher
  when the period is fuller than usual and lower when it is emptier.
- The **reserve** guards against a price that is too low. The top tenth of each resource costs at
  least OPA's curve, squeezed into that tenth.
- The **credit** guards against a price that is too high. Learned prices may turn away at most 50
  times the revenue earned so far.

docs/researchers/pricing-results.md derives the competitive ratio from the two guards alone,
so it holds whatever is learned.
"""

import math
import struct
import zlib
from dataclasses import dataclass

import numpy as np

from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.bookings.timeline import Slots, Windows
from slicebroker.admission.pricing.demand import MAX_BINS, RecentDemand
from slicebroker.admission.pricing.policy import MOST_SECONDS_AHEAD, Bid, Opa
from slicebroker.allocation.contract import Amounts
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.model.contract import Floats

RESERVE = 0.1  # h
CREDIT_PER_REVENUE = 50.0  # c

_HEADER = struct.Struct("<IqH5d")
_FARTHEST_BIN = 8000  # beyond it, a price is no longer a float


@dataclass(frozen=True)
class Learned:
    """The Adaptive policy's state: the recent demand, and the credit that is left."""

    demand: RecentDemand
    credit: float  # the value that learned prices may still turn away


class Adaptive(Opa):
    """The policy that charges offers, and admits by the higher of a learned and a reserve price."""

    adds_up = False

    def __init__(self, substrate: SubstrateSpec) -> None:
        super().__init__(substrate)
        reserve = (self.sigma + 1) * self.alpha / (2 * RESERVE)
        self.guarantee = self._bound(1 + CREDIT_PER_REVENUE + reserve, RESERVE / self.alpha)

    def prices(self, ledger: Ledger, slots: Slots, now_slot: int) -> Floats:
        """Return each resource's price for the slots: the higher of learned and reserve price."""
        reserve, state = self._reserve_prices(ledger, slots), self._state(ledger, now_slot)
        if state is None:
            return reserve
        # The peak counts for every slot: later ones look empty only until their requests come.
        use = np.minimum(ledger.use.peak(slots) / ledger.capacity, 1)
        price = state.demand.price(now_slot, ledger.capacity / ledger.scale, 1 - RESERVE, use)
        # No slice has over one unit of a resource, so none pays more than the credit for this.
        learned = min(price * slots.length, state.credit) * state.demand.mix / ledger.scale
        return np.minimum(np.maximum(reserve, learned), self.ceiling * slots.length / ledger.scale)

    def prices_by_start(
        self, namespace: str, ledger: Ledger, windows: Windows, now_slot: int
    ) -> Floats:
        """Return the resource prices for each window: the higher of learned and reserve price."""
        reserve = super().prices_by_start(namespace, ledger, windows, now_slot)
        if (state := self._state(ledger, now_slot)) is None:
            return reserve
        use = np.minimum(ledger.use.peaks(windows) / ledger.capacity, 1)
        prices = state.demand.prices(now_slot, ledger.capacity / ledger.scale, 1 - RESERVE, use)
        capped = np.minimum(prices * windows.length, state.credit)
        learned = capped[:, None] * state.demand.mix / ledger.scale
        most = self.ceiling * windows.length / ledger.scale
        return np.minimum(np.maximum(reserve, learned), most)

    def learn(self, ledger: Ledger, bid: Bid) -> object:
        """Return the policy's state, with the demand and the credit updated for a decided bid.

        An offer is read only if it could have been sold: it fits, and covers the reserve price. Any
        other bid is refused whatever the learned price, so its offer could be huge at no risk.
        """
        before = self._state(ledger, bid.now_slot)
        if bid.on_credit:
            return before
        if bid.choice is None or not (bid.admitted or self._covers_reserve(ledger, bid)):
            if before is None or not _is_crowded_out(ledger, bid):
                return before
            return Learned(before.demand.with_one_crowded_out(), before.credit)

        before = before or Learned(RecentDemand.none(bid.now_slot, len(ledger.names)), 0.0)
        units, capacity = bid.choice.amounts / ledger.scale, ledger.capacity / ledger.scale
        credit = before.credit + (CREDIT_PER_REVENUE * bid.value if bid.admitted else -bid.value)
        return Learned(
            before.demand.with_request(bid.now_slot, bid.value, bid.slots.length, units, capacity),
            # Credit fades with the demand, so that a good past does not excuse a bad present.
            max(credit, 0.0) * before.demand.fading(bid.now_slot),
        )

    def dump(self, learned: object) -> bytes:
        """Serialise the learned state exactly, so that a restart changes no decision.

        The result takes at most 13 kB.
        """
        if not isinstance(learned, Learned):
            return b""
        demand = learned.demand
        sums = demand.requests, demand.stays, demand.elapsed, demand.crowded_out, learned.credit
        header = _HEADER.pack(self._signature(), demand.slot, len(demand.bins), *sums)
        numbers = np.vstack([demand.mix, demand.loads]).astype("<f8")
        return header + numbers.tobytes() + demand.bins.astype("<i2").tobytes()

    def load(self, stored: bytes) -> object:
        """Parse a state that `dump` wrote. Return None if it is damaged or has other units."""
        if len(stored) < _HEADER.size:
            return None
        signature, slot, count, *sums = _HEADER.unpack_from(stored)
        requests, stays, elapsed, crowded_out, credit = sums
        width = len(self.substrate.all_resources)
        bins_at = _HEADER.size + 8 * width * (count + 1)
        if signature != self._signature() or len(stored) != bins_at + 2 * count:
            return None
        numbers = np.frombuffer(stored[_HEADER.size : bins_at], "<f8").reshape(-1, width).copy()
        bins = np.frombuffer(stored[bins_at:], "<i2").copy()
        sound = (
            1 <= count <= MAX_BINS
            and all(0 <= number < math.inf for number in (*sums, *numbers.flat))
            and min(requests, stays, numbers[0].min()) > 0
            and all(abs(each) <= _FARTHEST_BIN for each in bins.tolist())
        )
        if not sound:
            return None
        mix, loads = numbers[0], numbers[1:]
        demand = RecentDemand(slot, requests, stays, elapsed, crowded_out, mix, bins, loads)
        return Learned(demand, credit)

    def _state(self, ledger: Ledger, now_slot: int) -> Learned | None:
        """Return what has been learned, unless a clock that was far ahead dated it."""
        if not isinstance(state := ledger.learned, Learned):
            return None
        ahead = (state.demand.slot - now_slot) * self.substrate.slot_duration
        return state if ahead <= MOST_SECONDS_AHEAD else None

    def _reserve_prices(self, ledger: Ledger, slots: Slots) -> Floats:
        """Return the prices of OPA's curve, squeezed into the top tenth of each resource."""
        return super().prices(ledger, slots, 0)

    def _use(self, ledger: Ledger, levels: Amounts) -> Floats:
        """Return how far these levels of use reach into the reserve, from 0 to 1."""
        return np.minimum(np.maximum(levels / ledger.capacity - (1 - RESERVE), 0) / RESERVE, 1)

    def _covers_reserve(self, ledger: Ledger, bid: Bid) -> bool:
        """Return True if the bid's offer covers its cheapest allocation at the reserve prices."""
        prices = self._reserve_prices(ledger, bid.slots)
        if not prices.any():
            return True
        choice = bid.sizing.cheapest(prices, bid.room)
        return choice is not None and bid.value >= choice.cost / self.sigma

    def _signature(self) -> int:
        """Return a checksum of the state's format and units, to detect an incompatible state."""
        resources = [(each.name, each.max_per_slice) for each in self.substrate.all_resources]
        return zlib.crc32(repr((1, self.substrate.slot_duration, resources)).encode())


def _is_crowded_out(ledger: Ledger, bid: Bid) -> bool:
    """Return True if the slice fits an empty substrate and its quota, but is too large just now.

    Too large means that it does not fit the current slot without using the reserve.
    """
    points = bid.sizing.minimal
    unbooked = ledger.unbooked(Slots(bid.now_slot, bid.now_slot + 1))
    unreserved = unbooked - RESERVE * ledger.capacity
    fits_ever = (points <= ledger.most_for(bid.namespace)).all(axis=1).any()
    return bool(fits_ever and not (points <= np.maximum(unreserved, 0)).all(axis=1).any())
