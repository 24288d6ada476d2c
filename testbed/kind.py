"""`make kind-e2e`: the scenarios on a kind cluster, with a real kubelet and real cgroups."""

import contextlib
import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import click

from slicebroker.errors import Failure
from slicebroker.kube.client import Json
from testbed import chart
from testbed.binaries import binary
from testbed.controlplane import Kubectl
from testbed.generate import ROOT
from testbed.processes import exit_on_sigterm, free_port
from testbed.scenarios import SCENARIOS
from testbed.site import CONTAINERS, ONOS_LOGIN, POD_NAMESPACE, OnosAccess, Site

_NODE_IMAGES = {"1.29": ["--image=kindest/node:v1.29.14"], "current": []}
_IMAGES = {"operator": "slicebroker:e2e", "stand-ins": "slicebroker-stand-ins:e2e"}
_NODE_PORT = 30081
_READ_QUOTA = (
    "cd /sys/fs/cgroup; cat cpu.max 2>/dev/null || cat cpu/cpu.cfs_quota_us cpu/cpu.cfs_period_us"
)
VALUES: Json = {
    "image": {"tag": "e2e", "pullPolicy": "Never"},
    "agent": {"enabled": True},
    "rbac": {"targetNamespaces": [POD_NAMESPACE], "secrets": [{"name": "onos"}]},
}


class KindSite(Site):
    def stand_ins(self, node: str, all_limits: bool) -> list[Json]:
        pods = self.pods(node=node, all_limits=all_limits, image=_IMAGES["stand-ins"])
        for spec in (pod["spec"] for pod in pods):
            for container in spec["containers"]:
                container["command"] = ["sleep", "infinity"]
            for container in spec.get("initContainers", ()):
                container["command"] = ["true"]
        return pods

    def cpu_limits(self) -> dict[str, int]:
        """As each container sees its own cgroup."""
        limits = {}
        for role, container in CONTAINERS.items():
            where = ("--namespace", POD_NAMESPACE, self.pod_name(role), "--container", container)
            limits[role] = millicores(
                self.admin.kubectl("exec", *where, "--", "sh", "-c", _READ_QUOTA)
            )
        return limits


def millicores(quota_and_period: str) -> int:
    """0 if there is no limit."""
    quota, period = quota_and_period.split()
    return 0 if quota in ("max", "-1") else 1000 * int(quota) // int(period)


def surroundings() -> list[Json]:
    """What the testbed has before slicebroker comes: here a mock ONOS, and its login."""

    def manifest(kind: str, name: str, namespace: str | None = None, **rest: object) -> Json:
        metadata = {"name": name, "labels": {"app": name}}
        where = {"namespace": namespace} if namespace else {}
        return {"apiVersion": "v1", "kind": kind, "metadata": metadata | where, **rest}

    server = {
        "name": "onos",
        "image": _IMAGES["stand-ins"],
        "command": ["python", "-m", "testbed.onos", "--host=0.0.0.0", "--port=8181"],
        "args": ["--poll-period=1"],
        "env": [{"name": "ONOS_PASSWORD", "value": ONOS_LOGIN["password"]}],
        "readinessProbe": {"tcpSocket": {"port": 8181}, "periodSeconds": 1},
    }
    ports = [{"port": 8181, "nodePort": _NODE_PORT}]
    service = {"type": "NodePort", "selector": {"app": "mock-onos"}, "ports": ports}
    return [
        *(manifest("Namespace", name) for name in (chart.NAMESPACE, POD_NAMESPACE)),
        manifest("Secret", "onos", chart.NAMESPACE, stringData=ONOS_LOGIN),
        *(manifest("ServiceAccount", "default", name) for name in ("default", POD_NAMESPACE)),
        manifest("Pod", "mock-onos", "default", spec={"containers": [server]}),
        manifest("Service", "mock-onos", "default", spec=service),
    ]


def _run(*command: str | Path, stdin: str = "") -> None:
    click.secho(f"$ {' '.join(map(str, command))}", fg="cyan", err=True)
    try:
        subprocess.run(command, input=stdin, text=True, stdout=sys.stderr, check=True)
    except (OSError, subprocess.CalledProcessError) as error:
        raise Failure(f"{Path(command[0]).name} failed: {error}") from error


@contextlib.contextmanager
def _cluster(name: str, kubernetes: str, port: int) -> Iterator[Kubectl]:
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
        options = (*_NODE_IMAGES[kubernetes], "--config=-", "--wait=5m")
        try:
            _run(binary("kind"), "create", *which, *options, stdin=json.dumps(config))
            _run(binary("kind"), "load", "docker-image", f"--name={name}", *_IMAGES.values())
            yield admin
        except Failure:
            logs = ROOT / "out" / name
            with contextlib.suppress(Failure):
                _run(binary("kind"), "export", "logs", f"--name={name}", logs)
            raise
        finally:
            _run(binary("kind"), "delete", *which)


def _end_to_end(kubernetes: str) -> None:
    for target, tag in _IMAGES.items():
        _run("docker", "build", f"--target={target}", f"--tag={tag}", ROOT)
    port = free_port()
    name = f"slicebroker-{port}"
    inside = "http://mock-onos.default.svc:8181/onos/v1"
    onos = OnosAccess(f"http://127.0.0.1:{port}/onos/v1", **ONOS_LOGIN, url_in_cluster=inside)
    with _cluster(name, kubernetes, port) as admin:
        admin.apply(surroundings())
        chart.install(admin, VALUES, "--wait")
        for method in ("Cgroup", "Resize"):
            site = KindSite(admin, onos, method.lower(), cpu_method=method)
            early = kubernetes == "1.29" and method == "Resize"
            site.patience, site.short_stay = (400, "8m") if early else (120, "1m")
            admin.apply(site.stand_ins(f"{name}-control-plane", all_limits=early))
            for namespace in ("default", POD_NAMESPACE):
                ready = ("--for=condition=Ready", "--timeout=5m")
                admin.kubectl("--namespace", namespace, "wait", "pods", "--all", *ready)
            site.install()
            pod = ("--namespace", chart.NAMESPACE, f"deploy/{chart.RELEASE}")
            click.echo(admin.kubectl("exec", *pod, "--", "slicebroker", "doctor"), err=True)
            for scenario in SCENARIOS:
                scenario(site)
                site.delete_requests()
                click.echo(f"passed: {scenario.__name__}, with the method {method}")
            site.remove()


@click.command()
@click.option("--kubernetes", type=click.Choice(list(_NODE_IMAGES)), default="current")
def main(kubernetes: str) -> None:
    """Build the image, install the chart on a new kind cluster, and run the scenarios."""
    exit_on_sigterm()
    try:
        _end_to_end(kubernetes)
    except Failure as failure:
        sys.exit(f"FAILED: {failure}")


if __name__ == "__main__":
    main()
