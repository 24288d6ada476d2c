"""`make upgrade-check`."""

import logging
import shutil
import sys
import tempfile
from functools import partial
from pathlib import Path

import click

from slicebroker.errors import Failure
from testbed.servers.processes import exit_on_sigterm
from testbed.upgrade import story
from testbed.upgrade.release import RELEASES, MissingRelease


@click.command(context_settings={"show_default": True})
@click.option("--replicas", type=click.IntRange(1), default=2)
@click.option("--slices", type=click.IntRange(1), default=100, help="Running, and as many future.")
@click.option(
    "--release", "versions", type=click.Choice(list(RELEASES)), multiple=True, default=[*RELEASES]
)
def main(replicas: int, slices: int, versions: tuple[str, ...]) -> None:
    """Upgrade each earlier release to the working tree and roll it back, while requests arrive."""
    exit_on_sigterm()
    logging.disable(logging.WARNING)
    folder = Path(tempfile.mkdtemp(prefix="slicebroker-upgrade-"))
    try:
        for version in versions:
            click.echo(f"== From {version}", err=True)
            tell = partial(click.echo, err=True)
            story.run(folder / version, replicas, slices, tell, commit=RELEASES[version])
    except MissingRelease as failure:
        shutil.rmtree(folder)
        sys.exit(f"error: {failure}")
    except Failure as failure:
        sys.exit(f"FAILED: {failure}\nThe logs are in {folder}")
    shutil.rmtree(folder)
    click.echo("The upgrade and the rollback harmed nothing, and each check can fail.")


if __name__ == "__main__":
    main()
