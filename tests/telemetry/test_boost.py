"""The whole loop on simulated packets. The allocations are those that lab-chain gives."""

import pytest

from slicebroker.admission.bookings.ledger import Reservation
from tests.telemetry.simulation import LAB, Simulation, Tenant, substrate

LOSS = {"maxPacketLossPercent": 1, "maxDegradationPercent": 10}
TOO_LITTLE = {"upf-cpu": "40m", "transport": "1800k", "ran-cpu": "90m"}


def tenant(sla=LOSS, **changes):
    return Tenant(4, sla, {"upf-cpu": "60m", "transport": "2500k", "ran-cpu": "120m"}, **changes)


def costlier(resource, tenants, spec=None, by=1.4):
    simulation = Simulation(tenants, spec)
    simulation.cost[resource] *= by
    return simulation


def lent_to(each):
    return {name for lent in each.lent for name in lent}


def changed(resource, **fields):
    return {"resources": [r | fields if r["name"] == resource else r for r in LAB["resources"]]}


@pytest.mark.parametrize(
    ("resource", "sla"),
    [
        ("upf-cpu", LOSS),
        ("upf-cpu", {"maxJitterMs": 30, "maxDelayMs": 100}),
        ("ran-cpu", LOSS),
        ("ran-cpu", {"maxDelayMs": 100}),
        ("transport", LOSS),
    ],
)
def test_what_is_short_is_lent_and_little_more_than_would_do(resource, sla):
    def run(boost, allocation=None):
        each = tenant(sla | {"maxDegradationPercent": 10})
        each.allocation[resource] = TOO_LITTLE[resource]
        simulation = Simulation([each], substrate(boost={"enabled": boost}))
        if allocation:
            simulation.ledger.reservations["1-000001"].amounts[resource] = allocation
        return each, simulation.run(70).held(resource)

    (off, _), (on, held) = run(False), run(True)
    assert off.missed_percent(30) > 50 and off.reasons[-1] == "Missed" and not lent_to(off)
    assert on.missed_percent(30) <= 10 and on.reasons[-1] == "Met"
    assert lent_to(on) == {resource} and on.reversals(resource) == 0
    assert run(False, round(held / 1.3))[0].missed_percent(30) > 10


def test_a_throughput_promise_is_put_right():
    each = tenant({"minThroughputMbps": 0.42, "maxDegradationPercent": 10})
    costlier("ran-cpu", [each], by=1.8).run(70)
    assert all(each.missed[2:5]) and each.missed_percent(30) <= 10
    assert lent_to(each) == {"ran-cpu"}


def test_slices_behind_one_gnb_do_not_each_make_up_for_all():
    tenants = [tenant(), tenant(), tenant()]
    simulation = costlier("ran-cpu", tenants).run(70)
    assert all(each.missed_percent(30) <= 10 for each in tenants)
    assert simulation.held("ran-cpu") <= 1.25 * 420  # 600 packets a second, at 0.7 ms each


def test_nothing_is_lent_to_a_healthy_an_idle_or_a_greedy_slice():
    tenants = [tenant(), tenant(sends=0), tenant(sends=0.2), tenant(sends=2)]
    Simulation(tenants).run(100)
    assert tenants[3].missed_percent(10) == 100
    assert [each.reasons[-1] for each in tenants] == ["Met", "Idle", "Idle", "AboveBookedRate"]
    assert not any(map(lent_to, tenants))


@pytest.mark.parametrize("relief", ["the fault ends", "its users leave"])
def test_a_boost_goes_back_once_it_is_not_needed(relief):
    each = tenant()
    simulation = costlier("upf-cpu", [each], substrate(boost={"enabled": True, "holdFor": "20s"}))
    assert simulation.run(80).boosts.amounts
    if relief == "the fault ends":
        simulation.cost["upf-cpu"] /= 1.4
    else:
        each.sends = 0
    assert not simulation.run(300).boosts.amounts
    assert each.missed_percent(80) <= 10 and each.reversals("upf-cpu") == 0


def test_a_boost_that_is_needed_comes_to_rest():
    each = tenant()
    costlier("ran-cpu", [each], substrate(boost={"enabled": True, "holdFor": "10s"})).run(900)
    assert each.reversals("ran-cpu") <= 3 and each.missed_percent(30) <= 10
    assert len({str(lent) for lent in each.lent[-200:]}) == 1


def test_a_greedy_slice_keeps_the_boost_that_its_throughput_needs():
    each = tenant({"minThroughputMbps": 0.45}, sends=1.5)
    spec = substrate(boost={"enabled": True, "holdFor": "20s"})
    costlier("ran-cpu", [each], spec, by=1.8).run(150)
    assert all(each.lent[20:]) and each.reversals("ran-cpu") == 0


def test_without_data_nothing_changes():
    each = tenant()
    simulation = costlier("ran-cpu", [each], substrate(boost={"enabled": True, "holdFor": "5s"}))
    lent = dict(simulation.run(8).boosts.amounts)
    simulation.blind = True
    assert simulation.run(100).boosts.amounts == lent != {}
    assert each.reasons[-1] == "NoData"


@pytest.mark.parametrize(
    ("spec", "reason"),
    [
        (changed("ran-cpu", capacity="130m"), "NoSpareCapacity"),
        (changed("ran-cpu", maxPerSlice="130m"), "AtMaxPerSlice"),
        ({"quotas": [{"namespace": "default", "maxSharePercent": 13.5}]}, "QuotaReached"),
    ],
)
def test_it_stops_at_a_limit_and_says_which(spec, reason):
    each = tenant()
    costlier("ran-cpu", [each], substrate(spec), by=1.7).run(40)
    assert each.lent[-1] == {"ran-cpu": 10} and set(each.reasons[20:]) == {reason}


def test_a_loss_that_no_resource_causes_gets_no_boost():
    each = tenant(air_loss=0.2)
    each.allocation = {"upf-cpu": "100m", "transport": "4M", "ran-cpu": "200m"}
    Simulation([each]).run(40)
    assert set(each.reasons[10:]) == {"NoShortage"} and not lent_to(each)


def test_rises_that_do_not_help_are_taken_back():
    class Stuck(Simulation):
        def _second(self):
            snapshot = super()._second()
            snapshot.values["shortage of ran-cpu"][""] = 1
            snapshot.values["shortage of upf-cpu"].clear()
            return snapshot

    each = tenant(air_loss=0.3)
    Stuck([each]).run(200)
    assert lent_to(each) == {"ran-cpu"}
    assert not any(each.lent[60:]) and set(each.reasons[60:]) == {"BoostNotHelping"}


def test_a_boost_is_gone_before_a_booked_slice_starts():
    each = tenant()
    simulation = costlier("ran-cpu", [each])
    booked = Reservation("booked", "other", "booked", "3-000003", 80, 200, {"ran-cpu": 880})
    simulation.ledger.book(booked)
    simulation.run(100)
    assert each.lent[45] and not any(each.lent[50:]) and each.reasons[-1] == "NoSpareCapacity"
