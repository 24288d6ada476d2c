import itertools
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from slicebroker.api.pricing import PolicyName
from slicebroker.evaluation import workload
from slicebroker.evaluation.optimum import Candidate, candidates_of, offline_optimum
from slicebroker.evaluation.simulation import simulate
from slicebroker.evaluation.workload import Instance
from tests.admission.market import NOW, SLOT, offering_on, request, substrate

CAPACITY = np.array([4000, 40 * 10**9])
TIME_ENOUGH = 600.0


def instance(requests=(), **fields):
    spec = substrate(slices=1, **fields)
    return Instance(spec, {"c": offering_on(spec)}, requests)


@st.composite
def candidates(draw):
    tenths = st.tuples(st.integers(1, 9), st.integers(1, 9))
    first, points = draw(st.integers(0, 4)), draw(st.lists(tenths, min_size=1, max_size=2))
    stop = first + draw(st.integers(1, 4))
    return Candidate(draw(st.floats(0.1, 10)), first, stop, np.array(points) * CAPACITY // 10)


def brute_force(some, endpoints):
    best = 0.0
    for picks in itertools.product(*([None, *each.allocations] for each in some)):
        use, value = np.zeros((8, 3), dtype=np.int64), 0.0
        for each, amounts in zip(some, picks, strict=True):
            if amounts is not None:
                use[each.first : each.stop] += [*amounts, 1]
                value += each.value
        if (use <= [*CAPACITY, endpoints]).all():
            best = max(best, value)
    return best


@settings(max_examples=30)
@given(st.lists(candidates(), min_size=1, max_size=6), st.sampled_from([9, 2, 1]))
def test_the_optimum_is_that_of_brute_force_and_the_bound_lies_above_it(some, endpoints):
    given = instance(endpoints=[{"snssai": str(n + 1)} for n in range(endpoints)])
    optimum, best = offline_optimum(given, some, TIME_ENOUGH), brute_force(some, endpoints)
    assert optimum.found == pytest.approx(best, rel=1e-5)
    assert best <= optimum.bound * (1 + 1e-6)


def test_the_bound_takes_a_part_of_a_request():
    requests = [request(6, mbps=30), request(3, mbps=20), request(1e9, mbps=41)]
    given = instance(requests)
    optimum = offline_optimum(given, candidates_of(given), TIME_ENOUGH)
    assert (optimum.found, optimum.bound) == pytest.approx((6, 6 + 3 / 2))
    assert optimum.gap == pytest.approx(0.2)


def test_windows_of_many_requests_join_into_a_solution_that_fits():
    """Two of three fit each slot, and the relaxation takes half of the third."""
    some = [
        Candidate(value, slot, slot + 1, CAPACITY[None] * 4 // 10)
        for slot in range(60)
        for value in (1.0, 3.0, 2.0)
    ]
    optimum = offline_optimum(instance(), some, TIME_ENOUGH)
    assert (optimum.found, optimum.bound) == pytest.approx((60 * 5, 60 * 5.5))


def test_a_simulation_counts_revenue_acceptance_and_use():
    requests = [
        request(1, mbps=30, minutes=2),
        request(5, mbps=20, at=NOW + SLOT),
        request(2, mbps=20, minutes=9, at=NOW + 3 * SLOT),
    ]
    run = simulate(instance(requests), PolicyName.GREEDY)
    assert (run.revenue, run.acceptance) == (3, 2 / 3)
    assert run.use == pytest.approx(dict.fromkeys(("cpu", "link"), (0.75 + 0.75 + 0 + 0.5) / 4))


def test_the_bound_is_found_in_a_program_that_has_run_highs_on_two_threads():
    program = """
import highspy
from slicebroker.evaluation import optimum, workload

theirs = highspy.Highs()
theirs.silent()
theirs.setOptionValue("threads", 2)
theirs.maximize(theirs.addVariable(ub=1))
instance = workload.instance_of(workload.BASE, 0, 5)
print(optimum.offline_optimum(instance, optimum.candidates_of(instance), 0).bound)
"""
    ours = workload.instance_of(workload.BASE, 0, 5)
    printed = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert float(printed) == pytest.approx(offline_optimum(ours, candidates_of(ours), 0).bound)
