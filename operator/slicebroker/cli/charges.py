"""`slicebroker charges`."""

import click

from slicebroker.cli import options
from slicebroker.cli.output import money, print_csv, print_data, print_table
from slicebroker.diagnostics.charges import Charges, charges
from slicebroker.kube.client import Cluster


@click.command("charges", context_settings={"show_default": True})
@click.argument("substrates", nargs=-1)
@options.cluster_options
@click.option("-n", "--namespace", help="Show only this namespace.")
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
) -> None:
    """Show what each namespace has been charged so far, on all SUBSTRATES or those named.

    A slice counts from its admission, and still counts after it is deleted. It needs the right to
    list SliceLedgers.
    """
    found = charges(Cluster(kubeconfig, context), substrates)
    rows = [row for row in found if namespace in (None, row.namespace)]
    if output == "csv":
        print_csv(Charges._fields, rows)
    elif output != "table":
        print_data([row._asdict() | {"charged": float(row.charged)} for row in rows], output)
    elif rows:
        print_table(Charges._fields, [(*row[:-1], money(row.charged)) for row in rows])
    else:
        click.echo("Nothing has been charged.")
