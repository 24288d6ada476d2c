"""What `classes` and `calendar` say, held against real quotes."""

import random

import pytest

from slicebroker.admission.answers.overview import Prospect
from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.sizing.catalog import Catalog
from slicebroker.api.manifests import read_manifests
from slicebroker.api.overview import OverviewQuestion
from slicebroker.api.times import format_time
from slicebroker.errors import BadInput
from testbed.e2e.site import EXAMPLES
from tests.admission.market import NOW, SLOT, Market, booking, request, substrate, window


def calendar(market, slots, **fields):
    times = {"startTime": format_time(NOW), "endTime": format_time(NOW + slots * SLOT)}
    question = OverviewQuestion.model_validate(times | fields)
    return Prospect(market.ledger, market.offering, "acme", NOW).calendar(question)


@pytest.mark.parametrize("example", ["testbed.yaml", "lab.yaml"])
def test_each_listed_promise_is_sold_at_its_price_and_a_better_one_is_not(example):
    found = read_manifests([EXAMPLES / example])
    ((name, sold),), (spec,) = found.classes.items(), found.substrates.values()
    market = Market()
    market.ledger, market.offering = Ledger(spec), Catalog().offering(name, sold, spec)
    overview = Prospect(market.ledger, market.offering, "acme", NOW).describe()
    assert len(overview.promises) >= 5
    for promise in overview.promises:
        (field, best), _ = promise.sla.manifest().items()
        quote = market.quote(request(minutes=60, users=promise.users, sla={field: best}))
        assert quote.admitted and quote.price == pytest.approx(promise.price_per_hour)
        better = best * (1.02 if field.startswith("min") else 0.98)
        assert not market.quote(request(users=promise.users, sla={field: better})).admitted
    assert market.quote(request(users=overview.most_users + 1)).reason == "OutsideModelRange"


@pytest.mark.parametrize("seed", range(4))
def test_each_slot_of_a_calendar_agrees_with_a_quote_and_names_nobody(seed):
    chance = random.Random(seed)
    fields = {"endpoints": [{"snssai": "1"}, {"snssai": "2"}, {"snssai": "3", "namespaces": ["b"]}]}
    fields["maintenance"] = [window(10, 14), window(30, 40, "half", capacityPercent=50)]
    market = Market(
        substrate(
            "Tariff", slices=1.5, quotas=[{"namespace": "acme", "maxSharePercent": 50}], **fields
        )
    )
    for _ in range(25):
        start, namespace = NOW + chance.randrange(60 * SLOT), chance.choice(["acme", "b"])
        market.admit(request(1e9, chance.randint(5, 40), chance.randint(1, 8), start, namespace))
    found = calendar(market, 70, users=2, sla={"minThroughputMbps": 8})
    assert "request-" not in str(found.manifest())
    assert {period.state for period in found.periods} == {"Free", "Full", "Maintenance"}
    starts = [(s, p) for p in found.periods for s in range(p.start_time, p.end_time, SLOT)]
    assert [start for start, _ in starts] == list(range(NOW, NOW + 70 * SLOT, SLOT))
    for start, period in starts:
        quote = market.quote(request(mbps=8, users=2, start=start))
        assert quote.admitted == (period.state == "Free")
        if quote.admitted:
            assert 60 * quote.price == pytest.approx(period.price_per_hour, rel=1e-5)
        if best := period.best_throughput_mbps:
            assert market.quote(request(mbps=best, users=2, start=start)).admitted
        assert not market.quote(request(mbps=(best or 0) + 0.5, users=2, start=start)).admitted


def test_a_busy_calendar_has_steps_that_show_their_worst_moment():
    rows = [
        booking(NOW + s * SLOT, NOW + (s + 1) * SLOT, cpu="4", link="1M") for s in range(0, 900, 2)
    ]
    found = calendar(Market(substrate(slices=1, bookingHorizon="2d"), rows), 2000)
    assert found.step == 900
    assert [(p.state, (p.end_time - NOW) // SLOT) for p in found.periods] == [
        ("Full", 900),
        ("Free", 2000),
    ]


@pytest.mark.parametrize(
    ("fields", "words"),
    [({"users": 6}, "1 to 5 users, not 6"), ({"sla": {"minThroughputMbps": 41}}, "cannot promise")],
)
def test_a_calendar_for_a_slice_that_cannot_be_sold_says_so(fields, words):
    with pytest.raises(BadInput, match=words):
        calendar(Market(), 10, **fields)
