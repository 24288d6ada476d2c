"""Measures one setting after another, until the time is used up."""

import itertools
import statistics
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from slicebroker.api.quantity import format_quantity
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.api.times import format_duration
from slicebroker.errors import BadInput, Failure
from slicebroker.modelling.lease import Lease
from slicebroker.modelling.plan import MBPS, Plan, Setting, default_rate, ranges_of, with_uplinks
from slicebroker.modelling.probes import Address, Probes
from slicebroker.modelling.records import Records
from slicebroker.modelling.runs import LATEST_SECONDS, Result, Spoilt, result_of
from slicebroker.modelling.search import Search
from slicebroker.probe.runs import MOST_PACKETS, Load

CHECKS = 8  # runs that try what the trained model sells, with all its limits together
_SHORT_RUN, _MOST_SETTLING = 3, 2  # seconds
_ATTEMPTS = 3
_MOST_UNLIMITED_LOSS = 0.02
_LOOK_SECONDS = 15  # between two bookings, while UEs are awaited
_DRAIN_SECONDS = 5


@dataclass(frozen=True)
class Choices:
    """What the command line says. None leaves a choice to an earlier command, or to a default."""

    substrate: str
    snssai: str
    namespace: str
    sims: Sequence[str]
    fixed: Mapping[str, int]
    users: int | None
    rate_mbps: float | None
    packet_bytes: int | None
    seconds: int | None

    def plan(self, substrate: SubstrateSpec, earlier: Plan | None, ues: int) -> Plan:
        """Return the plan for these choices, when so many UEs are attached."""
        users = self.users or (earlier.users if earlier else ues)
        rate = self.rate_mbps or (earlier and earlier.rate_mbps)
        rate = rate or default_rate(substrate, self.namespace, users)
        fixed = {**(earlier.fixed if earlier else {}), **self.fixed}
        plan = Plan(
            self.substrate,
            self.snssai,
            ranges_of(substrate, self.snssai, self.namespace, fixed),
            with_uplinks(substrate, fixed, users * rate),
            users,
            rate,
            self.packet_bytes or (earlier.packet_bytes if earlier else 1250),
            self.seconds or (earlier.seconds if earlier else 10),
        )
        rates = [each * 1e6 / 8 / plan.packet_bytes for each in (rate, users * rate)]
        if rates[0] < 10 or rates[1] * (plan.seconds + _MOST_SETTLING) > MOST_PACKETS:
            raise BadInput(
                f"--rate-mbps: {rate:g} is {rates[0]:.3g} packets a second for one user; it takes "
                f"at least 10, and at most {MOST_PACKETS} packets from all users in one run"
            )
        if substrate.cell and users * rate * MBPS > substrate.cell.capacity:
            raise BadInput(
                f"--rate-mbps: {users} times {rate:g} Mbit/s is more than the cell's "
                f"{format_quantity(substrate.cell.capacity)}"
            )
        return plan


@dataclass(frozen=True)
class Session:
    """One command's measuring. `say` shows a line of progress."""

    choices: Choices
    substrate: SubstrateSpec
    lease: Lease
    probes: Probes
    records: Records
    wait_seconds: float  # for UEs to attach
    say: Callable[[str], None]

    def measure(self, seconds: float) -> Plan:
        """Measure until all runs together have taken this long, and enough are there to train.

        It leaves the time for CHECKS more runs. Call it inside the lease's `with` block.
        """
        earlier = self.records.kept_plan
        plan = self.choices.plan(self.substrate, earlier, len(self.choices.sims) or 1)
        if not earlier:
            self.probes.ues()  # a mistake in their set-up shows before anything is booked
            ues = len(self._await_ues(plan))
            plan = self.choices.plan(self.substrate, None, len(self.choices.sims) or ues)
        self.records.follow(plan)
        who = f"1 to {plan.users} UEs" if plan.users > 1 else "1 UE"
        self.say(
            f"measuring {', '.join(each.name for each in plan.ranges)} with {who} at "
            f"{plan.rate_mbps:g} Mbit/s each; {len(self.records.results)} runs are done"
        )
        lacking = Search(plan, self.records.results).settings_lacking()
        if lacking and (lacking + CHECKS) * self._usual_run(plan) > seconds - self.records.seconds:
            self.say(f"a model needs {lacking} more runs, so this will take longer than --time")
        while self._seconds_left(plan, seconds):
            result = self._measure_one(plan, Search(plan, self.records.results).next_setting())
            left = self._seconds_left(plan, seconds) + CHECKS * self._usual_run(plan)
            self.say(f"[{format_duration(round(left))} left] {_in_words(result)}")
        return plan

    def check(self, plan: Plan, setting: Setting) -> Result:
        """Return the result of an allocation that the model sells. It is measured only once."""
        result = next((each for each in self.records.results if each.setting == setting), None)
        result = result or self._measure_one(plan, setting)
        self.say(f"checking the model: {_in_words(result)}")
        return result

    def _usual_run(self, plan: Plan) -> float:
        """Return the seconds that a long run takes."""
        long_runs = [each.took for each in self.records.results if each.setting.is_kept]
        return statistics.fmean(long_runs or [plan.seconds + _MOST_SETTLING + 2])

    def _seconds_left(self, plan: Plan, budget: float) -> float:
        """Return how long measuring will go on, which is 0 if no further run fits the budget."""
        usual = self._usual_run(plan)
        left = budget - self.records.seconds - CHECKS * usual
        lacking = Search(plan, self.records.results).settings_lacking() * usual
        return max(left if left > usual + _DRAIN_SECONDS else 0, lacking)

    def _measure_one(self, plan: Plan, setting: Setting) -> Result:
        """Put a setting in force, send traffic through it, and store the result.

        A spoilt run is tried again.
        """
        for attempt in itertools.count(1):
            try:
                result = self._run(plan, setting)
                break
            except Spoilt as fault:
                if attempt == _ATTEMPTS:
                    raise
                self.say(f"{setting}: trying again, because {fault}")
        self.records.add(result)
        return result

    def _run(self, plan: Plan, setting: Setting) -> Result:
        """Try a setting once. Raises Spoilt or Failure."""
        ues = self.probes.ues()
        if len(ues) < plan.users:
            ues = self._await_ues(plan)
        began, settle = time.monotonic(), min(plan.seconds // 2, _MOST_SETTLING)
        seconds = plan.seconds if setting.is_kept else min(plan.seconds, _SHORT_RUN)
        # The UEs take turns, so that the model does not rest on the one with the best channel.
        turn = len(self.records.results) % len(ues)
        targets = (ues[turn:] + ues[:turn])[: setting.users]
        load = Load(targets, setting.users * plan.rate_mbps, plan.packet_bytes, settle + seconds)
        self._hold(plan, setting, load.seconds)
        packets = self.probes.run(load, self._may_go_on)
        if not set(targets) <= set(self.probes.ues()):
            raise Spoilt("a UE lost its address during the run")
        result = result_of(plan, setting, packets, settle, seconds)
        if setting.is_unlimited and result.loss > _MOST_UNLIMITED_LOSS:
            raise Spoilt(
                f"{result.loss:.0%} of {load.mbps:g} Mbit/s are lost even with the most of every "
                f"resource; give --rate-mbps {0.6 * (1 - result.loss) * plan.rate_mbps:.2g}"
            )
        return replace(result, took=round(time.monotonic() - began, 2))

    def _hold(self, plan: Plan, setting: Setting, seconds: float) -> None:
        self.lease.check_neighbours(seconds + _DRAIN_SECONDS)
        self.lease.hold(plan.amounts(setting), setting.users * plan.rate_mbps, seconds)

    def _may_go_on(self) -> None:
        """Raise Failure if the traffic has to stop."""
        self.lease.check()
        self.lease.check_neighbours(_DRAIN_SECONDS)

    def _await_ues(self, plan: Plan) -> list[Address]:
        """Hold the endpoint until the plan's number of UEs is attached, and return them."""
        deadline, booked_at = time.monotonic() + self.wait_seconds, None
        while True:
            if booked_at is None or time.monotonic() > booked_at + _LOOK_SECONDS:
                is_first, booked_at = booked_at is None, time.monotonic()
                self._hold(plan, Setting("", 0, plan.users), _LOOK_SECONDS)
            if len(ues := self.probes.ues()) >= plan.users:
                return ues
            seen = f"{len(ues)} of {plan.users} UEs are attached to {plan.snssai}"
            if time.monotonic() > deadline:
                raise Failure("\n".join([*self.probes.faults, f"{seen}. {self._how_to_attach}"]))
            if is_first:
                self.say(f"waiting for the UEs: {seen}. {self._how_to_attach}")
                is_first = False
            time.sleep(1)

    @property
    def _how_to_attach(self) -> str:
        probe = "A probe beside each needs --interface and --stream"
        if self.substrate.core is None:
            return f"Start them. {probe}"
        if self.choices.sims:
            return f"Their SIMs are subscribed now, so start or restart them. {probe}"
        return f"Name their SIMs with --device, so that they are subscribed. {probe}"


def _in_words(result: Result) -> str:
    kind = "" if result.setting.is_kept else "trial: "
    delay = f"{1000 * result.delay:.0f} ms" if result.delay < LATEST_SECONDS else "without bound"
    return f"{kind}{result.setting}: loss {result.loss:.1%}, delay {delay}"
