import pytest

from tests.model.synthetic import flow_rows, run, save, save_recipe, slice_rows


@pytest.fixture(scope="session")
def slice_model(tmp_path_factory):
    """The folder of a model measured end to end. Its table lies beside it."""
    folder = tmp_path_factory.mktemp("slice")
    table = save(folder / "table.csv", slice_rows())
    result = run("train", table, "--steps", 100, "--out", folder / "mine")
    assert result.exit_code == 0, result.output
    return folder / "mine"


@pytest.fixture(scope="session")
def chain_model(tmp_path_factory):
    """The folder of a chain of two queues. `cpu` serves 20 Mbit/s a core, and `link` its rate."""
    folder = tmp_path_factory.mktemp("chain")
    save(folder / "tables/first.csv", flow_rows(0.05))
    save(folder / "tables/second.csv", flow_rows(1e6, seed=1))
    recipe = save_recipe(
        folder / "recipe.yaml",
        steps=150,
        folds=3,
        stages=[
            {"name": "first", "resources": [{"name": "cpu", "unit": "cores"}]},
            {"name": "second", "resources": [{"name": "link", "unit": "bit/s"}]},
        ],
    )
    result = run("train", folder / "tables", "--recipe", recipe, "--out", folder / "queues")
    assert result.exit_code == 0, result.output
    return folder / "queues"
