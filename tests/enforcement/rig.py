"""A Substrate, its pods and its enforcers, under names that no other test uses."""

import base64
import contextlib
import json
import secrets
from collections import defaultdict

from slicebroker.api import kinds
from slicebroker.api.quantity import parse_quantity
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.enforcement.applied_targets import AppliedTargets
from slicebroker.enforcement.context import Deadlines
from slicebroker.enforcement.contract import ActiveSlice, State
from slicebroker.enforcement.wiring.enforcer import Enforcer
from slicebroker.enforcement.wiring.plan import targets_to_record
from slicebroker.errors import Failure
from slicebroker.kube.client import Cluster
from testbed.servers.processes import wait_for
from testbed.standins.pods import testbed_pods

ONE, TWO = "1-000001", "2-000002"
PATIENT = Deadlines(resize=600, early_resize=600, agent=600, switch=600, call=30)


def until(check, what="the condition"):
    return wait_for(check, what, 60, pause=0.02)


def holding(snssai=ONE, **amounts):
    return ActiveSlice(snssai, {name: parse_quantity(value) for name, value in amounts.items()})


def resource(name, capacity, **enforcement):
    step = "1k" if "bandwidth" in enforcement else "10m"
    plain = {"name": name, "capacity": capacity, "maxPerSlice": capacity, "step": step}
    return plain | ({"enforcement": enforcement} if enforcement else {})


def container(namespace, pod, method="Resize", **more):
    selector = {"component": "gnb"} if pod == "gnb" else {"name": pod}
    name = "gnb" if pod == "gnb" else "upf"
    return {
        "namespace": namespace,
        "selector": selector,
        "container": name,
        "method": method,
    } | more


def cpu_spec(namespace, method="Resize", base="500m", upf_capacity="2", more=()):
    """The resources ran, on the gNB, and upf."""
    gnb = container(namespace, "gnb", method, base=base)
    return {
        "resources": [
            resource("ran", "8", container=gnb),
            resource("upf", upf_capacity, endpointUPF=True),
            *more,
        ],
        "endpoints": [
            {
                "snssai": snssai,
                "upf": container(namespace, f"upf{n}", method),
                "match": {"ipv4Src": f"10.10.3.{n}"},
            }
            for n, snssai in enumerate((ONE, TWO), 1)
        ],
    }


def link_spec(bandwidth, endpoints=2, capacity="100M", subnet=3):
    """The resource link."""
    return {
        "resources": [resource("link", capacity, bandwidth=bandwidth)],
        "endpoints": [
            {"snssai": f"{n}-{n:06}", "match": {"ipv4Src": f"10.10.{subnet}.{n}"}}
            for n in range(1, endpoints + 1)
        ],
    }


class Counting(Cluster):
    """The real client, which also notes its writes."""

    def __init__(self, kubeconfig):
        super().__init__(str(kubeconfig), timeout=60)
        self.writes = []
        self.reads = 0

    def call(self, method, path, *args, **kwargs):
        if method == "GET":
            self.reads += 1
        else:
            self.writes.append((method, path))
        return super().call(method, path, *args, **kwargs)


class Record:
    """A Substrate's record of targets, kept as the controller keeps it on the SliceLedger."""

    def __init__(self):
        self._applied = self._covered = AppliedTargets()
        self._enforcer = None

    def hand_to(self, enforcer):
        enforcer.inherit(self.read())
        self._enforcer = enforcer

    def cover(self, spec, with_slices):
        """Record what enforcing `spec` can change, before the enforcer is given that spec."""
        self._covered = targets_to_record(spec, with_slices) if spec else AppliedTargets()
        self.read()

    def read(self):
        if self._enforcer:
            self._applied = self._enforcer.outstanding(self._applied)
        self._applied |= self._covered
        return self._applied


class Watched:
    """An Enforcer, with every verdict that it announced."""

    def __init__(self, name, cluster, record, period, deadlines, **options):
        self.name = name
        self.record = record
        self.cluster = cluster
        self.leading = True
        self.refusals = 0
        self.errors = []
        self.active = {}
        self.history = {}
        self._known = {}
        self.enforcer = Enforcer(
            name,
            cluster,
            period=period,
            is_leader=self._is_leader,
            on_change=self._note,
            on_error=self.errors.append,
            deadlines=deadlines,
            annotate=False,
            **options,
        )
        record.hand_to(self.enforcer)

    def _is_leader(self):
        self.refusals += not self.leading
        return self.leading

    def _note(self):
        for uid in list(self.active):
            self.history.setdefault(uid, []).append(self.enforcer.verdict(uid))

    def enforce(self, spec, **active):
        self.active = {uid: held for uid, held in self.active.items() if uid in active}
        self._known = {uid: known for uid, known in self._known.items() if uid in self.active}
        spec = SubstrateSpec.model_validate(spec)
        self.record.cover(spec, bool(active))
        self.enforcer.enforce(spec, active)
        self.active = active

    def reaches(self, uid, reason, state=None):
        def reached():
            """As the controller looks, so that a change which is not announced fails a test."""
            self._known |= {
                changed: self.enforcer.verdict(changed) for changed in self.enforcer.take_changed()
            }
            verdict = self.enforcer.verdict(uid)
            if self._known.setdefault(uid, verdict) != verdict:
                return None
            return verdict if verdict.reason == reason and state in (None, verdict.state) else None

        try:
            verdict = until(reached, f"{uid} to be {reason}")
        except Failure as failure:
            raise AssertionError(f"{failure}: {self.enforcer.verdict(uid)}") from None
        self.history.setdefault(uid, []).append(verdict)  # `_note` may not have run yet
        return verdict

    def enforced(self, *uids):
        for uid in uids or self.active:
            self.reaches(uid, "Enforced")

    def never_flapped(self, uid):
        states = [verdict.state for verdict in self.history[uid]]
        return set(states[states.index(State.ENFORCED) :]) == {State.ENFORCED}

    def release(self):
        self.active = {}
        self.record.cover(None, False)
        self.enforcer.release()
        until(lambda: self.enforcer.released, "the release")


class Rig(contextlib.ExitStack):
    def __init__(self, plane):
        super().__init__()
        self.plane = plane
        self.cluster = plane.cluster
        self.name = f"t{secrets.token_hex(4)}"  # of the namespace, the node and the Substrate
        self.pods_path = f"/api/v1/namespaces/{self.name}/pods"
        self._records = defaultdict(Record)  # by Substrate
        plane.ensure_namespace(self.name)

    def start(self, name=None, period=0.2, deadlines=PATIENT, kubeconfig=None, **options):
        cluster = Counting(kubeconfig or self.plane.kubeconfig)
        name = name or self.name
        watched = Watched(name, cluster, self._records[name], period, deadlines, **options)
        self.callback(watched.enforcer.stop)
        return watched

    def create_substrate(self, spec):
        kind = {"apiVersion": kinds.API_VERSION, "kind": "Substrate"}
        body = kind | {"metadata": {"name": self.name}, "spec": spec}
        self.cluster.create(kinds.SUBSTRATE.path(), body)
        self.callback(self.cluster.delete, kinds.SUBSTRATE.path(self.name))

    def enforce_and_stop(self, spec, **active):
        """An earlier operator, which leaves its settings and its record of the targets."""
        earlier = self.start()
        earlier.enforce(spec, **active)
        earlier.enforced()
        earlier.enforcer.stop()

    def applied(self):
        """Return the record of targets as JSON, or "" if it is empty."""
        record = self._records[self.name].read()
        return "" if record == AppliedTargets() else json.dumps(record.manifest())

    def manifests(self, all_limits=False):
        pods = testbed_pods(self.name, node=self.name, all_limits=all_limits)
        return {pod["metadata"]["name"]: pod for pod in pods}

    def create_pods(self, *pods):
        for pod in pods or self.manifests().values():
            self.cluster.create(self.pods_path, pod)

    def pod(self, name):
        return self.cluster.get(f"{self.pods_path}/{name}")

    def cpu(self, name):
        """The request and the limit in the spec of the pod's main container."""
        resources = self.pod(name)["spec"]["containers"][0]["resources"]
        return resources["requests"]["cpu"], resources["limits"]["cpu"]

    def secret(self, name, data):
        path = f"/api/v1/namespaces/{self.name}/secrets"
        encoded = {key: base64.b64encode(value.encode()).decode() for key, value in data.items()}
        if self.cluster.get(f"{path}/{name}"):
            self.cluster.patch(f"{path}/{name}", {"data": encoded})
        else:
            self.cluster.create(path, {"metadata": {"name": name}, "data": encoded})
        return {"namespace": self.name, "name": name}

    def meter(self, onos, **more):
        login = self.secret("onos", {"username": onos.username, "password": onos.password})
        target = {"url": onos.url, "deviceId": onos.device_id, "credentialsSecret": login}
        return {"method": "Meter", "onos": target} | more

    def queue(self, onos, address, **ovsdb):
        return self.meter(onos, method="Queue", ovsdb={"address": address, "port": "eno1"} | ovsdb)
