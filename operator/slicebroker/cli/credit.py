"""`slicebroker credit`."""

import secrets
import time
from decimal import Decimal

import click
from pydantic import ValidationError

from slicebroker.admission.pricing.offers import in_full
from slicebroker.api import kinds
from slicebroker.api.billing import CREDIT_ORDER, CreditOrder, LineType
from slicebroker.cli import options
from slicebroker.diagnostics.bills import bill_lines
from slicebroker.errors import BadInput, Failure
from slicebroker.kube.client import Cluster, Json


@click.command("credit", context_settings={"show_default": True})
@click.argument("namespace", callback=options.label)
@click.argument("amount")
@click.option("--reason", required=True, help="Why. The tenant sees it on its bill.")
@click.option("--slice", "name", metavar="NAME", help="The slice that it is for, if there is one.")
@click.option("--take-back", is_flag=True, help="Undo a credit: add AMOUNT to the bill again.")
@click.option(
    "--substrate", metavar="NAME", help="Needed if there are several, and --slice does not tell."
)
@options.cluster_options
@click.option("--timeout", type=options.DURATION, default="30s", help="To wait for the operator.")
def command(
    namespace: str,
    amount: str,
    reason: str,
    name: str | None,
    take_back: bool,
    substrate: str | None,
    kubeconfig: str | None,
    context: str | None,
    timeout: int,
) -> None:
    """Take AMOUNT off the bill of NAMESPACE.

    It needs the right to patch the Substrate, where it leaves an order for the operator.
    """
    try:
        fields = {"namespace": namespace, "amount": amount, "reason": reason.strip(), "slice": name}
        order = CreditOrder.model_validate(fields | {"takeBack": take_back})
    except ValidationError as error:
        fault = error.errors()[0]
        raise BadInput(f"{fault['loc'][0]}: {fault['msg'].removeprefix('Value error, ')}") from None
    cluster, id_ = Cluster(kubeconfig, context), secrets.token_hex(6)
    if name and substrate is None:
        billed = {
            line.substrate for line in bill_lines(cluster, (), namespace) if line.slice == name
        }
        substrate = billed.pop() if len(billed) == 1 else None
    substrate = _substrate(cluster, substrate)
    lines = bill_lines(cluster, [substrate], namespace)
    if not lines:
        raise BadInput(f"the namespace {namespace} has never been charged on {substrate}")
    if name and all(line.slice != name for line in lines):
        raise BadInput(f"--slice: the bill of {namespace} has no slice {name}")
    most = sum((line.amount for line in lines), Decimal(0))
    if take_back:
        most = -sum((line.amount for line in lines if line.type == LineType.CREDIT), Decimal(0))
    if order.amount > most:
        what = "credited" if take_back else "charged"
        raise BadInput(f"amount: {namespace} has been {what} only {in_full(most)} on {substrate}")

    def annotation(value: str | None) -> Json:
        return {"metadata": {"annotations": {CREDIT_ORDER + id_: value}}}

    cluster.patch(kinds.SUBSTRATE.path(substrate), annotation(order.model_dump_json()))
    deadline = time.monotonic() + timeout
    while all(line.id != id_ for line in bill_lines(cluster, [substrate], namespace)):
        if time.monotonic() > deadline:
            raise Failure(
                f"no answer in {timeout} s. Do not repeat the command: the order {id_} stays on "
                f"Substrate {substrate}, and is carried out once an operator runs"
            )
        time.sleep(0.3)
    cluster.patch(kinds.SUBSTRATE.path(substrate), annotation(None))
    verb = "is charged again" if take_back else "is credited"
    click.echo(f"{namespace} {verb} {in_full(order.amount)} on {substrate}, as line {id_}.")


def _substrate(cluster: Cluster, given: str | None) -> str:
    """Return the name of the Substrate that was given, or of the only one."""
    names = sorted(item["metadata"]["name"] for item in cluster.items(kinds.SUBSTRATE.path()))
    if given in names or (given is None and len(names) == 1):
        return given or names[0]
    raise BadInput(
        f"--substrate: name one of the Substrates, which are: {', '.join(names) or 'none'}"
    )
