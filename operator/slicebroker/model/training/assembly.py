"""Trains every stage of a recipe and puts them together as one model."""

import hashlib
import math
from collections.abc import Callable, Sequence

import numpy as np

from slicebroker.errors import BadInput
from slicebroker.model.description import Description, UserTraffic
from slicebroker.model.files import ModelFiles
from slicebroker.model.training.calibration import LEVELS
from slicebroker.model.training.fitting import Options, fit_stage
from slicebroker.model.training.measurements import Measurements
from slicebroker.model.training.recipe import Recipe

_LEAST_SETTINGS = 6


def describe(name: str, recipe: Recipe, stages: Sequence[Measurements], seed: int) -> Description:
    """Return the description of the model to be trained. Raises BadInput if data is too scarce."""
    for data in stages:
        if (count := len(data.folds(_LEAST_SETTINGS, seed))) < _LEAST_SETTINGS:
            kind = "settings" if data.stage.is_vnf else "allocations"
            raise BadInput(
                f"stage {data.stage.name} has too few {kind} to hold some out for calibration: "
                f"{count}, and it takes {_LEAST_SETTINGS}"
            )
    # A level is offered if ten of the measured rows lie beyond it, and 1% always is.
    fewest = min(data.stage.rows for data in stages)
    return Description(
        name=name,
        summary=recipe.summary,
        credit=recipe.credit,
        seed=seed,
        lowest_degradation_percent=min(math.ceil(10_000 / fewest) / 10, 1),
        traffic=_traffic(recipe, stages) if stages[0].stage.is_vnf else None,
        stages=tuple(data.stage for data in stages),
        measurements_sha256=fingerprint(stages),
    )


def fingerprint(stages: Sequence[Measurements]) -> str:
    """Return a checksum of the measurements, which does not depend on how they were saved."""
    digest = hashlib.sha256()
    for data in stages:
        digest.update(data.settings.astype(np.float32).tobytes())
        digest.update(np.nan_to_num(data.outputs).astype(np.float32).tobytes())
    return digest.hexdigest()


def options_of(recipe: Recipe, seed: int) -> Options:
    """Return the training options that a recipe and a seed give."""
    given = recipe.confidence_percent
    by_level = sorted(given.items()) if isinstance(given, dict) else [(1.0, given)]
    levels, confidences = np.array(by_level).T / 100
    return Options(seed, recipe.steps, recipe.folds, np.interp(LEVELS, levels, confidences))


def train(
    description: Description,
    stages: Sequence[Measurements],
    options: Options,
    done: Callable[[], None],
) -> ModelFiles:
    """Train every stage, and return the model. `done` is called after each network."""
    return ModelFiles(description, tuple(fit_stage(data, options, done) for data in stages))


def _traffic(recipe: Recipe, stages: Sequence[Measurements]) -> UserTraffic:
    """Return the recipe's traffic of one user, or else the lightest that every stage has seen."""
    shared = []
    for axes in zip(*(data.stage.loads for data in stages), strict=True):
        low, high = max(axis.low for axis in axes), min(axis.high for axis in axes)
        if low > high:
            spans = ", ".join(f"{axis.low:g} to {axis.high:g}" for axis in axes)
            raise BadInput(f"the stages share no {axes[0].name}: they have {spans} {axes[0].unit}")
        shared.append((low, high))
    size = float(np.median(stages[0].settings[:, 1]).clip(*shared[1]))
    return recipe.traffic or UserTraffic(rate_mbps=shared[0][0] / 1e6, packet_bytes=round(size))
