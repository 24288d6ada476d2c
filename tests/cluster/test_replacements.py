"""Replacements, windows and profiles on a real API server."""

import json
import os
import pty
import subprocess
import sys
import time

import pytest

from slicebroker.api import kinds
from slicebroker.api.times import format_time, parse_time
from testbed.e2e.scenarios import await_targets
from testbed.servers.processes import wait_for
from tests.cluster.backups import back_up, restore, wipe
from tests.cluster.looks import await_booked, command, condition, reason_for, room_for


def test_a_tenant_extends_and_resizes_a_slice_that_fills_the_substrate(operator, site):
    site.substrate["spec"]["pricing"] |= {"charge": "Price", "floorPerHour": 3600}
    room_for(site, 1)
    site.install()
    site.request("event", duration="20m")
    first = site.in_phase("event", "Active")

    def run(*arguments):
        return command(site.admin.kubeconfig, *arguments, "-n", site.tenant)

    longer = json.loads(run("extend", "event", "--by", "10m", "-o", "json").stdout)["request"]
    decision, old = longer["status"]["decision"], site.in_phase("event", "Completed")
    assert longer["metadata"]["name"] == old["replacedBy"] == "event-2"
    assert old["replacedAt"] == decision["startTime"] and old["decision"] == first["decision"]
    assert condition(old, "Enforced")["reason"] == "Replaced"
    assert parse_time(decision["endTime"]) == parse_time(first["decision"]["endTime"]) + 600
    assert decision["snssai"] == first["decision"]["snssai"]
    assert decision["charge"] == pytest.approx(first["decision"]["charge"] / 2, rel=0.01)

    refused = run("resize", "event-2", "--users", "99")
    assert refused.returncode == 0 and "OutsideModelRange" in refused.stdout
    assert "event-3 replaces event-2" in run("resize", "event-2", "--users", "1").stdout
    smaller = site.in_phase("event-3", "Active")
    assert smaller["allocation"] != first["allocation"]
    await_targets(site, smaller)
    assert reason_for(site, "late", replaces="event") == "NotReplaceable"
    site.delete("event-3")
    await_targets(site)


def test_each_step_of_a_profile_is_enforced_and_shown(live):
    steps = [{"after": "4s", "users": 4}]
    live.request("waves", users=1, duration="1h", profile=steps)
    status = wait_for(lambda: (s := live.status("waves")).get("currentStep") == 1 and s, "step 1")
    small, large = (step["allocation"] for step in status["schedule"])
    assert small != large
    await_targets(live, status | {"allocation": large})
    live.request(
        "calm", replaces="waves", users=4, duration="1h", profile=[{"after": "1s", "users": 1}]
    )
    wait_for(lambda: live.status("calm").get("currentStep") == 1, "its second step")
    calm = live.in_phase("calm", "Active")
    assert calm["schedule"][1]["allocation"] != calm["allocation"]
    await_targets(live, calm | calm["schedule"][1])


@pytest.mark.parametrize("comes_back", ["the ledger", "the statuses"])
def test_a_window_a_swap_and_a_profile_come_back_from_a_backup(stack, site, comes_back):
    operator = stack.start_operator()
    room_for(site, 1)
    site.install()
    site.request("first", duration="1h")
    first = site.in_phase("first", "Active")
    swap = format_time(time.time() + 1800)
    steps = [{"after": "10m", "users": 1}]
    site.request("second", replaces="first", startTime=swap, duration="1h", profile=steps)
    second = site.in_phase("second", "Scheduled")
    site.request("third", latestStartTime=format_time(time.time() + 4 * 3600))
    assert (
        site.in_phase("third", "Scheduled")["decision"]["startTime"]
        == second["decision"]["endTime"]
    )
    wait_for(lambda: site.status("first").get("replacedAt") == swap, "the old slice to hear of it")
    operator.stop()
    backup = back_up(site)
    wipe(site)
    if comes_back == "the statuses":
        backup = [(kind, item) for kind, item in backup if kind is not kinds.LEDGER]
        stale = next(item for _, item in backup if item["metadata"]["name"] == "first")
        stale["status"] = first
    restore(site, backup, statuses=comes_back == "the statuses")
    stack.start_operator()
    assert site.in_phase("second", "Scheduled")["schedule"] == second["schedule"]
    wait_for(lambda: site.status("first").get("replacedBy") == "second", "the swap to be known")
    site.request("rival", latestStartTime=format_time(time.time() + 4 * 3600))
    third = site.in_phase("third", "Scheduled")["decision"]
    assert site.in_phase("rival", "Scheduled")["decision"]["startTime"] == third["endTime"]
    assert reason_for(site, "again", replaces="first") == "NotReplaceable"


def test_a_resize_covers_a_waiting_extension_and_a_deleted_one_is_forgotten(operator, site):
    site.add_advised_pricing()
    site.install()
    site.request("event", duration="20m")
    end = parse_time(site.in_phase("event", "Active")["decision"]["endTime"])

    def applied(*arguments):
        done = command(site.admin.kubeconfig, *arguments, "-n", site.tenant, "-o", "json")
        return json.loads(done.stdout)["request"]

    extend = ("extend", "event", "--by", "10m", "--take-over", "end")
    site.delete(applied(*extend, "--new-name", "regretted")["metadata"]["name"])
    await_booked(site, "event")
    applied(*extend)
    wait_for(lambda: site.status("event")["replacedBy"] == "event-2", "the new extension")
    decision = applied("resize", "event", "--users", "3")["status"]["decision"]
    assert parse_time(decision["startTime"]) <= time.time() and decision["replaces"] == "event"
    assert parse_time(decision["endTime"]) == end + 600
    await_targets(site, site.in_phase("event-3", "Active"))
    assert site.in_phase("event", "Completed")["replacedBy"] == "event-3"
    site.in_phase("event-2", "Completed")


def test_at_a_terminal_extend_asks_before_it_pays(operator, site):
    site.add_advised_pricing()
    site.install()
    site.request("event")
    site.decided("event")
    line = [sys.executable, "-m", "slicebroker", "extend", "event", "--by=1h", "-n", site.tenant]
    for answer, result in ((b"n\n", "Nothing was applied"), (b"y\n", "event-2 replaces event")):
        keyboard, terminal = pty.openpty()
        os.write(keyboard, answer)
        done = subprocess.run(
            line,
            stdin=terminal,
            env=os.environ | {"KUBECONFIG": str(site.admin.kubeconfig)},
            capture_output=True,
            text=True,
            timeout=120,
        )
        os.close(keyboard)
        os.close(terminal)
        assert "Pay 0." in done.stderr and result in done.stdout
