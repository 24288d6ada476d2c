"""Rounds prices and offers, and writes amounts of money as people read them."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

LEAST_OFFER = 1e-6  # a price may be zero, but an offer may not

_UP, _DOWN = Context(prec=6, rounding=ROUND_CEILING), Context(prec=6, rounding=ROUND_FLOOR)
_WIDE = Context(prec=400)  # holds any float to the last decimal that we keep
_MOST_DIGITS = 15  # that a float keeps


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


def to_millionths(amount: float, rounding: str = ROUND_CEILING) -> float:
    """Round an amount to six decimals, or to six significant digits if that is finer.

    The noise of float arithmetic is dropped first, so that 0.1 + 0.2 is not rounded up.
    """
    clean = Decimal(f"{amount:.13g}")
    return float(_rounded(clean, min(clean.adjusted() - 5, -6), rounding))


def part_of(paid: float, part: float) -> float:
    """Return a refund of part of a payment, rounded down, and never more than the payment."""
    return min(to_millionths(part, ROUND_FLOOR), paid)


def exactly(amount: float) -> Decimal:
    """Return an amount as the decimal number that a status shows, so that sums are exact."""
    return Decimal(repr(float(amount)))


def readable(amount: float, rounding: str = ROUND_CEILING) -> str:
    """Write an amount with two decimals, such as 6.22, or with two digits if it is under 0.1.

    It is rounded up, so that a tenant who offers a price as it is printed offers enough.
    """
    number = exactly(amount)
    return in_full(_rounded(number, min(number.adjusted() - 1, -2), rounding))


def in_full(amount: Decimal) -> str:
    """Write an amount with all its digits and at least two decimals, such as 31.50.

    Only an extreme amount gets an exponent.
    """
    amount = amount.normalize(_WIDE)
    if abs(amount.adjusted()) > _MOST_DIGITS:
        return f"{amount:e}"
    whole, _, decimals = f"{amount:f}".partition(".")
    return f"{whole}.{decimals:0<2}"


def _rounded(amount: Decimal, exponent: int, rounding: str) -> Decimal:
    """Round an amount to a multiple of ten to this exponent."""
    return amount.quantize(Decimal(1).scaleb(exponent), rounding, _WIDE)
