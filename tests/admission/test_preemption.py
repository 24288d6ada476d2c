"""Pre-emption, against brute force, and a site that is never oversold whatever ends early."""

import itertools
import random
from collections import Counter, defaultdict
from dataclasses import replace

import pytest

from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.bookings.reservation import Contract, Ending, Payment
from slicebroker.admission.bookings.timeline import Slots
from slicebroker.admission.decision import apply, decide
from slicebroker.admission.ending import choice
from slicebroker.admission.ending.conflicts import maintenance_cuts
from slicebroker.admission.ending.cuts import apply_cuts, cut_short
from slicebroker.api.times import format_time
from tests.admission.brute import need
from tests.admission.market import (
    NOW,
    SLOT,
    Market,
    booking,
    offering_on,
    priced,
    request,
    substrate,
    window,
)
from tests.admission.test_lifecycle import EXCLUSIVE, random_request

URGENT = {"priority": 10}


def spot(mbps, first=0, stop=10, priority=0, preemptible=True, **fields):
    held = booking(
        NOW + first * SLOT, NOW + stop * SLOT, cpu=f"{100 * mbps}m", link=f"{mbps}M", **fields
    )
    contract = Contract(priority=priority, preemptible=preemptible)
    return replace(held, contract=contract, paid=Payment(10, 10))


def fits(rows, mbps, slots, capacity, snssais):
    """By plain sums. Each row is on one endpoint, and `snssais` is None if they are shared."""

    def holding(slot):
        return [r for r in rows if r.start < NOW + (slot + 1) * SLOT and NOW + slot * SLOT < r.end]

    has_room = all(
        sum(r.amounts["link"] for r in holding(s)) / 1e9 + mbps <= capacity for s in slots
    )
    taken = {row.snssai for slot in slots for row in holding(slot)}
    return has_room and (snssais is None or bool(set(snssais) - taken))


def test_the_victims_are_those_that_trying_every_subset_finds():
    seen = Counter()
    for seed in range(250):
        chance, rows = random.Random(seed), []
        snssais = ["1", "2", "3", "4"] if seed % 2 else None
        for _ in range(12):
            first, mbps = chance.randrange(8), chance.randint(3, 25)
            stop, snssai = first + chance.randint(1, 8), chance.choice(snssais or "1")
            if fits(rows, mbps, range(first, stop), 60, snssais and [snssai]) and len(rows) < 8:
                terms = chance.choice([0, 0, 1, 2, 10]), chance.random() < 0.85
                rows.append(spot(mbps, first, stop, *terms, snssai=snssai))
        first, minutes, mbps = chance.randrange(1, 6), chance.randint(1, 5), chance.randint(15, 40)
        slots = range(first, first + minutes)
        candidates = [r for r in rows if r.contract.preemptible and r.contract.priority < 10]

        def harm(victims, first=first):
            counts = Counter(victim.contract.priority for victim in victims)
            lost = (v.amounts["link"] * (v.end - max(v.start, NOW + first * SLOT)) for v in victims)
            return counts[2], counts[1], counts[0], sum(lost)

        subsets = (s for n in range(9) for s in itertools.combinations(candidates, n))
        enough = [
            s for s in subsets if fits([r for r in rows if r not in s], mbps, slots, 60, snssais)
        ]
        fields = {"endpoints": [{"snssai": each} for each in snssais]} if snssais else {}
        market = Market(substrate("Tariff", slices=1.5, **fields), rows)
        decision = market.admit(request(1e9, mbps, minutes, NOW + first * SLOT), **URGENT)
        victims = [row for row in rows if market.ledger.reservations[row.uid] != row]
        assert decision.admitted == bool(enough), seed
        assert harm(victims) == min(map(harm, enough), default=harm([])), seed
        assert (decision.preempted or 0) == len(victims) and set(map(id, victims)) <= set(
            map(id, candidates)
        )
        assert (market.ledger.room(Slots(0, 2**40)) >= 0).all()
        seen.update(refused=not enough, one=len(victims) == 1, several=len(victims) > 1)
        seen.update(of_two_priorities=len({v.contract.priority for v in victims}) > 1)
    assert min(seen.values()) >= 10, seen


def test_a_victim_runs_until_it_is_in_the_way_and_is_refunded_the_rest():
    victim, firm = spot(20), spot(20, first=6, preemptible=False)
    market = Market(substrate("Tariff", slices=1), [victim, firm])
    assert market.admit(request(mbps=20, minutes=8, start=NOW + 2 * SLOT), **URGENT).preempted == 1
    ended = market.ledger.reservations[victim.uid]
    assert (ended.end, ended.paid.amount, ended.ending.refund) == (NOW + 6 * SLOT, 6, 4)
    assert "acme" not in ended.ending.message
    again = request(namespace="other", replaces=victim.name)
    assert market.admit(again).reason == "NotReplaceable"


def test_an_emergency_takes_the_endpoint_in_the_middle_of_a_slot():
    victim, now = spot(40), NOW + 90
    market = Market(substrate("Tariff", slices=1, endpoints=[{"snssai": "1"}]), [victim])
    assert market.admit(request(mbps=40, at=now), **URGENT).start_time == now
    ended = market.ledger.reservations[victim.uid]
    assert (ended.end, ended.ending.refund) == (now, 8.5)


def test_a_slice_that_keeps_replacing_itself_cannot_fend_off_an_emergency():
    market = Market(substrate("Tariff", slices=1, endpoints=[{"snssai": "1"}]), preemptible=True)
    market.admit(first := request(mbps=40, minutes=5))
    market.admit(request(mbps=40, minutes=5, replaces=first.name, at=NOW + 10))
    assert market.admit(request(mbps=40, at=NOW + 20), **URGENT).preempted == 1
    assert market.ledger.reservations[first.uid].ending is None


@pytest.mark.parametrize(
    ("quota", "value", "reason"),
    [
        ({"maxSharePercent": 10}, 1e6, "InsufficientCapacity"),
        ({"budgetPerMonth": 0.1}, 1e6, "BudgetExceeded"),
        ({}, 0.1, "OfferTooLow"),
    ],
)
def test_a_request_that_is_still_refused_ends_nobody(quota, value, reason):
    victim = spot(40)
    market = Market(substrate("Tariff", slices=1, quotas=[{"namespace": "acme"} | quota]), [victim])
    refusal = market.admit(request(value, 20), **URGENT)
    assert (refusal.reason, list(market.ledger.reservations.values())) == (reason, [victim])
    if reason == "OfferTooLow":
        assert market.admit(request(refusal.advice.minimum_offer, 20), **URGENT).preempted == 1


def test_a_window_of_starts_ends_nobody_if_it_can_wait_and_otherwise_as_soon_as_that_helps():
    def start_within(slots):
        market = Market(
            substrate("Tariff", slices=1), [spot(40, 0, 3, preemptible=False), spot(40, 3, 9)]
        )
        decision = market.admit(request(latestStartTime=format_time(NOW + slots * SLOT)), **URGENT)
        return (decision.start_time - NOW) // SLOT, decision.preempted

    assert (start_within(20), start_within(5)) == ((9, None), (3, 1))


def test_a_thousand_small_slices_cannot_fend_off_an_emergency():
    rows = [spot(1, first, first + 1) for first in range(25) for _ in range(40)]
    market = Market(substrate("Tariff", slices=1, maxDuration="1h"), rows)
    assert market.admit(request(mbps=2, minutes=25), **URGENT).preempted == 50


def use_by_second(rows, since):
    """What the slices really hold, whatever the ledger counts: [cpu, link, holders by endpoint]."""
    use = defaultdict(Counter)
    for row in rows:
        for start, end, amounts in row.periods:
            for second in range(max(start, since), end):
                use[second].update({**amounts, row.snssai: 1})
    return use


def test_no_second_is_oversold_and_no_money_is_lost_whatever_ends_early():
    seen = Counter()
    classes = [{}, {"preemptible": True}, {"preemptible": True, "priority": 1}, URGENT]
    for seed in range(24):
        chance, now, names = random.Random(seed), NOW, []
        fields = {"endpoints": EXCLUSIVE} if seed % 2 else {}
        ledger, windows = Ledger(spec := substrate("Tariff", slices=1.5, **fields)), []
        for step in range(40):
            now += chance.choice([0, 1, 20, 50])
            ledger.expire(now)
            before, cuts = dict(ledger.reservations), []
            live = [row for row in before.values() if max(row.start, now) < row.end]
            if step % 13 == 12:
                first = (now - NOW) // SLOT + chance.randrange(4)
                terms = {"capacityPercent": chance.choice([0, 50]), "bookedSlices": "End"}
                windows.append(window(first, first + 2, f"w{step}", **terms))
                spec = substrate("Tariff", slices=1.5, maintenance=windows, **fields)
                ledger = Ledger(spec, before.values())
                cuts = maintenance_cuts(ledger, now)
                assert not maintenance_cuts(apply_cuts(ledger, cuts), now)
            elif live and chance.random() < 0.08:
                cuts = [cut_short(chance.choice(live), now, now, Ending("Evicted", ""))]
                apply_cuts(ledger, cuts)
            else:
                asked, sold = random_request(chance, now, names), chance.choice(classes)
                outcome = decide(ledger, offering_on(spec, **sold), asked, now)
                apply(ledger, outcome)
                seen[outcome.reason] += 1
                if outcome.reservation:
                    names.append((asked.name, asked.namespace))
                    cuts = outcome.cuts
                    held = outcome.reservation.periods[0].amounts
                    users = asked.spec.booked_step(0, len(outcome.reservation.steps)).users
                    assert (held["cpu"], held["link"]) == need(
                        asked.spec.sla.min_throughput_mbps, users
                    )
                    terms = [before[cut.reservation.uid].contract for cut in cuts]
                    assert all(
                        t.preemptible and t.priority < sold.get("priority", 0) for t in terms
                    )
                else:
                    assert ledger.reservations == before
            for row, refund, ends_early in cuts:
                assert row.paid.amount + refund == pytest.approx(before[row.uid].paid.amount)
                seen.update([f"ended: {row.ending.reason}"] if ends_early else [])
            for second, use in use_by_second(ledger.reservations.values(), now).items():
                open_to = [w for w in spec.maintenance or () if w.start_time <= second < w.end_time]
                share = min((w.capacity_percent / 100 for w in open_to), default=1)
                assert use["cpu"] <= 6000 * share and use["link"] <= 60e9 * share, (seed, step)
                assert not fields or max(use[each] for each in "123") == 1, (seed, step)
            rows = list(ledger.reservations.values())
            rebuilt = Ledger(spec, chance.sample(rows, len(rows)))
            for slot in (Slots(s, s + 1) for s in range(now // SLOT, now // SLOT + 15)):
                assert (rebuilt.room(slot) == ledger.room(slot)).all(), (seed, step)
    ends = [seen[f"ended: {reason}"] for reason in ("Preempted", "Evicted", "Maintenance")]
    assert min(*ends, seen["Maintenance"]) >= 20, seen


@pytest.mark.parametrize("units", [0, 2000, 5000])
def test_a_choice_that_runs_out_of_work_still_makes_room(monkeypatch, units):
    monkeypatch.setattr(choice, "_UNITS_TO_CHOOSE", units)
    monkeypatch.setattr(choice, "_UNITS_TO_IMPROVE", units / 4)
    market = Market(substrate("Tariff", slices=1), [spot(2) for _ in range(20)])
    assert 5 <= market.admit(request(mbps=10, minutes=5), **URGENT).preempted <= 20
    assert (market.ledger.room(Slots(0, 2**40)) >= 0).all()


def test_a_slice_that_has_ended_others_cannot_be_cancelled_for_free():
    market = Market(priced(substrate("Tariff", slices=1), freeCancellation="0s"), [spot(40)])
    assert market.admit(request(start=NOW + 20 * SLOT), **URGENT).refundable_until
    assert market.admit(request(start=NOW + 5 * SLOT), **URGENT).refundable_until is None
