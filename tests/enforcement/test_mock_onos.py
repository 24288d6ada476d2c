"""The mock must be as awkward as ONOS, or the tests that use it prove little."""

import subprocess
import sys
import threading
from pathlib import Path

import pytest
import requests

from testbed.onos.codec import decode_meter
from testbed.onos.datapath import Datapath
from testbed.onos.store import Store
from testbed.servers.processes import wait_for

METER = {"unit": "KB_PER_SEC", "bands": [{"type": "DROP", "rate": 1000, "burstSize": 9}]}
IPV4 = {"type": "ETH_TYPE", "ethType": "0x0800"}
SOURCE = {"type": "IPV4_SRC", "ip": "10.1.2.9/24"}


def rule(*instructions, criteria=(SOURCE, IPV4)):
    return {
        "priority": 7,
        "isPermanent": True,
        "selector": {"criteria": list(criteria)},
        "treatment": {"instructions": list(instructions)},
    }


def send(onos, method, path, body=None):
    with requests.Session() as session:
        session.trust_env = False
        url = onos.url + path.replace("DEV", onos.device_id)
        return session.request(method, url, json=body, auth=(onos.username, onos.password))


def test_an_unknown_device_and_an_unused_app_are_not_found(onos):
    assert send(onos, "GET", "/flows/of:1").json() == {
        "code": 404,
        "message": "Device is not found",
    }
    assert send(onos, "GET", "/flows/application/x").status_code == 404


def test_meters_deleted_together_flood_the_switch(onos):
    for _ in range(16):
        send(onos, "POST", "/meters/DEV", METER)
    wait_for(lambda: len(onos.switch.meters) == 16, "the meters")
    holding_up, go_on, program = threading.Event(), threading.Event(), onos.switch.program

    def slow(flows, meters):
        holding_up.set()
        go_on.wait()
        return program(flows, meters)

    onos.switch.program = slow
    holding_up.wait()
    for number in range(1, 17):
        onos.call("DELETE", f"/meters/{onos.device_id}/{number}")
    go_on.set()

    def deletes():
        with onos.by_hand() as switch:
            return switch.meter_deletes

    wait_for(lambda: deletes() > 100, "the flood", shows=deletes)


def test_a_restart_can_keep_the_meters_and_lose_the_flows(onos):
    send(onos, "POST", "/meters/DEV", METER)
    send(onos, "POST", "/flows/DEV", rule({"type": "METER", "meterId": 1}))
    wait_for(lambda: onos.switch.flows, "the flow")
    onos.restart_with_meters()
    wait_for(lambda: not onos.switch.flows, "the sweep")
    assert (onos.flows(), len(onos.meters()), len(onos.switch.meters)) == ([], 1, 1)
    assert send(onos, "POST", "/meters/DEV", METER).headers["Location"].endswith("/2")


def test_a_meters_removal_is_finished_after_a_restart():
    switch = Datapath()
    before, after = Store("of:1", 2, switch), Store("of:1", 2, switch)
    before.set_connected(True)
    number = before.add_meter(decode_meter(METER))
    before.run_accepted()
    before.remove_meter(number)
    after.keep_meters_of(before)
    after.set_connected(True)
    assert list(after.meters) == list(switch.meters) == [number]
    after.hear_meters(switch.meter_statistics())
    after.run_accepted()
    assert (after.meters, switch.meters) == ({}, {})


def test_a_flow_reads_back_changed_and_is_added_only_by_a_poll(onos):
    onos.poll_period = 1000
    for _ in range(16):
        location = send(onos, "POST", "/meters/DEV", METER).headers["Location"]
    assert location.endswith("/16")
    body = rule({"type": "METER", "meterId": 16}, {"type": "OUTPUT", "port": "NORMAL"})
    assert send(onos, "POST", "/flows/DEV?appId=a", body).status_code == 201
    [flow] = wait_for(onos.flows, "the flow")
    assert flow["state"] == "PENDING_ADD"
    assert int(flow["id"]) > 2**53
    assert flow["treatment"]["instructions"][-1] == {"type": "METER", "meterId": "10"}
    assert flow["selector"]["criteria"] == [
        {"type": "ETH_TYPE", "ethType": "0x800"},
        {"type": "IPV4_SRC", "ip": "10.1.2.0/24"},
    ]
    onos.poll_period = 0.02
    wait_for(lambda: onos.flows()[0]["state"] == "ADDED", "the poll")


def test_a_rule_that_the_switch_rejects_stays_pending(onos):
    send(onos, "POST", "/flows/DEV", rule(criteria=[SOURCE]))
    send(onos, "POST", "/flows/DEV", rule())
    wait_for(lambda: [f["state"] for f in onos.flows()] == ["PENDING_ADD", "ADDED"], "the poll")
    assert len(onos.switch.flows) == 1


def test_a_lost_reply_leaves_its_meter_and_freed_ids_come_first(onos):
    onos.lose_replies(1, "POST", "/meters")
    with pytest.raises(requests.ConnectionError):
        send(onos, "POST", "/meters/DEV", METER)
    assert send(onos, "POST", "/meters/DEV", METER).headers["Location"].endswith("/2")
    assert send(onos, "DELETE", "/meters/DEV/1").status_code == 204
    wait_for(lambda: len(onos.meters()) == 1, "the removal")
    assert send(onos, "POST", "/meters/DEV", METER).headers["Location"].endswith("/1")
    assert send(onos, "DELETE", "/meters/DEV/a").status_code == 400


def test_it_runs_by_itself_on_the_standard_library():
    command = [sys.executable, "-S", "-m", "testbed.onos", "--password", "other"]
    root = Path(__file__).parents[2]
    with subprocess.Popen(command, cwd=root, stdout=subprocess.PIPE, text=True) as process:
        try:
            url = process.stdout.readline().strip() + "/devices"
            with requests.Session() as session:
                session.trust_env = False
                assert session.get(url, auth=("onos", "wrong")).status_code == 401
                assert session.get(url, auth=("onos", "other")).json()["devices"][0]["available"]
        finally:
            process.terminate()
    assert process.returncode == 0
