"""Asks a model what it expects and promises for some users at one allocation."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from slicebroker.api.quantity import MILLI, format_quantity
from slicebroker.errors import BadInput
from slicebroker.model.contract import Demand, Floats, Metric, Sla, Traffic
from slicebroker.model.store import Model


@dataclass(frozen=True)
class Prediction:
    """One metric at one allocation."""

    mean: float
    promised: float  # the strictest threshold that admission would accept


def predict(
    model: Model,
    users: int,
    amounts: Mapping[str, int],
    beta: float,
    rate_mbps: float | None = None,
    packet_bytes: int | None = None,
) -> dict[Metric, Prediction]:
    """Return each metric's prediction for `amounts`, which are in thousandths.

    Raises BadInput outside the model's measured range.
    """
    traffic = model.traffic(Demand(()))
    if traffic is not None:
        traffic = Traffic(rate_mbps or traffic.rate_mbps, packet_bytes or traffic.packet_bytes)
    elif rate_mbps or packet_bytes:
        raise BadInput(f"model {model.name} was measured end to end: it takes users, not traffic")
    demand = Demand(((users, 1.0),), traffic)
    model.require(demand, Sla((), beta))
    y = _point(model, amounts)
    return {
        metric: Prediction(
            float(model.mean(demand, metric, y)[0]),
            float(model.promised(demand, metric, beta, y)[0]),
        )
        for metric in model.metrics
    }


def _point(model: Model, amounts: Mapping[str, int]) -> Floats:
    """Return the amounts as a batch of one allocation. Raises BadInput if one is out of range."""
    names = [each.name for each in model.inputs]
    if missing := ", ".join(name for name in names if name not in amounts):
        takes = f"model {model.name} takes {', '.join(names)}"
        raise BadInput(f"the allocation lacks {missing}: {takes}")
    for each in model.inputs:
        low, high = round(each.low * MILLI), round(each.high * MILLI)
        if not low <= amounts[each.name] <= high:
            raise BadInput(
                f"{each.name}={format_quantity(amounts[each.name])} is outside the measured range "
                f"of model {model.name}, {format_quantity(low)} to {format_quantity(high)} "
                f"{each.unit}: nothing is promised there"
            )
    return np.array([[amounts[name] / MILLI for name in names]])
