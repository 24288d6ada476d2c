"""Refuses a throughput that the slice's link cannot have carried, and names the likely mistake."""

from pathlib import Path

import numpy as np

from slicebroker.errors import BadInput
from slicebroker.model.contract import Bools, Floats
from slicebroker.model.grid import Integers

_FASTEST_MBPS = 20_000  # the peak rate of 5G for one user, for a table that names no link
# Times the link's rate. One second may be well above it, as when a buffer behind it empties.
_MOST_IN_A_SETTING, _MOST_IN_A_ROW = 1.15, 3
_TOLERATED = 0.02  # the share of the rows that may be left out, before the table is refused
_UNITS = {"kbit/s": 1e3, "bytes/s": 1.25e5, "bit/s": 1e6}


def impossible_rows(
    path: Path, column: str, mbps: Floats, users: Floats, links: Floats, setting: Integers
) -> Bools:
    """Return the few rows with an impossible throughput. Raises BadInput if there are many.

    `mbps` is for one user. `links` has a column for each resource that is a rate, in bit/s.
    """
    limit = links.max(axis=1) / 1e6 if links.size else _FASTEST_MBPS * users
    use = np.nan_to_num(mbps * users / limit)
    order = np.lexsort((use, setting))
    _, first, count = np.unique(setting[order], return_index=True, return_counts=True)
    usual = np.empty(len(use))
    usual[order] = np.repeat(use[order][first + (count - 1) // 2], count)
    impossible: Bools = (usual > _MOST_IN_A_SETTING) | (use > _MOST_IN_A_ROW)
    if impossible.sum() <= max(_TOLERATED * len(use), 1) and not (len(use) and impossible.all()):
        return impossible
    row = int(np.flatnonzero(impossible)[0])
    each = f" for each of {users[row]:g} users" * bool(users[row] > 1)
    link = f"a link of {limit[row]:.6g} Mbit/s" if links.size else "a 5G cell"
    raise BadInput(
        f"{path}: {column} is more than the link can have carried in {impossible.sum()} of "
        f"{len(use)} rows, such as {mbps[row]:.6g} Mbit/s{each} over {link}. "
        + _likely_mistake(np.maximum(usual, use / _MOST_IN_A_ROW)[impossible], users[impossible])
    )


def _likely_mistake(use: Floats, users: Floats) -> str:
    """Return a sentence on the mildest mistake that explains how far the rows are off."""
    if np.quantile(use / users, 0.95) <= _MOST_IN_A_SETTING:
        return (
            "It is probably the whole slice's: divide it by the users, or give "
            "`throughputOf: slice` in a recipe for training"
        )
    for unit, times in _UNITS.items():
        if times / 50 < np.quantile(use, 0.95) <= _MOST_IN_A_SETTING * times * users.max():
            return (
                f"It is probably in {unit}: convert it to Mbit/s, or give `units: "
                f"{{throughputMbps: {unit}}}` in a recipe for training. Check the link's unit too"
            )
    return "Check both units, and that the limit was really in force"
