"""What `extend`, `resize` and `move` share: show a replacement's price, and apply it."""

import sys
from collections.abc import Callable, Sequence
from decimal import ROUND_FLOOR

import click

from slicebroker.admission.pricing.offers import readable
from slicebroker.cli import options
from slicebroker.cli.asking import OFFER, agrees
from slicebroker.cli.options import F
from slicebroker.cli.output import amounts, price, print_breakdown, print_data, print_table
from slicebroker.kube.client import Cluster, Json
from slicebroker.tenant.booking import Offer
from slicebroker.tenant.changing import Change as Change
from slicebroker.tenant.changing import price_change
from slicebroker.tenant.client import Tenant, is_decided
from slicebroker.tenant.when import LocalTime


def replacement_options(function: F) -> F:
    return options.together(
        click.option(
            "--offer",
            type=OFFER,
            help="For the whole new period, before the credit. By default, the least that works.",
        ),
        click.option("--new-name", metavar="NAME", help="By default NAME-2, NAME-3 and so on."),
        click.option("--dry-run", is_flag=True, help="Show the price, and apply nothing."),
        options.output_option,
    )(function)


def shared_options(function: F) -> F:
    return options.together(
        click.argument("name"),
        options.cluster_options,
        click.option(
            "-n", "--namespace", callback=options.label, help="By default, the context's."
        ),
        replacement_options,
        click.option("-y", "--yes", is_flag=True, help="In a terminal, do not ask before paying."),
        click.option("--timeout", type=options.DURATION, default="30s", help="For each answer."),
    )(function)


def replace_slice(
    changes: Sequence[Change],
    name: str,
    kubeconfig: str | None,
    context: str | None,
    namespace: str | None,
    offer: float | None,
    new_name: str | None,
    dry_run: bool,
    timeout: int,
    output: str,
    yes: bool = False,
) -> None:
    """Quote a change, and apply it. A script is not asked first, as in earlier releases."""
    cluster = Cluster(kubeconfig, context)
    tenant = Tenant(cluster, namespace or cluster.credentials.namespace, timeout)
    request, priced = price_change(tenant, name, changes, offer, new_name)
    asks = sys.stdin.isatty() and not yes and bool(priced.charge)
    apply_replacement(tenant, request, priced, dry_run, asks, output)


def apply_replacement(
    tenant: Tenant,
    request: Json,
    offer: Offer,
    dry_run: bool,
    asks: bool,
    output: str,
    local: LocalTime | None = None,
) -> None:
    """Show a replacement's price, ask if `asks`, apply it, and show the outcome."""
    name, quote = request["metadata"]["name"], offer.quote
    localise: Callable[[str], str] = local.localise if local else str
    if output == "table":
        _show_price(name, request["spec"], quote, localise)
    result = "Nothing was applied." if quote["admitted"] else quote["message"]
    if offer.requests and not dry_run and agrees(f"Pay {price(offer.charge)}?", yes=not asks):
        status = tenant.wait_for([tenant.create(request)], is_decided)[0]["status"]
        request, decision = request | {"status": status}, status["decision"]
        result = decision["message"]
        if decision["admitted"]:
            period = f"from {decision['startTime']} until {decision['endTime']}"
            result = f"{name} replaces {decision['replaces']} {period}.\n{result}"
    if output == "table":
        click.echo(f"\n{localise(result)}")
    else:
        print_data({"quote": quote, "request": request}, output)


def _show_price(name: str, spec: Json, quote: Json, localise: Callable[[str], str]) -> None:
    credit = readable(quote["credit"], ROUND_FLOOR) if "credit" in quote else None
    money = price(quote.get("price")), credit, price(quote.get("charge"))
    reason = "Available" if quote["admitted"] else quote["reason"]
    row = (name, reason, localise(spec["startTime"]), spec["duration"], *money)
    headings = ("name", "reason", "start", "duration", "price", "credit", "charge", "allocation")
    print_table(headings, [(*row, amounts(quote.get("allocation")))])
    if "breakdown" in quote:
        click.echo()
        print_breakdown(quote)
    if quote["admitted"]:
        click.echo(f"\n{localise(quote['message'])}")
