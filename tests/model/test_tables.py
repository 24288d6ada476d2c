"""Tables as people save them give the same measurements, or a message that names the cause."""

import re

import numpy as np
import pytest

from slicebroker.errors import BadInput
from slicebroker.model.contract import Metric
from slicebroker.model.training.assembly import fingerprint
from slicebroker.model.training.recipe import read_recipe
from slicebroker.model.training.sources import read_sources
from tests.model.synthetic import flow_rows, paper_rows, save, save_pair, slice_rows

ROWS = slice_rows(seconds=3, cores=(0.5, 2), rates=(5, 10), users=2)


def read(*paths):
    return read_sources(paths, None)


@pytest.fixture
def table(tmp_path):
    return save(tmp_path / "table.csv", ROWS)


def in_header(change):
    return lambda text: change(text[: text.index("\n")]) + text[text.index("\n") :]


def in_rows(change):
    def changed(text):
        header, *rows = text.splitlines()
        return "\n".join([header, *change(rows)])

    return changed


SAVED = {
    "BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "Excel's Unicode text": lambda t: t.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "old Mac lines": lambda text: text.replace("\n", "\r"),
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "a sep= line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "quoted decimal commas": lambda text: re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', text),
    "thousands separators": lambda text: text.replace(",2000,", ',"2,000",'),
    "full-width points": lambda text: text.replace(".", "\uff0e"),
    "other letter case": in_header(lambda line: line.upper().replace("_", " ")),
    "spaces": lambda text: text.replace(",", " , "),
    "a title line": lambda text: "Run of Sunday, qos by cpu\n\n" + text,
    "empty rows": lambda text: text.replace("\n", "\n\n,,,,\n"),
    "trailing commas": lambda text: text.replace("\n", ",\n"),
    "sorted otherwise": in_rows(reversed),
    "the header again": lambda text: text + text,
}


@pytest.mark.parametrize("way", SAVED)
def test_the_same_measurements_however_they_were_saved(table, way):
    expected = fingerprint(read(table).stages)
    content = SAVED[way](table.read_text())
    table.write_bytes(content if isinstance(content, bytes) else content.encode())
    assert fingerprint(read(table).stages) == expected


REFUSED = {
    "is empty": lambda text: "\n",
    "has a header but no rows": lambda text: text.splitlines()[0],
    "lacks the column qos: line 1 has time, cpu": in_header(lambda line: line + "x"),
    "has more than one column cpu": lambda text: text.replace("\n", ",cpu\n"),
    "line 1: byte 0xe9 is not valid UTF-8": lambda text: f"Débit\n{text}".encode("cp1252"),
    "is a spreadsheet": lambda text: b"PK\x03\x04",
    "is a pickle": lambda text: b"\x80\x04",
    "line 2: a quotation mark is out of place": lambda text: text.replace(",500,", ',"500,', 1),
    "most of its rows are unusable": lambda text: text.replace(",5,", ",5M,").replace(",10,", ",,"),
    "were the seconds cut off": lambda text: re.sub(r":\d\d,", ",", text),
    "no run outlasts the 15 s.*longest takes 9": in_rows(lambda rows: rows[:10]),
    "may hold a decimal mark or a thousands": lambda text: re.sub(
        r"\.\d+", "", text.replace(",", ";")
    ).replace(";2000;", ";2.000;"),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_table_that_cannot_be_read_is_named_with_the_cause(table, cause):
    content = REFUSED[cause](table.read_text())
    table.write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(BadInput, match=f"table.csv.*{cause}"):
        read(table)


def test_values_are_in_base_units_and_the_unsettled_rows_are_gone(table):
    (data,) = read(table).stages
    assert data.settings[0].tolist() == [1, 0.5, 5e6]
    assert data.outputs[:, 0].tolist() == [float(r["qos"]) for r in ROWS if r["qos"] != "99.5000"]


def test_every_row_is_used_or_counted(tmp_path):
    rows = [dict(row) for row in ROWS]
    for index, column, cell in [
        (15, "qos", "fast"),
        (16, "qos", "inf"),
        (33, "qos", ""),
        (34, "cpu", "-5"),
        (51, "n_users", "1.5"),
        (52, "bw", "0"),
        (69, "time", "noon"),
    ]:
        rows[index][column] = cell
    table = save(tmp_path / "table.csv", [*rows, rows[-1]])
    table.write_text(table.read_text() + "\n2027-01-10 19:00:00,500")
    sources = read(table)
    assert [note.removeprefix(f"{table}: skipped ") for note in sources.notes] == [
        "2 bad rows: qos is not a number (lines 17, 18)",
        "1 bad row: qos has no value (line 35)",
        "1 bad row: cpu is negative (line 36)",
        "1 bad row: n_users is not a whole number (line 53)",
        "1 bad row: bw is zero (line 54)",
        "1 bad row: time is not like 2027-01-10 18:00:05, or seconds (line 71)",
        "1 bad row: it has other than the header's 5 cells (line 148)",
        "1 empty row",
        "1 duplicate row",
        "120 unsettled rows: the first 15 s of each run",
    ]
    assert sources.stages[0].stage.rows == len(ROWS) - 7 - 120


def test_the_papers_layout_gives_what_a_sweep_of_the_same_packets_gives(tmp_path):
    ours = save(tmp_path / "upf.csv", flow_rows(0.05, capacities=(2, 4, 8)))
    theirs = save_pair(tmp_path / "upf", *paper_rows(lambda capacity: 50 * capacity))
    (sweep,), (paper,) = read(ours).stages, read(theirs).stages
    assert paper.stage.resources == sweep.stage.resources
    assert paper.stage.metrics == (Metric.LOSS, Metric.DELAY, Metric.JITTER)
    assert paper.log_inputs == pytest.approx(sweep.log_inputs)
    assert paper.outputs == pytest.approx(sweep.outputs, rel=1e-3, abs=1e-9)
    assert paper.settings == pytest.approx(sweep.settings, rel=0.1)  # its load is not stated


def test_the_papers_slice_table_has_a_pair_of_resources(tmp_path):
    folder = save_pair(tmp_path / "slice", *paper_rows(lambda c: f"({500 * c}, {c})", seconds=2))
    ranges = [(axis.name, axis.low, axis.high) for axis in read(folder).stages[0].stage.resources]
    assert ranges == [("ran-cpu", 1, 4), ("transport", 2e6, 8e6)]


def test_a_folder_of_the_papers_vnfs_is_a_chain_even_across_a_tunnel(tmp_path):
    for name, header in (("ran", 36), ("ovs", 36), ("upf", 0), ("slice", 0)):
        save_pair(tmp_path / name, *paper_rows(lambda c: 10 * c, header=header, seconds=2))
    sources = read(tmp_path)
    headers = [(data.stage.name, data.stage.header_bytes) for data in sources.stages]
    assert headers == [("upf", 0), ("ovs", 36), ("ran", 36)]
    assert sources.stages[1].settings[:, :2] == pytest.approx(sources.stages[0].settings[:, :2])
    assert "differ by +36 bytes" in sources.notes[0]


def test_lists_that_pandas_cut_short_cost_only_the_jitter(tmp_path):
    ingress, egress = paper_rows(lambda capacity: 50 * capacity, seconds=2)
    (whole,) = read(save_pair(tmp_path / "upf", ingress, egress)).stages
    egress[0]["time_in_sys_arr"] = "[0.1 0.2 ... 0.3]"
    sources = read(save_pair(tmp_path / "upf", ingress, egress))
    assert sources.stages[0].outputs[:, :2] == pytest.approx(whole.outputs[:, :2])
    assert sources.stages[0].stage.metrics == (Metric.LOSS, Metric.DELAY)
    assert "the model has no jitter" in sources.notes[0]


def test_pairs_that_do_not_match_and_pickles_are_refused(tmp_path):
    ingress, egress = paper_rows(lambda capacity: 50 * capacity, seconds=1)
    folder = save_pair(tmp_path / "upf", ingress, egress[1:])
    with pytest.raises(BadInput, match=r"has 12 rows and .* has 11"):
        read(folder)
    (folder / "input_dataset.csv").rename(folder / "input_dataset.pkl")
    with pytest.raises(BadInput, match="loading its pickle would run code"):
        read(folder)


def test_a_window_in_which_nothing_arrived_counts_as_the_worst(tmp_path):
    rows = flow_rows(0.05, seconds=2)
    rows[0] |= {name: "" for name in rows[0] if name.startswith(("out_", "delay_"))} | {"loss": 1}
    (data,) = read(save(tmp_path / "upf.csv", rows)).stages
    assert data.values[Metric.LOSS][data.setting[0]][0] == 100
    assert data.values[Metric.DELAY][data.setting[0]][0] == np.nanmax(data.outputs[:, 1])


STAGE = "{name: s, resources: [{name: cpu, unit: cores}]}"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("stages: [", "line 2: did not find expected"),
        ("", "the recipe: Input should be"),
        (f"stages: [{STAGE.replace('cores', 'GHz')}]", "stages.0.resources.0.unit"),
        (f"stages: [{STAGE}]\nstep: 5", "step: Extra inputs"),
        (f"stages: [{STAGE}, {STAGE}]", "two resources have the same name"),
        (f"stages: [{STAGE}]\nsettleSeconds: 5", "needs the time column"),
        (f"stages: [{STAGE}]\nconfidencePercent: {{1: 100}}", "less than 100"),
    ],
)
def test_a_wrong_recipe_is_named_with_the_cause(tmp_path, text, cause):
    (tmp_path / "recipe.yaml").write_text(text)
    with pytest.raises(BadInput, match=f"recipe.yaml.*{cause}"):
        read_recipe(tmp_path / "recipe.yaml")
