"""A packet-level simulation of the lab's chain, under the real monitor and the real ledger.

Poisson packets pass a UPF, a rate and a shared gNB. A CPU stage spends a fixed time on each packet
until its quota for the 100 ms period is gone, as CFS has it, and every queue holds 50 packets.
"""

import random
from collections import Counter, deque
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import fmean, pstdev

import yaml

from slicebroker.admission.bookings.ledger import Ledger, Reservation
from slicebroker.api.quantity import parse_quantity
from slicebroker.api.request import SlaSpec
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.telemetry.history import History
from slicebroker.telemetry.lending import Boosts
from slicebroker.telemetry.monitor import Monitor, Watched
from slicebroker.telemetry.queries import SHARED, Snapshot
from slicebroker.telemetry.sla import Promise
from testbed.e2e.site import EXAMPLES

TICK, TICKS_A_PERIOD, QUEUE = 0.01, 10, 50
PACKETS_A_USER, PACKET_MBIT, ON_THE_WIRE = 50, 0.01, 10_400
QUERIES = ("throughputMbps", "offeredMbps", "packetLossPercent", "delayMs", "jitterMs")
TELEMETRY = {
    "prometheus": {"url": "http://127.0.0.1:1"},
    "interval": "1s",
    "window": "1s",
    "queries": {name: name for name in QUERIES},
    "shortage": [{"resource": name, "query": name} for name in ("upf-cpu", "ran-cpu")],
    "boost": {"enabled": True},
}
LAB = next(yaml.safe_load_all((EXAMPLES / "lab.yaml").read_text()))["spec"]


def substrate(spec=None, **telemetry):
    return SubstrateSpec.model_validate(LAB | (spec or {}) | {"telemetry": TELEMETRY | telemetry})


@dataclass
class Tenant:
    users: int
    sla: dict
    allocation: dict
    sends: float = 1  # times what it booked
    air_loss: float = 0  # after the gNB, where no resource helps
    queues: tuple = field(default_factory=lambda: (deque(), deque(), deque()))
    missed: list = field(default_factory=list)  # in each second
    lent: list = field(default_factory=list)
    reasons: list = field(default_factory=list)

    def missed_percent(self, since):
        return 100 * fmean(self.missed[since:])

    def reversals(self, resource):
        """How often its boost rose again after it had fallen."""
        amounts = [lent.get(resource, 0) for lent in self.lent]
        rises = [b > a for a, b in pairwise(amounts) if a != b]
        return sum(now and not before for before, now in pairwise(rises))


class Simulation:
    def __init__(self, tenants, spec=None, seed=1):
        self.tenants = {f"{n}-00000{n}": tenant for n, tenant in enumerate(tenants, 1)}
        self.cost = {"upf-cpu": 250e-6, "transport": ON_THE_WIRE, "ran-cpu": 500e-6}
        self.ledger, self.boosts, self.monitor = Ledger(spec or substrate()), Boosts(), Monitor()
        self.now, self.blind = 0, False
        self._random = random.Random(seed)
        for key, tenant in self.tenants.items():
            amounts = {name: parse_quantity(text) for name, text in tenant.allocation.items()}
            self.ledger.book(Reservation(key, "default", key, key, 0, 10**6, amounts))
            promise = Promise(SlaSpec.model_validate(tenant.sla), tenant.users, tenant.users, 0.5)
            self.monitor.slices[key] = Watched(History(promise), 2)
        self._in_force = Boosts()
        self._credit = Counter()

    def run(self, seconds):
        for _ in range(seconds):
            snapshot = self._second()
            self.now += 1
            self._in_force = Boosts(self.boosts.amounts)  # a change takes a second to arrive
            self.boosts.trim(self.ledger, self.tenants, self.now)
            seen = Snapshot() if self.blind else snapshot
            self.monitor.process(seen, self.now, self.ledger, self.boosts, self.now)
            for key, tenant in self.tenants.items():
                tenant.lent.append(dict(self.boosts.of(key)))
                tenant.reasons.append(self.monitor.slices[key].condition.reason)
        return self

    def held(self, resource, key=None):
        return sum(
            self.ledger.reservations[k].amounts[resource] + self._in_force.of(k).get(resource, 0)
            for k in ([key] if key else self.tenants)
        )

    def _second(self):
        sent, lost, throttled = Counter(), Counter(), Counter()
        delays = {key: [] for key in self.tenants}
        due = {key: self._arrivals(tenant) for key, tenant in self.tenants.items()}
        keys, credit, cost = list(self.tenants), self._credit, self.cost
        rates = {key: self.held("transport", key) / 1000 * TICK for key in keys}
        for tick in range(round(1 / TICK)):
            now = self.now + tick * TICK
            if tick % TICKS_A_PERIOD == 0:
                for key in (*keys, SHARED):
                    quota = self.held("upf-cpu" if key else "ran-cpu", key) / 1000 * 0.1
                    credit[key] = min(credit[key], 0) + quota
            for key, tenant in self.tenants.items():
                upf, link, gnb = tenant.queues
                sent[key] += due[key][tick]
                for _ in range(due[key][tick]):
                    lost[key] += not _put(upf, now)
                while upf and credit[key] > 0:
                    credit[key] -= cost["upf-cpu"]
                    lost[key] += not _put(link, upf.popleft())
                credit[key, "link"] = min(credit[key, "link"], 0) + rates[key]
                while link and credit[key, "link"] > 0:
                    credit[key, "link"] -= cost["transport"]
                    lost[key] += not _put(gnb, link.popleft())
            while credit[SHARED] > 0 and any(t.queues[2] for t in self.tenants.values()):
                keys.append(key := keys.pop(0))
                if (tenant := self.tenants[key]).queues[2]:
                    credit[SHARED] -= cost["ran-cpu"]
                    delay = 1000 * (now - tenant.queues[2].popleft())
                    if self._random.random() < tenant.air_loss:
                        lost[key] += 1
                    else:
                        delays[key].append(delay)
            if tick % TICKS_A_PERIOD == TICKS_A_PERIOD - 1:
                throttled.update({key: 0.1 * (credit[key] <= 0) for key in (*keys, SHARED)})
        return self._snapshot(sent, lost, delays, throttled)

    def _arrivals(self, tenant):
        ticks, at = Counter(), 0
        rate = tenant.users * tenant.sends * PACKETS_A_USER
        while rate and (at := at + self._random.expovariate(rate)) < 1:
            ticks[int(at / TICK)] += 1
        return ticks

    def _snapshot(self, sent, lost, delays, throttled):
        values = {name: {} for name in (*QUERIES, "shortage of upf-cpu")}
        values["shortage of ran-cpu"] = {SHARED: throttled[SHARED]}
        for key, tenant in self.tenants.items():
            got, sla = delays[key], tenant.sla
            values["offeredMbps"][key] = sent[key] * PACKET_MBIT
            values["throughputMbps"][key] = len(got) * PACKET_MBIT
            values["shortage of upf-cpu"][key] = throttled[key]
            if got:
                values["packetLossPercent"][key] = 100 * lost[key] / (lost[key] + len(got))
                values["delayMs"][key], values["jitterMs"][key] = fmean(got), pstdev(got)
            tenant.missed.append(
                len(got) * PACKET_MBIT < tenant.users * sla.get("minThroughputMbps", 0)
                or values["packetLossPercent"].get(key, 0) > sla.get("maxPacketLossPercent", 100)
                or values["delayMs"].get(key, 0) > sla.get("maxDelayMs", 1e9)
                or values["jitterMs"].get(key, 0) > sla.get("maxJitterMs", 1e9)
            )
        return Snapshot(values)


def _put(queue, packet):
    return len(queue) < QUEUE and not queue.append(packet)
