"""Converts the units that people write in a recipe, or beside a number in a table."""

import re

from slicebroker.model.contract import Metric

METRIC_UNITS = {
    Metric.THROUGHPUT: "Mbit/s",
    Metric.LOSS: "%",
    Metric.DELAY: "ms",
    Metric.JITTER: "ms",
}

_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
_PREFIXES |= {"ki": 2.0**10, "mi": 2.0**20, "gi": 2.0**30, "ti": 2.0**40}
_RATE = re.compile(r"([kmgt]i?)?(bits?|bytes?|b)(?:/s|/sec|ps)", re.IGNORECASE)
_OTHERS = {
    "time": {"ns": 1e-9, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0},
    "share": {"%": 0.01, "percent": 0.01, "share": 1.0},
    "cpu": {"cores": 1.0, "core": 1.0, "millicores": 1e-3, "mcores": 1e-3, "m": 1e-3},
}
# Kubernetes's suffixes, and those of Grafana's "short" format, on a number of bit/s.
_BARE_PREFIXES = {"k": 1e3, "K": 1e3, "M": 1e6, "Mil": 1e6, "G": 1e9, "Bil": 1e9}
_WITH_UNIT = re.compile(r"(.*[0-9.,])\s*([A-Za-zµμ%][A-Za-z/]*)")


def split_unit(cell: str) -> tuple[str, str]:
    """Return the number and the unit in a cell such as `15 Mb/s`. The unit may be empty."""
    match = _WITH_UNIT.fullmatch(cell)
    return (match[1], match[2]) if match else (cell, "")


def factor(given: str, wanted: str) -> float | None:
    """Return how many of the unit `wanted` make one `given`, or None if it cannot be converted."""
    if wanted == "bit/s" and given in _BARE_PREFIXES:
        return _BARE_PREFIXES[given]
    ours, theirs = _size(given), _size(wanted)
    return ours[1] / theirs[1] if ours and theirs and ours[0] == theirs[0] else None


def _size(unit: str) -> tuple[str, float] | None:
    """Return what a unit measures and its size in base units, or None if it is unknown."""
    if rate := _RATE.fullmatch(unit):
        is_bytes = rate[2] == "B" or rate[2].lower().startswith("byte")
        return "rate", _PREFIXES[(rate[1] or "").lower()] * (8 if is_bytes else 1)
    return next(((kind, sizes[unit]) for kind, sizes in _OTHERS.items() if unit in sizes), None)
