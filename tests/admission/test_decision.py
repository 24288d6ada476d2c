from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

from slicebroker.admission.answers.status import decided, reservation_in
from slicebroker.admission.decision import decide
from slicebroker.admission.sizing.catalog import Catalog, NotReady
from slicebroker.allocation.frontier import FrontierAllocator
from slicebroker.api.sliceclass import ClassSpec
from slicebroker.api.times import format_time
from slicebroker.errors import BadInput
from tests.admission.market import (
    NOW,
    POLICIES,
    SLOT,
    Market,
    booking,
    offering_on,
    request,
    substrate,
)
from tests.admission.stories import stories
from tests.allocation.models import FormulaModel, feasible_points

TWO = [{"snssai": "1"}, {"snssai": "2"}]
HALF = [{"namespace": "acme", "maxSharePercent": 50}]


@pytest.mark.parametrize(
    ("asked", "reason", "words"),
    [
        ({}, "Admitted", "for cpu 1, link 10M"),
        ({"value": 0.01}, "OfferTooLow", "The offer of 0.01 is below the price of"),
        ({"mbps": 35}, "InsufficientCapacity", "The substrate is 500m short of cpu"),
        ({"snssai": "1"}, "NoFreeEndpoint", "The endpoint 1 is taken"),
        ({"snssai": "9"}, "NoFreeEndpoint", "The endpoint 9 is unknown, or not open"),
        ({"mbps": 41}, "SLAUnachievable", "41 Mbit/s a user for 1 user 95% of the time"),
        ({"users": 6, "mbps": 1}, "OutsideModelRange", "measured with 1 to 5 users"),
        ({"namespace": "small"}, "QuotaExceeded", "namespace small is 200m short of cpu"),
        ({"namespace": "stranger"}, "NamespaceNotAllowed", "not open to the namespace stranger"),
        ({"minutes": 11}, "InvalidPeriod", "spec.duration: 11m is above the longest stay, 10m"),
        ({"start": NOW - 61, "minutes": 5}, "InvalidPeriod", "is in the past"),
        (
            {"start": NOW + 7201},
            "InvalidPeriod",
            f"beyond the booking horizon of 2h; start by {format_time(NOW + 7200)}",
        ),
    ],
)
def test_each_reason(asked, reason, words):
    spec = substrate(endpoints=TWO, quotas=[{"namespace": "small", "maxSharePercent": 10}])
    market = Market(spec, [booking(cpu="5")], namespaces=["acme", "small"])
    decision = market.admit(request(**asked))
    assert (decision.reason, decision.admitted) == (reason, reason == "Admitted")
    assert words in decision.message
    assert len(market.ledger.reservations) == 1 + decision.admitted


@pytest.mark.parametrize(
    ("asked", "limit", "reason"),
    [
        ({"users": 100_000}, 9, "OutsideModelRange"),
        ({"duration": "3650d"}, 9, "InvalidPeriod"),
        ({"startTime": "8999-01-01T00:00:00Z"}, 9, "InvalidPeriod"),
        ({}, 1, "LedgerFull"),
    ],
)
def test_a_limit_is_refused_without_sizing_anything(asked, limit, reason):
    market = Market(bookings=[booking(cpu="1")], allocator=None)  # any use of it would raise
    market.ledger.limit = limit
    decision = market.admit(request(**asked))
    assert (decision.reason, decision.advice) == (reason, None)


def test_ten_years_of_one_second_slots_need_no_table_of_slots():
    spec = substrate(slices=1, slotDuration="1s", maxDuration="3650d", bookingHorizon="3650d")
    market = Market(spec)
    first = market.admit(request(mbps=40, duration="3000d"))
    assert market.admit(request(duration="3650d")).advice.earliest_start == first.end_time


@pytest.mark.parametrize("policy", POLICIES)
@settings(max_examples=25)
@given(story=stories())
def test_nothing_is_ever_oversold(policy, story):
    market = story.market(policy)
    capacity, use, holders = market.ledger.capacity, {}, set()
    for asked in story.requests:
        if not market.admit(asked).admitted:
            continue
        held = market.ledger.reservations[asked.uid]
        amounts = np.array([held.amounts[name] for name in market.ledger.names])
        problem = market.offering.problem(asked.spec)
        assert problem.model.keeps(problem.demand, problem.sla, amounts[None] / 1000)[0]
        for slot in {second // SLOT for second in range(held.start, held.end)}:
            for key in (slot, (slot, held.namespace)):
                use[key] = use.get(key, 0) + amounts
            assert (use[slot] <= capacity).all()
            assert (use.get((slot, "capped"), 0) <= capacity / 2).all()
            assert story.shared or (slot, held.snssai) not in holders
            holders.add((slot, held.snssai))


@pytest.mark.parametrize("policy", POLICIES)
@settings(max_examples=10)
@given(story=stories())
def test_the_same_input_gives_the_same_decisions_whatever_is_cached(policy, story):
    warm, cold = story.market(policy), story.market(policy)
    cold.offering.allocator = FrontierAllocator(cached_points=0)
    for asked in story.requests:
        assert warm.admit(asked) == cold.admit(asked)


def test_of_fifty_requests_for_room_that_holds_five_five_are_admitted():
    market = Market(substrate(slices=5))
    admitted = [market.admit(request(mbps=40)).admitted for _ in range(50)]
    assert admitted == [True] * 5 + [False] * 45


def test_one_full_slot_bars_the_whole_period():
    market = Market(substrate("Greedy"), [booking(NOW + 3 * SLOT + 59, NOW + 4 * SLOT, cpu="8")])
    assert market.admit(request(duration="181s")).reason == "InsufficientCapacity"
    assert market.admit(request(duration="180s")).admitted
    assert market.admit(request(start=NOW + 4 * SLOT)).admitted


def test_a_start_that_passed_while_it_waited_keeps_what_is_left():
    market, asked = Market(), request(start=NOW, minutes=5)
    held = decide(market.ledger, market.offering, asked, NOW + 200).reservation
    assert (held.start, held.end) == (NOW + 200, NOW + 300)
    assert decide(market.ledger, market.offering, asked, NOW + 300).reason == "InvalidPeriod"


@pytest.mark.parametrize(("beta", "link"), [(5, "20M"), (17, "20M"), (18, "4M")])
def test_a_distribution_is_weighted_by_users(beta, link):
    """Five users 4% of the time are 0.2 / 1.16 = 17.2% of user time."""
    users = [{"users": 5, "weight": 0.04}, {"users": 1, "weight": 0.96}]
    sla = {"minThroughputMbps": 4, "maxDegradationPercent": beta}
    market, asked = Market(), request(userDistribution=users, sla=sla)
    market.admit(asked)
    assert market.held(asked)["link"] == link


@pytest.mark.parametrize(
    ("mbps", "held"),
    [
        (10, {"cpu": "1200m", "link": "12M", "disk": "4"}),
        (12.001, {"cpu": "1500m", "link": "16M", "disk": "4"}),
        (0.001, {"cpu": "300m", "link": "4M", "disk": "4"}),
    ],
)
def test_amounts_are_rounded_up_to_each_step(mbps, held):
    resources = [
        {"name": name, "capacity": most, "maxPerSlice": most, "step": step}
        for name, most, step in (("disk", "9", "2"), ("link", "40M", "4M"), ("cpu", "4", "300m"))
    ]
    market, asked = Market(substrate(resources=resources), fixed={"disk": "3"}), request(mbps=mbps)
    market.admit(asked)
    assert market.held(asked) == held


def test_no_more_than_was_measured_is_promised_even_if_it_is_for_sale():
    resources = [
        {"name": "cpu", "capacity": "100", "maxPerSlice": "50", "step": "1"},
        {"name": "link", "capacity": "1G", "maxPerSlice": "1G", "step": "1M"},
    ]
    decision = Market(substrate(resources=resources)).admit(request(mbps=45))
    assert (decision.reason, decision.advice.best_sla.min_throughput_mbps) == (
        "SLAUnachievable",
        40,
    )


@pytest.mark.parametrize("allocator", ["Frontier", "RAA"])
def test_a_dear_resource_is_traded_for_a_cheap_one(allocator):
    spec, inputs = substrate(allocator=allocator), {"cpu-0": "cpu", "link-0": "link"}
    chosen = Catalog()._allocators[spec.allocator]

    def cores(bookings):
        market = Market(spec, bookings, model=FormulaModel(), allocator=chosen, inputs=inputs)
        market.admit(asked := request())
        held = list(market.ledger.reservations[asked.uid].amounts.values())
        assert held in feasible_points(market.offering.problem(asked.spec)).tolist()
        return held[0]

    assert cores([booking(cpu="3")]) < cores([]) < cores([booking(link="30M")])


def test_a_lowered_capacity_bars_only_slices_that_need_it():
    spare = {"name": "disk", "capacity": "1", "maxPerSlice": "1", "step": "1"}
    spec = substrate(resources=[*(each.manifest() for each in substrate().resources), spare])
    assert Market(spec, [booking(disk="5")]).admit(request()).admitted
    refused = Market(spec, [booking(disk="5")], fixed={"disk": "1"}).admit(request())
    assert refused.advice.shortfall.manifest() == {"resource": "disk", "amount": "5"}


def test_a_share_cap_holds_in_each_slot_and_binds_no_other_namespace():
    market = Market(substrate("Greedy", quotas=HALF))
    assert market.admit(request(mbps=40)).admitted
    assert market.admit(request(mbps=1)).reason == "QuotaExceeded"
    assert market.admit(request(mbps=40, start=NOW + SLOT)).admitted
    assert market.admit(request(mbps=40, namespace="other")).admitted
    assert market.admit(request(mbps=1)).reason == "InsufficientCapacity"


def test_an_endpoint_serves_only_its_namespaces_and_one_slice_at_a_time():
    market = Market(substrate(endpoints=[{"snssai": "1", "namespaces": ["vip"]}, {"snssai": "2"}]))
    assert market.admit(request(snssai="1")).reason == "NoFreeEndpoint"
    assert market.admit(request()).snssai == "2"
    assert market.admit(request()).reason == "NoFreeEndpoint"
    assert market.admit(request(namespace="vip")).snssai == "1"


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"inputs": {"gpu": "cpu"}}, "spec.inputs.gpu: pipe takes only cpu, link"),
        ({"inputs": {"cpu": "gpu"}}, "has no resource gpu"),
        ({"inputs": {"cpu": "link"}}, "link feeds two inputs"),
        ({"inputs": {"cpu": "link", "link": "cpu"}}, "spec.model: cpu was measured from 100m to 4"),
        ({"fixed": {"gpu": "1"}}, "spec.fixed.gpu"),
        ({"fixed": {"cpu": "1"}}, "pipe sizes this resource"),
    ],
)
def test_a_class_that_does_not_suit_its_substrate_names_the_field(fields, words):
    with pytest.raises(BadInput, match=words):
        offering_on(substrate(), **fields)


@pytest.mark.parametrize(
    ("model", "reason"), [("none", "ModelUnavailable"), ("srsran-throughput", "ClassInvalid")]
)
def test_an_administrators_fault_makes_a_request_wait(model, reason):
    with pytest.raises(NotReady, match="SliceClass video") as why:
        Catalog().offering("video", ClassSpec(substrate="s", model=model), substrate())
    assert why.value.reason == reason


def test_a_status_follows_the_clock_and_gives_its_booking_back():
    market, asked = Market(), request(start=NOW + 90, minutes=2)
    decision = market.admit(asked).manifest()
    statuses = [
        decided(decision, market.held(asked), now).status(now) for now in (NOW, NOW + 90, NOW + 210)
    ]
    assert [each["phase"] for each in statuses] == ["Scheduled", "Provisioning", "Completed"]
    held = market.ledger.reservations[asked.uid]
    again = [reservation_in(each, "new", held.namespace, held.name) for each in statuses]
    assert again == [replace(held, uid="new")] * 2 + [None]
