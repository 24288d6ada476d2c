"""Looks at every target of a Substrate, for `slicebroker doctor`. It writes nothing."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from datetime import UTC, datetime

from slicebroker.api import kinds
from slicebroker.api.agent import (
    ABSENT,
    CAPPED,
    CPUSET,
    LEASE_LABEL,
    NO_QUOTA,
    UNFOUND,
    AgentStatus,
    AgentView,
    lease_name,
)
from slicebroker.api.kinds import leases_path
from slicebroker.api.quantity import MILLI
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.api.targets import ContainerTarget, CpuMethod
from slicebroker.diagnostics.finding import Finding as Finding
from slicebroker.diagnostics.switches import check_switch
from slicebroker.enforcement.bandwidth.flows import app_id
from slicebroker.enforcement.cpu import pods, resize
from slicebroker.enforcement.cpu.methods import LIMITERS
from slicebroker.enforcement.cpu.pod_watches import common_selector
from slicebroker.enforcement.keys import selector_text
from slicebroker.enforcement.wiring.plan import plan
from slicebroker.kube.client import ApiError, Cluster
from slicebroker.text import printable

CLOCK_SKEW = 30  # seconds that a node's clock may be behind ours
_REMEDIES = {
    "PodNotFound": "Start the pod, or correct the namespace and selector in the Substrate.",
    "ContainerNotFound": "Correct the container's name in the Substrate.",
    "PodNotRunning": "See `kubectl describe pod` for why.",
    "SeveralPods": "Add labels to the selector until it picks one workload.",
}
_CGROUP_REMEDIES: dict[str | None, str] = {
    CPUSET: "Give the container more CPUs, or lower the resource's capacity to what they provide.",
    CAPPED: "Raise the cap on that cgroup, or lower the resource's capacity.",
    NO_QUOTA: "Use method Cgroup, or turn the kubelet's cpuCFSQuota on.",
    **dict.fromkeys(
        (ABSENT, UNFOUND),
        "Unless it is restarting, check --cgroup-root, and that its runtime is runc or crun.",
    ),
    None: "Mount the node's /sys/fs/cgroup writable at --cgroup-root, and run the agent as root.",
}


def check_targets(
    name: str,
    spec: SubstrateSpec,
    cluster: Cluster,
    lease_namespace: str = "",
    running: Collection[str] = (),
) -> Iterator[Finding]:
    """Yield one finding or more for each target. What is down is a finding, never an exception.

    `running` has the S-NSSAIs on which a slice is running.
    """
    idle = plan(spec, ())
    nodes: dict[str, bool] = {}  # whether a target there cannot do without the agent
    for desired in idle.containers:
        subject = f"pod {desired.target.namespace}/{selector_text(desired.target)}"
        try:
            yield _check_container(name, subject, desired.target, cluster, nodes)
        except ApiError as error:
            yield Finding(False, subject, str(error), "Check that you may list these pods.")
    for node, needed in nodes.items():
        try:
            yield _check_agent(node, needed, cluster, lease_namespace)
        except ApiError as error:
            remedy = "Check that the CRDs are installed and that you may list Leases."
            yield Finding(False, f"agent on {node}", str(error), remedy)
    for resource, (target, settings) in idle.switches.items():
        rates = [replace(rate, used=rate.snssai in running) for rate in settings]
        yield from check_switch(app_id(name, resource, target.is_uplink), target, rates, cluster)


def _check_container(
    name: str, subject: str, target: ContainerTarget, cluster: Cluster, nodes: dict[str, bool]
) -> Finding:
    query = {"labelSelector": common_selector([target])}
    found = pods.matching(target, cluster.items(pods.pods_path(target.namespace), query))
    if error := pods.unusable(target, found) or pods.ambiguous(target, found):
        return Finding.of(subject, error, _REMEDIES)
    findings = []
    for container in pods.replicas(found):
        needs_agent = LIMITERS[target.method].needs_agent
        nodes[container.node] = nodes.get(container.node, False) or needs_agent
        report = _agent(container.node, cluster).containers.get(container.id)
        for owner in (resize.Original.of(container), report):
            if owner and owner.substrate != name:
                seen = printable(
                    f"{container} is already limited by the Substrate {owner.substrate}"
                )
                return Finding(False, subject, seen, "Name each container in one Substrate only.")
        check = _METHOD_CHECKS.get(target.method, _check_running)
        findings.append(check(subject, container, cluster))
    return min(findings, key=lambda finding: (finding.ok, not finding.remedy))


def _check_running(subject: str, container: pods.Container, cluster: Cluster) -> Finding:
    return Finding(True, subject, f"{container} is running on node {container.node}")


def _check_resize(subject: str, container: pods.Container, cluster: Cluster) -> Finding:
    cannot = resize.why_not(container, resize.has_resize_subresource(cluster))
    if not cannot and container.pod["spec"].get("resources"):
        version = cluster.call("GET", "/version")
        if int(version["minor"].rstrip("+")) < 36:
            cannot = "before Kubernetes 1.36 no pod with resources of its own can", "remove those"
    if cannot:
        remedy = f"Use method Cgroup, or {cannot[1]}."
        return Finding(False, subject, f"{container} cannot be resized: {cannot[0]}", remedy)
    if cap := pods.amount(container.pod["spec"].get("resources"), "limits"):
        seen = f"{container} can be resized, but not above its pod's own limit of {cap}m"
        return Finding(True, subject, seen, "Keep the base and the capacity within that limit.")
    whole = (pods.amount(container.spec["resources"], "limits") or 0) % MILLI == 0
    if whole and container.pod["status"].get("qosClass") == "Guaranteed":
        seen = f"{container} can be resized, unless its node has the static CPU manager"
        return Finding(True, subject, seen, "If it has, use method Cgroup.")
    return Finding(True, subject, f"{container} is running and can be resized")


# For the methods that need more of a container than that it runs.
_METHOD_CHECKS: dict[CpuMethod, Callable[[str, pods.Container, Cluster], Finding]] = {
    CpuMethod.RESIZE: _check_resize
}


def _agent(node: str, cluster: Cluster) -> AgentStatus:
    """The reports of a node's agent. There are none while it has no orders."""
    item = cluster.get(kinds.AGENT.path(node))
    return AgentView.of(item).status if item else AgentStatus()


def _check_agent(node: str, needed: bool, cluster: Cluster, lease_namespace: str) -> Finding:
    subject = f"agent on {node}"
    if absence := _absence(node, cluster, lease_namespace):
        if needed:
            remedy = "Run `slicebroker agent` on that node: see its DaemonSet."
            return Finding(False, subject, absence, remedy)
        seen = (
            f"{absence}, so a resize rests on the kubelet's word: a cpuset, a direct write to "
            "cpu.max or, before Kubernetes 1.32, `systemctl daemon-reload` can void it unseen"
        )
        return Finding(True, subject, seen, "Set agent.enabled in the chart's values.")
    status = _agent(node, cluster)
    reports = (status.containers | (status.checks or {})).values()
    for report in sorted(reports, key=lambda each: each.cause == UNFOUND):
        if report.error:
            seen = printable(f"a container of pod {report.pod_uid} fails: {report.error}")
            remedy = _CGROUP_REMEDIES.get(report.cause, _CGROUP_REMEDIES[None])
            return Finding(report.cause == UNFOUND, subject, seen, remedy)
    return Finding(True, subject, "it is running and renews its Lease")


def _absence(node: str, cluster: Cluster, lease_namespace: str) -> str | None:
    query = {"labelSelector": LEASE_LABEL, "fieldSelector": f"metadata.name={lease_name(node)}"}
    leases = [lease["spec"] for lease in cluster.items(leases_path(lease_namespace), query)]
    if not leases:
        return "no agent has taken a Lease for this node"
    lease = max(leases, key=lambda spec: spec["renewTime"])
    age = (datetime.now(UTC) - datetime.fromisoformat(lease["renewTime"])).total_seconds()
    expired = age > lease["leaseDurationSeconds"] + CLOCK_SKEW
    return f"its Lease was last renewed {age:.0f} s ago" if expired else None
