import math
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import NormalDist

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from slicebroker.allocation.contract import Axis
from slicebroker.allocation.frontier import FrontierAllocator
from tests.allocation.cases import cases, highs
from tests.allocation.models import FormulaModel, feasible_points, least_cost, problem_of

NOISE_AT_95_PERCENT = 1 + 0.08 * NormalDist().inv_cdf(189.5 / 200)


@dataclass(frozen=True)
class CountingModel(FormulaModel):
    asked: list = field(default_factory=list)

    def keeps(self, demand, sla, y):
        self.asked.append(len(y))
        return super().keeps(demand, sla, y)


def rows(points):
    return sorted(map(tuple, points.tolist()))


@settings(max_examples=40, deadline=None)
@given(cases(ripples=(0.0, 0.2)))
def test_the_frontier_is_exactly_the_minimal_feasible_points(case):
    feasible = feasible_points(case.problem)
    minimal = [p for p in feasible if (feasible <= p).all(axis=1).sum() == 1]
    assert rows(FrontierAllocator().options(case.problem).minimal) == rows(np.array(minimal))


@settings(max_examples=60, deadline=None)
@given(cases(ripples=(0.0, 0.2)))
def test_the_choice_is_the_optimum_and_says_so(case):
    optimum = least_cost(feasible_points(case.problem), case.prices, case.room)
    choice = FrontierAllocator().options(case.problem).cheapest(case.prices, case.room)
    if optimum == math.inf:
        assert choice is None
    else:
        case.assert_allowed(choice)
        assert choice.cost == pytest.approx(optimum, rel=1e-9) == choice.lower_bound


@settings(max_examples=40, deadline=None)
@given(cases())
def test_the_search_for_large_lattices_is_near_exact_and_its_bound_holds(case):
    optimum = least_cost(feasible_points(case.problem), case.prices, case.room)
    options = FrontierAllocator(exact_limit=0).options(case.problem)
    choice = options.cheapest(case.prices, case.room)
    if optimum == math.inf:
        assert choice is None
    else:
        case.assert_allowed(choice)
        assert choice.lower_bound <= optimum * (1 + 1e-9)
        assert choice.cost <= optimum * 1.005


def test_an_unfinished_search_still_gives_a_true_bound():
    problem = problem_of(FormulaModel(6), users=2, throughput=None, delay=14.0, steps=35)
    room = highs(problem)
    # Identical stages at equal prices: by convexity the continuous optimum gives each the same.
    rate = 6 * 20 * 2 * NOISE_AT_95_PERCENT / 14.0
    prices = np.array([8e-3, 1e-9] * 3)  # 1 for each Mbit/s of any stage
    choice = FrontierAllocator().options(problem).cheapest(prices, room)
    assert 0.5 * choice.cost < choice.lower_bound < 6 * rate <= choice.cost <= 6 * rate * 1.01


def test_a_model_with_holes_on_a_large_lattice_is_solved_by_batched_raa():
    problem = problem_of(FormulaModel(ripple=0.2))
    feasible, room = feasible_points(problem), highs(problem)
    options = FrontierAllocator(exact_limit=0).options(problem)
    assert set(rows(options.minimal)) <= set(rows(feasible))
    for ratio in (0.2, 1.0, 5.0):
        prices = np.array([1, ratio]) / room
        choice, optimum = options.cheapest(prices, room), least_cost(feasible, prices, room)
        assert choice.lower_bound <= optimum
        assert choice.cost <= optimum * 1.02


@pytest.mark.parametrize("exact_limit", [0, 20_000])
@pytest.mark.parametrize("prices", [(0, 0), (1, 0), (0, 1e-7)])
def test_ties_go_to_the_least_normalised_amount(exact_limit, prices):
    problem = problem_of(FormulaModel())
    feasible, prices = feasible_points(problem), np.array(prices, dtype=float)
    tied = feasible[feasible @ prices == (feasible @ prices).min()]
    options = FrontierAllocator(exact_limit=exact_limit).options(problem)
    chosen = options.cheapest(prices, highs(problem)).amounts
    assert (chosen / highs(problem)).sum() == pytest.approx((tied / highs(problem)).sum(1).min())


@pytest.mark.parametrize("stages", [2, 3, 6])
def test_the_work_stays_bounded_at_the_finest_step(stages):
    model = CountingModel(stages)
    problem = problem_of(model, delay=6.0 * stages, steps=10**12)
    room = highs(problem)
    choice = FrontierAllocator().options(problem).cheapest(1 / room, room)
    assert sum(model.asked) < 100_000
    assert model.keeps(problem.demand, problem.sla, choice.amounts[None] / 1000)[0]
    coarse = FrontierAllocator().options(problem_of(model, delay=6.0 * stages, steps=5))
    assert choice.lower_bound <= choice.cost <= coarse.cheapest(1 / room, room).cost


def test_an_axis_with_no_amounts_makes_the_sla_unachievable():
    problem = problem_of(FormulaModel())
    problem = replace(problem, axes=(Axis(500, 400, 100, 400), problem.axes[1]))
    options = FrontierAllocator().options(problem)
    assert options.minimal.shape == (0, 2)
    assert options.cheapest(np.ones(2), np.full(2, 10**12)) is None


def test_a_known_sla_does_not_ask_the_model_again():
    model, allocator = CountingModel(), FrontierAllocator()
    room = highs(problem_of(model))
    allocator.options(problem_of(model))
    model.asked.clear()
    assert allocator.options(problem_of(model)).cheapest(1 / room, room)
    assert model.asked == []


def test_a_full_cache_forgets_the_sla_used_longest_ago():
    model, allocator = FormulaModel(), FrontierAllocator(cached_points=200)
    first, second, third = (problem_of(model, throughput=t) for t in (2.0, 2.1, 2.2))
    options = {problem: allocator.options(problem) for problem in (first, second, first, third)}
    assert allocator.options(first) is options[first]
    assert allocator.options(second) is not options[second]


@settings(max_examples=5, deadline=None)
@given(st.lists(cases(), min_size=4, max_size=4), st.sampled_from([0, 20_000]))
def test_threads_and_the_cache_change_no_answer(some, exact_limit):
    def answer(allocator, case):
        choice = allocator.options(case.problem).cheapest(case.prices, case.room)
        return choice and (choice.amounts.tolist(), choice.cost, choice.lower_bound)

    alone = [answer(FrontierAllocator(exact_limit=exact_limit), case) for case in some]
    shared = FrontierAllocator(exact_limit=exact_limit, cached_points=200)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda case: answer(shared, case), some * 3)) == alone * 3


def test_a_monotone_model_never_needs_torch():
    program = """
import sys
import numpy as np
from slicebroker.allocation.frontier import FrontierAllocator
from tests.allocation.models import FormulaModel, problem_of
for stages in (2, 6):
    problem, room = problem_of(FormulaModel(stages)), np.full(stages, 10**12)
    assert FrontierAllocator().best_sla(problem, np.full(stages, 1e-10), room, 0.6 * stages)
assert "torch" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], check=True, cwd=Path(__file__).parents[2])
