"""Fits the paper's Gaussian network to one stage by negative log-likelihood."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from slicebroker.model.contract import Floats
from slicebroker.model.description import Stage
from slicebroker.model.gaussian import forward, layer_shapes, load_features, to_log
from slicebroker.model.training.measurements import Measurements

_BATCH = 256
_LEARNING_RATE = 5e-3
_WEIGHT_DECAY = 0.1
_CURVE_POINTS = 50


@dataclass(frozen=True)
class Network:
    """A trained network, with its loss curve."""

    stage: Stage
    weights: dict[str, NDArray[Any]]
    curve: Floats  # rows of (step, training loss, held-out loss or NaN)

    def predict(self, settings: Floats) -> tuple[Floats, Floats]:
        """Return the mean and the deviation of each output's logarithm, under a steady load."""
        loads = len(self.stage.loads)
        features = load_features(self.stage, list(settings[:, :loads].T))
        weights = {key: array.astype(np.float64) for key, array in self.weights.items()}
        return forward(np, weights, np.hstack([features, np.log(settings[:, loads:])]))


@dataclass(frozen=True)
class _Moments:
    """The count, mean and variance of rows with equal inputs, which give the same likelihood."""

    inputs: torch.Tensor
    count: torch.Tensor
    mean: torch.Tensor
    variance: torch.Tensor

    @classmethod
    def of(cls, data: Measurements) -> "_Moments":
        """Merge the rows of some measurements."""
        logs = _log_outputs(data)
        inputs, group = np.unique(data.log_inputs, axis=0, return_inverse=True)
        sums = np.zeros((3, len(inputs), logs.shape[1]))
        for total, values in zip(sums, (np.isfinite(logs), logs, logs**2), strict=True):
            np.add.at(total, group, np.nan_to_num(values))
        mean, square = sums[1:] / np.maximum(sums[0], 1)
        columns = (inputs, sums[0], mean, np.maximum(square - mean**2, 0))
        return cls(*(torch.tensor(column, dtype=torch.float32) for column in columns))

    def loss(self, weights: dict[str, torch.Tensor], rows: torch.Tensor | slice) -> torch.Tensor:
        """Return the mean negative log-likelihood of these rows under the weights."""
        mean, deviation = forward(torch, weights, self.inputs[rows])
        error = (self.mean[rows] - mean) ** 2 + self.variance[rows]
        losses: torch.Tensor = deviation.log() + error / (2 * deviation**2)
        return (losses * self.count[rows]).sum() / self.count[rows].sum()


def fit_network(
    data: Measurements, seed: int, steps: int, held_out: Measurements | None = None
) -> Network:
    """Train a network on the data. `held_out` is used only for the loss curve."""
    random = torch.Generator().manual_seed(seed)
    training = _Moments.of(data)
    watched = None if held_out is None else _Moments.of(held_out)
    learned = _initial_layers(data, random)
    scales = _scales("input", data.log_inputs) | _scales("output", _log_outputs(data))
    weights = learned | scales
    optimiser = torch.optim.AdamW(learned.values(), weight_decay=_WEIGHT_DECAY, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, _LEARNING_RATE, total_steps=steps)
    curve = []
    with _one_thread():
        for step in range(steps):
            rows = torch.randperm(len(training.inputs), generator=random)[:_BATCH]
            loss = training.loss(weights, rows)
            optimiser.zero_grad()
            torch.autograd.backward(loss)
            torch.nn.utils.clip_grad_norm_(learned.values(), 1.0)
            optimiser.step()
            schedule.step()
            if (step + 1) % max(steps // _CURVE_POINTS, 1) == 0:
                with torch.no_grad():
                    other = watched.loss(weights, slice(None)).item() if watched else np.nan
                curve.append((step + 1, loss.item(), other))
    # Half precision lets a chain fit a ConfigMap. Calibration sees the rounded weights.
    stored = {key: each.detach().half().numpy() for key, each in learned.items()}
    stored |= {key: each.numpy() for key, each in scales.items()}
    return Network(data.stage, stored, np.array(curve))


@contextmanager
def _one_thread() -> Iterator[None]:
    """Have torch use one thread in the block.

    More are no faster at this size, and would make the weights depend on the cores.
    """
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)  # Adam's averages for idle units decay into slow arithmetic
    try:
        yield
    finally:
        torch.set_flush_denormal(False)
        torch.set_num_threads(threads)


def _log_outputs(data: Measurements) -> Floats:
    columns = zip(data.stage.outputs, data.outputs.T, strict=True)
    return np.column_stack([to_log(quantity, column) for quantity, column in columns])


def _scales(side: str, logs: Floats) -> dict[str, torch.Tensor]:
    # The floor keeps a feature that hardly varies from being blown up into noise.
    centre, scale = np.nanmean(logs, axis=0), np.maximum(np.nanstd(logs, axis=0), 0.3)
    return {
        f"{side}.centre": torch.tensor(centre, dtype=torch.float32),
        f"{side}.scale": torch.tensor(scale, dtype=torch.float32),
    }


def _initial_layers(data: Measurements, random: torch.Generator) -> dict[str, torch.Tensor]:
    layers = {}
    for name, shape in layer_shapes(data.log_inputs.shape[1], data.outputs.shape[1]).items():
        for part, size in (("weight", shape), ("bias", shape[1:])):
            values = (2 * torch.rand(size, generator=random) - 1) / shape[0] ** 0.5
            layers[f"{name}.{part}"] = values.requires_grad_()
    return layers
