"""Two operators under the chart's RBAC, with a trap on every line and a checker looking on."""

import contextlib
import copy
import struct
import sys
import threading
import time
from collections import Counter
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

from slicebroker.api import kinds
from slicebroker.errors import Failure
from slicebroker.kube.client import ApiError, Json
from testbed.chaos.checker import Checker, Overstay, plan
from testbed.chaos.devices import TENANTS, Devices
from testbed.chaos.limits import LimitWatch
from testbed.chaos.misses import Misses
from testbed.chaos.traps import ApiProxy, MongoRelay, OvsdbRelay, TrappedOnos, Traps
from testbed.e2e.site import ONOS_LOGIN, POD_NAMESPACE
from testbed.e2e.stack import Stack
from testbed.onos.switch import Flow
from testbed.servers import chart
from testbed.servers.assembly import Assembly
from testbed.servers.operators import Operator
from testbed.servers.ovs import Ovs
from testbed.servers.processes import wait_for
from testbed.standins.prometheus import PrometheusStandIn

CLOCK_LEAD = 4
# Each class has a metered rate of its own, so that a slice on another's meter shows.
CLASSES = {"chaos": "5M", "chaos-4": "4M", "chaos-3": "3M"}
URGENT = "chaos-urgent"
_TERMS = {
    "chaos-4": {"priority": 1, "preemptible": True},
    "chaos-3": {"priority": -1, "preemptible": True},
    URGENT: {"priority": 2},
}
_VALUES = {
    "operator": {"leaseDuration": "3s", "repairPeriod": "2s", "keepFinished": "30s"},
    "rbac": {
        "targetNamespaces": [POD_NAMESPACE],
        "secrets": [{"name": "onos"}, {"name": "open5gs"}],
    },
}
_ORIGINAL = {"cpu gnb": Fraction(5), "cpu upf1": Fraction(1, 2), "cpu upf2": Fraction(1, 2)}


class Arena(Assembly):
    """Use it in a `with` block. With `greedy_boosts`, the operators never take a boost back."""

    def __init__(self, folder: Path, greedy_boosts: bool = False) -> None:
        self._sabotage = {"CHAOS_GREEDY_BOOSTS": "1"} if greedy_boosts else {}
        self.stack = Stack(folder, chart_values=_VALUES)
        self.traps = Traps()
        self.lines: Counter[str] = Counter()  # in the journal at the end, by type
        self.replicas: list[Operator] = []
        self._clock = folder / "clock"
        self._closed = threading.Event()

    def leader(self) -> Operator:
        """Waits for one, and starts any replica that is down."""

        def leading() -> Operator | None:
            self.revive()
            return next((replica for replica in self.replicas if replica.leading), None)

        return wait_for(leading, "a leader", 180)

    def standby(self) -> Operator:
        def waiting() -> Operator | None:
            leader = self.leader()
            return next((r for r in self.replicas if r is not leader and r.ready), None)

        return wait_for(waiting, "a standby", 180)

    def revive(self) -> None:
        self.replicas = [replica for replica in self.replicas if replica.running]
        launcher = (sys.executable, str(Path(__file__).with_name("replica.py")), str(self._clock))
        while len(self.replicas) < 2:
            env = {**self.stack.launch.env, **self._sabotage}
            options = {"kubeconfig": self._kubeconfig, "launcher": launcher, "env": env}
            self.replicas.append(self.stack.start_operator(wait=False, **options))

    def set_clock(self, offset: float) -> None:
        with self._clock.open("r+b") as file:
            file.write(struct.pack("d", offset))

    def converge(self) -> None:
        """Wait until statuses and targets are as the decisions say. Raises Failure."""
        self.set_clock(0)
        self.misses.blind = True
        overstay = Overstay()

        def differences() -> list[str]:
            self.revive()
            now = time.time()
            wanted = _ORIGINAL | plan(self.site.substrate["spec"], self.checker.active(now))
            unsettled, wrong = self.checker.unsettled(now), self._differences(wanted)
            # Waiting alone would not do: a wrong meter goes when its slice expires.
            metered = [] if unsettled else [text for text in wrong if text.startswith("Meter")]
            for text in overstay.among(metered, time.monotonic(), self.onoses[1].meter_reads):
                self.checker.violations.append(f"on the switch, {text} while its slice is Active")
            if ledger := self.site.cluster.get(kinds.LEDGER.path(self.site.name)):
                unsettled += self.checker.untold_ends(ledger)
            return unsettled + wrong + self.devices.differences(now)

        wait_for(
            lambda: self.checker.violations or not differences(),
            "everything to settle",
            120,
            0.3,
            differences,
        )
        self.checker.settled()
        self.misses.blind = False

    def wind_up(self) -> None:
        """Delete every request and then the Substrate. Nothing may be left."""
        cluster = self.site.cluster

        def bill_faults() -> list[str]:
            ledger = cluster.call("GET", kinds.LEDGER.path(self.site.name))
            pages, copies = (
                list(cluster.items(k.path())) for k in (kinds.JOURNAL, kinds.STATEMENT)
            )
            self.lines = Counter(line["type"] for p in pages for line in p["spec"]["lines"])
            return self.checker.bill_faults(ledger, pages, copies)

        wait_for(lambda: not bill_faults(), "the bills to be right", 90, 1, bill_faults)
        for site in self.sites:
            site.delete_requests()
        wait_for(lambda: not self.checker.existing(), "the requests to go")
        self.converge()
        cluster.delete(kinds.SUBSTRATE.path(self.site.name))

        def left() -> list[str]:
            ledgers = ["the ledger" for _ in cluster.items(kinds.LEDGER.path())]
            rows = [f"a QoS row {row['type']}" for row in self.ovs.rows("qos")]
            kept = [f"{e['id']} in ONOS" for o in self.onoses for e in (*o.flows(), *o.meters())]
            return self._differences(_ORIGINAL) + ledgers + rows + kept + self.devices.leftovers()

        wait_for(lambda: not left(), "nothing to be left", 120, 0.3, left)

    def crashes(self) -> list[Path]:
        logs = (operator.log for operator in self.stack.operators)
        return [log for log in logs if "slicebroker/" in _tracebacks(log)]

    def _differences(self, wanted: dict[str, Fraction]) -> list[str]:
        try:
            found = list(self._read_targets())
        except ApiError as error:
            return [str(error)]
        missing = [f"{point} is not {value}" for point, value in wanted.items()]
        return [
            *(
                text
                for text, item in zip(missing, wanted.items(), strict=True)
                if item not in found
            ),
            *(f"{p} is {v}" for p, v in found if wanted.get(p) != v or found.count((p, v)) > 1),
        ]

    def _read_targets(self) -> Iterator[tuple[str, Fraction]]:
        for role, limit in self.site.cpu_limits().items():
            yield f"cpu {role}", Fraction(limit, 1000)
        queues = {
            number: int(config["max-rate"]) * (config["min-rate"] == config["max-rate"])
            for number, config in self.ovs.queues().items()
            if config
        }
        queued, metered = self.onoses
        yield from _rates("Queue", queued.switch_tables()[0], queues)
        yield from _rates("Meter", *metered.switch_tables())

    def _set_up(self) -> None:
        self.ovs = self._undo.enter_context(Ovs())
        self.relay = self._undo.enter_context(
            OvsdbRelay(int(self.ovs.tcp.split(":")[2]), self.traps)
        )
        password = ONOS_LOGIN["password"]
        self.onoses = [
            self._undo.enter_context(TrappedOnos(self.traps, password)) for _ in range(2)
        ]
        plane = self._undo.enter_context(self.stack).plane
        self.site = self.stack.site("chaos")
        self._shape_substrate()
        self.misses = Misses(spec := self.site.substrate["spec"])
        self.prometheus = self._undo.enter_context(PrometheusStandIn(self.misses.answer))
        spec["telemetry"] = self.misses.telemetry(self.prometheus.url)
        self.checker = Checker(spec, CLOCK_LEAD)
        self._add_core(spec)
        self.proxy = self._undo.enter_context(ApiProxy(plane, self.traps, self.checker.sent))
        self.proxy.on_ledger = self._sending
        token = plane.token_for(chart.NAMESPACE, chart.RELEASE)
        self._kubeconfig = plane.write_kubeconfig(plane.folder / "proxied", token, self.proxy.url)
        self._clock.write_bytes(bytes(8))
        self._undo.callback(self._closed.set)
        threading.Thread(target=self._look_on, daemon=True).start()
        self.leader()
        for name, rate in (CLASSES | {URGENT: "2M"}).items():
            slice_class = copy.deepcopy(self.site.slice_class)
            slice_class["metadata"]["name"], slice_class["spec"]["fixed"]["backhaul"] = name, rate
            slice_class["spec"] |= _TERMS.get(name, {})
            self.site.admin.apply([slice_class])
        self.site.install()
        self._undo.enter_context(LimitWatch(self.site, self.ovs, self.onoses[1], self.checker))

    def _shape_substrate(self) -> None:
        """Room for a handful of slices, with queues on one switch and meters on another."""
        site = self.site
        site.substrate["spec"]["pricing"] |= {
            "freeCancellation": "1s",
            "freeChangesPerMonth": 100_000,
            "refunds": {"notEnforced": True, "slaMissed": True},
        }
        site.resource("ran-cpu")["capacity"] = 6
        transport = site.resource("transport")
        transport["capacity"], transport["maxPerSlice"] = "30M", "25M"  # boosts soon fill it
        metered = transport["enforcement"]["bandwidth"]
        queued, metered = (
            metered | {"onos": metered["onos"] | {"url": o.url}} for o in self.onoses
        )
        queued |= {"method": "Queue", "ovsdb": {"address": self.relay.address, "port": "eno1"}}
        transport["enforcement"] = {"bandwidth": queued}
        spec = site.substrate["spec"]
        spec["resources"].append(
            transport | {"name": "backhaul", "enforcement": {"bandwidth": metered}}
        )
        site.slice_class["spec"]["fixed"]["backhaul"] = CLASSES[site.name]
        upfs = [endpoint["upf"] for endpoint in spec["endpoints"]]
        spec["endpoints"] = [
            {
                "snssai": f"1-00000{n}",
                "dnn": "internet",
                "match": {"ipv4Src": f"10.10.3.{n}/32"},
                "upf": upfs[n % 2],
                "shared": n == 5,
            }
            for n in range(1, 6)
        ]

    def _add_core(self, spec: Json) -> None:
        """Add a second tenant, and a core in which the operator subscribes both tenants' SIMs."""
        plane = self.stack.plane
        self.sites = [self.site, copy.copy(self.site)]
        for site, tenant in zip(self.sites, TENANTS, strict=True):
            site.tenant = plane.ensure_namespace(tenant)
        self.devices = self._undo.enter_context(
            Devices(plane.folder / "mongodb", spec["endpoints"], self.checker, CLOCK_LEAD + 1)
        )
        self.mongo = self._undo.enter_context(MongoRelay(self.devices.database.port, self.traps))
        secret = {"metadata": {"name": "open5gs"}, "stringData": {"uri": self.mongo.uri}}
        plane.cluster.create(f"/api/v1/namespaces/{chart.NAMESPACE}/secrets", secret)
        core = self.devices.core
        smfs = [{"snssai": e["snssai"], "metricsUrl": core.smf_url} for e in spec["endpoints"]]
        open5gs = {
            "databaseSecret": {"namespace": chart.NAMESPACE, "name": "open5gs"},
            "subscribeAhead": "1s",
            "sessions": {"amfUrl": core.amf_url, "smfs": smfs},
        }
        spec["core"] = {"open5gs": open5gs}
        spec["devices"] = [{"namespace": t, "imsiPrefixes": [p]} for t, p in TENANTS.items()]

    def _sending(self, ledger: Json) -> None:
        self.checker.ending(ledger)
        if not self._sabotage:  # which has to show in the limits themselves
            self.checker.stored(ledger)

    def _seen(self, request: Json) -> None:
        self.devices.seen(request)
        self.checker.seen(request, time.time())

    def _look_on(self) -> None:
        try:
            self._follow_requests()
        except Exception as error:
            self.checker.violations.append(f"the checker could not read a request: {error!r}")
            raise

    def _follow_requests(self) -> None:
        cluster, path = self.site.cluster, kinds.REQUEST.path()
        while not self._closed.wait(0.1):
            with contextlib.suppress(Failure):
                listed: Json = cluster.call("GET", path)
                for uid in self.checker.existing() - {
                    i["metadata"]["uid"] for i in listed["items"]
                }:
                    self.checker.gone(uid)
                for request in listed["items"]:
                    self.checker.announced(request)
                for request in listed["items"]:
                    self._seen(request)
                for event, request in cluster.watch(path, listed["metadata"]["resourceVersion"]):
                    if event == "DELETED":
                        self.checker.gone(request["metadata"]["uid"])
                    else:
                        self._seen(request)


def _rates(method: str, flows: list[Flow], rates: dict[int, int]) -> Iterator[tuple[str, Fraction]]:
    """Follows each flow of a switch to its queue or meter."""
    for flow in flows:
        used = flow.meter or int(dict(flow.actions).get("QUEUE", 0))
        yield f"{method} {flow.match.ipv4_src}", Fraction(rates.pop(used, 0))
    for number, rate in rates.items():
        yield f"the unused {method} {number}", Fraction(rate)


def _tracebacks(log: Path) -> str:
    lines = log.read_text(errors="replace").splitlines()
    return "\n".join(line for line in lines if line.startswith('  File "'))
