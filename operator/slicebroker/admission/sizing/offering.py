"""Joins a SliceClass to its substrate and model, to turn an SLA into amounts of each resource."""

import math
from dataclasses import dataclass

import numpy as np

from slicebroker.admission.sizing.cell import PromisedRate, best_sla_in_cell, sent_mbps
from slicebroker.admission.sizing.uplink import ACKNOWLEDGEMENTS, UplinkRates
from slicebroker.allocation.contract import Allocator, Amounts, Axis, Choice, Problem
from slicebroker.allocation.raa import RaaAllocator
from slicebroker.api.quantity import MILLI, format_quantity
from slicebroker.api.request import RequestSpec, SlaSpec
from slicebroker.api.sliceclass import ClassSpec
from slicebroker.api.substrate import CELL_STEP, Resource, SubstrateSpec
from slicebroker.errors import BadInput
from slicebroker.model.contract import Demand, Floats, Input, Metric, Sla, SliceModel, Traffic

SLA_FIELDS = {
    Metric.THROUGHPUT: "min_throughput_mbps",
    Metric.LOSS: "max_packet_loss_percent",
    Metric.DELAY: "max_delay_ms",
    Metric.JITTER: "max_jitter_ms",
}

# The most work that one decision may do, in the units of `allocation.work`.
_WORK_LIMIT, _WORK_LIMIT_OF_RAA = 500_000, 8_000_000


class Offering:
    """A SliceClass joined to its substrate, its model and an allocator.

    The constructor raises BadInput, naming the class's field, if these do not fit together.
    """

    is_free = False  # under every policy, which then also learns nothing from its slices

    def __init__(
        self, spec: ClassSpec, substrate: SubstrateSpec, model: SliceModel, allocator: Allocator
    ) -> None:
        self.spec = spec
        self.model = model
        self.allocator = allocator
        # The default allocator falls back on RAA for a model that is not monotone.
        uses_raa = isinstance(allocator, RaaAllocator) or not model.monotone
        self.work_limit = _WORK_LIMIT_OF_RAA if uses_raa else _WORK_LIMIT
        resources = {resource.name: resource for resource in substrate.resources}
        names = list(resources)
        sized = [spec.inputs.get(i.name, i.name) for i in model.inputs]
        _check_names(spec, model, sized, names)
        self.columns = np.array([names.index(name) for name in sized], dtype=np.int64)
        self.axes = tuple(
            _axis(i, resources[name]) for i, name in zip(model.inputs, sized, strict=True)
        )
        self.fixed = fixed_amounts(spec, substrate)
        self.price_factor = 1.0 if spec.price_factor is None else spec.price_factor
        # What a pause holds: enough for its limits to stay in place, and its devices connected.
        self.at_rest: Amounts = self.fixed.copy()
        self.at_rest[self.columns] = [resources[name].step for name in sized]
        if substrate.cell:
            self.at_rest[-1] = CELL_STEP
        self.uplink = UplinkRates(substrate, sized)
        self._sent_mbps = sent_mbps(spec, model) if substrate.cell else None

    def promised_rate(self, demand: Demand) -> PromisedRate | None:
        """Return the rate to book in the cell for this demand, or None if there is no cell."""
        return None if self._sent_mbps is None else PromisedRate.for_peak(demand, self._sent_mbps)

    def problem(self, request: RequestSpec) -> Problem:
        """Translate a request's users and SLA into a problem for the allocator."""
        shares = {s.users: s.weight for s in request.user_distribution or ()}
        shares = shares or {request.users or 0: 1.0}
        total = math.fsum(shares.values())
        traffic = self.spec.traffic
        demand = Demand(
            tuple((users, weight / total) for users, weight in sorted(shares.items())),
            Traffic(traffic.rate_mbps, traffic.packet_bytes) if traffic else None,
        )
        thresholds = ((metric, getattr(request.sla, name)) for metric, name in SLA_FIELDS.items())
        given = tuple((metric, value) for metric, value in thresholds if value is not None)
        sla = Sla(
            given or ((Metric.THROUGHPUT, ACKNOWLEDGEMENTS * (request.sla.min_uplink_mbps or 0)),),
            request.sla.max_degradation_percent / 100,
        )
        return Problem(self.model, demand, sla, self.axes)

    def sizing(self, problem: Problem, in_profile: bool, uplink_mbps: float | None) -> "Sizing":
        """Return the allocations that solve a problem."""
        return Sizing(self, problem, in_profile, uplink_mbps)


class Sizing:
    """The allocations that keep one request's SLA, over all the substrate's resources."""

    def __init__(
        self,
        offering: Offering,
        problem: Problem,
        in_profile: bool = False,
        uplink_mbps: float | None = None,
    ) -> None:
        self._offering = offering
        self._problem = problem
        self.is_free = offering.is_free
        self.work_limit, self.price_factor = offering.work_limit, offering.price_factor
        self._options = offering.allocator.options(problem)
        if in_profile and isinstance(offering.allocator, RaaAllocator):
            # Solving anew for each step at each start would hold up every tenant for minutes.
            self._options = offering.allocator.listed_options(problem)
        self._rate = offering.promised_rate(problem.demand)
        self._unsized = offering.fixed
        if uplink_mbps is not None:
            peak = max(users for users, _ in problem.demand.users)
            self._unsized = offering.uplink.on_top_of(offering.fixed, uplink_mbps, peak)
        self._fixed = self._unsized  # what is the same in all of this request's allocations
        if self._rate is not None:
            self._fixed = np.append(self._unsized[:-1], self._rate.amount(problem.sla))

    @property
    def achievable(self) -> bool:
        """Return True if some allocation that one slice may have keeps the SLA."""
        return len(self._options.minimal) > 0

    @property
    def minimal(self) -> Amounts:
        """Return the minimal allocations that keep the SLA, as an array (points, resources)."""
        sized = self._options.minimal
        points = np.tile(self._fixed, (len(sized), 1))
        points[:, self._offering.columns] = sized
        return points

    def fits(self, room: Amounts) -> bool:
        """Return True if one of the minimal allocations fits into `room`."""
        return bool((self.minimal <= np.maximum(room, 0)).all(axis=1).any())

    def cheapest(self, prices: Floats, room: Amounts) -> Choice | None:
        """Return the cheapest allocation that keeps the SLA and fits into `room`, or None."""
        fixed, columns = self._fixed, self._offering.columns
        if not self.achievable or not _fits(fixed, room):
            return None
        choice = self._options.cheapest(prices[columns], room[columns])
        if choice is None:
            return None
        amounts = fixed.copy()
        amounts[columns] = choice.amounts
        base = float(prices @ fixed)
        return Choice(amounts, choice.cost + base, choice.lower_bound + base)

    def best_sla(self, prices: Floats, room: Amounts, budget: float) -> Sla | None:
        """Return the SLA nearest to the requested one that fits `room` and `budget`, or None."""
        columns = self._offering.columns
        # The margin covers the rounding of sums that are added up in another order later.
        left = budget * (1 - 1e-9) - float(prices @ self._unsized)
        if left < 0 or not _fits(self._unsized, room):
            return None

        def solve(problem: Problem, money: float) -> Sla | None:
            """Return the SLA nearest to the problem's that `money` buys of the sized resources."""
            return self._offering.allocator.best_sla(problem, prices[columns], room[columns], money)

        if self._rate is None:
            return solve(self._problem, left)
        price, free = float(prices[-1]), int(room[-1])
        return best_sla_in_cell(solve, self._problem, self._rate, price, free, left)


class Pause(Sizing):
    """The one allocation of a profile's step that has no users."""

    def __init__(self, offering: Offering) -> None:
        self._fixed, self.is_free = offering.at_rest, offering.is_free
        self.work_limit, self.price_factor = offering.work_limit, offering.price_factor

    @property
    def achievable(self) -> bool:
        return True

    @property
    def minimal(self) -> Amounts:
        return self._fixed[None]

    def cheapest(self, prices: Floats, room: Amounts) -> Choice | None:
        cost = float(prices @ self._fixed)
        return Choice(self._fixed, cost, cost) if _fits(self._fixed, room) else None

    def best_sla(self, prices: Floats, room: Amounts, budget: float) -> Sla | None:
        return None


@dataclass(frozen=True)
class Request:
    """A slice request to decide: its identity, its parsed spec and its creation time."""

    uid: str
    namespace: str
    name: str
    spec: RequestSpec
    created: int
    kept_devices: tuple[str, ...] = ()  # those of the slice that it replaces, if it names none
    usual_snssai: str | None = None  # of its series so far. It gets that endpoint if it is free


def sla_spec(sla: Sla, like: SlaSpec) -> SlaSpec | None:
    """Return a copy of `like` with the thresholds of `sla`, or None if that is not a valid spec."""
    changes = {SLA_FIELDS[metric]: float(value) for metric, value in sla.thresholds}
    try:
        return SlaSpec.model_validate(like.model_dump(by_alias=False) | changes)
    except ValueError:
        return None


def _fits(amounts: Amounts, room: Amounts) -> bool:
    """Return True if the amounts fit into the room that is left of each resource."""
    # An overbooked resource has negative room, which is no bar to a slice that needs none.
    return bool((amounts <= np.maximum(room, 0)).all())


def _check_names(spec: ClassSpec, model: SliceModel, sized: list[str], names: list[str]) -> None:
    """Raise BadInput if the class's inputs or fixed amounts do not suit its model or substrate."""
    inputs = [i.name for i in model.inputs]
    lacks = f"Substrate {spec.substrate} has no resource"
    for name in spec.inputs:
        if name not in inputs:
            raise BadInput(f"spec.inputs.{name}: {model.name} takes only {', '.join(inputs)}")
    for name, resource in zip(inputs, sized, strict=True):
        if resource not in names:
            raise BadInput(f"spec.inputs: {lacks} {resource} to feed {name} of {model.name}")
        if sized.count(resource) > 1:
            raise BadInput(f"spec.inputs: the resource {resource} feeds two inputs")
    for name in spec.fixed:
        if name not in names:
            raise BadInput(f"spec.fixed.{name}: {lacks} of that name")
        if name in sized:
            raise BadInput(f"spec.fixed.{name}: {model.name} sizes this resource")


def _axis(measured: Input, resource: Resource) -> Axis:
    """Return the amounts of a resource that the allocator may try for one input of the model.

    These are the multiples of the step that lie within both the measured range and maxPerSlice.
    """
    step = resource.step
    least, most = round(measured.low * MILLI), round(measured.high * MILLI)
    low = max(1, -(-least // step)) * step
    high = min(most, resource.max_per_slice) // step * step
    if low > high:
        raise BadInput(
            f"spec.model: {measured.name} was measured from {format_quantity(least)} to "
            f"{format_quantity(most)}, where resource {resource.name} has no multiple of "
            f"{format_quantity(step)} up to {format_quantity(resource.max_per_slice)}"
        )
    return Axis(low, high, step, resource.max_per_slice)


def fixed_amounts(spec: ClassSpec, substrate: SubstrateSpec) -> Amounts:
    """Return the class's fixed amount of everything that the substrate books."""
    return np.array([_fixed(spec, resource) for resource in substrate.all_resources])


def _fixed(spec: ClassSpec, resource: Resource) -> int:
    """Return the class's fixed amount of a resource, rounded up to the resource's step.

    Raises BadInput if that is above maxPerSlice.
    """
    amount = -(-spec.fixed.get(resource.name, 0) // resource.step) * resource.step
    if amount > resource.max_per_slice:
        raise BadInput(
            f"spec.fixed.{resource.name}: {format_quantity(amount)} is above the resource's "
            f"maxPerSlice, {format_quantity(resource.max_per_slice)}"
        )
    return amount
