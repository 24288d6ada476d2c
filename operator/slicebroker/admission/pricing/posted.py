"""The Adaptive policy under `charge: Price`: a posted price that is learned from sales.

Three rules keep one namespace from steering it:

- **Refusals** cost their sender nothing, so they move no price.
- **Offers are believed** only up to twice what the latest other buyer offered.
- **A run of sales** to one namespace moves its own price freely. It raises the others' at most
  fourfold, and after that only slowly. The next other buyer carries on from its own price.
"""

import math
import struct
import zlib
from dataclasses import astuple, dataclass, replace

import numpy as np

from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.bookings.timeline import Slots, Windows
from slicebroker.admission.pricing.policy import MOST_SECONDS_AHEAD, Bid, Policy
from slicebroker.admission.pricing.price_search import HIGHEST_LEVEL, Sale, Search
from slicebroker.model.contract import Floats

RUN_RISE = math.log(4)
RUN_DRIFT = 0.03  # for each sale that is expected, once a run is long
_LONG_RUN = 6.0  # in typical sales
_BELIEVED = math.log(2)
_SCARCITY = 0.7  # a full period costs exp(this) times an empty one
_STILL_TO_COME = 0.18  # of what is free in a period that starts a stay or more from now
_LOWEST_PER_HOUR = 1e-6  # where the search starts without a floor

_FORMAT = b"sales-1:"
_NUMBERS = struct.Struct("<26d")
_CHECKSUM = struct.Struct("<I")
_LARGEST = 1e18


@dataclass(frozen=True)
class Run:
    """The latest unbroken series of sales to one namespace."""

    namespace: str
    sales: float
    first_level: float
    offered: float  # by its latest sale, as a level
    offered_before: float  # by the sale before the run


@dataclass(frozen=True)
class Sales:
    """The posted-price policy's state: the latest run of sales, and two price searches."""

    own: Search  # for the namespace of the run
    others: Search
    run: Run


class PostedPrice(Policy):
    """The policy that charges a posted price, which it learns from sales.

    It has no worst-case bound, and reads none of L, U, V and σ.
    """

    adds_up = False

    def prices(self, ledger: Ledger, slots: Slots, now_slot: int) -> Floats:
        """Return the resource prices for a namespace that has bought nothing."""
        return self.prices_for("", ledger, slots, now_slot)

    def prices_for(self, namespace: str, ledger: Ledger, slots: Slots, now_slot: int) -> Floats:
        """Return a namespace's resource prices for the slots, which are higher in fuller slots."""
        search, level = self._search_for(namespace, ledger, now_slot)
        per_hour = math.exp(level + _SCARCITY * self._fullness(search, ledger, slots, now_slot))
        # The logarithm's rounding must not turn a floor of 5 into a quote of 5.00001.
        per_hour = min(float(f"{per_hour:.12g}"), self._most_per_hour)
        return per_hour * self._hours(slots.length) / ledger.scale

    def prices_by_start(
        self, namespace: str, ledger: Ledger, windows: Windows, now_slot: int
    ) -> Floats:
        """Return a namespace's resource prices for each window, higher in fuller windows."""
        search, level = self._search_for(namespace, ledger, now_slot)
        fullness = ledger.fullnesses(windows)
        if search:
            ahead = np.clip((windows.firsts - now_slot) * self._hours(1) / search.stay, 0, 1)
            fullness = fullness + _STILL_TO_COME * ahead * (1 - fullness)
        per_hour = np.minimum(np.exp(level + _SCARCITY * fullness), self._most_per_hour)
        prices: Floats = per_hour[:, None] * self._hours(windows.length) / ledger.scale
        return prices

    def for_a_part(self, own: Floats, share: Floats) -> Floats:
        """Price one part of a period at its share of the whole period's prices."""
        return share

    def learn(self, ledger: Ledger, bid: Bid) -> object:
        """Return the policy's next state, with the price searches moved if the bid is a sale."""
        known = self._state(ledger, bid.now_slot)
        if bid.choice is None or bid.on_credit or not bid.admitted:
            return known
        search, level = self._search_for(bid.namespace, ledger, bid.now_slot)
        markup = math.log(bid.value / bid.charge)
        offered = known.run.offered if known else HIGHEST_LEVEL
        run = Run(bid.namespace, 0.0, level, offered, offered)
        if known and known.run.namespace == bid.namespace:
            run = known.run
        sale = Sale(
            at=self._hours(bid.now_slot),
            level=level,
            markup=markup,
            believed_markup=run.offered_before + _BELIEVED - level,
            share=ledger.share(bid.choice.amounts),
            stay=self._hours(bid.slots.length),
            fullness=self._fullness(search, ledger, bid.slots, bid.now_slot),
        )
        search = search or Search.before(sale)
        if known and run.sales >= _LONG_RUN:
            own = search.after(replace(sale, believed_markup=markup))
            others = self._drifted(known.others, sale)
        else:
            own = search.after(sale)
            others = replace(own, level=min(own.level, run.first_level + RUN_RISE))
        run = replace(run, sales=run.sales + search.weight(sale), offered=level + markup)
        return Sales(own, others, run)

    def dump(self, learned: object) -> bytes:
        """Serialise the learned state, in under 400 bytes.

        The state is in hours and shares, so it stays valid when slots or resources change.
        """
        if not isinstance(learned, Sales):
            return b""
        _, *run = astuple(learned.run)
        numbers = _NUMBERS.pack(*astuple(learned.own), *astuple(learned.others), *run)
        body = _FORMAT + numbers + learned.run.namespace.encode()
        return body + _CHECKSUM.pack(zlib.crc32(body))

    def load(self, stored: bytes) -> object:
        """Parse a state that `dump` wrote. Return None if it is damaged or of another format."""
        body, name_at = stored[: -_CHECKSUM.size], len(_FORMAT) + _NUMBERS.size
        if len(body) < name_at or not body.startswith(_FORMAT):
            return None
        if stored != body + _CHECKSUM.pack(zlib.crc32(body)):
            return None
        numbers = _NUMBERS.unpack_from(body, len(_FORMAT))
        own, others = Search(*numbers[:11]), Search(*numbers[11:22])
        run = Run(body[name_at:].decode(errors="replace"), *numbers[22:])
        finite = all(abs(number) < _LARGEST for number in numbers)
        return Sales(own, others, run) if finite and _is_sound(own) and _is_sound(others) else None

    def _state(self, ledger: Ledger, now_slot: int) -> Sales | None:
        """Return what has been learned, unless a clock that was far ahead dated it."""
        if not isinstance(known := ledger.learned, Sales):
            return None
        ahead = max(known.own.at, known.others.at) - self._hours(now_slot)
        return known if 3600 * ahead <= MOST_SECONDS_AHEAD else None

    def _search_for(
        self, namespace: str, ledger: Ledger, now_slot: int
    ) -> tuple[Search | None, float]:
        """Return the search that sets this namespace's price, and its current price level."""
        known, now = self._state(ledger, now_slot), self._hours(now_slot)
        if known is None:
            return None, self._lowest_level
        search = known.own
        if namespace != known.run.namespace:
            search = min(known.own, known.others, key=lambda each: each.level_at(now))
        level = min(search.level_at(now), math.log(self._most_per_hour))
        return search, max(level, self._lowest_level)

    def _fullness(
        self, search: Search | None, ledger: Ledger, slots: Slots, now_slot: int
    ) -> float:
        """Return how full the slots are expected to get, from 0 to 1.

        Later periods get a margin, since they look empty only until their requests come.
        """
        booked = ledger.fullness(slots)
        ahead = min(self._hours(slots.first - now_slot) / search.stay, 1) if search else 0
        return booked + _STILL_TO_COME * max(ahead, 0) * (1 - booked)

    def _drifted(self, others: Search, sale: Sale) -> Search:
        """Return the other namespaces' search, moved slightly by a sale in one buyer's long run.

        The price goes up if the run buys more than is expected of everyone, and down if it buys
        less.
        """
        expected = others.expected_sales(sale.at)
        drift = RUN_DRIFT * min(sale.load / others.load - expected, expected)
        level = min(max(others.level + drift, self._lowest_level), HIGHEST_LEVEL)
        return replace(others, at=max(sale.at, others.at), level=level, opening=level)

    @property
    def _lowest_level(self) -> float:
        """Return the logarithm of the floor price per hour, below which no price falls."""
        return math.log(self.substrate.pricing.floor_per_hour or _LOWEST_PER_HOUR)

    @property
    def _most_per_hour(self) -> float:
        """Return the ceiling price per hour, above which no price rises."""
        return self.substrate.pricing.ceiling_per_hour or math.inf

    def _hours(self, slots: int) -> float:
        """Convert a number of slots to hours."""
        return slots * self.substrate.slot_duration / 3600


def _is_sound(search: Search) -> bool:
    """Return True if the numbers of a loaded price search are within their valid ranges."""
    return (
        min(search.sales, search.load, search.share, search.stay) > 1 / _LARGEST**2
        and min(search.settled, search.gap, search.stated) >= 0
        and max(search.share, search.stated) <= 1
        and search.level <= HIGHEST_LEVEL
    )
