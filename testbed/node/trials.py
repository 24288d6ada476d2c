"""What only a real node can show: a slice gets what was sold, whatever happens on the node."""

import contextlib
import json
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import click

from slicebroker.api import kinds
from slicebroker.api.quantity import parse_quantity
from slicebroker.errors import Failure
from slicebroker.kube.client import Json
from slicebroker.kube.informer import Informer
from testbed.e2e.running import VALUES
from testbed.e2e.scenarios import expect
from testbed.e2e.site import POD_NAMESPACE
from testbed.node.cluster import GUEST
from testbed.node.images import NEXT_TAG
from testbed.node.site import NodeSite
from testbed.servers import chart
from testbed.servers.processes import wait_for

_BASE, _UPF = 500, 800  # millicores; the UPF's is above the limit that its pod starts with
_REPAIR_SECONDS = 12  # two checks of the agent


def run_trials(site: NodeSite, kubernetes: str, upgrade: bool) -> None:
    site.resource("upf-cpu")["maxPerSlice"] = 1
    site.slice_class["spec"]["fixed"]["upf-cpu"] = f"{_UPF}m"
    site.install()
    status = _sell(site, "metered")
    site.expect_rate(status, "through a meter")
    site.delete("metered")

    bandwidth = site.resource("transport")["enforcement"]["bandwidth"]
    bandwidth |= {"method": "Queue", "ovsdb": {"address": f"tcp:{GUEST}:6640", "port": "eno1"}}
    site.install()
    # The same limits again, while an early kubelet's status may still show the last slice's.
    with _phases(site, "sold") as phases:
        status = _sell(site, "sold")
        _expect_all(site, status, "once Active")
        for trial in (_overwrite, _restart_the_container):
            trial(site)
        if upgrade:
            _roll_an_upgrade(site, status)
    expect("phases of the slice", phases - {"Provisioning", "Active"}, set())
    _pin_to_one_cpu(site)
    if site.cpu_method == "Cgroup" and kubernetes != "1.29":  # there these pods cannot be resized
        _resize_under_the_slice(site)
    site.delete_requests()


def _sell(site: NodeSite, name: str) -> Json:
    site.request(name, duration="2h", snssai="1-000001")
    return site.in_phase(name, "Active")


def _expect_all(site: NodeSite, status: Json, when: str) -> None:
    site.expect_cpu("upf1", _UPF, when)
    site.expect_cpu("gnb", _BASE + parse_quantity(status["allocation"]["ran-cpu"]), when)
    site.expect_rate(status, f"through a queue, {when}")


def _overwrite(site: NodeSite) -> None:
    """systemd writes what it last heard of, and the testbed has a script that writes cpu.max."""
    site.admin.shell("systemctl daemon-reload")
    time.sleep(_REPAIR_SECONDS)
    site.expect_cpu("upf1", _UPF, "after systemctl daemon-reload")
    site.admin.shell(f"echo 30000 100000 >{site.cgroup('upf1')}/container/cpu.max")
    time.sleep(_REPAIR_SECONDS)
    site.expect_cpu("upf1", _UPF, "after a write to cpu.max")


def _restart_the_container(site: NodeSite) -> None:
    before = site.container_id("upf1")
    site.admin.shell(f"ctr -n k8s.io tasks kill --signal SIGKILL {before}")
    site.in_phase("sold", "Provisioning")
    wait_for(lambda: site.container_id("upf1") != before, "a new container", site.patience)
    site.in_phase("sold", "Active")
    site.expect_cpu("upf1", _UPF, "after its restart")


def _pin_to_one_cpu(site: NodeSite) -> None:
    cpuset = f"{site.cgroup('gnb')}/cpuset.cpus"
    site.admin.shell(f"echo 0 >{cpuset}")
    message = site.in_phase("sold", "Degraded")["message"]
    expect(f"the cause in {message!r}", "only 1 CPU" in message, True)
    try:
        said = site.doctor()
    except Failure as failure:
        said = str(failure)
    expect(f"a remedy in {said!r}", "more CPUs" in said, True)
    site.admin.shell(f"echo 0-3 >{cpuset}")
    site.in_phase("sold", "Active")
    click.echo(f"passed: {site.cpu_method}: a gNB on one CPU is Degraded, with cause and remedy")


def _resize_under_the_slice(site: NodeSite) -> None:
    container = {"name": "upf", "resources": {"limits": {"cpu": "650m"}}}
    patch = json.dumps({"spec": {"containers": [container]}})
    pod = (f"--namespace={POD_NAMESPACE}", "pod", site.pod_name("upf1"))
    site.admin.kubectl("patch", *pod, "--subresource=resize", "--patch", patch)
    time.sleep(_REPAIR_SECONDS)
    site.expect_cpu("upf1", _UPF, "after its owner resized it")
    site.delete("sold")
    time.sleep(_REPAIR_SECONDS)
    site.expect_cpu("upf1", 650, "once the slice has gone, as its owner wanted")


def _roll_an_upgrade(site: NodeSite, status: Json) -> None:
    def pods() -> set[str]:
        listed = site.cluster.items(f"/api/v1/namespaces/{chart.NAMESPACE}/pods")
        return {pod["metadata"]["name"] for pod in listed}

    before = pods()
    expect("two replicas and an agent", len(before), 3)
    with _phases(site, "sold") as phases, ThreadPoolExecutor(1) as aside:
        values = VALUES | {"image": VALUES["image"] | {"tag": NEXT_TAG}}
        upgrade = aside.submit(chart.install, site.admin, values, *chart.WAIT)
        site.expect_cpu("upf1", _UPF, "during an upgrade")
        site.expect_rate(status, "through a queue, during an upgrade")
        upgrade.result()
        wait_for(lambda: len(pods() - before) == 3 == len(pods()), "new pods", 600, 1, pods)
        site.request("after", startTime=status["decision"]["endTime"])
        site.in_phase("after", "Scheduled")
        _expect_all(site, status, "after an upgrade")
    expect("the decision after an upgrade", site.status("sold")["decision"], status["decision"])
    expect("phases of the slice during an upgrade", phases, {"Active"})
    click.echo("passed: an upgrade of two replicas and the agent, with the slice Active throughout")


@contextlib.contextmanager
def _phases(site: NodeSite, name: str) -> Iterator[set[str]]:
    """Every phase that the request has in the block, by a watch."""
    path, query = (
        kinds.REQUEST.path(namespace=site.tenant),
        {"fieldSelector": f"metadata.name={name}"},
    )
    phases: set[str] = set()
    made = threading.Event()

    def note() -> None:
        made.wait()  # the first list can arrive before `mirror` is bound
        for request in (mirror.items or {}).values():
            phases.update(filter(None, [request.get("status", {}).get("phase")]))

    mirror = Informer(site.cluster, path, note, query)
    made.set()
    try:
        yield phases
    finally:
        mirror.stop()
    expect("Active among the phases that were watched", "Active" in phases, True)
