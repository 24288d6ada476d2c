"""The benchmark's own checks: they must be able to fail, and its MILP must be exact."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.allocation import relu
from benchmarks.allocation.cases import Case
from benchmarks.allocation.solvers import Record
from slicebroker.allocation.frontier import FrontierAllocator
from tests.allocation.cases import highs
from tests.allocation.models import FormulaModel, problem_of


def test_each_kind_of_wrong_answer_is_a_fault():
    problem = problem_of(FormulaModel())
    case, record = Case(problem, 1 / highs(problem), highs(problem)), Record()
    record.solve(FrontierAllocator(), case)
    (right,) = record.choices
    record.choices += [
        None,
        replace(right, amounts=right.amounts - [problem.axes[0].step, 0]),
        replace(right, amounts=right.amounts + 1),
        replace(right, lower_bound=right.cost * 1.001),
    ]
    faults = record.faults([case] * 5, [case.least_cost()] * 5)
    assert [fault.split(":")[0] for fault in faults] == [f"case {n}" for n in (1, 2, 3, 4)]


@pytest.mark.parametrize("users", [2, 4])
def test_the_milp_agrees_with_exhaustive_search(users):
    model = relu.ScalarModel(FormulaModel(), (12, 8, 6))
    problem = replace(problem_of(FormulaModel(), users=users), model=model)
    case = Case(problem, np.array([1, 2]) / highs(problem), highs(problem))
    solution = relu.solve_milp(model, problem, case.prices, seconds=600)
    assert solution.proven
    assert solution.cost == pytest.approx(case.least_cost(), rel=1e-4)
