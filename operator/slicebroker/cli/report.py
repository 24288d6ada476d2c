"""`kubectl slice report`."""

from collections.abc import Sequence
from decimal import ROUND_FLOOR

import click

from slicebroker.admission.pricing.offers import exactly, readable
from slicebroker.api import kinds
from slicebroker.api.request_status import Phase
from slicebroker.api.times import format_duration
from slicebroker.cli import options
from slicebroker.cli.asking import say, tenant_options
from slicebroker.cli.output import price, print_csv, print_data, print_table
from slicebroker.errors import BadInput
from slicebroker.kube.client import Json
from slicebroker.tenant.client import Tenant
from slicebroker.tenant.slices import Slice, slices_in
from slicebroker.tenant.when import LocalTime

_UNEVENTFUL = ("", "Admitted", "Expired", "Replaced")
_FIELDS = (
    "namespace",
    "name",
    "series",
    "class",
    "phase",
    "reason",
    "start",
    "end",
    "enforcedSeconds",
    "notEnforcedSeconds",
    "slaMissedSeconds",
    "charge",
    "credit",
    "refund",
    "message",
)


@click.command("report", context_settings={"show_default": True})
@click.argument("names", nargs=-1, metavar="[NAME]...")
@click.option("--month", metavar="YYYY-MM", callback=options.month, help="Those that start in it.")
@click.option("-A", "--all-namespaces", is_flag=True, help="Of all tenants, if you may see them.")
@click.option(
    "-o", "--output", type=click.Choice(["table", "json", "yaml", "csv"]), default="table"
)
@tenant_options
def command(
    tenant: Tenant,
    local: LocalTime,
    names: tuple[str, ...],
    month: str | None,
    all_namespaces: bool,
    output: str,
) -> None:
    """Show for how long each slice was enforced and missed its SLA, and what it paid.

    Name slices or series to see only those. By default it shows all that have begun or ended, or
    are at risk. A request that is deleted takes its report with it, and credits that were given by
    hand are not shown. `charges` has the whole bill.
    """
    requests = tenant.cluster.items(kinds.REQUEST.path()) if all_namespaces else tenant.requests()
    slices = slices_in(requests, local.now)
    if unknown := set(names) - {name for each in slices for name in (each.name, each.series)}:
        raise BadInput(f"there is no admitted slice or series {min(unknown)[:70]}")
    if names:
        slices = [each for each in slices if each.name in names or each.series in names]
    else:
        slices = [s for s in slices if s.phase != Phase.SCHEDULED or s.reason not in _UNEVENTFUL]
    slices = [each for each in slices if local.stamp(each.start).startswith(month or "")]
    items = [_item(each, local) for each in slices]
    if output == "csv":
        for item in items:
            item.update(
                {k: exactly(item[k]) for k in ("charge", "credit", "refund") if item[k] is not None}
            )
        print_csv(_FIELDS, [list(item.values()) for item in items])
    elif output != "table":
        print_data({"items": items}, output)
    elif slices:
        _show(slices, local, all_namespaces, explains_all=len(slices) == 1)
    else:
        click.echo(f"No slice has begun{f' in {month}' * bool(month)}.")


def _item(each: Slice, local: LocalTime) -> Json:
    """Return a slice's report as data."""
    times = {"start": local.stamp(each.start), "end": local.stamp(max(each.end, each.start))}
    return dict(zip(_FIELDS, each[: len(_FIELDS)], strict=True)) | times


def _show(
    slices: Sequence[Slice], local: LocalTime, with_namespace: bool, explains_all: bool
) -> None:
    """Print the table, and then what went wrong with each slice."""

    def name(each: Slice) -> str:
        return f"{each.namespace}/" * with_namespace + each.name

    rows = [
        (
            name(each),
            each.phase,
            each.reason,
            local.show(each.start),
            None if each.is_void else local.show(each.end),
            *(
                None if t is None else format_duration(t)
                for t in (each.enforced, each.not_enforced, each.sla_missed)
            ),
            price(each.charge),
            price(each.credit),
            readable(each.refund, ROUND_FLOOR) if each.refund else None,
        )
        for each in slices
    ]
    times = ("enforced", "not enforced", "sla missed")
    print_table(
        ("name", "phase", "reason", "from", "to", *times, "charge", "credit", "refund"), rows
    )
    notes = [
        f"{name(s)}: {s.message}" for s in slices if explains_all or s.reason not in _UNEVENTFUL
    ]
    say("\n".join([f"\nTimes are in {local.zone}.", *notes]), local)
