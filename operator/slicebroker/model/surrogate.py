"""Smooths the calibrated degradation with a sigmoid, so that RAA can descend it with autograd.

A stage's bound at a level is a sample of its QoS, reparameterised by the inverse distribution
function; the samples compose along the chain exactly as the strict bounds do.
"""

from collections.abc import Callable, Sequence
from typing import Protocol

import torch

from slicebroker.model.bounds import LEVELS, SCORE, WHOLE, Bounds
from slicebroker.model.chain import compose, relative_miss, sign, user_shares
from slicebroker.model.contract import Demand, Floats, Metric, Sla, Traffic
from slicebroker.model.grid import Integers

Corner = tuple[torch.Tensor, torch.Tensor]  # for each point: an index into a table, a weight


class BoundedChain(Protocol):
    """What the surrogate reads of a calibrated model."""

    columns: list[slice]  # of an allocation, for each stage
    resource_knots: list[list[Floats]]

    @property
    def bounds(self) -> Callable[[Metric, int, Traffic | None], Bounds]: ...

    def traffic(self, demand: Demand) -> Traffic | None: ...

    def require(self, demand: Demand, sla: Sla) -> None: ...


def smooth_degradation(
    model: BoundedChain, demand: Demand, sla: Sla, y: torch.Tensor, sharpness: float
) -> torch.Tensor:
    """Return each allocation's degradation, with a sigmoid in place of the indicator of a miss."""
    model.require(demand, sla)
    corners = [
        _corners(knots, y[:, columns].double())
        for knots, columns in zip(model.resource_knots, model.columns, strict=True)
    ]
    levels = torch.from_numpy(LEVELS / WHOLE)
    total = torch.zeros(len(y), dtype=torch.float64)
    for users, share in user_shares(demand):
        missed = torch.zeros_like(total)
        for metric, threshold in sla.thresholds:
            bounds = model.bounds(metric, users, model.traffic(demand))
            parts = [
                _read(table, each) / (sign(bounds.part) * SCORE)
                for table, each in zip(bounds.tables, corners, strict=True)
            ]
            sent = None if bounds.sent is None else torch.from_numpy(bounds.sent)
            miss = relative_miss(metric, threshold, compose(metric, parts, sent))
            missed = missed + levels[0] + torch.sigmoid(sharpness * miss) @ levels.diff()
        total = total + share * missed.clamp(max=1)
    return total.to(y.dtype)


def _corners(knots: Sequence[Floats], y: torch.Tensor) -> list[Corner]:
    """Return the corners of the table's cell around each point, each with its weight."""
    corners = [(torch.zeros(len(y), dtype=torch.int64), 1 + 0 * y[:, 0])]
    for axis, values in enumerate(map(torch.tensor, knots)):
        if len(values) == 1:
            continue
        x = y[:, axis].clamp(values[0].item(), values[-1].item())
        cell = (torch.searchsorted(values, x.detach()) - 1).clamp(min=0)
        share = (x - values[cell]) / values.diff()[cell]
        corners = [
            (index * len(values) + cell + side, weight * (share if side else 1 - share))
            for index, weight in corners
            for side in (0, 1)
        ]
    return corners


def _read(table: Integers, corners: Sequence[Corner]) -> torch.Tensor:
    """Return the table's value at each point and level."""
    columns = torch.from_numpy(table).flatten(1).T
    return torch.stack([columns[index] * weight[:, None] for index, weight in corners]).sum(0)
