"""Sizes a slice's uplink. No model predicts it, so a slice books the rate that it asked for."""

import math
from collections.abc import Collection
from decimal import ROUND_FLOOR, Context, Decimal

from slicebroker.allocation.contract import Amounts
from slicebroker.api.quantity import MILLI
from slicebroker.api.request import RequestSpec
from slicebroker.api.substrate import Resource, SubstrateSpec

# An SLA with only an uplink rate is sized for this share of it in the downlink, for TCP's
# acknowledgements.
ACKNOWLEDGEMENTS = 0.05
_MBPS = 10**6 * MILLI


class UplinkRates:
    """The uplink resources that a class can sell: those that its model does not size."""

    def __init__(self, substrate: SubstrateSpec, sized: Collection[str]) -> None:
        resources = enumerate(substrate.resources)
        self._columns = {n: r for n, r in resources if r.is_uplink and r.name not in sized}

    @property
    def most_mbps(self) -> float | None:
        """Return the most uplink that one slice may have, or None if the class sells none."""
        return self._most / _MBPS if self._columns else None

    @property
    def _most(self) -> int:
        return min(r.max_per_slice // r.step * r.step for r in self._columns.values())

    def fault(self, request: RequestSpec) -> str | None:
        """Return why the request's uplink rate cannot be sold at all, if it cannot."""
        mbps, place = request.sla.min_uplink_mbps, "spec.sla.minUplinkMbps"
        if mbps is None:
            return None
        if not self._columns:
            return f"{place}: the class {request.slice_class} sells no uplink rate; leave it out"
        users = max(step.most_users for _, step in request.steps)
        most = self._most
        if Decimal(repr(mbps)) * users * _MBPS <= most:
            return None
        each = Context(prec=3, rounding=ROUND_FLOOR).divide(most, users * _MBPS)
        return (
            f"{place}: one slice may have {most / _MBPS:g} Mbit/s of uplink; "
            f"with {users} user{'s' * (users > 1)}, ask for {float(each):g} Mbit/s a user"
        )

    def on_top_of(self, fixed: Amounts, mbps: float, users: int) -> Amounts:
        """Return the class's fixed amounts, with the uplink raised to this rate for each user."""
        amounts = fixed.copy()
        for column, resource in self._columns.items():
            amounts[column] = max(amounts[column], _rounded_up(mbps, users, resource))
        return amounts


def _rounded_up(mbps: float, users: int, resource: Resource) -> int:
    """Return the uplink amount for this many users at `mbps` each, rounded up to a step."""
    return math.ceil(Decimal(repr(mbps)) * users * _MBPS / resource.step) * resource.step
