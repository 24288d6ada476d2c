"""`kubectl slice cancel`."""

import click

from slicebroker.admission.pricing.offers import exactly, in_full
from slicebroker.cli.asking import agrees, tenant_options, yes_option
from slicebroker.tenant.changing import cancel, plan_cancellation
from slicebroker.tenant.client import Tenant
from slicebroker.tenant.when import LocalTime


@click.command("cancel", context_settings={"show_default": True})
@click.argument("name")
@click.option("--dry-run", is_flag=True, help="Show what would be refunded, and cancel nothing.")
@yes_option
@tenant_options
def command(tenant: Tenant, local: LocalTime, name: str, dry_run: bool, yes: bool) -> None:
    """Cancel the slice NAME with its extensions, or all that is left of the series NAME.

    It shows what is refunded, asks, and deletes the requests. A running slice ends at once.
    """
    plan = plan_cancellation(tenant, name, local.now)
    names = plan.names
    what = (
        ", ".join(names) if len(names) <= 3 else f"{len(names)} slices, {names[0]} to {names[-1]}"
    )
    click.echo(f"This cancels {what}.")
    if plan.running:
        click.echo("It ends at once." if len(names) == 1 else "Whatever is running ends at once.")
    if plan.refund:
        click.echo(f"{in_full(exactly(plan.refund))} is refunded.")
    if plan.lost:
        click.echo(f"{in_full(exactly(plan.lost))} was paid and is not refunded.")
    if dry_run or not agrees("Go ahead?", yes):
        click.echo("Nothing was cancelled.")
        return
    cancel(tenant, plan)
    click.echo(f"{name} is cancelled.")
