"""Random single-slice problems that are small enough for exhaustive search."""

from dataclasses import dataclass

import numpy as np
from hypothesis import strategies as st

from slicebroker.allocation.contract import Problem
from tests.allocation.models import FormulaModel, problem_of


def highs(problem):
    return np.array([axis.high for axis in problem.axes])


@dataclass(frozen=True)
class Case:
    problem: Problem
    prices: np.ndarray
    room: np.ndarray

    def assert_allowed(self, choice):
        problem = self.problem
        assert problem.model.keeps(problem.demand, problem.sla, choice.amounts[None] / 1000)[0]
        for amount, axis, room in zip(choice.amounts, problem.axes, self.room, strict=True):
            assert axis.low <= amount <= min(axis.high, room)
            assert (amount - axis.low) % axis.step == 0


@st.composite
def cases(draw, ripples=(0.0,)):
    stages = draw(st.sampled_from([2, 3, 1]))
    delay = draw(st.none() | st.floats(2.0, 8.0))
    problem = problem_of(
        FormulaModel(stages, draw(st.sampled_from(ripples))),
        users=draw(st.sampled_from([3, 1, 5, ((1, 0.7), (4, 0.3))])),
        throughput=draw(st.floats(1.5, 7.0)),
        delay=delay and delay * stages,
        beta=draw(st.sampled_from([0.05, 0.01, 0.2])),
        steps=draw(st.sampled_from([10, 7, 1] if stages == 3 else [35, 17, 2])),
    )

    def each(values):
        return np.array(draw(st.lists(values, min_size=stages, max_size=stages)))

    prices = each(st.floats(0.05, 20) | st.just(0.0)) / highs(problem)
    room = each(st.sampled_from([1.0, 3.0, 0.85, 0.7, 0.5, 0.1])) * highs(problem)
    return Case(problem, prices, room.astype(np.int64))
