"""Defines what a sweep measures: its grid of loads and allocations, and the points between."""

import ipaddress
import itertools
import math
import random
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from slicebroker.api.documents import read_document
from slicebroker.api.fields import Count, Label, Number, PositiveQuantity, Schema
from slicebroker.api.parsing import parse_spec
from slicebroker.api.quantity import MILLI, format_quantity
from slicebroker.errors import BadInput
from slicebroker.model.captures.packets import Flow

Command = Annotated[str, Field(min_length=1)]
Prefix = Annotated[str, AfterValidator(lambda text: str(ipaddress.ip_network(text, strict=False)))]
Rate = Annotated[Number, Field(gt=0, le=1e5)]
_OUTSIDE_FOCUS = 4  # of the amounts outside the focus, one in this many is measured
_LARGEST_GRID = 100_000


class Axis(Schema):
    """The amounts of one resource: cores, or bit/s."""

    name: Label
    low: PositiveQuantity
    high: PositiveQuantity
    step: PositiveQuantity
    """The distance between grid points."""
    resolution: PositiveQuantity | None = None
    """Off-grid amounts are multiples of this. By default, of the step."""
    focus_per_mbps: tuple[PositiveQuantity, PositiveQuantity] | None = None
    """The amounts per Mbit/s between which the knee lies. The grid is thinner outside them."""

    @model_validator(mode="after")
    def _is_ordered(self) -> Self:
        if self.low > self.high:
            raise ValueError("low must not be above high")
        if self.focus_per_mbps and self.focus_per_mbps[0] > self.focus_per_mbps[1]:
            raise ValueError("focusPerMbps must give the lower amount first")
        if (self.high - self.low) // self.step > _LARGEST_GRID:
            raise ValueError("step is too small for this range; is its unit missing?")
        return self

    def grid(self, mbps: float) -> list[int]:
        """Return the amounts to measure under this load, which are fewer outside the focus."""
        amounts = range(self.low, self.high + 1, self.step)
        low, high = self._focus(mbps)
        return [
            amount
            for index, amount in enumerate(amounts)
            if low <= amount <= high or index % _OUTSIDE_FOCUS == 0 or amount == amounts[-1]
        ]

    def draw(self, mbps: float, chance: random.Random) -> int:
        """Return a random amount within the focus of this load."""
        unit = self.resolution or self.step
        amount = round(chance.uniform(*self._focus(mbps)) / unit) * unit
        return min(max(amount, self.low), self.high)

    def _focus(self, mbps: float) -> tuple[float, float]:
        if self.focus_per_mbps is None:
            return self.low, self.high
        return self.focus_per_mbps[0] * mbps, self.focus_per_mbps[1] * mbps


class Rig(Schema):
    """The shell commands that drive one testbed."""

    apply: dict[Label, Command]
    """For each resource, sets it to $AMOUNT (cores or bit/s; also $MILLI and $QUANTITY)."""
    restore: Command | None = None
    """Puts the limits back when the sweep ends. Without it, each resource is set to its `high`."""
    send: Command
    """Sends $MBPS in packets of $PACKET_BYTES for $DURATION seconds, then ends. $SEED varies."""
    ingress: Command
    """Writes a capture to its standard output until it is interrupted."""
    egress: Command
    """The same, behind the VNF."""
    clock_offset_seconds: Annotated[Number, Field(ge=-1e10, le=1e10)] = 0
    """How far the egress clock is ahead of the ingress clock."""
    source: Prefix | None = None
    """Count only user packets from this address or prefix."""
    destination: Prefix | None = None
    """Count only user packets to this address or prefix."""

    @property
    def flow(self) -> Flow:
        """Return the user packets that count on this rig."""
        prefixes = (self.source, self.destination)
        return Flow(*(ipaddress.ip_network(prefix) if prefix else None for prefix in prefixes))


@dataclass(frozen=True)
class Setting:
    """One run: a load against an amount of each resource."""

    split: str  # grid or offgrid
    mbps: float
    amounts: tuple[tuple[str, int], ...]

    @property
    def name(self) -> str:
        """Return the setting's name in the table, which is also that of its file."""
        amounts = (format_quantity(amount) for _, amount in self.amounts)
        return "_".join((self.split, f"{self.mbps:g}Mbps", *amounts))


class Plan(Schema):
    """A sweep. With one resource it measures a VNF, and with several a whole slice."""

    resources: Annotated[tuple[Axis, ...], Field(min_length=1, max_length=8)]
    rates_mbps: Annotated[tuple[Rate, ...], Field(min_length=1)]
    packet_bytes: Annotated[Count, Field(ge=40, le=65535)] = 1250
    seconds: Annotated[Count, Field(ge=1, le=86_400)] = 60
    """The one-second windows kept of each setting."""
    settle_seconds: Annotated[Count, Field(ge=0, le=3600)] = 15
    """The traffic before them, which is not kept."""
    drain_seconds: Annotated[Number, Field(ge=0, le=3600)] = 3
    """How long the captures go on after the traffic, so that queues can empty."""
    grid: bool = True
    """Whether to measure the grid, or only the points off it."""
    off_grid: Annotated[Count, Field(ge=0, le=_LARGEST_GRID)] = 20
    """The number of random settings between the grid's rates, for testing a model."""
    seed: Count = 0
    rigs: Annotated[tuple[Rig, ...], Field(min_length=1, max_length=64)]
    """Testbeds that are alike. They share the settings and run side by side."""

    @model_validator(mode="after")
    def _can_be_run(self) -> Self:
        if any(sorted(rig.apply) != sorted(self.names) for rig in self.rigs):
            raise ValueError(f"each rig's apply must name exactly {', '.join(self.names)}")
        sizes = (math.prod(map(len, self._grid(mbps))) for mbps in self.rates_mbps)
        if self.grid and any(total > _LARGEST_GRID for total in itertools.accumulate(sizes)):
            raise ValueError(f"the grid has over {_LARGEST_GRID} settings; take larger steps")
        if not self.settings():
            raise ValueError("there is nothing to measure: no grid, and no point off it")
        return self

    @property
    def names(self) -> list[str]:
        return [axis.name for axis in self.resources]

    def settings(self) -> list[Setting]:
        """Return all settings in a fixed random order, so that drift is not taken for a trend."""
        settings = [
            Setting("grid", mbps, tuple(zip(self.names, amounts, strict=True)))
            for mbps in (self.rates_mbps if self.grid else ())
            for amounts in itertools.product(*self._grid(mbps))
        ]
        measured = {(setting.mbps, setting.amounts) for setting in settings}
        chance = random.Random(self.seed)
        wanted = len(settings) + self.off_grid
        for _ in range(100 * self.off_grid):  # a small range may hold fewer points than asked for
            mbps = float(f"{chance.uniform(min(self.rates_mbps), max(self.rates_mbps)):.3g}")
            drawn = tuple((axis.name, axis.draw(mbps, chance)) for axis in self.resources)
            if len(settings) < wanted and (mbps, drawn) not in measured:
                measured.add((mbps, drawn))
                settings.append(Setting("offgrid", mbps, drawn))
        chance.shuffle(settings)
        return list(dict.fromkeys(settings))

    def _grid(self, mbps: float) -> list[list[int]]:
        return [axis.grid(mbps) for axis in self.resources]


def in_base_units(amount: int) -> str:
    """Write an amount of thousandths as cores or bit/s, without an exponent."""
    return f"{Decimal(amount) / MILLI:f}"


def read_plan(path: Path) -> Plan:
    """Read a plan from a file. Raises BadInput with a line for each fault."""
    try:
        fields = read_document(path)
    except OSError as error:
        raise BadInput(f"{path}: cannot be read: {error.strerror}") from error
    try:
        return parse_spec(Plan, fields)
    except BadInput as error:
        faults = (line.removeprefix("spec").lstrip(".: ") for line in str(error).splitlines())
        raise BadInput("\n".join(f"{path}: {fault}" for fault in faults)) from None
