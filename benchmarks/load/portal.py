"""Times the portal's weeks with 4,000 slices in them, beside listing those with kubectl."""

import statistics
import time
from collections.abc import Callable, Iterator
from functools import partial

import requests as http

from benchmarks.load.bench import Bench, Row, await_quiet, requests
from slicebroker.api.times import format_time
from testbed.e2e.scenarios import expect
from testbed.servers.portal import Portal

_SLICES, _ROUNDS = 4000, 5
_SPREAD = 5 * 86_400  # of their starts, so that all lie in the week


def the_weeks_page(bench: Bench) -> Iterator[Row]:
    """One tenant holds all the slices, so that its page has as many as the administrator's."""
    first = int(time.time()) + 3600
    specs = [
        spec | {"startTime": format_time(first + number * _SPREAD // _SLICES)}
        for number, spec in enumerate(requests(_SLICES - 1, _SLICES - 1))
    ]
    with bench.cluster(own_tenant_only=True) as (stack, driver):
        driver.site.add_advised_pricing()
        driver.site.install()
        driver.await_decisions(driver.burst(specs))
        await_quiet(stack)
        portal = Portal(stack.plane.kubeconfig, stack.folder / "portal.log")

        def listed() -> int:
            return len(stack.plane.kubectl("get", "slices", "-A", "--no-headers").splitlines())

        def drawn(path: str) -> int:
            page = http.get(portal.url + path, timeout=120).text
            return len({link.partition('"')[0] for link in page.split("/slices/")[1:]})

        ways: dict[str, Callable[[], int]] = {
            f"kubectl get of {_SLICES:,} slices": listed,
            "  the tenant's week": partial(drawn, f"/n/{driver.site.tenant}/"),
            "  the administrator's week": partial(drawn, "/site/"),
        }
        seconds: dict[str, list[float]] = {name: [] for name in ways}
        try:
            for _ in range(_ROUNDS):
                for name, count in ways.items():
                    began = time.perf_counter()
                    expect(f"the slices in {name.strip()}", count(), _SLICES)
                    seconds[name].append(time.perf_counter() - began)
            peak = portal.peak_bytes
        finally:
            portal.kill()
    (title, baseline), *pages = ((name, statistics.median(s)) for name, s in seconds.items())
    yield title, f"median {baseline:.2f} s", ""
    for name, median in pages:
        yield name, f"median {median:.2f} s: {median / baseline:.1f} times", "at most 3"
    yield "  the portal's peak resident memory", f"{peak / 2**20:.0f} MiB", ""
