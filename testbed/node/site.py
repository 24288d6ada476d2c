"""A site on the guest, and what its slices really get: CPU time and packets."""

import time

import click

from slicebroker.api.quantity import MILLI, parse_quantity
from slicebroker.errors import Failure
from slicebroker.kube.client import Json
from testbed.e2e.running import RunningSite, millicores
from testbed.e2e.site import CONTAINERS, POD_NAMESPACE
from testbed.lab.steal import on_a_quiet_host
from testbed.node.cluster import NodeCluster

CPU_TOLERANCE, RATE_TOLERANCE = 0.05, 0.10
_SECONDS = 10
# More busy loops than the limit could feed. It prints the millicores that its processes got.
_BURN = f"""
set -- $(for n in 1 2 3; do sh -c 'while :; do :; done' >/dev/null & echo $!; done)
look() {{
    read -r now rest </proc/uptime; printf %s "$now"
    for pid; do read -r ran rest </proc/$pid/schedstat; printf ' %s' "$ran"; done; echo
}}
sleep 2; look "$@"; sleep {_SECONDS}; look "$@"; kill "$@"
"""


class NodeSite(RunningSite):
    """The UPFs run under crun, and the gNB under runc."""

    admin: NodeCluster
    early_stay = "2m"

    def stand_ins(self, node: str, all_limits: bool) -> list[Json]:
        pods = super().stand_ins(node, all_limits)
        for pod in pods:
            if "upf" in pod["metadata"]["name"]:
                pod["spec"]["runtimeClassName"] = "crun"
        return pods

    def pod(self, role: str) -> Json:
        path = f"/api/v1/namespaces/{POD_NAMESPACE}/pods/{self.pod_name(role)}"
        return self.cluster.call("GET", path)

    def container_id(self, role: str) -> str:
        statuses = self.pod(role)["status"]["containerStatuses"]
        (found,) = (status for status in statuses if status["name"] == CONTAINERS[role])
        return str(found["containerID"]).rpartition("/")[2]

    def cgroup(self, role: str) -> str:
        """The container's scope, in the guest."""
        name = f"cri-containerd-{self.container_id(role)}.scope"
        return self.admin.shell(f"find /sys/fs/cgroup/kubepods.slice -name {name}").strip()

    def cpu_limits(self) -> dict[str, int]:
        """Read from the node, since `kubectl exec` costs the guest seconds."""
        time.sleep(0.5)
        scopes = "/sys/fs/cgroup/kubepods.slice/*/*/cri-containerd-{}.scope"
        script = "".join(
            f"cd {scopes.format(self.container_id(role))}; [ ! -d container ] || cd container\n"
            'read -r quota <cpu.max; echo "$quota"\n'
            for role in CONTAINERS
        )
        quotas = self.admin.shell(script).splitlines()
        return dict(zip(CONTAINERS, map(millicores, quotas), strict=True))

    def expect_cpu(self, role: str, sold: int, when: str) -> None:
        """By the scheduler's count for each process, which owes nothing to the cgroup's files."""
        said = on_a_quiet_host(lambda: self.inside(role, "sh", "-c", _BURN), click.echo)
        before, after = (list(map(float, line.split())) for line in said.splitlines())
        used = (sum(after[1:]) - sum(before[1:])) / 1e6 / (after[0] - before[0])
        self._judge(f"CPU of {role}, {when}", used, sold, "m", CPU_TOLERANCE)

    def expect_rate(self, status: Json, when: str) -> None:
        """The endpoint's UPF offers half as much again as was sold."""
        sold = parse_quantity(status["allocation"]["transport"]) / MILLI
        route = f"10.10.3.{status['decision']['snssai'][0]} 10.10.3.231"
        if filters := self.admin.shell("tc filter show dev eno1").strip():
            raise Failure(f"a tc filter is helping the queue: {filters}")
        script = (
            f"ip netns exec ran /payload/tool count 3 {_SECONDS} >/run/arrived &\n"
            f"ip netns exec core /payload/tool send {route} {1.5 * sold} {_SECONDS + 6}\n"
            "wait; cat /run/arrived"
        )
        offered, arrived = on_a_quiet_host(lambda: self.admin.shell(script), click.echo).split()
        if float(offered) < 1.25 * sold:
            raise Failure(f"the guest could send only {offered} bit/s, too little to test a limit")
        self._judge(f"rate, {when}", float(arrived) / 1000, sold / 1000, " kbit/s", RATE_TOLERANCE)

    def _judge(self, what: str, got: float, sold: float, unit: str, tolerance: float) -> None:
        off = got / sold - 1
        line = f"{self.cpu_method}: {what}: {got:.0f}{unit} of {sold:.0f}{unit} ({off:+.1%})"
        if abs(off) > tolerance:
            raise Failure(line)
        click.echo(f"passed: {line}")
