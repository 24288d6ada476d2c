"""`make lab-check`: applies requests to the lab and measures what they get."""

import sys

import click

from slicebroker.errors import Failure
from testbed.lab.closed_loop import ClosedLoop
from testbed.lab.console import Report, run_command, say
from testbed.lab.enforcement import EnforcementCheck
from testbed.lab.system import Lab


@click.command(context_settings={"show_default": True})
@click.option("--short", is_flag=True, help="Enforcement only, briefly, repairing every second.")
@click.option("--slas-only", is_flag=True, help="Only admit SLAs and measure them.")
@click.option("--seed", default=1, help="Picks the SLAs and their traffic.")
@click.option("--seconds", type=click.IntRange(10, 1800), default=40, help="Traffic for each SLA.")
@click.option("--together", type=click.IntRange(1, 3), default=3, help="SLAs at a time.")
def main(short: bool, slas_only: bool, seed: int, seconds: int, together: int) -> None:
    """Exit 1 if a promise is broken."""
    if short and slas_only:
        raise click.UsageError("--short measures no SLAs")
    report = Report()
    with Lab(repair_period=1 if short else None) as lab:
        try:
            if not slas_only:
                EnforcementCheck(lab, report, seconds=5 if short else 20).run()
            if not short:
                ClosedLoop(lab, report, seconds, together).run(seed)
        except Failure:
            for process in (lab.operator, lab.agent):
                say(f"{process.log.name} ends with:\n{process.tail()}")
            raise
    click.echo(
        f"\n{report.broken} promises were broken" if report.broken else "\nall promises held"
    )
    sys.exit(1 if report.broken else 0)


if __name__ == "__main__":
    run_command(main)
