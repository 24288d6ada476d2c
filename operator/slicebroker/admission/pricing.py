"""Price policies: what the resources cost one request, given the ledger.

L, U and V add up amounts of different resources, so a price is per unit: one maxPerSlice (R)
of a resource for one slot.
"""

import math
from dataclasses import dataclass

import numpy as np

from slicebroker.admission.ledger import Ledger
from slicebroker.admission.offering import Sizing
from slicebroker.admission.timeline import Slots, Timeline
from slicebroker.allocation.contract import Amounts
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.model.contract import Floats


@dataclass(frozen=True)
class Tariff:
    """One way to be admitted: fit into `room`, with an offer of at least cost / sigma.

    Whatever `room` says, the decision never sells more than the ledger has left.
    """

    prices: Floats  # per thousandth of each resource, summed over the slots
    room: Amounts | None = None  # None: all that is left
    sigma: float = 1.0
    pool: str = ""  # if named, the ledger keeps the use of its reservations in `use_by_pool`


@dataclass(frozen=True)
class Bid:
    """A request whose SLA can be kept and that has a free endpoint, for a policy to learn from."""

    value: float
    slots: Slots
    now_slot: int
    sizing: Sizing


class Policy:
    """The base is Greedy: everything is free, so whatever fits is admitted at its smallest."""

    def __init__(self, substrate: SubstrateSpec) -> None:
        self.substrate = substrate

    def tariffs(self, ledger: Ledger, slots: Slots) -> list[Tariff]:
        """Tried in order: the first whose price the offer covers admits the request."""
        return [Tariff(np.zeros(len(ledger.names)))]

    @property
    def competitive_ratio(self) -> float | None:
        """A worst-case bound on the offline optimum over the revenue, if there is one."""
        return None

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

    def tariffs(self, ledger: Ledger, slots: Slots) -> list[Tariff]:
        pricing = self.substrate.pricing
        price = math.sqrt(pricing.min_value_density * pricing.max_value_density)
        return [Tariff(price * slots.length / ledger.scale)]


class Opa(Policy):
    """The paper's Theorem 1: φ(w) = L·(exp(α·w / 2C) − 1) per resource and slot."""

    def __init__(self, substrate: SubstrateSpec) -> None:
        super().__init__(substrate)
        self.alpha = alpha(substrate)

    def tariffs(self, ledger: Ledger, slots: Slots) -> list[Tariff]:
        prices = self.prices(ledger.use, ledger.capacity, slots) / ledger.scale
        return [Tariff(prices, sigma=self.substrate.pricing.sigma)]

    def prices(self, use: Timeline, capacity: Amounts, slots: Slots) -> Floats:
        """φ summed over the slots, per unit of each resource."""
        lengths, levels = use.window(slots)
        phi = np.expm1(np.minimum(levels / capacity, 1) * (self.alpha / 2))
        return np.asarray(self.substrate.pricing.min_value_density * (lengths @ phi), np.float64)

    @property
    def competitive_ratio(self) -> float:
        return (self.substrate.pricing.sigma + 1) * self.alpha / 2


def alpha(substrate: SubstrateSpec) -> float:
    """α = 2·ln(σ·U·V·K/L + 1), with K the longest stay in slots."""
    pricing = substrate.pricing
    longest_stay = max(1, substrate.max_duration / substrate.slot_duration)
    spread = pricing.max_value_density / pricing.min_value_density
    return 2 * math.log(pricing.sigma * spread * pricing.max_imbalance * longest_stay + 1)
