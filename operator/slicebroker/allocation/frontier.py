"""The default allocator. It finds an SLA's feasible allocations once, for all prices.

| Model        | Small lattice                       | Large lattice                            |
|--------------|-------------------------------------|------------------------------------------|
| monotone     | exact, by bisection between columns | rays, descent, branch and bound          |
| not monotone | exact, by scanning every point      | RAA over starts and price ratios, descent |
"""

import numpy as np

from slicebroker.allocation import inverse
from slicebroker.allocation.cache import OptionsCache
from slicebroker.allocation.contract import Amounts, Options, Problem
from slicebroker.allocation.exact import ExactOptions, monotone_frontier, scanned_frontier
from slicebroker.allocation.lattice import Lattice, volume
from slicebroker.allocation.raa import raa_frontier
from slicebroker.allocation.search import SearchedOptions, ray_frontier
from slicebroker.model.contract import Floats, Sla


class FrontierAllocator:
    """Finds and caches each SLA's frontier.

    Threads may share it. An answer never depends on what the cache holds.
    """

    def __init__(self, *, exact_limit: int = 20_000, cached_points: int = 500_000) -> None:
        """Make an allocator that solves up to `exact_limit` columns exactly.

        For a model that is not monotone, the limit counts points.
        """
        self._exact_limit = exact_limit
        self._cache = OptionsCache(self._solve, cached_points)

    def options(self, problem: Problem) -> Options:
        """Return the allocations that keep a problem's SLA."""
        return self._cache.get(problem)

    def best_sla(
        self, problem: Problem, prices: Floats, room: Amounts, budget: float
    ) -> Sla | None:
        """Return the SLA nearest to the problem's that `budget` buys within `room`, or None."""
        exact = self._always_exact(Lattice(problem))
        return inverse.best_sla(self, problem, prices, room, budget, exact=exact)

    def _always_exact(self, lattice: Lattice) -> bool:
        """Return True if the lattice is small enough to solve exactly for any SLA."""
        top = np.maximum(lattice.top, 0)
        per_column = int(top.max()) + 1 if lattice.problem.model.monotone else 1
        return volume(np.zeros_like(top), top) <= self._exact_limit * per_column

    def _solve(self, problem: Problem) -> tuple[Options, int]:
        """Return a problem's options by the method in the table above, and their number."""
        lattice = Lattice(problem)
        options: Options
        if (lattice.top < 0).any():
            options = ExactOptions(lattice, np.empty((0, len(problem.axes)), dtype=np.int64))
        elif not problem.model.monotone:
            if self._always_exact(lattice):
                options = ExactOptions(lattice, scanned_frontier(lattice))
            else:
                options = SearchedOptions(problem, raa_frontier(lattice))
        elif (frontier := monotone_frontier(lattice, self._exact_limit)) is not None:
            options = ExactOptions(lattice, frontier)
        else:
            options = SearchedOptions(problem, ray_frontier(lattice))
        return options, len(options.minimal)
