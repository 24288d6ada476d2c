"""`python -m benchmarks.allocation`. It fails on a wrong answer, and never on a timing."""

import math
import os
from pathlib import Path
from statistics import fmean
from typing import Any

import click
import numpy as np

from benchmarks.allocation import relu
from benchmarks.allocation.busy_ledger import RESERVATIONS, decision_seconds, pricings, roomy
from benchmarks.allocation.cases import Case, cases, example, timed
from benchmarks.allocation.report import Report, ms
from benchmarks.allocation.solvers import Record, seconds_when_known
from benchmarks.allocation.windows import crowded_ledger, window_seconds
from slicebroker.admission.sizing.catalog import Catalog
from slicebroker.admission.sizing.offering import Offering
from slicebroker.allocation.contract import Problem
from slicebroker.allocation.frontier import FrontierAllocator
from slicebroker.allocation.raa import RaaAllocator
from slicebroker.api.quantity import MILLI
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.cli import options
from slicebroker.cli.output import print_table, progress
from slicebroker.errors import Failure
from slicebroker.model.contract import Demand, Metric, Sla
from slicebroker.model.store import repeat_stages

_PARTS = ("testbed", "lab", "chain", "milp")
_MILP_USERS = (2, 3, 4)


def against_raa(report: Report, substrate: SubstrateSpec, offering: Offering, count: int) -> None:
    """Cases are drawn until `count` of them have an answer."""
    on, ours, raa = offering.model.name, Record(), Record()
    stream = cases(offering.model, offering.axes, seed=0)
    some, least, known = [], [], []
    solvable: list[Case] = []
    Record().solve(RaaAllocator(), next(filter(Case.fits, stream)))  # torch's first call is slow
    with progress(on, count, "SLAs") as done:
        while len(solvable) < count:
            some.append(case := next(stream))
            least.append(case.least_cost())  # first, so that both find the model's tables built
            ours.solve(allocator := FrontierAllocator(), case)
            raa.solve(RaaAllocator(), case)
            if least[-1] < math.inf:
                known.append(seconds_when_known(allocator, case))
                solvable.append(case)
                done()
    wrong = report.add_record(on, "Frontier", ours, some, least)
    raa_wrong = report.add_record(on, "RAA", raa, some, least)
    if wrong or raa_wrong:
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
        on, f"infeasible or falsely unachievable, of {len(some)}", f"{wrong}", f"RAA {raa_wrong}"
    )
    new, baseline = fmean(ours.seconds), fmean(raa.seconds)
    report.add(
        on,
        "a new SLA, mean (worst)",
        f"{ms(new)} ({ms(max(ours.seconds))})",
        f"RAA {ms(baseline)}: {baseline / new:,.0f} times",
        "10 times, 100 ms",
        baseline >= 10 * new and new <= 0.1,
    )
    again = fmean(known)
    report.add(
        on,
        "a known SLA at new prices",
        ms(again),
        f"RAA {ms(baseline)}: {baseline / again:,.0f} times",
        "500 times",
        baseline >= 500 * again,
    )
    for policy, pricing in pricings(substrate).items():
        priced = substrate.model_copy(update={"pricing": pricing})
        decision, refusal = decision_seconds(priced, offering, solvable, pricing.policy)
        measure = f"{policy} decides and commits, {RESERVATIONS:,} reservations"
        report.add(on, measure, ms(decision), "", "1 ms", decision < 0.001)
        if refusal is not None:
            report.add(on, f"{policy} refuses there, with all advice", ms(refusal))
        crowded = crowded_ledger(roomy(priced), offering, solvable[0])
        measure = f"{policy}, a week's window, 4,000 reservations"
        for outcome, took in window_seconds(crowded, offering, solvable[0]):
            report.add(on, f"{measure}, {outcome}", ms(took), "", "50 ms", took < 0.05)
        for step in (60, 61):  # with 61 s, every second of a slot is a start that has to be tried
            for outcome, took in window_seconds(crowded, offering, solvable[0], step):
                title = f"{measure}, 96 steps of {step} s, {outcome}"
                report.add(on, title, ms(took), "", "1 s", took < 1)


def long_chain(report: Report, offering: Offering, count: int) -> None:
    """The model's stages twice over, which is too large to search exhaustively."""
    on, short, long = f"{offering.model.name} twice", Record(), Record()
    names = [f"{each.name}-{turn}" for turn in (1, 2) for each in offering.model.inputs]
    shorter = filter(Case.fits, cases(offering.model, offering.axes, seed=1))
    longer = filter(Case.fits, cases(repeat_stages(offering.model, names), offering.axes * 2, 1))
    some = []
    with progress(on, count, "SLAs") as done:
        for _ in range(count):
            short.solve(FrontierAllocator(), next(shorter))
            some.append(next(longer))
            long.solve(FrontierAllocator(), some[-1])
            done()
    least = [math.nan] * count
    report.add_record(on, "Frontier", long, some, least)
    six, three = fmean(long.seconds), fmean(short.seconds)
    other = f"{len(offering.axes)} resources {ms(three)}: {six / three:.1f} times"
    report.add(
        on, f"a new SLA, {len(names)} resources", ms(six), other, "10 times", six <= 10 * three
    )
    if gaps := [choice.cost / choice.lower_bound - 1 for choice in long.choices if choice]:
        measure = f"cost over its proven bound, mean and worst of {len(gaps)}"
        report.add(on, measure, f"{fmean(gaps):.2%}, {max(gaps):.2%}")


def against_milp(report: Report, offering: Offering, seconds: float) -> None:
    room = np.array([axis.high for axis in offering.axes])
    for size, hidden in relu.SIZES.items():
        on, ours, some, solutions, spent = f"ReLU {size}", Record(), [], [], []
        model: Any = relu.ScalarModel(offering.model, hidden)
        with progress(on, len(_MILP_USERS), "SLAs") as done:
            for users in _MILP_USERS:
                asked = float(model.throughput(users, 0.6 * room[None] / MILLI)[0]) * 0.99
                sla = Sla(((Metric.THROUGHPUT, asked),), 0.05)
                problem = Problem(model, Demand(((users, 1.0),)), sla, offering.axes)
                case = Case(problem, 1 / room, room)
                ours.solve(FrontierAllocator(), case)
                solution, took = timed(relu.solve_milp, model, case.problem, case.prices, seconds)
                some.append(case)
                solutions.append(solution)
                spent.append(took)
                done()
        costs = [case.least_cost() for case in some]
        if report.add_record(on, "Frontier", ours, some, costs):
            continue
        worst = max(c.cost / cost - 1 for c, cost in zip(ours.choices, costs, strict=True) if c)
        report.add(on, "cost over exhaustive search, worst", f"{round(worst, 6) + 0:.2%}")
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
        other = f"HiGHS {least}{ms(fmean(spent))}: {least}{ratio:,.0f} times"
        target = "100 times" if size == "large" else ""
        report.add(on, "a new SLA", ms(fmean(ours.seconds)), other, target, ratio >= 100)


@click.command(help=__doc__)
@click.option("--slas", type=click.IntRange(min=1), default=100, show_default=True)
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
