"""Makes a stand-in costlier than its model, and runs the same SLAs with the loop off and on.

Both runs send the same packets. Whether an SLA was kept is judged from captures and not by the
probe, and the CPU that a slice held is read from the cgroups.
"""

import itertools
import statistics
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from slicebroker.api.quantity import MILLI, format_quantity
from slicebroker.model.captures.trial import Timing
from slicebroker.model.captures.windows import Window
from testbed.lab import trials
from testbed.lab.closed_loop import Wish
from testbed.lab.console import Report
from testbed.lab.dataplane import GNB
from testbed.lab.simulation import Flow, sending_times, simulate
from testbed.lab.steal import on_a_quiet_host
from testbed.lab.system import Lab
from testbed.lab.traffic import Traffic
from testbed.lab.trials import Record, Trial

CASES = {"gnb": "ran-cpu", "upf": "upf-cpu", "none": None}  # and the resource that is then short
COSTLIER = 1.3
GRACE_SECONDS = 30
_LEAST_KEPT, _MOST_HELD = 0.95, 1.25
_STEP = 10  # millicores, as in examples/lab.yaml
_STRICT = Wish((3,), loss_percent=5, delay_ms=100, beta_percent=5)
_UNUSUAL = [Trial("silent", _STRICT, 0), Trial("quiet", _STRICT, 0.2), Trial("greedy", _STRICT, 2)]
_ROW = "{:<5} {:<23} {:>8}  {:>9} {:>11} {:>12}  {:>11} {:>12}  {}"


@dataclass
class _Tally:
    """Of one case."""

    off: list[Record] = field(default_factory=list)
    on: list[Record] = field(default_factory=list)
    unusual: list[Record] = field(default_factory=list)
    foreseen: int = 0  # SLAs on whose fate with the loop off the simulation and the captures agree
    allocated: Counter[str] = field(default_factory=Counter)
    held: Counter[str] = field(default_factory=Counter)  # with the loop on, after the grace
    least: Counter[str] = field(default_factory=Counter)


class BoostCheck:
    """Each SLA is judged for `seconds`, from its 30th second of traffic."""

    def __init__(self, lab: Lab, report: Report, seconds: int) -> None:
        self._lab = lab
        self._report = report
        self._seconds = GRACE_SECONDS + seconds

    def run(self, seed: int, rounds: int, cases: Sequence[str]) -> None:
        size = len(self._lab.plane.endpoints)
        drawn = trials.trials(seed, rounds * size)
        batches = [drawn[first : first + size] for first in range(0, len(drawn), size)]
        self._conclude([self._case(case, batches) for case in cases])

    def _case(self, case: str, batches: list[list[Trial]]) -> _Tally:
        report, tally = self._report, _Tally()
        costlier = {"gnb": "The gNB", "upf": "Each UPF"}.get(case)
        report.heading(f"{costlier} {COSTLIER - 1:.0%} costlier" if costlier else "None costlier")
        for vnf in self._lab.groups:
            self._lab.set_cost(vnf, COSTLIER if vnf.startswith(case) else 1)
        report.line(_ROW.format("", "", "", "loop off:", "", "", "loop on:", "", ""))
        columns = ("simulated", *["measured", "SLAMet False"] * 2, "boost")
        report.line(_ROW.format("users", "SLA", "promised", *columns))
        for batch in batches:
            self._round(batch, CASES[case], tally)
        tally.unusual, _ = self._send_quietly(_UNUSUAL, GRACE_SECONDS, boost=True)
        for each in tally.unusual:
            sends = f"a slice that sends {each.trial.load:.0%} of what it bought"
            report.line(f"{sends}: SLAMet is {each.met}, boost {_boost(each)}")
        kept = f"{_kept(tally.off)} with the loop off, {_kept(tally.on)} with it on"
        report.line(f"kept, of {len(tally.on)}: {kept}")
        for resource, least in tally.least.items():
            held, allocated = tally.held[resource] / least, tally.allocated[resource] / least
            text = f"held {held:.2f} times the least that would do, and allocated {allocated:.2f}"
            report.claim(held <= _MOST_HELD, f"{resource}: {text}")
        return tally

    def _round(self, batch: list[Trial], short: str | None, tally: _Tally) -> None:
        off, allocated = self._send_quietly(batch, self._seconds, boost=False)
        on, held = self._send_quietly(batch, self._seconds, boost=True)
        costs = self._lab.plane.costs
        flows = [
            Flow(
                sending_times(each.trial.mbps(self._lab), self._seconds, each.trial.name),
                costs[each.slice.endpoint.upf],
                each.slice.upf_cpu,
                each.slice.transport,
            )
            for each in on
        ]
        gnb = sum(each.slice.ran_cpu for each in on)
        tally.off += off
        tally.on += on
        tally.allocated.update(allocated)
        tally.held.update(held)
        tally.least.update(allocated | least(batch, flows, costs[GNB], gnb, short))
        for *records, simulated in zip(off, on, simulate(flows, costs[GNB], gnb), strict=True):
            trial, wish = records[0].trial, records[0].trial.wish
            tally.foreseen += trial.kept_in(simulated[GRACE_SECONDS:]) == _kept(records[:1])
            cells = [f"{wish.beta_percent:g}%"]
            cells.append(f"{trial.degradation_percent(simulated[GRACE_SECONDS:]):.1f}%")
            for each in records:
                share = trial.degradation_percent(each.windows[GRACE_SECONDS:])
                failing = statistics.mean(m.startswith("False") for m in each.mets[GRACE_SECONDS:])
                cells += [f"{'' if _kept([each]) else 'MISS '}{share:.1f}%", f"{failing:.0%}"]
            self._report.line(_ROW.format(*wish.users, str(wish), *cells, _boost(records[1])))

    def _send_quietly(
        self, batch: list[Trial], seconds: int, boost: bool
    ) -> tuple[list[Record], dict[str, int]]:
        return on_a_quiet_host(partial(self._send, batch, seconds, boost), self._report.line)

    def _send(
        self, batch: list[Trial], seconds: int, boost: bool
    ) -> tuple[list[Record], dict[str, int]]:
        """With the mean of what the slices held together after the grace, by resource."""
        lab, timing = self._lab, Timing(settle=0, measure=seconds, drain=2)
        lab.measure(boost)
        records, holdings = trials.admit(lab, batch), []
        with Traffic(lab.plane) as traffic:
            runs = []
            for each in (record for record in records if record.trial.load):
                sending = each.slice.endpoint, each.trial.mbps(lab), timing, each.trial.name
                runs.append((each, traffic.aside(partial(traffic.measure, *sending))))
            start = time.monotonic()
            for second in range(seconds + 1):
                time.sleep(max(0, start + second - time.monotonic()))
                trials.update(lab, records)
                holdings.append(_held(lab, records))
            for each, run in runs:
                each.windows = run.result()
        trials.remove(lab, records)
        later = holdings[GRACE_SECONDS:]
        return records, {name: round(statistics.mean(h[name] for h in later)) for name in later[0]}

    def _conclude(self, tallies: list[_Tally]) -> None:
        report = self._report
        off = [record for tally in tallies for record in tally.off]
        on = [record for tally in tallies for record in tally.on]
        unusual = [record for tally in tallies for record in tally.unusual]
        healthy = [b for a, b in zip(off, on, strict=True) if a.trial.kept_in(a.windows)]
        report.heading("The loop, over all cases")
        report.claim(
            _kept(on) >= _LEAST_KEPT * len(on),
            f"{_kept(on)} of {len(on)} SLAs were kept from their {GRACE_SECONDS}th second, "
            f"and {_kept(off)} with the loop off",
        )
        for some, which in (
            (healthy, "slices that kept their SLA with the loop off"),
            (unusual, "slices that sent little or more than they bought"),
            (off, "slices with the loop off"),
        ):
            boosted = sum(bool(each.boosted) for each in some)
            report.claim(not boosted, f"{boosted} of {len(some)} {which} got a boost")
        swinging = sum(each.oscillates for each in on)
        report.claim(not swinging, f"{swinging} of {len(on)} boosts fell and then rose again")
        foreseen = sum(tally.foreseen for tally in tallies)
        report.line(f"the simulation told kept from missed for {foreseen} of {len(off)} SLAs")


def least(
    batch: list[Trial], flows: list[Flow], gnb_cost: float, gnb: int, short: str | None
) -> dict[str, int]:
    """The total of the `short` resource on which the simulation keeps every SLA of the batch."""

    def kept(flows: list[Flow], gnb: int) -> list[bool]:
        windows: list[list[Window]] = simulate(flows, gnb_cost, gnb)
        return [t.kept_in(w[GRACE_SECONDS:]) for t, w in zip(batch, windows, strict=True)]

    def upf_suffices(number: int, amount: int) -> bool:
        changed = replace(flows[number], upf_millicores=amount)
        return kept([*flows[:number], changed, *flows[number + 1 :]], gnb)[number]

    if short == "ran-cpu":
        return {short: _first(lambda amount: all(kept(flows, amount)), gnb)}
    if short == "upf-cpu":
        each = (_first(partial(upf_suffices, n), f.upf_millicores) for n, f in enumerate(flows))
        return {short: sum(each)}
    return {}


def _first(suffices: Callable[[int], bool], allocated: int) -> int:
    """A boost only adds. If no amount helps, the allocation is the least: any more is wasted."""
    return next(filter(suffices, range(allocated, 2 * allocated + 1, _STEP)), allocated)


def _held(lab: Lab, records: list[Record]) -> dict[str, int]:
    limits = {vnf: lab.plane.cgroups.limit(group) or 0 for vnf, group in lab.groups.items()}
    lent = sum(each.boosts[-1].get("transport", 0) for each in records) // MILLI
    return {
        "upf-cpu": sum(limits[each.slice.endpoint.upf] for each in records),
        "transport": sum(each.slice.transport for each in records) + lent,
        "ran-cpu": limits[GNB],
    }


def _kept(records: list[Record]) -> int:
    return sum(each.trial.kept_in(each.windows[GRACE_SECONDS:]) for each in records)


def _boost(record: Record) -> str:
    """Such as `upf-cpu 10m, 20m`: each amount that it had, in order."""
    parts = []
    for resource in sorted(record.boosted):
        amounts = [boost.get(resource, 0) for boost in record.boosts]
        changes = [now for before, now in itertools.pairwise(amounts) if now != before]
        parts.append(f"{resource} {', '.join(map(format_quantity, changes))}")
    return "; ".join(parts) or "none"
