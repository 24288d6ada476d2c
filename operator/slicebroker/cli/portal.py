"""`slicebroker portal`."""

import click

from slicebroker.cli import options
from slicebroker.errors import BadInput
from slicebroker.kube.bearer import BearerCluster
from slicebroker.kube.client import Cluster
from slicebroker.logs import configure_logs
from slicebroker.portal.app import create_app
from slicebroker.portal.coverage import Coverage
from slicebroker.portal.guards import is_loopback
from slicebroker.portal.server import serve
from slicebroker.portal.visit import Settings


def _coverage(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> list[Coverage]:
    try:
        return [Coverage.parse(text) for text in texts]
    except ValueError as error:
        raise click.BadParameter(str(error)) from None


@click.command("portal", context_settings={"show_default": True})
@options.listen_option("By default 127.0.0.1:8090. Port 0 takes any that is free.")
@click.option(
    "--bearer-tokens",
    is_flag=True,
    help="Serve many users, each with their own token. The kubeconfig only names the cluster.",
)
@options.cluster_options
@click.option("-n", "--namespace", callback=options.label, help="By default, the context's.")
@click.option(
    "--coverage",
    metavar="LAT,LON,METRES",
    multiple=True,
    callback=_coverage,
    help="A circle that the network covers. CAMARA bookings must lie within one.",
)
@click.option(
    "--camara-class",
    "camara_classes",
    metavar="NAME",
    multiple=True,
    help="CAMARA books the first of these that is open to the tenant. By default, its only class.",
)
@click.option("--timeout", type=options.DURATION, default="30s", help="To wait for each answer.")
@options.log_options
def command(
    listen: tuple[str, int] | None,
    bearer_tokens: bool,
    kubeconfig: str | None,
    context: str | None,
    namespace: str | None,
    coverage: list[Coverage],
    camara_classes: tuple[str, ...],
    timeout: int,
    log_format: str,
    verbose: bool,
) -> None:
    """Serve web pages for tenants and administrators, and the CAMARA slice booking API.

    By default it acts with your kubeconfig, and serves only this computer.
    """
    host, port = listen or ("127.0.0.1", 8090)
    if not bearer_tokens and not is_loopback(host):
        raise BadInput(
            "--listen: anyone who reached that address would act with your kubeconfig; give "
            f"127.0.0.1:{port}, or add --bearer-tokens"
        )
    if bearer_tokens and namespace:
        raise BadInput("--namespace cannot go with --bearer-tokens: each user has their own")
    configure_logs(log_format, verbose)
    cluster = (BearerCluster if bearer_tokens else Cluster)(kubeconfig, context)
    namespace = None if bearer_tokens else namespace or cluster.credentials.namespace
    app = create_app(Settings(cluster, namespace, timeout, coverage, camara_classes))
    serve(app, host, port, lambda address: click.echo(f"The portal is at {address}"))
