"""One Substrate with its class, pods and ONOS, and the ways to look at them from outside.

The scenarios use nothing else, so they run alike on the local control plane and on kind.
"""

import copy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import requests
import yaml

from slicebroker.api import kinds
from slicebroker.api.quantity import parse_quantity
from slicebroker.kube.client import Cluster, Json
from testbed.servers.controlplane import Kubectl
from testbed.servers.processes import wait_for
from testbed.standins.pods import testbed_pods

EXAMPLES = Path(__file__).parents[2] / "examples"
POD_NAMESPACE = "open5gs"
ONOS_LOGIN = {"username": "onos", "password": "mock-password"}
CONTAINERS = {"gnb": "gnb", "upf1": "upf", "upf2": "upf"}


@dataclass(frozen=True)
class OnosAccess:
    url: str
    username: str
    password: str
    url_in_cluster: str | None = None  # if the operator reaches it by another address


class Site:
    """The Substrate is called `name`. So are the class and the tenant's namespace by default."""

    patience = 60  # seconds; before 1.32 a real kubelet needs minutes to report a resize
    short_stay = "15s"  # long enough for a slice to be enforced and looked at

    def __init__(
        self,
        admin: Kubectl,
        onos: OnosAccess,
        name: str,
        *,
        slice_class: str | None = None,
        tenant: str | None = None,
        cpu_method: str = "Resize",
    ) -> None:
        self.admin = admin
        self.cluster = Cluster(str(admin.kubeconfig), timeout=60)
        self.onos = onos
        self.name = name
        self.cpu_method = cpu_method
        self.tenant = tenant or name
        self.substrate, self.slice_class = _from_the_example(name, onos, cpu_method)
        self.slice_class["metadata"]["name"] = slice_class or name

    def pods(self, **options: Any) -> list[Json]:
        pods = testbed_pods(POD_NAMESPACE, **options)
        for pod in pods:
            pod["metadata"]["name"] = self.pod_name(pod["metadata"]["name"])
            pod["metadata"]["labels"]["site"] = self.name
        return pods

    def pod_name(self, role: str) -> str:
        return f"{self.name}-{role}"

    def resource(self, name: str) -> Json:
        """A resource in `substrate`, to edit before `install`."""
        resources: list[Json] = self.substrate["spec"]["resources"]
        return next(resource for resource in resources if resource["name"] == name)

    def add_cell(self) -> None:
        """The example's shared cell. It is left out by default: it holds only a few slices."""
        self.substrate["spec"]["cell"] = dict(_EXAMPLE[0]["spec"]["cell"])

    def add_advised_pricing(self) -> None:
        """The example's. By default a site has OPA, whose prices forget earlier requests."""
        self.substrate["spec"]["pricing"] = dict(_EXAMPLE[0]["spec"]["pricing"])

    def install(self) -> None:
        """Apply the Substrate and the class as they now stand, and wait for the operator."""
        namespace = {"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": self.tenant}}
        self.admin.apply([namespace, self.substrate, self.slice_class])
        wait_for(self.substrate_status, f"the operator to see Substrate {self.name}")

    def delete_requests(self) -> None:
        self.cluster.call("DELETE", kinds.REQUEST.path(namespace=self.tenant))

    def remove(self) -> None:
        """Undo `install`, and wait until the operator has let go of the targets."""
        self.cluster.delete(kinds.CLASS.path(self.slice_class["metadata"]["name"]))
        self.cluster.delete(kinds.SUBSTRATE.path(self.name))
        ledger = kinds.LEDGER.path(self.name)
        wait_for(lambda: self.cluster.get(ledger) is None, "the ledger to go", self.patience)

    def substrate_status(self) -> Json | None:
        """None until it reflects the latest spec."""
        substrate = self.cluster.call("GET", kinds.SUBSTRATE.path(self.name))
        status: Json = substrate.get("status", {})
        seen = {condition["observedGeneration"] for condition in status.get("conditions", ())}
        return status if seen == {substrate["metadata"]["generation"]} else None

    def used(self) -> dict[str, int]:
        status = self.substrate_status() or {}
        resources = filter(None, [*status.get("resources", ()), status.get("cell")])
        return {resource["name"]: parse_quantity(resource["used"]) for resource in resources}

    def manifest(self, name: str, **spec: Any) -> Json:
        """A small request with a high offer, changed by `spec`. None removes a field."""
        spec = {
            "sliceClass": self.slice_class["metadata"]["name"],
            "value": 1e12,
            "duration": "30m",
            "users": 2,
            "sla": {"minThroughputMbps": 2},
        } | spec
        return {
            "apiVersion": kinds.API_VERSION,
            "kind": kinds.REQUEST.name,
            "metadata": {"name": name, "namespace": self.tenant},
            "spec": {key: value for key, value in spec.items() if value is not None},
        }

    def request(self, name: str, **spec: Any) -> Json:
        path = kinds.REQUEST.path(namespace=self.tenant)
        return self.cluster.create(path, self.manifest(name, **spec))

    def delete(self, name: str) -> None:
        self.cluster.delete(kinds.REQUEST.path(name, self.tenant))

    def status(self, name: str) -> Json:
        request = self.cluster.call("GET", kinds.REQUEST.path(name, self.tenant))
        return dict(request.get("status", {}))

    def decided(self, name: str) -> Json:
        wait_for(lambda: "decision" in self.status(name), f"a decision on {name}")
        return self.status(name)

    def in_phase(self, name: str, phase: str) -> Json:
        def reached() -> Json | None:
            status = self.status(name)
            return status if status.get("phase") == phase else None

        return wait_for(
            reached, f"{name} to be {phase}", self.patience, shows=lambda: self.status(name)
        )

    def cpu_limits(self) -> dict[str, int]:
        """Millicores by role, as the containers' statuses report them."""
        limits = {}
        for role, container in CONTAINERS.items():
            path = f"/api/v1/namespaces/{POD_NAMESPACE}/pods/{self.pod_name(role)}"
            for status in self.cluster.call("GET", path)["status"].get("containerStatuses", ()):
                if status["name"] == container:
                    limits[role] = parse_quantity(status["resources"]["limits"]["cpu"])
        return limits

    def onos_entries(self, what: str) -> list[Json]:
        """The "flows" or the "meters", over REST, less ONOS's own flows."""
        login = (self.onos.username, self.onos.password)
        reply = requests.get(f"{self.onos.url}/{what}", auth=login, timeout=30)
        reply.raise_for_status()
        return [entry for entry in reply.json()[what] if entry["appId"] != "org.onosproject.core"]

    def metered_rates(self) -> dict[str, int]:
        """Kilobits a second by source prefix: each flow, followed to its meter."""
        meters = {m["id"]: m["bands"][0]["rate"] for m in self.onos_entries("meters")}
        return {
            criterion["ip"]: meters.get(instruction["meterId"], 0)
            for flow in self.onos_entries("flows")
            for criterion in flow["selector"]["criteria"]
            for instruction in flow["treatment"]["instructions"]
            if criterion["type"] == "IPV4_SRC" and instruction["type"] == "METER"
        }


def _from_the_example(name: str, onos: OnosAccess, cpu_method: str) -> tuple[Json, Json]:
    """examples/testbed.yaml, made small and quick, with a meter on the given ONOS."""
    substrate, slice_class = copy.deepcopy(_EXAMPLE)
    substrate["metadata"]["name"] = slice_class["spec"]["substrate"] = name
    spec = substrate["spec"]
    spec["slotDuration"] = "1s"
    del spec["cell"]  # see Site.add_cell
    # The API's defaults, per second instead of per minute. See Site.add_advised_pricing.
    spec["pricing"] = {"policy": "OPA", "minValueDensity": 0.00075, "maxValueDensity": 3.141667}
    ran, transport, _ = spec["resources"]
    ran["capacity"], transport["capacity"] = "4", "50M"
    bandwidth = transport["enforcement"]["bandwidth"]
    bandwidth["method"] = "Meter"
    bandwidth["onos"]["url"] = onos.url_in_cluster or onos.url
    del bandwidth["ovsdb"], bandwidth["idleRate"]  # so that a flow always means a slice
    for endpoint in spec["endpoints"]:
        del endpoint["dnn"]  # so that the earlier releases can run this site too
    for target in (ran["enforcement"]["container"], *(e["upf"] for e in spec["endpoints"])):
        target["method"] = cpu_method
        target["selector"]["site"] = name
    return substrate, slice_class


_EXAMPLE = list(yaml.safe_load_all((EXAMPLES / "testbed.yaml").read_text(encoding="utf-8")))
