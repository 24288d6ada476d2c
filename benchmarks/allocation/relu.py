"""Scalar ReLU networks of the paper's three sizes, and the exact MILP that it compares with.

Each network is fitted here to a shipped model's mean throughput. The MILP has one binary for each
ReLU that can switch, and whole numbers of steps for the amounts, so both solve the same problem.
"""

import itertools
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
import torch

from slicebroker.allocation.contract import Problem
from slicebroker.model.contract import Bools, Demand, Floats, Metric, Sla, SliceModel

SIZES = {"small": (64, 32, 16), "medium": (128, 64, 32), "large": (256, 128, 64)}
MOST_USERS = 5
_SAMPLES, _BATCH, _STEPS = 1000, 128, 800

Layer = tuple[Floats, Floats]  # weights (inputs, outputs), and biases


class ScalarModel:
    """Throughput as one number. It has what an exact scan of the lattice asks of a model."""

    monotone = False

    def __init__(self, teacher: SliceModel, hidden: Sequence[int]) -> None:
        self.digest = f"{teacher.digest} {hidden}"
        self.highs = np.array([each.high for each in teacher.inputs])
        lows = np.array([each.low for each in teacher.inputs])
        random, features, targets = np.random.default_rng(0), [], []
        for users in range(1, MOST_USERS + 1):
            y = random.uniform(lows, self.highs, (_SAMPLES, len(lows)))
            features.append(self.features(users, y))
            targets.append(teacher.mean(Demand(((users, 1.0),)), Metric.THROUGHPUT, y))
        self.layers = _fit(np.concatenate(features), np.concatenate(targets), hidden)

    def features(self, users: int, y: Floats) -> Floats:
        shares: Floats = np.column_stack([np.full(len(y), users / MOST_USERS), y / self.highs])
        return shares * 2 - 1

    def throughput(self, users: int, y: Floats) -> Floats:
        x = self.features(users, y)
        for weights, biases in self.layers[:-1]:
            x = np.maximum(x @ weights + biases, 0)
        return (x @ self.layers[-1][0] + self.layers[-1][1])[:, 0]

    def keeps(self, demand: Demand, sla: Sla, y: Floats) -> Bools:
        return self.throughput(demand.users[0][0], y) >= sla.thresholds[0][1]


@dataclass(frozen=True)
class Solution:
    cost: float | None  # None: it found nothing in time
    proven: bool


def solve_milp(model: ScalarModel, problem: Problem, prices: Floats, seconds: float) -> Solution:
    """`seconds` is CPU time. HiGHS's own limit is by the clock, which load would shorten."""
    highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.silent()
    highs.setOptionValue("threads", 1)
    low, step, top = np.array([(a.low, a.step, (a.high - a.low) // a.step) for a in problem.axes]).T
    steps = highs.addIntegrals(len(top), lb=0, ub=top.tolist())

    # The first layer is rewritten to take the numbers of steps.
    users = problem.demand.users[0][0]
    corners = model.features(users, (low + np.vstack([0 * step, np.diag(step)])) / 1000)
    weights, biases = model.layers[0]
    layers = [((corners[1:] - corners[0]) @ weights, corners[0] @ weights + biases)]
    layers += model.layers[1:]

    x = list(steps)
    for (weights, biases), (lows, tops) in zip(layers[:-1], _ranges(layers, top), strict=False):
        sums = _affine(highs, x, weights, biases)
        x = [_relu(highs, *each) for each in zip(sums, lows.tolist(), tops.tolist(), strict=True)]
    highs.addConstr(_affine(highs, x, *layers[-1])[0] >= problem.sla.thresholds[0][1])

    deadline = time.process_time() + seconds
    highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(time.process_time() > deadline))
    highs.minimize((steps * (prices * step)).sum() + float(prices @ low))
    info = highs.getInfo()
    found = info.primal_solution_status == highspy.kSolutionStatusFeasible
    return Solution(
        info.objective_function_value if found else None,
        highs.getModelStatus() == highspy.HighsModelStatus.kOptimal,
    )


def _affine(highs: Any, x: Sequence[Any], weights: Floats, biases: Floats) -> list[Any]:
    """None in `x` is a unit that is never on."""
    return [
        highs.qsum(w * each for w, each in zip(column, x, strict=True) if each is not None) + bias
        for column, bias in zip(weights.T.tolist(), biases.tolist(), strict=True)
    ]


def _relu(highs: Any, total: Any, low: float, high: float) -> Any:
    if high <= 0:
        return None
    out = highs.addVariable(lb=max(low, 0), ub=high)
    if low >= 0:
        highs.addConstr(out == total)
    else:
        on = highs.addBinary()
        highs.addConstrs(out >= total, out <= total - low * (1 - on), out <= high * on)
    return out


def _ranges(layers: Sequence[Layer], top: Floats) -> list[tuple[Floats, Floats]]:
    """Bounds on each unit's input, which are the MILP's big Ms.

    Each ReLU is held between two lines, and these are followed back to the network's inputs. That
    is much tighter than interval arithmetic, so the MILP is not beaten for a weak formulation.
    """
    ranges: list[tuple[Floats, Floats]] = []
    for depth, (weights, biases) in enumerate(layers[:-1]):
        slopes, offsets = np.hstack([weights, -weights]), np.concatenate([biases, -biases])
        for (inner, shifts), (low, high) in zip(layers[:depth][::-1], ranges[::-1], strict=True):
            chord = high.clip(min=0) / np.maximum(high.clip(min=0) - low.clip(max=0), 1e-12)
            rising, falling = slopes.clip(min=0), slopes.clip(max=0)
            offsets = offsets - (chord * low.clip(max=0)) @ rising
            slopes = chord[:, None] * rising + (high > -low)[:, None] * falling
            slopes, offsets = inner @ slopes, offsets + shifts @ slopes
        most, minus_least = np.split(top @ slopes.clip(min=0) + offsets, 2)
        ranges.append((-minus_least, most))
    return ranges


def _fit(features: Floats, targets: Floats, hidden: Sequence[int]) -> list[Layer]:
    torch.manual_seed(0)
    linear = [
        torch.nn.Linear(*pair) for pair in itertools.pairwise((features.shape[1], *hidden, 1))
    ]
    network = torch.nn.Sequential(*(m for each in linear for m in (each, torch.nn.ReLU())))[:-1]
    x, y = torch.tensor(features).float(), torch.tensor(targets).float()
    optimiser = torch.optim.Adam(network.parameters(), 3e-3)
    for rows in torch.randint(len(x), (_STEPS, _BATCH)):
        optimiser.zero_grad()
        torch.autograd.backward(torch.nn.functional.mse_loss(network(x[rows])[:, 0], y[rows]))
        optimiser.step()
    return [
        (each.weight.detach().double().numpy().T, each.bias.detach().double().numpy())
        for each in linear
    ]
