"""Looks at every target of a Substrate, for `slicebroker doctor`. It writes nothing."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime

from slicebroker.api import kinds
from slicebroker.api.agent import LEASE_LABEL, Report, lease_name
from slicebroker.api.quantity import format_quantity
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.api.targets import (
    BandwidthMethod,
    BandwidthTarget,
    ContainerTarget,
    CpuMethod,
    Ovsdb,
)
from slicebroker.enforcement import pods, resize
from slicebroker.enforcement.board import Trouble
from slicebroker.enforcement.flows import Rivals, app_id, selector_of
from slicebroker.enforcement.loop import Deadlines, NotLeading
from slicebroker.enforcement.onos import OnosClient
from slicebroker.enforcement.orders import AgentView, leases_path
from slicebroker.enforcement.ovsdb import OvsdbClient
from slicebroker.enforcement.plan import RateGoal, plan, selector_text
from slicebroker.enforcement.queues import Tables
from slicebroker.kube.client import ApiError, Cluster
from slicebroker.text import printable

CLOCK_SKEW = 30  # seconds that a node's clock may be behind ours
_REMEDIES = {
    "PodNotFound": "Start the pod, or correct the namespace and selector in the Substrate.",
    "ContainerNotFound": "Correct the container's name in the Substrate.",
    "PodNotRunning": "See `kubectl describe pod` for why.",
    "SeveralPods": "Add labels to the selector until it picks one pod.",
    "SecretUnavailable": "Create the Secret with the keys that `kubectl explain substrate` lists.",
    "OnosUnavailable": "Check onos.url, and that ONOS can be reached from here.",
    "OnosBadReply": "Check onos.url: it must end in /onos/v1.",
    "OnosLoginRefused": "Put the login of an ONOS user with the role admin in the Secret.",
    "DeviceNotFound": "Set onos.deviceId to one of the ids in GET /devices.",
    "FlowClash": "Remove the other flow, or raise onos.priority above its priority.",
    "PortNotFound": "Set ovsdb.port to one of the ports in `ovs-vsctl show`.",
    "PortCannotShape": "Set ovsdb.port to the device that the packets leave by.",
    "QosClash": "Clear the port's QoS with `ovs-vsctl clear port PORT qos`, or use method Meter.",
    "PortOverbooked": "Lower the capacity, or raise ovsdb.linkRate or the QoS row's max-rate.",
}
_OVSDB_REMEDY = (
    "Check ovsdb.address, `ovs-vsctl get-manager`, and that it can be reached from here."
)


@dataclass(frozen=True)
class Finding:
    ok: bool
    subject: str
    seen: str
    remedy: str = ""


def check_targets(
    name: str, spec: SubstrateSpec, cluster: Cluster, lease_namespace: str = ""
) -> Iterator[Finding]:
    """One finding or more for each target. What is down is a finding, never an exception."""
    idle = plan(spec, ())
    nodes: dict[str, None] = {}
    for goal in idle.containers:
        subject = f"pod {goal.target.namespace}/{selector_text(goal.target)}"
        try:
            yield _check_container(name, subject, goal.target, cluster, nodes)
        except ApiError as error:
            yield Finding(False, subject, str(error), "Check that you may list these pods.")
    for node in nodes:
        try:
            yield _check_agent(node, cluster, lease_namespace)
        except ApiError as error:
            remedy = "Check that the CRDs are installed and that you may list Leases."
            yield Finding(False, f"agent on {node}", str(error), remedy)
    for resource, (target, goals) in idle.switches.items():
        yield from _check_onos(app_id(name, resource), target, goals, cluster)
        if target.method is BandwidthMethod.QUEUE and target.ovsdb:
            yield _check_ovsdb(app_id(name, resource), target.ovsdb, goals[0].room, cluster)


def _failed(subject: str, trouble: Trouble, otherwise: str = "") -> Finding:
    return Finding(False, subject, trouble.text, _REMEDIES.get(trouble.reason, otherwise))


def _check_container(
    name: str, subject: str, target: ContainerTarget, cluster: Cluster, nodes: dict[str, None]
) -> Finding:
    listed = cluster.items(
        pods.pods_path(target.namespace), {"labelSelector": selector_text(target)}
    )
    found = pods.matching(target, listed)
    if trouble := pods.unusable(target, found) or pods.ambiguous(target, found):
        return _failed(subject, trouble)
    container = found[0]
    owners = [resize.Original.of(container), _agent(container.node, cluster).get(container.id)]
    for owner in owners:
        if owner and owner.substrate != name:
            seen = printable(f"{container} is already limited by the Substrate {owner.substrate}")
            return Finding(False, subject, seen, "Name each container in one Substrate only.")
    if target.method is CpuMethod.CGROUP:
        nodes[container.node] = None
        return Finding(True, subject, f"{container} is running on node {container.node}")
    if cannot := resize.why_not(container, resize.has_resize_subresource(cluster)):
        remedy = f"Use method Cgroup, or {cannot[1]}."
        return Finding(False, subject, f"{container} cannot be resized: {cannot[0]}", remedy)
    return Finding(True, subject, f"{container} is running and can be resized")


def _agent(node: str, cluster: Cluster) -> dict[str, Report]:
    """The reports of a node's agent. There are none while it has no orders."""
    item = cluster.get(kinds.AGENT.path(node))
    return AgentView.of(item).status.containers if item else {}


def _check_agent(node: str, cluster: Cluster, lease_namespace: str) -> Finding:
    subject, start = f"agent on {node}", "Run `slicebroker agent` on that node: see its DaemonSet."
    query = {"labelSelector": LEASE_LABEL, "fieldSelector": f"metadata.name={lease_name(node)}"}
    leases = [lease["spec"] for lease in cluster.items(leases_path(lease_namespace), query)]
    if not leases:
        return Finding(False, subject, "no agent has taken a Lease for this node", start)
    lease = max(leases, key=lambda spec: spec["renewTime"])
    age = (datetime.now(UTC) - datetime.fromisoformat(lease["renewTime"])).total_seconds()
    if age > lease["leaseDurationSeconds"] + CLOCK_SKEW:
        return Finding(False, subject, f"its Lease was last renewed {age:.0f} s ago", start)
    for report in _agent(node, cluster).values():
        if report.error:
            remedy = (
                "Mount the node's /sys/fs/cgroup writable at --cgroup-root, and run it as root."
            )
            return Finding(False, subject, printable(f"a container fails: {report.error}"), remedy)
    return Finding(True, subject, "it is running and renews its Lease")


def _never() -> None:
    raise NotLeading


def _check_onos(
    app: str, target: BandwidthTarget, goals: list[RateGoal], cluster: Cluster
) -> Iterator[Finding]:
    subject = f"ONOS {target.onos.url}"
    onos = OnosClient(target.onos, cluster, Deadlines.call, 60, _never)
    try:
        connected, flows = onos.available(), onos.flows()
    except Trouble as trouble:
        yield _failed(subject, trouble)
        return
    finally:
        onos.close()
    if connected:
        yield Finding(True, subject, f"the login works and the switch {onos.device} is connected")
    else:
        remedy = "Check `ovs-vsctl get-controller BRIDGE` on the switch."
        yield Finding(False, subject, f"the switch {onos.device} is not connected", remedy)
    for goal in goals:
        subject = f"flow of {goal.snssai}"
        rivals = Rivals.of(flows, app, selector_of(goal.match), target.onos.priority)
        if clash := rivals.clash(goal.snssai):
            yield _failed(subject, clash)
        elif rivals.below:
            seen = printable(f"{rivals.below} shapes the same packets; a slice's flow overrides it")
            yield Finding(True, subject, seen, "Remove it if it is left over from a manual set-up.")
        else:
            yield Finding(True, subject, "no other flow is in its way")


def _check_ovsdb(app: str, target: Ovsdb, capacity: int, cluster: Cluster) -> Finding:
    subject = f"OVSDB {target.address}"
    try:
        with OvsdbClient(target, cluster, Deadlines.call, 60).connect() as connection:
            tables = Tables(connection, target, app)
    except Trouble as trouble:
        return _failed(subject, trouble, _OVSDB_REMEDY)
    if problem := tables.unusable() or tables.overbooked(capacity):
        return _failed(subject, problem)
    if not tables.applied:
        seen = "ovs-vswitchd has not applied the latest changes to the database"
        return Finding(False, subject, seen, "Check that ovs-vswitchd is running.")
    seen = f"port {target.port} has room for {format_quantity(capacity * 1000)} bit/s of queues"
    joined = "; they will join a linux-htb QoS that is not slicebroker's"
    return Finding(True, subject, seen + joined * tables.foreign_qos)
