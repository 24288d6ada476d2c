"""Whether a Substrate can sell more at once than its models were ever measured with."""

from collections.abc import Iterator

import numpy as np

from slicebroker.admission.sizing.offering import Offering
from slicebroker.api.quantity import MILLI, format_quantity
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.diagnostics.finding import Finding
from slicebroker.model.chain import Chain
from slicebroker.model.contract import Demand, Metric, SliceModel

_MOST_USER_COUNTS = 64


def check_capacity(name: str, substrate: SubstrateSpec, offering: Offering) -> Iterator[Finding]:
    """A warning, never a failure: the administrator may know more of the network than the model.

    One slice is always kept within the measured range. Several together are not, unless a cell
    bounds what they are promised.
    """
    subject, model = f"capacity for SliceClass {name}", offering.model
    carried = _most_carried(model)
    most = f"{carried / MILLI / 1e6:.3g} Mbit/s in all" if carried else ""
    if substrate.cell is not None:
        cell = f"the cell sells {format_quantity(substrate.cell.capacity)}"
        if carried and substrate.cell.capacity > carried:
            seen = f"{cell}, and the model {model.name} saw at most {most}"
            remedy = "Lower spec.cell.capacity, unless you have measured that the cell carries it."
            yield Finding(True, subject, seen, remedy)
        elif carried:
            yield Finding(True, subject, f"{cell}, and the model {model.name} saw {most}")
    elif beyond := _beyond_the_measured(substrate, offering):
        seen = f"slices together may hold more than the model {model.name} saw: {', '.join(beyond)}"
        remedy = "If they share a cell, set spec.cell.capacity to the rate that it carries reliably"
        remedy += f" (the model saw at most {most})." if carried else "."
        yield Finding(True, subject, seen, f"{remedy} Or lower these capacities.")


def _beyond_the_measured(substrate: SubstrateSpec, offering: Offering) -> list[str]:
    """The model's inputs of which slices can hold more, in one place, than was measured."""
    any_shared = any(endpoint.shared for endpoint in substrate.endpoints)
    beyond = []
    for measured, column in zip(offering.model.inputs, offering.columns.tolist(), strict=True):
        resource, high = substrate.resources[column], round(measured.high * MILLI)
        in_own_upf = resource.enforcement is not None and resource.enforcement.endpoint_upf
        slices = 1 if in_own_upf else len(substrate.endpoints)
        held = resource.capacity
        if not any_shared:
            held = min(held, slices * min(resource.max_per_slice, high))
        if held > high:
            beyond.append(
                f"{resource.name} {format_quantity(held)} against {format_quantity(high)}"
            )
    return beyond


def _most_carried(model: SliceModel) -> int | None:
    """The highest total rate in the model's range, in thousandths of a bit/s."""
    if not isinstance(model, Chain):
        return None
    load = min((stage.loads[0] for stage in model.stages), key=lambda axis: axis.high)
    if model.stages[0].is_vnf:
        return round(load.high * MILLI)
    if Metric.THROUGHPUT not in model.metrics:
        return None
    largest = np.array([[each.high for each in model.inputs]])
    counts = {round(users) for users in np.linspace(load.low, load.high, _MOST_USER_COUNTS)}
    mbps = max(
        users * float(model.mean(Demand(((users, 1.0),)), Metric.THROUGHPUT, largest)[0])
        for users in counts
    )
    return int(mbps * 1e6 * MILLI)
