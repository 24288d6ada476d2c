"""`slicebroker extend`."""

from typing import Any

import click

from slicebroker.cli import options
from slicebroker.cli.replacing import Change, replace_slice, shared_options
from slicebroker.tenant.changing import extensions


@click.command("extend", context_settings={"show_default": True})
@click.option("--by", type=options.DURATION, required=True, help="How much longer, such as 30m.")
@click.option(
    "--take-over",
    type=click.Choice(["now", "end"]),
    help="When the longer slice starts. By default now, unless its end is clearly cheaper.",
)
@shared_options
def command(by: int, take_over: str | None, **shared: Any) -> None:
    """Make a running or booked slice last longer.

    It shows the price, asks if it is run in a terminal, and applies a request that replaces the
    slice. If that is refused, the slice stays as it is.
    """
    ways = [Change(by, from_the_end=take_over == "end")] if take_over else extensions(by)
    replace_slice(ways, **shared)
