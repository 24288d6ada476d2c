"""`slicebroker charges`."""

import re
from collections.abc import Sequence
from decimal import Decimal

import click

from slicebroker.admission.pricing.offers import in_full
from slicebroker.api.times import format_time, parse_time
from slicebroker.cli import options
from slicebroker.cli.output import print_csv, print_data, print_table
from slicebroker.diagnostics.bills import LINE_COLUMNS, bill_lines, totals_of
from slicebroker.diagnostics.charges import Charges, charges
from slicebroker.errors import BadInput
from slicebroker.kube.client import ApiError, Cluster


def _moment(_: click.Context, __: click.Parameter, text: str | None) -> str | None:
    """Parse a date, which means its first second in UTC, or a time with its zone."""
    if text is None:
        return None
    try:
        is_date = re.fullmatch(r"\d{4}-\d\d-\d\d", text)
        return format_time(parse_time(f"{text}T00:00:00Z" if is_date else text))
    except ValueError:
        raise click.BadParameter(
            f"{text!r} is not a date or time such as 2027-01-10 or 2027-01-10T18:00+01:00"
        ) from None


@click.command("charges", context_settings={"show_default": True})
@click.argument("substrates", nargs=-1)
@options.cluster_options
@click.option("-n", "--namespace", callback=options.label, help="Show only this namespace.")
@click.option("--month", metavar="YYYY-MM", callback=options.month, help="Only this month, in UTC.")
@click.option("--from", "start", metavar="TIME", callback=_moment, help="From this date or time.")
@click.option("--to", "end", metavar="TIME", callback=_moment, help="Up to, and not including it.")
@click.option("--lines", is_flag=True, help="Show each charge, credit and refund.")
@click.option(
    "-o",
    "--output",
    type=click.Choice(["table", "json", "yaml", "csv"]),
    default="table",
    help="The form of the result.",
)
def command(
    substrates: tuple[str, ...],
    kubeconfig: str | None,
    context: str | None,
    namespace: str | None,
    output: str,
    month: str | None = None,
    start: str | None = None,
    end: str | None = None,
    lines: bool = False,
) -> None:
    """Show what each namespace owes, on all SUBSTRATES or those named.

    A total is the sum of the period's charges, less its credits and refunds. A slice counts from
    its admission, and still counts after it is deleted. A tenant sees only its own namespace.
    """
    if month and (start or end):
        raise BadInput("give either --month, or --from and --to")
    if start and end and start >= end:
        raise BadInput(f"--from {start} is not before --to {end}")
    cluster = Cluster(kubeconfig, context)
    try:
        every = bill_lines(cluster, substrates, namespace)
    except ApiError as error:
        if error.status != 403 or lines or month or start or end:
            raise
        # A role that may list only the ledgers still gets their totals.
        totals = [row for row in charges(cluster, substrates) if namespace in (None, row.namespace)]
        _show(Charges._fields, totals, output)
        return
    found = [
        line
        for line in every
        if line.time.startswith(month or "") and (start or "") <= line.time < (end or "9999")
    ]
    if lines:
        _show(LINE_COLUMNS, [line[:-1] for line in found], output, found != every)
    else:
        _show(Charges._fields, totals_of(found), output, found != every)
    if lines and found and output == "table":
        click.echo(f"\nTotal: {in_full(sum((line.amount for line in found), Decimal(0)))}")


def _show(
    headings: Sequence[str],
    rows: Sequence[Sequence[object]],
    output: str,
    is_a_period: bool = False,
) -> None:
    """Print rows whose amounts are Decimals, with every digit."""
    if output == "csv":
        print_csv(headings, rows)
    elif output != "table":
        numbers = ([float(c) if isinstance(c, Decimal) else c for c in row] for row in rows)
        print_data([dict(zip(headings, row, strict=True)) for row in numbers], output)
    elif rows:
        cells = ([in_full(c) if isinstance(c, Decimal) else c for c in row] for row in rows)
        print_table(headings, [[None if cell == "" else cell for cell in row] for row in cells])
    else:
        click.echo(f"Nothing has been charged{' in this period' * is_a_period}.")
