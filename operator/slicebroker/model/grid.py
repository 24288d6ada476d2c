"""Interpolates tables in several dimensions, in a way that keeps their order exactly.

Floating-point interpolation wobbles in the last bit, which is enough to make an SLA hold at one
allocation and fail at a larger one. So tables hold integers, and each step is an exact floor.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from slicebroker.model.contract import Floats

Integers = NDArray[np.int64]

_BITS = 16


def _blend(low: Integers, high: Integers, share: Integers) -> Integers:
    return low + (((high - low) * share) >> _BITS)


def _locate(knots: Floats, x: Floats) -> tuple[Integers, Integers]:
    """Return the cell that holds each x, and how far into it x lies.

    An x beyond the knots counts as at their end.
    """
    position = np.interp(x, knots, np.arange(len(knots), dtype=np.float64))
    steps = (position * (1 << _BITS)).astype(np.int64)
    cell = np.minimum(steps >> _BITS, max(len(knots) - 2, 0))
    return cell, steps - (cell << _BITS)


def resample(table: Integers, axis: int, knots: Floats, x: Floats) -> Integers:
    """Return the table with one axis read at `x` instead of at its knots."""
    cell, share = _locate(knots, x)
    share = share.reshape(-1, *[1] * (table.ndim - axis - 1))
    return _blend(table.take(cell, axis), table.take(cell + 1, axis, mode="clip"), share)


@dataclass(frozen=True)
class Points:
    """A batch of points, located once so that many tables can be read at them."""

    corner: Integers
    strides: tuple[int, ...]
    shares: tuple[Integers, ...]

    @classmethod
    def on(cls, knots: Sequence[Floats], points: Floats) -> "Points":
        """Locate the points among the knots of each axis."""
        corner = np.zeros(len(points), dtype=np.int64)
        strides, shares, stride = [], [], 1
        for axis in reversed(range(len(knots))):
            if len(knots[axis]) > 1:
                cell, share = _locate(knots[axis], points[:, axis])
                corner += cell * stride
                strides.append(stride)
                shares.append(share)
            stride *= len(knots[axis])
        return cls(corner, tuple(strides), tuple(shares))

    def read(self, table: Integers, rows: Integers) -> Integers:
        """Return the table's value at each point, in `rows`, which broadcast against them."""
        flat = table.reshape(-1)

        def blended(index: Integers, axes: int) -> Integers:
            if axes == 0:
                return flat.take(index)
            stride, share = self.strides[axes - 1], self.shares[axes - 1]
            return _blend(blended(index, axes - 1), blended(index + stride, axes - 1), share)

        return blended(rows * table[0].size + self.corner, len(self.strides))
