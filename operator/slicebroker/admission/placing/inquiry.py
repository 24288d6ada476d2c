"""Looks up what a ledger offers one tenant in given slots: room, prices and an endpoint."""

from collections.abc import Callable
from dataclasses import dataclass

from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.bookings.timeline import Slots, Windows
from slicebroker.admission.pricing.offers import highest_quote_within, quoted
from slicebroker.admission.pricing.registry import policy_of
from slicebroker.admission.sizing.offering import Sizing
from slicebroker.allocation.contract import Amounts, Choice
from slicebroker.api.pricing import Charge
from slicebroker.api.snssai import identity
from slicebroker.api.substrate import Endpoint
from slicebroker.model.contract import Floats


@dataclass(frozen=True)
class Price:
    """The cheapest allocation that fits, at the policy's prices."""

    prices: Floats  # per thousandth of each resource, summed over the slots
    choice: Choice
    least_offer: float
    steps: tuple[Amounts, ...] = ()  # of a profile. `choice` then has the most of each resource


class Inquiry:
    """Prices one tenant's SLA for any period, on a ledger as it stands at one time."""

    def __init__(self, ledger: Ledger, namespace: str, sizing: Sizing, now: int) -> None:
        self.ledger = ledger
        self.sizing = sizing
        self.now_slot = now // ledger.substrate.slot_duration
        self.policy = policy_of(ledger.substrate)
        self._namespace = namespace
        self.charges_price = ledger.substrate.pricing.charge is Charge.PRICE

    def room(self, slots: Slots) -> Amounts:
        """Return how much of each resource the tenant can still book in these slots.

        Capacity and quota bound every allocation, whatever the policy's prices.
        """
        return self.ledger.room(slots, self._namespace)

    def prices(self, slots: Slots) -> Floats:
        """Return the tenant's price per thousandth of a core or bit/s, summed over the slots."""
        return self.policy.prices_for(self._namespace, self.ledger, slots, self.now_slot)

    def prices_within(
        self, run: Slots, whole: Slots, prices: Callable[[Slots], Floats] | None = None
    ) -> Floats:
        """Return the resource prices for `run`, when it is bought as part of the period `whole`.

        A caller that has already computed the prices can pass a lookup as `prices`.
        """
        prices = prices or self.prices
        if run == whole or self.policy.adds_up:
            return prices(run)
        return self.policy.for_a_part(prices(run), prices(whole) * run.length / whole.length)

    def prices_by_start(self, windows: Windows) -> Floats:
        """Return the tenant's price for a thousandth of each resource, for each window."""
        return self.policy.prices_by_start(self._namespace, self.ledger, windows, self.now_slot)

    def price(self, slots: Slots, sizing: Sizing | None = None) -> Price | None:
        """Return the cheapest allocation that fits the slots, with its price, or None if none fits.

        Pass `sizing` to price a later step of a profile.
        """
        prices = self.prices(slots)
        choice = (sizing or self.sizing).cheapest(prices, self.room(slots))
        return None if choice is None else self.priced(prices, choice)

    def priced(self, prices: Floats, choice: Choice) -> Price:
        """Return the `Price` of a chosen allocation, with the lowest offer that covers its cost."""
        least = choice.cost / self.policy.sigma
        # A price that is charged is rounded first, or a slice could pay more than it offered.
        return Price(prices, choice, quoted(least) if self.charges_price else least)

    def charge(self, price: Price, offer: float) -> float:
        """Return what an admitted request pays: the price or its offer, as the Substrate says."""
        return price.least_offer if self.charges_price else offer

    def budget(self, offer: float) -> float | None:
        """Return the highest cost that the offer covers, or None if it covers no cost at all."""
        most = highest_quote_within(offer) if self.charges_price else offer
        return None if most is None else most * self.policy.sigma


def usable_endpoints(ledger: Ledger, namespace: str, snssai: str | None) -> list[Endpoint]:
    """Return the endpoints open to a namespace. With an `snssai`, return only that endpoint."""
    return [
        endpoint
        for endpoint in ledger.substrate.endpoints
        if (snssai is None or identity(snssai) == identity(endpoint.snssai))
        and (not endpoint.namespaces or namespace in endpoint.namespaces)
    ]


def free_endpoint(
    ledger: Ledger, namespace: str, snssai: str | None, slots: Slots
) -> Endpoint | None:
    """Return the first usable endpoint, in the Substrate's order, that is free in the slots."""
    usable = usable_endpoints(ledger, namespace, snssai)
    return next((endpoint for endpoint in usable if ledger.is_free(endpoint, slots)), None)
