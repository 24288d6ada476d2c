"""`slicebroker agent`: the node agent."""

import logging
import re
import signal
import threading
from pathlib import Path

import click

from slicebroker.cli import options
from slicebroker.errors import BadInput
from slicebroker.logs import configure_logs

_NAME = re.compile("[a-z0-9]([-a-z0-9.]{0,251}[a-z0-9])?")


@click.command()
@click.option("--node", envvar="NODE_NAME", required=True, show_envvar=True, help="This node.")
@click.option(
    "--cgroup-root",
    type=click.Path(path_type=Path),
    default="/sys/fs/cgroup",
    show_default=True,
    help="Where the node's cgroups are mounted. Nothing outside it is written.",
)
@click.option(
    "--period",
    type=float,
    default=5,
    show_default=True,
    help="Seconds between checks of the cgroups. New orders are carried out at once.",
)
@click.option("--namespace", help="The namespace of the agent's Lease. [default: its own]")
@options.cluster_options
@options.log_options
def command(
    node: str,
    cgroup_root: Path,
    period: float,
    namespace: str | None,
    kubeconfig: str | None,
    context: str | None,
    log_format: str,
    verbose: bool,
) -> None:
    """Run the node agent, which writes CPU limits to cgroups.

    It serves the targets with method Cgroup on one node. It takes its orders from the SliceAgent
    of the node's name and reports there. When it stops, the limits stay.
    """
    from slicebroker.enforcement.agent import Agent
    from slicebroker.enforcement.cgroups import Tree
    from slicebroker.kube.client import Cluster

    for flag, name in (("--node", node), ("--namespace", namespace)):
        if name is not None and not _NAME.fullmatch(name):
            raise BadInput(f"{flag}: {name[:70]!r} is not the name of a Kubernetes object")
    if not 0.1 <= period <= 3600:
        raise BadInput(f"--period: {period} is not between 0.1 and 3600 seconds")
    tree = Tree(cgroup_root)
    cluster = Cluster(kubeconfig, context, timeout=5)
    configure_logs(log_format, verbose)
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    namespace = namespace or cluster.credentials.namespace
    with Agent(cluster, node, tree, lease_namespace=namespace, period=period):
        logging.getLogger(__name__).info("serving node %s, with cgroups in %s", node, tree.root)
        stop.wait()
