"""`model recalibrate`, against sites whose true quantiles are known."""

import json
import shutil
import subprocess
import sys
from itertools import product

import numpy as np
import pytest

from slicebroker.bundled import bundled
from slicebroker.model.contract import Demand, Metric
from slicebroker.model.recalibration.observations import Observations
from slicebroker.model.store import ModelStore, load_folder
from tests.model.synthetic import SETTLING, SPREAD, flow_rows, queue, run, save, throughput

UNSEEN = list(product((1, 2, 3), (0.7, 1.5, 2.5, 3.5), (7, 15, 25, 35)))
ONE_USER, Y = Demand(((1, 1.0),)), np.array([[2, 25e6]])


def noise(seed, count, correlation=0.8):
    """Standard normal, and alike from one second to the next."""
    values = np.random.default_rng(seed).normal(size=count)
    for row in range(1, count):
        values[row] = correlation * values[row - 1] + np.sqrt(1 - correlation**2) * values[row]
    return values


def observed(mbps, users=2, cores=2, rate=25, seed=0, start=0, seconds=120):
    """In the columns of srsran-throughput, around this median."""
    return [
        {"time": start + second, "cpu": 1000 * cores, "bw": rate, "n_users": users, "qos": qos}
        for second, qos in enumerate((mbps * np.exp(SPREAD * noise(seed, seconds))).round(4))
    ]


def exported(rows, **columns):
    """The same in the standard columns."""
    return [
        {"time": row["time"], "users": row["n_users"], "ran-cpu": row["cpu"] / 1000}
        | {"transport": row["bw"] * 10**6, "throughputMbps": row["qos"]}
        | columns
        for row in rows
    ]


def promise(model, demand=ONE_USER, y=Y, metric=Metric.THROUGHPUT, beta=0.05):
    return model.promised(demand, metric, beta, y)[0]


@pytest.fixture
def recalibrate(tmp_path):
    """Gives the corrected model, which has passed every check of loading, and the report."""

    def recalibrated(model, *tables, name="site"):
        paths = [
            save(tmp_path / f"{name}-{index}.csv", table) if isinstance(table, list) else table
            for index, table in enumerate(tables)
        ]
        result = run("recalibrate", model, *paths, "--out", tmp_path / name, "-o", "json")
        assert result.exit_code == 0, result.stderr
        return ModelStore([tmp_path]).load(name), json.loads(result.stdout)

    return recalibrated


@pytest.mark.parametrize(("seed", "factor"), [(1, 0.85), (2, 0.85), (3, 0.9), (4, 0.95)])
def test_two_minutes_at_one_setting_correct_all_the_others(slice_model, recalibrate, seed, factor):
    model, _ = recalibrate(slice_model, observed(factor * throughput(2, 2, 25), seed=seed))
    original = load_folder(slice_model, "mine")
    samples = np.exp(SPREAD * np.random.default_rng(seed).normal(size=1000))
    before, after, shares = [], [], []
    for users, cores, mbps in UNSEEN:
        place = Demand(((users, 1.0),)), np.array([[cores, 1e6 * mbps]])
        rows = factor * throughput(users, cores, mbps) * samples
        before.append((rows < promise(original, *place)).mean())
        after.append((rows < promise(model, *place)).mean())
        shares.append(promise(model, *place) / factor / throughput(users, cores, mbps, 0.05))
    assert np.mean(after) <= 0.05 and np.mean(shares) > 0.8
    assert np.mean(before) > 0.1 or factor > 0.85


def test_a_slower_resource_lowers_only_the_promises_that_it_bounds(slice_model, recalibrate):
    settings = enumerate(product((2, 3), (1, 2, 3), (5, 10, 30)))
    rows = [
        row
        for index, (users, cores, mbps) in settings
        for row in observed(
            throughput(users, 0.75 * cores, mbps), users, cores, mbps, index, 100 * index, 60
        )
    ]
    model, report = recalibrate(slice_model, rows)
    assert report["efficiency"]["ran-cpu"] == pytest.approx(0.75, abs=0.05)
    for users, cores, mbps in ((1, 0.5, 35), (3, 1.5, 25), (2, 4, 7)):
        promised = promise(model, Demand(((users, 1.0),)), np.array([[cores, 1e6 * mbps]]))
        assert 0.8 < promised / throughput(users, 0.75 * cores, mbps, 0.05) <= 1


def test_rows_that_scatter_more_widen_the_margin_though_their_mean_is_right(recalibrate):
    shipped = ModelStore().load("srsran-throughput")
    mean = shipped.mean(Demand(((2, 1.0),)), Metric.THROUGHPUT, Y)[0]
    rows = [
        row | {"qos": mean * (0.55 if row["time"] % 10 == 0 else 1.05)} for row in observed(mean)
    ]
    model, report = recalibrate("srsran-throughput", rows)
    misses = report["items"][0]["misses"][1]
    assert misses["beforePercent"] == pytest.approx(9.5, abs=0.1) and misses["afterPercent"] == 0
    assert promise(model) < 0.8 * promise(shipped)
    assert promise(model, beta=0.5) > 0.97 * promise(shipped, beta=0.5)


def test_a_better_site_changes_no_promise(recalibrate):
    model, report = recalibrate("srsran-throughput", observed(12))
    assert not report["changed"]
    assert model.files.packed == ModelStore().load("srsran-throughput").files.packed


def test_the_same_rows_again_change_next_to_nothing(tmp_path, recalibrate):
    once, _ = recalibrate("srsran-throughput", observed(5), name="once")
    twice, _ = recalibrate(tmp_path / "once", observed(5), name="twice")
    assert promise(twice) == pytest.approx(promise(once), rel=0.02)
    assert twice.files.description.summary == once.files.description.summary


def test_the_held_out_figure_shows_what_the_fitted_one_hides(recalibrate):
    rows = observed(7, seconds=75) + observed(4, start=75, seconds=60)
    _, report = recalibrate("srsran-throughput", rows)
    item, misses = report["items"][0], report["items"][0]["misses"][1]
    assert (item["rows"], item["heldOut"]) == (135 - SETTLING, "each half of the time")
    assert misses["afterPercent"] <= 5 and misses["heldOutPercent"] > 40


@pytest.mark.parametrize("correlation", [0, 0.5, 0.9])
def test_correlated_rows_count_for_less(correlation):
    seen = Observations((0,), None, np.zeros(20_000, dtype=int), {})
    expected = (1 + correlation) / (1 - correlation)  # of a first-order autoregression
    assert seen.correlated_rows(noise(0, 20_000, correlation)) == pytest.approx(expected, rel=0.2)


def test_an_export_of_many_slices_gives_what_the_rows_that_count_give(recalibrate):
    def slice_rows(name, rows, offered=9, model="srsran-throughput"):
        return exported(rows, slice=name, model=model, **{"Offered Mbps": offered})

    clean, _ = recalibrate("srsran-throughput", observed(5), name="clean")
    rows = slice_rows("a/busy", observed(5))
    rows += slice_rows("a/idle", [row | {"qos": 0.5} for row in observed(1)], offered=0.5)
    rows += slice_rows("a/empty", observed(0, users=0))
    rows += slice_rows("a/unmeasured", [row | {"qos": ""} for row in observed(1)])
    rows += slice_rows("a/other", [row | {"cpu": 0} for row in 9 * observed(1)], model="other")
    mixed, _ = recalibrate("srsran-throughput", sorted(rows, key=lambda row: -row["time"]))
    assert mixed.files.packed == clean.files.packed
    assert promise(clean) < 0.9 * promise(ModelStore().load("srsran-throughput"))


def test_a_model_without_its_recipe_is_corrected_from_a_sparse_export(tmp_path, recalibrate):
    source = bundled("models") / "srsran-throughput"
    bare = shutil.copytree(source, tmp_path / "bare", ignore=shutil.ignore_patterns("*.yaml"))
    _, report = recalibrate(bare, exported(observed(5)[::15]))
    assert report["changed"] and report["items"][0]["rows"] == 8


def test_one_vnf_that_became_slower_is_corrected_from_its_own_table(
    tmp_path, chain_model, recalibrate
):
    rows = flow_rows(0.05 / 0.7, capacities=(2.1, 3.5), seed=5)
    model, report = recalibrate(chain_model, save(tmp_path / "first.csv", rows))
    assert report["efficiency"] == {"cpu": pytest.approx(0.7, abs=0.07)}
    original = load_folder(chain_model, "queues")
    assert all((a == original.files.tensors[1][k]).all() for k, a in model.files.tensors[1].items())
    place = Demand(((3, 1.0),)), np.array([[0.2, 12e6]]), Metric.LOSS
    assert promise(original, *place) < 100 * queue(3 / 2.8)[0] < promise(model, *place)


def test_a_chain_is_corrected_from_what_a_whole_slice_got(recalibrate):
    """The slice gets what the model expects of 70% of its gNB's CPU."""
    shipped, y = ModelStore().load("lab-chain"), np.array([[0.15, 6e6, 0.14]])
    slower, sizes = y * [1, 1, 0.7], {"upf-cpu": 0.15, "transport": 6e6, "ran-cpu": 0.14}
    delay = shipped.mean(Demand(((4, 1.0),)), Metric.DELAY, slower)[0]
    rows = [
        {"time": second, "users": 4, **sizes, "delayMs": delay * np.exp(0.1 * each)}
        for second, each in enumerate(noise(0, 120))
    ]
    model, report = recalibrate("lab-chain", rows)
    misses = report["items"][0]["misses"][1]
    assert misses["beforePercent"] > 50 and misses["heldOutPercent"] <= 5
    five = Demand(((5, 1.0),))
    expected = shipped.mean(five, Metric.DELAY, slower * 1.2)[0]
    assert promise(shipped, five, y * 1.2, Metric.DELAY) < expected
    assert promise(model, five, y * 1.2, Metric.DELAY) > expected


def test_it_needs_no_torch_and_writes_a_card_with_the_figures(tmp_path):
    code = "import sys; sys.modules['torch'] = None; from slicebroker.cli import main; main()"
    table, out = save(tmp_path / "t.csv", observed(5)), tmp_path / "site"
    command = [sys.executable, "-c", code, "model", "recalibrate", "srsran-throughput", table]
    shown = subprocess.check_output([*command, "--out", out], text=True, timeout=300)
    assert "Missed before" in shown and shown in (out / "README.md").read_text(encoding="utf-8")
    shipped = json.loads((bundled("models") / "srsran-throughput/model.json").read_text())
    written = json.loads((out / "model.json").read_text())
    differing = {key for key in shipped | written if shipped.get(key) != written.get(key)}
    assert differing == {"name", "summary", "measurementsSha256", "tensorsSha256"}


@pytest.mark.parametrize(
    ("model", "rows", "cause"),
    [
        ("srsran-throughput@plain", observed(5), "leave out @plain"),
        ("srsran-throughput", observed(5, seconds=10), "lower --settle-seconds"),
        ("srsran-throughput", observed(5, seconds=17), "too few usable rows"),
        ("srsran-throughput", observed(5, cores=0.002), "ran-cpu 500m to 4 cores, such as 0.002"),
        ("srsran-throughput", observed(5, users=0), "120 rows that had no users"),
        ("srsran-throughput", exported(observed(5), offeredMbps=1), "got all that they sent"),
        ("srsran-throughput", [{"cpu": 1, "bw": 1, "n_users": 1}], "has no column qos"),
        ("srsran-throughput", flow_rows(1, seconds=1), "lacks the columns"),
        ("lab-chain", flow_rows(1, seconds=1), "cannot tell which stage"),
        ("lab-chain", exported(observed(5), **{"upf-cpu": 0.1}), "only beside offeredMbps"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_explained_before_anything_is_written(tmp_path, model, rows, cause):
    result = run("recalibrate", model, save(tmp_path / "t.csv", rows), "--out", tmp_path / "m")
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in result.stderr and not (tmp_path / "m").exists()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("figure", ["1e308", "-1e308", "1e999", "inf", "1e-320"])
@pytest.mark.parametrize(
    "column", ["throughputMbps", "users", "ran-cpu", "time", "offeredMbps", "packetBytes"]
)
def test_an_impossible_figure_is_named_by_file_line_and_column(tmp_path, column, figure):
    rows = exported(observed(5), offeredMbps=50, packetBytes=1250)
    rows[40][column] = figure
    error = refusal(tmp_path, "srsran-throughput", save(tmp_path / "t.csv", rows))
    assert f"t.csv, line 42: {column} must be 0 or between" in error and f"not {figure};" in error


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("column", "figure"), [("delay_mean", "1e308"), ("in_packet_rate", "5e-324"), ("loss", "nan")]
)
def test_an_impossible_figure_of_a_vnf_is_named_too(tmp_path, column, figure):
    rows = flow_rows(1, seconds=1)
    rows[1][column] = figure
    table = save(tmp_path / f"{ModelStore().load('lab-chain').stages[0].name}.csv", rows)
    assert f".csv, line 3: {column} must be" in refusal(tmp_path, "lab-chain", table)


def test_a_column_of_nan_is_named(tmp_path):
    table = save(tmp_path / "t.csv", exported(observed(5), throughputMbps="nan"))
    error = refusal(tmp_path, "srsran-throughput", table)
    assert "t.csv, line 2 and all after it: there is no number in throughputMbps" in error


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("figure", [1e-30, 1e15])
def test_the_most_extreme_figures_that_are_read_overflow_nowhere(recalibrate, figure):
    recalibrate("srsran-throughput", exported(observed(5), throughputMbps=min(figure, 12)))
    sizes = {"upf-cpu": 0.15, "transport": 6e6, "ran-cpu": 0.14}
    rows = [{"time": second, "users": 4, **sizes, "jitterMs": figure} for second in range(60)]
    recalibrate("lab-chain", rows, name="chain")


def refusal(tmp_path, model, table):
    result = run("recalibrate", model, table, "--out", tmp_path / "m")
    assert (result.exit_code, result.stdout) == (2, "") and not (tmp_path / "m").exists()
    return result.stderr


def test_neither_the_source_nor_someone_elses_readme_is_overwritten(tmp_path):
    source = shutil.copytree(bundled("models") / "srsran-throughput", tmp_path / "source")
    table = save(tmp_path / "t.csv", observed(5))
    (tmp_path / "README.md").write_text("My notes")
    assert "would be lost" in run("recalibrate", source, table, "--out", source).stderr
    assert "not a model's card" in run("recalibrate", source, table, "--out", tmp_path).stderr
    assert not (tmp_path / "model.json").exists()


def test_two_minutes_in_windows_of_half_a_minute_are_enough(recalibrate):
    model = ModelStore([]).load("srsran-throughput")
    where = Demand(((2, 1.0),)), np.array([[2, 25e6]])
    rows = exported(observed(0.8 * promise(model, *where))[30::30])
    corrected, _ = recalibrate("srsran-throughput", rows)
    assert len(rows) == 3 and promise(corrected) < 0.9 * promise(model)
