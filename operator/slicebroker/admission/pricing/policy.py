"""Price policies: what the resources cost one request, given the ledger.

L, U and V add up amounts of different resources, so a price is per unit: one maxPerSlice (R)
of a resource for one slot.
"""

import math
from dataclasses import dataclass

import numpy as np

from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.bookings.timeline import Slots, Windows
from slicebroker.admission.sizing.offering import Sizing
from slicebroker.allocation.contract import Amounts, Choice
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.model.contract import Floats


@dataclass(frozen=True)
class Bid:
    """A decided request whose SLA can be kept and that had a free endpoint, to learn from."""

    value: float
    slots: Slots
    now_slot: int
    sizing: Sizing
    namespace: str
    room: Amounts  # what its namespace could still take
    choice: Choice | None  # the cheapest allocation in that room
    admitted: bool
    charge: float = 0.0  # what it pays, if it is admitted
    on_credit: bool = False  # the slice that it replaces pays for part of that, or for all


@dataclass(frozen=True)
class Guarantee:
    """A worst-case bound on the offline optimum over the sum of the admitted offers."""

    ratio: float
    small: float  # the share of a capacity up to which the proof may take a slice as small


class Policy:
    """The base is Greedy: everything costs the floor, and the smallest allocation is taken."""

    sigma = 1.0  # an offer must cover cost / sigma
    guarantee: Guarantee | None = None
    adds_up = True  # whether the price of a period is the sum of its slots' prices

    def __init__(self, substrate: SubstrateSpec) -> None:
        self.substrate = substrate

    @property
    def floor(self) -> float:
        """The least cost of a unit. It includes σ, so that no offer gets under the floor."""
        per_hour = self.substrate.pricing.floor_per_hour or 0.0
        return self.sigma * per_hour * self.substrate.slot_duration / 3600

    def prices(self, ledger: Ledger, slots: Slots, now_slot: int) -> Floats:
        """Per thousandth of each resource, summed over the slots."""
        return self.floor * slots.length / ledger.scale

    def prices_for(self, namespace: str, ledger: Ledger, slots: Slots, now_slot: int) -> Floats:
        """The same for one namespace."""
        return self.prices(ledger, slots, now_slot)

    def prices_by_start(
        self, namespace: str, ledger: Ledger, windows: Windows, now_slot: int
    ) -> Floats:
        """`prices_for` for each window. A policy whose prices vary over time must override it."""
        prices = self.prices_for(namespace, ledger, Slots(0, windows.length), now_slot)
        return np.tile(prices, (len(windows.firsts), 1))

    def for_a_part(self, own: Floats, share: Floats) -> Floats:
        """Where prices do not add up: from a step's own, and its share of its whole period's.

        Cutting a period into steps must not make it cheaper.
        """
        return np.maximum(own, share)

    @property
    def competitive_ratio(self) -> float | None:
        return self.guarantee.ratio if self.guarantee else None

    def learn(self, ledger: Ledger, bid: Bid) -> object:
        """The next `ledger.learned`. The bid has been decided but is not booked yet."""
        return None

    def dump(self, learned: object) -> bytes:
        return b""

    def load(self, stored: bytes) -> object:
        """The inverse of `dump`, or None for a state that does not suit this substrate."""
        return None


class FixedThreshold(Policy):
    """FTA: every unit costs √(L·U)."""

    def prices(self, ledger: Ledger, slots: Slots, now_slot: int) -> Floats:
        pricing = self.substrate.pricing
        price = math.sqrt(pricing.min_value_density * pricing.max_value_density)
        return max(price, self.floor) * slots.length / ledger.scale


class Opa(Policy):
    """The paper's Theorem 1: φ(w) = L·(exp(α·w / 2C) − 1) per resource and slot."""

    def __init__(self, substrate: SubstrateSpec) -> None:
        super().__init__(substrate)
        self.sigma, self.alpha = substrate.pricing.sigma, alpha(substrate)
        self.guarantee = self._bound((self.sigma + 1) * self.alpha / 2, 1 / self.alpha)

    def prices(self, ledger: Ledger, slots: Slots, now_slot: int) -> Floats:
        lengths, levels = ledger.use.window(slots)
        phi: Floats = lengths.astype(np.float64) @ self._curve(ledger, levels)
        return self.substrate.pricing.min_value_density * phi / ledger.scale

    def prices_by_start(
        self, namespace: str, ledger: Ledger, windows: Windows, now_slot: int
    ) -> Floats:
        sums = ledger.use.sums(windows, lambda levels: self._curve(ledger, levels))
        return self.substrate.pricing.min_value_density * sums / ledger.scale

    def _use(self, ledger: Ledger, levels: Amounts) -> Floats:
        """How far along the curve these levels are, from 0 to 1."""
        return np.minimum(levels / ledger.capacity, 1)

    def _curve(self, ledger: Ledger, levels: Amounts) -> Floats:
        """φ / L per unit, for one slot at each of these levels."""
        floor = self.floor / self.substrate.pricing.min_value_density
        return np.maximum(np.expm1(self._use(ledger, levels) * (self.alpha / 2)), floor)

    def _bound(self, ratio: float, small: float) -> Guarantee | None:
        """A floor weakens the bound, and one of L or more may turn every request away."""
        above_floor = 1 - self.floor / self.substrate.pricing.min_value_density
        return Guarantee(ratio / above_floor, small) if above_floor > 0 else None


def longest_stay(substrate: SubstrateSpec) -> float:
    """K, in slots."""
    return max(1, substrate.max_duration / substrate.slot_duration)


def alpha(substrate: SubstrateSpec) -> float:
    """α = 2·ln(σ·U·V·K/L + 1)."""
    pricing = substrate.pricing
    spread = pricing.max_value_density / pricing.min_value_density
    return 2 * math.log1p(pricing.sigma * spread * pricing.max_imbalance * longest_stay(substrate))
