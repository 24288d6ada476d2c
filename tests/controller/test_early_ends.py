"""Pre-emption, eviction, maintenance and series, with the real Reconciler on a fake clock."""

import copy
import json
from fractions import Fraction

import pytest

from slicebroker.api import kinds
from slicebroker.api.conditions import condition_of
from slicebroker.api.maintenance import EVICTION_ORDER
from slicebroker.api.times import format_time
from slicebroker.controller.billing import early_ends
from slicebroker.controller.watch.cache import ListSnapshot
from tests.controller.rig import SLICE, START
from tests.controller.test_billing import DOWN, bill
from tests.telemetry.simulation import LAB

ONE_ENDPOINT = LAB | {"endpoints": LAB["endpoints"][:1], "pricing": {"policy": "Greedy"}}
ONE_ENDPOINT |= {"bookingHorizon": "7d"}
PAYS_36 = {"value": 36}  # for an hour


@pytest.fixture
def rig(new_rig):
    rig = new_rig(ONE_ENDPOINT)
    for name, fields in (("spot", {"preemptible": True}), ("urgent", {"priority": 1})):
        rig.create(kinds.CLASS, name, {"substrate": "lab", "model": "lab-chain"} | fields)
    return rig


def edit(rig, annotations=None, **fields):
    stored = rig.api.objects[kinds.SUBSTRATE, "lab"]
    metadata = {"name": "lab", "annotations": annotations or {}}
    rig.api.put(kinds.SUBSTRATE, stored | {"metadata": metadata, "spec": stored["spec"] | fields})
    rig.run(2)


def evict(rig, **fields):
    order = {
        "namespace": "acme",
        "createdBy": format_time(rig.now),
        "reason": "Unpaid",
        "refund": True,
    }
    edit(rig, {EVICTION_ORDER + "1": json.dumps(order | fields)})


def works(**fields):
    times = {"startTime": format_time(START + 1800), "endTime": format_time(START + 7200)}
    return [{"name": "works"} | times | fields]


def at(seconds):
    return {"startTime": format_time(START + seconds)}


def test_one_write_ends_the_victim_refunds_it_and_books_the_winner(rig):
    rig.request("a", sliceClass="spot", **PAYS_36)
    rig.until(START + 900)
    rig.refuse(kinds.LEDGER)
    assert rig.request("fire", "brigade", sliceClass="urgent") == {}
    assert rig.status("a")["phase"] == "Active" and rig.active.keys() == {"a"}
    rig.refuse(kinds.REQUEST)
    rig.refuse(kinds.LEDGER, None)
    rig.run(5)
    assert rig.active.keys() == {"fire"} and rig.status("a")["phase"] == "Active"
    rig.refuse(kinds.REQUEST, None)
    rig.lead()  # as after a kill between the write and the statuses
    status = rig.run(2)
    assert (status["phase"], status["endReason"], status["reason"]) == (
        "Completed",
        "Preempted",
        "Preempted",
    )
    assert status["report"]["refund"] == status["earlyEnd"]["refund"] == 27
    assert status["report"]["seconds"] == 900 and status["endTime"] == format_time(START + 900)
    assert "fire" not in json.dumps(status) and "brigade" not in json.dumps(status)
    assert rig.status("fire")["decision"]["preempted"] == 1 and "Preempted" in rig.events_of("a")
    assert sorted(bill(rig)) == [("Charge", "a", 36), ("Charge", "fire", 1), ("Refund", "a", -27)]
    assert not rig.draft.committed.undelivered


def test_a_slice_is_preemptible_as_it_was_sold_whatever_its_class_says_now(rig):
    rig.request("a")
    rig.create(kinds.CLASS, "lab", {"substrate": "lab", "model": "lab-chain", "preemptible": True})
    rig.lead()
    assert rig.request("fire", sliceClass="urgent")["reason"] == "NoFreeEndpoint"


def test_a_victim_is_warned_ahead_and_can_lose_more_time_later(rig):
    rig.request("a", sliceClass="spot", **PAYS_36)
    rig.request("late", "b", sliceClass="urgent", **at(2700))
    status = rig.run(1)
    assert (status["phase"], condition_of(status, "AtRisk")["reason"]) == ("Active", "Preempted")
    rig.request("sooner", "b", sliceClass="urgent", duration="10m", **at(1800))
    rig.lead()
    assert rig.until(START + 1799)["phase"] == "Active"
    status = rig.run(2)
    assert (status["endReason"], status["report"]["refund"]) == ("Preempted", 18)
    assert condition_of(status, "AtRisk") is None and rig.events_of("a").count("Preempted") == 2
    assert [line for line in bill(rig) if line[0] == "Refund"] == [("Refund", "a", -9)] * 2


@pytest.mark.parametrize("fault", ["deleted", "an older copy"])
@pytest.mark.parametrize("victim_starts", [0, 1800])
def test_a_rebuilt_ledger_keeps_a_victim_ended(rig, fault, victim_starts):
    rig.request("a", sliceClass="spot", **at(victim_starts))
    older = copy.deepcopy(rig.ledger)
    rig.request("fire", "b", sliceClass="urgent", **at(900))
    rig.run(2)
    del rig.api.objects[kinds.LEDGER, "lab"]
    if fault == "an older copy":
        older["metadata"]["generation"] += 9
        rig.api.objects[kinds.LEDGER, "lab"] = older
    rig.lead()
    ends = {name: row.end - START for name, row in rig.stored.items()}
    assert ends == {"fire": 4500} | ({} if victim_starts else {"a": 900})


@pytest.mark.parametrize(("refund", "amounts"), [(True, [-36, -18]), (False, [])])
def test_an_eviction_ends_a_slice_and_its_extension_once(rig, refund, amounts):
    rig.request("a", **PAYS_36)
    rig.request("longer", replaces="a", **at(3600), **PAYS_36)
    rig.request("other", **at(86_400))
    rig.until(START + 1799)
    evict(rig, slice="a", refund=refund)
    for name in ("a", "longer"):
        status = rig.status(name)
        assert (status["endReason"], status["phase"]) == ("Evicted", "Completed")
        assert "An administrator evicted it: Unpaid." in status["message"]
    assert rig.status("other")["phase"] == "Scheduled" and not rig.active
    rig.lead()
    rig.delete("a")
    assert rig.request("a")["phase"] == "Active"  # the order, which is still there, is older
    assert sorted(amount for kind, _, amount in bill(rig) if kind == "Refund") == amounts


@pytest.mark.parametrize(
    ("seconds", "when", "refund"),
    [(0, "before it began", 36), (1, f"early, at {format_time(START + 1)}", 35.99)],
)
def test_an_evicted_slice_pays_only_for_the_whole_seconds_it_ran(rig, seconds, when, refund):
    assert rig.request("a", **PAYS_36)["phase"] == "Active"
    rig.now = START + seconds - 1  # the operator sees the order a second later
    evict(rig, slice="a", createdBy=format_time(START))
    assert rig.status("a")["message"].startswith(f"It was ended {when}.") and not rig.active
    assert [amount for kind, _, amount in bill(rig) if kind == "Refund"] == [-refund]


def test_a_whole_namespace_is_evicted_in_several_writes_and_no_other(rig, monkeypatch):
    monkeypatch.setattr(early_ends, "_MOST_AT_ONCE", 2)
    for hour in range(5):
        rig.request(f"a{hour}", **at(3600 * hour))
    rig.request("neighbour", "b", **at(86_400))
    evict(rig)
    rig.run(3)
    assert {rig.status(f"a{hour}")["endReason"] for hour in range(5)} == {"Evicted"}
    assert rig.stored.keys() == {"neighbour"}


def test_a_damaged_order_ends_nothing(rig):
    rig.request("a")
    edit(rig, {EVICTION_ORDER + "1": "{"})
    assert rig.status("a")["phase"] == "Active"


def test_a_kept_slice_is_named_and_warned_until_the_window_is_withdrawn(rig):
    rig.request("a")
    edit(rig, maintenance=works())
    status, substrate = rig.status("a"), rig.status("lab", kinds.SUBSTRATE)
    assert (status["phase"], status["reason"]) == ("Active", "Maintenance")
    assert format_time(START + 1800) in condition_of(status, "AtRisk")["message"]
    assert [(c["maintenance"], c["slices"]) for c in substrate["conflicts"]] == [
        ("works", ["acme/a"])
    ]
    assert "acme/a" in condition_of(substrate, "WithinCapacity")["message"]
    rig.lead()
    assert rig.until(START + 2000)["phase"] == "Active"
    assert rig.events_of("a").count("Maintenance") == 1
    edit(rig, maintenance=[])
    assert condition_of(rig.status("a"), "AtRisk") is None
    assert "conflicts" not in rig.status("lab", kinds.SUBSTRATE)


def test_a_window_that_ends_its_slices_refunds_them_at_once(rig):
    rig.request("a", **PAYS_36)
    rig.request("inside", **at(3600), **PAYS_36)
    edit(rig, maintenance=works(bookedSlices="End"))
    assert rig.status("inside")["report"]["refund"] == 36 and rig.status("a")["phase"] == "Active"
    assert sorted(bill(rig))[2:] == [("Refund", "a", -18), ("Refund", "inside", -36)]
    assert rig.until(START + 1800)["endReason"] == "Maintenance" and not rig.active


def test_lowering_a_capacity_names_the_slices_and_tells_their_tenants(rig):
    rig.request("a", **at(600))
    *others, ran = LAB["resources"]
    edit(rig, resources=[*others, ran | {"capacity": "10m"}])
    (conflict,) = rig.status("lab", kinds.SUBSTRATE)["conflicts"]
    period = {"startTime": format_time(START + 600), "endTime": format_time(START + 4200)}
    assert conflict == period | {"resources": ["ran-cpu"], "slices": ["acme/a"], "count": 1}
    assert rig.status("a")["reason"] == "Overbooked" and "Overbooked" in rig.events_of("a")


def series(rig, days, size=3):
    for day in days:
        spec = SLICE | at(86_400 * day) | {"series": {"name": "s", "size": size}}
        rig.create(kinds.REQUEST, f"s{day}", spec, "acme")
    rig.settle()


def test_a_series_waits_for_its_last_request_through_a_change_of_leader(rig):
    series(rig, [1, 2])
    assert rig.status("s1") == {} and not rig.stored
    rig.run(30)
    rig.reconciler.on_resync(ListSnapshot(0, {}))
    rig.settle()
    assert rig.status("s1")["reason"] == "SeriesIncomplete"
    rig.delete("s2")
    series(rig, [3])
    rig.lead()
    assert not rig.stored
    writes = rig.api.writes[kinds.LEDGER]
    rig.create(
        kinds.REQUEST, "s4", SLICE | at(4 * 86_400) | {"series": {"name": "s", "size": 3}}, "acme"
    )
    while rig.api.writes[kinds.LEDGER] == writes:
        rig.round()
    assert rig.stored.keys() == {"s1", "s3", "s4"}
    rig.settle()
    assert {rig.status(name)["phase"] for name in rig.stored} == {"Scheduled"}


def test_cancelling_a_series_counts_as_one_free_change(rig):
    edit(rig, pricing={"policy": "Greedy", "freeCancellation": "1h", "freeChangesPerMonth": 2})
    series(rig, [1, 2, 3])
    for day in (1, 2, 3):
        rig.delete(f"s{day}")
    assert sum(amount for _, _, amount in bill(rig)) == 0
    assert "refundableUntil" in rig.request("next", **at(86_400))["decision"]


def test_a_misspelt_class_gets_the_names_that_are_open_to_the_tenant(rig):
    rig.create(
        kinds.CLASS, "secret", {"substrate": "lab", "model": "lab-chain", "namespaces": ["b"]}
    )
    message = rig.request("a", sliceClass="sopt")["message"]
    assert message.endswith(
        "no SliceClass sopt (did you mean spot?); you can use lab, spot, urgent."
    )


def test_a_series_name_that_is_used_again_does_not_make_changes_free(rig):
    edit(rig, pricing={"policy": "Greedy", "freeCancellation": "1h", "freeChangesPerMonth": 2})
    for day in (1, 2):
        series(rig, [day], size=1)
        rig.delete(f"s{day}")
        rig.run(1)
    assert "refundableUntil" not in rig.request("next", **at(86_400))["decision"]


def test_an_early_end_that_a_lost_ledger_repeats_is_refunded_once(rig):
    rig.request("a", **at(3600), **PAYS_36)
    rig.refuse(kinds.REQUEST)
    edit(rig, maintenance=works(bookedSlices="End"))
    del rig.api.objects[kinds.LEDGER, "lab"]
    rig.refuse(kinds.REQUEST, None)
    rig.now += 5
    rig.lead()
    assert rig.run(3)["endReason"] == "Maintenance"
    assert bill(rig) == [("Charge", "a", 36), ("Refund", "a", -36)]


def test_cancelling_beside_a_pre_emption_that_is_never_stored_refunds_all(rig):
    edit(rig, pricing={"policy": "Greedy", "freeCancellation": "1h"})
    rig.request("a", sliceClass="spot", **at(86_400), **PAYS_36)
    rig.refuse(kinds.LEDGER)
    rig.request("fire", "b", sliceClass="urgent", **at(87_300))
    rig.delete("a")
    rig.refuse(kinds.LEDGER, 409)
    rig.run(2)
    rig.refuse(kinds.LEDGER, None)
    rig.run(20)
    assert sum(amount for _, name, amount in bill(rig) if name == "a") == 0


def test_a_ledger_that_keeps_the_older_format_pre_empts_and_refunds_once(new_rig):
    rig = new_rig(ONE_ENDPOINT, newest_format=2)
    for name, fields in (("spot", {"preemptible": True}), ("urgent", {"priority": 1})):
        rig.create(kinds.CLASS, name, {"substrate": "lab", "model": "lab-chain"} | fields)
    rig.request("a", sliceClass="spot", **PAYS_36)
    rig.lead()
    assert rig.request("fire", "b", sliceClass="urgent", **at(900))["decision"]["preempted"] == 1
    rig.lead()
    status = rig.until(START + 901)
    assert (status["endReason"], status["report"]["refund"]) == ("Preempted", 27)
    assert rig.ledger["spec"]["formatVersion"] < 3 and rig.active.keys() == {"fire"}
    assert [line for line in bill(rig) if line[0] == "Refund"] == [("Refund", "a", -27)]


@pytest.mark.parametrize("value", [36, 1e12, 666_666_666_666.666_6])
@pytest.mark.parametrize("ran", [0, 7, 1200])
@pytest.mark.parametrize("is_committed", [False, True])
def test_a_victim_that_was_never_enforced_gets_back_what_it_paid_and_no_more(
    rig, value, ran, is_committed
):
    edit(rig, pricing={"policy": "Greedy", "refunds": {"notEnforced": True}})
    rig.enforcer.verdicts["a"] = DOWN
    rig.request("a", sliceClass="spot", value=value)
    rig.until(rig.now + ran)
    rig.refuse(kinds.LEDGER, None if is_committed else 429)
    rig.request("fire", "b", sliceClass="urgent")
    rig.run(10)
    rig.delete("a")
    rig.refuse(kinds.LEDGER, None)
    rig.run(40)
    kept = sum(Fraction(str(amount)) for _, name, amount in bill(rig) if name == "a")
    assert -1e-15 <= kept / Fraction(value) < 1e-6
