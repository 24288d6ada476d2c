"""Checks with packets that an admitted slice gets what its status says, and keeps it."""

import time
from collections.abc import Callable
from functools import partial

from slicebroker.api import kinds
from slicebroker.errors import Failure
from slicebroker.kube.client import Json
from slicebroker.model.captures.trial import Timing
from testbed.lab.cgroups import cpu_seconds
from testbed.lab.console import Report, say
from testbed.lab.dataplane import GNB, GNB_COST_US, PACKET_BYTES, SHAPED_PORT, UPF_COST_US
from testbed.lab.state import Slice, expected, in_force, leftovers, wait_in_force
from testbed.lab.steal import on_a_quiet_host
from testbed.lab.system import Lab, resource
from testbed.lab.traffic import Traffic, lost_and_sent, wire_rate
from testbed.servers.processes import wait_for

_TOLERANCE, _NEIGHBOUR_LOSS = 0.05, 0.01
_AGENT_MB = 80
_OVERLOAD, _NEIGHBOUR_LOAD = 3, 0.8  # times the allocated rate
SLA = {"maxPacketLossPercent": 5, "maxDegradationPercent": 10}

Claim = tuple[bool, str]


class EnforcementCheck:
    """`seconds` is the length of each measurement, and `attempts` how often one may be taken.

    A short measurement is spoilt if the machine stalls for a quarter of a second. A wrong limit
    fails every attempt.
    """

    def __init__(self, lab: Lab, report: Report, seconds: int, attempts: int = 1) -> None:
        self._attempts = attempts
        self._lab = lab
        self._report = report
        self._timing = Timing(settle=1, measure=seconds, drain=0.3)
        self._substrate = lab.substrate()
        self._slices: list[Slice] = []

    def run(self) -> None:
        for method in ("Queue", "Meter"):
            self._report.heading(f"Two slices, with bandwidth by {method}")
            self._configure(method)
            self._slices = [self._admit(f"{method.lower()}-{n}", n) for n in (1, 2)]
            self._settle()
            self._heals("ONOS restarted and empty", self._restart_onos)
            if method == "Queue":
                self._outage()
                self._heals("the queues deleted by hand", self._delete_queues)
                self._heals("the cgroups reset", self._reset_cgroups)
                self._heals(
                    "the gNB's container restarted", partial(self._lab.restart_container, GNB)
                )
                self._heals("a UPF's pod replaced", partial(self._lab.replace_pod, "upf1"))
                self._measure(self._saturate_cpus)
            self._measure(partial(self._overload, method))
            self._leave_nothing(method)
        self._report.heading("At the end")
        self._remove_substrate()
        peak = self._lab.agent.peak_bytes / 1e6
        self._report.claim(peak < _AGENT_MB, f"the agent's peak resident memory was {peak:.0f} MB")

    def _configure(self, method: str | None, ample: tuple[str, ...] = ()) -> None:
        """The `ample` VNFs get a large base, so that an overload reaches the stage under test."""
        substrate = self._substrate = self._lab.substrate()
        transport = resource(substrate, "transport")
        if method:
            transport["enforcement"]["bandwidth"]["method"] = method
        else:
            del transport["enforcement"]
        targets: dict[str, Json] = {GNB: resource(substrate, "ran-cpu")["enforcement"]["container"]}
        targets |= {e["upf"]["selector"]["name"]: e["upf"] for e in substrate["spec"]["endpoints"]}
        for vnf in ample:
            targets[vnf]["base"] = "300m"
        self._lab.install(substrate)
        self._settle()

    def _settle(self) -> None:
        wait_in_force(self._lab, self._substrate, self._slices)

    def _admit(self, name: str, endpoint: int, duration: str = "1h") -> Slice:
        snssai = self._lab.plane.endpoints[endpoint - 1].snssai
        status = self._lab.request(name, snssai=snssai, users=2, sla=SLA, duration=duration)
        if not status["decision"]["admitted"]:
            raise Failure(f"{name} was refused: {status['decision']['message']}")
        return Slice.of(self._lab, name, status)

    def _heals(self, drift: str, cause: Callable[[], None]) -> None:
        start = time.monotonic()
        cause()
        try:
            self._settle()
        except Failure:
            self._report.claim(False, f"{drift}: not healed")
            raise
        self._report.claim(True, f"{drift}: healed in {time.monotonic() - start:.1f} s")

    def _outage(self) -> None:
        lab = self._lab
        lab.onos.down = True

        def degraded() -> bool:
            statuses = (lab.status(each.name) for each in self._slices)
            return all(s["phase"] == "Degraded" and "ONOS" in s["message"] for s in statuses)

        self._comes_true(degraded, "ONOS down: both slices are Degraded, and say why")
        lab.onos.down = False
        self._settle()

    def _restart_onos(self) -> None:
        switch = self._lab.switch
        before = switch.installed().flows
        self._lab.onos.restart_empty()
        wait_for(lambda: not before & switch.installed().flows, "the bridge to lose its flows")

    def _delete_queues(self) -> None:
        """As the real testbed's delete_queues.sh does."""
        self._lab.plane.vsctl(
            *f"clear port {SHAPED_PORT} qos -- --all destroy qos -- --all destroy queue".split()
        )

    def _reset_cgroups(self) -> None:
        for vnf, group in self._lab.groups.items():
            self._lab.plane.cgroups.set_limit(group, self._lab.original_limit(vnf))

    def _measure(self, measurement: Callable[[], list[Claim]]) -> None:
        claims = on_a_quiet_host(measurement, self._report.line)
        for _ in range(self._attempts - 1):
            if broken := [text for holds, text in claims if not holds]:
                self._report.line("measuring again, as the machine may have stalled")
                say(*broken)
                claims = on_a_quiet_host(measurement, self._report.line)
        for holds, text in claims:
            self._report.claim(holds, text)

    def _saturate_cpus(self) -> list[Claim]:
        """One slice floods the gNB, with nothing in its way. The other floods its own UPF."""
        first, second = self._slices
        self._configure(None, ample=(first.endpoint.upf,))
        allocated = {GNB: first.ran_cpu + second.ran_cpu, second.endpoint.upf: second.upf_cpu}
        loads = {
            first.endpoint: 2 * _mbps(allocated[GNB], GNB_COST_US),
            second.endpoint: 2 * _mbps(second.upf_cpu, UPF_COST_US),
        }
        pids = {vnf: self._lab.plane.vnfs[vnf].pid for vnf in allocated}
        timing = Timing(settle=2, measure=self._timing.measure, drain=0)
        idle = {vnf: cpu_seconds(pid) for vnf, pid in pids.items()}
        with Traffic(self._lab.plane) as traffic:
            runs = [
                traffic.aside(partial(traffic.measure, endpoint, mbps, timing, endpoint.upf))
                for endpoint, mbps in loads.items()
            ]
            wait_for(
                lambda: all(
                    cpu_seconds(pids[vnf]) > idle[vnf] + allocated[vnf] / 2000 for vnf in pids
                ),
                "the traffic to reach the VNFs",
            )
            start, before = time.monotonic(), {vnf: cpu_seconds(pid) for vnf, pid in pids.items()}
            time.sleep(timing.measure)
            used = {vnf: cpu_seconds(pid) - before[vnf] for vnf, pid in pids.items()}
            elapsed = time.monotonic() - start
            for run in runs:
                run.result()
        measured = {vnf: 1000 * seconds / elapsed for vnf, seconds in used.items()}
        return [
            _within(measured[vnf] / held, f"saturated, {vnf} used {measured[vnf]:.1f}m of {held}m")
            for vnf, held in allocated.items()
        ]

    def _overload(self, method: str) -> list[Claim]:
        greedy, neighbour = self._slices
        self._configure(method, ample=(GNB, greedy.endpoint.upf, neighbour.endpoint.upf))
        flood, modest = _OVERLOAD * greedy.transport, _NEIGHBOUR_LOAD * neighbour.transport
        with Traffic(self._lab.plane) as traffic:
            measure = partial(traffic.measure, timing=self._timing, seed=method)
            flooded = traffic.aside(partial(measure, greedy.endpoint, flood / 1e6, until="ran"))
            beside = traffic.aside(partial(measure, neighbour.endpoint, modest / 1e6))
            rate, (lost, sent) = wire_rate(flooded.result()), lost_and_sent(beside.result())
        limited = _within(
            rate / greedy.transport,
            f"sending {flood / 1e6:.2f} Mbit/s, a slice got {rate / 1e6:.3f} "
            f"of its {greedy.transport / 1e6:g} Mbit/s",
        )
        text = f"its neighbour, at {_NEIGHBOUR_LOAD:.0%} of its rate, lost {lost} of {sent} packets"
        return [limited, (lost < _NEIGHBOUR_LOSS * sent, text)]

    def _leave_nothing(self, method: str) -> None:
        lab = self._lab
        self._configure(method)
        seconds = 5
        while not self._seen_in_force(f"{method.lower()}-brief-{seconds}", seconds):
            if (seconds := 3 * seconds) > 60:
                raise Failure("a slice of 45 s expired before it was in force")
        for each in self._slices:
            lab.delete(each.name)
        self._slices = []
        text = "after expiry and deletion: no queue, meter, flow or limit is left"
        self._comes_true(lambda: not leftovers(lab), text)

    def _remove_substrate(self) -> None:
        lab = self._lab
        self._configure("Queue", ample=tuple(lab.groups))
        lab.control.cluster.delete(kinds.SUBSTRATE.path(self._substrate["metadata"]["name"]))
        text = "the Substrate removed: every container has its original limit"
        self._comes_true(lambda: not leftovers(lab), text)

    def _comes_true(self, check: Callable[[], bool], text: str) -> None:
        try:
            wait_for(check, "that", 150, pause=0.25, shows=partial(leftovers, self._lab))
        except Failure:
            self._report.claim(False, text)
            raise
        self._report.claim(True, text)

    def _seen_in_force(self, name: str, seconds: int) -> bool:
        """Admits a brief slice. On a slow machine it may be over first, which proves nothing."""
        lab = self._lab
        slices = [*self._slices, self._admit(name, 3, f"{seconds}s")]
        wanted = expected(lab, self._substrate, slices)

        def outcome() -> str | None:
            if in_force(lab, wanted, slices):
                return "in force"
            return "over" if lab.status(name)["phase"] == "Completed" else None

        return wait_for(outcome, f"{name} to start or end", seconds + 90, pause=0.25) == "in force"


def _within(ratio: float, text: str) -> Claim:
    return abs(ratio - 1) <= _TOLERANCE, f"{text} ({ratio - 1:+.1%})"


def _mbps(millicores: int, cost_us: int) -> float:
    """What a stand-in forwards with that much CPU."""
    return millicores * 1000 / cost_us * PACKET_BYTES * 8 / 1e6
