"""The whole lab: the data plane under the real API server, operator and node agent."""

import copy
import sys
from pathlib import Path

import yaml

from slicebroker.api import kinds
from slicebroker.api.quantity import parse_quantity
from slicebroker.kube.client import Json
from testbed.lab.dataplane import GNB, GNB_COST_US, UPF_COST_US, DataPlane
from testbed.lab.switch import BridgeSwitch
from testbed.onos import MockOnos
from testbed.servers.assembly import Assembly
from testbed.servers.controlplane import ControlPlane
from testbed.servers.operators import Operator
from testbed.servers.processes import Process, free_port, wait_for
from testbed.servers.prometheus import RealPrometheus
from testbed.standins.kubelet import KubeletStandIn
from testbed.standins.pods import NODE, testbed_pods

EXAMPLES = Path(__file__).parents[2] / "examples"
TENANT = "default"
_OPERATOR_NAMESPACE, _POD_NAMESPACE = "slicebroker", "open5gs"
_PODS = f"/api/v1/namespaces/{_POD_NAMESPACE}/pods"


def example() -> tuple[Json, Json]:
    """The Substrate and the class."""
    substrate, slice_class = yaml.safe_load_all((EXAMPLES / "lab.yaml").read_text("utf-8"))
    return substrate, slice_class


class Lab(Assembly):
    """`repair_period` is in seconds; None leaves the product's defaults.

    With `prometheus`, one scrapes the probe and the agent, and `measure` has the operator use it.
    """

    def __init__(self, repair_period: int | None = None, prometheus: bool = False) -> None:
        self._with_prometheus = prometheus
        self._substrate, self.slice_class = example()
        self.plane = DataPlane(len(self._substrate["spec"]["endpoints"]))
        self.control = ControlPlane(self.plane.folder / "control")
        self.models = self.plane.folder / "models"  # where the operator looks for a site's own
        self.switch = BridgeSwitch(self.plane)
        self.groups: dict[str, Path] = {}  # the cgroup of each VNF's present container
        self._repair_period = repair_period
        self._pods = vnf_pods([endpoint.upf for endpoint in self.plane.endpoints])

    def substrate(self) -> Json:
        """The example's, with this lab's addresses: a copy to edit and `install`."""
        substrate = copy.deepcopy(self._substrate)
        bandwidth = resource(substrate, "transport")["enforcement"]["bandwidth"]
        bandwidth["onos"]["url"] = self.onos.url
        bandwidth["ovsdb"]["address"] = self.plane.ovsdb_address
        return substrate

    def install(self, substrate: Json) -> None:
        self.control.apply([substrate, self.slice_class])

        def seen() -> bool:
            found = self.control.cluster.call("GET", kinds.SUBSTRATE.path("lab"))
            conditions = found.get("status", {}).get("conditions", ())
            return {c["observedGeneration"] for c in conditions} == {
                found["metadata"]["generation"]
            }

        self.operator.wait_until(seen, "the operator saw the Substrate")

    def measure(self, boost: bool) -> None:
        """From now on the Substrate has the real testbed's queries."""
        values = yaml.safe_load((EXAMPLES / "telemetry" / "values.yaml").read_text("utf-8"))
        self._substrate["spec"]["telemetry"] = values["substrates"]["testbed"]["telemetry"] | {
            "prometheus": {"url": self.prometheus.url},
            "endpointAliases": {each.upf: each.snssai for each in self.plane.endpoints},
            "boost": {"enabled": boost},
        }
        self.prometheus.wait_until_scraping()
        self.install(self.substrate())

    def set_cost(self, vnf: str, factor: float) -> None:
        """Has a packet cost that stand-in so many times what it did when the model was trained."""
        cost = round(factor * (GNB_COST_US if vnf == GNB else UPF_COST_US))
        if cost != self.plane.costs[vnf]:
            self.plane.costs[vnf] = cost
            self.plane.start_vnf(vnf, self.groups[vnf])

    def request(self, name: str, **spec: object) -> Json:
        """Applies a request with a high offer, and returns its status once it is decided."""
        defaults = {"sliceClass": self.slice_class["metadata"]["name"], "value": 1e9}
        manifest = {
            "apiVersion": kinds.API_VERSION,
            "kind": kinds.REQUEST.name,
            "metadata": {"name": name, "namespace": TENANT},
            "spec": defaults | {"duration": "1h"} | spec,
        }
        self.control.cluster.create(kinds.REQUEST.path(namespace=TENANT), manifest)
        wait_for(
            lambda: "decision" in self.status(name),
            f"a decision on {name}",
            120,
            shows=lambda: self.status(name),
        )
        return self.status(name)

    def status(self, name: str) -> Json:
        request = self.control.cluster.call("GET", kinds.REQUEST.path(name, TENANT))
        return dict(request.get("status", {}))

    def delete(self, name: str) -> None:
        self.control.cluster.delete(kinds.REQUEST.path(name, TENANT))

    def original_limit(self, vnf: str) -> int:
        return parse_quantity(
            self._pods[vnf]["spec"]["containers"][0]["resources"]["limits"]["cpu"]
        )

    def restart_container(self, vnf: str) -> None:
        container = self._pods[vnf]["spec"]["containers"][0]["name"]
        self._kubelet.restart_container(_POD_NAMESPACE, vnf, container)

    def replace_pod(self, vnf: str) -> None:
        before, cluster = self.groups[vnf], self.control.cluster
        cluster.delete(f"{_PODS}/{vnf}")
        wait_for(lambda: cluster.get(f"{_PODS}/{vnf}") is None, f"pod {vnf} to go")
        cluster.create(_PODS, self._pods[vnf])
        wait_for(lambda: self.groups[vnf] != before, f"pod {vnf} to run")

    def _set_up(self) -> None:
        enter, folder = self._undo.enter_context, self.plane.folder
        enter(self.plane)
        agent_address = f"127.0.0.1:{free_port()}"
        if self._with_prometheus:
            targets = [self.plane.probe_address, agent_address]
            self.prometheus = RealPrometheus(folder / "prometheus", targets)
            self._undo.callback(self.prometheus.kill)
        cluster = enter(self.control).cluster
        self.onos = enter(MockOnos(self.switch, poll_period=0.5))
        for namespace in (_OPERATOR_NAMESPACE, _POD_NAMESPACE):
            self.control.ensure_namespace(namespace)
        login = {"username": self.onos.username, "password": self.onos.password}
        secret = {"metadata": {"name": "onos"}, "stringData": login}
        cluster.create(f"/api/v1/namespaces/{_OPERATOR_NAMESPACE}/secrets", secret)

        self.models.mkdir()
        run = ["run", f"--namespace={_OPERATOR_NAMESPACE}", f"--models={self.models}"]
        agent = [sys.executable, "-m", "slicebroker", "agent", f"--node={NODE}"]
        agent += [f"--namespace={_OPERATOR_NAMESPACE}", f"--cgroup-root={self.plane.cgroups.root}"]
        agent.append(f"--listen={agent_address}")
        if self._repair_period:
            run.append(f"--repair-period={self._repair_period}s")
            agent.append(f"--period={self._repair_period}")
        self.operator = Operator(self.control.kubeconfig, folder / "operator.log", run)
        self._undo.callback(self.operator.kill)
        self.agent = Process(agent, folder / "agent.log", self.control.env)
        self._undo.callback(self.agent.kill)

        self._kubelet = enter(KubeletStandIn(cluster, on_container=self._start_container))
        for pod in self._pods.values():
            cluster.create(_PODS, pod)
        wait_for(lambda: len(self.groups) == len(self._pods), "the stand-in VNFs to run", 120)
        self.operator.wait_until_leading()
        self.install(self.substrate())

    def _start_container(self, pod: Json, container: str, container_id: str) -> None:
        """What a kubelet with the cgroupfs driver does. A pod with a bare sidecar has no cap."""
        name, uid = pod["metadata"]["name"], pod["metadata"]["uid"]
        if name not in self._pods or container != pod["spec"]["containers"][0]["name"]:
            return
        group = self.plane.cgroups.group(f"kubepods/burstable/pod{uid}/{container_id}")
        self.plane.cgroups.set_limit(group, self.original_limit(name))
        self.plane.start_vnf(name, group)
        before, self.groups[name] = self.groups.get(name), group
        if before:
            before.rmdir()


def resource(substrate: Json, name: str) -> Json:
    resources: list[Json] = substrate["spec"]["resources"]
    return next(each for each in resources if each["name"] == name)


def vnf_pods(upfs: list[str]) -> dict[str, Json]:
    """Return the pods of the gNB and of these UPFs, by name."""
    gnb, template, *_ = testbed_pods(_POD_NAMESPACE)
    pods = {GNB: gnb}
    for name in upfs:
        pods[name] = copy.deepcopy(template)
        pods[name]["metadata"]["name"] = pods[name]["metadata"]["labels"]["name"] = name
    return pods
