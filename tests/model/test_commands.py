"""`model train`, `evaluate` and `predict`, as a user runs them."""

import json
import subprocess
import sys

import pytest

from tests.model.synthetic import (
    flow_rows,
    paper_rows,
    run,
    save,
    save_pair,
    save_recipe,
    slice_rows,
    throughput,
)

ASK = ("--users", 2, "--allocation", "ran-cpu=1500m,transport=25M")
SMALL = slice_rows(seconds=5, cores=(1, 2, 4), rates=(5, 20, 40), users=2)


def recipe_for(path, metrics):
    resources = [
        {"name": "ran-cpu", "column": "cpu", "unit": "millicores"},
        {"name": "transport", "column": "bw", "unit": "Mbit/s"},
    ]
    stage = {"name": "s", "users": "n_users", "time": "time", "resources": resources}
    return save_recipe(path, steps=20, folds=2, settleSeconds=15, stages=[stage | metrics])


@pytest.fixture
def train(tmp_path):
    recipe = recipe_for(tmp_path / "r.yaml", {"metrics": {"throughputMbps": "qos"}})

    def trained(folder, table, *options):
        result = run("train", table, "--recipe", recipe, "--out", tmp_path / folder, *options)
        assert result.exit_code == 0, result.output
        return [path.read_bytes() for path in sorted((tmp_path / folder).glob("model.*"))]

    return trained


def test_one_seed_gives_one_model_however_the_table_was_saved(tmp_path, train):
    table = save(tmp_path / "table.csv", SMALL)
    first = train("a/m", table)
    assert train("b/m", table, "--seed", 1)[1] != first[1]
    table.write_text("Title\n" + table.read_text().replace(",", ";").replace(".", ","), "utf-16")
    assert train("c/m", table) == first


def test_predict_gives_the_mean_and_a_promise_under_it(slice_model):
    answer = json.loads(run("predict", slice_model, *ASK, "-o", "json").stdout)
    assert list(answer) == ["throughputMbps"]
    mean, promised = answer["throughputMbps"]["mean"], answer["throughputMbps"]["promised"]
    assert mean == pytest.approx(throughput(2, 1.5, 25), rel=0.03)
    assert 0.8 * mean < promised < throughput(2, 1.5, 25, 0.05)
    assert f"at least {promised:.4f}" in run("predict", slice_model, *ASK).stdout


@pytest.mark.parametrize("name", ["srsran-throughput", "srsran-throughput@plain"])
def test_predicting_needs_no_torch(name):
    code = "import sys; sys.modules['torch'] = None; from slicebroker.cli import main; main()"
    command = [sys.executable, "-c", code, "model", "predict", name, *map(str, ASK)]
    assert b"throughputMbps" in subprocess.check_output(command, timeout=120)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--users 6 --allocation ran-cpu=2,transport=9M", "with 1 to 5 users, not 6"),
        ("--users 1 --allocation ran-cpu=2", "lacks transport"),
        ("--users 1 --allocation ran-cpu=2,transport=25", "transport=25 is outside the measured"),
        ("--users 1 --allocation ran-cpu=two,transport=9M", "--allocation ran-cpu"),
        ("--users 1 --allocation ran-cpu=2,ran-cpu=3", "gives ran-cpu twice"),
        ("--users 1 --allocation ran-cpu", "is not NAME=AMOUNT"),
        ("--users 1 --allocation ran-cpu=2 --degradation-percent 0", "too few measurements"),
        ("--users 1 --allocation ran-cpu=2 --degradation-percent nan", "must be a number"),
        ("--users 1 --allocation ran-cpu=2 --rate-mbps 1", "it takes users, not traffic"),
    ],
)
def test_predict_explains_bad_input(options, cause):
    result = run("predict", "srsran-throughput", *options.split())
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in result.stderr


def test_an_end_to_end_table_may_hold_several_metrics(tmp_path):
    table = save(tmp_path / "t.csv", [row | {"rtt": 4e4 / row["cpu"]} for row in SMALL])
    recipe = recipe_for(
        tmp_path / "r.yaml", {"metrics": {"delayMs": "rtt", "throughputMbps": "qos"}}
    )
    run("train", table, "--recipe", recipe, "--steps", 100, "--out", tmp_path / "m")
    answer = json.loads(run("predict", tmp_path / "m", *ASK, "-o", "json").stdout)
    assert answer["delayMs"]["mean"] == pytest.approx(4e4 / 1500, rel=0.15)
    assert answer["delayMs"]["promised"] > 4e4 / 1500
    assert answer["throughputMbps"]["mean"] == pytest.approx(throughput(2, 1.5, 25), rel=0.15)


def test_the_papers_layout_trains_without_a_recipe(tmp_path):
    pair = save_pair(tmp_path / "ovs", *paper_rows(lambda mbps: mbps, (2, 8), seconds=4))
    result = run("train", pair / "input_dataset.csv", "--steps", 20, "--out", tmp_path / "m")
    assert (
        "ovs: 32 rows in 8 settings, with " in result.stdout
        and "transport 2M to 8M" in result.stdout
    )
    result = run("predict", tmp_path / "m", "--users", 2, "--allocation", "transport=4M")
    assert "jitterMs" in result.stdout


@pytest.mark.parametrize(
    ("name", "rows", "cause"),
    [
        ("t.csv", slice_rows(seconds=2, cores=(1, 2), rates=(5,)), "too few allocations"),
        ("mystery.csv", flow_rows(1, seconds=1), "cannot tell which resource"),
    ],
)
def test_train_refuses_before_it_writes_anything(tmp_path, name, rows, cause):
    result = run("train", save(tmp_path / name, rows), "--out", tmp_path / "m")
    assert result.exit_code == 2
    assert cause in result.stderr
    assert not (tmp_path / "m").exists()


def test_train_keeps_the_recipe_and_any_other_readme_in_its_folder(tmp_path):
    table = save(tmp_path / "table.csv", SMALL)
    recipe = recipe_for(tmp_path / "recipe.yaml", {"metrics": {"delayMs": "qos"}})
    recipe.write_text(text := "# mine\n" + recipe.read_text())
    (tmp_path / "README.md").write_text("My notes")
    assert "is not a model's card" in run("train", table, "--out", tmp_path).stderr
    assert (tmp_path / "README.md").read_text() == "My notes"
    (tmp_path / "README.md").unlink()
    assert "predicts delayMs" in run("train", table, "--out", tmp_path).stdout
    assert recipe.read_text() == text


def test_evaluate_on_the_training_table_holds_settings_out_and_draws(tmp_path, train):
    table = save(tmp_path / "table.csv", SMALL)
    before = train("m", table)
    result = run("evaluate", tmp_path / "m", table, "--out", tmp_path / "m")
    assert "whole allocations (18)" in result.stdout
    assert "a whole amount of each resource (10)" in result.stdout
    assert result.stdout.strip() in (tmp_path / "m/README.md").read_text(encoding="utf-8")
    assert [path.read_bytes()[1:4] for path in tmp_path.glob("m/*.png")] == [b"PNG"] * 3
    assert [path.read_bytes() for path in sorted(tmp_path.glob("m/model.*"))] == before


@pytest.mark.parametrize(("factor", "kept"), [(1, True), (0.7, False)])
def test_evaluate_on_other_tables_tells_whether_promises_hold(tmp_path, slice_model, factor, kept):
    rows = slice_rows(seed=1, cores=(1.5, 2.5, 5), rates=(7, 15, 25, 35))
    table = save(tmp_path / "t.csv", [row | {"qos": factor * float(row["qos"])} for row in rows])
    result = run("evaluate", slice_model, table, "--out", tmp_path, "-o", "json")
    assert "left out 12 settings beyond the range" in result.stderr
    (item,) = json.loads(result.stdout)["items"]
    assert item["settings"] == 24
    assert (item["accuracy"]["calibrated"]["wasserstein"] < 0.05) == kept
    for each in item["promises"]:
        assert (each["calibrated"]["pooledMisses"] <= each["degradationPercent"] / 100) == kept


def test_a_chain_is_scored_on_a_sweep_across_all_of_it(tmp_path, chain_model):
    """Behind a link this fast, the first queue's delay grows by about one service time."""
    rows = [
        row | {"cpu": row["resource"], "link": 12e6, "delay_mean": row["delay_mean"] + 0.0025}
        for row in flow_rows(0.05, capacities=(2.5, 5), seed=3)
    ]
    table = save(tmp_path / "slice.csv", rows)
    result = run("evaluate", chain_model, table, "--out", tmp_path, "-o", "json")
    delay = json.loads(result.stdout)["items"][1]
    assert (delay["stage"], delay["metric"], delay["settings"]) == ("whole chain", "delayMs", 8)
    assert delay["accuracy"]["calibrated"]["pooledWasserstein"] < 0.1
    assert "whole chain" in (tmp_path / "scores.md").read_text(encoding="utf-8")
