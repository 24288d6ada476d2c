"""Refunds, final reports and the journal, with the real Reconciler and Bookkeeper."""

import copy
import json
import random
from collections import Counter
from decimal import Decimal

import pytest

from slicebroker.api import kinds
from slicebroker.api.billing import CREDIT_ORDER
from slicebroker.api.conditions import condition_of
from slicebroker.api.times import format_time
from slicebroker.controller.billing import journal
from slicebroker.controller.billing.bookkeeper import Bookkeeper
from slicebroker.controller.ledger.accounts import Accounts, Admission
from slicebroker.controller.ledger.packing import pack, unpack
from slicebroker.diagnostics.bills import bill_lines
from slicebroker.diagnostics.charges import charges
from slicebroker.enforcement.contract import State, Verdict
from testbed.chaos.bills import bill_faults
from tests.controller.rig import START
from tests.telemetry.simulation import LAB, TELEMETRY

DOWN = Verdict(State.DEGRADED, "Unreachable", "The switch does not answer.")
REFUNDS = {"refunds": {"notEnforced": True, "slaMissed": True}}
TOMORROW = {"startTime": format_time(START + 86_400)}


@pytest.fixture
def site(new_rig):
    """Return a function that starts a rig on which each slice pays its offer."""

    def start(newest_format=3, quotas=(), **pricing):
        endpoints = [LAB["endpoints"][0] | {"shared": True}]
        fields = {
            "pricing": {"policy": "Greedy"} | pricing,
            "endpoints": endpoints,
            "telemetry": TELEMETRY,
        }
        return new_rig(
            LAB | fields | {"quotas": list(quotas), "bookingHorizon": "7d"}, newest_format
        )

    return start


def bill(rig, kind=kinds.JOURNAL):
    rig.run(1)
    pages = sorted(rig.api.items(kind.path()), key=lambda page: page["spec"]["page"])
    lines = (line for page in pages for line in page["spec"]["lines"])
    return [(line["type"], line["slice"], float(line["amount"])) for line in lines]


def condition(status, name):
    found = condition_of(status, name)
    return found["status"], found["reason"]


@pytest.mark.parametrize("newest_format", [2, 3])
@pytest.mark.parametrize(("waited", "refunded"), [(82_800, True), (82_801, False)])
def test_a_booking_is_refunded_in_full_until_its_deadline(site, newest_format, waited, refunded):
    rig = site(newest_format, freeCancellation="1h")
    rig.request("a", value=7, **TOMORROW)
    rig.lead()
    rig.until(START + waited)
    rig.delete("a")
    rig.settle()
    expected = [("Charge", "a", 7), *[("Refund", "a", -7)] * refunded]
    assert bill(rig) == bill(rig, kinds.STATEMENT) == expected
    assert [row.charged for row in charges(rig.api)] == [7 * (not refunded)]


def test_nothing_is_refunded_unless_the_administrator_chooses_so(site):
    rig = site()
    rig.request("gone", **TOMORROW)
    rig.delete("gone")
    rig.enforcer.verdicts["a"] = DOWN
    rig.request("a", duration="1m")
    assert rig.until(START + 60)["report"]["refund"] == 0
    assert {line[0] for line in bill(rig)} == {"Charge"}


def test_a_booking_that_is_deleted_while_no_operator_runs_is_refunded_once(site):
    rig = site(freeCancellation="1h")
    rig.request("a", value=7, **TOMORROW)
    del rig.api.objects[kinds.REQUEST, "a"]
    rig.api.lost_replies.add(kinds.LEDGER)
    rig.lead()
    rig.run(3)
    assert bill(rig) == [("Charge", "a", 7), ("Refund", "a", -7)]


def test_booking_and_cancelling_over_and_over_stops_being_free(site):
    rig = site(freeCancellation="1h", quotas=[{"namespace": "*", "budgetPerMonth": 25}])
    reasons = []
    for number in range(14):
        reasons.append(rig.request(f"r{number}", value=10, **TOMORROW)["decision"]["reason"])
        rig.delete(f"r{number}")
        if number == 5:
            rig.settle()
            rig.lead()
    assert Counter(line[0] for line in bill(rig)) == {"Charge": 12, "Refund": 10}
    assert reasons == ["Admitted"] * 12 + ["BudgetExceeded"] * 2
    rig.until(START + 31 * 86_400)
    later = rig.request("new", startTime=format_time(rig.now + 7200))
    assert "refundableUntil" in later["decision"]


def test_a_move_gives_a_charge_and_a_credit_and_survives_a_rebuild(site):
    rig = site(freeCancellation="1h")
    rig.request("a", value=7, **TOMORROW)
    rig.request("b", value=5, replaces="a", startTime=format_time(START + 200_000))
    assert (rig.status("a")["phase"], rig.status("a")["endReason"]) == ("Completed", "Replaced")
    before = rig.stored
    del rig.api.objects[kinds.LEDGER, "lab"]
    rig.lead()
    assert rig.stored == before and list(before) == ["b"]
    rig.delete("b")
    assert bill(rig)[1:] == [
        ("Charge", "b", 5),
        ("Credit", "a", -5),
        ("Refund", "a", -2),
        ("Refund", "b", -5),
    ]


def test_a_slice_that_is_replaced_anew_says_so(site):
    rig = site()
    rig.request("a")
    rig.request("tail", replaces="a", startTime=format_time(START + 3600))
    rig.delete("tail")
    rig.request("again", replaces="a", startTime=format_time(START + 3600))
    assert rig.status("a")["replacedBy"] == "again"
    rig.until(START + 600)
    rig.request("whole", replaces="again", startTime=format_time(START + 600))
    assert rig.status("a")["replacedAt"] == format_time(START + 600)
    assert rig.status("again")["phase"] == "Completed"
    assert set(rig.active) == {"whole"} and set(rig.stored) <= {"a", "whole"}
    assert not rig.draft.proposed.undelivered


def test_a_slice_that_got_what_it_bought_says_so_after_its_end(site):
    rig = site(**REFUNDS)
    rig.request("a", value=10, duration="100s")
    status = rig.run(100, delay=20)
    assert status["report"] == {
        "asPromised": True,
        "seconds": 100,
        "enforcedSeconds": 100,
        "notEnforcedSeconds": 0,
        "slaMissedSeconds": 0,
        "allowedMissSeconds": 5,
        "refund": 0,
    }
    assert (condition(status, "Ready")[0], condition(status, "SLAMet")) == ("True", ("True", "Met"))
    assert status["endReason"] == "Expired" and len(bill(rig)) == 1


@pytest.mark.parametrize("new_leader_at", [None, 10, 25, 50, 99])
def test_time_that_was_not_enforced_is_refunded_pro_rata_by_any_leader(site, new_leader_at):
    rig = site(**REFUNDS)
    rig.request("a", value=10, duration="100s")
    for second in range(1, 101):
        if second == new_leader_at:
            rig.lead()
        rig.enforcer.verdicts = {"a": DOWN} if 20 <= second < 34 else {}
        status = rig.run(1)
    # A new leader's stand-in reads everything back for one second, before it is told otherwise.
    down = 13 if new_leader_at == 25 else 14
    assert (status["report"]["notEnforcedSeconds"], status["report"]["refund"]) == (down, down / 10)
    assert condition(status, "Ready") == ("False", "NotAsPromised") and "downtime" not in status
    assert f"not enforced for {down}s of 1m40s" in status["message"]
    assert "NotAsPromised" in rig.events_of("a")
    rig.lead()
    assert bill(rig) == [("Charge", "a", 10), ("Refund", "a", -down / 10)]
    assert [row.charged for row in charges(rig.api)] == [10 - Decimal(down) / 10]


def test_a_missed_sla_is_refunded_beyond_its_allowance(site):
    rig = site(refunds={"slaMissed": True})
    rig.request("a", value=10, duration="200s")
    rig.run(100, delay=20)
    rig.run(50, delay=400)
    status = rig.run(50, delay=20)
    report = status["report"]
    assert (report["slaMissedSeconds"], report["allowedMissSeconds"]) == (50, 10)
    assert report["refund"] == 10 * 40 / 200 and condition(status, "SLAMet") == ("False", "Missed")


@pytest.mark.parametrize("leads_at", [3000, 4000])
def test_a_new_leader_counts_no_time_as_missed_that_nobody_measured(site, leads_at):
    rig = site(**REFUNDS)
    rig.request("a", value=10)
    rig.run(70, delay=400)
    rig.now = START + leads_at
    rig.lead()
    report = rig.until(max(START + 3600, rig.now + 1))["report"]
    assert 40 <= report["slaMissedSeconds"] <= 70 and report["refund"] == 0


@pytest.mark.parametrize("answer", [409, 500])
def test_a_deleted_slices_refund_outlasts_failed_writes(site, answer):
    rig = site(**REFUNDS)
    rig.enforcer.verdicts["a"] = DOWN
    rig.request("a", value=36)
    rig.until(START + 600)
    rig.refuse(kinds.LEDGER, answer)
    rig.delete("a")
    rig.settle()
    rig.run(10)
    rig.refuse(kinds.LEDGER, None)
    rig.run(40)
    assert bill(rig) == [("Charge", "a", 36), ("Refund", "a", -6)]


def test_an_older_ledger_refunds_no_booking_that_has_been_credited(site):
    rig = site(freeCancellation="1h")
    rig.request("a", value=7, **TOMORROW)
    older = copy.deepcopy(rig.ledger["spec"])
    rig.request("b", value=7, replaces="a", startTime=format_time(START + 200_000))
    rig.delete("a")
    rig.settle()
    rig.api.put(kinds.LEDGER, rig.ledger | {"spec": older})
    rig.lead()
    assert sum(line[2] for line in bill(rig)) == 7


def test_a_slice_that_is_replaced_on_the_edge_of_a_slot_gets_its_report(site):
    rig = site(**REFUNDS)
    rig.enforcer.verdicts["a"] = DOWN
    rig.request("a", value=36)
    rig.until(START + 600)
    rig.request("b", value=36, replaces="a")
    assert rig.run(2)["report"]["refund"] == 6


def test_traffic_in_a_pause_earns_no_refund(site):
    rig = site(**REFUNDS)
    rig.request("a", duration="100s", profile=[{"after": "30s", "users": 0}])
    rig.run(29, delay=20)
    assert rig.run(71, delay=400)["report"]["slaMissedSeconds"] == 0


def test_a_slice_that_passed_while_no_operator_ran_is_refunded_whole(site):
    rig = site(**REFUNDS)
    rig.request("a", value=10, **TOMORROW)
    rig.now += 2 * 86_400
    rig.lead()
    assert rig.status("a")["report"]["enforcedSeconds"] == 0
    assert bill(rig) == [("Charge", "a", 10), ("Refund", "a", -10)]


def test_a_slice_that_is_deleted_while_it_runs_is_refunded_only_its_downtime(site):
    rig = site(freeCancellation="0s", **REFUNDS)
    rig.enforcer.verdicts["a"] = DOWN
    rig.request("a", value=36)
    rig.until(START + 600)
    rig.delete("a")
    rig.settle()
    assert bill(rig) == [("Charge", "a", 36), ("Refund", "a", -6)]


def test_no_status_shows_a_refund_before_the_ledger_has_it(site):
    rig = site(**REFUNDS)
    rig.enforcer.verdicts["a"] = DOWN
    rig.request("a", value=10, duration="100s")
    rig.refuse(kinds.LEDGER, 500)
    rig.until(START + 100)
    status = rig.run(30)
    assert status["phase"] == "Completed" and "report" not in status
    rig.refuse(kinds.LEDGER, None)
    assert rig.run(40)["report"]["refund"] == 10
    assert bill(rig) == [("Charge", "a", 10), ("Refund", "a", -10)]


def test_an_order_for_a_credit_is_carried_out_once(site):
    rig = site()
    rig.request("a", value=7)
    substrate = rig.api.objects[kinds.SUBSTRATE, "lab"]
    order = json.dumps({"namespace": "acme", "amount": "2.5", "reason": "a noisy fan"})
    substrate["metadata"]["annotations"] = {f"{CREDIT_ORDER}x": order, f"{CREDIT_ORDER}y": "{"}
    rig.api.put(kinds.SUBSTRATE, substrate)
    rig.run(2)
    rig.lead()
    assert bill(rig) == [("Charge", "a", 7), ("Credit", "", -2.5)]
    assert [row.charged for row in charges(rig.api)] == [4.5]


def test_totals_from_before_the_journal_become_an_opening_balance(site):
    rig = site()
    rig.request("a", value=7)
    rig.request("b", value=0.1)
    rig.run(1)
    accounts = unpack(rig.ledger["spec"]["pages"]["accounts"])
    rig.ledger["spec"]["pages"]["accounts"] = pack(
        {k: v for k, v in accounts.items() if k not in ("outbox", "unaudited")}
    )
    rig.api.objects = {
        key: body for key, body in rig.api.objects.items() if key[0] is not kinds.JOURNAL
    }
    assert [(line.type, line.slices) for line in bill_lines(rig.api)] == [("OpeningBalance", 2)]
    rig.lead()
    rig.request("c", value=3)
    assert bill(rig) == [("OpeningBalance", "", 7.1), ("Charge", "c", 3)]
    del rig.api.objects[kinds.LEDGER, "lab"]  # its rebuild finds a and b again, in their statuses
    rig.now -= 1
    rig.lead()
    rig.run(2)
    assert bill(rig) == [("OpeningBalance", "", 7.1), ("Charge", "c", 3)]


def test_a_journal_that_cannot_be_written_stops_the_selling_and_loses_nothing(site, monkeypatch):
    monkeypatch.setattr("slicebroker.controller.open_ledger._MOST_UNFILED", 2)
    rig = site()
    rig.refuse(kinds.JOURNAL, 403)
    statuses = [rig.request(f"r{number}", users=1) for number in range(4)]
    assert condition(statuses[3], "Admitted") == ("Unknown", "JournalUnwritable")
    assert len(bill_lines(rig.api)) == 3
    rig.refuse(kinds.JOURNAL, None)
    rig.run(40)
    assert len(bill(rig)) == 4


def test_a_namespace_that_takes_no_copy_stops_nothing(site):
    rig = site()
    rig.refuse(kinds.STATEMENT, 404)
    rig.request("a")
    assert len(bill(rig)) == 1 and not rig.draft.committed.accounts.outbox
    rig.refuse(kinds.STATEMENT, None)
    rig.run(10)
    assert bill(rig, kinds.STATEMENT) == bill(rig)


@pytest.mark.parametrize("seed", range(10))
def test_each_line_is_written_once_through_crashes_rivals_and_restores(site, seed, monkeypatch):
    monkeypatch.setattr(journal, "LINES_A_PAGE", 3)
    chance, rig = random.Random(seed), site(freeCancellation="1h", freeChangesPerMonth=99)
    rival, decisions, backup = Bookkeeper(rig.api, lambda: True, rig), [], None
    for number in range(30):
        start = format_time(START + 86_400 + 4000 * number)
        fault = chance.choice(["journal", "ledger", "crash", "rival", "backup", "restore", "lost"])
        rig.api.lost_replies = {{"journal": kinds.JOURNAL, "ledger": kinds.LEDGER}.get(fault)}
        rig.request(
            f"r{number}", chance.choice("ab"), value=chance.choice([0.1, 0.2, 1e9]), startTime=start
        )
        if fault == "rival":  # a deposed leader, with what it knew then
            rival.run_once()
            rival.accounts = rig.reconciler.bookkeeper.accounts
        elif fault == "crash":
            rig.lead()
        rig.run(3)
        decisions.append(rig.status(f"r{number}")["decision"])
        if fault == "backup":
            backup = copy.deepcopy(rig.ledger)
        elif fault == "restore" and backup:
            rig.api.put(kinds.LEDGER, backup | {"metadata": {"name": "lab"}})
            rig.lead()
        elif fault == "lost":
            del rig.api.objects[kinds.LEDGER, "lab"]
            rig.lead()
        if chance.random() < 0.3:
            rig.delete(f"r{number}")
            decisions[-1] = decisions[-1] | {"cancelled": True}
            rig.run(3)
    rig.run(40)
    pages, copies = (rig.api.items(kind.path()) for kind in (kinds.JOURNAL, kinds.STATEMENT))
    assert not bill_faults(decisions, {}, pages, copies)
    owed = sum(Decimal(str(each["charge"])) for each in decisions if "cancelled" not in each)
    assert sum(line.amount for line in bill_lines(rig.api)) == owed


@pytest.mark.parametrize("sold_since", [False, True])
def test_accounts_catch_up_after_a_sale_under_a_clock_that_was_a_year_ahead(sold_since):
    accounts = Accounts()
    known = [Admission("a", "before", START, 1), Admission("a", "ahead", START + 365 * 86_400, 2)]
    known += [Admission("a", "since", START + 50, 4)] * sold_since
    for admission in known:
        accounts.add(admission)
    accounts.catch_up([*known, Admission("a", "missed", START + 100, 8)], START + 200)
    assert accounts.totals["a"].charged == 11 + 4 * sold_since
