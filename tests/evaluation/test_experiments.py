import json
from statistics import fmean

import pytest
from click.testing import CliRunner

from slicebroker.admission.pricing.policy import longest_stay
from slicebroker.api.pricing import PolicyName
from slicebroker.cli import main
from slicebroker.evaluation import experiments, workload
from slicebroker.evaluation.optimum import candidates_of


def test_the_workload_is_the_papers_and_lies_within_its_own_bounds():
    instance = workload.instance_of(workload.BASE, seed=0)
    pricing, some = instance.substrate.pricing, candidates_of(instance)
    assert len(instance.requests) == pytest.approx(5 * 200, rel=0.1)
    assert fmean(each.value for each in some) == pytest.approx(1.5, rel=0.03)
    assert fmean(each.stop - each.first for each in some) == pytest.approx(4.5, rel=0.1)
    assert longest_stay(instance.substrate) == 18.42
    for each in some:
        sizes = (each.allocations / [r.max_per_slice for r in instance.substrate.resources]).sum(1)
        densities = each.value / (each.stop - each.first) / sizes
        assert pricing.min_value_density <= min(densities)
        assert max(densities) <= pricing.max_value_density


def test_the_full_plan_has_a_hundred_instances_of_every_scenario():
    tasks = experiments.plan(experiments.PAPER_INSTANCES, 0, 200, 20)
    assert len({(task.scenario, task.seed) for task in tasks}) == len(tasks) == 900


def test_adaptive_leads_when_load_and_values_shift():
    trial = experiments.perform(experiments.Task(workload.SHIFTING, 0, 200, 0))
    revenues = {policy: run.revenue for policy, run in trial.runs.items()}
    assert max(revenues, key=revenues.get) is PolicyName.ADAPTIVE
    assert trial.optimum.bound / 1.4 < revenues[PolicyName.ADAPTIVE] < trial.optimum.bound


def test_processes_change_no_result():
    tasks = [experiments.Task(workload.BASE, seed, 20, 0) for seed in (0, 1)]
    alone = list(experiments.perform_all(tasks, jobs=1))
    assert list(experiments.perform_all(tasks, jobs=2)) == alone
    assert alone[0] != alone[1]


def test_the_command_writes_a_table_json_and_figures(tmp_path, monkeypatch):
    monkeypatch.setattr(workload, "THROUGHPUTS", workload.THROUGHPUTS[:1])  # fewer runs of RAA
    monkeypatch.setattr("slicebroker.cli.evaluate._INTEGER_SECONDS", 0.2)
    arguments = ["--instances=1", "--slots=20", "--jobs=1", f"--out={tmp_path}"]
    result = CliRunner().invoke(main, ["evaluate", *arguments], catch_exceptions=False)
    assert result.exit_code == 0
    assert "13 of 13 instances" in result.stderr
    assert "1.71 (1.98)" in result.stdout  # the paper's

    report = json.loads((tmp_path / "results.json").read_text())
    steady = [row["policies"]["OPA"] for row in report["scenarios"] if not row["shifting"]]
    mean = fmean(fmean(each["ratios"]) for each in steady)
    assert report["summary"]["acrossLoads"]["OPA"]["meanRatio"] == pytest.approx(mean)
    assert f"{mean:.2f} (" in result.stdout
    for row in report["scenarios"]:
        assert all(min(each["ratios"]) >= 1 - 1e-6 for each in row["policies"].values())
    assert report["sigma"]
    for row in report["sigma"]:
        assert (row["Frontier"]["sigma"], row["Frontier"]["sigmaBound"]) == pytest.approx((1, 1))
        assert row["RAA"]["units"] == pytest.approx(row["RAA"]["sigma"] * row["Frontier"]["units"])
        assert 1 - 1e-9 <= row["RAA"]["sigma"] <= row["RAA"]["sigmaBound"] + 1e-9
    bought = [[each or 0 for each in curve["throughputMbps"]] for curve in report["bestQoS"]]
    assert all(curve == sorted(curve) for curve in bought)
    assert sum(bought[0]) > sum(bought[-1]) > 0
    names = {"ratio-cdf", "ratio", "acceptance", "use", "allocation", "sigma", "best-qos"}
    assert {path.stem for path in tmp_path.glob("*.png")} == names


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["--instances=0"], 2, "--instances"),
        (["--now=2027-01-10T18:00:00Z"], 2, "--now needs a history"),
        (["-f", "history.yaml", "--seed=1"], 2, "--seed is for the paper's experiments"),
        (["-f", "missing.yaml"], 2, "missing.yaml: No such file"),
        ([f"--out={__file__}/folder"], 1, "cannot write to"),
    ],
)
def test_bad_arguments_fail_before_any_work(arguments, status, words):
    result = CliRunner().invoke(main, ["evaluate", *arguments])
    assert (result.exit_code, result.stdout) == (status, "")
    assert words in result.stderr
