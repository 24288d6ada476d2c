"""Twenty tenants each book a year of weekday mornings, while a neighbour goes on asking."""

import json
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks.load.bench import Bench, Row, milliseconds, requests
from slicebroker.api import kinds
from slicebroker.tenant import booking, catalog
from slicebroker.tenant.client import Tenant
from slicebroker.tenant.recurrence import Period, occurrences
from slicebroker.tenant.when import LocalTime, zone_named
from testbed.e2e.scenarios import expect

_TENANTS, _MORNINGS = 20, 260


def a_year_of_mornings(bench: Bench) -> Iterator[Row]:
    """The tenants book one after another, each as `book --repeat weekdays` does."""
    local = LocalTime(zone_named("Europe/Berlin"), int(time.time()))
    first = Period(local.parse("tomorrow 9:00"), local.parse("tomorrow 12:00"))
    periods = occurrences("weekdays", first, local, count=_MORNINGS, ends_by_the_clock=True)
    spec = {"sliceClass": "load", "users": 2, "sla": {"minThroughputMbps": 2}}
    with bench.cluster(own_tenant_only=True) as (stack, driver), ThreadPoolExecutor(1) as booker:
        site = driver.site
        site.add_advised_pricing()
        site.substrate["spec"]["bookingHorizon"] = "370d"
        site.install()
        names = (stack.plane.ensure_namespace(f"department-{n}") for n in range(_TENANTS))
        tenants = [Tenant(site.cluster, name, 120) for name in names]

        def book(tenant: Tenant) -> float:
            began = time.perf_counter()
            offer = booking.price_series(tenant, "morning-lectures", spec, periods, local)
            decided = booking.buy(tenant, offer)
            expect("the series' charge", booking.total_charge(decided), offer.charge)
            return time.perf_counter() - began

        booked, others = [booker.submit(book, tenant) for tenant in tenants], []
        while not booked[-1].done():
            others.append(driver.send(requests(1, 1)[0]))
            time.sleep(1)
        seconds = [each.result() for each in booked]
        driver.await_decisions(others)
        ledger = site.cluster.call("GET", kinds.LEDGER.path(site.name))["spec"]
        expect("reservations", ledger["reservations"], _TENANTS * _MORNINGS + len(others) + 1)
        measured = f"median {np.median(seconds):.1f} s, at most {max(seconds):.1f} s"
        yield f"{_TENANTS} series of {_MORNINGS}: each, from quote to decisions", measured, ""
        waits = (
            f"median {milliseconds(others, 50):.0f} ms, at most {milliseconds(others, 100):.0f} ms"
        )
        yield f"  a neighbour's {len(others)} requests meanwhile", waits, ""
        yield "  the ledger", f"{len(json.dumps(ledger)) / 1000:.0f} kB", "under 1,500 kB"
        began = time.perf_counter()
        catalog.calendars(tenants[0], local.now, periods[-1].end, [site.name])
        yield "  the year's calendar", f"{time.perf_counter() - began:.2f} s", ""
        yield "  peak resident memory", f"{stack.operators[0].peak_bytes / 2**20:.0f} MiB", ""
