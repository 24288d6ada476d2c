"""`slicebroker quote`."""

from dataclasses import replace
from pathlib import Path

import click
from click.core import ParameterSource

from slicebroker.admission.offline import Offline
from slicebroker.admission.sizing.catalog import Catalog
from slicebroker.api.manifests import read_manifests
from slicebroker.cli import options
from slicebroker.cli.output import amounts, price, print_breakdown, print_data, print_table
from slicebroker.errors import BadInput
from slicebroker.kube.client import Cluster, Json
from slicebroker.tenant.client import Tenant

_ALWAYS = {"minimumOffer": None, "allocation": None}


@click.command("quote", cls=options.FilesCommand)
@options.files_option()
@options.cluster_options
@click.option("-n", "--namespace", help="For requests that name none. By default, the context's.")
@click.option("--timeout", type=options.DURATION, default="30s", help="To wait for each answer.")
@options.now_option
@options.models_option
@options.output_option
def command(
    files: tuple[str, ...],
    kubeconfig: str | None,
    context: str | None,
    namespace: str | None,
    timeout: int,
    now: int,
    model_folders: tuple[Path, ...],
    output: str,
) -> None:
    """Ask what each request would cost now, without reserving anything.

    A request needs no offer for this. The cluster's operator answers. If the files hold a
    Substrate, no cluster is used, and any requests in them whose status holds a booking make up
    the ledger.
    """
    manifests = read_manifests(files, for_quotes=True)
    if not manifests.requests:
        raise BadInput(f"{', '.join(files)}: there is no SliceRequest to quote for")
    manifests.requests = [
        replace(m, namespace=m.namespace or namespace) for m in manifests.requests
    ]
    if manifests.substrates:
        quoted = Offline(manifests, Catalog(model_folders), now).quote_all()
        answers = [(manifest, answer.manifest()) for manifest, answer in quoted]
    elif click.get_current_context().get_parameter_source("now") is not ParameterSource.DEFAULT:
        raise BadInput("--now needs a Substrate in the files: a cluster answers for the present")
    else:
        cluster = Cluster(kubeconfig, context)
        own = cluster.credentials.namespace
        answers = [
            (m, Tenant(cluster, m.namespace or own, timeout).ask(m.spec.manifest()))
            for m in manifests.requests
        ]
    items: list[Json] = [{"name": manifest.name} | _ALWAYS | answer for manifest, answer in answers]
    if output != "table":
        print_data({"items": items}, output)
        return
    rows = [
        (
            item["name"],
            "Available" if item["admitted"] else item["reason"],
            price(item["minimumOffer"]),
            price(item.get("charge")),
            amounts(item["allocation"]),
            item["message"],
        )
        for item in items
    ]
    print_table(("name", "reason", "minimum offer", "charge", "allocation", "message"), rows)
    for item in (item for item in items if "breakdown" in item):
        click.echo(f"\nThe price of {item['name']}:")
        print_breakdown(item)
