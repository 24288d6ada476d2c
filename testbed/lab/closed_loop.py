"""Admits varied SLAs on lab-chain, sends their traffic, and compares promise with measurement."""

import itertools
import random
from dataclasses import dataclass
from functools import partial

from slicebroker.kube.client import Json
from slicebroker.model.captures.trial import Timing
from slicebroker.model.captures.windows import Window
from testbed.lab.cgroups import cpu_seconds
from testbed.lab.console import Report
from testbed.lab.dataplane import GNB
from testbed.lab.state import Slice, wait_in_force
from testbed.lab.steal import on_a_quiet_host
from testbed.lab.system import Lab
from testbed.lab.traffic import Traffic, wire_rate

LEAST_ADMITTED, LEAST_KEPT = 20, 0.9
_REQUESTS = 24
_ROW = "{:<6} {:<30} {:>8} {:>8} {:<4}  {:>13} {:>13} {:>13}"


@dataclass(frozen=True)
class Wish:
    users: tuple[int, ...]  # each for an equal share of the time
    loss_percent: float | None
    delay_ms: float | None
    beta_percent: float

    def spec(self) -> Json:
        sla = {
            "maxPacketLossPercent": self.loss_percent,
            "maxDelayMs": self.delay_ms,
            "maxDegradationPercent": self.beta_percent,
        }
        return {
            "userDistribution": [{"users": n, "weight": 1 / len(self.users)} for n in self.users],
            "sla": {name: value for name, value in sla.items() if value is not None},
        }

    def missed_in(self, window: Window) -> bool:
        loss, delay = window.loss, window.delays.mean
        if loss is None:
            return False
        if self.loss_percent is not None and loss > self.loss_percent / 100:
            return True
        return self.delay_ms is not None and (delay is None or delay > self.delay_ms / 1000)

    def degradation_percent(self, windows: dict[int, list[Window]]) -> float:
        """The share of user time in which a threshold was missed. `windows` are by users."""
        missed = sum(users * sum(map(self.missed_in, some)) for users, some in windows.items())
        return 100 * missed / sum(users * len(some) for users, some in windows.items())

    def __str__(self) -> str:
        parts = [f"loss {self.loss_percent:g}%"] if self.loss_percent else []
        return ", ".join(parts + ([f"delay {self.delay_ms:g} ms"] if self.delay_ms else []))


def wishes(seed: int) -> list[Wish]:
    """A third each on loss, on delay and on both. Every fourth has two numbers of users."""
    chance = random.Random(seed)
    return [
        Wish(
            users=tuple(sorted(chance.sample(range(1, 8), 2 if number % 4 == 3 else 1))),
            loss_percent=chance.choice((1, 5, 10, 15, 20)) if number % 3 != 1 else None,
            delay_ms=chance.choice((30, 50, 100, 200, 400)) if number % 3 != 0 else None,
            beta_percent=chance.choice((5, 10, 20)),
        )
        for number in range(_REQUESTS)
    ]


class ClosedLoop:
    """`together` slices at a time share the gNB, each sending for `seconds` after it settles."""

    def __init__(self, lab: Lab, report: Report, seconds: int, together: int) -> None:
        self._lab = lab
        self._report = report
        self._seconds = seconds
        self._together = together
        self._kept: list[bool] = []
        # Resource-seconds while traffic was sent.
        self._used = dict.fromkeys(("upf-cpu", "transport", "ran-cpu"), 0.0)
        self._allocated = dict(self._used)

    def run(self, seed: int) -> None:
        report = self._report
        report.heading(f"SLAs on lab-chain, {self._together} at a time, {self._seconds} s each")
        self._lab.install(self._lab.substrate())
        report.line(_ROW.format("users", "SLA", "promised", "measured", "", *self._used))
        report.line(_ROW.format("", "", "", "", "", *["held, spare"] * 3))
        waiting = enumerate(wishes(seed))
        while batch := list(itertools.islice(waiting, self._together)):
            self._round({f"sla-{seed}-{number}": wish for number, wish in batch})
        admitted, kept = len(self._kept), sum(self._kept)
        report.claim(admitted >= LEAST_ADMITTED, f"{admitted} of {_REQUESTS} SLAs were admitted")
        if admitted:
            report.claim(kept >= LEAST_KEPT * admitted, f"{kept} of {admitted} were kept")
            spare = (f"{n} {1 - self._used[n] / held:.0%}" for n, held in self._allocated.items())
            report.line(f"spare, of all that was allocated: {', '.join(spare)}")

    def _round(self, batch: dict[str, Wish]) -> None:
        lab, slices = self._lab, []
        for name, wish in batch.items():
            status = lab.request(name, **wish.spec())
            if status["decision"]["admitted"]:
                slices.append(Slice.of(lab, name, status))
            else:
                self._report.line(f"{_users(wish):<6} {wish!s:<30} {status['decision']['reason']}")
        wait_in_force(lab, lab.substrate(), slices)
        results, spent = on_a_quiet_host(partial(self._send_all, slices, batch), self._report.line)
        sending = {
            s.name: len(batch[s.name].users) * self._timing(batch[s.name]).sending for s in slices
        }
        gnb_allocated = sum(each.ran_cpu * sending[each.name] for each in slices)
        for each, windows in zip(slices, results, strict=True):
            seconds = sending[each.name]
            rate = wire_rate([window for some in windows.values() for window in some])
            usage = {
                "upf-cpu": (each.upf_cpu, spent[each.endpoint.upf] / seconds),
                "transport": (each.transport, rate),
                "ran-cpu": (each.ran_cpu, each.ran_cpu * spent[GNB] / gnb_allocated),
            }
            for name, (held, used) in usage.items():
                self._allocated[name] += held * seconds
                self._used[name] += used * seconds
            self._judge(batch[each.name], windows, usage)
        for name in batch:
            lab.delete(name)
        wait_in_force(lab, lab.substrate(), [])

    def _send_all(
        self, slices: list[Slice], batch: dict[str, Wish]
    ) -> tuple[list[dict[int, list[Window]]], dict[str, float]]:
        """Return each slice's windows, and the milliseconds of CPU that each VNF has spent."""
        vnfs = self._lab.plane.vnfs
        before = {vnf: cpu_seconds(process.pid) for vnf, process in vnfs.items()}
        with Traffic(self._lab.plane) as traffic:
            runs = [traffic.aside(partial(self._send, traffic, s, batch[s.name])) for s in slices]
            results = [run.result() for run in runs]
        return results, {vnf: 1000 * (cpu_seconds(p.pid) - before[vnf]) for vnf, p in vnfs.items()}

    def _timing(self, wish: Wish) -> Timing:
        return Timing(settle=2, measure=self._seconds // len(wish.users), drain=1)

    def _send(self, traffic: Traffic, each: Slice, wish: Wish) -> dict[int, list[Window]]:
        rate = self._lab.slice_class["spec"]["traffic"]["rateMbps"]
        timing = self._timing(wish)
        return {
            users: traffic.measure(each.endpoint, users * rate, timing, f"{each.name}-{users}")
            for users in wish.users
        }

    def _judge(
        self, wish: Wish, windows: dict[int, list[Window]], usage: dict[str, tuple[int, float]]
    ) -> None:
        measured = wish.degradation_percent(windows)
        self._kept.append(measured <= wish.beta_percent)
        amounts = (
            (f"{held / 1e6:g}M" if name == "transport" else f"{held}m")
            + f" {1 - used / held:>4.0%}"
            for name, (held, used) in usage.items()
        )
        verdict = "" if self._kept[-1] else "MISS"
        shares = f"{wish.beta_percent:g}%", f"{measured:.1f}%"
        self._report.line(_ROW.format(_users(wish), str(wish), *shares, verdict, *amounts))


def _users(wish: Wish) -> str:
    return "/".join(map(str, wish.users))
