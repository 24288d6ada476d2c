"""Tables as other people's tools write them give the figures of a plain table, or a refusal."""

import json

import numpy as np
import pytest

from slicebroker.errors import BadInput
from slicebroker.model.contract import Metric
from slicebroker.model.training.recipe import Recipe, read_recipe
from slicebroker.model.training.sources import read_sources
from tests.model.captures.frames import MS, features, steady, write
from tests.model.synthetic import (
    flow_rows,
    paper_rows,
    run,
    save,
    save_pair,
    save_recipe,
    slice_rows,
)

STAGE = {"name": "slice", "time": "time", "users": "n_users", "metrics": {"throughputMbps": "qos"}}
STAGE["resources"] = [
    {"name": "cpu", "column": "cpu", "unit": "millicores"},
    {"name": "link", "column": "bw", "unit": "Mbit/s"},
]


def plain(mbps=3.2, seconds=130):
    values = mbps * np.exp(0.05 * np.random.default_rng(0).normal(size=seconds))
    usual = {"users": 3, "ran-cpu": 1.4, "transport": 15_000_000}
    return [{"time": t} | usual | {"throughputMbps": x} for t, x in enumerate(values.round(3))]


def changed(rows, column, change):
    return [row | {column: change(row)} for row in rows]


@pytest.fixture
def recalibrate(tmp_path):
    def recalibrated(rows, model="srsran-throughput"):
        table = save(tmp_path / "seen.csv", rows)
        result = run("recalibrate", model, table, "--out", tmp_path / "new", "-o", "json")
        items = json.loads(result.stdout)["items"] if result.exit_code == 0 else [{"misses": []}]
        return [each["promiseChangePercent"] for each in items[0]["misses"]], result

    return recalibrated


def _split(rows, parts, **columns):
    """Return each row as several whose mean it is."""
    return [
        row
        | {"throughputMbps": row["throughputMbps"] + spread}
        | {name: cell(row, index) for name, cell in columns.items()}
        for row in rows
        for index, spread in enumerate(np.linspace(-1, 1, parts))
    ]


SAME = {
    "a row for each UE": lambda rows: _split(rows, 3),
    "named UEs, one of them idle": lambda rows: _split(rows, 2, imsi=lambda _, n: f"0010{n}"),
    "each UE's log after the other's": lambda rows: sorted(
        _split(rows, 3, ue=lambda _, n: n), key=lambda row: row["ue"]
    ),
    "pasted twice": lambda rows: rows + rows,
    "quarter seconds": lambda rows: _split(rows, 4, time=lambda row, n: row["time"] + n / 4),
    "tenths, in milliseconds": lambda rows: _split(
        rows, 10, time=lambda row, n: 1_800_000_000_000 + 1000 * row["time"] + 100 * n
    ),
    "Grafana's units": lambda rows: changed(
        changed(rows, "transport", lambda _: "15 Mb/s"),
        "throughputMbps",
        lambda row: f"{1000 * row['throughputMbps']:.0f} kb/s",
    ),
    "quantities and bytes": lambda rows: changed(
        [row | {"ran-cpu": "1400m", "transport": "15M"} for row in rows],
        "throughputMbps",
        lambda row: f"{125 * row['throughputMbps']:.3f}kB/s",
    ),
}


@pytest.mark.parametrize("form", SAME)
def test_another_form_of_the_same_traffic_gives_the_same_correction(recalibrate, form):
    expected, _ = recalibrate(plain())
    found, result = recalibrate(SAME[form](plain()))
    assert found == pytest.approx(expected, abs=0.2) and expected[1] < -15, result.stderr


@pytest.mark.parametrize(
    ("times", "words"),
    [(1e6, "probably in bit/s"), (1e3, "in kbit/s"), (125e3, "in bytes/s"), (3, "whole slice's")],
)
def test_what_the_link_cannot_have_carried_is_refused_with_the_likely_unit(
    recalibrate, tmp_path, times, words
):
    _, result = recalibrate(
        changed(plain(), "throughputMbps", lambda r: times * r["throughputMbps"])
    )
    assert (result.exit_code, words in result.stderr) == (2, True), result.stderr
    rows = changed(
        slice_rows(seconds=5),
        "qos",
        lambda r: float(r["qos"]) * (times if times > 3 else r["n_users"]),
    )
    with pytest.raises(BadInput, match=words):
        read_sources([save(tmp_path / "sweep.csv", rows)], None)


def test_one_impossible_row_is_left_out_and_named(recalibrate):
    rows = plain()
    rows[50]["throughputMbps"] = 3e6
    found, result = recalibrate(rows)
    assert found == pytest.approx(recalibrate(plain())[0], abs=0.3)
    assert "1 impossible row" in result.stderr and "line 52" in result.stderr


def test_a_vnf_cannot_pass_more_than_its_rate(tmp_path):
    with pytest.raises(BadInput, match="more than the link can have carried"):
        read_sources([save(tmp_path / "ovs.csv", flow_rows(0.4e6))], None)


def _read(tmp_path, rows, **fields):
    recipe = Recipe.model_validate({"settleSeconds": 15, "stages": [STAGE | fields]})
    data = read_sources([save(tmp_path / "table.csv", rows)], recipe).stages[0]
    return np.concatenate(data.values[Metric.THROUGHPUT])


def test_a_recipe_gives_the_unit_and_says_that_throughput_is_the_slices(tmp_path):
    rows = slice_rows(seconds=5)
    totals = changed(rows, "qos", lambda row: float(row["qos"]) * 1e6 * row["n_users"])
    found = _read(tmp_path, totals, units={"throughputMbps": "bit/s"}, throughputOf="slice")
    assert found == pytest.approx(_read(tmp_path, rows))


@pytest.mark.parametrize(("loss", "is_doubted"), [(0.07, True), (7, False)])
def test_a_loss_that_may_be_a_fraction_is_pointed_out(tmp_path, loss, is_doubted):
    table = save(tmp_path / "table.csv", [row | {"lost": loss} for row in slice_rows(seconds=5)])
    recipe = Recipe.model_validate({"stages": [STAGE | {"metrics": {Metric.LOSS: "lost"}}]})
    notes = read_sources([table], recipe).notes
    assert any("If it is a fraction" in note for note in notes) == is_doubted


def test_a_table_with_unknown_columns_is_told_to_bring_a_recipe(tmp_path):
    with pytest.raises(BadInput, match="give --recipe"):
        read_sources([save(tmp_path / "table.csv", [{"ues": 1, "rate": 2}])], None)


@pytest.mark.parametrize("side_by_side", [False, True])
def test_runs_that_each_count_from_zero_settle_one_by_one(tmp_path, side_by_side):
    rows = slice_rows(seconds=5)
    anew = [row | {"time": number % 20} for number, row in enumerate(rows)]
    anew.sort(key=lambda row: side_by_side and row["time"])
    assert _read(tmp_path, anew) == pytest.approx(_read(tmp_path, rows))


def test_a_vnfs_short_windows_are_merged_into_those_of_a_second(tmp_path):
    write(tmp_path / "in", steady(800))
    late = steady(800, lost=range(100, 130))
    write(tmp_path / "out", [(at + (1 + at // (10 * MS) % 7) * MS, each) for at, each in late])
    outputs = []
    for window in (1, 0.25):
        features(
            tmp_path / "in",
            tmp_path / "out",
            "-o",
            tmp_path / "upf.csv",
            "--window",
            window,
            "--resource=1",
            "--setting=a",
        )
        outputs.append(read_sources([tmp_path / "upf.csv"], None).stages[0].outputs)
    assert outputs[1][:, :3] == pytest.approx(outputs[0][:, :3], rel=1e-4)


def test_a_stall_moves_only_the_promises_that_it_breaks_and_is_named(recalibrate):
    rows = plain(4.1)
    calm, _ = recalibrate(rows)
    for row in rows[70:73]:
        row["throughputMbps"] = 0
    found, result = recalibrate(rows)
    assert found[0] < -99 and found[1:] == pytest.approx(calm[1:], abs=2)
    assert "because of 3 of 115 rows" in result.stderr and "lines 72, 73, 74" in result.stderr


def test_a_stall_leaves_a_chains_commoner_promises_nearly_alone(recalibrate):
    usual = {"users": 3, "upf-cpu": 0.1, "transport": 4e6, "ran-cpu": 0.2}
    rows = [{"time": second} | usual | {"packetLossPercent": 0} for second in range(115)]
    for row in rows[70:73]:
        row["packetLossPercent"] = 100
    found, result = recalibrate(rows, "lab-chain")
    assert found[0] > 1000 and max(found[1:]) < 50, found
    assert "lines 72, 73, 74" in result.stderr


def test_one_fault_in_a_recipe_is_one_line(tmp_path):
    stage = STAGE | {"resources": [{"name": "radio", "unit": "PRB"}]}
    with pytest.raises(BadInput, match=r"^[^\n]*resources.0.unit[^\n]*$"):
        read_recipe(save_recipe(tmp_path / "recipe.yaml", stages=[stage]))
    with pytest.raises(BadInput, match="ms cannot be converted to Mbit/s"):
        read_recipe(
            save_recipe(
                tmp_path / "recipe.yaml", stages=[STAGE | {"units": {"throughputMbps": "ms"}}]
            )
        )


@pytest.mark.parametrize("order", [1, -1])
def test_the_papers_slice_table_scores_the_composed_model(chain_model, tmp_path, order):
    pair = paper_rows(lambda mbps: str([50 * mbps, 12][::order]), capacities=(2, 4, 8))
    result = run(
        "evaluate",
        chain_model,
        save_pair(tmp_path / "slice", *pair),
        "--out",
        tmp_path,
        "-o",
        "json",
    )
    assert f"took res as [{', '.join(['cpu', 'link'][::order])}]" in result.stderr
    loss = json.loads(result.stdout)["items"][0]
    assert loss["stage"] == "whole chain" and loss["accuracy"]["calibrated"]["pearson"] > 0.9


def test_a_sweep_of_a_whole_slice_needs_no_recipe(tmp_path):
    rows = [
        {"setting": row["setting"], "split": "grid", "ran-cpu": row["resource"], "transport": 2e7}
        | {name: cell for name, cell in row.items() if name != "resource"}
        for row in flow_rows(0.05)
    ]
    (stage,) = read_sources([save(tmp_path / "whole.csv", rows)], None).recipe.stages
    assert [(r.name, r.unit) for r in stage.resources] == [
        ("ran-cpu", "cores"),
        ("transport", "bit/s"),
    ]


def test_a_run_of_whole_seconds_stays_beside_one_of_quarters(tmp_path):
    rows = slice_rows(seconds=5)
    times = [row | {"time": 10**9 + number} for number, row in enumerate(rows)]
    quarters = [row | {"time": row["time"] + n / 4} for row in times[20:] for n in range(4)]
    assert _read(tmp_path, times[:20] + quarters) == pytest.approx(_read(tmp_path, rows))


def test_a_delay_in_seconds_is_refused(recalibrate):
    usual = {"users": 3, "upf-cpu": 0.1, "transport": 4e6, "ran-cpu": 0.2, "delayMs": 0.012}
    _, result = recalibrate([{"time": second} | usual for second in range(60)], "lab-chain")
    assert (result.exit_code, "probably in seconds" in result.stderr) == (2, True)
