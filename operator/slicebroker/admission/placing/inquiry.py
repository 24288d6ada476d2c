"""Looks up what a ledger offers one tenant in given slots: room, prices and an endpoint."""

from collections.abc import Callable
from dataclasses import dataclass

from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.bookings.timeline import Slots, Windows
from slicebroker.admission.pricing.offers import LEAST_OFFER, quoted
from slicebroker.admission.pricing.registry import policy_of
from slicebroker.admission.pricing.tariff import Tariff
from slicebroker.admission.sizing.offering import Sizing
from slicebroker.allocation.contract import Amounts, Choice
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
    is_rounded: bool = False  # `least_offer` is then what is charged, and may be zero

    @property
    def stated(self) -> float:
        """Return the price as a quote and a decision state it."""
        return self.least_offer if self.is_rounded else quoted(self.least_offer)

    @property
    def minimum_offer(self) -> float:
        """Return the lowest valid offer that covers the stated price."""
        return max(self.stated, LEAST_OFFER)


class Inquiry:
    """Prices one tenant's SLA for any period, on a ledger as it stands at one time."""

    def __init__(self, ledger: Ledger, namespace: str, sizing: Sizing, now: int) -> None:
        self.ledger = ledger
        self.sizing = sizing
        self.now_slot = now // ledger.substrate.slot_duration
        self.policy = policy_of(ledger.substrate)
        self._namespace = namespace
        self.charges_price = ledger.substrate.pricing.charges_price
        self.price_factor = sizing.price_factor if self.policy.is_price_list and sizing else 1.0
        if sizing and sizing.is_free:
            self.policy, self.charges_price, self.price_factor = Tariff(ledger.substrate), True, 0.0

    def room(self, slots: Slots) -> Amounts:
        """Return how much of each resource the tenant can still book in these slots.

        Capacity and quota bound every allocation, whatever the policy's prices.
        """
        return self.ledger.room(slots, self._namespace)

    def prices(self, slots: Slots) -> Floats:
        """Return the tenant's price per thousandth of a core or bit/s, summed over the slots."""
        prices = self.policy.prices_for(self._namespace, self.ledger, slots, self.now_slot)
        return self.price_factor * prices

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
        prices = self.policy.prices_by_start(self._namespace, self.ledger, windows, self.now_slot)
        return self.price_factor * prices

    def price(
        self, slots: Slots, sizing: Sizing | None = None, prices: Floats | None = None
    ) -> Price | None:
        """Return the cheapest allocation that fits the slots, with its price, or None if none fits.

        Pass `sizing` to price a later step of a profile, and `prices` if they are not simply
        those of the whole slots.
        """
        prices = self.prices(slots) if prices is None else prices
        choice = (sizing or self.sizing).cheapest(prices, self.room(slots))
        return None if choice is None else self.priced(prices, choice)

    def priced(self, prices: Floats, choice: Choice) -> Price:
        """Return the `Price` of a chosen allocation, with the lowest offer that covers its cost."""
        least = choice.cost / self.policy.sigma
        # A price that is charged is rounded first, or a slice could pay more than it offered.
        if self.charges_price:
            return Price(prices, choice, self.policy.round_up(least), is_rounded=True)
        return Price(prices, choice, least)

    def charge(self, price: Price, offer: float) -> float:
        """Return what an admitted request pays: the price or its offer, as the Substrate says."""
        return price.least_offer if self.charges_price else offer

    def budget(self, offer: float) -> float | None:
        """Return the highest cost that the offer covers, or None if it covers no cost at all."""
        most = self.policy.round_down(offer) if self.charges_price else offer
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
    """Return a usable endpoint that is free in the slots, or None.

    One that is kept for this namespace alone comes first, so that the open ones stay free for other
    tenants. Then a shared one is taken if it is the first that is free. Of equals, the one that has
    been idle for longest is taken, since that leaves the slice before it the most room to extend.
    """
    usable = usable_endpoints(ledger, namespace, snssai)
    own = [each for each in usable if each.namespaces == (namespace,) and not each.shared]
    return _longest_idle(ledger, own, slots) or _longest_idle(ledger, usable, slots)


def _longest_idle(ledger: Ledger, endpoints: list[Endpoint], slots: Slots) -> Endpoint | None:
    """Return the one of these endpoints that `free_endpoint` prefers, or None if none is free."""
    substrate, best, longest = ledger.substrate, None, -1
    enough = substrate.max_duration // substrate.slot_duration
    for endpoint in endpoints:
        if endpoint.shared and best is None:
            return endpoint
        if not endpoint.shared and ledger.is_free(endpoint, slots):
            if (idle := ledger.idle_slots_before(endpoint, slots.first)) >= enough:
                return endpoint
            if idle > longest:
                best, longest = endpoint, idle
    return best
