import math

import numpy as np
import pytest
from hypothesis import given, settings

from slicebroker.allocation.lattice import Lattice, grid
from slicebroker.allocation.raa import RaaAllocator
from tests.allocation.cases import cases, highs
from tests.allocation.models import FormulaModel, feasible_points, least_cost, problem_of


@settings(max_examples=15, deadline=None)
@given(cases())
def test_raa_is_feasible_and_the_optimum_lies_between_its_bound_and_its_cost(case):
    optimum = least_cost(feasible_points(case.problem), case.prices, case.room)
    choice = RaaAllocator().options(case.problem).cheapest(case.prices, case.room)
    if optimum == math.inf:
        assert choice is None
    else:
        case.assert_allowed(choice)
        assert choice.lower_bound * (1 - 1e-9) <= optimum <= choice.cost * (1 + 1e-9)


@pytest.mark.parametrize("sla", [{"throughput": 3.0}, {"throughput": None, "delay": 10.0}])
def test_descent_improves_on_the_grid_whether_more_or_less_is_better(sla):
    problem = problem_of(FormulaModel(), **sla)
    room, lattice = highs(problem), Lattice(problem)
    prices = np.array([1.0, 1.5]) / room
    coarse = grid(np.zeros(2, dtype=np.int64), lattice.top, 36)
    start = least_cost(lattice.amounts(coarse[lattice.keeps(coarse)]), prices, room)
    cost = RaaAllocator().options(problem).cheapest(prices, room).cost
    assert cost < start
    assert cost <= 1.03 * least_cost(feasible_points(problem), prices, room)


def test_the_lower_bound_prices_each_resource_at_its_own_least_feasible_amount():
    problem = problem_of(FormulaModel())
    room = highs(problem)
    choice = RaaAllocator().options(problem).cheapest(1 / room, room)
    assert choice.lower_bound == pytest.approx((feasible_points(problem).min(axis=0) / room).sum())


def test_at_zero_prices_raa_still_makes_the_slice_small_and_always_the_same():
    problem = problem_of(FormulaModel())
    room = highs(problem)
    first, second = (RaaAllocator().options(problem).cheapest(np.zeros(2), room) for _ in range(2))
    assert first.amounts.tolist() == second.amounts.tolist()
    least = least_cost(feasible_points(problem), 1 / room, room)
    assert (first.amounts / room).sum() <= 1.03 * least


def test_raa_lists_feasible_alternatives_and_none_for_a_hopeless_sla():
    problem = problem_of(FormulaModel())
    minimal = RaaAllocator().options(problem).minimal
    assert len(minimal) > 1
    assert problem.model.keeps(problem.demand, problem.sla, minimal / 1000).all()
    assert len(RaaAllocator().options(problem_of(FormulaModel(), throughput=50.0)).minimal) == 0
