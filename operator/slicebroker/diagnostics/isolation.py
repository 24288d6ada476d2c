"""Warns of ways in which traffic can escape a Substrate's limits, for `slicebroker doctor`."""

from collections.abc import Iterator

from slicebroker.admission.sizing.offering import Offering
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.api.targets import ContainerTarget
from slicebroker.diagnostics.finding import Finding
from slicebroker.enforcement.cpu import pods
from slicebroker.enforcement.cpu.pod_watches import common_selector
from slicebroker.kube.client import ApiError, Cluster


def check_isolation(name: str, spec: SubstrateSpec, cluster: Cluster) -> Iterator[Finding]:
    limited = [resource for resource in spec.resources if resource.bandwidth]
    for resource in limited:
        if resource.bandwidth and resource.bandwidth.idle_rate is None:
            seen = "an endpoint without a slice has no limit, and can crowd out those who pay"
            remedy = "Set enforcement.bandwidth.idleRate, such as to 100k. 0 drops such traffic."
            yield Finding(True, f"resource {resource.name} of {name}", seen, remedy)
    if limited and (together := _upfs_beside_a_shared_container(spec, cluster)):
        seen = f"the UPF of {', '.join(together)} runs on the same node as the shared container"
        remedy = "Check that their traffic still crosses the switch. If not, no rate is limited."
        yield Finding(True, f"nodes of {name}", seen, remedy)


def check_class_uplink(name: str, spec: SubstrateSpec, offering: Offering) -> Iterator[Finding]:
    for column, resource in enumerate(spec.resources):
        if resource.is_uplink and not offering.fixed[column] and column not in offering.columns:
            seen = "a slice that buys no uplink has no limit on it"
            remedy = f"Set spec.fixed.{resource.name}, such as to 1M."
            yield Finding(True, f"SliceClass {name}", seen, remedy)


def _upfs_beside_a_shared_container(spec: SubstrateSpec, cluster: Cluster) -> list[str]:
    """Return the endpoints whose UPF is on a node of a container such as the gNB."""
    shared = (r.enforcement.container for r in spec.resources if r.enforcement)
    nodes = {node for target in shared if target for node in _nodes_of(target, cluster)}
    return [e.snssai for e in spec.endpoints if e.upf and nodes & _nodes_of(e.upf, cluster)]


def _nodes_of(target: ContainerTarget, cluster: Cluster) -> set[str]:
    query = {"labelSelector": common_selector([target])}
    try:
        found = pods.matching(target, cluster.items(pods.pods_path(target.namespace), query))
    except ApiError:  # the check of that target reports it
        return set()
    return {container.node for container in found if container.node}
