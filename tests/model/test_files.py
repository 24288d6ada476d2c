"""Model files: finding them, refusing damaged ones, and opening those of earlier releases."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from slicebroker.bundled import bundled
from slicebroker.errors import BadInput
from slicebroker.model.contract import Demand, Metric
from slicebroker.model.files import DESCRIPTION, TENSORS, ModelFiles, read_model, write_model
from slicebroker.model.store import ModelStore, load_folder
from slicebroker.model.training.card_parts import CARD, PLOTS
from slicebroker.model.training.recipe import RECIPE, read_recipe
from tests.model.synthetic import run

STORED = Path(__file__).parents[1] / "fixtures/v0.1/model"
BOUND = "bound.throughputMbps"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(STORED / "end-to-end", tmp_path / "mine")


@pytest.mark.parametrize(
    "case", json.loads((STORED / "predictions.json").read_text()), ids=lambda case: case["model"]
)
def test_a_model_saved_by_release_0_1_predicts_what_it_did(case):
    result = run("predict", STORED / case["model"], *case["options"].split(), "-o", "json")
    assert json.loads(result.stdout) == {
        metric: pytest.approx(answer, rel=1e-6) for metric, answer in case["answer"].items()
    }


def describing(change):
    def damage(folder):
        document = json.loads((folder / DESCRIPTION).read_text())
        change(document)
        (folder / DESCRIPTION).write_text(json.dumps(document))

    return damage


def in_bytes(name, change):
    return lambda folder: (folder / name).write_bytes(change((folder / name).read_bytes()))


def in_tensor(key, change):
    """Damage under a checksum that fits it."""

    def damage(folder):
        files = read_model(folder, "mine")
        tensors = dict(files.tensors[0])
        if (changed := change(tensors.pop(key))) is not None:
            tensors[key] = changed
        write_model(ModelFiles(files.description, (tensors,)), folder)

    return damage


DAMAGE = {
    "json has the newer format 2": describing(lambda d: d.update(format=2, novelty=1)),
    "json: it states no format": describing(lambda d: d.pop("format")),
    "json: stages: Field required": describing(lambda d: d.pop("stages")),
    "json, line \\d+: .*end of stream": in_bytes(DESCRIPTION, lambda data: data[:99]),
    "safetensors: its checksum": in_bytes(TENSORS, lambda data: data[:-1] + b"\x07"),
    "safetensors: its checksum is not": in_bytes(TENSORS, lambda data: data[:999]),
    "safetensors: No such file": lambda folder: (folder / TENSORS).unlink(),
    "safetensors: users has another range": describing(
        lambda d: d["stages"][0]["loads"][0].update(high=50)
    ),
    "safetensors: it lacks the tensor 'levels'": in_tensor("levels", lambda _: None),
    "safetensors: the levels .* do not rise": in_tensor("levels", np.flip),
    "safetensors: the promises .* are not monotone": in_tensor(BOUND, np.flip),
    "safetensors: .* finite numbers": in_tensor(BOUND, lambda table: table * np.nan),
    "safetensors: .* half precision": in_tensor(BOUND, lambda table: table.astype(np.int32)),
}


@pytest.mark.parametrize("cause", DAMAGE)
def test_a_damaged_or_newer_model_is_refused_by_name(folder, cause):
    DAMAGE[cause](folder)
    with pytest.raises(BadInput, match=f"model mine.*mine/model.{cause}"):
        ModelStore([folder.parent]).load("mine")


def test_a_description_saved_by_an_editor_is_the_same_model(folder):
    digest = load_folder(folder, "mine").digest
    in_bytes(DESCRIPTION, lambda data: data.decode().replace("\n", "\r\n").encode("utf-16"))(folder)
    assert load_folder(folder, "mine").digest == digest


def test_a_delay_beyond_half_precision_is_not_promised_as_its_limit(tmp_path):
    folder = shutil.copytree(STORED / "vnf", tmp_path / "vnf")
    in_tensor("bound.delayMs", lambda table: np.full_like(table, np.finfo(np.float16).min))(folder)
    demand, y = Demand(((1, 1.0),)), np.array([[0.3]])
    assert load_folder(folder, "vnf").promised(demand, Metric.DELAY, 0.05, y)[0] >= 1e9


def test_own_models_come_first_and_a_replaced_one_is_noticed(folder):
    store = ModelStore([folder.parent])
    first, shipped = store.load("mine"), store.load("srsran-throughput")
    assert store.load("mine") is first
    assert len({first.digest, shipped.digest, store.load("mine@plain").digest}) == 3
    in_tensor(BOUND, lambda table: table / 2)(folder)
    assert store.load("mine").digest != first.digest
    digest = store.load("mine").digest
    folder.rename(folder.with_name("srsran-throughput"))
    assert store.load("srsran-throughput").digest == digest


@pytest.mark.parametrize(
    ("name", "cause"),
    [("nope", "not found; there are: .*mine, srsran-throughput"), ("../mine", "not a model name")],
)
def test_a_wrong_name_is_explained(folder, name, cause):
    with pytest.raises(BadInput, match=cause):
        ModelStore([folder.parent]).load(name)


@pytest.mark.parametrize("name", ModelStore().names())
def test_a_shipped_model_fits_a_configmap_and_has_its_recipe_and_card(name):
    folder = bundled("models") / name
    description = read_model(folder, name).description
    assert sum((folder / file).stat().st_size for file in (DESCRIPTION, TENSORS)) < 1 << 20
    assert description.name == name
    assert description.credit == read_recipe(folder / RECIPE).credit != ""
    card = (folder / CARD).read_text(encoding="utf-8")
    assert "## Promises on unseen settings" in card
    assert all((folder / plot).exists() for plot in PLOTS)
    assert all(f" {stage.rows} " in card for stage in description.stages)
