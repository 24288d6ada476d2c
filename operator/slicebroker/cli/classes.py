"""`kubectl slice classes`."""

import click

from slicebroker.cli import options
from slicebroker.cli.asking import say, tenant_options
from slicebroker.cli.output import price, print_data, print_table
from slicebroker.tenant.catalog import describe
from slicebroker.tenant.client import Tenant
from slicebroker.tenant.when import LocalTime
from slicebroker.tenant.wording import class_limits, sla_words


@click.command("classes", context_settings={"show_default": True})
@click.argument("names", nargs=-1, metavar="[CLASS]...")
@options.output_option
@tenant_options
def command(tenant: Tenant, local: LocalTime, names: tuple[str, ...], output: str) -> None:
    """Show what each class can promise, to how many users, and at what price.

    Each row is the best value of one metric for each user, kept for 95% of the time. A looser SLA
    costs less, and a busy hour may cost more.
    """
    classes = describe(tenant, names)
    if output != "table":
        print_data({"items": classes}, output)
        return
    if not classes:
        click.echo(f"No class is open to the namespace {tenant.namespace}.")
    for index, each in enumerate(classes):
        say(
            "\n" * bool(index) + f"{each['name']}: {each.get('unavailable') or class_limits(each)}",
            local,
        )
        rows = [
            (promise["users"], sla_words(promise["sla"]), price(promise.get("pricePerHour")))
            for promise in each.get("promises", ())
        ]
        if rows:
            print_table(("users", "at best", "price an hour"), rows)
        elif "unavailable" not in each:
            click.echo("Your quota, or the capacity, is too small for any slice of it.")
