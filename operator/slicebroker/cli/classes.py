"""`kubectl slice classes`."""

import click

from slicebroker.cli import options
from slicebroker.cli.asking import say, tenant_options
from slicebroker.cli.output import price, print_data, print_table, sla_words
from slicebroker.kube.client import Json
from slicebroker.tenant.catalog import describe
from slicebroker.tenant.client import Tenant
from slicebroker.tenant.when import LocalTime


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
            "\n" * bool(index) + f"{each['name']}: {each.get('unavailable') or _limits(each)}",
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


def _limits(overview: Json) -> str:
    """Describe a class's limits in a sentence or two."""
    users = " to ".join(map(str, sorted({overview["fewestUsers"], overview["mostUsers"]})))
    text = f"{users} users, for up to {_days(overview['maxDuration'])}"
    text += f", starting up to {_days(overview['bookingHorizon'])} ahead."
    if "maxUplinkMbps" in overview:
        text += f" Up to {overview['maxUplinkMbps']:g} Mbit/s of uplink in all."
    if overview.get("priority"):
        text += f" Priority {overview['priority']}."
    if overview.get("preemptible"):
        text += " A slice of a higher priority may end it early, with a refund."
    return text


def _days(duration: str) -> str:
    """Write a duration of several whole days in days."""
    hours = duration.removesuffix("h")
    is_days = hours.isdigit() and int(hours) > 24 and int(hours) % 24 == 0
    return f"{int(hours) // 24} days" if is_days else duration
