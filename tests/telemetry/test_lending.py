"""The arithmetic of boosts, against sums that are taken second by second."""

from hypothesis import given
from hypothesis import strategies as st

from slicebroker.admission.bookings.ledger import Ledger, Reservation
from slicebroker.telemetry.lending import Boosts
from tests.telemetry.simulation import substrate

CAPACITY, MOST, QUOTA, AHEAD = 1000, 400, 600, 5
SPEC = substrate(
    {"quotas": [{"namespace": "capped", "maxSharePercent": 60}]},
    boost={"enabled": True, "reclaimAhead": f"{AHEAD}s"},
)
STEPS = st.tuples(
    st.sampled_from(["book", "book", "lend", "lend", "lend", "free"]),
    st.sampled_from(["capped", "free"]),
    st.integers(0, 8),
    st.integers(1, 35),
)


@given(st.lists(STEPS, min_size=20, max_size=60))
def test_bookings_and_boosts_never_pass_a_limit_together(steps):
    ledger, boosts = Ledger(SPEC), Boosts()
    for now, (action, namespace, pick, size) in enumerate(steps):
        if action == "book":
            start, end, amount = now + pick, now + pick + size, 10 * size
            if ledger.room(ledger.slots(start, end), namespace)[-1] >= amount:
                amounts = {"ran-cpu": amount}
                ledger.book(Reservation(str(now), namespace, "", "1", start, end, amounts))
        elif action == "free" and ledger.reservations:
            ledger.free(sorted(ledger.reservations)[pick % len(ledger.reservations)])
        running = [uid for uid, r in ledger.reservations.items() if r.start <= now < r.end]
        boosts.trim(ledger, running, now)
        if action == "lend" and running:
            uid = running[pick % len(running)]
            more = boosts.headroom(ledger, uid, "ran-cpu", now)[0]
            boosts.set(uid, "ran-cpu", boosts.of(uid).get("ran-cpu", 0) + more)

        again = Boosts(boosts.amounts)
        again.trim(ledger, running, now)
        assert again.amounts == boosts.amounts and boosts.amounts.keys() <= set(running)
        for second in range(now, now + AHEAD + 1):
            held = [
                (r.namespace, r.amounts["ran-cpu"] + boosts.of(uid).get("ran-cpu", 0))
                for uid, r in ledger.reservations.items()
                if r.start <= second < r.end
            ]
            assert sum(amount for _, amount in held) <= CAPACITY
            assert sum(amount for owner, amount in held if owner == "capped") <= QUOTA
            assert all(amount <= MOST for _, amount in held)


def test_nothing_is_lent_of_what_a_slice_does_not_hold_or_once_boosts_are_off():
    booking = Reservation("a", "free", "a", "1", 0, 99, {"ran-cpu": 100})
    boosts = Boosts({"a": {"ran-cpu": 50, "upf-cpu": 50, "renamed": 50}})
    boosts.trim(Ledger(SPEC, [booking]), ["a"], 1)
    assert boosts.amounts == {"a": {"ran-cpu": 50}}
    boosts.trim(Ledger(substrate(boost={"enabled": False}), [booking]), ["a"], 1)
    assert boosts.amounts == {}
