"""Rounds prices and offers to the six significant digits that people read and type."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

LEAST_OFFER = 1e-6  # a price may be zero, but an offer may not

_UP, _DOWN = Context(prec=6, rounding=ROUND_CEILING), Context(prec=6, rounding=ROUND_FLOOR)


def offer_rounded_up(offer: float) -> float:
    """Round an offer up to six significant digits, so that the printed number is enough."""
    return float(_UP.plus(Decimal(str(offer))))


def quoted(price: float) -> float:
    """Return a price as a quote states it: rounded up, and at least `LEAST_OFFER`.

    Quoting the result again does not change it.
    """
    return max(offer_rounded_up(price), LEAST_OFFER)


def highest_quote_within(offer: float) -> float | None:
    """Return the highest price that is quoted at no more than `offer`, or None if there is none."""
    return float(_DOWN.plus(Decimal(str(offer)))) if offer >= LEAST_OFFER else None
