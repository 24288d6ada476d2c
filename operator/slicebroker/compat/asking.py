"""The functions of release 0.2 that asked the operator, which `Tenant` now does."""

from slicebroker.api import kinds
from slicebroker.kube.client import Cluster, Json
from slicebroker.tenant.client import Tenant


def ask_for_a_quote(cluster: Cluster, namespace: str, spec: Json, seconds: int) -> Json:
    """Return the operator's answer to a SliceQuote with this spec."""
    return Tenant(cluster, namespace, seconds).ask(spec)


def await_status(cluster: Cluster, path: str, field: str, seconds: int) -> Json:
    """Return the status of the object at this path, once it has this field."""
    found = cluster.call("GET", path)
    kind = next(each for each in kinds.ALL if each.name == found["kind"])
    tenant = Tenant(cluster, found["metadata"].get("namespace", ""), seconds)
    return dict(tenant.wait_for([found], lambda status: field in status, kind)[0]["status"])
