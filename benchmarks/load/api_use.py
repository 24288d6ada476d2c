"""What the operator costs the API server and etcd, by their own counters."""

import re
import time
import urllib.request
from collections.abc import Callable, Iterator

from benchmarks.load.bench import Bench, Row, await_quiet, milliseconds, requests
from benchmarks.load.driver import Driver, Sent
from slicebroker.errors import Failure
from testbed.e2e.stack import Stack
from testbed.servers.processes import wait_for

_LIVE = 4000
_SECONDS = 60
_BACKLOG = 400  # undecided requests, so that the operator always has work
_ROOM = 100  # for admissions, until as many earlier slices have been deleted


def _counter(metrics: str, series: str) -> float:
    values = re.findall(rf"^{series}\S* (\S+)$", metrics, re.MULTILINE)
    if not values:
        raise Failure(f"the server has no metric {series}")
    return sum(map(float, values))


def _stored_bytes(stack: Stack) -> float:
    """Keys and values of every put, whoever made it."""
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(f"{stack.plane.etcd_url}/metrics", timeout=30) as reply:
        return _counter(reply.read().decode(), "etcd_debugging_mvcc_total_put_size_in_bytes")


def _calls(stack: Stack) -> float:
    """Of ServiceAccounts, watches included. Only the operators use one."""
    series = 'apiserver_flowcontrol_dispatched_requests_total{flow_schema="service-accounts"'
    return _counter(stack.plane.kubectl("get", "--raw", "/metrics"), series)


def _rate(read: Callable[[], float]) -> Callable[[], float]:
    """Starts a measurement. What it returns gives the growth a second since then."""
    first, began = read(), time.perf_counter()
    return lambda: (read() - first) / (time.perf_counter() - began)


def _steady_burst(driver: Driver, live: list[Sent]) -> list[Sent]:
    """Half are admitted, and an earlier slice is deleted for each. Returns those decided."""
    end = time.perf_counter() + _SECONDS
    decided: list[Sent] = []
    waiting: list[Sent] = []
    while time.perf_counter() < end:
        done = {sent.name: sent for sent in waiting if sent.decided}
        waiting = [sent for sent in waiting if sent.name not in done]
        decided += done.values()
        admitted = [sent for sent in done.values() if sent.admitted]
        live += admitted
        driver.delete([live.pop(0) for _ in admitted])
        if len(waiting) < _BACKLOG:
            waiting += driver.burst(requests(100, 50))
        else:
            time.sleep(0.05)
    return decided


def etcd_writes(bench: Bench) -> Iterator[Row]:
    with bench.cluster() as (stack, driver):
        count = _LIVE - _ROOM
        live = driver.await_enforcement(driver.burst(requests(count, count)))
        await_quiet(stack)
        title = f"etcd, with {count:,} to {_LIVE:,} live"
        written = _rate(lambda: _stored_bytes(stack))
        paced = driver.paced(requests(10 * _SECONDS, _ROOM // 2), 10)
        measured = f"{written() / 1e6:.2f} MB/s"
        median = milliseconds(driver.await_enforcement(paced), 50)
        yield f"{title}: at 10/s", f"{measured}; median {median:.0f} ms", "at most 1 MB/s"
        driver.delete([sent for sent in paced if sent.admitted])
        await_quiet(stack)
        written = _rate(lambda: _stored_bytes(stack))
        decided = _steady_burst(driver, live)
        measured = f"{written() / 1e6:.2f} MB/s; {len(decided) / _SECONDS:.0f} decisions/s"
        yield "  in a steady burst", measured, "at most 1 MB/s"


def idle_calls(bench: Bench) -> Iterator[Row]:
    with bench.cluster(by_chart=True) as (stack, driver):
        bench.start(stack, wait=False).wait_until_ready()
        driver.await_enforcement(driver.burst(requests(100, 50)))
        await_quiet(stack)
        wait_for(driver.site.substrate_status, "the Substrate's status")
        calls = _rate(lambda: _calls(stack))
        time.sleep(_SECONDS)
        yield "calls of two idle replicas, with 51 slices", f"{calls():.2f}/s", "at most 2"
