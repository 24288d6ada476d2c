"""Bounds the offline optimum: the most value that anyone who knew all requests could admit.

An integer programme picks at most one of each request's minimal allocations, within capacity in
every slot. HiGHS solves its linear relaxation, which bounds the optimum from above, and then looks
for an integer solution near it, which bounds it from below.
"""

from dataclasses import dataclass

import highspy
import numpy as np

from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.decision import decide
from slicebroker.allocation.contract import Amounts
from slicebroker.api.pricing import PolicyName
from slicebroker.errors import Failure
from slicebroker.evaluation.simulation import repriced
from slicebroker.evaluation.workload import Instance
from slicebroker.model.contract import Floats

_WINDOWS, _LEAST_WINDOW = 20, 40  # at most, and requests in each at least


@dataclass(frozen=True)
class Candidate:
    """A request that an empty substrate would take, if it were free."""

    value: float
    first: int
    stop: int
    allocations: Amounts  # (points, resources)
    arrived: int = 0  # the slot in which it is decided


@dataclass(frozen=True)
class Optimum:
    """An upper and a lower bound on the offline optimum."""

    bound: float  # no choice of requests earns more
    found: float | None  # some choice earns this; None if none was looked for

    @property
    def gap(self) -> float | None:
        """Return by what share the lower bound lies under the upper, or None without one."""
        return None if self.found is None else max(1 - self.found / self.bound, 0.0)

    def knowing(self, revenue: float) -> "Optimum":
        """Return the bounds, given that a policy did earn `revenue`, which is a solution too."""
        return Optimum(self.bound, None if self.found is None else max(self.found, revenue))


def candidates_of(instance: Instance) -> list[Candidate]:
    """Return the requests that an empty substrate would take, with their minimal allocations."""
    free = repriced(instance, policy=PolicyName.GREEDY, charge=None, floor_per_hour=None)
    shares = [each.model_copy(update={"budget_per_month": None}) for each in free.substrate.quotas]
    empty = Ledger(free.substrate.model_copy(update={"quotas": tuple(shares)}))
    candidates = []
    for request in instance.requests:
        offering = instance.offerings[request.spec.slice_class]
        outcome = decide(empty, offering, request, request.created)
        if outcome.reservation and outcome.slots and outcome.sizing:
            points = outcome.sizing.minimal
            fitting = points[(points <= empty.capacity).all(axis=1)]
            if outcome.price and not len(fitting):  # a searched frontier is incomplete
                fitting = outcome.price.choice.amounts[None]
            candidates.append(
                Candidate(
                    request.spec.value,
                    *outcome.slots,
                    fitting,
                    request.created // instance.substrate.slot_duration,
                )
            )
    return candidates


def offline_optimum(instance: Instance, candidates: list[Candidate], seconds: float) -> Optimum:
    """Return bounds on the offline optimum. With 0 seconds, no integer solution is looked for.

    Endpoints count as one more resource unless one is shared. Which endpoint a request names,
    and quotas, are left out; that can only raise the bound.
    """
    if not candidates:
        return Optimum(0.0, None)
    capacity = np.array([float(each.capacity) for each in instance.substrate.all_resources])
    shares = np.concatenate([each.allocations for each in candidates]) / capacity
    endpoints = instance.substrate.endpoints
    if not any(endpoint.shared for endpoint in endpoints):
        shares = np.column_stack([shares, np.full(len(shares), 1 / len(endpoints))])
    owners = np.repeat(np.arange(len(candidates)), [len(each.allocations) for each in candidates])
    values = np.array([each.value for each in candidates])
    unit = float(values.max())  # HiGHS's tolerances are absolute

    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    highs.passModel(_relaxation(candidates, owners, shares, values / unit))
    if highs.run() == highspy.HighsStatus.kError:
        # A process has one pool of HiGHS threads, and the caller may have given it another size.
        highs.setOptionValue("threads", 0)
        highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        status = highs.modelStatusToString(highs.getModelStatus())
        raise Failure(f"HiGHS could not bound the offline optimum: {status}")
    bound = highs.getInfo().objective_function_value * unit
    return Optimum(bound, _integer_revenue(highs, owners, seconds) * unit if seconds else None)


def _relaxation(
    candidates: list[Candidate], owners: Amounts, shares: Floats, values: Floats
) -> highspy.HighsLp:
    """Return the linear programme.

    Its columns are a choice for each allocation, and then the use of each resource at each start.

    Use can rise only at a start. A row says that it is the use at the start before, plus what
    starts, less what ends; so a long stay needs no more entries than a short one.
    """
    starts = np.unique([each.first for each in candidates])
    firsts = starts.searchsorted([each.first for each in candidates])[owners]
    stops = starts.searchsorted([each.stop for each in candidates])[owners]
    choices, width = shares.shape
    uses, resources = len(starts) * width, np.arange(width)

    # Each column's rows and coefficients. Rows from `uses` on let a request be taken once.
    rows = np.hstack([firsts[:, None] * width + resources, stops[:, None] * width + resources])
    entries = np.hstack(
        [np.where(rows < uses, np.hstack([shares, -shares]), 0), np.ones((choices, 1))]
    )
    rows = np.hstack([rows, uses + owners[:, None]])
    use_rows = np.arange(uses)[:, None] + [0, width]
    use_entries = np.where(use_rows < uses, [-1.0, 1.0], 0)

    lp = highspy.HighsLp()
    lp.sense_ = highspy.ObjSense.kMaximize
    lp.num_col_, lp.num_row_ = choices + uses, uses + len(candidates)
    lp.col_cost_ = np.concatenate([values[owners], np.zeros(uses)])
    lp.col_lower_, lp.col_upper_ = np.zeros(choices + uses), np.ones(choices + uses)
    lp.row_lower_ = np.zeros(uses + len(candidates))
    lp.row_upper_ = np.concatenate([np.zeros(uses), np.ones(len(candidates))])
    counts = np.concatenate([[0], (entries != 0).sum(axis=1), (use_entries != 0).sum(axis=1)])
    lp.a_matrix_.start_ = counts.cumsum()
    lp.a_matrix_.index_ = np.concatenate([rows[entries != 0], use_rows[use_entries != 0]])
    lp.a_matrix_.value_ = np.concatenate([entries[entries != 0], use_entries[use_entries != 0]])
    return lp


def _integer_revenue(highs: highspy.Highs, owners: Amounts, seconds: float) -> float:
    """Round the relaxation's answer to a whole solution, and return that solution's value.

    It works through one window of requests after another.

    Within a window HiGHS searches the integer programme, with all other choices held as they are.
    In the same time that comes far nearer the bound than one search over everything.
    """
    count = len(owners)
    values = np.array(highs.getLp().col_cost_[:count])
    taken = np.array(highs.getSolution().col_value[:count]).clip(0, 1)
    everything = np.arange(count, dtype=np.int32)
    requests = owners[-1] + 1
    windows = int(np.clip(requests // _LEAST_WINDOW, 1, _WINDOWS))
    highs.setOptionValue("time_limit", seconds / windows)
    highs.setOptionValue("mip_rel_gap", 0.0)
    for window in range(windows):
        # It reaches back half a window, to use what rounding left free at the seam.
        first, stop = (window - 0.5) * requests / windows, (window + 1) * requests / windows
        inside = (first <= owners) & (owners < stop)
        taken[inside] = taken[inside] > 1 - 1e-6
        kinds = inside.astype(np.uint8)  # 1 is HighsVarType.kInteger, and 0 kContinuous
        highs.changeColsBounds(count, everything, taken * ~inside, np.maximum(taken, inside))
        highs.changeColsIntegrality(count, everything, kinds)
        highs.setSolution(count, everything, taken)
        highs.run()
        if highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible:
            found = np.array(highs.getSolution().col_value[:count]).round()[inside]
            if values[inside] @ found > values[inside] @ taken[inside]:
                taken[inside] = found
    return float(values @ taken)
