"""What a journal of 100,000 lines costs a decision, and how long it takes to read."""

import time
from collections.abc import Iterator
from decimal import Decimal

from benchmarks.load.bench import Bench, Row, await_quiet, milliseconds, requests
from slicebroker.api.billing import LineType
from slicebroker.controller.billing.journal import Journal
from slicebroker.controller.ledger.accounts import Entry, line_of
from slicebroker.diagnostics.bills import bill_lines
from testbed.e2e.scenarios import expect
from testbed.servers.processes import wait_for

_LINES, _PROBES = 100_000, 100


def beside_a_long_journal(bench: Bench) -> Iterator[Row]:
    """All the lines are the probing tenant's own, in this month, so its new ones follow them."""
    with bench.cluster() as (stack, driver):
        site, now = driver.site, int(time.time())

        def median_wait() -> float:
            probes = driver.await_enforcement(driver.paced(requests(_PROBES, _PROBES // 2), 10))
            driver.delete(probes)
            return milliseconds(probes, 50)

        short = median_wait()
        await_quiet(stack)
        stack.operators[0].stop()
        lines = (
            line_of(f"{n:012x}", now, LineType.CHARGE, Decimal("1.35"), f"old-{n}", "", 1)
            for n in range(_LINES)
        )
        Journal(site.cluster).append(site.name, (Entry(site.tenant, line) for line in lines))
        operator = bench.start(stack)
        for title in ("while it reads and copies them", "afterwards"):
            wait = median_wait()
            measured = f"{wait:.0f} ms against {short:.0f} ms with none: {wait / short:.1f} times"
            yield f"{_LINES:,} lines: median wait {title}", measured, ""
            wait_for(lambda: not Journal(site.cluster).outdated_copies(), "the copies", 600, 15)
        began = time.perf_counter()
        count = len(bill_lines(site.cluster))
        yield "  reading them all for `charges`", f"{time.perf_counter() - began:.1f} s", ""
        yield "  peak resident memory", f"{operator.peak_bytes / 2**20:.0f} MiB", ""
        expect("lines in the journal", count, _LINES + 1 + 3 * _PROBES // 2)
