"""`kubectl slice move`."""

import click

from slicebroker.cli.asking import SPAN, reading, tenant_options, yes_option
from slicebroker.cli.replacing import apply_replacement, replacement_options
from slicebroker.tenant.changing import booked_start, price_move
from slicebroker.tenant.client import Tenant
from slicebroker.tenant.when import LocalTime


@click.command("move", context_settings={"show_default": True})
@click.argument("name")
@click.option(
    "--to",
    "--start",
    "start",
    metavar="TIME",
    required=True,
    help='Its new start, such as "friday 14:00". A time alone is on the same day.',
)
@click.option("--for", "--duration", "duration", type=SPAN, help="By default, as long as it is.")
@replacement_options
@yes_option
@tenant_options
def command(
    tenant: Tenant,
    local: LocalTime,
    name: str,
    start: str,
    duration: int | None,
    offer: float | None,
    new_name: str | None,
    dry_run: bool,
    output: str,
    yes: bool,
) -> None:
    """Move a booking that has not begun to another time.

    All that it paid is credited. It shows the price, asks, and applies a request that replaces the
    booking. If that is refused, the booking stays as it is.
    """
    with reading("--to"):
        begins = local.parse(start, on=local.local(booked_start(tenant, name)).date())
    request, priced = price_move(tenant, name, begins, duration, offer, new_name)
    apply_replacement(tenant, request, priced, dry_run, not yes, output, local)
