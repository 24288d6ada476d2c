"""What the worst tenant that we can devise costs its neighbour, and the operator's memory."""

import itertools
import random
import threading
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from benchmarks.load.bench import TOO_LOW, Bench, Row, milliseconds, requests
from benchmarks.load.driver import Driver, Sent
from slicebroker.api import kinds
from slicebroker.api.request import MAX_STEPS
from slicebroker.api.times import format_time
from slicebroker.kube.client import Json
from testbed.e2e.site import Site
from testbed.servers.processes import wait_for

_NAMESPACE = "worst"
_LARGEST, _COSTLY, _CHAIN = 300, 100, 20  # requests
_PROBES, _A_SECOND = 80, 2
_PATIENCE = 300  # seconds, for its own requests to be decided once the neighbour has stopped
_AHEAD, _STAY = 3, 5  # seconds, of the neighbour's short bookings


class _WorstTenant:
    """Each method is one way to cost the operator time, memory or rows, at next to no charge."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._chance = random.Random(0)
        self._names = map("w{}".format, itertools.count())
        self.stop = threading.Event()

    def book_a_chain(self) -> list[str]:
        """Book profiles that each replace the one before. Deleting them later is work too."""
        names: list[str] = []
        for number in range(_CHAIN):
            start = format_time(time.time() + 86_400 + 600 * number)
            steps = [{"after": f"{6 * n}s", "users": 1 + n % 2} for n in range(1, MAX_STEPS + 1)]
            spec: Json = {"users": 1, "duration": "20m", "startTime": start, "profile": steps}
            names.append(
                self._send(spec | {"value": 1e12} | ({"replaces": names[-1]} if names else {}))
            )
        wait_for(lambda: self._status(names[-1]), "the chain to be booked")
        return names

    def delete(self, names: list[str]) -> None:
        for name in names:
            self._site.cluster.delete(kinds.REQUEST.path(name, _NAMESPACE))

    def store_the_largest(self) -> None:
        """Apply requests of the largest size that the API allows. All are refused, and stay."""
        shares = [{"users": users, "weight": 1 / 32} for users in range(1, 33)]
        steps = [{"after": f"{n}m", "userDistribution": shares} for n in range(1, MAX_STEPS + 1)]
        for _ in range(_LARGEST):
            self._send({"duration": "2h", "profile": steps})

    def ask_what_is_costly(self) -> None:
        """Apply requests and quotes with a week's window, and uneven steps that are all new."""
        for number in range(_COSTLY):
            ends = itertools.accumulate(self._chance.randint(100, 800) for _ in range(MAX_STEPS))
            steps = [{"after": f"{end}s"} | self._users(new=number % 3 == 0) for end in ends]
            window = {"latestStartTime": format_time(time.time() + 7 * 86_400 - 3600)}
            spec = {"duration": "23h", "profile": steps, "value": TOO_LOW} | window
            self._send(spec, kinds.QUOTE if number % 2 else kinds.REQUEST)

    def replace_without_end(self) -> None:
        """Replace one future booking again and again, without waiting for the decisions."""
        small = {"users": 1, "duration": "1m", "value": 1e12}
        name = self._send(small | {"startTime": format_time(time.time() + 6 * 86_400)})
        while not self.stop.wait(0.1):
            name = self._send(small | {"replaces": name})

    def outcomes(self) -> Counter[str]:
        listed = self._site.cluster.items(kinds.REQUEST.path(namespace=_NAMESPACE))
        return Counter(
            r.get("status", {}).get("decision", {}).get("reason", "waiting") for r in listed
        )

    def _users(self, new: bool) -> Json:
        if not new:
            return {"users": self._chance.randint(1, 5)}
        weight = self._chance.uniform(0.1, 0.9)
        return {
            "userDistribution": [{"users": 1, "weight": weight}, {"users": 4, "weight": 1 - weight}]
        }

    def _send(self, spec: Json, kind: kinds.Kind = kinds.REQUEST) -> str:
        manifest = self._site.manifest(name := next(self._names), **spec)
        manifest["kind"], manifest["metadata"]["namespace"] = kind.name, _NAMESPACE
        self._site.cluster.create(kind.path(namespace=_NAMESPACE), manifest)
        return name

    def _status(self, name: str) -> object:
        return self._site.cluster.call("GET", kinds.REQUEST.path(name, _NAMESPACE)).get("status")


def _probe(driver: Driver) -> tuple[list[Sent], float]:
    """Return the neighbour's requests, and the longest delay of a start or an end."""
    to_wall_clock, starts = time.time() - time.perf_counter(), {}

    def specs() -> Iterator[Json]:
        for number, spec in enumerate(requests(_PROBES, _PROBES // 2)):
            if spec["value"] > TOO_LOW:
                starts[number] = int(time.time()) + _AHEAD
                spec |= {"startTime": format_time(starts[number]), "duration": f"{_STAY}s"}
            yield spec

    probes = driver.await_decisions(driver.paced(specs(), _A_SECOND))
    admitted = {number: probes[number] for number in starts if probes[number].admitted}
    wait_for(lambda: all(sent.ended for sent in admitted.values()), "the slices to end", 300)
    lags = (
        (moment or 0) + to_wall_clock - due
        for number, sent in admitted.items()
        for moment, due in ((sent.started, starts[number]), (sent.ended, starts[number] + _STAY))
    )
    return probes, max(lags)


def beside_the_worst_tenant(bench: Bench) -> Iterator[Row]:
    with bench.cluster(own_tenant_only=True) as (stack, driver), ThreadPoolExecutor(3) as pool:
        stack.plane.ensure_namespace(_NAMESPACE)
        alone, _ = _probe(driver)
        worst = _WorstTenant(driver.site)
        chain = worst.book_a_chain()

        def keep_the_operator_busy() -> None:
            worst.ask_what_is_costly()
            worst.delete(chain)

        replacing = pool.submit(worst.replace_without_end)
        try:
            for title, abuse, target in (
                ("beside the worst tenant", keep_the_operator_busy, "at most 3"),
                # Checking such a request takes the API server most of these two cores.
                ("  and while it also floods the API server", worst.store_the_largest, ""),
            ):
                running = pool.submit(abuse)
                beside, lag = _probe(driver)
                running.result()
                own, other = (milliseconds(batch, 50) for batch in (beside, alone))
                measured = f"{own:.0f} ms against {other:.0f} ms alone: {own / other:.1f} times"
                yield f"{title}: median wait", measured, target
                yield "    longest wait", f"{milliseconds(beside, 100):.0f} ms", ""
                yield "    latest start or end", f"{lag:.1f} s", "2 s"
        finally:
            worst.stop.set()
        replacing.result()
        deadline = time.monotonic() + _PATIENCE
        while worst.outcomes()["waiting"] and time.monotonic() < deadline:
            time.sleep(30)
        outcomes = ", ".join(
            f"{count} {reason}" for reason, count in worst.outcomes().most_common()
        )
        yield "  its own requests", outcomes, ""
        before = stack.operators[0].peak_bytes
        stack.operators[0].kill()
        operator = bench.start(stack)
        # By now etcd has been compacted, which ends the driver's watch.
        driver.site.decided(driver.send(requests(1, 1)[0]).name)
        time.sleep(10)  # kopf lists the requests too
        measured = (
            f"{before / 2**20:.0f} MiB; {operator.peak_bytes / 2**20:.0f} MiB after a restart"
        )
        yield "  peak resident memory", measured, "under 400 MiB"
