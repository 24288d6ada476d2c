"""What the tenants' commands share: their options, and asking before money is spent."""

import contextlib
import functools
import time
from collections.abc import Callable, Iterator
from typing import Any

import click

from slicebroker.api.request import MAX_USERS, MAX_VALUE
from slicebroker.cli import options
from slicebroker.cli.options import F
from slicebroker.compat.importer import serve_old_names
from slicebroker.errors import BadInput
from slicebroker.kube.client import Cluster, Json
from slicebroker.tenant.client import Tenant
from slicebroker.tenant.when import LocalTime, parse_mbps, parse_span, zone_named
from slicebroker.text import printable

SPAN = options.Parsed("duration", parse_span)
OFFER = click.FloatRange(0, MAX_VALUE, min_open=True)
USERS = click.IntRange(1, MAX_USERS)
_RATE, _ABOVE_ZERO = options.Parsed("rate", parse_mbps), click.FloatRange(0, 1e9, min_open=True)
# By the name of its flag: a field of the SLA, its type, its unit and its help.
_SLA_FLAGS: dict[str, tuple[str, click.ParamType[Any], str, str]] = {
    "throughput": (
        "minThroughputMbps",
        _RATE,
        "MBPS",
        "The least for each user, such as 5 or 500k.",
    ),
    "uplink": ("minUplinkMbps", _RATE, "MBPS", "The least uplink for each user."),
    "delay": ("maxDelayMs", _ABOVE_ZERO, "MS", "The longest mean packet delay."),
    "jitter": ("maxJitterMs", _ABOVE_ZERO, "MS", "The most jitter."),
    "loss": (
        "maxPacketLossPercent",
        click.FloatRange(0, 100, min_open=True),
        "PERCENT",
        "The most packet loss.",
    ),
    "degradation": (
        "maxDegradationPercent",
        click.FloatRange(0, 100, min_open=True, max_open=True),
        "PERCENT",
        "The share of the time for which those may be missed. By default, 5.",
    ),
}

yes_option = click.option("-y", "--yes", is_flag=True, help="Do not ask first.")
zone_option = click.option(
    "--tz",
    metavar="ZONE",
    help="Read and show times in this zone, such as Europe/Berlin. By default, your own.",
)


def tenant_options(function: Callable[..., None]) -> Callable[..., None]:
    """Add the options for a tenant's login and time zone, and pass on a `tenant` and a `local`."""

    @functools.wraps(function)
    def command(
        kubeconfig: str | None,
        context: str | None,
        namespace: str | None,
        tz: str | None,
        timeout: int,
        **others: Any,
    ) -> None:
        local = local_time(tz)
        cluster = Cluster(kubeconfig, context)
        tenant = Tenant(cluster, namespace or cluster.credentials.namespace, timeout)
        function(tenant=tenant, local=local, **others)

    return options.together(
        zone_option,
        click.option(
            "-n", "--namespace", callback=options.label, help="By default, the context's."
        ),
        options.cluster_options,
        click.option("--timeout", type=SPAN, default="60s", help="To wait for each answer."),
    )(command)


def sla_options(function: F) -> F:
    """Add a flag for each field of an SLA. `sla_of` reads them."""
    flags = (
        click.option(f"--{flag}", type=kind, metavar=unit, help=text)
        for flag, (_, kind, unit, text) in _SLA_FLAGS.items()
    )
    return options.together(*flags)(function)


def sla_of(flags: dict[str, Any]) -> Json | None:
    """Return the SLA that the flags give, or None if they give no threshold."""
    sla = {field: flags[flag] for flag, (field, *_) in _SLA_FLAGS.items() if flags[flag]}
    return sla if sla.keys() - {"maxDegradationPercent"} else None


def local_time(zone: str | None) -> LocalTime:
    """Return the present time in the zone that --tz names, or in this machine's."""
    return LocalTime(zone_named(zone), int(time.time()))


@contextlib.contextmanager
def reading(flag: str) -> Iterator[None]:
    """Turn a ValueError inside the block into BadInput that names the flag."""
    try:
        yield
    except ValueError as error:
        raise BadInput(f"{flag}: {error}") from None


def agrees(question: str, yes: bool) -> bool:
    """Ask whether to go on, unless told --yes. Raises BadInput if nobody is there to answer."""
    try:
        return yes or click.confirm(f"\n{question}", err=True)
    except click.Abort as abort:
        if isinstance(abort.__context__, KeyboardInterrupt):
            raise
        click.echo(err=True)
        raise BadInput("nothing was done, for lack of an answer: give --yes in a script") from None


def say(message: str, local: LocalTime, err: bool = False) -> None:
    """Print a message with its times in the local zone."""
    for line in local.localise(message).split("\n"):
        click.echo(printable(line), err=err)


serve_old_names(__name__)
