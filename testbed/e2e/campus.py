"""A made-up campus with a busy week of bookings, for trying the portal in a kept demo."""

import contextlib
import copy
import json
import time
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from slicebroker.api import kinds
from slicebroker.api.times import format_duration, format_time
from slicebroker.errors import Failure
from slicebroker.kube.client import Cluster, Json
from slicebroker.tenant import booking
from slicebroker.tenant.client import Tenant
from slicebroker.tenant.recurrence import Period, occurrences
from slicebroker.tenant.when import LocalTime, zone_named
from testbed.e2e.stack import LocalSite, Stack
from testbed.e2e.telemetry import telemetry
from testbed.generate import CHART
from testbed.servers import chart
from testbed.servers.portal import Portal
from testbed.standins.prometheus import PrometheusStandIn

TENANT = "physics"
COVERAGE = "43.47,-80.54,800"
_TENANTS = (TENANT, "library", "events", "security")
_SITE = "campus"
_MISSING = "reading-room"  # the slice whose made-up measurements miss the SLA


class _Booking(NamedTuple):
    tenant: str
    name: str
    slice_class: str
    users: int
    mbps: float
    day: int  # from today
    hour: float | None  # None: it starts at once
    hours: float
    repeat: str = ""
    devices: tuple[str, ...] = ()


_WEEK = (
    _Booking(TENANT, "detector", "campus", 2, 2, 0, None, 3, devices=("001010000000001",)),
    _Booking("library", "reading-room", "campus-saver", 2, 2, 0, None, 5),
    _Booking(TENANT, "lectures", "campus", 3, 2, 1, 9, 3, "weekdays"),
    _Booking("library", "study-hours", "campus-saver", 4, 3, 1, 10, 8, "daily"),
    _Booking("security", "night-patrol", "campus-priority", 2, 3, 1, 21, 8, "daily"),
    _Booking("events", "concert", "campus", 5, 5, 2, 17, 5),
    _Booking("events", "open-day", "campus", 5, 4, 4, 8, 7),
    _Booking("events", "press", "campus", 3, 5, 4, 12, 4),
    _Booking(TENANT, "drone-trial", "campus", 2, 4, 3, 13.5, 4),
    _Booking("events", "final", "campus", 4, 5, 6, 14, 5),
    _Booking("security", "drill", "campus-priority", 4, 4, 1, 14, 3),
    _Booking("events", "rehearsal", "campus", 3, 4, 1, 13, 6),
)


@contextlib.contextmanager
def campus(stack: Stack) -> Iterator[tuple[Portal, Portal]]:
    """Set the campus up, and yield the portals of its tenant and of its administrator."""
    local = LocalTime(zone_named(None), int(time.time()))
    with contextlib.ExitStack() as undo:
        prometheus = undo.enter_context(PrometheusStandIn(partial(_made_up, stack.plane.cluster)))
        site = stack.site(_SITE, tenant=TENANT)
        _describe(site, local, prometheus.url)
        site.install()
        stack.plane.apply(_more_classes(site))
        _give_roles(stack)
        for each in _WEEK:
            _book(Tenant(site.cluster, each.tenant), each, local)
        flags = (f"--coverage={COVERAGE}", "--camara-class=campus")
        logins = {"tenant": stack.plane.kubeconfig_of(TENANT, "tenant")}
        logins["administrator"] = stack.plane.kubeconfig
        portals = []
        for name, kubeconfig in logins.items():
            portals.append(Portal(kubeconfig, stack.folder / f"portal-{name}.log", *flags))
            undo.callback(portals[-1].kill)
        yield portals[0], portals[1]


def _made_up(cluster: Cluster, query: str) -> dict[str, float]:
    """Answer in place of Prometheus. Each slice gets a little over its SLA, but one gets less."""
    rates = {}
    with contextlib.suppress(Failure):
        for each in cluster.items(kinds.REQUEST.path()):
            spec, status = each["spec"], each.get("status", {})
            if status.get("phase") == "Active" and status["decision"]["substrate"] == _SITE:
                is_short = query == "delivered" and each["metadata"]["name"] == _MISSING
                sold = spec.get("users", 1) * spec["sla"].get("minThroughputMbps", 0)
                rates[status["decision"]["snssai"]] = sold * (0.6 if is_short else 1.05)
    return rates


def _describe(site: LocalSite, local: LocalTime, prometheus: str) -> None:
    """Give the site four endpoints, a price list, a year's horizon and a maintenance window."""
    site.add_advised_pricing()
    spec = site.substrate["spec"]
    spec |= {"slotDuration": "1m", "bookingHorizon": "370d", "cell": {"capacity": "45M"}}
    spec["telemetry"] = {
        key: value
        for key, value in telemetry(prometheus).items()
        if key not in ("boost", "shortage")
    }
    spec["resources"].remove(site.resource("upf-cpu"))  # only two UPFs stand in
    del spec["pricing"]["rates"]["upf-cpu"], site.slice_class["spec"]["fixed"]
    site.resource("ran-cpu")["capacity"], site.resource("transport")["capacity"] = "10", "100M"
    spec["endpoints"] = [
        {"snssai": f"{n}-00000{n}", "dnn": f"slice{n}", "match": {"ipv4Src": f"10.10.3.{n}/32"}}
        for n in range(1, 5)
    ]
    times = {"startTime": _at(local, 5, 5.5), "endTime": _at(local, 5, 9)}
    spec["maintenance"] = [
        {"name": "antenna-works"} | {k: format_time(t) for k, t in times.items()}
    ]
    spec["devices"] = [
        {"namespace": name, "imsiPrefixes": [f"00101{n}"]} for n, name in enumerate(_TENANTS)
    ]
    site.slice_class["spec"]["namespaces"] = list(_TENANTS)


def _more_classes(site: LocalSite) -> Iterator[Json]:
    differences: dict[str, Json] = {
        "campus-saver": {"priceFactor": 0.5, "preemptible": True},
        "campus-priority": {"priceFactor": 2, "priority": 10, "namespaces": ["security"]},
    }
    for name, fields in differences.items():
        manifest = copy.deepcopy(site.slice_class)
        yield manifest | {"metadata": {"name": name}, "spec": manifest["spec"] | fields}


def _give_roles(stack: Stack) -> None:
    """Give each tenant an account with the chart's tenant role."""
    account = {"kind": "ServiceAccount", "name": "tenant"}
    for name in _TENANTS:
        stack.plane.kubectl("-n", stack.plane.ensure_namespace(name), "create", "sa", "tenant")
    values = json.dumps({"tenants": [{"namespace": n, "subjects": [account]} for n in _TENANTS]})
    flags = ["--show-only=templates/user-roles.yaml", "--kube-version=1.29.0", "--values=-"]
    flags += ["--set=tenantQuota.enabled=false"]  # the demo has no controller that counts objects
    roles = chart.helm(stack.plane, "template", chart.RELEASE, CHART, *flags, stdin=values)
    stack.plane.kubectl("apply", "-f", "-", stdin=roles)


def _book(tenant: Tenant, each: _Booking, local: LocalTime) -> None:
    """Book one slice or series at its price. What finds no room is left out."""
    spec: Json = {"sliceClass": each.slice_class, "users": each.users}
    spec["sla"], seconds = {"minThroughputMbps": each.mbps}, int(3600 * each.hours)
    spec |= {"devices": list(each.devices)} if each.devices else {}
    start = None if each.hour is None else _at(local, each.day, each.hour)
    if start and each.repeat:
        periods = occurrences(each.repeat, Period(start, start + seconds), local, count=10)
        offer = booking.price_series(tenant, each.name, spec, periods, local, accept_part=True)
    else:
        spec |= {"startTime": format_time(start)} if start else {}
        offer = booking.price_slice(
            tenant, each.name, spec | {"duration": format_duration(seconds)}
        )
    booking.buy(tenant, offer)


def _at(local: LocalTime, day: int, hour: float) -> int:
    return local.parse("today") + int(3600 * (24 * day + hour))
