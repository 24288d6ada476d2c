"""`slicebroker evict`."""

import secrets
from decimal import ROUND_FLOOR, Decimal

import click
from pydantic import ValidationError

from slicebroker.admission.answers.status import FINISHED
from slicebroker.admission.pricing.offers import exactly, readable
from slicebroker.api import kinds
from slicebroker.api.maintenance import EVICTION_ORDER, EvictionOrder
from slicebroker.api.request_status import EndReason, Phase
from slicebroker.cli import options
from slicebroker.cli.asking import agrees, yes_option
from slicebroker.errors import BadInput, Failure
from slicebroker.kube.client import Cluster, Json
from slicebroker.tenant.changing import live_chain
from slicebroker.tenant.client import NoAnswer, Tenant

_NAMES_SHOWN = 10


@click.command("evict", context_settings={"show_default": True})
@click.argument("name", required=False)
@click.option("-n", "--namespace", required=True, callback=options.label, help="The tenant.")
@click.option("--all", "everything", is_flag=True, help="All its running and booked slices.")
@click.option("--reason", required=True, help="Why. The tenant sees it.")
@click.option("--refund/--no-refund", default=True, help="Whether the lost time is refunded.")
@yes_option
@options.cluster_options
@click.option("--timeout", type=options.DURATION, default="2m", help="To wait for the operator.")
def command(
    name: str | None,
    namespace: str,
    everything: bool,
    reason: str,
    refund: bool,
    yes: bool,
    kubeconfig: str | None,
    context: str | None,
    timeout: int,
) -> None:
    """End the slice NAME with its extensions at once, or all the slices of a namespace.

    It needs the right to patch the Substrate, where it leaves an order for the operator. The tenant
    can book again, unless you lower its quota.
    """
    if bool(name) == everything:
        raise BadInput("give either the name of a slice, or --all")
    tenant = Tenant(Cluster(kubeconfig, context), namespace, timeout)
    if not (slices := _slices(tenant, name)):
        click.echo(f"The namespace {namespace} has no running or booked slice.")
        return
    newest = max(each["metadata"]["creationTimestamp"] for each in slices)
    first = slices[0]["metadata"]["name"] if name else None
    fields = {"namespace": namespace, "slice": first, "createdBy": newest, "refund": refund}
    try:
        order = EvictionOrder.model_validate(fields | {"reason": reason.strip()})
    except ValidationError:
        raise BadInput("--reason: give 1 to 200 characters") from None
    names = [each["metadata"]["name"] for each in slices]
    listed = ", ".join(names[:_NAMES_SHOWN]) + ", ..." * (len(names) > _NAMES_SHOWN)
    count = f"{len(names)} slice{'s' * (len(names) > 1)} of {namespace}"
    click.echo(f"This ends {count}, {'with' if refund else 'without'} a refund: {listed}.")
    if not agrees("Go ahead?", yes):
        click.echo("Nothing was evicted.")
        return
    ended = _carry_out(tenant, order, slices)
    paid_back = sum(map(_refunded, ended), Decimal(0)) - sum(map(_refunded, slices))
    evicted = sum(each["status"].get("endReason") == EndReason.EVICTED for each in ended)
    click.echo(
        f"Evicted {evicted} of them, and refunded {readable(float(paid_back), ROUND_FLOOR)}."
    )


def _slices(tenant: Tenant, name: str | None) -> list[Json]:
    """Return the running and booked slices to end."""
    if name:
        return live_chain(tenant, name)
    admitted = (each for each in tenant.requests() if "allocation" in each.get("status", {}))
    return [each for each in admitted if each["status"]["phase"] not in FINISHED]


def _carry_out(tenant: Tenant, order: EvictionOrder, slices: list[Json]) -> list[Json]:
    """Put the order on the slices' Substrates, and return the slices once they have ended."""
    key = EVICTION_ORDER + secrets.token_hex(6)
    substrates = sorted({each["status"]["decision"]["substrate"] for each in slices})

    def annotate(value: str | None) -> None:
        for substrate in substrates:
            patch = {"metadata": {"annotations": {key: value}}}
            tenant.cluster.patch(kinds.SUBSTRATE.path(substrate), patch)

    for substrate in substrates:
        if tenant.cluster.get(kinds.SUBSTRATE.path(substrate)) is None:
            raise Failure(f"the Substrate {substrate} is deleted: apply it again first")
    annotate(order.model_dump_json())
    try:
        ended = tenant.wait_for(slices, lambda s: s["phase"] == Phase.COMPLETED, may_go=True)
    except NoAnswer:
        raise Failure(
            f"not all had ended after {tenant.timeout:g} s. The order stays on the Substrate as "
            f"the annotation {key}, and is carried out as soon as the operator can"
        ) from None
    annotate(None)
    return ended


def _refunded(request: Json) -> Decimal:
    """Return what a slice has been refunded for an early end."""
    return exactly(request["status"].get("earlyEnd", {}).get("refund", 0))
