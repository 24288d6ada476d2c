"""`slicebroker status`, which is also `kubectl slice`."""

import sys
import time

import click

from slicebroker.cli import options
from slicebroker.cli.output import amounts, price, print_data, print_table
from slicebroker.diagnostics.overview import overview
from slicebroker.kube.client import Cluster, Json


@click.command("status", context_settings={"show_default": True})
@options.cluster_options
@click.option("-n", "--namespace", help="List only this namespace's slices.")
@click.option("-A", "--all-namespaces", is_flag=True, help="The default, where you may see them.")
@click.option(
    "--periods", type=click.IntRange(1, 1000), default=8, help="How many changes to look ahead."
)
@click.option("-w", "--watch", is_flag=True, help="Show it again whenever it changes.")
@options.output_option
def command(
    kubeconfig: str | None,
    context: str | None,
    namespace: str | None,
    all_namespaces: bool,
    periods: int,
    watch: bool,
    output: str,
) -> None:
    """Show use and price per resource over the coming slots, and who holds what.

    A price is what a booking in that period would pay if it were made now, before its class's
    priceFactor. With -n, it is that namespace's. A tenant sees only its own slices.
    """
    cluster, shown = Cluster(kubeconfig, context), None
    while True:
        view = overview(cluster, None if all_namespaces else namespace, periods, int(time.time()))
        if view != shown:
            if watch and output == "table" and sys.stdout.isatty():
                click.clear()
            elif shown is not None and output != "json":
                click.echo("---")
            _show(view, output)
            shown = view
        if not watch:
            return
        try:
            time.sleep(2)
        except KeyboardInterrupt:
            return


def _show(view: Json, output: str) -> None:
    if output != "table":
        print_data(view, output)
        return
    if view["substrates"] == []:
        click.echo("There is no Substrate.\n")
    for substrate in view["substrates"] or ():
        print_table(
            ("substrate", "policy", "slot", "state"),
            [[substrate[key] for key in ("name", "policy", "slotDuration", "message")]],
        )
        if substrate["periods"]:
            click.echo()
            _show_periods(substrate["periods"])
        click.echo()
    columns = ("namespace", "name", "phase", "substrate", "snssai", "start", "end")
    rows = [
        [*(s[key] for key in columns), price(s["charge"]), amounts(s["allocation"])]
        for s in view["slices"]
    ]
    headings = [*columns, "charge", "allocation"]
    if any("sla" in s for s in view["slices"]):
        headings += ["sla", "boost"]
        for row, s in zip(rows, view["slices"], strict=True):
            row += [s.get("sla", ""), amounts(s.get("boost", {}))]
    if rows:
        print_table(headings, rows)
    else:
        click.echo("No slice is running or booked.")


def _show_periods(periods: list[Json]) -> None:
    headings = ["from"]
    for resource in periods[0]["resources"]:
        headings += [resource["name"], f"{resource.get('per', 'maxPerSlice')} an hour"]
    rows = []
    for period in periods:
        rows.append([period["from"] or "now"])
        for resource in period["resources"]:
            rows[-1] += [
                f"{resource['used']} of {resource['capacity']}",
                price(resource.get("pricePerHour")),
            ]
    print_table(headings, rows)
