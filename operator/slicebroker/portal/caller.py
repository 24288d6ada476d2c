"""Asks the API server who a caller is, and what they may see."""

import re
from dataclasses import dataclass

from slicebroker.api import kinds
from slicebroker.api.fields import LABEL
from slicebroker.kube.client import Cluster

_WHO = "/apis/authentication.k8s.io/v1/selfsubjectreviews"
_MAY = "/apis/authorization.k8s.io/v1/selfsubjectaccessreviews"
_ACCOUNT = "system:serviceaccount:"
_GROUPS_TRIED = 20


def is_a_namespace(text: str) -> bool:
    return len(text) <= 63 and re.fullmatch(LABEL, text) is not None


@dataclass(frozen=True)
class Caller:
    """One user, with a client that has that user's login."""

    cluster: Cluster
    name: str
    groups: tuple[str, ...]

    @staticmethod
    def of(cluster: Cluster) -> "Caller":
        """Return whose login a client has. Raises ApiError if it is not valid."""
        user = cluster.create(_WHO, {})["status"]["userInfo"]
        return Caller(cluster, user["username"], tuple(user.get("groups", ())))

    def may_list(self, kind: kinds.Kind, namespace: str = "") -> bool:
        """Return True if RBAC lets the user list a kind in a namespace, or else in all."""
        return self.may("list", kind, namespace)

    def may(self, verb: str, kind: kinds.Kind, namespace: str) -> bool:
        """Return True if RBAC lets the user apply a verb, such as create, to a kind."""
        what = {"group": kinds.GROUP, "resource": kind.plural, "namespace": namespace}
        question = {"spec": {"resourceAttributes": what | {"verb": verb}}}
        return bool(self.cluster.create(_MAY, question)["status"]["allowed"])

    def namespaces(self) -> list[str]:
        """Return the namespaces that the user's name points to, if they may use them.

        Those are a ServiceAccount's own, and any that is named like one of the user's groups.
        Kubernetes cannot list all the namespaces in which a user has a role.
        """
        if self.name.startswith(_ACCOUNT):
            return [self.name.removeprefix(_ACCOUNT).partition(":")[0]]
        named = dict.fromkeys(group.rpartition(":")[2] for group in self.groups)
        tried = [name for name in named if is_a_namespace(name) and name != "authenticated"]
        return [name for name in tried[:_GROUPS_TRIED] if self.may_list(kinds.REQUEST, name)]
