"""The whole system of the core check: a real core and RAN under the chart's operator and agent.

Stand-ins: the kubelet, ONOS, the tc filter that `lab.switch` explains, and SCTP where the kernel
has none.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from slicebroker.api import kinds
from slicebroker.api.conditions import condition_of
from slicebroker.api.quantity import parse_quantity
from slicebroker.kube.client import Json
from testbed.core import offering
from testbed.core.network import DEVICES, DNNS, ENDPOINTS, CoreNetwork
from testbed.core.offering import TENANTS
from testbed.core.open5gs import Open5gs
from testbed.core.programs import Installation, workarounds
from testbed.core.ran import Ran, imsi_of
from testbed.core.traffic import Traffic
from testbed.lab.dataplane import GNB, Endpoint
from testbed.lab.switch import BridgeSwitch
from testbed.lab.system import vnf_pods
from testbed.onos import MockOnos
from testbed.servers import chart
from testbed.servers.assembly import Assembly
from testbed.servers.controlplane import ControlPlane, Kubectl
from testbed.servers.mongodb import MongoDb, slice_entry
from testbed.servers.operators import Operator
from testbed.servers.processes import free_port, wait_for
from testbed.servers.prometheus import RealPrometheus
from testbed.standins.kubelet import KubeletStandIn
from testbed.standins.pods import NODE

_SLICEBROKER = (sys.executable, "-m", "slicebroker")
_POD_NAMESPACE = "open5gs"


@dataclass(frozen=True)
class Slice:
    """One request, as its tenant sees it."""

    system: "CoreSystem"
    tenant: str
    name: str

    @property
    def status(self) -> Json:
        path = kinds.REQUEST.path(self.name, self.tenant)
        return dict(self.system.control.cluster.call("GET", path).get("status", {}))

    def condition(self, type_: str) -> Json:
        return condition_of(self.status, type_) or {"status": "", "reason": "", "message": ""}

    def mbps(self, resource: str) -> float:
        return parse_quantity(self.status["allocation"][resource]) / 1e9

    def await_phase(self, phase: str, seconds: float = 90) -> None:
        what = f"{self.name} to be {phase}"
        wait_for(lambda: self.status.get("phase") == phase, what, seconds, 0.1, lambda: self.status)

    def delete(self) -> None:
        self.system.kubectl_of(self.tenant).kubectl("delete", "slice", self.name)


class CoreSystem(Assembly):
    """With `protected` false, the Substrate uses none of the fields that protect a buyer."""

    def __init__(
        self,
        name: str,
        open5gs: Installation,
        new_ran: Callable[[CoreNetwork, dict[str, str]], Ran],
        protected: bool = True,
    ) -> None:
        self.protected = protected
        self.network = CoreNetwork(name)
        self.traffic = Traffic(self.network)
        self.control = ControlPlane(self.network.folder / "control", crds=False)
        self.models = self.network.folder / "models"  # where the operator looks for a site's own
        self.database = MongoDb(self.network.folder / "mongodb")
        self.groups: dict[str, Path] = {}  # the cgroup of the gNB and of each UPF
        self._open5gs, self._new_ran = open5gs, new_ran
        self._pods = vnf_pods([endpoint.upf for endpoint in ENDPOINTS])
        self._operators = 0

    def request(self, device: int, name: str, endpoint: Endpoint | str, **spec: Any) -> Slice:
        """Apply a request for one device, with the rights of that device's tenant."""
        tenant = TENANTS[device]
        defaults: Json = {"sliceClass": "video", "value": 1e6, "duration": "1h", "users": 1}
        spec = defaults | {"sla": {"minThroughputMbps": offering.PROMISED_MBPS}} | spec
        spec["snssai"] = endpoint if isinstance(endpoint, str) else endpoint.snssai
        if self.protected:
            spec["devices"] = [imsi_of(device)]
        else:
            spec["sla"].pop("minUplinkMbps", None)
            if isinstance(endpoint, Endpoint):
                self.subscribe_by_hand(device, endpoint)
        kind = {"apiVersion": kinds.API_VERSION, "kind": kinds.REQUEST.name}
        self.kubectl_of(tenant).apply([kind | {"metadata": {"name": name}, "spec": spec}])
        return Slice(self, tenant, name)

    def kubectl_of(self, tenant: str) -> Kubectl:
        return Kubectl(self.control.kubeconfig_of(tenant, "tenant"))

    def run_as(self, tenant: str, *arguments: str) -> str:
        """Run a slicebroker command with the tenant's rights."""
        kubeconfig = self.kubectl_of(tenant).kubeconfig
        return self.network.run(*_SLICEBROKER, *arguments, f"--kubeconfig={kubeconfig}")

    def subscribe_by_hand(self, device: int, endpoint: Endpoint) -> None:
        entry = slice_entry(endpoint.number, endpoint.number, DNNS[endpoint], default=True)
        self.database.subscribers.update_one(
            {"imsi": imsi_of(device)}, {"$addToSet": {"slice": entry}}
        )

    def unsubscribe_by_hand(self, device: int, endpoint: Endpoint) -> None:
        change = {"$pull": {"slice": {"sst": endpoint.number, "slicebroker": {"$exists": False}}}}
        self.database.subscribers.update_one({"imsi": imsi_of(device)}, change)

    def edit_substrate(self, edit: Callable[[Json], object] = lambda _: None) -> None:
        """Set the Substrate to the chart's, changed by `edit`. Wait until the operator has it."""
        path, cluster = kinds.SUBSTRATE.path("testbed"), self.control.cluster
        edit(spec := self._values()["substrates"]["testbed"])
        patch = [{"op": "replace", "path": "/spec", "value": spec}]
        written = cluster.patch(path, patch, "application/json-patch+json")

        def seen() -> bool:
            status = cluster.call("GET", path)["status"]
            return bool(status.get("observedGeneration") == written["metadata"]["generation"])

        self.operator.wait_until(seen, "the operator saw the Substrate")

    def start_operator(self) -> None:
        launch, self._operators = chart.operator_launch(self.control), self._operators + 1
        log = self.network.folder / f"operator-{self._operators}.log"
        self.models.mkdir(exist_ok=True)
        arguments = [*launch.arguments, f"--models={self.models}"]
        self.operator = Operator(launch.kubeconfig, log, arguments, launch.env)
        self._undo.callback(self.operator.kill)
        self.operator.wait_until_leading()

    def doctor(self) -> str:
        """Return what `slicebroker doctor` prints in the operator's pod."""
        kubeconfig = chart.operator_launch(self.control).kubeconfig
        command = f"{' '.join(_SLICEBROKER)} doctor --kubeconfig={kubeconfig} 2>&1 || true"
        return self.network.run("sh", "-c", command)

    def _values(self) -> Json:
        addresses = self.onos.url, self.network.ovsdb_address, self.prometheus.url
        return offering.chart_values(*addresses, protected=self.protected)

    def _set_up(self) -> None:
        enter, network = self._undo.enter_context, self.network
        enter(network)
        enter(self.database)
        for device in DEVICES:
            self.database.add_sim(imsi_of(device))
        env = workarounds(network.folder)
        self.core = Open5gs(network, self._open5gs, self.database.uri, env)
        self.core.start()
        self.ran = self._new_ran(network, env)
        self.onos = enter(MockOnos(BridgeSwitch(network), poll_period=1))
        probe, agent = f"127.0.0.1:{free_port()}", f"127.0.0.1:{free_port()}"
        self.prometheus = RealPrometheus(network.folder / "prometheus", [probe, agent])
        self._undo.callback(self.prometheus.kill)
        enter(self.control)
        self._install_chart()
        self._start_probe(probe)
        self._start_daemon_sets(agent)
        enter(KubeletStandIn(self.control.cluster, on_container=self._start_container))
        for pod in self._pods.values():
            self.control.cluster.create(f"/api/v1/namespaces/{_POD_NAMESPACE}/pods", pod)
        wait_for(lambda: len(self.groups) == len(self._pods), "the gNB and the UPFs to run", 180)
        self.start_operator()
        self.prometheus.wait_until_scraping()

    def _install_chart(self) -> None:
        cluster = self.control.cluster
        for namespace in (chart.NAMESPACE, _POD_NAMESPACE):
            self.control.ensure_namespace(namespace)
        for tenant in set(TENANTS.values()):
            self.control.ensure_namespace(tenant)
            accounts = f"/api/v1/namespaces/{tenant}/serviceaccounts"
            cluster.create(accounts, {"metadata": {"name": "tenant"}})
        login = {"username": self.onos.username, "password": self.onos.password}
        for name, data in (("onos", login), ("open5gs", {"uri": self.database.uri})):
            secret = {"metadata": {"name": name}, "stringData": data}
            cluster.create(f"/api/v1/namespaces/{chart.NAMESPACE}/secrets", secret)
        chart.install(self.control, self._values())
        self.control.wait_for_crds()

    def _start_daemon_sets(self, metrics_address: str) -> None:
        """Run each with its own arguments and account, and this node's paths."""
        path = f"/apis/apps/v1/namespaces/{chart.NAMESPACE}/daemonsets"
        local = {"--cgroup-root": self.network.cgroups.root, "--listen": metrics_address}
        for daemon_set in self.control.cluster.items(path):
            pod, env = daemon_set["spec"]["template"]["spec"], {"NODE_NAME": NODE}
            if account := pod.get("serviceAccountName"):
                env["KUBECONFIG"] = str(self.control.kubeconfig_of(chart.NAMESPACE, account))
            arguments = [
                f"{flag}={local[flag]}" if (flag := given.partition("=")[0]) in local else given
                for given in pod["containers"][0]["args"]
            ]
            self.network.start(arguments[0], None, [*_SLICEBROKER, *arguments], env=env)

    def _start_probe(self, address: str) -> None:
        flags = [f"--listen={address}"]
        for each in ENDPOINTS:
            flags.append(f"--interface={each.snssai}={each.subnet}@ue*")
            flags.append(f"--ingress={each.snssai}=ogstun@{each.upf}")
        self.network.start("probe", None, [*_SLICEBROKER, "probe", *flags], ready="ready")

    def _start_container(self, pod: Json, container: str, container_id: str) -> None:
        """Start the real program in a cgroup, as a kubelet with the cgroupfs driver would."""
        name, main = pod["metadata"]["name"], pod["spec"]["containers"][0]
        if container != main["name"]:
            return
        cgroups = self.network.cgroups
        group = cgroups.group(f"kubepods/burstable/pod{pod['metadata']['uid']}/{container_id}")
        cgroups.set_limit(group, parse_quantity(main["resources"]["limits"]["cpu"]))
        if name == GNB:
            self.ran.start_gnb(group)
        else:
            self.core.start_upf(next(each for each in ENDPOINTS if each.upf == name), group)
        self.groups[name] = group
