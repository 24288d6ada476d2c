"""`kubectl slice calendar`."""

import sys
from typing import Any

import click

from slicebroker.api.times import parse_time
from slicebroker.cli.asking import USERS, reading, say, sla_of, sla_options, tenant_options
from slicebroker.cli.output import number, price, print_data, print_table
from slicebroker.errors import BadInput
from slicebroker.kube.client import Json
from slicebroker.tenant.catalog import calendars
from slicebroker.tenant.client import Tenant
from slicebroker.tenant.ical import ical
from slicebroker.tenant.slices import slices_in
from slicebroker.tenant.when import LocalTime
from slicebroker.tenant.wording import wish_words

_DAY = 86_400


@click.command("calendar", context_settings={"show_default": True})
@click.option(
    "--from", "start", metavar="TIME", default="now", help="A time, or the start of a day."
)
@click.option(
    "--to",
    "end",
    metavar="TIME",
    help="A time, or the end of a day. By default a week later, or a year for ics.",
)
@click.option("--class", "names", metavar="NAME", multiple=True, help="By default, all of yours.")
@click.option("--users", type=USERS, help="Show where a slice of so many users fits.")
@sla_options
@click.option(
    "-o",
    "--output",
    type=click.Choice(["table", "json", "yaml", "ics"]),
    default="table",
    help="ics is an iCalendar file of your bookings and the maintenance windows.",
)
@tenant_options
def command(
    tenant: Tenant,
    local: LocalTime,
    start: str,
    end: str | None,
    names: tuple[str, ...],
    users: int | None,
    output: str,
    **flags: Any,
) -> None:
    """Show when a slice would fit and what an hour costs, and your own bookings.

    Give --users and an SLA to see it for the slice that you have in mind. It shows nothing of other
    tenants' slices.
    """
    with reading("--from"):
        first = local.parse(start)
    with reading("--to"):
        last = first + _DAY * (366 if output == "ics" else 7)
        last = local.parse(end, after=first, whole_day=True) if end else last
    if last <= first:
        raise BadInput(f"--to: {local.show(last)} is not after {local.show(first)}")
    wish = {key: value for key, value in (("users", users), ("sla", sla_of(flags))) if value}
    classes = calendars(tenant, first, last, names, wish)
    own = slices_in(tenant.requests(), local.now)
    own = [each for each in own if max(each.start, first) < min(each.end, last)]
    if output == "ics":
        windows = {w["name"]: w for each in classes for w in each.get("maintenance", ())}
        sys.stdout.buffer.write(ical(own, windows.values(), local.now))
    elif output != "table":
        times = ({"start": local.stamp(s.start), "end": local.stamp(s.end)} for s in own)
        slices = [{"name": s.name, "phase": s.phase} | t for s, t in zip(own, times, strict=True)]
        print_data({"classes": classes, "slices": slices}, output)
    else:
        click.echo(f"Times are in {local.zone}.")
        for each in classes:
            _show_class(each, last, local)
        click.echo("\nYour slices:" if own else "\nYou have no slice in this time.")
        rows = [(s.name, local.show(s.start), local.show(s.end), s.phase, s.reason) for s in own]
        if rows:
            print_table(("name", "from", "to", "phase", "reason"), rows)


def _show_class(calendar: Json, end: int, local: LocalTime) -> None:
    """Print one class's periods, or why it has none."""
    if "unavailable" in calendar:
        say(f"\n{calendar['name']}: {calendar['unavailable']}", local)
        return
    periods = calendar["periods"]
    click.echo(f"\n{calendar['name']}, for {wish_words(calendar)}:")
    rows = [
        (
            *(local.show(parse_time(period[key])) for key in ("startTime", "endTime")),
            " ".join(
                [
                    period["state"],
                    *([f"({period['maintenance']})"] if "maintenance" in period else []),
                ]
            ),
            price(period.get("pricePerHour")),
            number(period.get("bestThroughputMbps")),
        )
        for period in periods
    ]
    if rows:
        print_table(("from", "to", "state", "price an hour", "most mbit/s a user"), rows)
    if "step" in calendar:
        click.echo(f"Each {calendar['step']} shows its worst moment. A shorter time shows more.")
    if not periods:
        click.echo("That time is past, or too far ahead to book.")
    elif parse_time(periods[-1]["endTime"]) < end:
        click.echo("Later starts cannot be booked yet.")
