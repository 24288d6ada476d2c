"""`make chaos`."""

import logging
import shutil
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import click

from slicebroker.errors import Failure
from testbed.chaos import campaign
from testbed.chaos.faults import CROWDED, FROZEN_THEN_CRASH
from testbed.servers.processes import exit_on_sigterm

_tell = partial(click.echo, err=True)


def _chaos(folder: Path, seed: int, faults: int, only: tuple[str, ...]) -> None:
    began = time.monotonic()
    if only:
        outcome = campaign.run(folder / "some", seed, faults, only=only, round_size=1, tell=_tell)
    else:
        outcome = campaign.run(folder / "guarded", seed, faults, tell=_tell)
    for name, count in sorted(outcome.struck.items()):
        click.echo(f"{count:5}  {name}")
    reasons = ", ".join(f"{count} {reason}" for reason, count in outcome.reasons.most_common())
    ends = ", ".join(f"{count} {reason}" for reason, count in outcome.early_ends.most_common())
    click.echo(
        f"Seed {seed}: {outcome.struck.total()} faults in {time.monotonic() - began:.0f} s; "
        f"{outcome.reasons.total()} decisions ({reasons}); {outcome.boost_changes} changes of "
        f"boosts; {outcome.swaps} swaps; {outcome.handovers} handovers with "
        f"{outcome.deregistrations} deregistrations; early ends: {ends or 'none'}; "
        f"lines: {', '.join(f'{count} {kind}' for kind, count in outcome.lines.most_common())}; "
        f"enforcement converged {outcome.convergences} times; "
        f"{len(outcome.violations)} violations."
    )
    if outcome.violations:
        raise Failure("\n".join(outcome.violations))
    if only:
        return
    _tell("Again, with the version check on ledger writes removed. The checker must object.")
    unguarded = campaign.run(
        folder / "unguarded", seed, 24, only=[FROZEN_THEN_CRASH], guarded=False, tell=_tell
    )
    if not unguarded.checker_objected:
        raise Failure(f"the checker found nothing wrong without the guard: {unguarded.violations}")
    click.echo(f"Without the guard the checker fails, as it must: {unguarded.violations[0]}")
    _tell("Again, with boosts that are never taken back. The checker must object.")
    greedy = campaign.run(
        folder / "greedy", seed, 600, only=[CROWDED], greedy_boosts=True, round_size=40
    )
    if not any("capacity" in violation for violation in greedy.violations):
        raise Failure(f"the checker saw no capacity exceeded by boosts: {greedy.violations}")
    click.echo(f"With such boosts the checker fails, as it must: {'; '.join(greedy.violations)}")


@click.command(context_settings={"show_default": True})
@click.option("--seed", type=int, default=1)
@click.option("--faults", type=click.IntRange(1), default=200)
@click.option("--only", multiple=True, metavar="FAULT", help="Just these, with a check after each.")
def main(seed: int, faults: int, only: tuple[str, ...]) -> None:
    """Inject faults, and check that nothing is oversold, lost, decided twice or left over."""
    exit_on_sigterm()
    logging.disable(logging.WARNING)  # the kubelet stand-in loses its watch at each restart
    folder = Path(tempfile.mkdtemp(prefix="slicebroker-chaos-"))
    try:
        _chaos(folder, seed, faults, only)
    except Failure as failure:
        sys.exit(f"FAILED: {failure}\nThe logs are in {folder}")
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
