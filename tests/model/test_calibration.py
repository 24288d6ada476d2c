"""Calibration and its figures, against laws whose quantiles are known."""

from itertools import product
from pathlib import Path

import highspy
import numpy as np
import pytest

from slicebroker.model.calibrated import CalibratedModel
from slicebroker.model.contract import Demand, Metric
from slicebroker.model.description import Axis, Stage
from slicebroker.model.store import load_folder
from slicebroker.model.training import assembly
from slicebroker.model.training.bottleneck import fit_bottleneck
from slicebroker.model.training.calibration import LEVELS, _quantile_regression, calibrate
from slicebroker.model.training.evaluation import BETAS, Outcome, Trial, splits, wasserstein
from slicebroker.model.training.fitting import Options
from slicebroker.model.training.forecast import Forecast
from slicebroker.model.training.measurements import Measurements
from slicebroker.model.training.recipe import Recipe
from slicebroker.model.training.sources import read_sources
from tests.model.synthetic import SPREAD, throughput

UNSEEN = list(product((1, 2, 3), (0.7, 1.5, 2.5, 3.5), (7, 15, 25, 35)))


@pytest.fixture(scope="module")
def measured(slice_model):
    return read_sources([slice_model.parent / "table.csv"], None).stages[0]


@pytest.mark.parametrize("beta", [0.01, 0.05, 0.1])
def test_promises_hold_between_the_measured_amounts_and_stay_near_the_truth(slice_model, beta):
    model, random = load_folder(slice_model, "mine"), np.random.default_rng(9)
    shares, missed = [], []
    for users, cores, mbps in UNSEEN:
        demand, y = Demand(((users, 1.0),)), np.array([[cores, 1e6 * mbps]])
        promised = model.promised(demand, Metric.THROUGHPUT, beta, y)[0]
        shares.append(promised / throughput(users, cores, mbps, beta))
        runs = throughput(users, cores, mbps) * np.exp(SPREAD * random.normal(size=(20, 60)))
        missed += list((runs < promised).mean(axis=1))
    assert max(shares) <= 1
    assert np.mean(shares) >= 0.85
    assert np.mean(np.array(missed) <= beta) >= 0.9


def test_the_bottleneck_curve_recovers_the_law(measured):
    predicted = fit_bottleneck(measured).predict(np.array(UNSEEN) * [1, 1, 1e6])
    assert np.exp(predicted) == pytest.approx([throughput(*each) for each in UNSEEN], rel=0.03)


def drifting(metric, distances, seed):
    """Settings whose mean strays from the forecast by 0.3 · distance, as a deviation."""
    random, count = np.random.default_rng(seed), len(distances)
    logs = 5 + 0.3 * distances[:, None] * random.normal(size=(count, 1))
    logs = logs + 0.001 * random.normal(size=(count, 20))
    axis = Axis(name="users", unit="users", low=1, high=1)
    stage = Stage(name="s", loads=[axis], resources=[axis], metrics=[metric], settings=1, rows=1)
    setting, none = np.repeat(np.arange(count), 20), np.zeros(count)
    data = Measurements(stage, None, None, setting, None, np.exp(logs).reshape(-1, 1))
    centre = np.full(count, 5 if metric.more_is_better else -5)
    return Forecast(centre, none, none, none, distances), data


@pytest.mark.parametrize("metric", [Metric.THROUGHPUT, Metric.DELAY])
def test_the_margin_grows_with_distance_as_the_error_does(metric):
    trial = drifting(metric, np.linspace(0.1, 1, 2000), 0)
    margins = calibrate([trial], metric, np.full(len(LEVELS), 0.95))
    asked, _ = drifting(metric, np.array([0, 0.1, 0.5, 1]), 1)
    margin = asked.centre - margins.bounds(asked)[list(LEVELS).index(0.1)]
    assert margin == pytest.approx(1.645 * 0.3 * np.array([0.1, 0.1, 0.5, 1]), abs=0.05)


@pytest.mark.parametrize("seed", range(20))
def test_the_quantile_regression_is_as_good_as_a_linear_program(seed):
    random = np.random.default_rng(seed)
    near = random.random(60) < 0.3  # as with loss, only the settings near a knee have errors
    signs = random.lognormal(size=(60, 4)) * (0.01 + near[:, None])
    risks = np.c_[np.ones(60), signs[:, :2], 10 / (1 + 3 * signs[:, 2]), random.random(60)]
    targets = near * 3 * random.normal(size=60)

    solver = highspy.Highs()
    solver.silent()
    solver.setOptionValue("threads", 1)  # as everywhere: a process has only one pool of threads
    fitted = [solver.addVariable(lb=low) for low in (-solver.inf, 0, 0, 0, 0)]
    for row, target in zip(risks.tolist(), targets.tolist(), strict=True):
        over, under = solver.addVariable(obj=0.95), solver.addVariable(obj=0.05)
        line = sum(x * each for x, each in zip(row, fitted, strict=True))
        solver.addConstr(line + over - under == target)
    solver.run()

    coefficients = _quantile_regression(risks, targets, 0.95)
    errors = targets - risks @ coefficients
    assert (coefficients[1:] >= 0).all()
    loss = np.where(errors > 0, 0.95 * errors, -0.05 * errors).sum()
    assert loss == pytest.approx(solver.getObjectiveValue(), rel=0.02)


def test_an_error_at_the_knee_does_not_forbid_a_small_loss_with_ample_cpu():
    """The table is from UERANSIM's gNB in `make core-check`. It lost nothing from 120m on."""
    stage = {"name": "gnb", "resources": [{"name": "ran-cpu", "unit": "cores"}]}
    recipe = Recipe.model_validate({"steps": 400, "stages": [stage]})
    stages = read_sources([Path(__file__).with_name("gnb.csv")], recipe).stages
    description, options = assembly.describe("m", recipe, stages, 0), assembly.options_of(recipe, 0)
    model = CalibratedModel(assembly.train(description, stages, options, lambda: None), "m")
    short, ample = model.promised(Demand(((4, 1.0),)), Metric.LOSS, 0.05, np.array([[0.07], [0.2]]))
    assert short > 14 and ample < 2  # the worst second at 70m lost 14%


def test_held_out_parts_share_no_allocation_with_the_rest(measured):
    ways = splits(measured, Options(0, 20, 5, np.array([0.95])))
    assert (np.sum(ways["whole allocations"], axis=0) == 1).all()
    for fold in ways["whole allocations"]:
        held_out, rest = ({*map(tuple, measured.allocations[part])} for part in (fold, ~fold))
        assert not held_out & rest
    assert len(ways["a whole amount of each resource"]) == 3
    for fold in ways["a whole amount of each resource"]:
        assert [len(set(amounts)) for amounts in measured.allocations[~fold].T] == [4, 4]


def test_figures_against_hand_calculation():
    def outcome(rows, mean, promised):
        return Outcome(rows, {"x": mean}, {"x": np.full(len(BETAS), promised)}, np.zeros(200))

    rows = np.arange(1.0, 12)  # its 10% quantile is 2
    trial = Trial("s", "h", Metric.THROUGHPUT, [outcome(rows, 6, 2), outcome(rows + 6, 15, 10)])
    promises = trial.promises("x", 0.1)
    assert promises.settings_kept == 0.5
    assert promises.pooled_misses == pytest.approx((1 + 3) / 22)
    assert promises.share_of_quantile == pytest.approx((2 / 2 + 10 / 8) / 2)
    accuracy = trial.accuracy("x")
    assert accuracy.pearson == pytest.approx(np.sqrt(9 / (9 + 10)))  # variances between and within
    assert accuracy.wasserstein == pytest.approx((30 / 11 / 6 + 39 / 11 / 12) / 2)


def test_wasserstein_is_the_mean_gap_between_sorted_samples():
    first, second = np.random.default_rng(0).gamma(2, size=(2, 100))
    expected = np.abs(np.sort(first) - np.sort(second)).mean()
    assert wasserstein(np.repeat(first, 3), second) == pytest.approx(expected)
