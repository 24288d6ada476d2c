import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from slicebroker.allocation.frontier import FrontierAllocator
from slicebroker.allocation.raa import RaaAllocator
from slicebroker.model.contract import Metric
from tests.allocation.cases import cases, highs
from tests.allocation.models import FormulaModel, every_point, problem_of

SHARES = st.sampled_from([0.4, 0.25, 0.6, 0.9, 0.0, math.inf])


def assert_promise_holds(allocator, case, share):
    budget = share if share == math.inf else share * (case.prices @ highs(case.problem))
    sla = allocator.best_sla(case.problem, case.prices, case.room, budget)
    if sla is None:
        lowest = np.array([axis.low for axis in case.problem.axes])
        assert (lowest > case.room).any() or lowest @ case.prices > budget * (1 - 1e-6)
        return
    assert (sla.beta, dict(sla.thresholds).keys()) == (
        case.problem.sla.beta,
        dict(case.problem.sla.thresholds).keys(),
    )
    choice = allocator.options(replace(case.problem, sla=sla)).cheapest(case.prices, case.room)
    assert choice.cost <= budget


@settings(max_examples=120, deadline=None)
@given(cases(ripples=(0.0, 0.2)), SHARES)
def test_asking_for_the_best_sla_costs_at_most_the_budget(case, share):
    assert_promise_holds(FrontierAllocator(), case, share)


@settings(max_examples=20, deadline=None)
@given(cases(), SHARES)
def test_the_promise_holds_when_the_lattice_is_searched(case, share):
    assert_promise_holds(FrontierAllocator(exact_limit=0), case, share)


@settings(max_examples=4, deadline=None)
@given(cases(), SHARES)
def test_the_promise_holds_under_raa(case, share):
    assert_promise_holds(RaaAllocator(), case, share)


@pytest.mark.parametrize(("stages", "steps"), [(1, 35), (2, 35), (3, 20)])
@pytest.mark.parametrize("share", [0.3, 0.5])
def test_no_affordable_allocation_promises_noticeably_more(stages, steps, share):
    problem = problem_of(FormulaModel(stages), throughput=50.0, steps=steps)
    room, points = highs(problem), every_point(problem)
    prices = np.arange(1, stages + 1) / room
    budget = share * (prices @ room)
    affordable = points[points @ prices < budget] / 1000
    most = problem.model.promised(problem.demand, Metric.THROUGHPUT, 0.05, affordable).max()
    ((_, threshold),) = FrontierAllocator().best_sla(problem, prices, room, budget).thresholds
    assert threshold == pytest.approx(most, rel=0.01)
    assert threshold == float(f"{threshold:.3g}")


def test_an_sla_that_the_budget_just_buys_is_returned_unchanged():
    problem, allocator = problem_of(FormulaModel(), throughput=3.14159), FrontierAllocator()
    room = highs(problem)
    cost = allocator.options(problem).cheapest(1 / room, room).cost
    assert allocator.best_sla(problem, 1 / room, room, cost) == problem.sla
    assert allocator.best_sla(problem, 1 / room, room, cost * 0.999) != problem.sla


def test_a_threshold_that_can_be_met_is_left_alone():
    problem = problem_of(FormulaModel(), throughput=50.0, delay=77.77)
    room = highs(problem)
    thresholds = dict(FrontierAllocator().best_sla(problem, 1 / room, room, math.inf).thresholds)
    assert thresholds[Metric.DELAY] == 77.77
    assert thresholds[Metric.THROUGHPUT] < 50
