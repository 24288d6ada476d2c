"""Moving, extending and pausing a booking, and what keeps a learned price from being gamed."""

import random
from decimal import Decimal

import pytest

from slicebroker.admission.bookings.timeline import Slots
from slicebroker.api.times import format_time
from tests.admission.market import EVERY_POLICY, NOW, SLOT, Market, priced, request, substrate
from tests.admission.test_tariff import list_price, tariff

TWO = {"endpoints": [{"snssai": "1"}, {"snssai": "2"}]}
LATER = NOW + 60 * SLOT


def booked(market, **fields):
    asked = request(**{"minutes": 5, "start": LATER} | fields)
    decision = market.admit(asked)
    assert decision.admitted, decision.message
    return asked.name, decision


def periods(market):
    return sorted((each.start, each.end) for each in market.ledger.reservations.values())


@pytest.mark.parametrize("seed", range(6))
def test_a_booking_moves_to_any_empty_period_for_nothing(seed):
    chance, market = random.Random(seed), tariff(fields=TWO)
    name, first = booked(market, minutes=7.3)
    for _ in range(25):
        start = chance.randrange(NOW + 1, NOW + 119 * SLOT)
        name, moved = booked(market, minutes=7.3, start=start, replaces=name, move=True)
        assert (moved.charge, moved.credit, moved.moved) == (0, first.charge, True)
        assert periods(market) == [(start, start + 438)]


@pytest.mark.parametrize(
    ("after", "move", "old_runs_until"),
    [(2, None, None), (30, None, None), (5, None, 5), (5, True, None), (2, False, 2)],
)
def test_a_later_start_moves_a_booking_unless_it_is_at_its_end(after, move, old_runs_until):
    market, start = tariff(), LATER + after * SLOT
    booked(market, start=start, replaces=booked(market)[0], move=move)
    kept = [(LATER, LATER + old_runs_until * SLOT)] if old_runs_until else []
    assert periods(market) == [*kept, (start, start + 5 * SLOT)]


def test_a_slice_that_has_begun_cannot_be_moved():
    market = tariff()
    name, _ = booked(market, start=NOW)
    assert "has begun" in market.admit(request(replaces=name, move=True, at=NOW + 1)).message


def test_a_move_keeps_its_endpoint_if_it_can_and_otherwise_takes_another():
    market = tariff(fields=TWO)
    name, _ = booked(market, snssai="2")
    name, same = booked(market, start=NOW + SLOT, replaces=name)
    booked(market, snssai="2", namespace="other")
    assert (same.snssai, booked(market, replaces=name)[1].snssai) == ("2", "1")


def test_a_dearer_class_is_not_had_for_free_by_replacing():
    market = tariff(surge=1)
    name, first = booked(market)
    market.offering = tariff(factor=3).offering
    assert booked(market, replaces=name)[1].charge == 2 * first.charge


def test_a_refundable_booking_that_shrinks_gets_the_difference_back():
    for notice, refund in (("10m", list_price(6, 300)), ("2h", None)):
        market = tariff(freeCancellation=notice)
        _, smaller = booked(market, mbps=4, replaces=booked(market)[0])
        assert smaller.refund == refund
        assert ("the other 1.50 that was paid is not given back" in smaller.message) == (not refund)


def test_moving_does_not_make_a_booking_refundable_again():
    market = tariff(freeCancellation="10m")
    name, first = booked(market)
    name, moved = booked(market, start=LATER + 20 * SLOT, replaces=name)
    assert (first.refundable_until, moved.refundable_until) == (LATER - 600, LATER + 600)
    _, late = booked(market, start=LATER + 90 * SLOT, replaces=name, at=LATER + 601)
    assert (late.charge, late.refundable_until) == (0, None) and "not refundable" in late.message


def test_postponing_again_and_again_uses_up_the_free_changes():
    market = tariff(freeCancellation="1m", freeChangesPerMonth=3)
    name, deadlines = booked(market)[0], []
    for number in range(1, 7):
        name, moved = booked(market, start=LATER + 6 * number * SLOT, replaces=name)
        deadlines.append((moved.refundable_until - LATER) // SLOT)
    assert deadlines == [5, 11, 17, 17, 17, 17]
    assert booked(market, start=NOW + 9 * SLOT)[1].refundable_until is None
    assert booked(market, start=NOW + 9 * SLOT, namespace="other")[1].refundable_until


def test_postponing_at_the_last_moment_cannot_go_on_for_ever():
    market = tariff(freeCancellation="10m", freeChangesPerMonth=2)
    name, reasons = booked(market)[0], []
    for start in range(LATER, LATER + 60 * SLOT, 20 * SLOT):
        asked = request(minutes=5, start=start + 20 * SLOT, replaces=name, at=start - 1)
        reasons.append(market.admit(asked).reason)
        name = asked.name
    assert reasons == ["Admitted", "Admitted", "NotReplaceable"]


def test_an_extended_booking_stays_refundable_and_moves_as_one():
    market = tariff(freeCancellation="10m")
    head, first = booked(market)
    tail, second = booked(market, start=LATER + 5 * SLOT, replaces=head)
    assert second.refundable_until == first.refundable_until
    assert all(each.is_refundable(NOW) for each in market.ledger.reservations.values())
    _, moved = booked(market, minutes=10, start=LATER + 30 * SLOT, replaces=tail, move=True)
    assert moved.charge == 0 and periods(market) == [(LATER + 30 * SLOT, LATER + 40 * SLOT)]


def test_a_slice_and_its_waiting_extension_are_resized_as_one():
    market, now = tariff(surge=1, fields=TWO), NOW + 2 * SLOT
    head, _ = booked(market, start=NOW)
    tail, _ = booked(market, start=NOW + 5 * SLOT, replaces=head)
    refusal = market.admit(request(replaces=head, at=now))
    assert f"already replaced by {tail}" in refusal.message
    _, whole = booked(market, mbps=20, minutes=8, start=now, replaces=tail, at=now)
    assert (whole.replaces, whole.credit) == (head, list_price(10, 8 * SLOT))
    assert periods(market) == [(NOW, now), (now, NOW + 10 * SLOT)]
    assert market.ledger.use.peak(Slots(NOW // SLOT, LATER)).tolist() == [2000, 20 * 10**9]


def test_a_slice_whose_replacement_was_deleted_is_replaced_again_and_credited_only_once():
    market = tariff(surge=1)
    head, _ = booked(market, start=NOW)
    tail, first = booked(market, start=NOW + 3 * SLOT, replaces=head, at=NOW + 1)
    market.ledger.free(tail)
    _, second = booked(market, start=NOW + SLOT, replaces=head, at=NOW + 2)
    assert (first.credit, second.credit) == (list_price(10, 2 * SLOT),) * 2


@pytest.mark.parametrize("seed", range(8))
def test_no_run_of_changes_gets_more_than_it_pays_for(seed):
    chance, market, now, paid = random.Random(seed), tariff(surge=1, freeCancellation="1m"), NOW, 0
    names, used = [None], {}
    for _ in range(30):
        now += chance.choice([0, 30, 90])
        start, seconds = now + chance.randrange(400), chance.randint(60, 400)
        asked = request(
            1e9,
            chance.randint(1, 20),
            seconds / SLOT,
            start,
            at=now,
            replaces=chance.choice(names[-2:]),
        )
        if (decision := market.admit(asked)).admitted:
            paid += Decimal(str(decision.charge)) - Decimal(str(decision.refund or 0))
            names.append(asked.name)
        elif asked.spec.replaces == names[-1]:
            names.append(None)
        used = {
            uid: each for uid, each in used.items() if each.end <= now
        } | market.ledger.reservations
    worth = sum(
        list_price(each.amounts["cpu"] / 100, each.end - each.start) for each in used.values()
    )
    assert len(used) > 2 and float(paid) >= worth - 1e-4


def test_the_next_slice_leaves_the_one_before_it_room_to_extend():
    market = tariff(fields=TWO)
    name, first = booked(market)
    assert booked(market, start=LATER + 5 * SLOT, namespace="other")[1].snssai != first.snssai
    booked(market, minutes=8, replaces=name)


def test_a_blocked_extension_is_told_until_when_it_works():
    market = tariff(fields=TWO)
    name, _ = booked(market, start=NOW)
    booked(market, start=NOW + 8 * SLOT + 30, snssai="1", namespace="other")
    refusal = market.admit(request(minutes=10, replaces=name, at=NOW + 10))
    assert f"extend it only until {format_time(NOW + 8 * SLOT)} (duration 7m50s)" in refusal.message
    assert market.admit(
        request(minutes=refusal.advice.longest_duration / SLOT, replaces=name, at=NOW + 10)
    ).admitted


def test_a_start_at_the_last_slices_end_is_told_the_slot_rule_and_the_first_start():
    market = tariff(fields=TWO)
    booked(market, start=LATER + 23, snssai="1")
    refusal = market.admit(request(minutes=5, start=LATER + 5 * SLOT + 23, snssai="1"))
    assert "sold in slots of 1m" in refusal.message
    assert refusal.advice.earliest_start == LATER + 6 * SLOT
    assert "slots" not in market.admit(request(minutes=5, start=LATER, snssai="1")).message


def test_a_pause_holds_one_step_of_each_resource():
    steps = [{"after": "2m", "users": 0}, {"after": "3m", "users": 1}]
    quote = tariff().quote(request(minutes=5, profile=steps))
    assert [step.allocation["cpu"] for step in quote.schedule] == [1000, 100, 1000]
    assert quote.charge == list_price(10, 4 * SLOT) + list_price(1, SLOT)


ONE, TWO_USERS = {"after": "1m", "users": 3}, {"after": "2m", "users": 2}


@pytest.mark.parametrize(
    "fields",
    [
        {"profile": [TWO_USERS, ONE]},
        {"profile": [{"after": "0s", "users": 1}, ONE, TWO_USERS]},
        {"profile": [{"after": "0m", "users": 1}, ONE, TWO_USERS], "users": None},
        {"profile": [{"at": format_time(LATER + SLOT), "users": 3}, TWO_USERS]},
    ],
)
def test_a_profile_may_be_written_in_several_ways(fields):
    usual = request(minutes=5, start=LATER, profile=[ONE, TWO_USERS])
    assert request(minutes=5, start=LATER, **fields).spec.manifest() == usual.spec.manifest()


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"profile": [{"after": "0s", "users": 2}]}, "other users than the spec"),
        ({"profile": [{"after": "0s", "users": 0}], "users": None}, "cannot begin with a pause"),
        ({"profile": [ONE], "users": None}, "either users or userDistribution"),
        ({"profile": [{"users": 2}]}, "either after or at"),
        ({"profile": [{"at": format_time(LATER), "users": 2}]}, "needs a startTime"),
        ({"profile": [{"at": format_time(NOW), "users": 2}], "start": LATER}, "between the"),
    ],
)
def test_a_profile_that_is_unclear_is_refused(fields, words):
    with pytest.raises(ValueError, match=words):
        request(minutes=5, **fields)


def learning(charge="Price", **pricing):
    return Market(priced(substrate("Adaptive"), charge=charge, floorPerHour=1, **pricing))


@pytest.mark.parametrize(("policy", "charge"), EVERY_POLICY[:-1])
def test_no_unit_costs_more_than_the_ceiling(policy, charge):
    spec = priced(substrate(policy, slices=4), charge=charge, floorPerHour=6, ceilingPerHour=12)
    market, window = Market(spec), {"latestStartTime": format_time(NOW + 50 * SLOT)}
    prices = [market.admit(request(1e9, 20, minutes=5, **window)).price for _ in range(24)]
    assert max(prices) == pytest.approx(0.5 if policy == "Greedy" else 1, rel=1e-5)


@pytest.mark.parametrize("charge", ["Offer", "Price"])
def test_a_sale_under_a_clock_that_was_a_year_ahead_is_forgotten(charge):
    market, fresh = learning(charge), learning(charge)
    for _ in range(8):
        market.admit(request(1e6, at=NOW + 365 * 86_400))
    assert market.ledger.learned is not None
    assert market.quote(request()).price == fresh.quote(request()).price
    assert market.admit(request()).charge == fresh.admit(request()).charge
    assert market.quote(request()).price == fresh.quote(request()).price


@pytest.mark.parametrize("charge", ["Offer", "Price"])
def test_a_sale_that_costs_its_buyer_nothing_teaches_nothing(charge):
    market = learning(charge)
    name, _ = booked(market, value=100, minutes=10)
    learned = market.ledger.learned
    for number in range(6):
        name, decision = booked(
            market, value=100, minutes=(1, 1.5)[number % 2], replaces=name, mbps=1
        )
        assert decision.charge == 0 or charge == "Price"
        if decision.charge == 0:
            assert market.ledger.learned is learned
        learned = market.ledger.learned
    refundable = learning(charge, freeCancellation="1m")
    assert booked(refundable)[1].refundable_until and refundable.ledger.learned is None


@pytest.mark.parametrize("stub", [{"start": NOW + 119 * SLOT, "minutes": 1 / 60}, {"mbps": 1}])
def test_a_slice_that_is_bought_by_replacing_a_stub_raises_the_price_too(stub):
    market = learning()
    name, _ = booked(market, **{"minutes": 10} | stub)
    before = market.ledger.learned
    booked(market, mbps=30, minutes=10, replaces=name)
    assert market.ledger.learned.own.level > before.own.level + 0.5
