"""Works out where one request fits in a ledger and what it costs, for any start time."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial, reduce
from typing import NamedTuple

import numpy as np

from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.bookings.reservation import Contract, Reservation
from slicebroker.admission.bookings.spending import Spending
from slicebroker.admission.bookings.timeline import Slots, runs_of
from slicebroker.admission.placing.inquiry import Inquiry, Price, free_endpoint, usable_endpoints
from slicebroker.admission.pricing.offers import exactly
from slicebroker.admission.sizing.offering import Request, Sizing
from slicebroker.allocation import work
from slicebroker.allocation.contract import Choice
from slicebroker.api.substrate import Endpoint
from slicebroker.model.contract import Floats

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

    `old` is the slice that the request replaces, which is left out of every answer. So are the
    `successors` that were to take over from it. With `moves`, `old` is given up whole, and the
    request is tied neither to its period nor to its endpoint.
    """

    def __init__(
        self,
        ledger: Ledger,
        request: Request,
        steps: Sequence[SizedStep],
        now: int,
        old: Reservation | None = None,
        successors: Sequence[Reservation] = (),
        moves: bool = False,
        contract: Contract | None = None,
    ) -> None:
        self.contract = contract or Contract()  # has the class's priority, and `preemptible`
        self.ledger = ledger.without(old, *successors) if old else ledger
        self.successors, self.moves = successors, moves
        self.preempts = False  # True if `ledger` has the room of slices that end for this request
        self.request = request
        self.steps = steps
        self.now = now
        self.old = old
        self.inquiry = Inquiry(self.ledger, request.namespace, steps[0].sizing, now)
        self._snssai = old.snssai if old and not moves else request.spec.snssai
        self.spent = ledger.spending.get(request.namespace, Spending()).at(now)

    def again(self, ledger: Ledger, request: Request | None = None) -> "Placement":
        """Return this placement on another view of the ledger, or for a changed request."""
        rest = self.old, self.successors, self.moves, self.contract
        return Placement(ledger, request or self.request, self.steps, self.now, *rest)

    @cached_property
    def budget_left(self) -> float:
        """Return how much more the namespace may be charged this month."""
        budget = self.ledger.substrate.quota_of(self.request.namespace).budget_per_month
        return math.inf if budget is None else max(float(exactly(budget) - self.spent.charged), 0)

    @property
    def most_to_pay(self) -> float:
        """Return the highest price that the offer covers and that is within the budget.

        A replacement's credit is left out, so that whatever is found within this can be admitted.
        """
        offer, left = self.request.spec.value, self.budget_left
        if self.inquiry.charges_price or not self.request.spec.has_offer:
            return min(offer, left)
        return offer if offer <= left else -1

    @property
    def last_start(self) -> int:
        """Return the latest allowed start: the booking horizon, or the replaced slice's end.

        A replacement must leave no gap after the old slice.
        """
        horizon = self.now + self.ledger.substrate.booking_horizon
        return min(horizon, self.old.end) if self.old and not self.moves else horizon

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

    def billed(self, start: int, parts: Sequence[Part]) -> Iterator[list[tuple[Slots, float]]]:
        """Yield what each step pays for, as runs of slots with the weight of their prices.

        A price list takes off the unused seconds of a step's first and last slot. But it bills at
        least one slot's time, or a second could block a slot for next to nothing.
        """
        slot = self.ledger.substrate.slot_duration
        ends = (*(part.start for part in parts[1:]), start + self.request.spec.duration)
        for (begin, slots, _), end in zip(parts, ends, strict=True):
            runs = [(slots, 1.0)]
            if self.inquiry.policy.is_price_list:
                runs.append((Slots(slots.first, slots.first + 1), -(begin % slot) / slot))
                runs.append((Slots(slots.stop - 1, slots.stop), -(-end % slot) / slot))
                times = max(slot / (end - begin), 1)
                runs = [(run, times * weight) for run, weight in runs if weight]
            yield runs

    def prices(self, start: int, parts: Sequence[Part]) -> Iterator[Floats]:
        """Yield the price of a thousandth of each resource, for each of these steps alone."""
        for runs in self.billed(start, parts):
            yield reduce(np.add, (weight * self.inquiry.prices(run) for run, weight in runs))

    def endpoint(self, start: int) -> Endpoint | None:
        """Return an endpoint that is free for the whole period from this start, or None."""
        find = partial(free_endpoint, self.ledger, self.request.namespace, slots=self.slots(start))
        usual = self.old.snssai if self.old else self.request.usual_snssai
        same = find(usual) if usual and self._snssai is None else None
        return same or find(self._snssai)

    def price(self, start: int) -> Price | None:
        """Return the whole request's allocation and price at this start, or None if it cannot fit.

        A slot that two steps touch holds the larger amount of each resource.
        """
        parts, inquiry = self.parts(start), self.inquiry
        runs_of_use = self.ledger.use.count_runs(self.slots(start))
        calls = len(parts) * (2 if inquiry.policy.is_price_list else 1)
        work.spend(calls * _UNITS_A_STEP + _UNITS_A_RUN * runs_of_use)
        if len(self.steps) == 1:
            return inquiry.price(parts[0].slots, prices=next(self.prices(start, parts)))
        priced = zip(parts, self.prices(start, parts), strict=True)
        each = (inquiry.price(part.slots, part.sizing, prices) for part, prices in priced)
        prices = [price for price in itertools.takewhile(bool, each) if price]
        choices = [price.choice for price in prices]
        if len(choices) < len(parts):
            return None
        amounts = np.array([choice.amounts for choice in choices])
        if inquiry.policy.is_price_list:
            costs = np.sum([price.prices * price.choice.amounts for price in prices], axis=0)
        else:
            runs, period = runs_of([part.slots for part in parts]), self.slots(start)
            held = ((run, amounts[steps].max(axis=0)) for run, steps in runs)
            costs = np.sum(
                [inquiry.prices_within(run, period) * most for run, most in held], axis=0
            )
        peak, cost = amounts.max(axis=0), float(costs.sum())
        proven = min(choice.lower_bound / choice.cost if choice.cost else 1 for choice in choices)
        whole = inquiry.priced(costs / np.maximum(peak, 1), Choice(peak, cost, cost * proven))
        return replace(whole, steps=tuple(amounts))
