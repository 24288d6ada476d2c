"""`slicebroker resize`."""

from typing import Any

import click

from slicebroker.api.request import MAX_USERS
from slicebroker.cli.replacing import Change, replace_slice, shared_options


@click.command("resize", context_settings={"show_default": True})
@click.option(
    "--users", type=click.IntRange(1, MAX_USERS), required=True, help="From now until its end."
)
@shared_options
def command(users: int, **shared: Any) -> None:
    """Give a running or booked slice another number of users.

    It shows the price, asks if it is run in a terminal, and applies a request that replaces the
    slice and any extension of it. If that is refused, the slice stays as it is.
    """
    replace_slice([Change(users=users)], **shared)
