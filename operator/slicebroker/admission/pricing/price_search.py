"""Searches for the going price: each sale may raise it, and time without sales lowers it.

A *level* is the logarithm of the price of one maxPerSlice for an hour on an empty substrate.
Times are in hours. Sales count by their *load*, the share of the substrate times the stay, over
that of a typical sale, so that a small purchase says little. No constant has a unit of money or
of time. They were tuned on simulations, and no program in this repository fits them again.
"""

import math
from dataclasses import dataclass

HIGHEST_LEVEL = math.log(1e24)

# The step: how far one typical sale, or the time in which one is expected, moves the level.
_FIRST_STEP, _LAST_STEP = 0.74, 0.013
_MOST_STEP_PER_SHARE = 10.0  # a site that holds many slices takes many small steps
_MOST_RISE = 2.0
_MOST_WEIGHT = 2.0

# A sale at the price, in steps: at no use, and for each share that its period was full.
_QUOTED_RISE = (0.58, 1.45)
# A sale at a stated worth likewise. Its markup, log(offer / charge), does the rest.
_STATED_RISE = (0.04, 0.69)
_NO_MARKUP, _CLEAR_MARKUP, _AIMED_MARKUP, _MOST_MARKUP = 0.001, 0.25, 0.32, 2.5
_MARKUP_STEPS, _LEAST_MARKUP_STEP = 0.57, 0.038

# The sales that are expected.
_PACE = 1.08  # of the recent rate of sales
_PACE_AT_A_RECORD = 0.44  # less is expected at a price that nobody has paid lately
_MOST_USE, _PACKING_LOSS = 0.89, 1.7  # large slices cannot fill the substrate
_STATED_FALL = 0.5  # time matters less where offers say what tenants would pay
_SILENCE = 0.0012  # times the square of the sales that failed to come
_LONGEST_GAP = 15.0  # in expected sales: a holiday says nothing of the usual rate
_MEMORY = 20.0  # in sales

# Steps grow again when the price passes the record, or falls far below it.
_ABOVE_RECORD, _BELOW_RECORD, _FAR_BELOW = 13.0, 0.32, 0.62
_RECORD_FADING = 0.018


@dataclass(frozen=True)
class Sale:
    """One admitted request, as the price search learns from it."""

    at: float
    level: float  # at which it was sold
    markup: float
    believed_markup: float  # the most that the markup may count for in raising the price
    share: float  # of the resource of which it takes most, or of the endpoints
    stay: float
    fullness: float  # of its period, before it

    @property
    def load(self) -> float:
        """Return the size of the sale: its share of the substrate times its stay in hours."""
        return self.share * self.stay


@dataclass(frozen=True)
class Search:
    """The state of the search for the going price: its level, and averages of recent sales."""

    at: float  # of the latest sale
    level: float  # just after it
    opening: float  # no longer read, but part of the stored form
    record: float  # the highest level that was paid lately
    settled: float  # sales below the record since the search last had to start again
    sales: float
    # Means over the recent sales.
    load: float
    share: float
    stay: float
    gap: float  # the time for one typical sale
    stated: float  # the share of them whose offer was clearly above the price

    @classmethod
    def before(cls, sale: Sale) -> "Search":
        """Return a new search that takes this first sale as the typical one."""
        levels, means = (sale.level,) * 3, (sale.load, sale.share, sale.stay)
        return cls(sale.at, *levels, 0.0, 0.0, *means, gap=0.0, stated=0.0)

    def level_at(self, now: float) -> float:
        """Return the price level at `now`, lowered for the expected sales that did not come."""
        missing = self.expected_sales(now)
        steps = missing * (1 - self.stated * (1 - _STATED_FALL))
        return self.level - self._step * steps - _SILENCE * missing**2

    def expected_sales(self, now: float) -> float:
        """Return how many sales were expected between the latest sale and `now`.

        That is about the recent rate, but no more than would fit the substrate.
        """
        if now <= self.at:
            return 0.0
        fitting = _MOST_USE / (1 + _PACKING_LOSS * self.share) / self.load
        recent = _PACE / max(self.gap, 0.3 * self.stay / self.sales)
        caution = _PACE_AT_A_RECORD + (1 - _PACE_AT_A_RECORD) * min(self.settled, 1)
        return min(fitting, recent) * caution * (now - self.at)

    def weight(self, sale: Sale) -> float:
        """Return how many typical sales this sale counts as, going by its load.

        While few sales are known, none counts as small.
        """
        return min(max(sale.load / self.load, 1 / (1 + self.sales)), _MOST_WEIGHT)

    def after(self, sale: Sale) -> "Search":
        """Return the search after a sale, with its price level and its averages updated."""
        weight, stated = self.weight(sale), sale.markup > _CLEAR_MARKUP
        part = weight / min(self.sales + weight, _MEMORY)

        def mean(old: float, new: float) -> float:
            return old + part * (new - old)

        growth = math.exp(part * min(max(math.log(sale.load / self.load), -3), 3))
        waited = max(sale.at - self.at, 0) / max(self.expected_sales(sale.at) / _LONGEST_GAP, 1)
        below = self.record - sale.level
        doubt = _ABOVE_RECORD * max(-below, 0) + _BELOW_RECORD * weight * max(below - _FAR_BELOW, 0)
        return Search(
            at=max(sale.at, self.at),
            level=min(sale.level + min(weight * self._rise(sale), _MOST_RISE), HIGHEST_LEVEL),
            opening=sale.level if sale.at > self.at else self.opening,
            record=max(self.record - _RECORD_FADING * weight * below, sale.level),
            settled=(self.settled + weight * (below > 0)) * math.exp(-doubt),
            sales=self.sales + weight,
            load=self.load * growth,
            share=mean(self.share, sale.share),
            stay=mean(self.stay, sale.stay),
            gap=mean(self.gap, waited / weight) * growth,
            stated=mean(self.stated, stated),
        )

    def _rise(self, sale: Sale) -> float:
        """Return how far a sale of typical size moves the price level.

        An offer at the price says only "at least this much". An offer just above the price may be a
        quote plus a margin. It is read as the slice's worth to the tenant only as far as other
        offers clearly state a worth.
        """
        quoted = self._step * (_QUOTED_RISE[0] + _QUOTED_RISE[1] * sale.fullness)
        if sale.markup <= _NO_MARKUP:
            return quoted
        trust = 1.0 if sale.markup > _CLEAR_MARKUP else self.stated
        return quoted + trust * (self._stated_rise(sale) - quoted)

    def _stated_rise(self, sale: Sale) -> float:
        """Return how far a sale moves the price level, if its offer states the slice's worth."""
        markup = min(sale.markup, _MOST_MARKUP, max(sale.believed_markup, _AIMED_MARKUP))
        markup_step = min(_MARKUP_STEPS * self._step + _LEAST_MARKUP_STEP, self._most_step)
        scarcity = self._step * (_STATED_RISE[0] + _STATED_RISE[1] * sale.fullness)
        return scarcity + markup_step * (markup - _AIMED_MARKUP)

    @property
    def _step(self) -> float:
        """Return the search's step size, which shrinks as the price settles."""
        return min(_LAST_STEP + _FIRST_STEP / (1 + self.settled), self._most_step)

    @property
    def _most_step(self) -> float:
        """Return the cap on the step size, which is higher if few slices fit or run at once."""
        return _MOST_STEP_PER_SHARE * max(self.share, self.gap / self.stay)
