"""`make lab-check`: applies requests to the lab and measures what they get."""

import sys

import click

from slicebroker.errors import Failure
from testbed.lab.boost import CASES, BoostCheck
from testbed.lab.boost_story import BoostStory
from testbed.lab.closed_loop import ClosedLoop
from testbed.lab.console import Report, run_command, say
from testbed.lab.enforcement import EnforcementCheck
from testbed.lab.model_story import ModelStory
from testbed.lab.steal import StealMeter
from testbed.lab.swaps import SwapCheck
from testbed.lab.system import Lab

_PARTS = ("enforcement", "swaps", "slas", "boost", "model")


@click.command(context_settings={"show_default": True})
@click.option(
    "--short", is_flag=True, help="Enforcement, boost and model briefly, repairing every second."
)
@click.option("--only", type=click.Choice(_PARTS), multiple=True, help="Run just this part.")
@click.option("--slas-only", is_flag=True, help="The same as --only=slas.")
@click.option("--seed", default=1, help="Picks the SLAs and their traffic.")
@click.option("--seconds", type=click.IntRange(10, 1800), default=40, help="Each SLA is judged on.")
@click.option("--together", type=click.IntRange(1, 3), default=3, help="slas: how many at a time.")
@click.option("--rounds", type=click.IntRange(1, 100), default=3, help="boost: of three SLAs each.")
@click.option(
    "--costlier",
    type=click.Choice(list(CASES)),
    multiple=True,
    default=list(CASES),
    help="boost: the cases to run.",
)
def main(
    short: bool,
    only: tuple[str, ...],
    slas_only: bool,
    seed: int,
    seconds: int,
    together: int,
    rounds: int,
    costlier: tuple[str, ...],
) -> None:
    """Exit 1 if a promise is broken, and 3 if the host is too busy to tell."""
    only += ("slas",) * slas_only
    if short and {"slas", "swaps"} & set(only):
        raise click.UsageError("--short measures no SLAs and no swaps")
    parts, report = only or _PARTS, Report()
    with Lab(repair_period=1 if short else None, prometheus="boost" in parts) as lab:
        steal = StealMeter()
        try:
            if "enforcement" in parts:
                length, attempts = (5, 3) if short else (20, 1)
                EnforcementCheck(lab, report, length, attempts).run()
            if "swaps" in parts and not short:
                SwapCheck(lab, report).run()
            if "slas" in parts and not short:
                ClosedLoop(lab, report, seconds, together).run(seed)
            if "boost" in parts and short:
                BoostStory(lab, report).run()
            elif "boost" in parts:
                BoostCheck(lab, report, seconds).run(seed, rounds, costlier)
            if "model" in parts:
                ModelStory(lab, report).run()
        except Failure:
            for process in (lab.operator, lab.agent):
                say(f"{process.log.name} ends with:\n{process.tail()}")
            raise
    say(f"steal time was {steal.share:.1%} in all")
    click.echo(
        f"\n{report.broken} promises were broken" if report.broken else "\nall promises held"
    )
    sys.exit(1 if report.broken else 0)


if __name__ == "__main__":
    run_command(main)
