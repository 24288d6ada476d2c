"""Choosing settings and judging runs, on queues whose knees are known."""

import csv
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from slicebroker.errors import BadInput, Failure
from slicebroker.modelling.plan import Setting
from slicebroker.modelling.records import RUNS, Records
from slicebroker.modelling.runs import Spoilt, result_of
from slicebroker.modelling.search import Search
from tests.modelling.network import MBPS, PLAN, RANGES, SECOND, through

LIMITED = Setting("link", 3 * MBPS, 4)


def measured(count, millicores_a_mbps=50, plan=PLAN):
    results = []
    for number in range(count):
        setting = Search(plan, results).next_setting()
        amounts = plan.amounts(setting)
        capacity = min(amounts["cpu"] / millicores_a_mbps, amounts["link"] / MBPS)
        packets = through(capacity, setting.users * plan.rate_mbps, 8, seed=number)
        results.append(result_of(plan, setting, packets, 2, 6))
    return results


@settings(max_examples=6)
@given(st.integers(40, 300))
def test_the_knees_are_found_and_most_of_the_time_is_spent_near_them(cost):
    results = measured(90, cost)
    search, true = Search(PLAN, results), {"cpu": cost, "link": MBPS}
    for resource in RANGES:
        knees = [search.knee(resource, users) / users for users in (1, 2, 3, 4)]
        assert knees == pytest.approx([true[resource.name]] * 4, rel=0.2)
    kept = [each.setting for each in results if each.setting.is_kept]
    near = [0.7 < each.amount / each.users / true[each.resource] < 2.1 for each in kept]
    assert len(kept) > 60 and sum(near) > 0.65 * len(kept)
    assert {each.users for each in kept} == {1, 2, 3, 4} and not search.settings_lacking()
    links = [each.beside["link"] / each.users / MBPS for each in kept if each.resource == "cpu"]
    assert min(links) > 1.05 and max(links) < 1.4  # so that a CPU's bursts are seen to overflow it
    assert all(s.amount % PLAN.range_of(s.resource).step == 0 for s in kept)


def test_one_user_is_enough():
    plan = replace(PLAN, users=1)
    assert Search(plan, measured(45, plan=plan)).settings_lacking() == 0


def test_a_limit_that_never_binds_stops_the_trial_with_the_remedies():
    with pytest.raises(Failure, match=r"cpu does not bind: even 10m.*--fixed cpu=10m"):
        measured(10, millicores_a_mbps=0.1)


def test_a_run_gives_the_loss_and_the_delay_of_its_queue():
    result = result_of(PLAN, LIMITED, through(3, 4, 8), 2, 6)
    assert result.loss == pytest.approx(0.25, abs=0.03) and len(result.rows) == 6
    assert result.delay == pytest.approx(19 * 0.01 / 3, rel=0.1)


def test_a_queue_that_never_fills_counts_with_the_loss_that_it_would_come_to():
    result = result_of(PLAN, LIMITED, through(3, 4, 8, queue=10**6), 2, 6)
    assert result.loss == pytest.approx(0.25, abs=0.04) and result.delay == 5


def _skewed(seconds):
    def skew(packets):
        packets.arrived = {sent: then + seconds * SECOND for sent, then in packets.arrived.items()}

    return skew


def _stale(packets):
    packets.arrived = {sent: at for sent, at in packets.arrived.items() if packets.sent[sent]}


@pytest.mark.parametrize(
    ("setting", "spoil", "kind", "words"),
    [
        (LIMITED, lambda _: None, Failure, "while link was 3M, so that limit has no effect"),
        (Setting("", 0, 2), _stale, Spoilt, "no packet reached old"),
        (Setting("", 0, 2), lambda packets: packets.arrived.clear(), Spoilt, "reached old, new"),
        (Setting("", 0, 2), _skewed(-1), Failure, "clocks differ"),
        (Setting("", 0, 2), _skewed(3), Failure, "clocks differ"),
        (Setting("", 0, 2), lambda packets: setattr(packets, "unread", 90), Spoilt, "missed 90"),
    ],
)
def test_a_run_that_cannot_be_true_is_refused(setting, spoil, kind, words):
    spoil(packets := through(40, 8, 8, ("old", "new")))
    with pytest.raises(Failure, match=words) as caught:
        result_of(PLAN, setting, packets, 2, 6)
    assert type(caught.value) is kind


def test_records_resume_with_the_same_plan_only_and_survive_a_torn_line(tmp_path):
    records, results = Records(tmp_path), measured(30)
    records.follow(PLAN)
    for result in results:
        records.add(result)
    with (tmp_path / RUNS).open("a") as file:
        file.write('{"setting": {"reso')
    again = Records(tmp_path)
    again.follow(PLAN)
    assert again.results == results
    rows = list(csv.DictReader(again.write_tables(PLAN)[0].read_text().splitlines()))
    assert len(rows) == 6 * len(Search(PLAN, results).kept(RANGES[0])) > 0
    with pytest.raises(BadInput, match="another --rate-mbps"):
        again.follow(replace(PLAN, rate_mbps=2))
    (tmp_path / RUNS).write_text("{}\n")
    with pytest.raises(BadInput, match="line 1 is damaged"):
        Records(tmp_path)
