"""What admission relies on, for the shipped models and for freshly trained ones."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from slicebroker.model.chain import sign
from slicebroker.model.contract import Demand, Metric, Sla
from slicebroker.model.store import ModelStore, load_folder

seeds = st.integers(0, 2**32)
betas = st.floats(0.01, 0.9)
demands = st.dictionaries(st.integers(1, 3), st.floats(0.05, 1), min_size=1).map(
    lambda users: Demand(tuple(sorted(users.items())))
)


@pytest.fixture(scope="module", params=[*ModelStore().names(), "slice_model", "chain_model"])
def model(request):
    if request.param.endswith("_model"):
        return load_folder(request.getfixturevalue(request.param), request.param)
    return ModelStore().load(request.param)


def points(model, seed, count=40):
    low, high = np.log([(each.low, each.high) for each in model.inputs]).T
    return np.exp(np.random.default_rng(seed).uniform(low, high, (count, len(low))))


def one(users):
    return Demand(((users, 1.0),))


@given(demands, betas, seeds, st.sampled_from([1e-15, 1e-6, 0.01, 1.0]))
def test_more_resource_is_never_worse(model, demand, beta, seed, step):
    less = points(model, seed)
    more = less * (1 + step * np.random.default_rng(seed).integers(0, 2, less.shape))
    thresholds = []
    for metric in model.metrics:
        before, after = (model.promised(demand, metric, beta, y) for y in (less, more))
        assert (sign(metric) * after >= sign(metric) * before).all()
        means = [sign(metric) * model.mean(demand, metric, y) for y in (less, more)]
        assert (means[1] >= means[0]).all()
        thresholds.append((metric, before[0]))
    sla = Sla(tuple(thresholds), beta)
    assert (model.degradation(demand, sla, more) <= model.degradation(demand, sla, less)).all()


@given(st.integers(1, 2), betas, seeds)
def test_more_users_are_never_better(model, users, beta, seed):
    y = points(model, seed)
    for metric in model.metrics:
        few, many = (model.promised(one(n), metric, beta, y) for n in (users, users + 1))
        assert (sign(metric) * many <= sign(metric) * few).all()
        few, many = (model.mean(one(n), metric, y) for n in (users, users + 1))
        assert (sign(metric) * many <= sign(metric) * few).all()


@given(demands, betas, betas, seeds)
def test_tolerating_more_never_promises_less(model, demand, first, second, seed):
    y = points(model, seed)
    for metric in model.metrics:
        strict, loose = (model.promised(demand, metric, b, y) for b in sorted((first, second)))
        assert (sign(metric) * loose >= sign(metric) * strict).all()


@given(demands, betas, seeds)
def test_the_promise_is_the_strictest_threshold_that_is_kept(model, demand, beta, seed):
    y = points(model, seed, 1)
    for metric in model.metrics:
        (promised,) = model.promised(demand, metric, beta, y)
        for threshold, kept in ((promised, True), (promised + sign(metric) * 1e-6, False)):
            sla = Sla(((metric, threshold),), beta)
            assert model.keeps(demand, sla, y)[0] == kept
            assert (model.degradation(demand, sla, y)[0] <= beta * (1 + 1e-9)) == kept


@given(seeds)
def test_user_counts_weigh_by_their_users(model, seed):
    y, metric = points(model, seed), model.metrics[0]
    sla = Sla(((metric, float(np.median(model.mean(one(2), metric, y)))),), 0.05)
    apart = [model.degradation(one(users), sla, y) for users in (1, 3)]
    together = model.degradation(Demand(((1, 0.75), (3, 0.25))), sla, y)
    assert together == pytest.approx((apart[0] + apart[1]) / 2, abs=1e-6)


@pytest.mark.parametrize("kind", ["", "@plain"])
def test_an_answer_does_not_depend_on_its_batch(chain_model, kind):
    model = load_folder(chain_model, "queues" + kind)
    y = points(model, 0, 20)
    together = model.promised(one(2), Metric.DELAY, 0.05, y)
    assert [model.promised(one(2), Metric.DELAY, 0.05, row[None])[0] for row in y] == list(together)


def test_nothing_is_promised_outside_the_measured_range(model):
    lax = Sla(((Metric.THROUGHPUT, 1e-4),), 0.5)
    top = np.array([[each.high for each in model.inputs]])
    assert model.keeps(one(1), lax, top)[0]
    assert not model.keeps(one(99), lax, top)[0]
    assert "99" in model.outside_range(one(99), lax)
    assert "too few measurements" in model.outside_range(one(1), Sla(lax.thresholds, 1e-6))
    for index, each in enumerate(model.inputs):
        for amount in (0.99 * each.low, np.nan):
            y = top.copy()
            y[0, index] = amount
            assert not model.keeps(one(1), lax, y)[0]
    far, near = (model.promised(one(2), Metric.THROUGHPUT, 0.05, y) for y in (10 * top, top))
    assert far == near


@pytest.mark.parametrize("name", ["srsran-throughput", "srsran-throughput@plain"])
def test_a_metric_that_the_model_lacks_is_refused_by_name(name):
    model = ModelStore().load(name)
    sla = Sla(((Metric.THROUGHPUT, 0.1), (Metric.DELAY, 1e6)), 0.5)
    assert model.outside_range(one(1), sla) == (
        f"model {name} predicts throughputMbps but not delayMs, so leave that out of the SLA"
    )
    assert not model.keeps(one(1), sla, np.array([[4, 4e7]]))[0]
