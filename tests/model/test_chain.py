"""Chains of VNFs: against the queues that made their tables, and through autograd."""

import numpy as np
import pytest
import torch

from slicebroker.model.contract import Demand, Metric, Sla, Traffic
from slicebroker.model.files import section
from slicebroker.model.gaussian import forward, load_features
from slicebroker.model.store import load_folder, repeat_stages
from tests.model.synthetic import SPREAD, flow_rows, queue, run, save, save_recipe

TWO = Demand(((2, 1.0),))  # 2 Mbit/s
Y = np.array([[0.125, 3.5e6], [0.25, 2.5e6], [0.45, 7e6]])  # between the measured amounts
LOADS = 2 / (Y * [20, 1e-6])


@pytest.fixture(params=["queues", "queues@plain"])
def model(request, chain_model):
    return load_folder(chain_model, request.param)


def test_means_are_those_of_the_two_queues_in_a_row(model):
    loss, delay = np.array([[queue(load) for load in pair] for pair in LOADS]).transpose(2, 0, 1)
    delivered = (1 - loss).prod(axis=1)
    assert model.metrics == tuple(Metric)
    assert model.mean(TWO, Metric.DELAY, Y) == pytest.approx(1000 * delay.sum(axis=1), rel=0.1)
    assert model.mean(TWO, Metric.LOSS, Y) == pytest.approx(100 * (1 - delivered), abs=2)
    assert model.mean(TWO, Metric.THROUGHPUT, Y) == pytest.approx(delivered, rel=0.03)


def test_a_combined_sla_holds_on_fresh_draws_from_the_queues(chain_model):
    model, random = load_folder(chain_model, "queues"), np.random.default_rng(5)
    for y, loads in zip(Y[:, None], LOADS, strict=True):
        most = {m: model.promised(TWO, m, 0.05, y)[0] for m in (Metric.LOSS, Metric.DELAY)}
        assert model.keeps(TWO, Sla(tuple(most.items()), 0.1), y)[0]
        apart = sum(model.degradation(TWO, Sla((each,), 0.1), y) for each in most.items())
        assert model.degradation(TWO, Sla(tuple(most.items()), 0.1), y) == pytest.approx(apart)
        arrived = sent = random.poisson(250, 20_000)
        delays = 0
        for loss, delay in map(queue, loads):
            arrived = random.binomial(arrived, 1 - loss)
            delays += 1000 * delay * np.exp(SPREAD * random.normal(size=len(sent)))
        missed = (100 * (1 - arrived / sent) > most[Metric.LOSS]) | (delays > most[Metric.DELAY])
        assert missed.mean() <= 0.1
        assert most[Metric.DELAY] < 1.5 * np.quantile(delays, 0.95)


@pytest.mark.parametrize("metric", list(Metric))
def test_autograd_agrees_with_finite_differences_for_every_stage(model, metric):
    point = Y[:1] * 1.013
    sla = Sla(((metric, float(model.promised(TWO, metric, 0.4, point)[0])),), 0.05)

    def smooth(logs):
        return model.surrogate(TWO, sla, logs.exp(), 5.0)

    logs = torch.tensor(np.log(point), requires_grad=True)
    assert torch.autograd.gradcheck(smooth, logs, eps=1e-7, atol=1e-4)
    (slopes,) = torch.autograd.grad(smooth(logs).sum(), logs)
    assert (slopes < 0).all()


def test_a_sharp_surrogate_is_the_strict_degradation(model):
    sla = Sla(((Metric.DELAY, 12.0), (Metric.LOSS, 6.0)), 0.05)
    strict = model.degradation(TWO, sla, Y)
    assert np.ptp(strict) > 0.1
    assert model.surrogate(TWO, sla, torch.tensor(Y), 1e7).numpy() == pytest.approx(
        strict, abs=1e-3
    )


def test_reparameterised_samples_are_those_of_drawing_stage_by_stage(chain_model):
    model, random, count = load_folder(chain_model, "q@plain"), np.random.default_rng(1), 5000
    flow = load_features(model.stages[0], [np.full(count, 2e6), np.full(count, 1000.0)])
    delays = 0
    for stage, tensors, amount in zip(model.stages, model.files.tensors, Y[0], strict=True):
        inputs = np.c_[flow, np.full(count, np.log(amount))]
        drawn = random.normal(*forward(np, section(tensors, "network."), inputs))
        delays += np.exp(drawn[:, stage.metrics.index(Metric.DELAY)]) - 0.1
        flow = drawn[:, len(stage.metrics) :]
    (samples,) = model.samples(np, TWO, 2, [Metric.DELAY], Y[:1])
    levels = [0.05, 0.5, 0.95]
    assert np.quantile(samples, levels) == pytest.approx(np.quantile(delays, levels), rel=0.03)
    (again,) = model.samples(torch, TWO, 2, [Metric.DELAY], torch.tensor(Y[:1]))
    assert again.numpy() == pytest.approx(samples)


def test_a_stage_is_fed_what_the_one_before_lets_through(chain_model):
    """A starved first stage drops half, so the second one's delay is that of a lighter load."""
    model = load_folder(chain_model, "q@plain")
    delay = model.mean(Demand(((4, 1.0),)), Metric.DELAY, np.array([[0.1, 4e6]]))[0]
    thinned, full = (1000 * (queue(2.0)[1] + queue(load)[1]) for load in (0.5, 1.0))
    assert abs(delay - thinned) < abs(delay - full) / 2


def test_a_class_may_give_other_traffic_within_the_measured_range(model):
    sla = Sla(((Metric.DELAY, 50.0),), 0.05)
    heavy = Demand(((1, 1.0),), Traffic(2, 1000))
    assert list(model.mean(heavy, Metric.DELAY, Y)) == list(model.mean(TWO, Metric.DELAY, Y))
    assert "2 users send 6" in model.outside_range(Demand(TWO.users, Traffic(3, 1000)), sla)
    assert "1000 bytes, not 64" in model.outside_range(Demand(TWO.users, Traffic(1, 64)), sla)


def test_repeated_stages_add_their_delays(chain_model):
    model = load_folder(chain_model, "queues")
    longer = repeat_stages(model, list("abcdef"))
    assert [each.name for each in longer.inputs] == list("abcdef")
    delays = longer.mean(TWO, Metric.DELAY, np.tile(Y, 3))
    assert delays == pytest.approx(3 * model.mean(TWO, Metric.DELAY, Y), abs=1e-3)


def test_six_vnfs_with_six_resources_train_and_fit_a_configmap(tmp_path):
    table = flow_rows(0.05, capacities=(2, 8), seconds=3)
    tables = [save(tmp_path / f"{index}.csv", table) for index in range(6)]
    stages = [{"name": n, "resources": [{"name": n, "unit": "cores"}]} for n in "abcdef"]
    recipe = save_recipe(tmp_path / "recipe.yaml", steps=20, folds=2, stages=stages)
    assert run("train", *tables, "--recipe", recipe, "--out", tmp_path / "six").exit_code == 0
    assert sum(path.stat().st_size for path in tmp_path.glob("six/model.*")) < 1 << 20
    model = load_folder(tmp_path / "six", "six")
    delays = model.mean(TWO, Metric.DELAY, 0.4 - 0.3 * np.eye(7, 6))
    assert (delays[:6] > delays[6]).all()
