"""`slicebroker export`."""

import contextlib
import sys
import time

import click

from slicebroker.api import kinds
from slicebroker.api.parsing import parse_spec
from slicebroker.api.sliceclass import ClassSpec
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.api.telemetry import PrometheusSource
from slicebroker.cli import options
from slicebroker.cli.output import warn
from slicebroker.errors import BadInput, Failure
from slicebroker.kube.client import Cluster
from slicebroker.telemetry.export import Row, RunningSlice, is_active, observations, write_table
from slicebroker.telemetry.prometheus import Prometheus


@click.command("export", context_settings={"show_default": True})
@click.argument("names", nargs=-1, metavar="[SLICE]...")
@options.cluster_options
@click.option("-n", "--namespace", help="Only this namespace's slices. By default, those of all.")
@click.option("--since", type=options.DURATION, default="15m", help="How far to look back.")
@click.option(
    "--prometheus",
    "url",
    metavar="URL",
    help="Reach the Substrate's Prometheus here, as through port-forward. Its login goes too.",
)
def command(
    names: tuple[str, ...],
    kubeconfig: str | None,
    context: str | None,
    namespace: str | None,
    since: int,
    url: str | None,
) -> None:
    """Print what Active slices got as a CSV table, for `slicebroker model recalibrate`.

    It asks each Substrate's own queries, and gives a row for each window in which a slice had
    traffic. A slice's rows begin after its limits or its boost last changed.
    """
    if url is not None:
        try:
            parse_spec(PrometheusSource, {"url": url})
        except BadInput:
            raise BadInput("--prometheus: give an http(s) URL without a login") from None
    cluster, now = Cluster(kubeconfig, context), int(time.time())
    slices = _active_slices(cluster, namespace, names)
    rows: list[Row] = []
    for name in sorted({each.substrate for each in slices}):
        found = cluster.get(kinds.SUBSTRATE.path(name))
        substrate = parse_spec(SubstrateSpec, found["spec"]) if found else None
        if not (telemetry := substrate and substrate.telemetry):
            warn(f"the Substrate {name} has no spec.telemetry, so its slices are not measured")
            continue
        if not telemetry.queries.offered_mbps:
            warn(f"{name} has no query offeredMbps, so users who send little will look starved")
        source = telemetry.prometheus.model_copy(update={"url": url} if url else {})
        on_it = [each for each in slices if each.substrate == name]
        with contextlib.closing(Prometheus(source, cluster)) as client:
            rows += observations(client, telemetry, on_it, (now - since, now), warn, substrate)
    if not rows:
        raise Failure("there is nothing to export" + ("" if slices else ": no slice is Active"))
    write_table(rows, sys.stdout)


def _active_slices(
    cluster: Cluster, namespace: str | None, names: tuple[str, ...]
) -> list[RunningSlice]:
    requests = [
        r for r in cluster.items(kinds.REQUEST.path()) if "allocation" in r.get("status", {})
    ]
    classes = {}
    for item in cluster.items(kinds.CLASS.path()):
        with contextlib.suppress(BadInput):  # its slices keep their resources' own names
            classes[item["metadata"]["name"]] = parse_spec(ClassSpec, item["spec"])
    active = [
        r for r in requests if is_active(r) and namespace in (None, r["metadata"]["namespace"])
    ]
    if unknown := set(names) - {request["metadata"]["name"] for request in active}:
        raise BadInput(f"there is no Active slice {', '.join(sorted(unknown))}")
    wanted = (request for request in active if not names or request["metadata"]["name"] in names)
    return [RunningSlice.of(request, classes, requests) for request in wanted]
