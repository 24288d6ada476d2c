"""The sweep, driven by shell commands that replay files. tests/lab runs it on real packets."""

import csv
import os
import threading
from pathlib import Path

import pytest
import yaml
from click.testing import CliRunner

from slicebroker.cli import main
from slicebroker.errors import Failure
from slicebroker.model.captures.plan import read_plan
from slicebroker.model.captures.sweep import Sweep
from testbed.servers.processes import wait_for
from tests.model.captures.frames import MS, steady, write


@pytest.fixture
def plan(tmp_path, monkeypatch):
    """Half of the packets are lost while settling, and a tenth after that."""
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "in", steady(40, 100 * MS))
    write(tmp_path / "out", steady(40, 100 * MS, MS, lost=(0, 1, 2, 3, 4, 15, 25)))
    rig = {
        "apply": {"cpu": 'echo "$AMOUNT $MILLI $QUANTITY" >> applied'},
        "restore": "echo back >> restored",
        "send": 'echo "$MBPS $DURATION $PACKET_BYTES" >> sent',
        "ingress": "cat in; exec sleep 600",
        "egress": "cat out; exec sleep 600",
    }

    def save(commands=None, **changes):
        fields = {
            "resources": [{"name": "cpu", "low": "100m", "high": "300m", "step": "100m"}],
            "ratesMbps": [5],
            "seconds": 2,
            "settleSeconds": 1,
            "drainSeconds": 0,
            "offGrid": 0,
            "rigs": [rig | (commands or {})],
        }
        (tmp_path / "plan.yaml").write_text(yaml.safe_dump(fields | changes))
        return tmp_path / "plan.yaml"

    return save


def sweep(path, *options):
    return CliRunner().invoke(main, ["model", "sweep", str(path), "-o", "table.csv", *options])


def lines(tmp_path, name):
    return sorted((tmp_path / name).read_text().splitlines())


def test_each_setting_gives_its_windows_after_the_settling_time(tmp_path, plan):
    result = sweep(plan())
    assert result.exit_code == 0, result.output
    rows = list(csv.DictReader((tmp_path / "table.csv").read_text().splitlines()))
    assert [row["resource"] for row in rows] == ["0.1", "0.1", "0.2", "0.2", "0.3", "0.3"]
    assert {(row["split"], row["offered_mbps"], row["loss"]) for row in rows} == {
        ("grid", "5", "0.1")
    }
    assert lines(tmp_path, "applied") == ["0.1 100 100m", "0.2 200 200m", "0.3 300 300m"]
    assert lines(tmp_path, "sent") == ["5 4 1250"] * 3
    assert "[3/3]" in result.stderr


def test_a_failed_sweep_goes_on_where_it_was(tmp_path, plan):
    failing = "[ ! -e sent ] || { echo no route >&2; exit 3; }; echo first > sent"
    result = sweep(plan({"send": failing}))
    assert result.exit_code == 1
    assert "status 3" in result.stderr
    assert "error: no route" in result.stderr
    assert len(lines(tmp_path, "table.csv")) == 1 + 2
    assert len(sweep(plan(), "--dry-run").stdout.split()) == 2
    assert sweep(plan()).exit_code == 0
    assert len(lines(tmp_path, "sent")) == 1 + 2
    assert len(lines(tmp_path, "table.csv")) == 1 + 6
    mixed = sweep(plan(packetBytes=500))
    assert mixed.exit_code == 2
    assert "was measured with" in mixed.stderr


def test_stopping_ends_the_commands_and_keeps_no_half_setting(tmp_path, plan):
    path = plan({"send": "echo $$ > pid.new; mv pid.new pid; exec sleep 600"})
    work = Sweep(read_plan(path), tmp_path / "table.csv", print)
    thread = threading.Thread(target=work.run)
    thread.start()
    wait_for((tmp_path / "pid").exists, "the sender")
    work.stop()
    thread.join()
    with pytest.raises(ProcessLookupError):
        os.kill(int((tmp_path / "pid").read_text()), 0)
    assert len(work.missing()) == 3


@pytest.mark.parametrize(
    ("commands", "changes", "cause"),
    [
        ({"egress": "echo no such device >&2; exit 1"}, {}, "no such device"),
        ({}, {"seconds": 9}, "only 3 of the 9 s"),
        ({"clockOffsetSeconds": 0.5}, {}, "clocks are skewed"),
        ({"clockOffsetSeconds": -100}, {}, "clocks are skewed"),
        ({"destination": "192.0.2.0/24"}, {}, "40 frames of other flows"),
    ],
)
def test_a_rig_that_measures_nothing_stops_the_sweep(tmp_path, plan, commands, changes, cause):
    with pytest.raises(Failure, match=cause):
        Sweep(read_plan(plan(commands, **changes)), tmp_path / "table.csv", print).run()
    assert not (tmp_path / "table.csv").exists()


def test_the_grid_is_dense_at_the_knee_and_test_points_lie_off_it(plan):
    axis = {"low": "10m", "high": "200m", "step": "10m", "focusPerMbps": ["20m", "40m"]}
    path = plan(resources=[{"name": "cpu", **axis}], ratesMbps=[1, 3], offGrid=10)
    settings = read_plan(path).settings()
    at_3 = sorted(s.amounts[0][1] for s in settings if s.split == "grid" and s.mbps == 3)
    assert at_3 == [10, 50, 60, 70, 80, 90, 100, 110, 120, 130, 170, 200]
    assert sum(s.split == "offgrid" for s in settings) == 10
    assert len({(s.mbps, s.amounts) for s in settings}) == len(settings)
    assert settings == read_plan(path).settings()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"second": 3}, "plan.yaml: second: unknown field; did you mean seconds?"),
        ({"resources": [{"name": "bw", "low": 1, "high": 2, "step": 1}]}, "must name exactly bw"),
        (
            {"resources": [{"name": "cpu", "low": 2, "high": 1, "step": 1}]},
            "low must not be above high",
        ),
        ({"resources": [{"name": "cpu", "low": "1M", "high": "9M", "step": 1}]}, "unit missing"),
        (
            {"resources": [{"name": "cpu", "low": 1, "high": 2, "step": 1, "stop": 1}]},
            "unknown field",
        ),
        ({"grid": False}, "nothing to measure"),
    ],
)
def test_a_faulty_plan_is_refused_before_anything_runs(tmp_path, plan, changes, cause):
    result = sweep(plan(**changes))
    assert result.exit_code == 2, result.output
    assert cause in result.stderr
    assert not (tmp_path / "applied").exists()


def test_the_documented_plan_is_valid(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (Path(__file__).parents[3] / "docs" / "researchers" / "captures.md").read_text("utf-8")
    (tmp_path / "ran.yaml").write_text(page.split("```yaml")[1].split("```")[0])
    result = sweep("ran.yaml", "--dry-run")
    assert result.exit_code == 0, result.output
    assert len(result.stdout.split()) == 13 * 6 + 20


def test_the_limits_are_put_back_however_the_sweep_ends(tmp_path, plan):
    assert sweep(plan({"send": "exit 3"})).exit_code == 1
    assert lines(tmp_path, "restored") == ["back"]
    assert sweep(plan({"restore": None})).exit_code == 0
    assert (tmp_path / "applied").read_text().endswith("0.3 300 300m\n")


def test_a_stale_address_and_a_limit_without_effect_are_not_saved(tmp_path, plan):
    write(tmp_path / "none", [])
    result = sweep(plan({"egress": "cat none; exec sleep 600"}))
    assert (result.exit_code, "new address" in result.stderr) == (1, True)
    result = sweep(plan(resources=[{"name": "cpu", "low": "3k", "high": "3k", "step": "1k"}]))
    assert (result.exit_code, "limit has no effect" in result.stderr) == (1, True)
    assert not (tmp_path / "table.csv").exists()


def test_the_captures_go_on_until_the_backlog_has_come_out(tmp_path, plan):
    write(tmp_path / "late", steady(40, 100 * MS, 2000 * MS))
    trickle = "head -c 24 late; for n in $(seq 0 39); do "
    trickle += "tail -c +$((25 + 216 * n)) late | head -c 216; sleep 0.05; done; exec sleep 600"
    resources = [{"name": "cpu", "low": "1", "high": "1", "step": "1"}]
    result = sweep(plan({"egress": trickle}, resources=resources, drainSeconds=1.5))
    rows = list(csv.DictReader((tmp_path / "table.csv").read_text().splitlines()))
    assert [row["loss"] for row in rows] == ["0", "0"] and "--trim-ends" not in result.stderr
