"""Adaptive with charge: Price: what it learns, what it withstands, and what it stores."""

import math
import random
import struct
import zlib
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.bookings.timeline import Slots, Windows
from slicebroker.admission.pricing.posted import RUN_DRIFT
from slicebroker.admission.pricing.registry import policy_of
from slicebroker.evaluation.simulation import Tenants, submit
from tests.admission.market import NOW, SLOT, Market, priced, request, substrate
from tests.admission.stories import stories

STATE, QUOTE = Tenants.STATE_WORTH, Tenants.QUOTE_FIRST
WARM = 60  # slots
TINY_OFFER = {"value": 1e-9}


def spec_of(slices=2.5, floor=0.1, **fields):
    return priced(substrate("Adaptive", slices, **fields), charge="Price", floorPerHour=floor)


SPEC = spec_of()
POLICY = policy_of(SPEC)


def demand(first, slots, worth=1.0, rate=4, namespaces="abc"):
    """Each asks for a tenth of SPEC for 4 slots, so 2.5 a slot would just fill it."""
    chance = random.Random(first)
    return [
        request(
            worth * chance.lognormvariate(0, 0.5),
            minutes=4,
            at=NOW + slot * SLOT,
            namespace=chance.choice(namespaces),
        )
        for slot in range(first, first + slots)
        for _ in range(rate)
    ]


def run(market, requests, tenants=STATE):
    """The charges of the admitted ones."""
    outcomes = (submit(market.ledger, market.offering, each, tenants) for each in requests)
    return [outcome.charge for outcome in outcomes if outcome and outcome.charge]


def price(market, namespace="a", slot=WARM):
    return market.quote(request(minutes=4, at=NOW + slot * SLOT, namespace=namespace)).minimum_offer


def copy_of(market):
    copy = Market(market.ledger.substrate, market.ledger.reservations.values())
    copy.ledger.learned = market.ledger.learned
    return copy


def buy_and_delete(market, count, slot, **terms):
    for _ in range(count):
        asked = request(1e15, at=NOW + slot * SLOT, namespace="mallory", **terms)
        if run(market, [asked]):
            market.ledger.free(asked.uid)


@pytest.fixture(scope="module", params=[STATE, QUOTE])
def tenants(request):
    return request.param


@pytest.fixture(scope="module")
def warm(tenants):
    market = Market(SPEC)
    run(market, demand(0, WARM), tenants)
    market.ledger.expire(NOW + WARM * SLOT)
    return market


@pytest.fixture(scope="module")
def usual(warm, tenants):
    """The charges of the next 40 slots, if nobody attacks."""
    return run(copy_of(warm), demand(WARM, 40), tenants)


@pytest.mark.parametrize(
    ("worth", "floor", "namespaces"), [(1, 0.1, "abc"), (1e4, 0.1, "a"), (100, None, "abc")]
)
def test_it_finds_the_level_of_values_by_itself(tenants, worth, floor, namespaces):
    """The best price is near 0.85: it sells 2.5 a slot, and earns 85 in 40 slots at the most."""
    market = Market(spec_of(floor=floor))
    run(market, demand(0, 40, worth, namespaces=namespaces), tenants)
    assert sum(run(market, demand(40, 40, worth, namespaces=namespaces), tenants)) > 55 * worth


def test_l_u_v_and_sigma_change_nothing():
    other = spec_of(low=1e-6, high=1e9, imbalance=50, sigma=3)
    assert run(Market(other), demand(0, 10)) == run(Market(SPEC), demand(0, 10))
    assert POLICY.competitive_ratio is None


def test_it_follows_values_down(warm, tenants):
    market = copy_of(warm)
    run(market, demand(WARM, 40, worth=0.05), tenants)
    assert sum(run(market, demand(WARM + 40, 40, worth=0.05), tenants)) > 35 * 0.05


def test_tenants_who_add_a_margin_to_the_quote_teach_what_quoting_ones_do():
    exact, careful = Market(SPEC), Market(SPEC)
    for asked in demand(0, 15):
        if run(exact, [asked], QUOTE):
            offer = 1.2 * careful.quote(asked).minimum_offer
            run(careful, [replace(asked, spec=asked.spec.model_copy(update={"value": offer}))])
    assert price(careful, slot=20) == price(exact, slot=20) > 0.1


def test_without_sales_the_price_only_falls_and_ends_at_the_floor(warm):
    prices = [price(warm, slot=WARM + 4 + 2**power) for power in range(12)]
    assert prices == sorted(prices, reverse=True)
    assert prices[-1] == pytest.approx(0.1 * 0.5 * 4 / 60, rel=1e-5)


def test_a_burst_on_a_large_substrate_does_not_run_the_price_away():
    assert len(run(Market(spec_of(1000)), demand(0, 1, rate=200), QUOTE)) == 200


@settings(max_examples=10)
@given(stories())
def test_refusals_move_no_price(story):
    market = story.market("Adaptive", charge="Price", floorPerHour=6)
    for asked in story.requests:
        run(market, [asked])
        before = market.ledger.learned
        assert not run(market, [replace(asked, spec=asked.spec.model_copy(update=TINY_OFFER))])
        assert market.ledger.learned is before


def test_a_flood_of_throwaway_requests_moves_no_price(warm):
    warm = copy_of(warm)
    assert run(warm, [request(2, minutes=4, at=NOW + WARM * SLOT, namespace="b")])
    market, before = copy_of(warm), price(warm)
    terms = {"at": NOW + WARM * SLOT, "minutes": 4}
    for offer in (1e-9, 0.5 * before, 0.999 * before):
        assert not run(market, [request(offer, namespace="a", **terms) for _ in range(20)])
    assert not run(market, [request(1e15, mbps=41, namespace="a", **terms) for _ in range(20)])
    assert [price(market, name) for name in "abc"] == [price(warm, name) for name in "abc"]


@pytest.mark.parametrize("markup", [1, 1.3])
def test_tiny_purchases_lower_the_buyers_price_by_little(warm, tenants, usual, markup):
    """Two a slot, at the offers that pull hardest, among the others' requests."""
    market, paid = copy_of(warm), []
    for number, asked in enumerate(demand(WARM, 40)):
        tiny = request(mbps=1, at=asked.created, namespace="mallory")
        if number % 2 and (quote := market.quote(tiny).minimum_offer):
            run(market, [request(quote * markup, mbps=1, at=asked.created, namespace="mallory")])
        paid += run(market, [asked], tenants)
    assert sum(paid) / len(paid) > 0.8 * sum(usual) / len(usual)


def test_tiny_purchases_with_huge_offers_price_nobody_out(warm, tenants, usual):
    market, paid = copy_of(warm), []
    for asked in demand(WARM, 40):
        buy_and_delete(market, 1, (asked.created - NOW) // SLOT, mbps=1)
        paid += run(market, [asked], tenants)
    assert len(paid) > 0.7 * len(usual)


@pytest.mark.parametrize("terms", [{"mbps": 1}, {"minutes": 4}, {"mbps": 20, "minutes": 10}])
def test_a_spree_raises_the_others_price_fourfold_at_most_and_briefly(warm, tenants, usual, terms):
    market = copy_of(warm)
    for uid in list(market.ledger.reservations):
        market.ledger.free(uid)
    before = price(market, "z")
    buy_and_delete(market, 150, WARM, **terms)
    assert price(market, "z") <= 4.0001 * before
    assert "mbps" in terms or price(market, "mallory") > 1000 * before
    assert len(run(market, demand(WARM, 40), tenants)) > 0.7 * len(usual)


def test_a_lasting_spree_raises_the_others_price_only_slowly(warm):
    market = Market(SPEC)
    market.ledger.learned = warm.ledger.learned
    before = price(market, "z")
    for slot in range(WARM, WARM + 20):
        buy_and_delete(market, 8, slot, minutes=4)
    assert price(market, "z", WARM + 20) < 4 * math.exp(RUN_DRIFT * 2.5 * 20) * before


def test_the_first_buyer_cannot_set_the_others_price(tenants):
    market = Market(SPEC)
    buy_and_delete(market, 50, 0, mbps=40, minutes=10)
    assert price(market, "mallory", 0) > 1e6
    run(market, demand(0, 40), tenants)
    assert sum(run(market, demand(40, 40), tenants)) > 50


def test_a_replacement_teaches_only_if_new_money_pays_for_it(warm):
    market, start = copy_of(warm), NOW + (WARM + 10) * SLOT
    terms = {"at": NOW + WARM * SLOT, "start": start, "namespace": "mallory"}
    held = request(mbps=40, minutes=4, **terms)
    assert run(market, [held])
    before = market.ledger.learned
    thin = request(mbps=1, minutes=6, replaces=held.name, **terms)
    assert (market.admit(thin).charge, market.ledger.learned) == (0, before)
    assert market.admit(request(mbps=10, minutes=10, replaces=thin.name, **terms)).charge > 0
    assert market.ledger.learned.own.sales > before.own.sales


@pytest.mark.parametrize("shared", [True, False])
def test_prices_for_many_starts_at_once_are_those_for_each(shared):
    market = Market(spec_of(endpoints=[{"snssai": str(n), "shared": shared} for n in range(3)]))
    run(market, demand(0, 6))
    now, ledger = NOW // SLOT + 5, market.ledger
    firsts = np.arange(now, now + 12)
    each = [POLICY.prices_for("a", ledger, Slots(n, n + 3), now) for n in firsts.tolist()]
    together = POLICY.prices_by_start("a", ledger, Windows(firsts, 3), now)
    np.testing.assert_allclose(together, each, rtol=1e-10)
    assert len({row[0] for row in each}) > 2


def test_a_restart_after_every_request_changes_no_charge():
    steady, restarted = Market(SPEC), Market(SPEC)
    for asked in demand(0, 15, namespaces="aaab"):
        stored = POLICY.dump(restarted.ledger.learned)
        bookings = restarted.ledger.reservations.values()
        restarted.ledger = Ledger(SPEC, bookings, policy_of(SPEC).load(stored))
        assert run(restarted, [asked]) == run(steady, [asked])
    assert restarted.ledger.learned == steady.ledger.learned is not None


def test_the_price_outlives_changes_of_slots_capacities_and_resources(warm):
    resources = [each.manifest() for each in spec_of(9).resources]
    resources.append({"name": "more", "capacity": "1", "maxPerSlice": "1", "step": "1"})
    same, changed = Market(SPEC), Market(spec_of(slotDuration="30s", resources=resources))
    for market in (same, changed):
        stored = POLICY.dump(warm.ledger.learned)
        market.ledger.learned = policy_of(market.ledger.substrate).load(stored)
    assert price(changed) == pytest.approx(price(same), rel=1e-5)
    assert price(same) > 50 * price(Market(SPEC))


def test_damaged_bytes_and_those_of_the_other_charge_are_dropped(warm):
    stored, by_offers = POLICY.dump(warm.ledger.learned), Market(substrate("Adaptive"))
    for at in range(len(stored)):
        assert POLICY.load(stored[:at]) is None
        assert POLICY.load(stored[:at] + bytes([stored[at] ^ 16]) + stored[at + 1 :]) is None
    run(by_offers, demand(0, 2))
    other = policy_of(by_offers.ledger.substrate)
    assert other.load(stored) is POLICY.load(other.dump(by_offers.ledger.learned)) is None


@settings(max_examples=60)
@given(index=st.integers(0, 25), number=st.floats() | st.sampled_from([-9e17, 9e17, 1e-30]))
def test_no_stored_number_breaks_a_decision(warm, index, number):
    body = bytearray(POLICY.dump(warm.ledger.learned)[:-4])
    struct.pack_into("<d", body, 8 + 8 * index, number)
    market = Market(SPEC)
    market.ledger.learned = POLICY.load(bytes(body) + struct.pack("<I", zlib.crc32(body)))
    for asked in demand(WARM, 1):
        assert 0 < market.admit(asked).cost < math.inf
