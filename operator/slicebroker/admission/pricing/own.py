"""A researcher's own price policy: the class to derive it from, and how a decision asks it."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.bookings.timeline import Slots, Windows
from slicebroker.admission.pricing.policy import Bid, Policy, longest_stay
from slicebroker.allocation.contract import Amounts
from slicebroker.api.pricing import Charge, PolicyName
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.errors import BadInput
from slicebroker.model.contract import Floats


@dataclass(frozen=True)
class Market:
    """What a policy may know in advance. A unit is one maxPerSlice of a resource for one slot."""

    capacities: Mapping[str, float]  # in units, by resource
    min_value_density: float  # L
    max_value_density: float  # U
    max_imbalance: float  # V
    longest_stay: float  # K, in slots


@dataclass(frozen=True)
class Offer:
    """A request that has just been decided."""

    namespace: str
    slot: int  # in which it was decided
    slots: int  # that it asked for
    value: float
    units: Mapping[str, float]  # in each slot, of its cheapest allocation; empty if none fitted
    admitted: bool


class PricePolicy:
    """The base class of a price policy of your own. Override `price`, and `learn` if it learns.

    Each simulation uses a new copy, and sets its `market` first.
    """

    market: Market

    @property
    def name(self) -> str:
        """The name in tables and figures. By default it is that of the class."""
        return type(self).__name__

    def price(self, resource: str, use: float) -> float:
        """Return the price of a unit in a slot in which the share `use` of it is booked."""
        raise NotImplementedError(f"{type(self).__name__} must have a method price")

    def learn(self, offer: Offer) -> None:
        """Take note of a decided request."""


class PricedByOwn(SubstrateSpec):
    """A Substrate under a policy of one's own. It exists only in simulations."""

    own: Any


def under_own(substrate: SubstrateSpec, policy: PricePolicy) -> SubstrateSpec:
    """Return the Substrate under a new copy of the policy. Slices pay what they did before."""
    pricing, policy = substrate.pricing, copy.deepcopy(policy)
    policy.market = Market(
        {each.name: each.capacity / each.max_per_slice for each in substrate.all_resources},
        pricing.min_value_density,
        pricing.max_value_density,
        pricing.max_imbalance,
        longest_stay(substrate),
    )
    charge = Charge.PRICE if pricing.charges_price else pricing.charge
    pricing = pricing.model_copy(update={"policy": PolicyName.GREEDY, "charge": charge})
    fields: dict[str, Any] = dict(substrate) | {"pricing": pricing, "own": policy}
    return PricedByOwn.model_construct(**fields)


class Own(Policy):
    """Asks a `PricePolicy`, within the Substrate's floor and ceiling."""

    def __init__(self, substrate: PricedByOwn) -> None:
        super().__init__(substrate)
        self._own: PricePolicy = substrate.own

    def prices(self, ledger: Ledger, slots: Slots, now_slot: int) -> Floats:
        """Return the price of a thousandth of each resource, summed over the slots."""
        lengths, levels = ledger.use.window(slots)
        prices: Floats = lengths.astype(np.float64) @ self._per_unit(ledger, levels) / ledger.scale
        return prices

    def prices_by_start(
        self, namespace: str, ledger: Ledger, windows: Windows, now_slot: int
    ) -> Floats:
        """Return the price of a thousandth of each resource, summed over each window."""
        return ledger.use.sums(windows, lambda use: self._per_unit(ledger, use)) / ledger.scale

    def learn(self, ledger: Ledger, bid: Bid) -> object:
        """Tell the policy of a decided request. It keeps its state itself."""
        shares = (bid.choice.amounts / ledger.scale).tolist() if bid.choice else []
        units = dict(zip(ledger.names, shares, strict=False))
        self._own.learn(
            Offer(bid.namespace, bid.now_slot, bid.slots.length, bid.value, units, bid.admitted)
        )
        return None

    def _per_unit(self, ledger: Ledger, levels: Amounts) -> Floats:
        """Return the price of a unit of each resource, for each row of levels of use."""
        rows = np.minimum(levels / ledger.capacity, 1).tolist()
        prices = [list(map(self._checked_price, ledger.names, row)) for row in rows]
        return np.clip(prices, self.floor, max(self.floor, min(self.ceiling, 1e100)))

    def _checked_price(self, resource: str, use: float) -> float:
        price: object = self._own.price(resource, use)
        if not isinstance(price, int | float | np.number) or math.isnan(price) or price < 0:
            raise BadInput(
                f"policy {self._own.name}: price({resource!r}, {use:.3g}) gave {price!r:.40}, and "
                "must give a number from 0 up"
            )
        return float(price)
