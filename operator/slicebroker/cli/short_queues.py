"""`slicebroker short-queues`."""

import logging

import click

from slicebroker.cli import options
from slicebroker.logs import configure_logs
from slicebroker.signals import StopSignal


@click.command("short-queues")
@click.option(
    "--port",
    "ports",
    multiple=True,
    required=True,
    metavar="NAME",
    help="A port with slices' queues: a Substrate's ovsdb.port.",
)
@click.option(
    "--max-delay-ms",
    type=click.IntRange(1, 10_000),
    default=60,
    show_default=True,
    help="How long a full queue may take to drain.",
)
@click.option("--once", is_flag=True, help="Adjust the queues once, and end.")
@options.log_options
def command(
    ports: tuple[str, ...], max_delay_ms: int, once: bool, log_format: str, verbose: bool
) -> None:
    """Run on the switch's node, and keep each slice's queue short.

    Every second, it limits each queue to the bytes that the slice's rate sends in --max-delay-ms.
    It needs the capability NET_ADMIN, and no cluster.
    """
    from slicebroker.agent.short_queues import ShortQueues

    configure_logs(log_format, verbose)
    stop, queues = StopSignal(), ShortQueues(ports, max_delay_ms)
    logging.getLogger(__name__).info("looking after the queues on %s", ", ".join(ports))
    queues.adjust()
    while not once and not stop.wait(1):
        queues.adjust()
