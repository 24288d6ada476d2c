"""Kubernetes quantities, held as whole thousandths so that sums are exact.

An amount of 1800 is 1800m of a core; 13_500_000_000 is 13500k bit/s.
"""

import math
import re
from collections.abc import Mapping
from decimal import Decimal

MILLI = 1000
LARGEST = 10**13 * MILLI  # 10T: sums of hundreds of these still fit 64 bits

_SUFFIX = "(m|k|M|G|T|Ki|Mi|Gi|Ti|[eE][+-]?[0-9]{1,2})?"
PATTERN = f"^([0-9]+([.][0-9]*)?|[.][0-9]+){_SUFFIX}$"
POSITIVE_PATTERN = f"^(0*[1-9][0-9]*([.][0-9]*)?|0*[.]0*[1-9][0-9]*){_SUFFIX}$"
_SUFFIXES = {"": 1000, "m": 1, "k": 10**6, "M": 10**9, "G": 10**12, "T": 10**15} | {
    name: MILLI * 1024**power for power, name in enumerate(("Ki", "Mi", "Gi", "Ti"), 1)
}


def parse_quantity(value: object) -> int:
    """The thousandths in `value`, rounded up as Kubernetes does. Raises ValueError."""
    text = str(value).strip()
    match = None if len(text) > 40 else re.fullmatch(PATTERN, text)
    if match is None:
        raise ValueError(f"{text[:40]!r} is not a quantity such as 2, 1800m or 25M")
    suffix = match[3] or ""
    if suffix in _SUFFIXES:
        amount = math.ceil(Decimal(match[1]) * _SUFFIXES[suffix])
    else:
        amount = math.ceil(Decimal(text) * MILLI)
    if amount > LARGEST:
        raise ValueError(f"{text} is more than the largest quantity, {format_quantity(LARGEST)}")
    return amount


def format_quantity(amount: int) -> str:
    """The canonical spelling: 1800m, 2, 13500k, 25M."""
    if amount == 0:
        return "0"
    suffix = next(s for s in ("T", "G", "M", "k", "", "m") if amount % _SUFFIXES[s] == 0)
    return f"{amount // _SUFFIXES[suffix]}{suffix}"


def format_amounts(amounts: Mapping[str, int]) -> dict[str, str]:
    return {name: format_quantity(amount) for name, amount in amounts.items()}
