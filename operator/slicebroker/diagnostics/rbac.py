"""What the operator must be allowed to do, and whether an account is."""

from collections.abc import Iterator

from slicebroker.api import kinds
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.enforcement.wiring.plan import target_permissions
from slicebroker.kube.client import Cluster, Json
from slicebroker.kube.leaderelection import LEASE
from slicebroker.kube.rbac import Permission, permissions

_REVIEWS = "/apis/authorization.k8s.io/v1"


def own_permissions(namespace: str, cleans_up: bool = False) -> Iterator[Permission]:
    """For our resources, and for the Lease in `namespace`. `cleans_up` is for --keep-finished."""
    for verbs, resources in (
        ("list watch", "slicerequests slicequotes sliceclasses substrates sliceagents"),
        ("patch", "slicerequests/status slicequotes/status substrates/status"),
        ("delete", "slicequotes slicerequests" if cleans_up else "slicequotes"),
        ("get list create update delete", "sliceledgers"),
        ("get list create update", "slicejournals slicestatements"),
        ("create patch delete", "sliceagents"),
    ):
        yield from permissions(verbs, resources, group=kinds.GROUP)
    yield Permission("create", "events")
    leases = {"group": "coordination.k8s.io", "namespace": namespace}
    yield from permissions("list watch create", "leases", **leases)
    yield from permissions("get update", "leases", name=LEASE, **leases)


def substrate_permissions(spec: SubstrateSpec) -> Iterator[Permission]:
    """For a Substrate's targets and its telemetry."""
    yield from target_permissions(spec)
    if spec.telemetry and (secret := spec.telemetry.prometheus.credentials_secret):
        yield Permission("get", "secrets", namespace=secret.namespace, name=secret.name)


def allowed(cluster: Cluster, account: tuple[str, str] | None, right: Permission) -> bool:
    """For a ServiceAccount, as (namespace, name), or else for the caller. Nothing is stored."""
    resource, _, subresource = right.resource.partition("/")
    attributes = vars(right) | {"resource": resource, "subresource": subresource}
    spec: Json = {"resourceAttributes": attributes}
    if account is not None:
        groups = ["system:serviceaccounts", f"system:serviceaccounts:{account[0]}"]
        spec["user"] = "system:serviceaccount:{}:{}".format(*account)
        spec["groups"] = [*groups, "system:authenticated"]
    review = "subjectaccessreviews" if account else "selfsubjectaccessreviews"
    return bool(cluster.create(f"{_REVIEWS}/{review}", {"spec": spec})["status"]["allowed"])
