"""Tests what a new leader takes a slice to have paid, where the ledger's format does not say."""

import copy

import pytest

from slicebroker.api import kinds
from slicebroker.api.times import format_time
from slicebroker.controller.ledger.changes import RecordPayments
from tests.controller.test_early_ends import edit, evict
from tests.telemetry.simulation import LAB


@pytest.fixture
def sell(new_rig):
    """Return a function that sells the slice `a` for an hour, in a ledger of format 2."""

    def sell(value=3600, slot=LAB["slotDuration"], **pricing):
        shared = [LAB["endpoints"][0] | {"shared": True}]
        spec = {"endpoints": shared, "slotDuration": slot, "pricing": LAB["pricing"] | pricing}
        rig = new_rig(LAB | spec, 2)
        for name in ("x", "y"):  # these raise the price
            rig.request(name, value=3600)
        rig.request("a", value=value)
        rig.run(5)
        store(rig)
        return rig

    return sell


def store(rig):
    rig.draft.dirty = True
    rig.run(1)


def payment(rig, uid="a"):
    return rig.draft.committed.ledger.reservations[uid].paid


def lose_status(rig):
    """Remove the status of `a`, as a restore would, so that its payment has to be estimated."""
    del rig.api.objects[kinds.REQUEST, "a"]["status"]
    rig.lead()
    rig.run(2)


def replace_halfway(rig):
    """Replace `a` halfway through its period, and return what it should then have paid."""
    old = rig.draft.committed.ledger.reservations["a"]
    assert min(old.paid) > 0
    rig.request("b", replaces="a", value=36000, startTime=format_time((old.start + old.end) // 2))
    return pytest.approx((old.paid.amount / 2, old.paid.cost / 2))


@pytest.mark.parametrize("charge", ["Price", "Offer"])
@pytest.mark.parametrize("is_estimated", [True, False])
@pytest.mark.parametrize("status_shows_it", [True, False])
def test_no_new_leader_cuts_a_payment_again(sell, charge, is_estimated, status_shows_it):
    rig = sell(charge=charge)
    if is_estimated:
        lose_status(rig)
    rig.refuse(kinds.REQUEST, None if status_shows_it else 500)
    half = replace_halfway(rig)
    for _ in range(3):
        rig.lead()
        assert payment(rig) == half
        store(rig)


def test_an_estimate_that_is_limited_by_the_offer_stays_cut(sell):
    price = payment(sell(charge="Price", sigma=2)).amount
    rig = sell(price, charge="Price", sigma=2)
    edit(rig, pricing=LAB["pricing"] | {"charge": "Price", "sigma": 1})  # doubles the estimate
    lose_status(rig)
    assert payment(rig).amount == price
    half = replace_halfway(rig)
    rig.lead()
    assert payment(rig) == half


@pytest.mark.parametrize("is_estimated", [True, False])
@pytest.mark.parametrize("uid", ["a", "restored-a"])
def test_a_ledger_from_before_a_replacement_has_the_payment_cut_once(sell, uid, is_estimated):
    rig = sell(charge="Price")
    backup = copy.deepcopy(rig.ledger)
    half = replace_halfway(rig)
    rig.run(2)
    if is_estimated:
        lose_status(rig)
    rig.close()
    backup["metadata"]["uid"] = "restored-ledger"
    del rig.api.objects[kinds.LEDGER, "lab"]
    rig.api.put(kinds.LEDGER, backup)
    rig.api.objects[kinds.REQUEST, "a"]["metadata"]["uid"] = uid
    rig.lead()
    assert payment(rig, uid) == half


def test_an_estimate_is_cut_where_release_0_2_left_the_whole_cost_in_the_row(sell):
    rig = sell(charge="Price")
    lose_status(rig)
    whole = payment(rig)
    half = replace_halfway(rig)
    rig.draft.propose(RecordPayments({"a": whole}))
    rig.run(1)
    assert payment(rig) == whole
    rig.lead()
    assert payment(rig) == half


def test_an_estimate_that_was_refunded_does_not_come_back(sell):
    rig = sell(charge="Price", slot="30m")
    lose_status(rig)
    rig.refuse(kinds.REQUEST, 500)
    rig.until(rig.now + 900)
    evict(rig)
    for _ in range(2):
        rig.lead()
        store(rig)
    assert payment(rig) == (0, 0)
