"""Devices, from a request to its status: the real operator, API server and MongoDB."""

import json
import time

import pytest

from slicebroker.api.times import format_time
from testbed.e2e.stack import Stack
from testbed.servers import chart
from testbed.servers.mongodb import MongoDb
from testbed.servers.processes import wait_for
from testbed.standins.open5gs import Open5gsStandIn
from tests.cluster.looks import command, condition

ONE = "1-000001"
PHONE, TABLET, RIVALS = "001011000000001", "001011000000002", "001012000000001"


@pytest.fixture(scope="module")
def system(tmp_path_factory):
    """The Substrate is in the chart's values, which must give the operator its Secret."""
    folder = tmp_path_factory.mktemp("devices")
    with (
        Stack(folder, chart_values={}) as stack,
        MongoDb(folder / "mongodb") as database,
        Open5gsStandIn([ONE, "2-000002"]) as core,
    ):
        for imsi in (PHONE, TABLET, RIVALS):
            database.add_sim(imsi)
        secret = {"metadata": {"name": "open5gs"}, "stringData": {"uri": database.uri}}
        stack.plane.cluster.create(f"/api/v1/namespaces/{chart.NAMESPACE}/secrets", secret)
        site, rival = stack.site("acme"), stack.site("rival", slice_class="acme")
        spec = site.substrate["spec"]
        smfs = [{"snssai": e["snssai"], "metricsUrl": core.smf_url} for e in spec["endpoints"]]
        open5gs = {
            "databaseSecret": {"namespace": chart.NAMESPACE, "name": "open5gs"},
            "subscribeAhead": "1h",
            "sessions": {"amfUrl": core.amf_url, "smfs": smfs},
        }
        for endpoint in spec["endpoints"]:
            endpoint["dnn"] = "internet"
        spec["core"] = {"open5gs": open5gs}
        spec["devices"] = [
            {"namespace": "acme", "imsiPrefixes": ["001011"]},
            {"namespace": "rival", "imsiPrefixes": ["001012"]},
        ]
        values = {"substrates": {"acme": spec}, "classes": {"acme": site.slice_class["spec"]}}
        stack.install_chart(values | {"operator": {"repairPeriod": "1s", "leaseDuration": "3s"}})
        stack.start_operator()
        yield stack, site, rival, database, core


@pytest.fixture(autouse=True)
def leaves_the_sims_as_they_were(system):
    stack, site, rival, database, core = system
    before = list(database.subscribers.find())
    yield
    site.delete_requests()
    rival.delete_requests()
    wait_for(lambda: list(database.subscribers.find()) == before, "the SIMs to be as before")
    assert core.sessions() == set() and "Traceback" not in stack.operators[-1].log.read_text()


def await_states(site, name, **expected):
    def states():
        found = {d["imsi"]: d["state"] for d in site.status(name).get("devices", ())}
        return {"phone": found.get(PHONE), "tablet": found.get(TABLET), "rivals": found.get(RIVALS)}

    wait_for(lambda: expected.items() <= states().items(), str(expected), shows=states)
    return site.status(name)


def test_devices_are_subscribed_shortly_before_the_start_and_not_earlier(system):
    _, site, _, database, _ = system
    site.request("far", devices=[TABLET], startTime=format_time(time.time() + 7200))
    site.request("near", devices=[PHONE], startTime=format_time(time.time() + 600))
    status = await_states(site, "near", phone="Subscribed")
    assert status["phase"] == "Scheduled" and status["decision"]["dnn"] == "internet"
    assert "S-NSSAI 1-000001 and the DNN internet" in status["devices"][0]["todo"]
    await_states(site, "far", tablet="Pending")
    assert database.slices_of(TABLET) == ["9-000009"]


def test_the_next_tenant_is_not_let_in_while_the_endpoint_is_anothers(system):
    _, site, rival, database, core = system
    site.request("first", devices=[PHONE], snssai=ONE, duration="10m")
    ends = site.in_phase("first", "Active")["decision"]["endTime"]
    core.attach(PHONE, ONE)
    rival.request("second", devices=[RIVALS], snssai=ONE, startTime=ends)
    await_states(rival, "second", rivals="Pending")
    status = await_states(site, "first", phone="Attached")
    assert status["devices"] == [{"imsi": PHONE, "state": "Attached"}]
    assert condition(status, "Exclusive")["status"] == "True"
    assert database.slices_of(RIVALS) == ["9-000009"]
    site.delete("first")
    await_states(rival, "second", rivals="Subscribed")
    wait_for(lambda: not core.sessions(), "the first tenant's session to end")


def test_replacements_keep_a_device_connected_even_through_a_restart(system):
    stack, site, _, database, core = system
    site.request("a", devices=[PHONE, TABLET], snssai=ONE)
    site.in_phase("a", "Active")
    core.attach(PHONE, ONE)
    core.deregistered.clear()
    done = command(site.admin.kubeconfig, "resize", "a", "-n", "acme", "--users=1", "-o", "json")
    assert json.loads(done.stdout)["request"]["spec"]["devices"] == [PHONE, TABLET]
    site.in_phase("a-2", "Active")
    site.request("b", replaces="a-2")  # it names no devices
    site.in_phase("b", "Active")
    assert "devices" not in site.in_phase("a-2", "Completed")
    site.delete("a-2")
    stack.operators[-1].kill()
    stack.start_operator()
    core.attach(TABLET, ONE)
    await_states(site, "b", phone="Attached", tablet="Attached")
    assert core.deregistered == [] and ONE in database.slices_of(PHONE)


def test_a_slice_that_ends_while_no_operator_runs_is_unsubscribed(system):
    stack, site, _, database, core = system
    site.request("gone", devices=[PHONE], snssai=ONE)
    site.in_phase("gone", "Active")
    core.attach(PHONE, ONE)
    stack.operators[-1].kill()
    site.delete("gone")
    stack.start_operator()
    wait_for(lambda: not core.sessions(), "the session to end")
    assert database.slices_of(PHONE) == ["9-000009"]


def test_doctor_checks_the_core_and_warns_of_an_unlimited_idle_endpoint(system):
    stack, _, _, _, core = system
    shown = command(stack.launch.kubeconfig, "doctor", "acme")
    assert shown.returncode == 0 and "ok    subscriber database" in shown.stdout
    assert "warn  resource transport of acme: an endpoint without a slice" in shown.stdout
    assert "warn  nodes of acme" in shown.stdout  # the stand-in pods share one node
    core.served.remove(ONE)
    try:
        shown = command(stack.launch.kubeconfig, "doctor", "acme")
    finally:
        core.served.append(ONE)
    assert shown.returncode == 1 and f"it does not serve {ONE}" in shown.stdout


def test_a_replacement_keeps_its_devices_whatever_becomes_of_the_old_request(system):
    _, site, _, database, _ = system
    site.request("first", devices=[PHONE], snssai=ONE, startTime=format_time(time.time() + 9000))
    site.in_phase("first", "Scheduled")
    site.request("moved", replaces="first", startTime=format_time(time.time() + 8000))
    assert site.in_phase("moved", "Scheduled")["decision"]["devices"] == [PHONE]
    site.delete("first")
    later = format_time(time.time() + 90_000)
    site.request("first", devices=[TABLET], snssai="2-000002", startTime=later)
    site.request("now", replaces="moved", startTime=format_time(time.time() + 2))
    site.in_phase("now", "Active")
    await_states(site, "now", phone="Subscribed", tablet=None)
    assert ONE in database.slices_of(PHONE) and ONE not in database.slices_of(TABLET)
