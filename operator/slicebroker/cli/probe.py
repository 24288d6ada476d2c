"""`slicebroker probe`."""

import contextlib
import logging
import os
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import click

from slicebroker.cli import options
from slicebroker.errors import BadInput
from slicebroker.exporter import exporting
from slicebroker.logs import configure_logs
from slicebroker.probe import interfaces
from slicebroker.probe.collector import Probe, Reading
from slicebroker.probe.control import TOKEN_VARIABLE, Control
from slicebroker.probe.sources import Kind, Source, parse_source
from slicebroker.signals import StopSignal


def _source_option(kind: Kind, place: str, text: str) -> Callable[[Any], Any]:
    def parse(_: click.Context, __: click.Parameter, values: tuple[str, ...]) -> list[Source]:
        try:
            return [parse_source(kind, value) for value in values]
        except ValueError as error:
            raise click.BadParameter(str(error)) from error

    metavar = f"SNSSAI={place}[@NETNS]"
    return click.option(f"--{kind}", multiple=True, metavar=metavar, callback=parse, help=text)


@click.command("probe")
@_source_option(
    Kind.INTERFACE,
    "NAME|SUBNET",
    "A UE's interface, or every interface with an address in the subnet. Counts all that it "
    "receives and sends.",
)
@_source_option(
    Kind.STREAM,
    "IP[:PORT]",
    "Receive UDP test packets here, for loss, delay and jitter. The default port is 9000.",
)
@_source_option(Kind.INGRESS, "NAME", "A UPF's TUN device. Counts what enters and leaves it.")
@options.listen_option("Serve /metrics for Prometheus.")
@click.option("--print", "prints", is_flag=True, help="Print what each source saw, every second.")
@options.log_options
def command(
    interface: list[Source],
    stream: list[Source],
    ingress: list[Source],
    listen: tuple[str, int] | None,
    prints: bool,
    log_format: str,
    verbose: bool,
) -> None:
    """Run beside a UE, and export what it receives for Prometheus.

    Name each source with the S-NSSAI of its slice. NETNS is a name that `ip netns` lists, or a
    path. It and an interface's NAME may have wildcards. The probe needs no cluster. It sends
    nothing, unless $SLICEBROKER_PROBE_TOKEN is set and `model measure` calls it with that token.

    \b
      slicebroker probe --listen :9464 --interface '1-000001=tun_srsue@ue*'
      slicebroker probe --listen :9464 --interface 1-000001=10.41.0.0/16
      slicebroker probe --print --stream 1-000001=10.41.0.2
    """
    sources = [*interface, *stream, *ingress]
    if not sources:
        raise click.UsageError("give at least one --interface, --stream or --ingress")
    if not (listen or prints):
        raise click.UsageError("give --listen, --print or both")
    (kind, place), times = Counter((s.kind, str(s)) for s in sources).most_common(1)[0]
    if times > 1:
        raise BadInput(f"--{kind}: {place} is given {times} times, but belongs to one slice")
    configure_logs(log_format, verbose)
    stop = StopSignal()
    tunnels = {source.place for source in ingress if source.netns is None}

    def is_no_ue(client: str) -> bool:
        return not tunnels or tunnels.isdisjoint(interfaces.leading_to(client))

    probe = Probe(sources)
    control = partial(Control, probe, os.environ.get(TOKEN_VARIABLE, "").strip())
    with (
        probe,
        exporting(probe, *listen, is_no_ue, control) if listen else contextlib.nullcontext(),
    ):
        before = probe.readings()
        logging.getLogger(__name__).info("ready, counting at %s", ", ".join(map(str, sources)))
        while not stop.received:
            start = time.monotonic()
            probe.receive(1)
            now = probe.readings()
            if prints:
                _print(before, now, time.monotonic() - start)
            before = now


def _print(before: list[Reading], now: list[Reading], seconds: float) -> None:
    earlier = {(each.source, each.name): each.counts for each in before}
    for each in now:
        if each.counts and (then := earlier.get((each.source, each.name))) and then != each.counts:
            place = time.strftime("%H:%M:%S"), each.source.snssai, each.netns, each.source.place
            click.echo(" ".join([*filter(None, place), each.counts.since(then).summary(seconds)]))
