"""The Tariff policy: a price list, with a surge on each resource as a slot fills."""

from decimal import ROUND_FLOOR

import numpy as np

from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.bookings.timeline import Slots, Windows
from slicebroker.admission.pricing.offers import to_millionths
from slicebroker.admission.pricing.policy import Policy
from slicebroker.allocation.contract import Amounts
from slicebroker.api.quantity import MILLI
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.model.contract import Floats


class Tariff(Policy):
    """Charges each resource's rate, times `maxSurge` to the power of its share that is booked.

    It learns nothing, so a price depends only on the bookings in its own slots.
    """

    is_price_list = True

    def __init__(self, substrate: SubstrateSpec) -> None:
        super().__init__(substrate)
        rates = [(substrate.pricing.rates or {}).get(r.name) for r in substrate.all_resources]
        self._per = np.array(
            [
                (rate.per or MILLI) if rate else resource.max_per_slice
                for rate, resource in zip(rates, substrate.all_resources, strict=True)
            ]
        )
        self.rates: Floats = np.array([rate.per_hour if rate else 0.0 for rate in rates])
        self._list_price: Floats = self.rates / self._per * substrate.slot_duration / 3600

    def per(self, ledger: Ledger) -> Amounts:
        """Return the amount of each resource that its rate is for."""
        return self._per

    def prices(self, ledger: Ledger, slots: Slots, now_slot: int) -> Floats:
        """Return the price of a thousandth of each resource, summed over the slots."""
        lengths, levels = ledger.use.window(slots)
        surges: Floats = lengths.astype(np.float64) @ self._surge(ledger, levels)
        return self._list_price * surges

    def prices_by_start(
        self, namespace: str, ledger: Ledger, windows: Windows, now_slot: int
    ) -> Floats:
        """Return the price of a thousandth of each resource, summed over each window."""
        return self._list_price * ledger.use.sums(windows, lambda use: self._surge(ledger, use))

    def round_up(self, price: float) -> float:
        """Round a price up to a millionth. It may be zero."""
        return to_millionths(price)

    def round_down(self, amount: float) -> float | None:
        """Round an amount down to a millionth."""
        return to_millionths(amount, ROUND_FLOOR)

    def _surge(self, ledger: Ledger, levels: Amounts) -> Floats:
        """Return how many times its list price each resource costs, at each level of use."""
        most = self.substrate.pricing.max_surge or 1.0
        return np.power(most, np.minimum(levels / ledger.capacity, 1))
