import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.decision import apply, decide
from slicebroker.admission.pricing.adaptive import CREDIT_PER_REVENUE
from slicebroker.admission.pricing.registry import policy_of
from tests.admission.market import NOW, SLOT, Market, request, substrate

SPEC = substrate("Adaptive", 5, quotas=[{"namespace": "barred", "maxSharePercent": 0}])
POLICY = policy_of(SPEC)


def demand(slots, rate, first=0, worth=1.0):
    """Each asks for a twentieth of SPEC for 4 slots, so 5 a slot would just fill it."""
    chance = random.Random(first)
    return [
        request(worth * chance.uniform(1, 2), minutes=4, at=NOW + slot * SLOT)
        for slot in range(first, first + slots)
        for _ in range(rate)
    ]


def run(market, requests):
    admitted = []
    for asked in requests:
        market.ledger.expire(asked.created)
        outcome = decide(market.ledger, market.offering, asked, asked.created)
        apply(market.ledger, outcome)
        admitted += [asked] * (outcome.reservation is not None)
    return admitted


def mean_offer(requests):
    return sum(each.spec.value for each in requests) / len(requests)


def test_in_light_load_everything_is_admitted():
    requests = demand(40, rate=2)
    assert run(Market(SPEC), requests) == requests


@pytest.mark.parametrize("worth", [1.0, 1e6])
def test_in_heavy_load_it_learns_to_serve_the_best_offers(worth):
    market = Market(SPEC)
    run(market, demand(15, rate=20, worth=worth))
    admitted = run(market, demand(25, rate=20, first=15, worth=worth))
    assert mean_offer(admitted) > 1.75 * worth  # the best quarter has 1.875, and any has 1.5
    assert len(admitted) > 0.7 * 25 * 5


def test_it_follows_offers_down():
    market = Market(SPEC)
    run(market, demand(20, rate=20, worth=100))
    run(market, demand(20, rate=20, first=20))
    assert len(run(market, demand(10, rate=20, first=40))) > 0.6 * 10 * 5


def test_the_price_of_a_busy_day_is_gone_after_a_quiet_night():
    market = Market(SPEC)
    run(market, demand(20, rate=40))
    for slots, admitted in ((20, False), (600, True)):
        market.ledger.expire(NOW + slots * SLOT)
        assert market.quote(request(0.5, minutes=4, at=NOW + slots * SLOT)).admitted is admitted


@pytest.mark.parametrize("poison", [{"mbps": 41}, {"namespace": "barred"}, {"mbps": 30}])
def test_huge_offers_that_never_fit_change_no_decision(poison):
    spec = substrate("Adaptive", 0.5, quotas=[each.manifest() for each in SPEC.quotas])
    honest = demand(30, rate=3)
    mixed = [r for each in honest for r in (request(1e15, at=each.created, **poison), each)]
    clean, poisoned = Market(spec), Market(spec)
    assert run(poisoned, mixed) == run(clean, honest)
    assert POLICY.dump(poisoned.ledger.learned) == POLICY.dump(clean.ledger.learned)


def test_learned_prices_turn_away_no_more_than_the_credit():
    """Every offer is just under the price, which teaches a higher price without end."""
    market, refused = Market(SPEC), 0.0
    revenue = sum(each.spec.value for each in run(market, demand(3, rate=3)))
    for _ in range(2000):
        asked = request(minutes=4, at=NOW + 2 * SLOT)
        price = decide(market.ledger, market.offering, asked, asked.created).price.least_offer
        if 0 < price < 1e-9 or (refused and not price):
            break
        value = 0.999 * price or 1.0
        if run(market, [request(value, minutes=4, at=asked.created)]):
            revenue += value
        else:
            refused += value
    assert 0.5 < refused / (CREDIT_PER_REVENUE * revenue) <= 1


def test_a_restart_after_every_request_changes_no_decision():
    steady, restarted = Market(SPEC), Market(SPEC)
    for asked in demand(15, rate=12):
        stored = POLICY.dump(restarted.ledger.learned)
        bookings = restarted.ledger.reservations.values()
        restarted.ledger = Ledger(SPEC, bookings, policy_of(SPEC).load(stored))
        assert run(restarted, [asked]) == run(steady, [asked])
    assert POLICY.dump(restarted.ledger.learned) == POLICY.dump(steady.ledger.learned) != b""


def test_the_state_stays_small_whatever_is_offered():
    market = Market(SPEC)
    run(market, [request(10.0**-power, at=NOW + power * SLOT) for power in range(-15, 320)])
    stored = POLICY.dump(market.ledger.learned)
    assert 1500 < len(stored) < 2000
    assert POLICY.dump(POLICY.load(stored)) == stored


@pytest.fixture(scope="module")
def stored():
    market = Market(SPEC)
    run(market, demand(5, rate=12))
    return POLICY.dump(market.ledger.learned)


def test_a_state_outlives_a_change_of_capacity_but_not_of_units(stored):
    assert policy_of(substrate("Adaptive", 9)).load(stored) is not None
    assert policy_of(substrate("Adaptive", slotDuration="2m")).load(stored) is None


@given(st.data())
def test_a_state_that_was_cut_short_is_dropped(stored, data):
    assert POLICY.load(stored[: data.draw(st.integers(0, len(stored) - 1))]) is None
