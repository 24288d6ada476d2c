"""Tariff's promises as properties, and the breakdown of a price under every policy."""

import random
from dataclasses import replace
from decimal import Decimal

import pytest

from slicebroker.admission.pricing.offers import readable
from slicebroker.api.request import QuoteSpec
from slicebroker.api.times import format_time
from tests.admission.market import (
    EVERY_POLICY,
    NOW,
    SLOT,
    Market,
    booking,
    busy_market,
    priced,
    request,
    substrate,
)

SEEDS = range(12)


def tariff(slices=2.0, surge=3, factor=None, fields=None, **pricing):
    spec = priced(substrate("Tariff", slices, **(fields or {})), maxSurge=surge, **pricing)
    return Market(spec, priceFactor=factor)


def list_price(mbps, seconds):
    """A Pipe needs a tenth of a core at 15 an hour, and 1M at 1.5, for each Mbit/s."""
    return mbps * (0.1 * 15 + 1.5) * seconds / 3600


def any_request(chance, first=0, last=100, **fields):
    start, seconds = NOW + chance.randrange(first * SLOT, last * SLOT), chance.randint(60, 600)
    fields = {"namespace": chance.choice("abc"), "value": 10 ** chance.uniform(-3, 9)} | fields
    return request(mbps=chance.randint(1, 20), minutes=seconds / SLOT, start=start, **fields)


@pytest.mark.parametrize("seed", SEEDS)
def test_an_empty_period_costs_the_list_price_whatever_the_capacities_and_slots(seed):
    chance = random.Random(seed)
    factor, slot = chance.choice([None, 0.5, 3]), chance.choice(["1s", "7s", "1m"])
    market = tariff(
        chance.uniform(0.6, 50), factor=factor, fields={"slotDuration": slot}, floorPerHour=999
    )
    for _ in range(10):
        asked = any_request(chance, value=1e9)
        expected = list_price(asked.spec.sla.min_throughput_mbps, asked.spec.duration)
        assert market.quote(asked).charge == pytest.approx(expected * (factor or 1), abs=1e-6)


def test_a_large_price_keeps_its_last_digit_and_an_unlisted_resource_is_free():
    rates = {"link": {"perHour": 123_456.789, "per": "1M"}}
    assert tariff(rates=rates).admit(request(1e9, minutes=6)).charge == 123_456.789
    free = tariff(rates={}).quote(request())
    assert (free.charge, free.minimum_offer) == (0, 1e-6)


def test_a_stay_shorter_than_a_slot_pays_for_the_slot_that_it_blocks():
    assert tariff().admit(request(minutes=1 / 60)).charge == list_price(10, SLOT)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_quote_holds_through_offers_refusals_and_bookings_in_other_slots(seed):
    chance, market = random.Random(seed), tariff(slices=4)
    for _ in range(4):
        market.admit(any_request(chance, 45, 55, value=1e9))
    asked = request(minutes=5, start=NOW + 50 * SLOT + 7, namespace="a")
    quoted, reasons = market.quote(asked), set()
    for number in range(40):
        elsewhere = any_request(chance, *chance.choice([(10, 39), (57, 100)]), at=NOW + number)
        refused_here = any_request(chance, 45, 55, value=1e-4)
        reasons |= {market.admit(elsewhere).reason, market.admit(refused_here).reason}
        assert market.quote(replace(asked, created=NOW + number)).breakdown == quoted.breakdown
    assert {"Admitted", "OfferTooLow"} <= reasons
    offer = asked.spec.model_copy(update={"value": quoted.minimum_offer})
    assert market.admit(replace(asked, spec=offer)).charge == quoted.charge
    assert market.quote(asked).charge > quoted.charge


@pytest.mark.parametrize("seed", SEEDS)
def test_nothing_costs_less_than_the_list_price_or_over_max_surge_times_that(seed):
    chance = random.Random(seed)
    surge = chance.choice([1, 2, 3, 10])
    market, ratios = tariff(surge=surge), []
    for _ in range(40):
        asked = any_request(chance, 0, 10, value=1e9)
        if charge := market.admit(asked).charge:
            ratios.append(
                charge / list_price(asked.spec.sla.min_throughput_mbps, asked.spec.duration)
            )
    assert min(ratios) >= 1 - 1e-9 and surge**0.5 <= max(ratios) <= surge + 1e-5


def test_the_surge_is_max_surge_to_the_power_of_the_share_that_is_booked():
    spec = priced(substrate("Tariff"), maxSurge=16)
    market = Market(spec, [booking(NOW, NOW + SLOT, cpu="4", link="20M")])
    cpu, link = market.admit(request(minutes=2)).breakdown
    assert (cpu.surge, link.surge) == ((4 + 1) / 2, (2 + 1) / 2)
    assert (cpu.amount, cpu.rate, cpu.per, cpu.cost) == (1000, 15, 1000, 15 * 2.5 / 30)


@pytest.mark.parametrize(("policy", "charge"), EVERY_POLICY)
def test_the_items_multiply_out_and_add_up_to_the_price_exactly(policy, charge):
    market, chance = busy_market(policy, charge, 0)
    seen = 0
    for _ in range(30):
        steps = chance.choice([None, [{"after": "31s", "users": chance.randint(0, 2)}]])
        decision = market.admit(any_request(chance, value=1e12, profile=steps))
        if decision.admitted:
            seen += 1
            assert sum(Decimal(str(i.cost)) for i in decision.breakdown) == Decimal(
                str(decision.price)
            )
            assert decision.charge == (decision.price if charge == "Price" else 1e12)
            for i in decision.breakdown:
                product = i.amount / i.per * i.hours * i.rate * i.surge
                assert product == pytest.approx(i.cost, abs=2e-5 * decision.price)
    assert seen > 10


@pytest.mark.parametrize(("policy", "charge"), EVERY_POLICY)
def test_a_quote_needs_no_offer_and_its_printed_price_can_be_bought_at(policy, charge):
    market, _ = busy_market(policy, charge, 1)
    asked = request(mbps=3, minutes=7, start=NOW + 40 * SLOT)
    spec = QuoteSpec.model_validate(
        {k: v for k, v in asked.spec.manifest().items() if k != "value"}
    )
    quote = market.quote(replace(asked, spec=spec))
    printed = readable(quote.charge)
    assert quote.charge == quote.minimum_offer and "value" not in spec.manifest()
    assert quote.message.startswith(f"This quote books nothing: the price is {printed} for")
    assert market.admit(
        replace(asked, spec=asked.spec.model_copy(update={"value": float(printed)}))
    ).admitted


@pytest.mark.parametrize(
    ("amount", "text"),
    [
        (6.2, "6.20"),
        (6.2101, "6.22"),
        (1080, "1080.00"),
        (0.00412, "0.0042"),
        (1e-6, "0.000001"),
        (0, "0.00"),
    ],
)
def test_money_is_printed_as_people_read_it_and_never_too_low(amount, text):
    assert readable(amount) == text


def test_a_budget_counts_a_calendar_month_and_the_default_quota_fills_in():
    quotas = [
        {"namespace": "*", "budgetPerMonth": 1.2, "maxSharePercent": 25},
        {"namespace": "rich", "budgetPerMonth": 1000},
    ]
    market = tariff(surge=1, fields={"quotas": quotas})
    starts = iter(range(NOW, NOW + 99 * SLOT, 2 * SLOT))
    decisions = [market.admit(request(start=next(starts))) for _ in range(3)]
    assert [each.reason for each in decisions] == ["Admitted", "Admitted", "BudgetExceeded"]
    assert "would be 0.50, and the namespace acme has 0.20 left" in decisions[2].message
    advice = decisions[2].advice
    assert (advice.minimum_offer, advice.earliest_start) == (None, None)
    assert market.admit(request(start=next(starts), sla=advice.best_sla.manifest())).admitted
    assert market.admit(request(at=NOW + 31 * 86_400)).admitted
    later = {"namespace": "rich", "at": NOW + 32 * 86_400, "minutes": 9}
    assert market.admit(request(mbps=20, **later)).admitted
    assert market.admit(request(mbps=1, **later)).reason == "QuotaExceeded"
    assert market.admit(request(mbps=1, minutes=0.5, namespace="new", at=later["at"])).admitted


def test_a_window_of_starts_waits_for_a_price_within_the_budget():
    spec = substrate("Tariff", quotas=[{"namespace": "acme", "budgetPerMonth": 0.5}])
    market = Market(spec, [booking(NOW, NOW + 3 * SLOT, cpu="4", link="40M")])
    decision = market.admit(request(latestStartTime=format_time(NOW + 9 * SLOT)))
    assert (decision.start_time, decision.charge) == (NOW + 3 * SLOT, 0.5)


def test_a_rate_for_an_unknown_resource_is_named():
    with pytest.raises(ValueError, match="rates names the resource cpus, and there are only cpu"):
        substrate(pricing={"policy": "Tariff", "rates": {"cpus": {"perHour": 1}}})


@pytest.mark.parametrize("per", [{}, {"per": "1m"}])
def test_a_rate_for_bandwidth_is_not_taken_to_be_for_one_bit(per):
    with pytest.raises(ValueError, match="link needs per, such as 1M"):
        substrate(pricing={"policy": "Tariff", "rates": {"link": {"perHour": 1} | per}})
