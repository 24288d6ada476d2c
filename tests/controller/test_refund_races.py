"""Refunds around a ledger write that is late, refused or lost."""

import contextlib
import copy
import json
import random

import pytest

from slicebroker.api import kinds
from slicebroker.api.billing import CREDIT_ORDER
from slicebroker.api.times import format_time
from slicebroker.kube.client import ApiError
from tests.controller.rig import SLICE
from tests.controller.test_billing import DOWN, bill
from tests.controller.test_early_ends import ONE_ENDPOINT, PAYS_36, edit


@pytest.fixture
def site(new_rig):
    def build(ledger_format=3, **substrate):
        terms = {"refunds": {"notEnforced": True}, "freeCancellation": "1m"}
        substrate["pricing"] = ONE_ENDPOINT["pricing"] | terms
        rig = new_rig(ONE_ENDPOINT | substrate, ledger_format)
        for name, fields in (("spot", {"preemptible": True}), ("urgent", {"priority": 1})):
            rig.create(kinds.CLASS, name, {"substrate": "lab", "model": "lab-chain"} | fields)
        return rig

    return build


def amounts_of_a(rig):
    """Return the amounts of a slice's lines, once the ledger's totals agree with the journal."""
    lines, totals = bill(rig), rig.draft.committed.accounts.totals.values()
    assert float(sum(each.charged for each in totals)) == pytest.approx(sum(a for *_, a in lines))
    return [amount for _, name, amount in lines if name == "a"]


def preempt_without_a_write(rig, patch, seconds):
    patch.setattr(rig.reconciler.ledgers.budget, "allows", lambda *_: False)
    rig.request("fire", "brigade", sliceClass="urgent")
    rig.run(seconds)


@pytest.mark.parametrize(
    ("start", "ended_at", "ledger_format"), [(0, 0, 3), (0, 5, 3), (1800, 0, 3), (1800, 0, 2)]
)
def test_a_deposed_leaders_late_write_has_nothing_refunded_twice(
    site, monkeypatch, start, ended_at, ledger_format
):
    rig = site(ledger_format)
    began, writes = rig.now, []
    rig.enforcer.verdicts["a"] = DOWN
    rig.request("a", sliceClass="spot", startTime=format_time(began + start), **PAYS_36)
    rig.now += ended_at

    def freeze(method, path, body=None, **_):
        writes.append((method, path, copy.deepcopy(body)))
        raise InterruptedError

    with monkeypatch.context() as patch, pytest.raises(InterruptedError):
        patch.setattr(rig.api, "call", freeze)
        rig.request("fire", "brigade", sliceClass="urgent")
    fire = rig.api.objects.pop((kinds.REQUEST, "fire"))
    rig.api.news.clear()
    rig.lead()
    rig.enforcer.verdicts["a"] = DOWN
    rig.run(60)
    rig.api.objects[kinds.REQUEST, "fire"] = fire
    rig.api.call(*writes[0])
    rig.delete("a")
    rig.run(5)
    amounts = amounts_of_a(rig)
    assert amounts[0] == 36 and sum(amounts) == pytest.approx(0)


@pytest.mark.parametrize(
    ("enforced", "write_lands", "amounts", "seconds"),
    [
        (True, True, [10, -5], 5),
        (True, False, [10], 10),
        (False, True, [10, -5, -5], 5),
        (False, False, [10, -10], 10),
    ],
)
def test_the_report_agrees_with_the_journal_if_a_slice_runs_out_before_its_early_end_is_stored(
    site, monkeypatch, enforced, write_lands, amounts, seconds
):
    rig = site()
    if not enforced:
        rig.enforcer.verdicts["a"] = DOWN
    rig.request("a", sliceClass="spot", value=10, duration="10s")
    rig.run(5)
    with monkeypatch.context() as patch:
        preempt_without_a_write(rig, patch, 7)
    if not write_lands:
        rig.lead()
    status = rig.run(5)
    assert amounts_of_a(rig) == amounts
    assert (status["report"]["refund"], status["report"]["seconds"]) == (-sum(amounts[1:]), seconds)
    assert ("earlyEnd" in status) == write_lands


@pytest.mark.parametrize(("write_lands", "amounts"), [(True, [60, -50, -10]), (False, [60, -30])])
def test_a_slice_deleted_before_its_early_end_is_stored_gets_all_its_downtime_back(
    site, monkeypatch, write_lands, amounts
):
    rig = site()
    rig.enforcer.verdicts["a"] = DOWN
    rig.request("a", sliceClass="spot", value=60, duration="60s")
    rig.run(10)
    with monkeypatch.context() as patch:
        preempt_without_a_write(rig, patch, 20)
        rig.delete("a")
    if not write_lands:
        rig.refuse(kinds.LEDGER, 409)
        rig.round()
        rig.refuse(kinds.LEDGER, None)
    rig.run(5)
    assert amounts_of_a(rig) == amounts


@contextlib.contextmanager
def spoiled_writes(rig, outcome, failed):
    """Have the ledger's writes succeed, fail, or land without a reply.

    A write that fails is added to the list `failed`, so that a test can have it land late.
    """
    call = rig.api.call

    def spoil(method, path, *args, **more):
        if not path.startswith(kinds.LEDGER.path()) or method == "GET" or outcome == "succeeds":
            return call(method, path, *args, **more)
        if outcome == "lands":
            call(method, path, *args, **more)
        else:
            failed.append((method, path, *copy.deepcopy(args)))
        raise ApiError(500, "no reply")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rig.api, "call", spoil)
        yield


def round_with_a_write(rig, outcome):
    """Run a round in which the ledger's write has this outcome."""
    with spoiled_writes(rig, outcome, []):
        rig.round()
    assert rig.reconciler.loaded == (outcome == "succeeds")


each_outcome = pytest.mark.parametrize("outcome", ["succeeds", "fails", "lands"])
each_format = pytest.mark.parametrize("ledger_format", [2, 3])


@each_outcome
def test_a_late_cancellation_is_never_refunded(site, outcome):
    rig = site()
    rig.request("a", value=36, startTime=format_time(rig.now + 100))
    rig.run(70)
    rig.delete("a")
    round_with_a_write(rig, outcome)
    rig.run(5)
    assert amounts_of_a(rig) == [36]


@each_format
def test_a_cancellation_just_after_a_failed_write_is_refunded(site, ledger_format):
    rig = site(ledger_format)
    rig.request("a", startTime=format_time(rig.now + 1800), **PAYS_36)
    rig.draft.dirty = True  # as another tenant's booking would make it
    round_with_a_write(rig, "fails")
    rig.delete("a")
    rig.run(5)
    assert amounts_of_a(rig) == [36, -36]


@each_outcome
@each_format
def test_downtime_that_the_status_never_showed_is_refunded_at_the_end(site, outcome, ledger_format):
    rig = site(ledger_format)
    rig.request("a", value=60, duration="60s")
    rig.run(30)
    rig.refuse(kinds.REQUEST, 500)
    rig.enforcer.verdicts["a"] = DOWN
    rig.run(29)
    rig.now += 1
    round_with_a_write(rig, outcome)
    rig.refuse(kinds.REQUEST, None)
    status = rig.run(40)
    assert amounts_of_a(rig) == [60, -29]
    if (outcome, ledger_format) != ("lands", 2):  # that format does not store a report
        assert (status["report"]["refund"], status["report"]["asPromised"]) == (29, False)


@each_outcome
@each_format
def test_a_slice_deleted_while_its_report_waits_is_refunded_once(site, outcome, ledger_format):
    rig = site(ledger_format)
    rig.enforcer.verdicts["a"] = DOWN
    rig.request("a", value=10, duration="10s")
    rig.run(9)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rig.reconciler.ledgers.budget, "allows", lambda *_: False)
        rig.run(1)
        rig.delete("a")
        rig.round()
    round_with_a_write(rig, outcome)
    rig.run(10)
    assert amounts_of_a(rig) == [10, -10]


@each_outcome
@each_format
@pytest.mark.parametrize("is_seen", [True, False])
@pytest.mark.parametrize(("seconds", "amounts"), [(15, [15, -15]), (30, [30, -15])])
def test_a_slice_deleted_between_a_write_and_the_reload_is_refunded_once(
    site, outcome, ledger_format, is_seen, seconds, amounts
):
    rig = site(ledger_format, slotDuration="1m")  # so that its reservation outlasts its end
    rig.enforcer.verdicts["a"] = DOWN
    rig.request("a", value=seconds, duration=f"{seconds}s")
    rig.run(14)
    rig.now += 1
    rig.draft.dirty = True  # as another tenant's booking would make it
    round_with_a_write(rig, outcome)
    if is_seen:
        rig.delete("a")
    else:
        del rig.api.objects[kinds.REQUEST, "a"]
        rig.reconciler.loaded = False
    rig.now += 0.5
    rig.round()
    rig.run(10)
    assert amounts_of_a(rig) == amounts


def preempt_second_half(rig):
    """Have the booking `a` lose the second half of its hour, without writing the ledger yet."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rig.reconciler.ledgers.budget, "allows", lambda *_: False)
        rig.request("fire", "brigade", sliceClass="urgent", startTime=format_time(rig.now + 3600))


@each_format
@pytest.mark.parametrize("seconds_later", [0, 30])
def test_a_booking_deleted_after_a_lost_reply_to_its_early_end_gets_no_more_than_it_paid(
    site, ledger_format, seconds_later
):
    rig = site(ledger_format)
    rig.request("a", sliceClass="spot", startTime=format_time(rig.now + 1800), **PAYS_36)
    preempt_second_half(rig)
    round_with_a_write(rig, "lands")
    rig.run(seconds_later)
    rig.delete("a")
    rig.run(5)
    assert amounts_of_a(rig) == [36, -18, -18]


@each_format
def test_a_booking_deleted_after_its_early_end_landed_late_gets_no_more_than_it_paid(
    site, monkeypatch, ledger_format
):
    rig, late = site(ledger_format), []
    rig.request("a", sliceClass="spot", startTime=format_time(rig.now + 1800), **PAYS_36)
    preempt_second_half(rig)
    with spoiled_writes(rig, "fails", late):
        rig.round()
    with monkeypatch.context() as patch:
        patch.setattr(rig.reconciler.ledgers.budget, "allows", lambda *_: False)
        rig.run(1)
    rig.api.call(*late[0])
    rig.delete("a")
    rig.run(10)
    assert amounts_of_a(rig) == [36, -18, -18]


@each_outcome
@each_format
def test_downtime_before_a_preemption_is_refunded_from_what_is_left(site, outcome, ledger_format):
    rig = site(ledger_format)
    rig.enforcer.verdicts["a"] = DOWN
    rig.request("a", sliceClass="spot", value=60, duration="60s")
    rig.run(10)
    with pytest.MonkeyPatch.context() as patch:
        preempt_without_a_write(rig, patch, 0)
    round_with_a_write(rig, outcome)
    rig.run(10)
    amounts = amounts_of_a(rig)
    assert len(amounts) == 3 and sum(amounts) == pytest.approx(0)


@each_format
@pytest.mark.parametrize("seed", range(15))
def test_no_order_of_lost_and_late_writes_refunds_more_than_was_paid(site, ledger_format, seed):
    chance, late = random.Random(seed), []
    rig = site(ledger_format, slotDuration=chance.choice(["1s", "10s", "1m"]))
    rig.enforcer.verdicts["a"] = DOWN
    start = format_time(rig.now + chance.choice([0, 0, 100]))
    rig.request("a", sliceClass="spot", value=40, duration="40s", startTime=start)
    preempted_in, deleted_in = chance.randrange(10), chance.randrange(12)
    for turn in range(12):
        rig.now += chance.choice([0, 1, 3, 8, 12])
        if turn == preempted_in:
            start = format_time(rig.now + chance.choice([0, 20, 100]))
            urgent = SLICE | {"sliceClass": "urgent", "startTime": start}
            rig.create(kinds.REQUEST, "fire", urgent, "brigade")
        if late and chance.random() < 0.5:
            with contextlib.suppress(ApiError):  # a newer write has landed
                rig.api.call(*late.pop(chance.randrange(len(late))))
        if turn == deleted_in:
            rig.api.news[:] = [each for each in rig.api.news if each[1]["metadata"]["name"] != "a"]
            rig.delete("a")
        with spoiled_writes(rig, chance.choice(["succeeds", "lands", "fails", "fails"]), late):
            rig.round()
            rig.round()
    rig.now += 60
    rig.run(3)
    amounts = [amount for _, name, amount in bill(rig) if name == "a"]
    assert amounts[0] == 40 and sum(amounts) >= -1e-9
    if ledger_format == 3:  # the older formats may count a refund twice in the totals
        assert amounts_of_a(rig) == amounts


def credit_outage(rig, namespace):
    """Order a credit of 5 with the ID `outage`."""
    order = {"namespace": namespace, "amount": "5", "reason": "Outage"}
    edit(rig, {CREDIT_ORDER + "outage": json.dumps(order)})


def test_two_tenants_get_credits_with_one_id_while_the_journal_is_behind(site):
    rig = site()
    rig.refuse(kinds.JOURNAL, 500)
    for namespace in ("acme", "other"):
        credit_outage(rig, namespace)
        edit(rig, {})
    rig.refuse(kinds.JOURNAL, None)
    rig.run(40)
    assert [amount for *_, amount in bill(rig)] == [-5, -5]


def test_a_credit_is_filed_though_another_tenants_with_its_id_was_being_written(site, monkeypatch):
    rig = site()
    call, waiting = rig.api.call, ["other"]

    def slow_journal(method, path, *args, **kwargs):
        if method == "POST" and kinds.JOURNAL.plural in path and waiting:
            with monkeypatch.context() as patch:  # the main loop goes on during this write
                patch.setattr(rig.reconciler.bookkeeper, "run_once", lambda: None)
                edit(rig, {})
                credit_outage(rig, waiting.pop())
        return call(method, path, *args, **kwargs)

    monkeypatch.setattr(rig.api, "call", slow_journal)
    credit_outage(rig, "acme")
    rig.run(40)
    assert not waiting
    assert [amount for *_, amount in bill(rig)] == [-5, -5]
