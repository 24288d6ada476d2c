"""`replaces`, `latestStartTime` and `profile`, alone and together."""

import random
import re
from collections import Counter
from dataclasses import replace

import pytest

from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.bookings.timeline import Slots
from slicebroker.admission.decision import apply, decide
from slicebroker.api.times import format_time
from tests.admission.brute import Brute, held_by_slot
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

EXCLUSIVE = [{"snssai": "1"}, {"snssai": "2"}, {"snssai": "3"}]


def random_request(chance, now, names):
    fields, seconds = {"namespace": chance.choice("ab"), "at": now}, chance.randint(30, 400)
    if names and chance.random() < 0.45:
        fields["replaces"], namespace = chance.choice(names[-4:])
        fields["namespace"] = namespace if chance.random() < 0.9 else "c"
    if chance.random() < 0.35:
        fields["start"] = now + chance.randrange(300)
    if chance.random() < 0.5:
        fields["latestStartTime"] = format_time(now + chance.randrange(600))
    if chance.random() < 0.5:
        afters = sorted(chance.sample(range(1, seconds), chance.randint(1, 3)))
        fields["profile"] = [{"after": f"{s}s", "users": chance.randint(1, 5)} for s in afters]
    value = chance.choice([1e9, 1e9, 10 ** chance.uniform(0, 3)])
    return request(
        value, chance.randint(2, 8), seconds / SLOT, users=chance.randint(1, 5), **fields
    )


def test_decisions_and_use_equal_those_of_a_ledger_that_tries_every_second():
    seen = Counter()
    for seed in range(16):
        chance, now, names = random.Random(seed), NOW, []
        fields = {"endpoints": EXCLUSIVE} if seed % 2 else {}
        fields |= {"quotas": [{"namespace": "a", "maxSharePercent": 50}]} if seed % 3 else {}
        spec = substrate("OPA" if seed % 4 < 2 else "Greedy", slices=1.5, **fields)
        market, brute = Market(spec), Brute(spec)
        for _ in range(16):
            now += chance.choice([0, 1, 20, 70])
            market.ledger.expire(now)
            asked = random_request(chance, now, names)
            expected = brute.decide(asked, now)
            outcome = decide(market.ledger, market.offering, asked, now)
            assert (outcome.reservation is None) == (expected is None), (seed, outcome.reason)
            apply(market.ledger, outcome)
            if expected:
                (new, cost), got = expected, outcome.reservation
                periods = got.periods
                seconds = {s: (a["cpu"], a["link"]) for b, e, a in periods for s in range(b, e)}
                assert (got.snssai, seconds) == (new.snssai, new.seconds)
                assert outcome.price.choice.cost == pytest.approx(cost)
                brute.book(asked, new)
                names.append((asked.name, asked.namespace))
                late = got.start > (asked.spec.start_time or now) and not got.replaces
                seen.update(replaces=bool(got.replaces), steps=bool(got.steps), late=late)
                seen.update(both=bool(got.replaces and got.steps), moved=outcome.placement.moves)
            seen.update(refused=not expected)
            used = held_by_slot(brute.slices.values())
            rebuilt = list(market.ledger.reservations.values())
            rebuilt = Ledger(spec, chance.sample(rebuilt, len(rebuilt)))
            for slot in range(now // SLOT, now // SLOT + 20):
                for ledger in (market.ledger, rebuilt):
                    assert tuple(ledger.use.peak(Slots(slot, slot + 1))) == used[slot]
                assert (used[slot] <= market.ledger.capacity).all()
    assert min(seen.values()) >= 10, seen


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"latestStartTime": format_time(NOW - 61)}, "latestStartTime: .* is in the past"),
        ({"latestStartTime": format_time(NOW + 5), "start": NOW + 6}, "is before the start"),
    ],
)
def test_a_window_that_is_empty_is_refused_by_name(fields, words):
    decision = Market().admit(request(**fields))
    assert decision.reason == "InvalidPeriod" and re.search(words, decision.message)


def test_an_extension_that_is_too_long_is_told_the_latest_end_that_works():
    market, first = Market(substrate(maxDuration="10m")), request(minutes=5)
    market.admit(first)
    too_long = market.admit(request(minutes=11, start=NOW + 120, replaces=first.name))
    assert too_long.reason == "InvalidPeriod"
    assert f"end by {format_time(NOW + 720)}" in too_long.message
    longest = market.admit(request(minutes=10, start=NOW + 120, replaces=first.name))
    assert longest.reason == "Admitted"


@pytest.mark.parametrize(
    ("profile", "words"),
    [
        ([{"after": "2m", "users": 2}], "less than the duration"),
        ([{"after": "9s", "users": 2}, {"after": "9s", "users": 1}], r"profile\[1\] begins at"),
        ([{"after": "9s"}], "either users or userDistribution"),
        ([{"after": f"{n}s", "users": 1} for n in range(1, 98)], "at most 96"),
    ],
)
def test_a_bad_profile_is_named(profile, words):
    with pytest.raises(ValueError, match=words):
        request(minutes=2, profile=profile)


def flat_market(charge="Price", **fields):
    """One maxPerSlice of either resource costs 1 for a slot."""
    return Market(priced(substrate("Greedy", **fields), charge=charge, floorPerHour=60))


def test_each_step_is_booked_and_priced_in_its_own_slots():
    market = flat_market(slices=1)
    steps = [{"after": "2m", "users": 4}, {"after": "3m", "users": 2}]
    first = request(minutes=5, profile=steps)
    quote = market.quote(first)
    assert [step.allocation["link"] for step in quote.schedule] == [10**10, 4 * 10**10, 2 * 10**10]
    assert market.admit(first).charge == 2 * (0.25 + 0.25 + 1 + 0.5 + 0.5)
    assert market.admit(request(mbps=30, minutes=2)).admitted
    refusal = market.admit(request(mbps=1, minutes=5, profile=[{"after": "2m", "users": 2}]))
    assert refusal.reason == "InsufficientCapacity"


def test_a_slice_on_a_full_substrate_is_extended_twice_within_one_slot():
    market = flat_market(slices=1, endpoints=[{"snssai": "1"}])
    name = (first := request(mbps=40, minutes=2)).name
    paid = market.admit(first).charge
    for at, minutes in ((NOW + 20, 160 / 60), (NOW + 40, 200 / 60)):
        longer = request(mbps=40, minutes=minutes, replaces=name, at=at)
        decision = market.admit(longer)
        old, name = market.ledger.named("acme", name), longer.name
        assert (old.end, old.replaced_by, decision.start_time) == (at, name, at)
        assert decision.replaces == old.name and decision.snssai == "1"
        paid += decision.charge
    assert 2 * 4 <= paid <= 2 * 4 + 2  # four slots, and less than one more for the swaps


@pytest.mark.parametrize(("charge", "expected"), [("Price", (5, 2.5)), ("Offer", (10, 50))])
def test_what_was_paid_for_the_unused_part_counts(charge, expected):
    market, first = flat_market(charge), request(100, minutes=10)
    market.admit(first)
    at = NOW + 5 * SLOT
    decision = market.admit(request(60, mbps=30, minutes=5, replaces=first.name, at=at))
    assert (decision.charge, decision.credit) == expected


@pytest.mark.parametrize("charge", ["Price", "Offer"])
@pytest.mark.parametrize("seed", range(10))
def test_no_chain_costs_less_than_buying_what_it_used_at_once(seed, charge):
    chance, market, now, paid, name = random.Random(seed), flat_market(charge), NOW, 0, None
    used = {}
    for _ in range(8):
        mbps, seconds = chance.choice([1, 10, 40]), chance.randint(70, 600)
        fields = {"replaces": name} if name else {}
        asked = request(1e6, mbps, seconds / SLOT, at=now, **fields)
        least = asked.spec.model_copy(update={"value": market.quote(asked).minimum_offer})
        decision = market.admit(replace(asked, spec=least))
        assert decision.admitted and decision.charge >= 0
        paid, name = paid + decision.charge, asked.name
        used = {s: m for s, m in used.items() if s < now} | dict.fromkeys(
            range(now, now + seconds), mbps
        )
        slots = Counter()
        for second, rate in used.items():
            slots[second // SLOT] = max(slots[second // SLOT], rate)
        assert paid >= 2 * slots.total() / 40 * (1 - 1e-9)
        now += chance.choice([0, 1, 59, 60, 69])


def test_using_the_dear_slots_first_earns_no_credit_for_the_cheap_ones():
    dear = booking(NOW, NOW + SLOT, cpu="4", link="40M")
    market = Market(priced(substrate("OPA"), charge="Price", floorPerHour=60), [dear])
    first = request(minutes=10)
    assert market.admit(first).charge > 20
    later = market.admit(request(minutes=10, replaces=first.name, at=NOW + SLOT))
    assert (later.credit, later.charge) == (9 * 0.5, 0.5)


def test_a_booked_slice_is_replaced_at_its_start_and_credited_in_full():
    market, first = flat_market(), request(minutes=4, start=NOW + 10 * SLOT)
    paid = market.admit(first).charge
    decision = market.admit(request(minutes=6, replaces=first.name))
    assert (decision.start_time, decision.credit, decision.charge) == (NOW + 10 * SLOT, paid, 1)
    assert market.ledger.use.peak(Slots(0, 10**9)).tolist() == [1000, 10**10]


def test_a_slice_that_is_missing_finished_or_anothers_is_refused_in_the_same_words():
    market = flat_market()
    finished, foreign = request(minutes=1), request(minutes=9, namespace="other")
    market.admit(finished), market.admit(foreign)
    messages = set()
    for name in (finished.name, foreign.name, "nothing"):
        decision = market.admit(request(replaces=name, at=NOW + SLOT))
        assert decision.reason == "NotReplaceable" and decision.advice is None
        messages.add(decision.message.replace(name, "NAME"))
    assert len(messages) == 1


def test_a_refusal_leaves_the_slice_untouched_and_of_two_rivals_one_wins():
    market = flat_market(slices=1, endpoints=EXCLUSIVE)
    first = request(minutes=5)
    market.admit(first), market.admit(request(mbps=20, minutes=5))
    before = dict(market.ledger.reservations), market.ledger.room(Slots(0, 10**9)).tolist()
    refusals = [
        request(mbps=30, replaces=first.name),
        request(1e-6, replaces=first.name),
        request(replaces=first.name, start=NOW + 6 * SLOT),
        request(replaces=first.name, snssai="3"),
    ]
    reasons = ["InsufficientCapacity", "OfferTooLow", "InvalidPeriod", "NotReplaceable"]
    assert [market.admit(asked).reason for asked in refusals] == reasons
    assert (market.ledger.reservations, market.ledger.room(Slots(0, 10**9)).tolist()) == before
    rivals = [market.admit(request(replaces=first.name, start=NOW + 90)) for _ in range(2)]
    assert [rival.admitted for rival in rivals] == [True, False]
    assert "already replaced by" in rivals[1].message


def test_deleting_a_replacement_leaves_the_old_slice_its_last_slot():
    market, first = flat_market(slices=1), request(mbps=40, minutes=5)
    market.admit(first)
    second = request(mbps=1, replaces=first.name, start=NOW + 90)
    market.admit(second)
    market.ledger.free(second.uid)
    assert not market.admit(request(mbps=1, start=NOW + SLOT)).admitted
    assert market.admit(request(mbps=40, start=NOW + 2 * SLOT)).admitted


def test_taking_nothing_more_is_free_when_prices_have_risen_and_leaves_no_credit_behind():
    market = Market(priced(substrate("OPA"), charge="Price", floorPerHour=60))
    first = request(mbps=20, minutes=10)
    paid = market.admit(first).charge
    market.ledger.book(booking(cpu="4", link="40M"))
    shorter = request(mbps=10, minutes=4, replaces=first.name, at=NOW + SLOT)
    decision = market.admit(shorter)
    assert decision.charge == 0 and decision.credit <= paid < decision.cost
    longer = market.admit(request(minutes=9, replaces=shorter.name, at=NOW + SLOT))
    assert longer.credit <= paid and longer.charge == pytest.approx(
        longer.cost - longer.credit, 1e-4
    )


@pytest.mark.parametrize(("policy", "charge"), EVERY_POLICY)
def test_steps_that_change_nothing_do_not_lower_the_price(policy, charge):
    market = busy_market(policy, charge, 3)[0]
    steps = [{"after": after, "users": 1} for after in ("50s", "2m", "7m")]
    for start in range(NOW, NOW + 90 * SLOT, 7 * SLOT + 1):
        flat, cut = (market.quote(request(1e9, 1, 9, start, **p)) for p in ({}, {"profile": steps}))
        assert (cut.minimum_offer or 0) >= (flat.minimum_offer or 0) * (1 - 1e-5)


def test_a_booking_can_be_moved_earlier_again_and_again():
    market, name = flat_market(), None
    for minute in (30, 20, 10):
        asked = request(start=NOW + minute * SLOT, **({"replaces": name} if name else {}))
        assert market.admit(asked).charge == (0 if name else 0.5)
        name = asked.name


def test_a_window_that_passed_while_the_request_waited_is_refused():
    market, asked = Market(), request(latestStartTime=format_time(NOW + 300))
    assert decide(market.ledger, market.offering, asked, NOW + 361).reason == "InvalidPeriod"


def test_two_replacements_within_a_slot_still_pay_for_what_was_used_of_it():
    market, first = flat_market(), request(mbps=40, minutes=2)
    paid = market.admit(first).charge
    second = request(mbps=40, minutes=119 / 60, replaces=first.name, start=NOW + 1)
    paid += market.admit(second).charge
    steps = [{"after": "59s", "users": 4}]
    third = request(mbps=10, minutes=179 / 60, replaces=second.name, profile=steps)
    assert paid + market.admit(third).charge >= 3 * 2
