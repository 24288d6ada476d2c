"""`slicebroker run`."""

from pathlib import Path

import click

from slicebroker.cli import options
from slicebroker.clock import SYSTEM_CLOCK, Clock
from slicebroker.logs import configure_logs


@click.command("run", context_settings={"show_default": True})
@options.cluster_options
@click.option("-n", "--namespace", help="Where the Lease is. By default, the pod's or context's.")
@options.models_option
@options.listen_option("Serve /healthz, /readyz, /metrics.")
@click.option(
    "--repair-period",
    type=options.DURATION,
    default="10s",
    help="How often targets are read back and drift is repaired.",
)
@click.option(
    "--lease-duration",
    type=options.DURATION,
    default="10s",
    help="How long a standby waits for a silent leader.",
)
@click.option(
    "--keep-finished",
    type=options.DURATION,
    help="Delete Rejected and Completed requests after this long. By default they are kept.",
)
@click.option(
    "--ledger-format",
    type=click.IntRange(2, 3),
    default=3,
    help="The newest format to store ledgers in. Set 2 before a rollback to release 0.1 or 0.2.",
)
@options.log_options
@click.pass_obj
def command(
    clock: Clock | None,  # from a program that calls `main(obj=...)`
    kubeconfig: str | None,
    context: str | None,
    namespace: str | None,
    model_folders: tuple[Path, ...],
    listen: tuple[str, int] | None,
    repair_period: int,
    lease_duration: int,
    keep_finished: int | None,
    log_format: str,
    verbose: bool,
    ledger_format: int = 3,
) -> None:
    """Run the operator. Of several replicas, the one that holds the Lease acts."""
    from slicebroker.controller import handlers
    from slicebroker.controller.manager import Settings
    from slicebroker.controller.watch import login
    from slicebroker.kube.client import Cluster

    configure_logs(log_format, verbose)
    cluster = Cluster(kubeconfig, context, clock=clock or SYSTEM_CLOCK)
    login.require_usable_proxy(cluster)
    settings = Settings(
        namespace=namespace or cluster.credentials.namespace,
        model_folders=model_folders,
        repair_period=repair_period,
        lease_seconds=lease_duration,
        keep_finished=keep_finished,
        clock=clock or SYSTEM_CLOCK,
        ledger_format=ledger_format,
    )
    handlers.run(cluster, settings, listen)
