"""`make kind-e2e`: the scenarios on a kind cluster, with a real kubelet and real cgroups."""

import contextlib
import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from slicebroker.errors import Failure
from slicebroker.kube.client import Json
from testbed.e2e.running import (
    CPU_METHODS,
    IMAGES,
    VALUES,
    RunningSite,
    await_account,
    manifest,
    namespaces_and_login,
)
from testbed.e2e.running import millicores as millicores
from testbed.e2e.site import ONOS_LOGIN, OnosAccess
from testbed.generate import ROOT
from testbed.servers import chart
from testbed.servers.binaries import binary
from testbed.servers.controlplane import Kubectl
from testbed.servers.processes import exit_on_sigterm, free_port, run

_DIGEST_1_29 = "8703bd94ee24e51b778d5556ae310c6c0fa67d761fae6379c8e0bb480e6fea29"
_NODE_IMAGES = {"1.29": f"kindest/node:v1.29.14@sha256:{_DIGEST_1_29}", "current": ""}
_NODE_PORT = 30081


class KindSite(RunningSite):
    def __init__(self, admin: Kubectl, onos: OnosAccess, name: str, **options: Any) -> None:
        super().__init__(admin, onos, name, **options)
        # The scenarios sell two cores of the gNB. With a base on top, two CPUs could not give that.
        self.resource("ran-cpu")["enforcement"]["container"]["base"] = "0"


def mock_onos() -> list[Json]:
    server = {
        "name": "onos",
        "image": IMAGES["stand-ins"],
        "command": ["python", "-m", "testbed.onos", "--host=0.0.0.0", "--port=8181"],
        "args": ["--poll-period=1"],
        "env": [{"name": "ONOS_PASSWORD", "value": ONOS_LOGIN["password"]}],
        "readinessProbe": {"tcpSocket": {"port": 8181}, "periodSeconds": 1},
    }
    ports = [{"port": 8181, "nodePort": _NODE_PORT}]
    service = {"type": "NodePort", "selector": {"app": "mock-onos"}, "ports": ports}
    return [
        manifest("Pod", "mock-onos", "default", spec={"containers": [server]}),
        manifest("Service", "mock-onos", "default", spec=service),
    ]


def surroundings() -> list[Json]:
    """What the testbed has before slicebroker comes: here a mock ONOS, and its login."""
    return [*namespaces_and_login(), *mock_onos()]


def _check_version(admin: Kubectl, kubernetes: str) -> None:
    running = json.loads(admin.kubectl("get", "--raw=/version"))["gitVersion"]
    click.echo(f"== Kubernetes {running}")
    if running.startswith("v1.29.") != (kubernetes == "1.29"):
        raise Failure(f"kind was asked for Kubernetes {kubernetes}, and runs {running}")


@contextlib.contextmanager
def _cluster(name: str, kubernetes: str, node_image: str, port: int) -> Iterator[Kubectl]:
    mapping = {"containerPort": _NODE_PORT, "hostPort": port, "listenAddress": "127.0.0.1"}
    config = {
        "kind": "Cluster",
        "apiVersion": "kind.x-k8s.io/v1alpha4",
        "featureGates": {"InPlacePodVerticalScaling": True} if kubernetes == "1.29" else {},
        "nodes": [{"role": "control-plane", "extraPortMappings": [mapping]}],
    }
    with tempfile.TemporaryDirectory(prefix="slicebroker-") as folder:
        admin = Kubectl(Path(folder, "kubeconfig"))
        which = ("cluster", f"--name={name}", f"--kubeconfig={admin.kubeconfig}")
        # An empty image is kind's default. --retain keeps a failed node, so that it has logs.
        options = (f"--image={node_image}", "--config=-", "--wait=5m", "--retain")
        try:
            run(binary("kind"), "create", *which, *options, stdin=json.dumps(config), show=True)
            run(
                binary("kind"),
                "load",
                "docker-image",
                f"--name={name}",
                *IMAGES.values(),
                show=True,
            )
            _check_version(admin, kubernetes)
            yield admin
        except Exception:
            logs = ROOT / "out" / name
            with contextlib.suppress(Failure):
                run(binary("kind"), "export", "logs", f"--name={name}", logs, show=True)
            raise
        finally:
            run(binary("kind"), "delete", *which, show=True)


def _end_to_end(kubernetes: str, node_image: str) -> None:
    for target, tag in IMAGES.items():
        run("docker", "build", f"--target={target}", f"--tag={tag}", ROOT, show=True)
    port = free_port()
    name = f"slicebroker-{port}"
    inside = "http://mock-onos.default.svc:8181/onos/v1"
    onos = OnosAccess(f"http://127.0.0.1:{port}/onos/v1", **ONOS_LOGIN, url_in_cluster=inside)
    with _cluster(name, kubernetes, node_image, port) as admin:
        await_account(admin, "default")
        admin.apply(surroundings())
        admin.kubectl("wait", "pod/mock-onos", "--for=condition=Ready", "--timeout=5m")
        chart.install(admin, VALUES, "--wait")
        for method in CPU_METHODS:
            with KindSite(admin, onos, method.lower(), cpu_method=method).running(
                kubernetes
            ) as site:
                site.run_scenarios()


@click.command()
@click.option("--kubernetes", type=click.Choice(list(_NODE_IMAGES)), default="current")
@click.option("--node-image", help="Use this image for the node, such as a mirror's copy.")
def main(kubernetes: str, node_image: str | None) -> None:
    """Build the image, install the chart on a new kind cluster, and run the scenarios."""
    exit_on_sigterm()
    try:
        _end_to_end(kubernetes, node_image or _NODE_IMAGES[kubernetes])
    except Failure as failure:
        sys.exit(f"FAILED: {failure}")


if __name__ == "__main__":
    main()
