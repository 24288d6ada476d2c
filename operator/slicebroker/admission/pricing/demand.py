"""Tracks recent demand, ranked by its offers. This is the part of the Adaptive policy that learns.

It is a histogram that fades, so its size does not depend on the rate of requests, and a flood of
low offers cannot push the others out. Amounts are in units: one maxPerSlice of a resource.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from slicebroker.model.contract import Floats

BINS_PER_DOUBLING = 8
MAX_BINS = 96  # 12 doublings, which need not be next to each other
_MEMORY_STAYS = 2.0  # evidence fades by a factor of e in this many mean stays
_LEAST_EVIDENCE = 48.0  # but never to less than this many requests
_SCARCITY_POWER = 4  # a resource half as full as another gets a sixteenth of its price
_LEAST_SCARCITY = 0.1
_MOST_SLACK = 0.65


@dataclass(frozen=True)
class RecentDemand:
    """A fading histogram of the resources that recent requests asked for, by offer per unit."""

    slot: int  # of the latest request
    requests: float
    stays: float  # the requests' slots, summed
    elapsed: float  # the slots in which they came
    crowded_out: float  # further requests that found the substrate full; at most `requests`
    mix: Floats  # how a price is split between the resources; it sums to 1
    bins: NDArray[np.int16]  # log₂(offer per slot and mix-weighted unit) in eighths, falling
    loads: Floats  # (bins, resources): the units times slots that were asked for

    @classmethod
    def none(cls, slot: int, resources: int) -> "RecentDemand":
        """Return the empty histogram, from before any request."""
        mix, bins = np.full(resources, 1 / resources), np.empty(0, dtype=np.int16)
        return cls(slot, 0.0, 0.0, 1.0, 0.0, mix, bins, np.empty((0, resources)))

    def price(self, slot: int, capacity: Floats, target: float, use: Floats) -> float:
        """Return the unit price at which the best offers would fill `target` of `capacity`.

        That is the lowest offer that would be served. The target share grows by as much as `use` is
        below what a request usually finds, and shrinks by as much as it is above. A request usually
        finds less than the target: half of a slot's turnover is still to be refilled, and large
        slices pack badly.
        """
        marginal = self._marginal(*self._market(slot, capacity, target, use))
        return 0.0 if marginal is None else 2.0 ** (int(self.bins[marginal]) / BINS_PER_DOUBLING)

    def prices(self, slot: int, capacity: Floats, target: float, uses: Floats) -> Floats:
        """Return the unit price, as `price` computes it, for each row of `uses`."""
        cumulative, supply, quiet = self._market(slot, capacity, target, uses)
        columns = zip(cumulative.T, (supply * self._span(quiet)).T, strict=True)
        marginal = np.min([demand.searchsorted(most, "right") for demand, most in columns], axis=0)
        prices: Floats = np.append(2.0 ** (self.bins / BINS_PER_DOUBLING), 0)[marginal]
        return prices

    def _market(
        self, slot: int, capacity: Floats, target: float, use: Floats
    ) -> tuple[Floats, Floats, float]:
        """Return the demand at each price, the supply, and the slots since the latest request."""
        cumulative = self.loads.cumsum(axis=0)
        turnover = self.requests / self.stays
        slack = turnover / 2 + np.sqrt(cumulative[-1] / (self.stays * capacity))
        usual = target - np.minimum(slack, _MOST_SLACK)
        quiet = max(slot - self.slot - 1, 0) / self.fading(slot)  # empty slots are evidence too
        return cumulative, (target + usual - use) * capacity, quiet

    def fading(self, slot: int) -> float:
        """Return the factor, up to 1, by which the recorded demand has faded by `slot`."""
        if slot <= self.slot or self.requests <= _LEAST_EVIDENCE:
            return 1.0
        memory = _MEMORY_STAYS * self.stays / self.requests
        return max(math.exp((self.slot - slot) / memory), _LEAST_EVIDENCE / self.requests)

    def with_request(
        self, slot: int, value: float, stay: int, units: Floats, capacity: Floats
    ) -> "RecentDemand":
        """Return a copy of the histogram, faded to `slot`, with one more request added."""
        density = max(value / (stay * float(self.mix @ units)), 1e-300)
        own = math.floor(math.log2(density) * BINS_PER_DOUBLING)
        kept = self.fading(slot)
        bins, loads = self.bins, self.loads * kept
        row = int(np.count_nonzero(bins > own))
        if row == len(bins) or bins[row] != own:
            bins, loads = np.insert(bins, row, own), np.insert(loads, row, 0, axis=0)
        loads[row] += stay * units
        if len(bins) > MAX_BINS:
            # The lightest bin joins its lower neighbour, so no price is raised by it.
            lightest = int((loads[:-1] @ self.mix).argmin())
            loads[lightest + 1] += loads[lightest]
            bins, loads = np.delete(bins, lightest), np.delete(loads, lightest, axis=0)
        demand = RecentDemand(
            max(slot, self.slot),
            self.requests * kept + 1,
            self.stays * kept + stay,
            self.elapsed * kept + max(slot - self.slot, 0),
            self.crowded_out * kept,
            self.mix,
            bins,
            loads,
        )
        return replace(demand, mix=demand._scarcity(capacity))

    def with_one_crowded_out(self) -> "RecentDemand":
        """Return a copy that counts one more request that found the substrate full.

        Such requests are assumed to be like the others. They can at most double the demand.
        """
        return replace(self, crowded_out=min(self.crowded_out + 1, self.requests))

    def _marginal(self, cumulative: Floats, supply: Floats, quiet: float = 0) -> int | None:
        """Return the first bin at which demand per slot exceeds a resource's supply, or None."""
        over = np.logical_or.reduce(cumulative > supply * self._span(quiet), axis=1)
        return int(over.argmax()) if over[-1] else None

    def _span(self, quiet: float) -> float:
        """Return the number of slots over which the recorded demand is spread."""
        # Requests seen for less than a stay are not yet a stream: they only overlap each other.
        span = max(self.elapsed + quiet, self.stays / self.requests)
        return span * (self.requests / (self.requests + self.crowded_out))

    def _scarcity(self, capacity: Floats) -> Floats:
        """Return how to split a price between the resources, with more on the scarcer ones.

        Scarcity is how full the demand worth serving would make each resource.
        """
        cumulative = self.loads.cumsum(axis=0)
        marginal = self._marginal(cumulative, capacity)
        fullness = cumulative[-1 if marginal is None else marginal] / capacity
        weights = np.maximum(fullness / fullness.max(), _LEAST_SCARCITY) ** _SCARCITY_POWER
        mix: Floats = weights / capacity / (weights / capacity).sum()
        return mix
