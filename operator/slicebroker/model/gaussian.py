"""Evaluates the paper's network from its weights, with numpy or torch.

Shared ReLU layers of 256 and 128 feed one 64-wide branch for the mean and one for the softplus
deviation. Inputs and outputs are logarithms: a bottleneck is then close to piecewise linear,
errors are relative, and no sample is negative. `xp` is the array library, numpy or torch.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from slicebroker.model.contract import Floats, Metric
from slicebroker.model.description import Stage

Array = Any  # of the library `xp`
Weights = Mapping[str, Array]

# Added before the logarithm. It is the size below which a difference stops mattering.
_OFFSETS: dict[str, float] = {Metric.LOSS: 0.1, Metric.DELAY: 0.1, Metric.JITTER: 0.1}
_LEAST_DEVIATION = 0.01
_LARGEST_LOG = 20.0


def layer_shapes(inputs: int, outputs: int) -> dict[str, tuple[int, int]]:
    """Return the shape of each layer's weight matrix, by the layer's name."""
    return {
        "shared1": (inputs, 256),
        "shared2": (256, 128),
        "mean1": (128, 64),
        "mean2": (64, outputs),
        "deviation1": (128, 64),
        "deviation2": (64, outputs),
    }


def forward(xp: Any, weights: Weights, log_inputs: Array) -> tuple[Array, Array]:
    """Return the mean and the deviation of each output's logarithm."""

    def layer(name: str, x: Array) -> Array:
        return x @ weights[f"{name}.weight"] + weights[f"{name}.bias"]

    def relu(name: str, x: Array) -> Array:
        return layer(name, x).clip(min=0)

    x = (log_inputs - weights["input.centre"]) / weights["input.scale"]
    shared = relu("shared2", relu("shared1", x))
    mean = layer("mean2", relu("mean1", shared))
    raw = layer("deviation2", relu("deviation1", shared))
    deviation = xp.logaddexp(raw, xp.zeros_like(raw)) + _LEAST_DEVIATION
    scale = weights["output.scale"]
    return mean * scale + weights["output.centre"], deviation * scale


def to_log(quantity: str, values: Floats) -> Floats:
    """Return the logarithm of a quantity, after adding an offset so that zero has one."""
    return np.log(values + _OFFSETS.get(quantity, 0.001))


def from_log(xp: Any, quantity: str, logs: Array) -> Array:
    """Undo `to_log`, and keep the values within what the quantity can be."""
    values = xp.exp(logs.clip(max=_LARGEST_LOG)) - _OFFSETS.get(quantity, 0.001)
    return values.clip(min=0, max=100 if quantity == Metric.LOSS else None)


def load_features(stage: Stage, loads: Sequence[Floats]) -> Floats:
    """Return the network's first inputs under a steady load: users, or the features in FLOW."""
    if not stage.is_vnf:
        return np.log(loads[0])[..., None]
    rate, size = loads
    packets = rate / (8 * size)
    size, gap = size + stage.header_bytes, 1000 / packets
    features = [size, packets, 8e-6 * size * packets, gap, gap * stage.burstiness]
    return np.stack([np.log(each) for each in features], axis=-1)
