"""`python -m benchmarks.load`. It fails only if an outcome is wrong, never on a timing."""

import itertools
import random
import re
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import click
import numpy as np

from benchmarks.load.api_use import etcd_writes, idle_calls
from benchmarks.load.bench import (
    TOO_LOW,
    Bench,
    Row,
    await_quiet,
    milliseconds,
    requests,
    write_counts,
)
from benchmarks.load.driver import Sent
from benchmarks.load.long_journal import beside_a_long_journal
from benchmarks.load.portal import the_weeks_page
from benchmarks.load.worst_tenant import beside_the_worst_tenant
from benchmarks.load.year import a_year_of_mornings
from slicebroker.cli.output import print_table
from slicebroker.errors import Failure
from testbed.e2e.scenarios import expect
from testbed.servers.operators import Operator
from testbed.servers.processes import exit_on_sigterm, wait_for
from testbed.upgrade.release import check_out

_BURST, _PACED, _STORED, _LIVE, _FLOOD = 1000, 100, 10_000, 2000, 1000
_ROUNDS = _FAILOVERS = 3


def _out_of_order(operator: Operator, batch: list[Sent]) -> Counter[str]:
    """How many were decided right after a later arrival. The log has the order of decisions.

    The server stamps a request before it stores it, so one may be stored after a younger one.
    """
    arrival = {sent.name: sent.arrival for sent in batch}
    names = re.findall(r" load/(r\d+): ", operator.log.read_text())
    decided = [arrival[name] for name in names if name in arrival]
    expect("decisions in the log", sorted(decided), sorted(arrival.values()))
    return Counter(
        "passed over" if first[1] > second[1] else "stored late"
        for first, second in itertools.pairwise(decided)
        if first > second
    )


def _round(bench: Bench, ours: bool) -> tuple[list[Sent], float, Counter[str]]:
    """On a new cluster: the paced requests, the burst's rate, and its decisions out of order."""
    with bench.cluster(ours) as (stack, driver):
        paced = driver.await_enforcement(driver.paced(requests(_PACED, _PACED // 2), 10))
        burst = driver.await_decisions(driver.burst(requests(_BURST, _BURST // 2)))
        rate = _BURST / (max(sent.at + sent.latency for sent in burst) - burst[0].at)
        if not ours:
            return paced, rate, Counter()
        expect("admissions in the burst", sum(sent.admitted for sent in burst), _BURST // 2)
        return paced, rate, _out_of_order(stack.operators[0], burst)


def beside_the_baseline(bench: Bench) -> Iterator[Row]:
    """The two take turns, so that a slow spell of the host does not fall on one of them alone."""
    theirs: list[Sent] = []
    mine: list[Sent] = []
    shares, disorder = [], Counter[str]()
    for number in range(1, _ROUNDS + 1):
        their_paced, their_rate, _ = _round(bench, ours=False)
        paced, rate, late = _round(bench, ours=True)
        theirs, mine, disorder = theirs + their_paced, mine + paced, disorder + late
        shares.append(rate / their_rate)
        measured = f"{rate:.0f}/s against {their_rate:.0f}/s: {shares[-1]:.2f} of it"
        yield f"burst of {_BURST:,}, round {number}", measured, ""
    yield "  the median round", f"{np.median(shares):.2f}", "at least 0.75"
    yield "  decided out of order", str(disorder["passed over"]), "0"
    yield "  decided as stored, not as stamped", str(disorder["stored late"]), ""
    for name, percentile, target in (("median", 50, "at most 1.6"), ("p99", 99, "at most 3")):
        own, other = (milliseconds(batch, percentile) for batch in (mine, theirs))
        measured = f"{own:.1f} ms against {other:.1f} ms: {own / other:.1f} times"
        yield f"apply to decision at 10/s, {name}", measured, target
    lags = [sent.active - sent.at for sent in mine if sent.active]
    yield "  apply to Active", f"median {np.median(lags):.1f} s, at most {max(lags):.1f} s", ""


def at_scale(bench: Bench) -> Iterator[Row]:
    with bench.cluster() as (stack, driver):
        medians = []
        for share in (0.1, 0.9):
            stored, live = int(_STORED * share), int(_LIVE * share)
            driver.await_enforcement(driver.burst(requests(stored, live)))
            await_quiet(stack)
            probes = driver.await_enforcement(driver.paced(requests(200, 100), 10))
            medians.append(milliseconds(probes, 50))
            driver.delete(probes)
        await_quiet(stack)
        title = f"{_STORED:,} stored, {_LIVE:,} live"
        measured = f"{medians[1]:.1f} ms against {medians[0]:.1f} ms at a tenth"
        yield f"{title}: median", f"{measured}: {medians[1] / medians[0]:.1f} times", "at most 2"
        peak = stack.operators[0].peak_bytes
        stack.operators[0].kill()
        before, began = write_counts(stack), time.perf_counter()
        operator = bench.start(stack)
        yield "  leading and ready after kill -9", f"{time.perf_counter() - began:.1f} s", "30 s"
        time.sleep(60)
        writes = write_counts(stack) - before
        del writes["leases"]
        yield "  writes in that restart and a minute", f"{dict(writes) or 0} beyond Leases", "0"
        peak = max(peak, operator.peak_bytes)
        yield "  peak resident memory", f"{peak / 2**20:.0f} MiB", "under 600 MB"
        status = wait_for(driver.site.substrate_status, "the Substrate's status")
        expect("reservations after the restart", status["reservations"], _LIVE + 1)


def under_a_flood(bench: Bench) -> Iterator[Row]:
    """Each SLA of the flood is new, has three thresholds, and needs a search for advice."""
    chance = random.Random(0)
    costly = [
        {
            "sliceClass": "chain",
            "value": TOO_LOW,
            "users": None,
            "userDistribution": [{"users": users, "weight": 0.25} for users in (1, 2, 3, 4)],
            "sla": {
                "maxPacketLossPercent": chance.uniform(1, 10),
                "maxDelayMs": chance.uniform(40, 200),
                "maxJitterMs": chance.uniform(40, 200),
            },
        }
        for _ in range(_FLOOD)
    ]
    with bench.cluster() as (stack, driver), ThreadPoolExecutor(1) as flooder:
        chain = {"metadata": {"name": "chain"}, "spec": {"substrate": "load", "model": "lab-chain"}}
        stack.plane.apply([driver.site.slice_class | chain])
        flooding = flooder.submit(driver.burst, costly, stack.plane.ensure_namespace("flood"))
        time.sleep(2)
        others = []
        while not flooding.done() or not all(sent.decided for sent in flooding.result()):
            others.append(driver.send(requests(1, 1)[0]))
            time.sleep(0.5)
        flood = driver.await_decisions(flooding.result())
        driver.await_enforcement(others)
    yield f"flood of {_FLOOD:,} new SLAs: its own wait", _spread(flood), ""
    yield f"  another tenant's {len(others)} meanwhile", _spread(others), "not starved"
    lag = max(sent.active - sent.at for sent in others if sent.active)
    yield "  their apply to Active", f"at most {lag:.1f} s", "not starved"


def _spread(batch: list[Sent]) -> str:
    return f"median {milliseconds(batch, 50):.0f} ms, at most {milliseconds(batch, 100):.0f} ms"


def failover(bench: Bench) -> Iterator[Row]:
    """From the leader's end to the standby's first decision, with the default Lease."""
    with bench.cluster() as (stack, driver):
        for ending, end, target in (
            ("kill -9", Operator.kill, "15 s"),
            ("SIGTERM", Operator.stop, "at once"),
        ):
            waits = []
            for _ in range(_FAILOVERS):
                leader = stack.operators[-1]
                bench.start(stack, wait=False).wait_until_ready()
                began = time.perf_counter()
                end(leader)
                (sent,) = driver.await_decisions([driver.send(requests(1, 1)[0])])
                waits.append(sent.at + sent.latency - began)
            measured = f"{min(waits):.1f} to {max(waits):.1f} s, of {_FAILOVERS}"
            yield f"{ending} to the standby's first decision", measured, target


_PARTS = {
    "baseline": beside_the_baseline,
    "scale": at_scale,
    "flood": under_a_flood,
    "worst": beside_the_worst_tenant,
    "journal": beside_a_long_journal,
    "year": a_year_of_mornings,
    "portal": the_weeks_page,
    "failover": failover,
    "etcd": etcd_writes,
    "idle": idle_calls,
}
_NEW_PARTS = ("journal", "year", "portal")  # the last release cannot run them


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(list(_PARTS)))
@click.option("--released", is_flag=True, help="Measure the last release, from the git history.")
def main(parts: tuple[str, ...], released: bool) -> None:
    """Measure the operator on a real API server. By default, all parts."""
    exit_on_sigterm()
    rows: list[Row] = []
    try:
        with tempfile.TemporaryDirectory(prefix="slicebroker-") as folder:
            bench = Bench(check_out(Path(folder, "release")) if released else None)
            for name in parts or [
                part for part in _PARTS if part not in _NEW_PARTS or not released
            ]:
                click.echo(f"Measuring: {name}", err=True)
                rows += _PARTS[name](bench)
    except Failure as failure:
        sys.exit(f"FAILED: {failure}")
    finally:
        print_table(("what", "measured", "target"), rows)


if __name__ == "__main__":
    main()
