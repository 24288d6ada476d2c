"""`make node-check`."""

import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import click

from slicebroker.errors import Failure
from testbed.e2e.running import CPU_METHODS, VALUES, namespaces_and_login
from testbed.e2e.site import ONOS_LOGIN, OnosAccess
from testbed.generate import ROOT
from testbed.lab.steal import INCONCLUSIVE_STATUS, Inconclusive
from testbed.node import debian, images
from testbed.node.cluster import HOST, NodeCluster, programs
from testbed.node.site import NodeSite
from testbed.node.trials import run_trials
from testbed.onos import MockOnos
from testbed.onos.bridge import OfctlSwitch
from testbed.servers import chart
from testbed.servers.processes import exit_on_sigterm

_VERSIONS = ("current", "1.29")
_CRUN = {"apiVersion": "node.k8s.io/v1", "kind": "RuntimeClass", "metadata": {"name": "crun"}}
_STAND_INS = (
    "Stand-ins: the image's base (Debian's Python), its torch (an empty package), the pods' "
    "programs and ONOS. All else is real, under emulation."
)
_tell = partial(click.echo, err=True)


def _check(cluster: NodeCluster, kubernetes: str, methods: tuple[str, ...]) -> None:
    click.echo(f"== Kubernetes {cluster.cluster.call('GET', '/version')['gitVersion']}")
    cluster.apply([*namespaces_and_login(), _CRUN | {"handler": "crun"}])
    _tell("Installing the chart")
    chart.install(cluster, VALUES, *chart.WAIT)
    click.echo("passed: helm install --wait")
    switch = OfctlSwitch(cluster.ofctl)
    with MockOnos(switch, host=HOST, password=ONOS_LOGIN["password"], poll_period=2) as mock:
        for method in methods:
            site = NodeSite(
                cluster, OnosAccess(mock.url, **ONOS_LOGIN), method.lower(), cpu_method=method
            )
            with site.running(kubernetes):
                site.run_scenarios()
                run_trials(site, kubernetes, upgrade=method == methods[0])


def _inside(folder: Path, kubernetes: str, methods: tuple[str, ...]) -> None:
    _tell(f"Booting the node of Kubernetes {kubernetes}")
    with NodeCluster(folder / kubernetes, kubernetes, folder / "payload") as cluster:
        try:
            _check(cluster, kubernetes, methods)
        except Exception:
            cluster.save_logs(logs := ROOT / "out" / f"node-{kubernetes}")
            _tell(f"The logs are in {logs}")
            raise


def _outside(versions: tuple[str, ...], methods: tuple[str, ...]) -> None:
    began = time.monotonic()
    debian.install_host_packages()
    for kubernetes in versions:
        programs(kubernetes)
    _tell("Making the guest's disk, once, and building the image")
    debian.guest_system()
    with tempfile.TemporaryDirectory(prefix="slicebroker-node-") as folder:
        (payload := Path(folder, "payload")).mkdir()
        images.fill(payload, Path(folder))
        for kubernetes in versions:
            # When this process ends, however it does, so does all that is in these namespaces.
            apart = ["unshare", "--net", "--pid", "--mount-proc", "--fork", "--kill-child"]
            flags = [f"--inside={folder}", f"--kubernetes={kubernetes}"]
            flags += [f"--method={method}" for method in methods]
            command = ["setpriv", "--pdeathsig=KILL", *apart, sys.executable, "-m", __package__]
            if subprocess.run([*command, *flags]).returncode:
                raise Failure(f"the check on Kubernetes {kubernetes} did not pass")
    click.echo(
        f"Every check passed, in {(time.monotonic() - began) / 60:.0f} minutes. {_STAND_INS}"
    )


@click.command(context_settings={"show_default": True})
@click.option("--kubernetes", type=click.Choice(_VERSIONS), multiple=True, default=_VERSIONS)
@click.option("--method", type=click.Choice(CPU_METHODS), multiple=True, default=CPU_METHODS)
@click.option("--inside", type=click.Path(path_type=Path), hidden=True)
def main(kubernetes: tuple[str, ...], method: tuple[str, ...], inside: Path | None) -> None:
    """Install the chart on a real kubelet in an emulated guest, and measure what slices get."""
    exit_on_sigterm()
    try:
        if inside:
            _inside(inside, kubernetes[0], method)
        else:
            _outside(tuple(dict.fromkeys(kubernetes)), tuple(dict.fromkeys(method)))
    except Inconclusive as doubt:
        click.echo(f"inconclusive: {doubt}", err=True)
        sys.exit(INCONCLUSIVE_STATUS)
    except Failure as failure:
        sys.exit(f"FAILED: {failure}")


if __name__ == "__main__":
    main()
