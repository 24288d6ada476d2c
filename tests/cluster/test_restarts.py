"""Operators that stop, crash, freeze and find a cluster restored from a backup."""

import json
import signal
import time

import pytest

from slicebroker.api import kinds
from testbed.e2e.scenarios import await_targets
from testbed.servers import chart
from testbed.servers.processes import wait_for
from tests.cluster.looks import await_booked, booked, command, reason_for, room_for

QUICK = "--lease-duration=4s"


def full_site(stack, site, *flags):
    """Returns the operator, with one slice in room for one."""
    operator = stack.start_operator(*flags)
    room_for(site, 1)
    site.install()
    site.request("held")
    site.in_phase("held", "Active")
    return operator


def standby(stack, *flags):
    replica = stack.start_operator(*flags, wait=False)
    replica.wait_until_ready()
    assert not replica.leading
    return replica


def test_a_restart_changes_no_decision_and_sees_what_happened_meanwhile(stack, site):
    operator = full_site(stack, site, QUICK)
    assert reason_for(site, "refused") == "InsufficientCapacity"
    before = {name: site.status(name) for name in ("held", "refused")}
    operator.kill()
    operator = stack.start_operator(QUICK)
    assert reason_for(site, "later") == "InsufficientCapacity"
    assert {name: site.status(name) for name in before} == before

    operator.kill()
    site.delete("held")
    site.request("held", users=1)
    stack.start_operator()
    again = site.in_phase("held", "Active")
    assert again["allocation"] != before["held"]["allocation"]
    assert site.status("refused") == before["refused"]
    await_targets(site, again)


def test_a_slice_that_ends_before_its_status_can_be_written_still_shows_what_it_held(stack, site):
    operator = full_site(stack, site)
    site.delete("held")
    await_booked(site)
    path = f"/apis/rbac.authorization.k8s.io/v1/clusterroles/{chart.RELEASE}"
    rules = stack.plane.cluster.call("GET", path)["rules"]
    silenced = [rule for rule in rules if "slicerequests/status" not in rule["resources"]]
    stack.plane.cluster.patch(path, {"rules": silenced})
    try:
        wait_for(lambda: not may_write_statuses(stack), "the right to go")
        site.request("brief", duration="1s")
        operator.wait_until(lambda: "will be written again" in operator.tail(), "a write failed")
        await_booked(site)
        assert site.status("brief") == {}
    finally:
        stack.plane.cluster.patch(path, {"rules": rules})
    assert site.in_phase("brief", "Completed")["allocation"].keys() == site.used().keys()


def may_write_statuses(stack):
    what = {"group": kinds.GROUP, "resource": "slicerequests", "subresource": "status"}
    user = f"system:serviceaccount:{chart.NAMESPACE}:{chart.RELEASE}"
    review = {"spec": {"user": user, "resourceAttributes": what | {"verb": "patch"}}}
    reviews = "/apis/authorization.k8s.io/v1/subjectaccessreviews"
    return stack.plane.cluster.create(reviews, review)["status"]["allowed"]


def test_a_clean_stop_hands_over_without_waiting_for_the_lease(stack, site):
    leader = full_site(stack, site, "--lease-duration=1h")
    successor = standby(stack)
    assert leader.stop() == 0
    successor.wait_until_leading()
    assert reason_for(site, "next") == "InsufficientCapacity"


def test_a_deposed_leader_changes_nothing_when_it_wakes(stack, site):
    frozen = full_site(stack, site, QUICK)
    successor = standby(stack)
    frozen.signal(signal.SIGSTOP)
    successor.wait_until_leading()
    site.delete("held")
    await_targets(site)
    successor.signal(signal.SIGSTOP)  # so that any write below is the old leader's
    writes = len(site.mock.writes)
    frozen.signal(signal.SIGCONT)
    frozen.wait_until(lambda: "No longer leading" in frozen.tail(), "it stepped down")
    time.sleep(3)  # longer than its repair period
    successor.signal(signal.SIGCONT)
    assert len(site.mock.writes) == writes and booked(site) == []
    assert site.cpu_limits()["gnb"] == 500


def test_a_ledger_deleted_while_no_operator_runs_is_rebuilt_before_any_admission(stack, site):
    full_site(stack, site).stop()
    site.cluster.delete(kinds.LEDGER.path(site.name))
    site.request("next")
    stack.start_operator()
    assert site.decided("next")["decision"]["reason"] == "InsufficientCapacity"
    assert booked(site) == ["held"]


@pytest.mark.parametrize("requests_come", ["before the operator", "after a rival"])
def test_a_restore_with_new_uids_keeps_bookings(stack, site, requests_come):
    """With the commands of docs/administrators/recovery.md."""
    full_site(stack, site).stop()
    held, kubectl = site.status("held"), site.admin.kubectl
    shared = kubectl("get", "substrate,sliceclass,sliceledger", site.name, "-o", "yaml")
    requests = kubectl("get", "slicerequests", "-n", site.tenant, "-o", "yaml")
    for backup in (shared, requests):
        kubectl("delete", "-f", "-", stdin=backup)
    kubectl("create", "-f", "-", stdin=shared)
    if requests_come == "before the operator":
        kubectl("create", "-f", "-", stdin=requests)
    stack.start_operator()
    assert reason_for(site, "rival") == "InsufficientCapacity"
    if requests_come == "after a rival":
        kubectl("create", "-f", "-", stdin=requests)
    restored = site.in_phase("held", "Active")
    assert restored["allocation"] == held["allocation"]
    for key in ("startTime", "endTime", "snssai", "cost"):
        assert restored["decision"][key] == held["decision"][key]
    site.delete("held")
    await_booked(site)


def test_learned_prices_survive_a_restart(stack, site):
    def learned():
        return site.cluster.get(kinds.LEDGER.path(site.name))["spec"]["policyState"]

    site.substrate["spec"]["pricing"]["policy"] = "Adaptive"
    operator = full_site(stack, site)
    for number in range(5):
        reason_for(site, f"r{number}", value=10 + number)
    before = learned()
    operator.stop()
    stack.start_operator()
    site.delete("held")
    await_booked(site)  # which took a write of the ledger
    assert before and learned() == before
    assert site.substrate_status()["competitiveRatio"] > 1


def test_without_its_rights_an_operator_is_alive_but_not_ready(stack):
    operator = stack.start_operator()
    path = f"/apis/rbac.authorization.k8s.io/v1/clusterrolebindings/{chart.RELEASE}"
    subjects = stack.plane.cluster.call("GET", path)["subjects"]
    stack.plane.cluster.patch(path, {"subjects": []})
    try:
        wait_for(lambda: "forbidden" in operator.probe("/readyz")[1], "it to say why")
        assert operator.probe("/readyz")[0] == 503
        assert operator.probe("/healthz")[0] == 200
    finally:
        stack.plane.cluster.patch(path, {"subjects": subjects})
    operator.wait_until_leading()


def test_finished_requests_are_cleaned_up_and_logs_can_be_json(stack, site):
    flags = ("--keep-finished=1s", "--log-format=json")
    operator = stack.start_operator(*flags, kubeconfig=stack.plane.kubeconfig)
    site.install()
    declared = ["applied", "applied-by-the-server"]  # they would come back, and be sold again
    for name, how in zip(declared, ((), ("--server-side",)), strict=True):
        manifest = json.dumps(site.manifest(name, duration="1s"))
        site.admin.kubectl("apply", *how, "-f", "-", stdin=manifest)
        site.in_phase(name, "Completed")
    site.request("held")
    site.request("brief", duration="2s")
    site.request("refused", users=99)

    def names():
        listed = site.cluster.items(kinds.REQUEST.path(namespace=site.tenant))
        return [request["metadata"]["name"] for request in listed]

    wait_for(lambda: names() == [*declared, "held"], "the finished ones to go", shows=names)
    entries = [json.loads(line) for line in operator.log.read_text().splitlines()]
    assert any(e["message"].startswith(f"{site.tenant}/refused: ") for e in entries)
    doctor = command(stack.plane.kubeconfig, "doctor", site.name)
    assert "may not delete slicerequests" in doctor.stdout  # the chart's account, that is
