"""Tells a tenant what a class can promise, and what is free in it over time."""

import contextlib
import math
from collections.abc import Iterator
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any

import numpy as np

from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.bookings.maintenance import window_in
from slicebroker.admission.bookings.timeline import Slots, Windows
from slicebroker.admission.placing.inquiry import Inquiry, usable_endpoints
from slicebroker.admission.placing.screen import cheapest_of
from slicebroker.admission.pricing.offers import to_millionths
from slicebroker.admission.sizing.offering import SLA_FIELDS, Offering, Sizing
from slicebroker.allocation import work
from slicebroker.allocation.contract import Amounts, Problem
from slicebroker.api.overview import (
    Availability,
    BestPromise,
    Calendar,
    CalendarPeriod,
    ClassOverview,
    MaintenancePeriod,
    OverviewQuestion,
)
from slicebroker.api.quantity import MILLI
from slicebroker.api.request import MAX_USERS, RequestSpec, SlaSpec
from slicebroker.errors import BadInput
from slicebroker.model.contract import Floats, Metric

_USER_COUNTS = 5  # that promises are listed for
_MOST_PERIODS = 400
_STEPS = (900, 1800, 3600, 7200, 10_800, 21_600, 43_200)  # seconds, for a calendar that is too busy
_DAY = 86_400
_LEAST_THRESHOLD = 0.001  # an SLA cannot ask for a loss of 0


class Prospect:
    """What one namespace could buy in one class, on a ledger as it stands at one time."""

    def __init__(self, ledger: Ledger, offering: Offering, namespace: str, now: int) -> None:
        if offering.is_free:
            raise BadInput("This class is for measuring the network, and promises nothing.")
        self._ledger = ledger
        self._offering = offering
        self._namespace = namespace
        self._now = now
        self._most: Amounts = np.minimum(ledger.most_for(namespace), ledger.scale)
        self._users = self._range_of_users()

    def describe(self) -> ClassOverview:
        """Return the class's limits, and its best promises with their prices."""
        offering, substrate = self._offering, self._ledger.substrate
        spread = np.linspace(self._users[0], self._users[-1], _USER_COUNTS)
        with work.limited_to(offering.work_limit):
            promises = [p for n in sorted(set(map(round, spread))) for p in self._promises(n)]
        return ClassOverview.model_construct(
            fewest_users=self._users[0],
            most_users=self._users[-1],
            promises=tuple(promises),
            max_uplink_mbps=offering.uplink.most_mbps,
            max_duration=substrate.max_duration,
            booking_horizon=substrate.booking_horizon,
            priority=offering.spec.priority,
            preemptible=offering.spec.preemptible,
        )

    def calendar(self, question: OverviewQuestion) -> Calendar:
        """Return when the question's slice fits, and its price. Raises BadInput if it never can.

        Without an SLA, the slice asks for half of the best that the class can promise.
        """
        assert question.start_time is not None and question.end_time is not None
        ledger, users = self._ledger, question.users or self._users[0]
        if users not in self._users:
            first, last = self._users[0], self._users[-1]
            raise BadInput(f"users: this class is for {first} to {last} users, not {users}")
        sla = question.sla or self._modest_sla(users)
        sizing = self._sizing(users, sla)
        start = max(question.start_time, self._now)
        end = min(question.end_time, self._now + ledger.substrate.booking_horizon)
        if end <= start:
            return Calendar(users=users, sla=sla)
        windows = self._windows(ledger.slots(start, end))
        slot, periods = ledger.substrate.slot_duration, list[CalendarPeriod]()
        times = [start, *(slot * windows.firsts[1:]).tolist(), end]
        for index, fields in enumerate(self._states(windows, users, sizing)):
            period = CalendarPeriod.model_construct(
                None, **fields, start_time=times[index], end_time=times[index + 1]
            )
            if periods and all(getattr(periods[-1], k) == v for k, v in fields.items()):
                period = periods.pop().model_copy(update={"end_time": period.end_time})
            periods.append(period)
        closures = (
            MaintenancePeriod.model_construct(
                name=w.name, start_time=w.start_time, end_time=w.end_time
            )
            for w in ledger.substrate.maintenance or ()
            if w.start_time < end and start < w.end_time
        )
        step = windows.length * slot if windows.length > 1 else None
        return Calendar.model_construct(
            users=users, sla=sla, step=step, periods=tuple(periods), maintenance=tuple(closures)
        )

    def _problem(self, users: int, sla: SlaSpec) -> Problem:
        return self._offering.problem(RequestSpec.model_construct(users=users, sla=sla))  # type: ignore[call-arg]

    def _range_of_users(self) -> range:
        """Return the numbers of users that the model was measured with. Raises BadInput if none."""
        model = self._offering.model
        sla = _sla(model.metrics[0], 1)

        def fault(users: int) -> str | None:
            problem = self._problem(users, sla)
            return model.outside_range(problem.demand, problem.sla)

        tried = np.unique(np.geomspace(1, MAX_USERS, 400).round().astype(int)).tolist()
        if not (known := [users for users in tried if fault(users) is None]):
            raise BadInput(str(fault(1)))
        first, last = known[0], known[-1]
        while first > 1 and fault(first - 1) is None:
            first -= 1
        while last < MAX_USERS and fault(last + 1) is None:
            last += 1
        return range(first, last + 1)

    def _best(self, users: int, metric: Metric, rooms: Amounts) -> list[float | None]:
        """Return the best threshold on one metric that can be promised within each of the rooms."""
        offering, problem = self._offering, self._problem(users, _sla(metric, 1))
        low, high, step = np.array([(axis.low, axis.high, axis.step) for axis in offering.axes]).T
        amounts = np.minimum(rooms[:, offering.columns], high) // step * step
        distinct, places = np.unique(amounts, axis=0, return_inverse=True)
        promised = offering.model.promised(
            problem.demand, metric, problem.sla.beta, np.maximum(distinct, low) / MILLI
        )[places.ravel()]
        if metric is Metric.THROUGHPUT and self._ledger.substrate.cell:
            promised = np.minimum(promised, rooms[:, -1] / (users * 1e6 * MILLI))
        fits = (amounts >= low).all(axis=1) & (offering.fixed <= rooms).all(axis=1)
        return [
            _on_the_safe_side(metric, value) if has_room else None
            for value, has_room in zip(promised.tolist(), fits, strict=True)
        ]

    def _promises(self, users: int) -> Iterator[BestPromise]:
        """Yield the best promise on each metric, with its price unless that is too much work."""
        substrate = self._ledger.substrate
        empty = Ledger(substrate.model_copy(update={"maintenance": None}), (), self._ledger.learned)
        first = self._now // substrate.slot_duration
        hour = Slots(first, first + math.ceil(3600 / substrate.slot_duration))
        for metric in self._offering.model.metrics:
            if (best := self._best(users, metric, self._most[None])[0]) is None:
                continue
            sla, per_hour = _sla(metric, best), None
            with contextlib.suppress(work.TooMuchWork):
                sizing = Sizing(self._offering, self._problem(users, sla))
                price = Inquiry(empty, self._namespace, sizing, self._now).price(hour)
                if price is None:
                    continue
                per_hour = price.stated * 3600 / (hour.length * substrate.slot_duration)
            yield BestPromise(users=users, sla=sla, price_per_hour=per_hour)

    def _modest_sla(self, users: int) -> SlaSpec:
        """Return an SLA that is half as good as the class's best, on its first metric."""
        metric = self._offering.model.metrics[0]
        if (best := self._best(users, metric, self._most[None])[0]) is None:
            raise BadInput(f"the namespace {self._namespace} can buy no slice of this class")
        modest = (
            best / 2
            if metric.more_is_better
            else min(best * 2, 100 if metric is Metric.LOSS else math.inf)
        )
        return _sla(metric, float(f"{modest:.1g}" if metric.more_is_better else f"{modest:.2g}"))

    def _sizing(self, users: int, sla: SlaSpec) -> Sizing:
        """Size a slice. Raises BadInput if the class cannot keep its SLA."""
        offering, problem = self._offering, self._problem(users, sla)
        if fault := offering.model.outside_range(problem.demand, problem.sla):
            raise BadInput(fault)
        if (sla.min_uplink_mbps or 0) * users > (offering.uplink.most_mbps or 0):
            raise BadInput("this class does not sell so much uplink")
        try:
            with work.limited_to(offering.work_limit):
                sizing = Sizing(offering, problem, uplink_mbps=sla.min_uplink_mbps)
                if sizing.achievable:
                    return sizing
        except work.TooMuchWork:
            raise BadInput("sizing this SLA is too much work; give fewer thresholds") from None
        raise BadInput("this class cannot promise that SLA to so many users")

    def _windows(self, slots: Slots) -> Windows:
        """Return one slot from each period in which nothing changes, or else equal steps."""
        changes = self._ledger.changes(slots.first)
        firsts = np.append(slots.first, changes[changes < slots.stop])
        if len(firsts) <= _MOST_PERIODS:
            return Windows(firsts, 1)
        slot = self._ledger.substrate.slot_duration
        least = slots.length * slot / (_MOST_PERIODS - 1)
        step = next((s for s in _STEPS if s >= least), math.ceil(least / _DAY) * _DAY)
        length = max(-(-step // slot), 2)
        return Windows(np.arange(slots.first // length * length, slots.stop, length), length)

    def _states(self, windows: Windows, users: int, sizing: Sizing) -> Iterator[dict[str, Any]]:
        """Yield the fields of a calendar's period for each window, apart from its times."""
        ledger, substrate = self._ledger, self._ledger.substrate
        inquiry = Inquiry(ledger, self._namespace, sizing, self._now)
        rooms = np.clip(ledger.rooms(windows, self._namespace), 0, self._most)
        rooms *= ledger.any_free(usable_endpoints(ledger, self._namespace, None), windows)[:, None]
        prices: Floats = inquiry.prices_by_start(windows)
        costs = (prices * cheapest_of(sizing.minimal, prices, rooms)).sum(axis=1)
        per_hour = costs / inquiry.policy.sigma * 3600 / (windows.length * substrate.slot_duration)
        best: list[float | None] = [None] * len(rooms)
        if Metric.THROUGHPUT in self._offering.model.metrics:
            best = self._best(users, Metric.THROUGHPUT, rooms)
        for index, first in enumerate(windows.firsts.tolist()):
            window = window_in(substrate, Slots(first, first + windows.length))
            is_free = not math.isnan(per_hour[index])
            taken = Availability.MAINTENANCE if window else Availability.FULL
            yield {
                "state": Availability.FREE if is_free else taken,
                "maintenance": window.name if window else None,
                "price_per_hour": to_millionths(per_hour[index]) if is_free else None,
                "best_throughput_mbps": best[index],
            }


def _sla(metric: Metric, threshold: float) -> SlaSpec:
    """Return an SLA with one threshold."""
    return SlaSpec.model_validate({SLA_FIELDS[metric]: float(threshold)})


def _on_the_safe_side(metric: Metric, promised: float) -> float | None:
    """Round a promise to three digits that still hold. Return None if it promises nothing."""
    if not math.isfinite(promised) or (metric is Metric.LOSS and promised >= 100):
        return None
    if metric.more_is_better:
        rounded = float(Context(3, ROUND_FLOOR).create_decimal(repr(promised)))
        return rounded if rounded >= _LEAST_THRESHOLD else None
    return max(float(Context(3, ROUND_CEILING).create_decimal(repr(promised))), _LEAST_THRESHOLD)
