"""`slicebroker decide`."""

from pathlib import Path

import click

from slicebroker.admission.offline import Offline
from slicebroker.admission.pricing.offers import exactly, in_full
from slicebroker.admission.sizing.catalog import Catalog
from slicebroker.api import kinds
from slicebroker.api.conditions import condition_of
from slicebroker.api.manifests import read_manifests
from slicebroker.api.request_status import Reason
from slicebroker.cli import options
from slicebroker.cli.output import amounts, price, print_breakdown, print_data, print_table, warn


@click.command("decide", cls=options.FilesCommand)
@options.files_option()
@options.now_option
@options.models_option
@options.output_option
@click.option("--explain", is_flag=True, help="Also show how each price comes about.")
def command(
    files: tuple[str, ...],
    now: int,
    model_folders: tuple[Path, ...],
    output: str,
    explain: bool = False,
) -> None:
    """Decide requests from files, without a cluster.

    The files hold a Substrate, classes and requests. Each request is decided at its
    metadata.creationTimestamp, or else at --now, in that order and then in file order.
    """
    manifests = read_manifests(files)
    results = list(Offline(manifests, Catalog(model_folders), now).decide_all())
    for manifest, status in results:
        if status.get("decision", {}).get("reason") == Reason.INVALID_PERIOD:
            warn(f"{manifest.place}: {status['message']}")
    if output != "table":
        items = [manifest.body | {"status": status} for manifest, status in results]
        print_data({"apiVersion": "v1", "kind": "List", "items": items}, output)
        return
    if not results:
        warn(f"there is no {kinds.REQUEST.name} to decide")
        return
    rows = [
        (
            manifest.name,
            (condition_of(status, "Admitted") or {})["reason"],
            in_full(exactly(manifest.spec.value)),
            price(status.get("decision", {}).get("price")),
            price(status.get("decision", {}).get("charge")),
            amounts(status.get("allocation")),
            status["message"],
        )
        for manifest, status in results
    ]
    print_table(("name", "reason", "offer", "price", "charge", "allocation", "message"), rows)
    for manifest, status in results if explain else ():
        if "breakdown" in status.get("decision", {}):
            click.echo(f"\nThe price of {manifest.name}:")
            print_breakdown(status["decision"])
