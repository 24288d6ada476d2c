"""What a slice pays, and the floor under it."""

import math
from dataclasses import replace

import pytest
from hypothesis import given, settings

from slicebroker.admission.decision import decide
from slicebroker.admission.pricing.registry import policy_of
from slicebroker.api.pricing import Pricing
from slicebroker.api.request import MAX_VALUE
from tests.admission.market import POLICIES, Market, booking, priced, request, substrate
from tests.admission.stories import stories


def offering(asked, value):
    return replace(asked, spec=asked.spec.model_copy(update={"value": value}))


@pytest.mark.parametrize("policy", POLICIES)
@settings(max_examples=8)
@given(story=stories())
def test_offering_ones_worth_is_never_worse_than_any_other_offer(policy, story):
    market = story.market(policy, charge="Price", floorPerHour=story.sigma - 1)

    def gain(asked, offer):
        outcome = decide(market.ledger, market.offering, offering(asked, offer), asked.created)
        if outcome.reservation is None:
            assert quote is None or offer < quote
            return 0.0
        assert outcome.charge == quote <= offer
        return asked.spec.value - outcome.charge

    for asked in story.requests:
        market.ledger.expire(asked.created)
        worth, quote = asked.spec.value, market.quote(asked).minimum_offer
        near = (quote, math.nextafter(quote, 0), quote * (1 - 1e-7)) if quote else ()
        honest = gain(asked, worth)
        for offer in (1e-9, worth / 2, worth * 0.99, worth * 3, MAX_VALUE, *near):
            assert gain(asked, offer) <= honest
        decision = market.admit(asked)
        assert decision.charge == (quote if decision.admitted else None)


@pytest.mark.parametrize("policy", POLICIES)
def test_advice_is_admitted_when_the_price_is_charged(policy):
    followed = set()

    @settings(max_examples=4)
    @given(story=stories())
    def follow_all_advice(story):
        market = story.market(policy, charge="Price", floorPerHour=30)
        for asked in story.requests:
            if advice := market.admit(asked).advice:
                changes = {"value": advice.minimum_offer, "sla": advice.best_sla}
                for field, value in (changes | {"start_time": advice.earliest_start}).items():
                    if value is not None:
                        spec = asked.spec.model_copy(update={field: value})
                        assert market.quote(replace(asked, spec=spec)).admitted
                        followed.add(field)

    follow_all_advice()
    assert followed, "no request got any advice"


def test_the_best_sla_allows_for_the_rounding_of_the_charge():
    """10 Mbit/s cost 0.5000001, which is charged as 0.500001."""
    market = Market(priced(substrate("Greedy"), charge="Price", floorPerHour=60.000012))
    assert market.admit(request(0.5000005)).advice.best_sla.min_throughput_mbps == 9


def test_an_offer_under_the_least_charge_is_advised_no_sla():
    advice = Market(priced(substrate("Greedy"), charge="Price")).admit(request(1e-7)).advice
    assert (advice.minimum_offer, advice.best_sla) == (1e-6, None)


@pytest.mark.parametrize(
    ("charge", "paid", "ending"),
    [(None, 12.5, "10M."), ("Offer", 12.5, "10M."), ("Price", 5, "10M; the charge is 5.00.")],
)
def test_a_slice_pays_its_offer_unless_the_price_is_charged(charge, paid, ending):
    market = Market(priced(substrate("FTA"), charge=charge))
    quote, decision = market.quote(request(12.5)), market.admit(request(12.5))
    assert quote.charge == decision.charge == paid and decision.message.endswith(ending)
    assert ("would charge the whole offer of 12.50" in quote.message) == (paid == 12.5)
    assert market.admit(request(1)).charge is None


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("charge", ["Offer", "Price"])
@pytest.mark.parametrize(("slot", "sigma"), [("1m", 1), ("15s", 2)])
def test_an_empty_substrate_costs_the_floor(policy, charge, slot, sigma):
    """Half a unit for a tenth of an hour, whatever the slots and σ."""
    spec = substrate(policy, sigma=sigma, slotDuration=slot)
    market = Market(priced(spec, charge=charge, floorPerHour=4000))
    assert market.quote(request(minutes=6)).minimum_offer == pytest.approx(200, rel=1e-5)
    assert market.admit(request(199, minutes=6)).reason == "OfferTooLow"


def test_the_floor_holds_in_each_slot_of_opas_curve():
    """The curve gives 8 a unit in the ten minutes that are half full, and 0 after them."""
    spec = priced(substrate(high=4), floorPerHour=60)
    busy = booking(cpu="4", link="40M")
    market, later = Market(spec, [busy]), busy.end - 60
    assert market.admit(request(start=later, minutes=3)).cost == pytest.approx((8 + 1 + 1) / 2)


@pytest.mark.parametrize("policy", ["OPA", "Adaptive"])
def test_a_floor_weakens_the_bound_and_one_at_l_ends_it(policy):
    def ratio(floor):
        return policy_of(priced(substrate(policy), floorPerHour=floor)).competitive_ratio

    assert ratio(30) == pytest.approx(2 * ratio(None))
    assert ratio(60) is None


@pytest.mark.parametrize("bad", [{"charge": "price"}, {"floorPerHour": -1}, {"floorPerHour": "1"}])
def test_bad_pricing_names_its_field(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        Pricing.model_validate(bad)
