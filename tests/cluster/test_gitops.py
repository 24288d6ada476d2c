"""Objects that tools apply, replace, judge and restore."""

import json
import time

import pytest

from slicebroker.api import kinds
from slicebroker.api.times import format_time
from testbed.e2e.scenarios import await_targets
from testbed.servers.processes import wait_for
from tests.cluster.backups import back_up, restore, wipe
from tests.cluster.looks import await_booked, await_reason, booked, kstatus, reason_for, room_for


def test_requests_and_substrates_report_their_health(operator, site):
    def health(name):
        return kstatus(site.cluster.get(kinds.REQUEST.path(name, site.tenant)))

    def of_the_substrate():
        return kstatus(site.cluster.get(kinds.SUBSTRATE.path(site.name)))

    assert kstatus(site.cluster.create(kinds.SUBSTRATE.path(), site.substrate)) == "InProgress"
    site.install()
    assert of_the_substrate() == "Current"
    site.request("brief", duration="1s")
    # A busy machine may not set its limits within that second, and then the slice has failed.
    ended = "Current" if site.in_phase("brief", "Completed")["report"]["asPromised"] else "Failed"
    site.request("waiting", sliceClass="none")
    site.request("refused", users=99)
    site.request("later", startTime=format_time(time.time() + 9000))
    site.request("running")
    site.in_phase("running", "Active")
    names = ("waiting", "refused", "later", "running", "brief")
    assert list(map(health, names)) == ["InProgress", "Failed", "Current", "Current", ended]
    site.mock.down = True
    site.in_phase("running", "Degraded")
    assert health("running") == "InProgress"
    site.mock.down = False
    site.resource("ran-cpu")["step"] = "5"
    site.install()
    assert of_the_substrate() == "Failed"


def test_the_documented_wait_ends_for_a_slice_that_is_only_booked(operator, site):
    for resource in site.substrate["spec"]["resources"]:
        del resource["enforcement"]
    site.install()
    site.request("stadium")
    site.admin.kubectl("-n", site.tenant, "wait", "slice/stadium", "--for=condition=Ready")
    assert site.status("stadium")["phase"] == "Active"


def test_a_request_with_a_field_of_a_newer_crd_waits(live):
    path = f"{kinds.CRDS_PATH}/slicerequests.slicebroker.io"
    versions = live.cluster.call("GET", path)["spec"]["versions"]
    newer = json.dumps(versions).replace(
        '"maxDelayMs": {', '"later": {"type": "string"}, "maxDelayMs": {'
    )

    def stored():
        body = live.manifest("new", sla={"minThroughputMbps": 2, "later": "x"})
        collection = kinds.REQUEST.path(namespace=live.tenant)
        tried = live.cluster.call("POST", collection, body, query={"dryRun": "All"})
        return "later" in tried["spec"]["sla"] and live.cluster.create(collection, body)

    live.cluster.patch(path, {"spec": {"versions": json.loads(newer)}})
    try:
        wait_for(stored, "the newer CRD to be served")
        status = await_reason(live, "new", "OperatorOutdated")
        assert status["phase"] == "Pending" and "spec: later" in status["message"]
        assert reason_for(live, "plain") == "Admitted"
    finally:
        live.cluster.patch(path, {"spec": {"versions": versions}})


def test_a_target_dropped_while_no_operator_runs_is_restored_after_any_replacement(stack, site):
    def record():
        return site.cluster.get(ledger)["spec"]["pages"].get("touched-targets")

    ledger, operator = kinds.LEDGER.path(site.name), stack.start_operator()
    site.install()
    site.request("held")
    site.in_phase("held", "Active")
    site.admin.kubectl("replace", "-f", "-", stdin=json.dumps(site.substrate))
    site.mock.down = True  # so that only the record, and no spec, knows of this switch
    del site.resource("transport")["enforcement"]
    site.install()
    before = record()
    site.cluster.patch(ledger, {"spec": {"pages": {"touched-targets": None}}})
    wait_for(lambda: record() == before, "the record to be mended")
    operator.stop()
    site.mock.down = False
    del site.resource("ran-cpu")["enforcement"]
    site.admin.kubectl("replace", "-f", "-", stdin=json.dumps(site.substrate))
    assert site.cpu_limits()["gnb"] < 5000 and site.onos_entries("flows")
    stack.start_operator()
    wait_for(lambda: site.cpu_limits()["gnb"] == 5000, "the gNB's own limit")
    wait_for(lambda: not site.onos_entries("flows") and record() != before, "the flow to go")


def test_what_was_learned_waits_for_a_substrate_that_comes_back_late(operator, site):
    def learned():
        return site.cluster.get(kinds.LEDGER.path(site.name))["spec"]["policyState"]

    site.substrate["spec"]["pricing"]["policy"] = "Adaptive"
    site.install()
    assert reason_for(site, "teacher") == "Admitted"
    site.delete("teacher")
    before = learned()
    site.cluster.delete(kinds.SUBSTRATE.path(site.name))
    wait_for(lambda: f"{site.name} is gone" in operator.tail(), "it to be wound up")
    assert site.cpu_limits()["gnb"] == 5000
    site.install()
    await_targets(site)
    assert before and learned() == before


@pytest.fixture
def backup(stack, site):
    """Of a site with room for one slice. The cluster then has only what a fresh install makes."""
    operator = stack.start_operator()
    room_for(site, 1)
    site.install()
    site.request("done", duration="1s")
    site.in_phase("done", "Completed")
    await_booked(site)
    site.request("held")
    site.held = site.in_phase("held", "Active")
    operator.stop()
    made = back_up(site)
    wipe(site)
    stack.start_operator()
    site.install()
    return made


def test_the_velero_recipe_keeps_bookings_and_decisions(stack, site, backup):
    """With the steps of docs/administrators/gitops.md."""
    stack.operators[-1].stop()
    restore(site, backup, update=True, statuses=True)
    stack.start_operator()
    assert reason_for(site, "rival") == "InsufficientCapacity"
    assert site.in_phase("held", "Active")["decision"] == site.held["decision"]
    assert site.status("done")["phase"] == "Completed" and booked(site) == ["held"]
    await_targets(site, site.held)


def test_a_restore_of_too_little_sells_nothing_twice_and_can_be_completed(site, backup):
    restore(site, backup)
    for name in ("done", "held"):
        assert await_reason(site, name, "Restored")["phase"] == "Pending"
    restore(site, backup, update=True)
    assert site.in_phase("held", "Active")["allocation"] == site.held["allocation"]
    assert site.status("done")["phase"] == "Pending" and booked(site) == ["held"]
    unlabelled = {"metadata": {"labels": None}}
    site.cluster.patch(kinds.REQUEST.path("done", site.tenant), unlabelled)
    assert site.decided("done")["decision"]["reason"] == "InsufficientCapacity"

    site.delete_requests()  # this time the statuses come, and no ledger
    await_booked(site)
    restore(site, backup, statuses=True)
    await_booked(site, "held")
    assert site.in_phase("held", "Active")["decision"] == site.held["decision"]

    site.delete_requests()  # and now its room has been sold
    await_booked(site)
    assert reason_for(site, "rival") == "Admitted"
    restore(site, backup, statuses=True)
    await_reason(site, "held", "NotInLedger")
    assert booked(site) == ["rival"]
