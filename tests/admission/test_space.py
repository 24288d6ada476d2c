"""Chains of replacements, and each namespace's share of a ledger's rows and bytes."""

import random
import string
from dataclasses import replace

import numpy as np
import pytest

from slicebroker.admission.bookings import space
from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.bookings.reservation import Payment, Reservation, Step
from slicebroker.admission.bookings.space import MAX_RESERVATIONS, Space
from slicebroker.admission.bookings.timeline import Slots, Timeline
from slicebroker.controller.ledger.formats.pages import PagePacker
from tests.admission.market import NOW, SLOT, Market, request, substrate


def test_replacing_a_booking_again_and_again_takes_one_row():
    market, last = Market(), request(start=NOW + 60 * SLOT)
    market.admit(last)
    for _ in range(50):
        last = request(replaces=last.name)
        assert market.admit(last).admitted
    assert list(market.ledger.reservations) == [last.uid]


def test_dropping_an_empty_row_keeps_the_chain_in_one_piece():
    market = Market(substrate(slices=1, endpoints=[{"snssai": "1"}]))
    first = request(mbps=40, minutes=5)
    second = request(mbps=40, minutes=5, start=NOW + 90, replaces=first.name)
    third = request(mbps=40, minutes=6, replaces=second.name)
    assert all(market.admit(each).admitted for each in (first, second, third))
    for ledger in (
        market.ledger,
        Ledger(market.ledger.substrate, market.ledger.reservations.values()),
    ):
        assert ledger.reservations.keys() == {first.uid, third.uid}
        assert ledger.room(ledger.slots(NOW, NOW + 5 * SLOT)).tolist() == [0, 0]


def chain(lengths, chance):
    start = NOW
    for number, length in enumerate(lengths):
        cuts = sorted({start, *(start + chance.randrange(length or 1) for _ in range(2))})
        steps = tuple(Step(cut, {"cpu": chance.randint(1, 9), "link": 1}) for cut in cuts)
        names = [str(number + offset) for offset in (0, -1, 1)]
        period, peak = (start, start + length), {"cpu": 9, "link": 1}
        yield Reservation(names[0], "a", names[0], "1", *period, peak, steps, *names[1:])
        start += length


@pytest.mark.parametrize("seed", range(20))
def test_use_equals_a_count_by_seconds_in_whatever_order_a_chain_is_booked_and_freed(seed):
    chance = random.Random(seed)
    members = list(chain([chance.choice([0, 7, 20, 60, 130]) for _ in range(10)], chance))
    ledger = Ledger(substrate())
    for _ in range(40):
        member, before = chance.choice(members), ledger
        ledger, unchanged = (
            ledger.copy(),
            before.use.window(Slots(NOW // SLOT, NOW // SLOT + 25))[1].copy(),
        )
        ledger.free(member.uid) if member.uid in ledger.reservations else ledger.book(member)
        assert np.array_equal(before.use.window(Slots(NOW // SLOT, NOW // SLOT + 25))[1], unchanged)
        held, piece = np.zeros((len(members) + 1, 25), dtype=int), 0
        for each in members:
            piece += each.uid not in ledger.reservations  # a gap cuts the chain in two
            for second in range(each.start, each.end) if each.uid in ledger.reservations else ():
                slot = (second - NOW) // SLOT
                held[piece, slot] = max(held[piece, slot], each.amounts_at(second)["cpu"])
        slots = (Slots(NOW // SLOT + each, NOW // SLOT + each + 1) for each in range(25))
        assert [ledger.use.peak(each)[0] for each in slots] == held.sum(axis=0).tolist()


def test_changing_one_end_of_a_long_chain_counts_only_that_end_anew(monkeypatch):
    def additions(length):
        members, calls, add = list(chain([130] * length, random.Random(0))), [], Timeline.add_runs
        ledger = Ledger(substrate(), members)
        with monkeypatch.context() as patch:
            patch.setattr(
                Timeline, "add_runs", lambda line, runs: calls.extend(runs) or add(line, runs)
            )
            ledger.without(members[0])
            ledger.free("0")
        return len(calls)

    assert additions(200) == additions(3)


def test_one_namespace_stops_at_four_fifths_of_the_rows_and_the_next_still_gets_in():
    market = Market(substrate(slices=1000))
    market.ledger.limit = 50
    hog = [market.admit(request(1e15, namespace="hog")) for _ in range(60)]
    assert sum(each.admitted for each in hog) == 40
    assert hog[-1].reason == "LedgerFull" and "hog has its share" in hog[-1].message
    assert market.admit(request(1e15, namespace="neighbour")).admitted


@pytest.mark.parametrize(("steps", "name_length"), [(0, 8), (0, 253), (96, 8)])
def test_one_namespace_cannot_use_up_the_bytes_whatever_its_rows_are_like(
    monkeypatch, steps, name_length
):
    monkeypatch.setattr(space, "MOST_BYTES", 200_000)
    chance, ledger = random.Random(0), Ledger(substrate())

    def text(length, letters=string.ascii_lowercase + string.digits):
        return "".join(chance.choices(letters, k=length))

    def amounts():
        return {"cpu": chance.randrange(4000), "link": chance.randrange(40_000) * 10**6}

    while not ledger.why_full("hog"):
        start, uid = NOW + chance.randrange(10**6), text(36, string.hexdigits[:16])
        begins = sorted(chance.sample(range(start, start + 10**5), steps))
        profile = tuple(Step(begin, amounts()) for begin in begins)
        row = Reservation(
            uid, "hog", text(name_length), "1", start, start + 10**5, amounts(), profile
        )
        paid = Payment(round(chance.random(), 8), round(chance.random(), 8))
        ledger.book(replace(row, paid=paid, terms=text(12, string.hexdigits[:16])))
    stored = sum(map(len, PagePacker(True).pack(ledger.reservations)[1].values()))
    assert 0.4 * space.MOST_BYTES < stored < 0.85 * space.MOST_BYTES
    reopened = Ledger(ledger.substrate, ledger.reservations.values())
    assert reopened.why_full("hog") and not reopened.why_full("neighbour")


def test_twenty_tenants_with_long_names_each_hold_a_year_of_weekdays():
    space, amounts = (
        Space(),
        dict.fromkeys(("ran-cpu", "transport", "upf-cpu", "uplink", "cell"), 1),
    )
    for tenant in range(20):
        namespace = f"faculty-of-sciences-{tenant}"
        for day in range(262):
            assert space.why_full(namespace, MAX_RESERVATIONS) is None
            name = f"morning-lectures-{20270000 + day}"
            space.count(Reservation(name, namespace, name, "1", 0, 1, amounts), +1)
