"""Makes a stage's tables monotone, and rounds them for storage without losing that."""

import numpy as np
from numpy.typing import NDArray

from slicebroker.model.contract import Floats
from slicebroker.model.description import Stage


def half_precision(scores: Floats) -> NDArray[np.float16]:
    """Return the scores in half precision, rounded to the worse side.

    Six stages then fit a ConfigMap.
    """
    limit = float(np.finfo(np.float16).max)
    scores = scores.clip(-limit, limit)
    halved = scores.astype(np.float16)
    return np.where(halved > scores, np.nextafter(halved, np.float16(-limit)), halved)


def lower_envelope(stage: Stage, scores: Floats) -> Floats:
    """Return the best monotone table under `scores`.

    It rises with the level and the resources, and falls with the load.
    """
    scores = np.minimum.accumulate(scores, axis=1)
    for axis in (0, *range(1 + len(stage.loads), scores.ndim)):
        scores = np.flip(np.minimum.accumulate(np.flip(scores, axis), axis), axis)
    return scores


def middle_envelope(stage: Stage, scores: Floats) -> Floats:
    """Return the table halfway between the monotone tables under and over `scores`."""
    upper = -np.flip(lower_envelope(stage, -np.flip(scores)))
    return (lower_envelope(stage, scores) + upper) / 2
