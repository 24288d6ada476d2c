"""Boosts and measurements, from a poll to the status, through the real Reconciler."""

import pytest

from slicebroker.api import kinds
from slicebroker.controller.ledger.packing import pack
from slicebroker.controller.running.reports import Report, ReportQueue
from slicebroker.enforcement.contract import State, Verdict
from slicebroker.telemetry.history import UNAVAILABLE
from tests.cluster.looks import condition
from tests.controller.rig import APPLYING, READ_BACK, START
from tests.telemetry.simulation import LAB, TELEMETRY, substrate


@pytest.fixture
def rig(new_rig):
    made = new_rig(substrate().manifest())
    made.book("a", START, 100)
    assert condition(made.run(1), "SLAMet")["reason"] == "NotMeasuredYet"
    made.api.events.clear()
    return made


def boost(rig):
    return rig.active["a/boost"].amounts["ran-cpu"] if "a/boost" in rig.active else 0


def reason(status):
    return condition(status, "SLAMet")["reason"]


def test_a_status_is_written_only_when_it_says_something_new(rig):
    assert rig.run(2, delay=20)["delivered"] == {"delayMs": 20, "missedPercent": 0}
    before = rig.api.writes[kinds.REQUEST]
    for second in range(300):
        rig.run(1, delay=20 + second % 5)
    assert rig.api.writes[kinds.REQUEST] == before and rig.events_of("a") == ["SLAMet"]
    for second in range(100):
        rig.run(1, delay=5 + 40 * (second % 3 == 0))
    assert 0 < rig.api.writes[kinds.REQUEST] - before <= 10
    assert "boosts" not in rig.ledger["spec"]["pages"]


def test_the_model_says_what_was_booked_if_the_class_does_not(rig):
    assert reason(rig.run(20, delay=500, offered=4)) == "AboveBookedRate" and not boost(rig)


def test_a_boost_is_stored_then_enforced_then_shown(rig):
    rig.refuse(kinds.LEDGER)
    rig.enforcer.verdicts["a/boost"] = APPLYING
    assert reason(rig.run(10, delay=80)) == "Boosting"
    assert rig.running.boosts.amounts and not boost(rig)
    rig.refuse(kinds.LEDGER, None)
    assert "boost" not in rig.run(10, delay=80) and boost(rig) == 10
    rig.enforcer.verdicts["a/boost"] = Verdict(State.DEGRADED, "AgentDown", "")
    assert reason(rig.run(10, delay=80)) == "BoostNotEnforced" and boost(rig) == 10
    rig.enforcer.verdicts["a/boost"] = READ_BACK
    status = rig.run(5, delay=30)
    assert (status["phase"], reason(status), status["boost"]) == (
        "Active",
        "Met",
        {"ran-cpu": "10m"},
    )
    assert rig.events_of("a") == ["SLAMissed", "SLAMissed", "BoostChanged", "SLAMet"]


def test_a_booked_slice_gets_its_room_even_if_the_ledger_cannot_be_written(rig):
    rig.book("booked", START + 100, 900)
    assert rig.run(5, delay=80)["boost"]
    rig.refuse(kinds.LEDGER)
    assert "boost" not in rig.run(70) and not boost(rig) and "booked" not in rig.active
    rig.lead()  # a successor finds the boost still stored
    assert rig.running.snapshot.boosts
    rig.run(30)
    assert rig.active.keys() == {"a", "booked"}


def test_a_new_leader_keeps_the_boost_and_the_record_and_writes_nothing(rig):
    rig.run(5, delay=80)
    before, lent = rig.run(95, delay=30), boost(rig)
    rig.lead()
    rig.run(3)
    assert rig.run(3, delay=30) == before and boost(rig) == lent > 0
    assert 3 < rig.running.slices["a"].report.delivered["missedPercent"] < 7


def test_a_poll_that_never_ends_is_unknown_and_changes_no_boost(rig):
    before = rig.run(5, delay=80)["boost"]
    assert reason(rig.run(59)) == "Boosting"
    status = rig.run(600)
    assert (reason(status), status["boost"]) == ("TelemetryUnavailable", before)
    assert status["delivered"].keys() == {"missedPercent"} and rig.running.measuring.holds is False


def test_a_bug_in_measuring_ends_no_round(rig, monkeypatch):
    rig.run(5, delay=20)
    monkeypatch.setattr("slicebroker.telemetry.history.judge", None)
    status = rig.run(3, delay=20)
    assert (status["phase"], reason(status)) == ("Active", "TelemetryUnavailable")
    assert rig.running.measuring.reason == "Failed"


def test_removing_the_configuration_takes_everything_back(rig):
    assert rig.run(5, delay=80)["boost"]
    rig.create(kinds.SUBSTRATE, "lab", LAB | {"telemetry": TELEMETRY})
    assert rig.run(1)["boost"]
    rig.create(kinds.SUBSTRATE, "lab", LAB)
    status = rig.run(1)
    assert status.keys().isdisjoint({"boost", "delivered"}) and not boost(rig)
    assert [each["type"] for each in status["conditions"]] == ["Admitted", "Enforced", "Ready"]


def test_a_slice_that_ended_keeps_the_time_that_it_missed(rig):
    rig.run(5, delay=80)
    rig.now += 3600
    status = rig.run(1)
    assert (status["phase"], status["delivered"]) == ("Completed", {"missedPercent": 100})
    assert "boost" not in status and not rig.active and not rig.running.slices


@pytest.mark.parametrize("damaged", ["junk", pack([1]), pack({"a": 1})])
def test_a_damaged_record_of_boosts_costs_no_booking(rig, damaged):
    rig.ledger["spec"]["pages"]["boosts"] = damaged
    rig.lead()
    assert rig.run(1)["phase"] == "Active" and rig.active.keys() == {"a"}


def test_an_outage_of_prometheus_floods_no_queue_and_a_boost_waits_for_none(rig):
    reports = ReportQueue("lab", rig)
    for number in range(1000):
        reports.accepts(str(number), Report(UNAVAILABLE, {}, {}), None, None, 10)
    reports.accepts("lent", Report(UNAVAILABLE, {}, {"ran-cpu": 10}), None, None, 10)
    written = reports.take_due()
    assert written[0] == "lent" and len(written) <= 51
    for _ in range(45):
        rig.now += 1
        written += reports.take_due()
    assert written[1:] == [str(number) for number in range(1000)]
