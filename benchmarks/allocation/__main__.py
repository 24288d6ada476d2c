"""`python -m benchmarks.allocation`. It fails on a wrong answer, and never on a timing."""

import itertools
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import fmean
from typing import Any

import click
import numpy as np

from benchmarks.allocation import relu
from benchmarks.allocation.busy_ledger import RESERVATIONS, decision_seconds
from benchmarks.allocation.cases import Case, cases, example, timed
from benchmarks.allocation.solvers import Record, seconds_when_known
from slicebroker.admission.catalog import Catalog
from slicebroker.admission.offering import Offering
from slicebroker.allocation.contract import Problem
from slicebroker.allocation.frontier import FrontierAllocator
from slicebroker.allocation.raa import RaaAllocator
from slicebroker.api.quantity import MILLI
from slicebroker.api.substrate import PolicyName, SubstrateSpec
from slicebroker.cli import options
from slicebroker.cli.output import print_table, progress
from slicebroker.errors import Failure
from slicebroker.model.contract import Demand, Metric, Sla, Traffic
from slicebroker.model.store import repeat_stages

_PARTS = ("testbed", "lab", "chain", "milp")
_MILP_USERS = (2, 3, 4)


@dataclass
class Report:
    rows: list[tuple[str, ...]] = field(default_factory=list)
    profile: list[tuple[str, ...]] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)

    def add(
        self, on: str, measure: str, ours: str, other: str = "", target: str = "", met: bool = True
    ) -> None:
        verdict = target and f"{target}: {'met' if met else 'MISSED'}"
        self.rows.append((on, measure, ours, other, verdict))

    def add_record(
        self, on: str, name: str, record: Record, some: Sequence[Case], least: Sequence[float]
    ) -> int:
        """Returns the number of wrong answers."""
        faults, count = record.faults(some, least), len(some)
        self.faults += [f"{on}, {name}, {fault}" for fault in faults]
        share = f"{record.model_seconds / sum(record.seconds):.0%}"
        work = (f"{each / count:,.0f}" for each in (record.calls, record.points))
        self.profile.append((on, name, _ms(fmean(record.seconds)), *work, share))
        return len(faults)


def _ms(seconds: float) -> str:
    return f"{float(f'{seconds * 1000:.3g}'):,g} ms"


def _traffic(offering: Offering) -> Traffic | None:
    given = offering.spec.traffic
    return Traffic(given.rate_mbps, given.packet_bytes) if given else None


def against_raa(report: Report, substrate: SubstrateSpec, offering: Offering, count: int) -> None:
    on, ours, raa = offering.model.name, Record(), Record()
    some = list(
        itertools.islice(cases(offering.model, offering.axes, _traffic(offering), 0), count)
    )
    least, known = [], []
    Record().solve(RaaAllocator(), some[0])  # torch's first call is slow
    with progress(on, count, "SLAs") as done:
        for case in some:
            least.append(case.least_cost())  # first, so that both find the model's tables built
            ours.solve(allocator := FrontierAllocator(), case)
            raa.solve(RaaAllocator(), case)
            known.append(seconds_when_known(allocator, case))
            done()
    wrong = report.add_record(on, "Frontier", ours, some, least)
    raa_wrong = report.add_record(on, "RAA", raa, some, least)
    solvable = [case for case, cost in zip(some, least, strict=True) if cost < math.inf]
    if not solvable or wrong or raa_wrong:
        return

    over, raa_over = ours.excess(least), raa.excess(least)
    report.add(
        on,
        f"cost over exhaustive search, mean and worst of {len(solvable)}",
        f"{fmean(over):.2%}, {max(over):.2%}",
        f"RAA {fmean(raa_over):.2%}, {max(raa_over):.2%}",
        "0.5%, 2%",
        fmean(over) < 0.005 and max(over) < 0.02,
    )
    report.add(
        on, f"infeasible or falsely unachievable, of {count}", f"{wrong}", f"RAA {raa_wrong}"
    )
    new, baseline = fmean(ours.seconds), fmean(raa.seconds)
    report.add(
        on,
        "a new SLA, mean (worst)",
        f"{_ms(new)} ({_ms(max(ours.seconds))})",
        f"RAA {_ms(baseline)}: {baseline / new:,.0f} times",
        "10 times, 100 ms",
        baseline >= 10 * new and new <= 0.1,
    )
    again = fmean(known)
    report.add(
        on,
        "a known SLA at new prices",
        _ms(again),
        f"RAA {_ms(baseline)}: {baseline / again:,.0f} times",
        "500 times",
        baseline >= 500 * again,
    )
    for policy in (PolicyName.OPA, PolicyName.ADAPTIVE):
        decision, refusal = decision_seconds(substrate, offering, solvable, policy)
        measure = f"{policy} decides and commits, {RESERVATIONS:,} reservations"
        report.add(on, measure, _ms(decision), "", "1 ms", decision < 0.001)
        if refusal is not None:
            report.add(on, f"{policy} refuses there, with all advice", _ms(refusal))


def long_chain(report: Report, offering: Offering, count: int) -> None:
    """Too large to search exhaustively. The model is monotone, so its room tells if it can be."""
    names = [f"{each.name}-{turn}" for turn in (1, 2) for each in offering.model.inputs]
    chains = {
        offering.model.name: (offering.model, offering.axes),
        f"{offering.model.name} twice": (repeat_stages(offering.model, names), offering.axes * 2),
    }
    streams = [cases(model, axes, _traffic(offering), 1) for model, axes in chains.values()]
    short, long, some, least = Record(), Record(), [], []
    with progress("six VNFs", count, "SLAs") as done:
        for pair in itertools.islice(zip(*streams, strict=True), count):
            for record, case in zip((short, long), pair, strict=True):
                problem = case.problem
                top = [min(a.high, r - (r - a.low) % a.step) for a, r in _with_room(case)]
                fits = problem.model.keeps(problem.demand, problem.sla, np.array([top]) / MILLI)[0]
                record.solve(FrontierAllocator(), case)
            some.append(case)
            least.append(math.nan if fits else math.inf)
            done()
    on = list(chains)[1]
    report.add_record(on, "Frontier", long, some, least)
    six, three = fmean(long.seconds), fmean(short.seconds)
    other = f"{len(offering.axes)} resources {_ms(three)}: {six / three:.1f} times"
    report.add(
        on, f"a new SLA, {len(names)} resources", _ms(six), other, "10 times", six <= 10 * three
    )
    if gaps := [choice.cost / choice.lower_bound - 1 for choice in long.choices if choice]:
        measure = f"cost over its proven bound, mean and worst of {len(gaps)}"
        report.add(on, measure, f"{fmean(gaps):.2%}, {max(gaps):.2%}")


def _with_room(case: Case) -> Any:
    return zip(case.problem.axes, case.room.tolist(), strict=True)


def against_milp(report: Report, offering: Offering, seconds: float) -> None:
    room = np.array([axis.high for axis in offering.axes])
    for size, hidden in relu.SIZES.items():
        on, ours, some, solutions, spent = f"ReLU {size}", Record(), [], [], []
        model: Any = relu.ScalarModel(offering.model, hidden)
        with progress(on, len(_MILP_USERS), "SLAs") as done:
            for users in _MILP_USERS:
                asked = float(model.throughput(users, 0.6 * room[None] / MILLI)[0]) * 0.99
                sla = Sla(((Metric.THROUGHPUT, asked),), 0.05)
                case = Case(
                    Problem(model, Demand(((users, 1.0),)), sla, offering.axes), 1 / room, room
                )
                ours.solve(FrontierAllocator(), case)
                solution, took = timed(relu.solve_milp, model, case.problem, case.prices, seconds)
                some.append(case)
                solutions.append(solution)
                spent.append(took)
                done()
        if report.add_record(on, "Frontier", ours, some, [case.least_cost() for case in some]):
            continue
        gaps = [
            c.cost / s.cost - 1
            for c, s in zip(ours.choices, solutions, strict=True)
            if c and s.cost
        ]
        proven = sum(each.proven for each in solutions)
        report.add(
            on,
            "cost over HiGHS's best, mean",
            f"{round(fmean(gaps), 6) + 0:+.2%}" if gaps else "-",
            f"HiGHS answered {len(gaps)} and proved {proven} of {len(some)}",
        )
        ratio, least = sum(spent) / sum(ours.seconds), "" if proven == len(some) else "over "
        other = f"HiGHS {least}{_ms(fmean(spent))}: {least}{ratio:,.0f} times"
        target = "100 times" if size == "large" else ""
        report.add(on, "a new SLA", _ms(fmean(ours.seconds)), other, target, ratio >= 100)


@click.command(help=__doc__)
@click.option("--slas", type=click.IntRange(min=1), default=120, show_default=True)
@click.option("--milp-seconds", type=click.FloatRange(min=0.1), default=8.0, show_default=True)
@click.option("--only", multiple=True, type=click.Choice(_PARTS), default=_PARTS)
@options.models_option
def main(
    slas: int, milp_seconds: float, only: tuple[str, ...], model_folders: tuple[Path, ...]
) -> None:
    report, catalog = Report(), Catalog(model_folders)
    try:
        for name in ("testbed", "lab"):
            if name in only:
                against_raa(report, *example(f"{name}.yaml", catalog), slas)
        if "chain" in only:
            long_chain(report, example("lab.yaml", catalog)[1], slas)
        if "milp" in only:
            against_milp(report, example("testbed.yaml", catalog)[1], milp_seconds)
    except Failure as error:
        raise click.ClickException(str(error)) from error
    load = f"{os.cpu_count()} cores at a load average of {os.getloadavg()[1]:.1f}"
    click.echo(f"Times are the process's CPU time on one thread, side by side; {load}.\n")
    print_table(("model", "measure", "frontier", "beside", "target"), report.rows)
    click.echo("\nWhere the time of a new SLA goes:\n")
    headings = ("model", "allocator", "time", "model calls", "points", "in the model")
    print_table(headings, report.profile)
    if report.faults:
        raise click.ClickException("wrong answers:\n" + "\n".join(report.faults))


if __name__ == "__main__":
    main()
