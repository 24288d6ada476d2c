"""Short ways to look at a site."""

import subprocess
import sys
import time

from slicebroker.api import kinds
from slicebroker.api.times import parse_time
from slicebroker.controller.ledger.formats import reading
from testbed.servers.processes import wait_for


def condition(status, type_):
    return next(c for c in status["conditions"] if c["type"] == type_)


def booked(site):
    """The names in the stored ledger."""
    stored = site.cluster.get(kinds.LEDGER.path(site.name))
    reservations = reading.read(site.name, stored["spec"]).reservations if stored else []
    return sorted(each.name for each in reservations)


def await_booked(site, *names):
    wait_for(lambda: booked(site) == sorted(names), f"{names} booked", shows=lambda: booked(site))


def await_running(site, name):
    """Wait until a slice is Active and past its first second, and return its status.

    Times are whole seconds, so a slice that is ended in its first second counts as never begun.
    """
    status = site.in_phase(name, "Active")
    start = parse_time(status["decision"]["startTime"])
    wait_for(lambda: time.time() >= start + 1, f"{name} to have run for a second")
    return status


def await_reason(site, name, reason):
    """Of the condition Admitted, which a Pending request has too."""

    def reached():
        status = site.status(name)
        return status if status and condition(status, "Admitted")["reason"] == reason else None

    return wait_for(reached, f"{name} to show {reason}", shows=lambda: site.status(name))


def reason_for(site, name, **spec):
    site.request(name, **spec)
    return site.decided(name)["decision"]["reason"]


def room_for(site, slices):
    """A shared endpoint, and UPF CPU for just this many slices. Each takes 200m."""
    site.substrate["spec"]["endpoints"][0]["shared"] = True
    site.resource("ran-cpu")["capacity"] = "200"
    site.resource("transport")["capacity"] = "1G"
    site.resource("upf-cpu")["capacity"] = f"{200 * slices + 100}m"


def command(kubeconfig, *arguments):
    line = [sys.executable, "-m", "slicebroker", *arguments, f"--kubeconfig={kubeconfig}"]
    return subprocess.run(line, capture_output=True, text=True, timeout=120)


def kstatus(item):
    """The rules by which sigs.k8s.io/cli-utils judges a custom resource."""
    status = item.get("status", {})
    holding = {c["type"]: c["status"] for c in status.get("conditions", ())}
    generation = item["metadata"]["generation"]
    if status.get("observedGeneration", generation) != generation:
        return "InProgress"
    if holding.get("Stalled") == "True":
        return "Failed"
    under_way = holding.get("Reconciling") == "True" or holding.get("Ready", "True") != "True"
    return "InProgress" if under_way else "Current"


def tenant_login(stack, namespace):
    """Return a kubeconfig that has the chart's tenant role in this namespace."""
    here = ("--namespace", stack.plane.ensure_namespace(namespace))
    stack.plane.kubectl(*here, "create", "serviceaccount", "tenant")
    role = ("--clusterrole=slicebroker-tenant", f"--serviceaccount={namespace}:tenant")
    stack.plane.kubectl(*here, "create", "rolebinding", "slices", *role)
    return stack.plane.kubeconfig_of(namespace, "tenant")
