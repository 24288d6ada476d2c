"""How the lab's commands report progress and end."""

import signal
import sys

import click

from slicebroker.errors import Failure
from testbed.lab.steal import INCONCLUSIVE_STATUS, Inconclusive
from testbed.servers.processes import exit_on_sigterm


class Report:
    """Results, on standard output."""

    def __init__(self) -> None:
        self.broken = 0

    def heading(self, text: str) -> None:
        click.echo(f"\n{text}")

    def line(self, text: str) -> None:
        click.echo(f"  {text}".rstrip())

    def claim(self, holds: bool, text: str) -> None:
        self.broken += not holds
        self.line(f"{'ok    ' if holds else 'BROKEN'} {text}")


def say(*words: str) -> None:
    """Progress, on standard error."""
    click.echo(" ".join(words), err=True)


def run_command(command: click.Command) -> None:
    """Runs it so that Ctrl-C, SIGTERM and a closed terminal all unwind its clean-up."""
    exit_on_sigterm()
    signal.signal(signal.SIGHUP, lambda *_: sys.exit(129))
    try:
        command()
    except Inconclusive as doubt:
        say(f"inconclusive: {doubt}")
        sys.exit(INCONCLUSIVE_STATUS)
    except Failure as failure:
        sys.exit(f"error: {failure}")
