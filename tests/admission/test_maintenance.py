"""Maintenance windows: what is sold in them, what they leave alone, and who is in their way."""

import random
from dataclasses import replace

import pytest

from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.bookings.reservation import Contract, Payment
from slicebroker.admission.ending.conflicts import conflicts, maintenance_cuts
from slicebroker.api.times import format_time
from tests.admission.market import (
    EVERY_POLICY,
    NOW,
    SLOT,
    Market,
    booking,
    priced,
    request,
    substrate,
    window,
)


def test_nothing_is_sold_into_a_closed_window_and_the_advice_goes_round_it():
    market = Market(substrate("Tariff", maintenance=[window(10, 20)]))
    refusal = market.admit(request(minutes=5, start=NOW + 6 * SLOT))
    assert refusal.reason == "Maintenance"
    assert f"works from {format_time(NOW + 600)} to {format_time(NOW + 1200)}" in refusal.message
    assert refusal.advice.earliest_start == NOW + 20 * SLOT
    assert market.admit(request(minutes=5, start=NOW + 5 * SLOT)).admitted
    latest = format_time(NOW + 60 * SLOT)
    late = market.admit(request(minutes=5, start=NOW + 6 * SLOT, latestStartTime=latest))
    assert late.start_time == NOW + 20 * SLOT


def test_a_closed_window_is_the_reason_even_where_a_kept_slice_holds_the_endpoint():
    spec = substrate(maintenance=[window(0, 20)], endpoints=[{"snssai": "1"}])
    assert Market(spec, [booking(cpu="1", link="1M")]).admit(request()).reason == "Maintenance"


def test_a_share_is_sold_to_the_last_step_and_the_stricter_of_two_windows_counts():
    windows = [window(0, 10, capacityPercent=50), window(5, 10, "other", capacityPercent=25)]
    market = Market(substrate("Greedy", maintenance=windows))
    assert market.admit(request(mbps=21, start=NOW + 5 * SLOT)).reason == "Maintenance"
    assert market.admit(request(mbps=20, minutes=10)).admitted
    refusal = market.admit(request(mbps=21))
    assert (refusal.reason, refusal.advice.best_sla.min_throughput_mbps) == ("Maintenance", 20)
    assert market.admit(request(mbps=20)).admitted


@pytest.mark.parametrize(("policy", "charge"), EVERY_POLICY)
def test_a_window_and_the_requests_that_it_refuses_move_no_price_outside_it(policy, charge):
    def market(**fields):
        return Market(priced(substrate(policy, slices=4, **fields), charge=charge, floorPerHour=3))

    plain, closed = market(), market(maintenance=[window(0, 30)])
    chance = random.Random(1)
    for step in range(40):
        now, start = NOW + 20 * step, NOW + chance.randrange(30, 60) * SLOT
        assert closed.admit(request(1e4, at=now)).reason == "Maintenance"
        asked = request(10 ** chance.uniform(0, 3), chance.randint(5, 40), 5, start, at=now)
        one, other = plain.admit(asked), closed.admit(asked)
        assert (one.reason, one.price, one.charge) == (other.reason, other.price, other.charge)


def test_conflicts_name_the_slices_and_the_times():
    early, late = booking(end=NOW + 300, cpu="4", link="1M"), booking(NOW + 120, cpu="3")
    bystander = booking(link="1M")
    spec = substrate(slices=1.5, maintenance=[window(8, 12), window(20, 30, "empty")])
    in_window, overbooked = conflicts(Ledger(spec, [early, late, bystander]), NOW)
    assert (in_window.window.name, in_window.slices) == ("works", (bystander, late))
    assert overbooked == (None, NOW + 120, NOW + 300, ("cpu",), (early, late), (1000,))
    assert conflicts(Ledger(spec, [early, late, bystander]), NOW + 600) == []


def test_a_window_that_leaves_a_share_ends_the_fewest_and_the_preemptible_first():
    def paid(**fields):
        return replace(booking(cpu="2", link="1M"), paid=Payment(10, 10), **fields)

    cheap, firm = paid(contract=Contract(priority=5, preemptible=True)), [paid(), paid()]
    ending = window(4, 6, capacityPercent=50, bookedSlices="End")
    ((row, refund, _),) = maintenance_cuts(
        Ledger(substrate(maintenance=[ending]), [*firm, cheap]), NOW
    )
    assert (row.uid, row.end, row.ending.reason, refund) == (cheap.uid, NOW + 240, "Maintenance", 6)
    kept = substrate(maintenance=[ending | {"bookedSlices": "Keep"}])
    assert maintenance_cuts(Ledger(kept, [*firm, cheap]), NOW) == []


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"maintenance": [window(5, 5)]}, "endTime must be after startTime"),
        ({"maintenance": [window(1, 2), window(3, 4)]}, "window works appears twice"),
        ({"cell": {"capacity": 60}}, r"cell\.capacity, 60, is too small"),
        (
            {"resources": [{"name": "link", "capacity": 120, "maxPerSlice": "40M", "step": 1}]},
            r"resources\[0\]\.capacity, 120, is too small .* unit",
        ),
    ],
)
def test_a_bad_window_or_capacity_is_named(fields, words):
    with pytest.raises(ValueError, match=words):
        substrate(**fields)
