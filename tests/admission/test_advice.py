import json
from collections import Counter
from dataclasses import replace

import pytest
from hypothesis import given, settings

from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.decision import decide
from slicebroker.admission.pricing.registry import policy_of
from slicebroker.api.request import RequestSpec
from tests.admission.market import NOW, POLICIES, SLOT, Market, booking, request, substrate
from tests.admission.stories import stories

FIELDS = {
    "minimumOffer": "value",
    "bestSLA": "sla",
    "earliestStart": "startTime",
    "snssai": "snssai",
}


def admits(market, asked, **changes):
    """The changes are read as a tenant would write them, from the status's JSON."""
    spec = RequestSpec.model_validate(asked.spec.manifest() | json.loads(json.dumps(changes)))
    outcome = decide(market.ledger, market.offering, replace(asked, spec=spec), asked.created)
    return outcome.reservation is not None


@pytest.mark.parametrize("policy", POLICIES)
def test_following_any_advice_on_an_unchanged_ledger_is_admitted(policy):
    followed = Counter()

    def follow(market, asked, advice):
        for kind, value in (advice.manifest() if advice else {}).items():
            if kind in FIELDS:
                assert admits(market, asked, **{FIELDS[kind]: value}), kind
                followed[kind] += 1
            if kind == "minimumOffer" and value > 1e-6:
                assert not admits(market, asked, value=value * (1 - 2e-5))

    @settings(max_examples=15)
    @given(stories())
    def check(story):
        market = story.market(policy)
        for asked in story.requests:
            market.ledger.expire(asked.created)
            quote = market.quote(asked)
            follow(market, asked, quote.advice)
            decision = market.admit(asked)
            assert (quote.admitted, quote.reason) == (decision.admitted, decision.reason)
            follow(market, asked, decision.advice)

    check()
    assert followed.keys() >= FIELDS.keys() - ({"minimumOffer"} if policy == "Greedy" else set())


def test_a_refusal_for_price_says_all_that_would_work():
    # At half of the capacity a unit costs 8 a slot, so 10 Mbit/s cost 4 a slot: see test_prices.
    market = Market(substrate(low=1, high=4), [booking(NOW, NOW + 5 * SLOT, cpu="4", link="40M")])
    decision = market.admit(request(value=8.5, minutes=4))
    assert decision.advice.minimum_offer == pytest.approx(16, rel=1e-5)
    assert decision.advice.best_sla.min_throughput_mbps == 5
    assert decision.advice.earliest_start == NOW + 3 * SLOT  # two dear slots are left
    assert decision.message.endswith("ask for 5 Mbit/s a user, or start at 2027-01-15T08:03:00Z.")


def test_the_shortfall_is_just_what_would_make_it_fit():
    def refusal(used):
        return Market(substrate("Greedy"), [booking(cpu="7100m", link=used)]).admit(request(mbps=9))

    assert refusal("74M").advice.shortfall.manifest() == {"resource": "link", "amount": "3M"}
    assert refusal("74M").advice.minimum_offer is None
    assert refusal("71M").admitted


@pytest.mark.parametrize("count", [3, 50])
def test_the_earliest_start_is_found_behind_any_number_of_bookings(count):
    bookings = [
        booking(NOW + n * SLOT, NOW + (n + 1) * SLOT, cpu=f"{7500 + n}m") for n in range(count)
    ]
    advice = Market(substrate("Greedy"), bookings).admit(request(minutes=3)).advice
    assert advice.earliest_start == NOW + count * SLOT


def test_a_near_gap_is_found_and_no_start_beyond_the_horizon_is_advised():
    def start(*periods):
        bookings = [booking(NOW + a * SLOT, NOW + b * SLOT, cpu="8") for a, b in periods]
        return Market(substrate("Greedy"), bookings).admit(request(minutes=2)).advice.earliest_start

    assert start((0, 2), (3, 5), (7, 500)) == NOW + 5 * SLOT
    assert start((0, 120)) == NOW + 120 * SLOT
    assert start((0, 121)) is None


@pytest.mark.parametrize("used", ["0", "0.001"])
def test_the_minimum_offer_has_a_floor(used):
    market = Market(substrate(low=1e-9), [booking(cpu=used)])
    assert market.quote(request()).minimum_offer == 1e-6


@pytest.mark.parametrize("policy", POLICIES)
@settings(max_examples=5)
@given(story=stories())
def test_quotes_reserve_nothing_and_teach_nothing(policy, story):
    quiet, asked_often = story.market(policy), story.market(policy)
    dump = policy_of(quiet.ledger.substrate).dump
    for asked in story.requests:
        asked_often.quote(asked)
        assert asked_often.ledger.reservations == quiet.ledger.reservations
        assert dump(asked_often.ledger.learned) == dump(quiet.ledger.learned)
        assert asked_often.admit(asked) == quiet.admit(asked)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("asked", [{}, {"value": 1e-3}, {"mbps": 40}, {"mbps": 99}])
def test_a_quote_depends_on_the_total_use_and_not_on_who_holds_it(policy, asked):
    spec, asked = substrate(policy), request(**asked)
    market = Market(spec, [booking(namespace="rival", cpu="6", link="30M")])
    quote = market.quote(asked)
    parts = [booking(namespace=name, cpu="2", link="10M") for name in ("x", "y", "z")]
    market.ledger = Ledger(spec, parts)
    assert market.quote(asked) == quote
    assert "rival" not in quote.model_dump_json()
