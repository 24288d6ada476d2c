"""`slicebroker status`, which is also `kubectl slice`."""

import sys
import time

import click
from click.core import ParameterSource

from slicebroker.admission.pricing.offers import exactly
from slicebroker.api.times import parse_time
from slicebroker.cli import options
from slicebroker.cli.asking import local_time, reading, zone_option
from slicebroker.cli.output import amounts, price, print_data, print_table
from slicebroker.diagnostics.overview import overview
from slicebroker.kube.client import Cluster, Json
from slicebroker.tenant.when import LocalTime
from slicebroker.text import printable

_MOST_PENDING = 5  # that are listed


@click.command("status", context_settings={"show_default": True})
@options.cluster_options
@click.option("-n", "--namespace", help="List only this namespace's slices.")
@click.option("-A", "--all-namespaces", is_flag=True, help="The default, where you may see them.")
@click.option(
    "--periods", type=click.IntRange(1, 1000), default=8, help="How many changes to look ahead."
)
@click.option("--from", "start", metavar="TIME", help="Look from this time or day on.")
@click.option("--to", "end", metavar="TIME", help="Up to this time, or to the end of this day.")
@click.option("--series", metavar="NAME", help="List each slice of this series, and no others.")
@zone_option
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
    start: str | None = None,
    end: str | None = None,
    series: str | None = None,
    tz: str | None = None,
) -> None:
    """Show use and price per resource over the coming slots, and who holds what.

    A price is what a booking in that period would pay if it were made now, before its class's
    priceFactor. With -n, it is that namespace's. A tenant sees only its own slices. A series
    has one row, with its next slice's phase and the charges of all that are left.
    """
    local, between = local_time(tz), None
    if start or end:
        with reading("--from"):
            first = local.parse(start or "now")
        with reading("--to"):
            between = first, local.parse(end or "+3650d", after=first, whole_day=True)
        periods = (
            1000
            if end
            and click.get_current_context().get_parameter_source("periods")
            is ParameterSource.DEFAULT
            else periods
        )
    cluster, shown = Cluster(kubeconfig, context), None
    while True:
        view = overview(
            cluster, None if all_namespaces else namespace, periods, int(time.time()), between
        )
        if series:
            view["slices"] = [each for each in view["slices"] if each["series"] == series]
        if view != shown:
            if watch and output == "table" and sys.stdout.isatty():
                click.clear()
            elif shown is not None and output != "json":
                click.echo("---")
            _show(view, output, local, folds=not (series or between))
            shown = view
        if not watch:
            return
        try:
            time.sleep(2)
        except KeyboardInterrupt:
            return


def _show(view: Json, output: str, local: LocalTime, folds: bool) -> None:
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
            _show_periods(substrate["periods"], local)
        _show_conflicts(substrate, local)
        click.echo()
    slices = _with_series_folded(view["slices"]) if folds else view["slices"]
    columns = ("namespace", "name", "phase", "reason", "substrate", "snssai")
    rows = [
        [
            *(s[key] for key in columns),
            *_times(local, s["start"], s["end"]),
            price(s["charge"]),
            amounts(s["allocation"]),
        ]
        for s in slices
    ]
    headings = [*columns, "start", "end", "charge", "allocation"]
    if any("sla" in s for s in slices):
        headings += ["sla", "boost"]
        for row, s in zip(rows, slices, strict=True):
            row += [s.get("sla", ""), amounts(s.get("boost", {}))]
    if rows:
        print_table(headings, rows)
    else:
        click.echo("No slice is running or booked.")
    for each in view["pending"][:_MOST_PENDING]:
        click.echo(printable(f"{each['namespace']}/{each['name']}: {each['message']}"))
    if len(view["pending"]) > _MOST_PENDING:
        click.echo(f"In all, {len(view['pending'])} requests are Pending.")


def _with_series_folded(slices: list[Json]) -> list[Json]:
    """Return the slices with each series as one, which shows the first trouble that any has."""
    groups: dict[tuple[str, ...], list[Json]] = {}
    for each in slices:
        name = ("series", each["series"]) if each["series"] else (each["name"],)
        groups.setdefault((each["namespace"], *name), []).append(each)
    return [
        group[0]
        | {
            "name": f"{group[0]['series']} (series of {len(group)})",
            "reason": next((s["reason"] for s in group if s["reason"] != "Admitted"), "Admitted"),
            "snssai": ",".join(sorted({each["snssai"] for each in group})),
            "end": group[-1]["end"],
            "charge": float(sum(exactly(each["charge"] or 0) for each in group)),
        }
        if group[0]["series"]
        else group[0]
        for group in groups.values()
    ]


def _times(local: LocalTime, *times: str | None) -> list[str | None]:
    """Return times with the local zone's offset."""
    return [local.stamp(parse_time(each)) if each else None for each in times]


def _show_conflicts(substrate: Json, local: LocalTime) -> None:
    """Print the maintenance windows and the overbooked periods, with the slices in their way."""
    in_window = {c["maintenance"]: c for c in substrate["conflicts"] if "maintenance" in c}
    troubles = [
        (
            f"maintenance {w['name']}, {w.get('capacityPercent', 0):g}% left",
            w | in_window.get(w["name"], {}),
        )
        for w in substrate["maintenance"]
    ]
    overbooked = (c for c in substrate["conflicts"] if "maintenance" not in c)
    troubles += [(f"too little {', '.join(c['resources'])}", c) for c in overbooked]
    rows = []
    for what, period in troubles:
        names = period.get("slices", [])
        more = period.get("count", 0) - len(names)
        listed = ", ".join(names) + f" and {more} more" * (more > 0)
        rows.append((what, *_times(local, period["startTime"], period["endTime"]), listed or None))
    if rows:
        click.echo()
        print_table(("short of room", "from", "to", "slices in the way"), rows)


def _show_periods(periods: list[Json], local: LocalTime) -> None:
    headings = ["from"]
    for resource in periods[0]["resources"]:
        headings += [resource["name"], f"{resource.get('per', 'maxPerSlice')} an hour"]
    rows: list[list[str | None]] = []
    for period in periods:
        rows.append([_times(local, period["from"])[0] or "now"])
        for resource in period["resources"]:
            rows[-1] += [
                f"{resource['used']} of {resource['capacity']}",
                price(resource.get("pricePerHour")),
            ]
    print_table(headings, rows)
