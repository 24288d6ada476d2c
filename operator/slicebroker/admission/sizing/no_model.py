"""The class without a model, with which `slicebroker model measure` reserves exact amounts.

Its slices get the class's fixed amounts. They are promised nothing, so they cost nothing and no
price policy learns from them.
"""

from typing import cast

from slicebroker.admission.sizing.offering import Offering, Pause, Sizing, fixed_amounts
from slicebroker.admission.sizing.uplink import UplinkRates
from slicebroker.allocation.contract import Allocator, Problem
from slicebroker.api.sliceclass import NO_MODEL, ClassSpec
from slicebroker.api.substrate import CELL, SubstrateSpec
from slicebroker.errors import BadInput
from slicebroker.model.contract import Demand, Metric, Sla, SliceModel

LONGEST_RUN = 300  # seconds


class _NoModel:
    """The part of a model that is asked even when no resource is sized."""

    name = digest = NO_MODEL
    inputs = metrics = ()
    monotone = True

    def outside_range(self, demand: Demand, sla: Sla) -> str | None:
        """Return why an SLA cannot be sold, unless it is the one that promises nothing."""
        if sla.thresholds == ((Metric.LOSS, 100),):
            return None
        return "this class has no model, so its only SLA is maxPacketLossPercent: 100"


class FixedOffering(Offering):
    """Offers the fixed amounts of a class, which may include a part of the cell."""

    is_free = True

    def __init__(self, spec: ClassSpec, substrate: SubstrateSpec, allocator: Allocator) -> None:
        if not (spec.namespaces and spec.fixed):
            raise BadInput(f"spec.model: {NO_MODEL} gives slices away; give namespaces and fixed")
        others = {name: n for name, n in spec.fixed.items() if name != CELL or not substrate.cell}
        without_cell = spec.model_copy(update={"fixed": others})
        super().__init__(without_cell, substrate, cast(SliceModel, _NoModel()), allocator)
        self.at_rest = self.fixed = fixed_amounts(spec, substrate)
        self.uplink = UplinkRates(substrate, [each.name for each in substrate.resources])

    def sizing(self, problem: Problem, in_profile: bool, uplink_mbps: float | None) -> Sizing:
        """Return the class's one allocation, whatever the problem."""
        return Pause(self)
