"""Price policies: what the resources cost one request, given the ledger.

L, U and V add up amounts of different resources, so a price is per unit: one maxPerSlice (R)
of a resource for one slot.
"""

import math
from dataclasses import dataclass

import numpy as np

from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.bookings.timeline import Slots, Windows
from slicebroker.admission.pricing.offers import highest_quote_within, quoted
from slicebroker.admission.sizing.offering import Sizing
from slicebroker.allocation.contract import Amounts, Choice
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.model.contract import Floats

# A state that was learned later than this from now is from a clock that was wrong, and is ignored.
MOST_SECONDS_AHEAD = 86_400


@dataclass(frozen=True)
class Bid:
    """A decided request, as a price policy learns from it.

    Only a request whose SLA can be kept and that had a free endpoint becomes a bid.
    """

    value: float
    slots: Slots
    now_slot: int
    sizing: Sizing
    namespace: str
    room: Amounts  # what its namespace could still take
    choice: Choice | None  # the cheapest allocation in that room
    admitted: bool
    charge: float = 0.0  # what it pays, if it is admitted
    # The slice that it replaces pays for part of that, or it may yet be refunded. No policy learns
    # from such a sale, or a tenant could move the prices for free.
    on_credit: bool = False


@dataclass(frozen=True)
class Guarantee:
    """A worst-case bound on the ratio of the offline optimum to the sum of the admitted offers."""

    ratio: float
    small: float  # the share of a capacity up to which the proof may take a slice as small


class Policy:
    """The base class of the price policies, which is also the Greedy policy.

    Under Greedy everything costs the floor price, and the smallest allocation is taken.
    """

    sigma = 1.0  # an offer must cover cost / sigma
    guarantee: Guarantee | None = None
    adds_up = True  # whether the price of a period is the sum of its slots' prices
    # A price list bills a step's seconds and not its whole slots, and heeds a class's priceFactor.
    is_price_list = False

    def __init__(self, substrate: SubstrateSpec) -> None:
        self.substrate = substrate

    @property
    def floor(self) -> float:
        """Return the lowest cost of one unit. It includes σ, so no offer gets under the floor."""
        per_hour = self.substrate.pricing.floor_per_hour or 0.0
        return self.sigma * per_hour * self.substrate.slot_duration / 3600

    @property
    def ceiling(self) -> float:
        """Return the highest cost of one unit, which includes σ as the floor does."""
        per_hour = self.substrate.pricing.ceiling_per_hour or math.inf
        return self.sigma * per_hour * self.substrate.slot_duration / 3600

    def per(self, ledger: Ledger) -> Amounts:
        """Return the amount of each resource that its price is shown for."""
        return ledger.scale

    def round_up(self, price: float) -> float:
        """Round a price up to what is charged for it."""
        return quoted(price)

    def round_down(self, amount: float) -> float | None:
        """Return the highest price that `round_up` leaves within an amount, or None."""
        return highest_quote_within(amount)

    def prices(self, ledger: Ledger, slots: Slots, now_slot: int) -> Floats:
        """Return the price of a thousandth of each resource, summed over the slots."""
        return self.floor * slots.length / ledger.scale

    def prices_for(self, namespace: str, ledger: Ledger, slots: Slots, now_slot: int) -> Floats:
        """Return one namespace's price for a thousandth of each resource, summed over the slots."""
        return self.prices(ledger, slots, now_slot)

    def prices_by_start(
        self, namespace: str, ledger: Ledger, windows: Windows, now_slot: int
    ) -> Floats:
        """Return one namespace's resource prices for each window.

        A policy whose prices vary over time must override this method.
        """
        prices = self.prices_for(namespace, ledger, Slots(0, windows.length), now_slot)
        return np.tile(prices, (len(windows.firsts), 1))

    def for_a_part(self, own: Floats, share: Floats) -> Floats:
        """Return the prices for one part of a period, under a policy whose prices do not add up.

        `own` is the part's prices by itself, and `share` is its share of the whole period's prices.
        Cutting a period into steps must not make it cheaper.
        """
        return np.maximum(own, share)

    @property
    def competitive_ratio(self) -> float | None:
        """Return the policy's worst-case ratio to the offline optimum, or None if it has none."""
        return self.guarantee.ratio if self.guarantee else None

    def learn(self, ledger: Ledger, bid: Bid) -> object:
        """Return the policy's next state, after a bid that is decided but not yet booked."""
        return None

    def dump(self, learned: object) -> bytes:
        """Serialise the policy's learned state, for storing in the ledger."""
        return b""

    def load(self, stored: bytes) -> object:
        """Parse a state that `dump` wrote. Return None if it does not suit this substrate."""
        return None


class FixedThreshold(Policy):
    """The fixed-threshold policy (FTA), in which every unit costs √(L·U)."""

    def prices(self, ledger: Ledger, slots: Slots, now_slot: int) -> Floats:
        """Return the fixed price of a thousandth of each resource, summed over the slots."""
        pricing = self.substrate.pricing
        price = math.sqrt(pricing.min_value_density * pricing.max_value_density)
        return min(max(price, self.floor), self.ceiling) * slots.length / ledger.scale


class Opa(Policy):
    """The paper's policy OPA, whose prices grow exponentially with use.

    By Theorem 1, the price is φ(w) = L·(exp(α·w / 2C) − 1) per resource and slot.
    """

    def __init__(self, substrate: SubstrateSpec) -> None:
        super().__init__(substrate)
        self.sigma, self.alpha = substrate.pricing.sigma, alpha(substrate)
        self.guarantee = self._bound((self.sigma + 1) * self.alpha / 2, 1 / self.alpha)

    def prices(self, ledger: Ledger, slots: Slots, now_slot: int) -> Floats:
        """Return the curve's price for a thousandth of each resource, summed over the slots."""
        lengths, levels = ledger.use.window(slots)
        phi: Floats = lengths.astype(np.float64) @ self._curve(ledger, levels)
        return self.substrate.pricing.min_value_density * phi / ledger.scale

    def prices_by_start(
        self, namespace: str, ledger: Ledger, windows: Windows, now_slot: int
    ) -> Floats:
        """Return the curve's price for a thousandth of each resource, summed over each window."""
        sums = ledger.use.sums(windows, lambda levels: self._curve(ledger, levels))
        return self.substrate.pricing.min_value_density * sums / ledger.scale

    def _use(self, ledger: Ledger, levels: Amounts) -> Floats:
        """Return how far along the price curve these levels of use are, from 0 to 1."""
        return np.minimum(levels / ledger.capacity, 1)

    def _curve(self, ledger: Ledger, levels: Amounts) -> Floats:
        """Return the price of one unit for one slot, divided by L, at each level of use."""
        low = self.substrate.pricing.min_value_density
        curve = np.expm1(self._use(ledger, levels) * (self.alpha / 2))
        return np.minimum(np.maximum(curve, self.floor / low), self.ceiling / low)

    def _bound(self, ratio: float, small: float) -> Guarantee | None:
        """Return the worst-case guarantee, weakened to allow for the floor price.

        Returns None for a floor of L or more, which may turn every request away, and for a ceiling,
        which lets cheap requests fill the substrate.
        """
        if self.ceiling < math.inf:
            return None
        above_floor = 1 - self.floor / self.substrate.pricing.min_value_density
        return Guarantee(ratio / above_floor, small) if above_floor > 0 else None


def longest_stay(substrate: SubstrateSpec) -> float:
    """Return the longest allowed duration of a slice in slots, which is the paper's K."""
    return max(1, substrate.max_duration / substrate.slot_duration)


def alpha(substrate: SubstrateSpec) -> float:
    """Return the steepness of OPA's price curve, α = 2·ln(σ·U·V·K/L + 1)."""
    pricing = substrate.pricing
    spread = pricing.max_value_density / pricing.min_value_density
    return 2 * math.log1p(pricing.sigma * spread * pricing.max_imbalance * longest_stay(substrate))
