"""A seeded run of faults. The seed fixes their order and the requests, but not the timing."""

import itertools
import random
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from slicebroker.errors import Failure
from testbed.chaos.arena import Arena
from testbed.chaos.faults import Faults
from testbed.chaos.tenants import Tenants
from testbed.servers.processes import wait_for

_ROUND = 12  # faults between two checks that enforcement converges


@dataclass
class Outcome:
    struck: Counter[str] = field(default_factory=Counter)
    reasons: Counter[str] = field(default_factory=Counter)
    lines: Counter[str] = field(default_factory=Counter)
    early_ends: Counter[str] = field(default_factory=Counter)
    convergences: int = 0
    boost_changes: int = 0
    swaps: int = 0
    handovers: int = 0
    deregistrations: int = 0
    violations: list[str] = field(default_factory=list)
    checker_objected: bool = False  # False if the run only timed out or crashed


def run(
    folder: Path,
    seed: int,
    count: int,
    *,
    only: Sequence[str] = (),
    guarded: bool = True,
    greedy_boosts: bool = False,
    round_size: int = _ROUND,
    tell: Callable[[str], None] = lambda _: None,
) -> Outcome:
    """Inject `count` faults, each kind in turn, or stop at the first violation."""
    outcome = Outcome()
    with Arena(folder, greedy_boosts) as arena:
        arena.proxy.unguarded = not guarded
        checker, tenants = arena.checker, Tenants(arena, seed)
        faults = Faults(arena, tenants).catalogue()
        if unknown := set(only) - faults.keys():
            raise Failure(f"there is no fault {min(unknown)!r}; there are: {'; '.join(faults)}")
        order = itertools.islice(_shuffled(list(only or faults), seed), 3 * count)
        try:
            if guarded:  # so that even the shortest run has a boost to get wrong
                tenants.ask_for_a_resident()
                wait_for(lambda: checker.boost_changes, "a first boost", 180)
            while outcome.struck.total() < count and not checker.violations:
                goal = min(outcome.struck.total() + round_size, count)
                with tenants.busy():
                    while outcome.struck.total() < goal and not checker.violations:
                        if (name := next(order, None)) is None:
                            raise Failure("most faults found nothing to hit: the operator is idle")
                        arena.leader()
                        if faults[name]():
                            outcome.struck[name] += 1
                            tell(f"{outcome.struck.total():4}/{count} {name}")
                        time.sleep(0.3)
                arena.converge()
                outcome.convergences += 1
            if not checker.violations:
                arena.wind_up()
        except Failure as failure:
            outcome.violations.append(str(failure))
        outcome.violations += checker.violations
        outcome.checker_objected = bool(checker.violations)
        outcome.boost_changes, outcome.swaps = checker.boost_changes, checker.swaps
        outcome.lines, outcome.early_ends = arena.lines, checker.early_ends.told
        outcome.handovers = arena.devices.handovers
        outcome.deregistrations = len(arena.devices.core.deregistered)
        outcome.violations += [f"{log} holds a traceback" for log in arena.crashes()]
        outcome.reasons.update(decision["reason"] for decision in list(checker.decisions.values()))
    return outcome


def _shuffled(names: list[str], seed: int) -> Iterator[str]:
    chance = random.Random(seed)
    while True:
        yield from chance.sample(names, len(names))
