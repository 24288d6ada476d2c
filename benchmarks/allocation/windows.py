"""The search for the earliest start: a week's window over a ledger with 4,000 reservations."""

from collections.abc import Iterator
from dataclasses import replace
from statistics import median

import numpy as np

from benchmarks.allocation.busy_ledger import NOW, RESERVATIONS, request_spec
from benchmarks.allocation.cases import Case, timed
from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.decision import apply, decide
from slicebroker.admission.sizing.offering import Offering, Request
from slicebroker.api.request import MAX_STEPS, ProfileStep, RequestSpec
from slicebroker.api.request_status import Reason
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.errors import Failure

_WEEK, _HOUR, _REPEATS = 7 * 86_400, 3600, 5
_BOOKED = 4000
_CAPACITY_OVER_PEAK = 0.9


def crowded_ledger(substrate: SubstrateSpec, offering: Offering, case: Case) -> Ledger:
    """Filled with room to spare, and then given less than its peak: every policy has a price."""
    times_sold = {"slot_duration": 60, "max_duration": 86_400, "booking_horizon": _WEEK}
    substrate = substrate.model_copy(update=times_sold)  # the lab's example sells only an hour
    ledger, random = Ledger(substrate), np.random.default_rng(0)
    for index in range(_BOOKED):
        start, duration = int(random.integers(_WEEK)), int(random.integers(600, 4 * _HOUR))
        spec = request_spec(case, NOW + start, duration)
        outcome = decide(ledger, offering, Request(str(index), "a", str(index), spec, NOW), NOW)
        # So many huge offers at one moment would teach a price above any offer.
        apply(ledger, outcome if index < RESERVATIONS else replace(outcome, bid=None))
    if len(ledger.reservations) < _BOOKED:
        raise Failure(f"only {len(ledger.reservations)} of {_BOOKED} were admitted")
    peaks = ledger.use.peak(ledger.slots(NOW, NOW + _WEEK)).tolist()
    resources = [
        each.model_copy(update={"capacity": int(_CAPACITY_OVER_PEAK * peak) or each.capacity})
        for each, peak in zip(substrate.resources, peaks, strict=False)  # a cell comes last
    ]
    substrate = substrate.model_copy(update={"resources": resources})
    return Ledger(
        substrate, ledger.reservations.values(), ledger.learned, len(ledger.reservations) * 2
    )


def window_seconds(
    ledger: Ledger, offering: Offering, case: Case, step_seconds: int = 0
) -> Iterator[tuple[str, float]]:
    """Time a decision that has the whole week to look at, and yield the median of each outcome.

    With `step_seconds`, the request has a profile of the most steps allowed, each that long.
    """
    window = {"latest_start_time": NOW + _WEEK, "value": 1e-12}
    spec = request_spec(case, NOW + 4 * _HOUR, _HOUR).model_copy(update=window)
    if step_seconds:
        spec = _with_steps(spec, step_seconds)
    request = Request("late", "b", "late", spec, NOW)

    def median_seconds(asked: Request) -> float:
        return median(timed(decide, ledger, offering, asked, NOW)[1] for _ in range(_REPEATS))

    refused = decide(ledger, offering, request, NOW)
    if refused.reason is Reason.TOO_COMPLEX:
        yield "given up as TooComplex", median_seconds(request)
        return
    if refused.price is None or refused.reservation or refused.start == spec.start_time:
        raise Failure("the request has no reason to look for a later start")
    offer = {"value": refused.price.least_offer}
    enough = replace(request, spec=request.spec.model_copy(update=offer))
    if not decide(ledger, offering, enough, NOW).reservation:
        raise Failure("the least offer for the window was refused")
    yield "at its cheapest start", median_seconds(enough)
    yield "refused", median_seconds(request)


def _with_steps(spec: RequestSpec, seconds: int) -> RequestSpec:
    numbers = range(1, MAX_STEPS + 1)
    steps = ({"after": f"{n * seconds}s", "users": 1 + n % spec.most_users} for n in numbers)
    profile = tuple(map(ProfileStep.model_validate, steps))
    return spec.model_copy(update={"profile": profile, "duration": 2 * _HOUR})
