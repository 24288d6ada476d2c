"""`slicebroker model measure`."""

import contextlib
import importlib
import math
import os
import signal
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import click

from slicebroker.api import kinds
from slicebroker.api.parsing import parse_spec
from slicebroker.api.quantity import parse_quantity
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.api.telemetry import PrometheusSource
from slicebroker.cli import options
from slicebroker.cli.output import progress, warn, writing
from slicebroker.errors import BadInput, Failure
from slicebroker.kube.client import Cluster
from slicebroker.model.files import DESCRIPTION
from slicebroker.model.training.card_parts import CARD, check_replaceable
from slicebroker.modelling.lease import Lease
from slicebroker.modelling.plan import Plan, container_of, endpoint_to_measure
from slicebroker.modelling.probes import Probes, probes_at, probes_in
from slicebroker.modelling.records import RUNS, Records
from slicebroker.modelling.session import Choices, Session
from slicebroker.optional import require_torch
from slicebroker.probe.control import MOST_TARGETS, TOKEN_VARIABLE
from slicebroker.probe.runs import LARGEST_PACKET, SMALLEST_PACKET
from slicebroker.tenant.client import Tenant, is_a_name
from slicebroker.text import printable


def _amounts(_: click.Context, __: click.Parameter, values: tuple[str, ...]) -> dict[str, int]:
    amounts = {}
    for pair in (pair for value in values for pair in value.split(",")):
        name, _equals, amount = pair.partition("=")
        try:
            amounts[name.strip()] = parse_quantity(amount.strip())
        except ValueError:
            raise click.BadParameter(f"{pair[:70]!r} is not like cpu=200m") from None
    return amounts


def _rate(text: str) -> float:
    if not (math.isfinite(rate := float(text)) and rate > 0):
        raise ValueError("give a number above 0")
    return rate


@click.command()
@click.argument("name", metavar="SUBSTRATE")
@click.argument("snssai", metavar="ENDPOINT")
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    required=True,
    metavar="FOLDER",
    help="The model's folder. Its name is that of the model and of the class.",
)
@click.option(
    "--time",
    "budget",
    type=options.DURATION,
    default="30m",
    show_default=True,
    help="How long to measure in all, earlier runs included.",
)
@click.option(
    "--device",
    "sims",
    multiple=True,
    metavar="IMSI",
    help="A UE's SIM, to be subscribed where the Substrate has a core. Give one for each UE.",
)
@click.option(
    "--users",
    type=click.IntRange(1, MOST_TARGETS),
    help="The most UEs to measure with.  [default: each --device, or else all that are attached]",
)
@click.option(
    "--rate-mbps",
    type=options.Parsed("number", _rate),
    help="What one user is sent.  [default: all together fill 40% of a slice's largest rate]",
)
@click.option(
    "--packet-bytes",
    type=click.IntRange(SMALLEST_PACKET, LARGEST_PACKET),
    help="The size of an IP packet.  [default: 1250]",
)
@click.option(
    "--fixed",
    multiple=True,
    metavar="RESOURCE=AMOUNT",
    callback=_amounts,
    help="Do not vary this resource. The class sells it in this amount.",
)
@click.option(
    "--seconds", type=click.IntRange(2, 240), help="How long each setting is kept.  [default: 10]"
)
@click.option(
    "--probe",
    "urls",
    multiple=True,
    metavar="URL",
    help=f"A probe's address, with its token in ${TOKEN_VARIABLE}.  [default: the probes' pods]",
)
@click.option(
    "--probe-namespace",
    "probe_namespaces",
    multiple=True,
    metavar="NAME",
    callback=lambda ctx, param, names: [options.label(ctx, param, name) for name in names],
    help="Look for the probes' pods here too, and not only beside the gNB and the UPF.",
)
@click.option(
    "--wait", type=options.DURATION, default="5m", show_default=True, help="For UEs to attach."
)
@click.option(
    "-n",
    "--namespace",
    callback=options.label,
    help="Where the slices for measuring are booked.  [default: the context's]",
)
@options.cluster_options
def command(
    name: str,
    snssai: str,
    out: Path,
    budget: int,
    sims: tuple[str, ...],
    users: int | None,
    rate_mbps: float | None,
    packet_bytes: int | None,
    fixed: dict[str, int],
    seconds: int | None,
    urls: tuple[str, ...],
    probe_namespaces: list[str],
    wait: int,
    namespace: str | None,
    kubeconfig: str | None,
    context: str | None,
) -> None:
    """Measure an endpoint of a Substrate, and train its model.

    It books each setting as a short, free slice, and has the probes send traffic through it. It
    writes the model, its card and a SliceClass. Stop it at any time: the same command resumes.

    \b
      slicebroker model measure testbed 1-000001 --out my-models/video
    """
    token = os.environ.get(TOKEN_VARIABLE, "").strip()
    _check_input(name, out, urls, token)
    cluster = Cluster(kubeconfig, context)
    if (stored := cluster.get(kinds.SUBSTRATE.path(name))) is None:
        known = [each["metadata"]["name"] for each in cluster.items(kinds.SUBSTRATE.path())]
        raise BadInput(
            f"there is no Substrate {name}; the cluster has {', '.join(known) or 'none'}"
        )
    substrate = parse_spec(SubstrateSpec, stored["spec"], f"Substrate {name}")
    tenant = Tenant(cluster, namespace or cluster.credentials.namespace, 60)
    snssai = endpoint_to_measure(substrate, snssai, tenant.namespace).snssai
    sims = tuple(dict.fromkeys(sims))
    if sims and (users or 0) > len(sims):
        raise BadInput(f"--users is {users}, but only {len(sims)} SIMs are named with --device")
    for imsi in (each for each in sims if substrate.sim_owners.owner_of(each) != tenant.namespace):
        raise BadInput(
            f"--device: {imsi[:40]} is not a SIM of the namespace {tenant.namespace}; give the "
            "namespace that has it in the Substrate's spec.devices with -n"
        )
    choices = Choices(
        name, snssai, tenant.namespace, sims, fixed, users, rate_mbps, packet_bytes, seconds
    )
    given = probes_at(urls, token)
    targets = (container_of(each, substrate.endpoint(snssai)) for each in substrate.resources)
    homes = {each.namespace for each in targets if each} | set(probe_namespaces)
    probes = Probes(given.copy if given else partial(probes_in, cluster, homes), snssai)
    lease = Lease(tenant, name, substrate, snssai, sims)
    with writing(out):
        records = Records(out)
        session = Session(choices, substrate, lease, probes, records, wait, _say)
        with _resumable(records), lease:
            plan = session.measure(budget)

            from slicebroker.modelling import outcome  # loads torch

            samples = outcome.train(plan, substrate, records, out, partial(_progress, lease))
            verdict = outcome.check(samples, partial(session.check, plan), out)
    _warn_of_a_shared_base(plan, substrate)
    click.echo(verdict)
    _say(
        f"wrote {out}. Give the model to the operator as docs/administrators/models.md shows, "
        f"and then run: kubectl apply -f {out / outcome.CLASS_FILE}"
    )


def _check_input(name: str, out: Path, urls: tuple[str, ...], token: str) -> None:
    """Raise now what would otherwise fail only after all the measuring."""
    if not is_a_name(name):
        raise BadInput(f"{name[:70]!r} is not the name of a Substrate")
    if not is_a_name(folder := out.resolve().name) or len(folder) > 63:
        raise BadInput(f"--out: {folder[:70]!r} names the class: use a-z, digits and hyphens")
    if (out / DESCRIPTION).exists() and not (out / RUNS).exists():
        raise BadInput(f"{out} holds another model, which would be lost: give another --out")
    check_replaceable(out / CARD)
    for url in urls:
        try:
            parse_spec(PrometheusSource, {"url": url})
        except BadInput:
            raise BadInput("--probe: give an http(s) URL without a login") from None
    if urls and not token:
        raise BadInput(f"--probe needs the probes' token in ${TOKEN_VARIABLE}")
    require_torch("this command", load=False)
    importlib.import_module("matplotlib")


@contextlib.contextmanager
def _resumable(records: Records) -> Iterator[None]:
    """Have SIGTERM and SIGHUP unwind like Ctrl-C, and say after any stop that nothing is lost."""
    numbers = (signal.SIGTERM, signal.SIGHUP)
    before = [signal.signal(each, lambda number, _: sys.exit(128 + number)) for each in numbers]
    try:
        yield
    except (Failure, KeyboardInterrupt, SystemExit) as stop:
        if records.kept_plan and not isinstance(stop, BadInput):
            _say(f"stopped after {len(records.results)} runs; the same command resumes from there")
        raise
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)


@contextlib.contextmanager
def _progress(lease: Lease, title: str, total: int, things: str) -> Iterator[Callable[[], None]]:
    """Show the progress of training, and keep the endpoint meanwhile for the runs after it."""
    with progress(title, total, things) as advance:

        def done() -> None:
            advance()
            lease.keep_alive()

        yield done


def _warn_of_a_shared_base(plan: Plan, substrate: SubstrateSpec) -> None:
    """Warn where the model counts on CPU that several slices would have to share."""
    for resource in (
        substrate.resources if len(substrate.endpoints) > 1 and not substrate.cell else ()
    ):
        container = resource.enforcement and resource.enforcement.container
        if container and container.base > resource.step and resource.name not in plan.fixed:
            warn(
                f"the measured slice had all of the base of {resource.name} to itself, and several "
                "slices share it. Set spec.cell.capacity, or measure with a base of one step"
            )


def _say(text: str) -> None:
    for line in text.split("\n"):
        click.echo(printable(line), err=True)
