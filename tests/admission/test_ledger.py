"""The step functions against a table with a row for every slot."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.bookings.timeline import Slots, Timeline
from tests.admission.market import NOW, SLOT, booking, substrate

periods = st.builds(
    lambda first, n: Slots(first, first + n), st.integers(0, 40), st.integers(1, 20)
)


@given(
    st.lists(st.tuples(periods, st.tuples(st.integers(0, 3), st.integers(0, 3))), max_size=30),
    st.lists(periods, min_size=1, max_size=5),
    st.data(),
)
def test_a_timeline_agrees_with_a_table_of_slots(bookings, windows, data):
    line, table = Timeline(2), np.zeros((62, 2), dtype=np.int64)
    undone = [(slots, (-a, -b)) for slots, (a, b) in data.draw(st.permutations(bookings))]
    for slots, amounts in bookings + undone:
        line.add(slots, amounts)
        table[slots.first : slots.stop] += amounts
        for window in windows:
            lengths, levels = line.window(window)
            expected = table[window.first : window.stop]
            assert levels.repeat(lengths, axis=0).tolist() == expected.tolist()
            assert line.peak(window).tolist() == expected.max(axis=0).tolist()
        assert (
            line.changes(0).tolist()
            == (np.diff(table, axis=0).any(axis=1).nonzero()[0] + 1).tolist()
        )
    assert len(line.changes(-1)) == 0


@given(
    st.lists(
        st.tuples(
            st.integers(0, 900), st.integers(1, 400), st.integers(1, 4), st.sampled_from("ab")
        ),
        max_size=15,
    ),
    st.integers(0, 1300),
)
def test_a_ledger_agrees_with_a_table_of_seconds(rows, later):
    spec = substrate(
        quotas=[{"namespace": "a", "maxSharePercent": 25}],
        endpoints=[{"snssai": "1"}, {"snssai": "2"}],
    )
    bookings = [
        booking(NOW + start, NOW + start + length, tenant, "1" if tenant == "a" else "2", cpu=cores)
        for start, length, cores, tenant in rows
    ]
    ledger = Ledger(spec, bookings)
    ledger.expire(NOW + later)

    def slots_of(each):
        return {second // SLOT for second in range(each.start, each.end)}

    present = (NOW + later) // SLOT
    live = {each.uid: slots_of(each) for each in bookings if max(slots_of(each)) >= present}
    assert ledger.reservations.keys() == live.keys()
    for slot in range(present, present + 23):
        holding = [each for each in bookings if slot in live.get(each.uid, ())]
        own = [each for each in holding if each.namespace == "a"]
        left = 8000 - sum(each.amounts["cpu"] for each in holding)
        own_left = min(left, 2000 - sum(each.amounts["cpu"] for each in own))
        one = Slots(slot, slot + 1)
        assert ledger.room(one).tolist() == [left, 80 * 10**9]
        assert ledger.room(one, "a").tolist() == [own_left, 20 * 10**9]
        assert ledger.is_free(spec.endpoints[0], one) == (not own)


def test_a_slice_holds_its_last_slot_until_that_slot_ends():
    held = booking(NOW + 59, NOW + 61, cpu="1")
    ledger = Ledger(substrate(), [held])
    assert ledger.expire(NOW + 119) == []
    assert ledger.expire(NOW + 120) == [held]


def test_a_freed_slice_does_not_expire_again_and_a_uid_is_booked_once():
    held = booking(cpu="1")
    ledger = Ledger(substrate(), [held])
    with pytest.raises(ValueError, match="booked already"):
        ledger.book(held)
    ledger.free(held.uid)
    assert ledger.room(ledger.slots(held.start, held.end)).tolist() == ledger.capacity.tolist()
    assert ledger.expire(held.end) == []
