"""Works out where one request fits in a ledger and what it costs, for any start time."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.bookings.reservation import Reservation
from slicebroker.admission.bookings.timeline import Slots, runs_of
from slicebroker.admission.placing.inquiry import Inquiry, Price, free_endpoint, usable_endpoints
from slicebroker.admission.sizing.offering import Request, Sizing
from slicebroker.allocation import work
from slicebroker.allocation.contract import Choice
from slicebroker.api.substrate import Endpoint

# The work of pricing one step: see `allocation.work`. It grows with the ledger's runs of equal use.
_UNITS_A_STEP, _UNITS_A_RUN = 100, 0.3


class SizedStep(NamedTuple):
    """One step of a request, with the allocations that keep its SLA."""

    after: int  # seconds from the start
    sizing: Sizing


class Part(NamedTuple):
    """One step of a request, placed at a definite start time."""

    start: int
    slots: Slots
    sizing: Sizing


class Placement:
    """Tells where a request fits and what it costs. A request without a profile has one step.

    `old` is the slice that the request replaces, which is left out of every answer.
    """

    def __init__(
        self,
        ledger: Ledger,
        request: Request,
        steps: Sequence[SizedStep],
        now: int,
        old: Reservation | None = None,
    ) -> None:
        self.ledger = ledger.without(old) if old else ledger
        self.request = request
        self.steps = steps
        self.now = now
        self.old = old
        self.inquiry = Inquiry(self.ledger, request.namespace, steps[0].sizing, now)
        self._snssai = old.snssai if old else request.spec.snssai

    @property
    def last_start(self) -> int:
        """Return the latest allowed start: the booking horizon, or the replaced slice's end.

        A replacement must leave no gap after the old slice.
        """
        horizon = self.now + self.ledger.substrate.booking_horizon
        return min(horizon, self.old.end) if self.old else horizon

    @property
    def endpoints(self) -> list[Endpoint]:
        """Return the endpoints that the request may use, free or not."""
        return usable_endpoints(self.ledger, self.request.namespace, self._snssai)

    def slots(self, start: int) -> Slots:
        """Return the slots that the request would hold from this start, without any past time."""
        return self.ledger.slots(max(start, self.now), start + self.request.spec.duration)

    def parts(self, start: int) -> list[Part]:
        """Return the request's steps as placed from this start, without any past time."""
        ends = (*(step.after for step in self.steps[1:]), self.request.spec.duration)
        parts = []
        for step, end in zip(self.steps, ends, strict=True):
            if (begin := max(start + step.after, self.now)) < start + end:
                parts.append(Part(begin, self.ledger.slots(begin, start + end), step.sizing))
        return parts

    def endpoint(self, start: int) -> Endpoint | None:
        """Return an endpoint that is free for the whole period from this start, or None."""
        return free_endpoint(self.ledger, self.request.namespace, self._snssai, self.slots(start))

    def price(self, start: int) -> Price | None:
        """Return the whole request's allocation and price at this start, or None if it cannot fit.

        A slot that two steps touch holds the larger amount of each resource.
        """
        parts, inquiry = self.parts(start), self.inquiry
        runs_of_use = self.ledger.use.count_runs(self.slots(start))
        work.spend(len(parts) * _UNITS_A_STEP + _UNITS_A_RUN * runs_of_use)
        if len(self.steps) == 1:
            return inquiry.price(parts[0].slots)
        prices = (inquiry.price(part.slots, part.sizing) for part in parts)
        choices = [price.choice for price in itertools.takewhile(bool, prices) if price]
        if len(choices) < len(parts):
            return None
        amounts = np.array([choice.amounts for choice in choices])
        runs = runs_of([part.slots for part in parts])
        period = self.slots(start)
        held = ((run, amounts[steps].max(axis=0)) for run, steps in runs)
        costs = np.sum([inquiry.prices_within(run, period) * most for run, most in held], axis=0)
        peak, cost = amounts.max(axis=0), float(costs.sum())
        proven = min(choice.lower_bound / choice.cost if choice.cost else 1 for choice in choices)
        whole = inquiry.priced(costs / np.maximum(peak, 1), Choice(peak, cost, cost * proven))
        return replace(whole, steps=tuple(amounts))
