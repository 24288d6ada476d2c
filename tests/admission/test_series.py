"""A series is admitted whole or not at all, and costs what its quote said."""

from dataclasses import replace

import pytest

import slicebroker
from slicebroker.admission.decision import book
from slicebroker.admission.series import answer_series, quote_series
from slicebroker.api.request import QuoteSpec
from slicebroker.api.times import format_time
from testbed.e2e.site import EXAMPLES
from tests.admission.market import (
    EVERY_POLICY,
    NOW,
    SLOT,
    Market,
    booking,
    priced,
    request,
    substrate,
)
from tests.admission.test_preemption import spot

STARTS = [NOW + 10 * SLOT * number for number in range(1, 5)]


def members(values=(1e6,) * 4, **series):
    series = {"name": "lab", "size": len(STARTS)} | series
    return [request(v, start=s, series=series) for s, v in zip(STARTS, values, strict=True)]


def decided(market, requests):
    answers = answer_series(market.ledger, market.offering, requests, NOW)
    for _, (outcome, market.ledger.learned, _) in answers:
        book(market.ledger, outcome)
    return [answer.decision for _, answer in answers]


@pytest.mark.parametrize(("policy", "charge"), EVERY_POLICY)
def test_offering_each_quoted_price_buys_the_series_for_the_quoted_total(policy, charge):
    spec = priced(substrate(policy), charge=charge, floorPerHour=3)
    market = Market(spec, [booking(STARTS[1], STARTS[2], cpu="2", link="20M")])
    times = [{"startTime": format_time(start), "duration": "1m"} for start in STARTS]
    question = {k: v for k, v in request().spec.manifest().items() if k != "value"}
    asked = replace(request(), spec=QuoteSpec.model_validate(question | {"occurrences": times}))
    quote = quote_series(market.ledger, market.offering, asked, NOW)
    assert quote.admitted and len(market.ledger.reservations) == 1
    decisions = decided(market, members([each.minimum_offer for each in quote.occurrences]))
    assert sum(decision.charge for decision in decisions) == pytest.approx(quote.charge)


@pytest.mark.parametrize(("policy", "charge"), EVERY_POLICY)
def test_one_refusal_refuses_all_and_nothing_is_booked_ended_or_learned(policy, charge):
    rows = [spot(40, 10, 11), spot(40, 30, 31, preemptible=False)]
    market = Market(priced(substrate(policy, slices=1), charge=charge), rows, priority=1)
    reasons = [decision.reason for decision in decided(market, members())]
    assert reasons == ["SeriesRefused", "SeriesRefused", "InsufficientCapacity", "SeriesRefused"]
    ledger = market.ledger
    assert (list(ledger.reservations.values()), ledger.learned, ledger.spending) == (rows, None, {})
    part = decided(market, members(acceptPart=True))
    assert [decision.admitted for decision in part] == [True, True, False, True]


def test_the_budget_is_for_the_whole_series():
    market = Market(substrate("Tariff", quotas=[{"namespace": "acme", "budgetPerMonth": 1.9}]))
    assert decided(market, members())[-1].reason == "BudgetExceeded"
    assert not market.ledger.reservations


def test_requests_that_differ_in_more_than_times_and_offers_are_refused():
    *others, last = members()
    odd = replace(last, spec=last.spec.model_copy(update={"users": 2}))
    decisions = decided(Market(), [*others, odd])
    assert {each.reason for each in decisions} == {"InvalidRequest"} and odd.name in decisions[
        0
    ].message


def test_decide_waits_for_the_whole_series():
    def manifest(day):
        spec = {"sliceClass": "video", "value": 99, "duration": "1h", "users": 1}
        spec |= {"sla": {"minThroughputMbps": 1}, "startTime": f"2027-01-0{day}T09:00:00Z"}
        kind = {"apiVersion": "slicebroker.io/v1alpha1", "kind": "SliceRequest"}
        return kind | {
            "metadata": {"name": f"a{day}"},
            "spec": spec | {"series": {"name": "a", "size": 2}},
        }

    def reasons(*days):
        requests = map(manifest, days)
        return [
            d.reason
            for d in slicebroker.decide(
                EXAMPLES / "testbed.yaml", *requests, now="2027-01-01T00:00:00Z"
            )
        ]

    assert (reasons(2), reasons(2, 3)) == (["SeriesIncomplete"], ["Admitted"] * 2)


def test_a_series_keeps_its_endpoint_wherever_that_is_free():
    taken = booking(STARTS[2], STARTS[2] + SLOT, cpu="1", link="1M")
    market = Market(substrate(endpoints=[{"snssai": "1"}, {"snssai": "2"}]), [taken])
    assert [each.snssai for each in decided(market, members())] == ["1", "1", "2", "1"]


def test_a_tenant_with_an_endpoint_of_its_own_leaves_the_open_ones_to_others():
    market = Market(substrate(endpoints=[{"snssai": "1"}, {"snssai": "2", "namespaces": ["acme"]}]))
    starts = (NOW, NOW + SLOT, NOW + SLOT)
    assert [market.admit(request(start=start)).snssai for start in starts] == ["2", "2", "1"]
