"""Refunds of a pre-empted slice whose ledger write is late, refused or lost."""

import copy

import pytest

from slicebroker.api import kinds
from slicebroker.api.times import format_time
from tests.controller.test_billing import DOWN, bill
from tests.controller.test_early_ends import ONE_ENDPOINT, PAYS_36


@pytest.fixture
def site(new_rig):
    def build(ledger_format=3):
        terms = {"refunds": {"notEnforced": True}, "freeCancellation": "1m"}
        rig = new_rig(ONE_ENDPOINT | {"pricing": ONE_ENDPOINT["pricing"] | terms}, ledger_format)
        for name, fields in (("spot", {"preemptible": True}), ("urgent", {"priority": 1})):
            rig.create(kinds.CLASS, name, {"substrate": "lab", "model": "lab-chain"} | fields)
        return rig

    return build


def amounts_of_a(rig):
    return [amount for _, name, amount in bill(rig) if name == "a"]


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
