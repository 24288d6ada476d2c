"""Each kind of harm is planted, to show that the checker sees it."""

from fractions import Fraction

import pytest

from slicebroker.api.times import format_time
from slicebroker.controller.ledger.packing import pack
from testbed.chaos.checker import Checker, Overstay
from testbed.chaos.early_ends import Window

SUBSTRATE = {
    "resources": [{"name": "cpu", "capacity": "1", "maxPerSlice": "600m"}],
    "endpoints": [{"snssai": "1"}, {"snssai": "2", "shared": True}],
}
STARTS = {"a": 90, "b": 100, "booked": 150}


def admitted(name, start, end, cpu="400m", snssai="2", phase="Active"):
    period = {"startTime": format_time(start), "endTime": format_time(end)}
    decision = {"admitted": True, "snssai": snssai, **period}
    status = {"phase": phase, "message": "", "decision": decision, "allocation": {"cpu": cpu}}
    return {"metadata": {"uid": name, "name": name}, "status": status}


@pytest.mark.parametrize(
    ("second", "harm"),
    [
        (admitted("b", 109, 120, "600m"), None),
        (admitted("b", 110, 120, "1", snssai="1"), None),
        (admitted("b", 109, 120, "601m"), "cpu is oversold at 109"),
        (admitted("b", 90, 101, snssai="1"), "1 is booked twice at 100"),
        (admitted("a", 100, 111, snssai="1"), "a was decided twice"),
        (admitted("a", 100, 110, snssai="1", phase="Rejected"), "a was admitted and then lost"),
        (admitted("a", 100, 110, snssai="1", phase="Completed"), "a was admitted and then lost"),
    ],
)
def test_harm_is_seen_and_nothing_else(second, harm):
    checker = Checker(SUBSTRATE)
    checker.seen(admitted("a", 100, 110, snssai="1"), now=100)
    checker.seen(second, now=105)
    assert [found[: len(harm or found)] for found in checker.violations] == ([harm] if harm else [])


def test_a_deleted_slice_frees_its_room_and_an_undecided_one_is_unsettled():
    checker = Checker(SUBSTRATE)
    checker.seen(admitted("a", 100, 110, "1"), now=100)
    checker.gone("a")
    checker.seen(admitted("b", 100, 110, "1"), now=100)
    checker.seen({"metadata": {"uid": "c", "name": "c"}}, now=100)
    assert checker.violations == []
    assert checker.unsettled(105) == ["c is undecided"]
    assert checker.unsettled(110) == ["b is Active", "c is undecided"]


def test_a_wrong_meter_counts_once_the_operator_has_had_time_and_looks():
    overstay = Overstay()
    assert overstay.among(["a", "b"], now=0, looks=0) == []
    assert overstay.among(["a"], now=1, looks=50) == []
    assert overstay.among(["a", "b"], now=100, looks=5) == []
    assert overstay.among(["a", "b"], now=101, looks=60) == ["a"]


def ledger(boosts, floor=100):
    held = {"end": 200, "amounts": {"cpu": 300}}
    rows = [{"uid": name, "name": name, "start": start} | held for name, start in STARTS.items()]
    sections = {"bookings-0": pack(rows), "boosts": pack(boosts)}
    return {"spec": {"timeFloor": floor, "pages": sections}}


@pytest.mark.parametrize(
    ("stored", "harm"),
    [
        (ledger({}), None),
        (ledger({"a": {"cpu": 300}, "b": {"cpu": 100}}), None),
        (ledger({"a": {"cpu": 300}, "b": {"cpu": 101}}), "boosts take cpu past its capacity"),
        (ledger({"a": {"cpu": 101}}, floor=150), "boosts take cpu past its capacity"),
        (ledger({"a": {"cpu": 301}}), "a boost takes a past maxPerSlice"),
        (ledger({"booked": {"cpu": 1}}), "the ledger boosts booked, which does not run"),
    ],
)
def test_boosts_must_fit_beside_the_bookings(stored, harm):
    checker = Checker(SUBSTRATE)
    checker.stored(stored)
    assert [found[: len(harm or found)] for found in checker.violations] == ([harm] if harm else [])


def test_limits_in_force_past_the_capacity_are_seen():
    checker = Checker(SUBSTRATE)
    assert checker.beyond_capacity({"cpu": Fraction(1)}) == []
    assert "capacity of cpu" in checker.beyond_capacity({"cpu": Fraction(1001, 1000)})[0]


def stepped(name, *steps):
    request = admitted(name, steps[0][0], 120, "900m")
    schedule = [{"startTime": format_time(at), "allocation": {"cpu": cpu}} for at, cpu in steps]
    request["status"]["schedule"] = schedule
    return request


@pytest.mark.parametrize(("grows", "harms"), [(110, 0), (109, 1)])
def test_a_profile_counts_by_step(grows, harms):
    checker = Checker(SUBSTRATE)
    checker.seen(stepped("a", (100, "900m"), (110, "100m")), now=100)
    checker.seen(stepped("b", (100, "100m"), (grows, "900m")), now=100)
    assert len(checker.violations) == harms


def replacing(name, start, snssai="1", decided=True):
    request = admitted(name, start, 130, "100m", snssai) | {"spec": {"replaces": "a"}}
    return request if decided else request | {"status": {}}


def replaced(successor, moment):
    request = admitted("a", 100, 110, "1", snssai="1")
    request["status"] |= {"replacedBy": successor, "replacedAt": format_time(moment)}
    return request


NEIGHBOUR = admitted("c", 105, 110, "900m")


@pytest.mark.parametrize(
    ("events", "harm"),
    [
        ([replacing("b", 105), replaced("b", 105), NEIGHBOUR], None),
        ([replacing("b", 105, decided=False), NEIGHBOUR, replacing("b", 105)], None),
        ([replacing("b", 106, decided=False), NEIGHBOUR, replacing("b", 106)], "cpu is oversold"),
        ([replacing("b", 105, decided=False), NEIGHBOUR], "cpu is oversold"),
        ([replacing("b", 105), replacing("d", 105)], "a was replaced twice"),
        ([replacing("b", 105), replaced("b", 104)], "a ends at 105, but b starts at 104"),
        ([replacing("b", 111)], "a ends at 110, but b starts at 111"),
        ([replacing("b", 105, snssai="2")], "b did not keep the endpoint"),
    ],
)
def test_a_swap_is_judged_in_whatever_order_its_statuses_come(events, harm):
    checker = Checker(SUBSTRATE)
    for request in (admitted("a", 100, 110, "1", snssai="1"), *events):
        checker.seen(request, now=100)
    checker.settled()
    assert [found[: len(harm or found)] for found in checker.violations[:1]] == [harm] * bool(harm)


def test_a_replaced_slice_is_unsettled_until_it_says_so():
    checker = Checker(SUBSTRATE)
    for request in (admitted("a", 100, 110, "1", snssai="1"), replacing("b", 105)):
        checker.seen(request, now=100)
    assert "a does not say that b replaces it" in checker.unsettled(101)


CHARGE = {"id": "s", "amount": "0.1", "slices": 1}
REFUND = {"id": "s-end", "amount": "-0.04", "slices": 0}


@pytest.mark.parametrize(
    ("lines", "charged", "copied", "fault"),
    [
        ([CHARGE, REFUND], "0.06", True, None),
        ([CHARGE, REFUND], "0.1", True, "add up to"),
        ([CHARGE, REFUND], "0.06", False, "copies differ"),
        ([CHARGE, REFUND, REFUND], "0.02", True, "written 2 times"),
        ([CHARGE], "0.1", True, "lines of s refund 0 at its end"),
        ([CHARGE | {"amount": "0.2"}, REFUND], "0.16", True, "should have 1/10"),
        ([CHARGE, REFUND, REFUND | {"id": "x"}], "0.02", True, "no decision accounts"),
    ],
)
def test_each_charge_and_refund_must_be_one_line(lines, charged, copied, fault):
    checker, request = Checker(SUBSTRATE), admitted("a", 100, 110)
    request["status"]["decision"] |= {"charge": 0.1, "saleId": "s"}
    request["status"]["report"] = {"refund": 0.04}
    checker.seen(request, now=100)
    accounts = pack({"totals": {"acme": {"slices": 1, "charged": charged}}})
    pages = [{"metadata": {"name": "1"}, "spec": {"namespace": "acme", "lines": lines}}]
    faults = checker.bill_faults({"spec": {"pages": {"accounts": accounts}}}, pages, pages * copied)
    assert [fault in each for each in faults] == [True] * bool(fault)


@pytest.mark.parametrize("late_status", [[], [replaced("b", 108)]])
@pytest.mark.parametrize(("end_of_b", "harms"), [(103, 0), (109, 1)])
def test_a_slice_may_be_replaced_anew_if_its_successor_never_began(end_of_b, harms, late_status):
    checker = Checker(SUBSTRATE)
    for event in (admitted("a", 100, 110, "1", snssai="1"), replacing("b", 108)):
        checker.seen(event, now=100)
    row = {"uid": "b", "end": end_of_b, "ending": {"reason": "Preempted"}}
    checker.ending({"spec": {"pages": {"bookings-0": pack([row])}}})
    for event in (replacing("d", 105), *late_status):
        checker.seen(event, now=104)
    assert any("replaced twice" in each for each in checker.violations) == bool(harms)
    assert harms or not checker.violations


@pytest.mark.parametrize("late_status", [[], [replaced("b", 108)]])
@pytest.mark.parametrize(
    ("deleted", "start", "harm"),
    [
        ("b", 105, None),
        ("b", 109, "a ends at 108, but d starts at 109"),
        ("c", 105, "a was replaced twice"),
    ],
)
def test_a_slice_may_be_replaced_anew_if_its_successor_was_deleted(
    deleted, start, harm, late_status
):
    checker = Checker(SUBSTRATE)
    others = (replacing("b", 108), admitted("c", 200, 210))
    for event in (admitted("a", 100, 110, "1", snssai="1"), *others):
        checker.seen(event, now=100)
    checker.gone(deleted)
    for event in (replacing("d", start), *late_status):
        checker.seen(event, now=104)
    assert [found[: len(harm or found)] for found in checker.violations[:1]] == [harm] * bool(harm)


@pytest.mark.parametrize(("told_end", "untold"), [(110, 1), (105, 0)])
def test_an_early_end_is_awaited_until_its_status_shows_it(told_end, untold):
    checker = Checker(SUBSTRATE)
    checker.seen(admitted("a", 100, told_end), now=100)
    row = {"uid": "a", "end": 105, "ending": {"reason": "Maintenance"}}
    assert len(checker.untold_ends({"spec": {"pages": {"bookings-0": pack([row])}}})) == untold


def pre_empted(checker, preemptible=True, **early):
    """Let `b` take the room of `a` at 105, and tell of that in the order in which operators may."""
    victim = admitted("a", 100, 110, "1")
    victim["status"]["decision"] |= {"charge": 10, "preemptible": preemptible}
    checker.seen(victim, now=100)
    row = {"uid": "a", "end": 105, "ending": {"reason": "Preempted"}}
    checker.ending({"spec": {"pages": {"bookings-0": pack([row])}}})
    checker.seen(admitted("b", 105, 120, "1"), now=101)
    if early:
        victim["status"]["earlyEnd"] = {"reason": "Preempted", "time": format_time(105)} | early
        checker.seen(victim, now=101)
    checker.settled()
    return checker.violations


@pytest.mark.parametrize(
    ("fields", "harm"),
    [
        ({"refund": 5}, None),
        ({}, "cpu is oversold at 105"),
        ({"refund": 4}, "a was refunded 4 for time that cost 5"),
        ({"refund": 5, "preemptible": False}, "a was ended as Preempted without cause"),
        ({"refund": 5, "reason": "Evicted"}, "a was ended as Evicted without cause"),
    ],
)
def test_a_victim_must_be_preemptible_told_and_refunded(fields, harm):
    violations = pre_empted(Checker(SUBSTRATE), **fields)
    assert [found[: len(harm or found)] for found in violations] == ([harm] if harm else [])


def test_a_sale_into_a_known_maintenance_window_is_seen():
    checker, request = Checker(SUBSTRATE), admitted("a", 100, 110, "600m")
    checker.early_ends.windows["works"] = Window(108, 112, Fraction(1, 2), known_since=0)
    checker.seen(request, now=100)
    assert checker.violations == ["cpu is oversold at 108: ['a']"]
