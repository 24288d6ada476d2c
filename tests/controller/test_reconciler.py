"""Whole rounds of the real Reconciler: what one tenant, or one fault, may cost the others."""

import json
import threading
import tracemalloc

import pytest

from slicebroker.admission import admit
from slicebroker.admission.answers import status as statuses
from slicebroker.api import kinds
from slicebroker.api.times import format_time
from slicebroker.controller.ledger import changes
from slicebroker.controller.ledger.accounts import Admission
from slicebroker.controller.manager import Manager, Settings
from slicebroker.controller.messages import ObjectUpdated, StatusWritten
from slicebroker.controller.scheduler import deciding
from slicebroker.controller.scheduler.queue import FairQueue
from slicebroker.controller.status.writer import WriteResult
from slicebroker.controller.watch.cache import CachedObject
from slicebroker.controller.watch.provenance import CLEAN_UP, RESTORED
from slicebroker.enforcement.tracker import NOT_READ_YET
from tests.cluster.looks import condition
from tests.controller.rig import SLICE, START, Enforcer
from tests.telemetry.simulation import LAB

SMALL = {"users": 1, "sla": {"maxDelayMs": 200}, "value": 1e6, "duration": "1m"}
LATER = format_time(START + 1800)


def test_a_request_goes_from_apply_to_active_to_completed(new_rig):
    rig = new_rig()
    assert rig.request("a", **SMALL)["phase"] == "Active" and rig.active.keys() == {"a"}
    assert rig.stored["a"].paid.amount == 1e6 and not rig.draft.committed.undelivered
    assert rig.run(59)["phase"] == "Active"
    assert rig.run(1)["phase"] == "Completed" and not rig.active and not rig.stored


@pytest.mark.parametrize("loading_seconds", [0, 30])
def test_a_new_leader_has_ten_seconds_to_read_back_however_long_it_loads(
    new_rig, monkeypatch, loading_seconds
):
    rig = new_rig()
    active = rig.request("a", **SMALL | {"duration": "1h"})
    list_objects = rig.api.items

    def list_slowly(path, query=None):
        rig.now += loading_seconds if path == kinds.LEDGER.path() else 0
        return list_objects(path, query)

    monkeypatch.setattr(rig.api, "items", list_slowly)
    monkeypatch.setattr(Enforcer, "verdict", lambda *_: NOT_READ_YET)
    rig.lead()
    assert rig.now == START + loading_seconds
    assert rig.run(9) == active and active["phase"] == "Active"
    assert rig.run(2)["phase"] == "Provisioning"


def test_slices_start_and_end_while_a_decision_hangs(new_rig, monkeypatch):
    rig = new_rig()
    rig.request("a", **SMALL, startTime=format_time(START + 10))
    rig.request("gone", **SMALL | {"duration": "1h"})
    may_go_on, decide = threading.Event(), admit.decide
    monkeypatch.setattr(admit, "decide", lambda *given: may_go_on.wait(60) and decide(*given))
    rig.create(kinds.REQUEST, "heavy", SLICE | SMALL | {"duration": "1h"}, "hog")
    phases = []
    for rig.now in (START + 9, START + 10, START + 70):
        rig.round(), rig.round()
        phases.append((rig.status("a")["phase"], "a" in rig.active))
    rig.delete("gone")
    assert rig.reconciler.is_deciding and rig.status("heavy") == {}
    may_go_on.set()
    assert phases == [("Scheduled", False), ("Active", True), ("Completed", False)]
    rig.settle()
    assert rig.status("heavy")["phase"] == "Active" and rig.stored.keys() == {"heavy"}


def test_a_write_has_the_time_floor_of_the_slices_that_it_adds(new_rig, monkeypatch):
    """Its boosts are cut to fit the present, so they may not fit an earlier floor."""
    rig, decide, floors = new_rig(), admit.decide, []
    put = rig.api.put

    def slowly(*given):
        rig.now = START + 70  # past the end of the slice that is being decided
        return decide(*given)

    def note_floor(kind, body):
        if kind is kinds.LEDGER and body["spec"]["reservations"]:
            floors.append(body["spec"]["timeFloor"])
        return put(kind, body)

    monkeypatch.setattr(admit, "decide", slowly)
    monkeypatch.setattr(rig.api, "put", note_floor)
    assert rig.request("a", **SMALL)["phase"] == "Completed"
    assert floors[0] == START + 60


@pytest.mark.parametrize(
    ("module", "name"), [(admit, "explain"), (deciding, "terms_of"), (changes.Charge, "apply")]
)
def test_a_decision_that_fails_leaves_nothing_behind(new_rig, monkeypatch, module, name):
    rig = new_rig(LAB | {"pricing": LAB["pricing"] | {"policy": "Adaptive"}})
    rig.request("a", **SMALL)
    before = rig.draft.proposed
    with monkeypatch.context() as patch:
        patch.setattr(module, name, None)
        failed = rig.request("b", **SMALL | {"value": 1e9}, replaces="a")
    assert condition(failed, "Admitted")["reason"] == "Failed" and rig.draft.proposed is before
    assert rig.request("c", **SMALL | {"value": 1e9}, replaces="a")["phase"] == "Active"


def test_a_booking_that_is_replaced_before_it_begins_is_over_at_once(new_rig):
    rig = new_rig()
    rig.request("r0", **SMALL, startTime=LATER)
    for number in range(1, 20):
        rig.request(f"r{number}", **SMALL, replaces=f"r{number - 1}")
    rig.lead()
    assert rig.stored.keys() == {"r19"} and rig.status("r19")["phase"] == "Scheduled"
    assert rig.status("r7")["phase"] == "Completed"
    assert rig.status("r7")["message"] == "It was replaced by r8 before it began."


def test_a_ledger_that_is_rebuilt_from_statuses_joins_a_chain_across_an_empty_slice(new_rig):
    rig = new_rig(LAB | {"slotDuration": "1m"})
    rig.request("a", **SMALL | {"duration": "10m"})
    rig.request("b", **SMALL, replaces="a", startTime=format_time(START + 90))
    rig.request("c", **SMALL, replaces="b")
    before, use = rig.stored, rig.draft.committed.ledger.use
    del rig.api.objects[kinds.LEDGER, "lab"]
    rig.lead()
    assert rig.stored == before and before["c"].replaces == "a"
    slots = rig.draft.committed.ledger.slots(START, START + 600)
    assert rig.draft.committed.ledger.use.peak(slots).tolist() == use.peak(slots).tolist()


@pytest.mark.parametrize("status_is_lost_by", ["throttling", "an older backup"])
def test_a_rebuild_never_books_again_what_was_replaced_before_it_began(new_rig, status_is_lost_by):
    rig = new_rig()
    rig.request("a", **SMALL | {"duration": "1h"})
    before = rig.request("b", **SMALL, replaces="a", startTime=LATER)
    rig.refuse(kinds.REQUEST, 429 if status_is_lost_by == "throttling" else None)
    rig.request("c", **SMALL, replaces="b")
    rig.api.objects[kinds.REQUEST, "b"]["status"] = before
    rig.ledger["metadata"]["generation"] += 1  # someone has edited it
    rig.refuse(kinds.REQUEST, None)
    rig.lead()
    rig.until(START + 1801)
    assert rig.active.keys() == rig.stored.keys() == {"c"}


def test_a_restored_admission_is_not_disowned_while_it_waits_for_a_batch(new_rig, monkeypatch):
    admitted = new_rig().request("back", **SMALL)
    rig, may_go_on, decide = new_rig(), threading.Event(), admit.decide
    metadata = {"name": "back", "namespace": "acme", "labels": {RESTORED: "backup"}}
    restored = {"metadata": metadata, "spec": SLICE | SMALL}
    rig.api.put(kinds.REQUEST, restored)
    rig.settle()
    monkeypatch.setattr(admit, "decide", lambda *given: may_go_on.wait(60) and decide(*given))
    rig.create(kinds.REQUEST, "heavy", SLICE | SMALL | {"startTime": LATER}, "hog")
    rig.round()
    rig.api.put(kinds.REQUEST, restored | {"status": admitted})
    rig.reconciler.updater.review(["back"])
    rig.round()
    phase = rig.status("back")["phase"]
    may_go_on.set()
    rig.settle()
    assert phase == "Active" and "back" in rig.stored


def test_a_flood_of_deletions_is_spread_over_rounds_in_which_slices_start(new_rig, monkeypatch):
    rig = new_rig()
    rig.request("a", **SMALL, startTime=format_time(START + 3))
    for number in range(10):
        rig.book(f"hog-{number}", START + 600, 10)
    rig.settle()
    forget = rig.reconciler.ledgers.forget

    def slowly(*request):
        rig.now += 1
        forget(*request)

    monkeypatch.setattr(rig.reconciler.ledgers, "forget", slowly)
    for number in range(10):
        rig.delete(f"hog-{number}")
    while "a" not in rig.active:
        rig.round()
    assert rig.now == START + 3
    rig.settle()
    assert rig.stored.keys() == {"a"}


def test_a_profile_that_ends_before_its_first_status_still_shows_its_schedule(new_rig):
    rig = new_rig()
    rig.refuse(kinds.REQUEST)
    assert rig.request("a", **SMALL, profile=[{"after": "30s", "users": 3}]) == {}
    booked = statuses.booking_of(rig.stored["a"])
    rig.until(START + 100)
    assert not rig.stored
    rig.refuse(kinds.REQUEST, None)
    rig.lead()
    status = rig.status("a")
    assert status["phase"] == "Completed" and len(booked["schedule"]) == 2
    assert booked.items() <= status.items()


@pytest.mark.parametrize(
    ("marks", "billed"),
    [
        ({"message": "Any words.", "reconstructed": True}, False),
        ({"message": "It was admitted before a restore, and keeps its booking."}, False),
        ({"message": "Any words."}, True),
    ],
)
def test_a_reconstructed_decision_is_not_billed_again_whatever_its_message(marks, billed):
    record = CachedObject(kinds.REQUEST, "a", "acme", "a", 0, 1, 1, SLICE, {})
    decision = {"admitted": True, "decidedAt": LATER} | marks
    assert (Admission.of(record, decision) is not None) == billed


def test_an_edit_that_the_watch_has_yet_to_report_holds_back_no_status(new_rig):
    rig = new_rig()
    rig.request("a", **SMALL)
    rig.run(59)
    rig.api.put(kinds.REQUEST, rig.api.objects[kinds.REQUEST, "a"])
    rig.api.news.clear()
    assert rig.run(1)["phase"] == "Completed" and rig.status("a")["report"]["seconds"] == 60


def test_the_reply_to_a_status_write_hides_nobodys_edit():
    def body(version, **metadata):
        known = {"uid": "a", "name": "a", "namespace": "acme", "creationTimestamp": LATER}
        return {"metadata": known | {"resourceVersion": version} | metadata, "spec": SLICE}

    manager = Manager(None, Settings("slicebroker"), on_crash=None)
    first = CachedObject.of(kinds.REQUEST, body("1", labels={RESTORED: "backup"}))
    edit = {"annotations": {CLEAN_UP: "false"}}
    reply = WriteResult(first, {"phase": "Pending"}, 3, metadata=body("3", **edit)["metadata"])
    late = CachedObject.of(kinds.REQUEST, body("2", **edit))
    for message in (ObjectUpdated(first), StatusWritten(1, reply), ObjectUpdated(late)):
        manager._handle(message)
    known = manager._caches[kinds.REQUEST].records["a"]
    assert (known.restored, known.reapplied, known.version) == (False, True, 3)
    assert (known.spec, known.status) == (SLICE, {"phase": "Pending"})


@pytest.mark.parametrize("steps", [8, 96])
def test_a_large_request_takes_a_few_kilobytes_in_the_cache(steps):
    shares = [{"users": users, "weight": 1 / 32} for users in range(1, 33)]
    profile = [
        {"after": f"{number}m", "userDistribution": shares} for number in range(1, steps + 1)
    ]
    metadata = {"uid": "a", "name": "a", "creationTimestamp": LATER, "resourceVersion": "1"}
    text = json.dumps({"metadata": metadata, "spec": SLICE | {"profile": profile}})
    tracemalloc.start()
    records = [CachedObject.of(kinds.REQUEST, json.loads(text)) for _ in range(20)]
    used = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert used / len(records) < 20_000 and records[0].spec["profile"] == profile


def test_heavy_namespaces_rest_after_a_long_decision_only_while_they_have_company():
    def add(name, namespace):
        queue.add(CachedObject(kinds.REQUEST, name, namespace, name, 0, 1, 1, {}, {}))

    def serve(seconds):
        record = queue.pop()
        queue.charge(record.namespace, seconds)
        return record.namespace

    now = [0]
    queue = FairQueue(lambda: now[0])
    for number in range(5):
        add(f"heavy-{number}", "hog")
    assert serve(0.8) == serve(0.8) == "hog" and queue.is_due
    add("light", "neighbour")
    assert [serve(0.001), serve(0.8)] == ["neighbour", "hog"] and not queue.is_due
    add("another", "neighbour")
    assert queue.is_due and serve(0.001) == "neighbour" and not queue.is_due
    now[0] = 3.2
    assert queue.is_due
    queue.charge(queue.pop().namespace, 0.5, elapsed=2)  # a busy machine: 4 times 2 s of rest
    for now[0], due in ((11, False), (11.2, True)):
        assert queue.is_due is due
