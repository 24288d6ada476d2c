"""The search for a start, against asking for each one."""

import random
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from slicebroker.admission.bookings.timeline import Slots, Windows
from slicebroker.admission.decision import decide
from slicebroker.admission.placing import starts
from slicebroker.admission.placing.inquiry import Inquiry
from slicebroker.admission.placing.placement import Placement
from slicebroker.allocation import raa
from slicebroker.allocation.frontier import FrontierAllocator
from slicebroker.api.times import format_time
from slicebroker.model.store import ModelStore
from tests.admission.market import (
    EVERY_POLICY,
    FRONTIER,
    NOW,
    SLOT,
    Market,
    Pipe,
    booking,
    busy_market,
    priced,
    request,
    substrate,
)


@pytest.mark.parametrize(("policy", "charge"), EVERY_POLICY)
def test_prices_for_many_starts_at_once_are_those_for_each(policy, charge):
    ledger = busy_market(policy, charge, 1)[0].ledger
    inquiry, firsts = Inquiry(ledger, "a", None, NOW), NOW // SLOT + np.arange(0, 120)
    for length in (1, 2, 7):
        each = [Slots(first, first + length) for first in firsts.tolist()]
        expected = np.array([inquiry.prices(slots) for slots in each])
        assert inquiry.prices_by_start(Windows(firsts, length)) == pytest.approx(expected, 1e-10)
        rooms = ledger.rooms(Windows(firsts, length), "a")
        assert rooms.tolist() == [inquiry.room(slots).tolist() for slots in each]


@pytest.mark.parametrize(("policy", "charge"), EVERY_POLICY)
def test_the_window_and_the_advice_agree_with_asking_for_every_slot(policy, charge):
    market, chance = busy_market(policy, charge, 2)
    times = range(NOW, NOW + 60 * SLOT + 1, SLOT)

    def outcome(asked, **changes):
        spec = asked.spec.model_copy(update=changes)
        return decide(market.ledger, market.offering, replace(asked, spec=spec), NOW)

    for number in range(8):
        profile = {"profile": [{"after": "1m", "users": 2}]} if number % 2 else {}
        asked = request(1e-6, chance.randint(10, 20), chance.randint(2, 9), **profile)
        offers = {
            s: o.price.least_offer for s in times if (o := outcome(asked, start_time=s)).price
        }
        refused = outcome(asked, latest_start_time=times[-1])
        assert refused.price.least_offer == pytest.approx(min(offers.values()), 1e-8)
        value = sorted(offers.values())[chance.randrange(10)]
        earliest = min(start for start, offer in offers.items() if offer <= value)
        assert outcome(asked, value=value, latest_start_time=times[-1]).start == earliest
        spec = asked.spec.model_copy(update={"value": value})
        advice = market.quote(replace(asked, spec=spec)).advice
        assert (advice.earliest_start if advice else NOW) == earliest


def test_a_gap_far_down_a_long_line_of_bookings_is_found():
    taken = [n for n in range(100) if n not in (30, 61, 62)]
    full = [booking(NOW + n * SLOT, NOW + (n + 1) * SLOT, cpu=f"{7500 + n}m") for n in taken]
    market, gap = Market(substrate("Greedy"), full), NOW + 61 * SLOT
    assert market.admit(request(minutes=2)).advice.earliest_start == gap
    too_early = market.admit(request(minutes=2, latestStartTime=format_time(gap - 1)))
    assert too_early.reason == "InsufficientCapacity" and too_early.advice.earliest_start == gap
    booked = market.admit(request(minutes=2, latestStartTime=format_time(gap)))
    assert (booked.start_time, booked.end_time) == (gap, gap + 2 * SLOT)


@pytest.mark.parametrize(("policy", "charge"), EVERY_POLICY)
def test_skipping_steady_stretches_changes_no_answer(monkeypatch, policy, charge):
    chance, latest = random.Random(4), format_time(NOW + 7000)
    spec = substrate(policy, slotDuration="1s", maxDuration="1h")
    market = Market(priced(spec, charge=charge, floorPerHour=3))
    for start in (0, 100, 1500, 1900, 4000, 4100):
        market.admit(request(1e12, chance.randint(20, 40), chance.randint(20, 50), NOW + start))
    questions = []
    for number in range(6):
        profile = {"profile": [{"after": "4m", "users": 2}]} if number % 2 else {}
        asked = request(1e15, 15, chance.randint(5, 30), latestStartTime=latest, **profile)
        first = decide(market.ledger, market.offering, asked, NOW).price.least_offer
        for value in (1e-6, first / 2, first / 50):
            questions.append(replace(asked, spec=asked.spec.model_copy(update={"value": value})))

    def answers():
        outcomes = [decide(market.ledger, market.offering, asked, NOW) for asked in questions]
        return [o.start - NOW if o.reservation else o.price.least_offer for o in outcomes]

    screened_whole = answers()
    monkeypatch.setattr(starts, "_FIRST_BLOCK", 8)
    monkeypatch.setattr(starts, "_LARGEST_BLOCK", 32)
    assert answers() == pytest.approx(screened_whole)


def changed(asked, **fields):
    return replace(asked, spec=asked.spec.model_copy(update=fields))


def odd_profile(steps, seconds):
    return [{"after": f"{seconds * n}s", "users": 1 + n % 3} for n in range(1, steps)]


@pytest.mark.parametrize(("policy", "charge"), EVERY_POLICY)
def test_steps_that_begin_within_slots_agree_with_asking_for_every_second(policy, charge):
    market = busy_market(policy, charge, 3)[0]
    asked, times = request(1e-6, 6, 2.9, profile=odd_profile(5, 37)), range(NOW, NOW + 8 * SLOT)

    def outcome(**fields):
        return decide(market.ledger, market.offering, changed(asked, **fields), NOW)

    offers = {s: o.price.least_offer for s in times if (o := outcome(start_time=s)).price}
    refused = outcome(latest_start_time=times[-1])
    assert refused.price.least_offer == pytest.approx(min(offers.values()), 1e-8)
    for value in sorted(set(offers.values()))[:6]:
        earliest = min(start for start, offer in offers.items() if offer <= value)
        assert outcome(value=value, latest_start_time=times[-1]).start == earliest


class Either(Pipe):
    """CPU and the link can stand in for each other."""

    def promised(self, demand, metric, beta, y):
        return (10 * y[:, 0] + y[:, 1] / 1e6) / demand.users[-1][0]


def test_a_start_is_found_at_which_a_step_enters_a_slot_and_so_gets_cheaper():
    use = [{"link": "2M"}, {"cpu": "4", "link": "40M"}, {"cpu": "200m"}, {"link": "4M"}]
    bookings = [booking(NOW + n * SLOT, NOW + (n + 1) * SLOT, **each) for n, each in enumerate(use)]
    bookings.append(booking(NOW + 4 * SLOT, cpu="8"))
    market = Market(bookings=bookings, model=Either(), allocator=FrontierAllocator())
    asked = request(40, 10, 170 / SLOT, users=2, profile=[{"after": "90s", "users": 3}])
    works = (
        s for s in range(NOW, NOW + SLOT) if market.quote(changed(asked, start_time=s)).admitted
    )
    assert next(works) == market.quote(asked).advice.earliest_start == NOW + 11


def counted(monkeypatch, owner, name):
    calls, method = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: calls.append(given) or method(*given))
    return calls


def test_the_work_does_not_grow_with_the_square_of_the_steps(monkeypatch):
    market = busy_market("OPA", "Offer", 4)[0]
    asked = request(1e-6, 5, 10, profile=odd_profile(85, 7))
    calls = counted(monkeypatch, Inquiry, "prices_by_start")
    assert not market.quote(asked).admitted
    assert 0 < len(calls) < 85


class Wasteful:
    """Like RAA, it lists cheaper allocations than it finds at given prices."""

    def options(self, problem):
        exact = FRONTIER.options(problem)

        def cheapest(prices, room):
            choice = exact.cheapest(prices, room)
            return choice and replace(choice, cost=1.5 * choice.cost)

        return SimpleNamespace(minimal=exact.minimal, cheapest=cheapest)


def test_an_inexact_allocator_is_not_asked_about_every_start(monkeypatch):
    bookings = [booking(NOW, NOW + 100 * SLOT, cpu="4", link="40M")]
    market = Market(substrate(), bookings, allocator=Wasteful())
    asked = request(1e-6, latestStartTime=format_time(NOW + 90 * SLOT))
    price = decide(market.ledger, market.offering, asked, NOW).price.least_offer
    calls = counted(monkeypatch, Placement, "price")
    outcome = decide(market.ledger, market.offering, changed(asked, value=0.8 * price), NOW)
    assert outcome.price.least_offer == price
    assert len(calls) < 6


def test_raa_solves_a_profile_once_for_each_number_of_users(monkeypatch):
    model = ModelStore([]).load("srsran-throughput")
    inputs = dict(zip((each.name for each in model.inputs), ("cpu", "link"), strict=True))
    bookings = [booking(NOW + n * SLOT, NOW + (n + 1) * SLOT, cpu=f"{n}00m") for n in range(1, 30)]
    market = Market(substrate(), bookings, model=model, allocator=raa.RaaAllocator(), inputs=inputs)
    asked = request(1e9, 2, 10, profile=odd_profile(40, 13))
    solved = counted(monkeypatch, raa, "_primal_dual")
    assert market.quote(changed(asked, value=1e-6)).advice.earliest_start
    decision = market.admit(asked)
    assert decision.admitted and decision.sigma_bound is None and len(solved) == 3
    steps = zip(asked.spec.steps, market.ledger.reservations[asked.uid].steps, strict=True)
    for (_, spec), step in steps:
        problem, amounts = market.offering.problem(spec), market.ledger.vector(step.amounts)
        assert model.keeps(problem.demand, problem.sla, amounts[None] / 1000)[0]
