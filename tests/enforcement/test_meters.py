"""The method Meter, against the mock ONOS."""

import base64
import ssl
from dataclasses import replace

import pytest

from slicebroker.enforcement.contract import State
from testbed.onos import MockOnos
from testbed.servers.ovs import certificate
from tests.enforcement.rig import PATIENT, TWO, holding, link_spec, resource, until

A, B = holding(link="10M"), holding(TWO, link="20M")


def rates(onos):
    """The kilobits per second that the switch itself applies, by source address."""
    meters = {meter.id: meter.bands[0].rate for meter in onos.switch.meters}
    return {flow.match.ipv4_src: meters.get(flow.meter) for flow in onos.switch.flows}


def add_foreign_meter(onos, rate=10_000):
    meter = {"unit": "KB_PER_SEC", "bands": [{"type": "DROP", "rate": rate, "burstSize": 0}]}
    return int(onos.call("POST", f"/meters/{onos.device_id}", meter).location.rpartition("/")[2])


def add_hand_made_flow(onos, priority, source="10.10.3.1/32"):
    criteria = [{"type": "ETH_TYPE", "ethType": "0x0800"}, {"type": "IPV4_SRC", "ip": source}]
    instructions = [{"type": "QUEUE", "queueId": 123}, {"type": "OUTPUT", "port": "NORMAL"}]
    rule = {"priority": priority, "isPermanent": True, "selector": {"criteria": criteria}}
    rule["treatment"] = {"instructions": instructions}
    flow = onos.call("POST", f"/flows/{onos.device_id}", rule).location.rpartition("/")[2]
    until(lambda: flow in [listed["id"] for listed in onos.flows()])
    return flow


def test_twenty_endpoints_get_their_rates_and_leak_no_meter_amid_lost_replies(rig, onos):
    foreign = [add_foreign_meter(onos, rate=1000) for _ in range(3)]
    spec = link_spec(rig.meter(onos), 20, "1G")
    running = rig.start(deadlines=replace(PATIENT, call=1))  # a release outwaits lost writes
    for factor in (1, 2):
        for method, path in (("POST", "/meters"), ("POST", "/flows"), ("DELETE", "/meters")):
            onos.lose_replies(3, method, path)
        active = {f"s{n}": holding(f"{n}-{n:06}", link=f"{n * factor}M") for n in range(1, 21)}
        running.enforce(spec, **active)
        running.enforced()
        assert rates(onos) == {f"10.10.3.{n}/32": n * factor * 1000 for n in range(1, 21)}
    until(lambda: len(onos.meters()) == 23)
    running.release()
    assert (onos.flows(), [int(meter["id"], 16) for meter in onos.meters()]) == ([], foreign)


def test_slices_on_one_endpoint_share_a_meter_without_flapping(rig, onos):
    spec, running = link_spec(rig.meter(onos, overheadPercent=10)), rig.start()
    spec["endpoints"][0]["match"] |= {"ipv4Dst": "10.9.9.9/16", "udpDst": 2152}
    running.enforce(spec, a=A)
    running.enforced()
    onos.poll_period = 0.15
    running.enforce(spec, a=A, b=holding(link="5M"))
    running.enforced()
    assert rates(onos) == {"10.10.3.1/32": 16_500}
    running.enforce(spec, a=A)
    until(lambda: rates(onos) == {"10.10.3.1/32": 11_000} and len(onos.meters()) == 1)
    assert running.never_flapped("a")


def test_nothing_is_enforced_before_onos_has_seen_it_on_the_switch(rig, onos):
    onos.poll_period = 1e9
    running = rig.start(deadlines=replace(PATIENT, switch=0.3))
    running.enforce(link_spec(rig.meter(onos)), a=A)
    running.reaches("a", "WaitingForMeter", State.DEGRADED)
    assert len(onos.writes) == 1
    onos.poll_period = 0.02
    running.enforced()


def test_lost_replies_leak_no_meter(rig, onos):
    spec, running = link_spec(rig.meter(onos)), rig.start()
    for path in ("/meters", "/flows"):
        onos.lose_replies(2, "POST", path)
    running.enforce(spec, a=A, b=B)
    running.enforced()
    assert len(onos.meters()) == 2
    onos.lose_replies(4, "DELETE")
    running.enforce(spec)
    until(lambda: not onos.meters() and not onos.flows())
    assert set(running.errors) == {"Meter"}


def test_a_crash_between_the_meter_and_its_flow_leaks_nothing(rig, onos):
    foreign = add_foreign_meter(onos)
    onos.poll_period = 1e9
    spec, first = link_spec(rig.meter(onos)), rig.start()
    first.enforce(spec, a=A, b=B)
    until(lambda: len(onos.meters()) == 3)
    first.enforcer.stop()
    onos.poll_period = 0.02
    second = rig.start()
    second.enforce(spec, b=B)
    second.enforced()
    until(lambda: [int(meter["id"], 16) for meter in onos.meters()] == [foreign, 3])


def test_drift_heals_and_a_reused_meter_id_is_not_taken_for_ours(rig, onos):
    running = rig.start()
    running.enforce(link_spec(rig.meter(onos)), a=A)
    running.enforced()
    onos.restart_empty()
    until(lambda: any(verdict.reason == "Drifted" for verdict in running.history["a"]))
    running.enforced()

    running.leading = False
    onos.call("DELETE", f"/meters/{onos.device_id}/1")
    until(lambda: not onos.meters())
    assert add_foreign_meter(onos, rate=77) == 1
    running.reaches("a", "Drifted", State.DEGRADED)
    running.leading = True
    running.enforced()
    assert rates(onos) == {"10.10.3.1/32": 10_000}
    running.release()
    assert [meter["bands"][0]["rate"] for meter in onos.meters()] == [77]


@pytest.mark.parametrize(
    ("fault", "value", "reason"),
    [
        ("down", True, "OnosUnavailable"),
        ("delay", 600, "OnosUnavailable"),
        ("garbage", True, "OnosBadReply"),
        ("connected", False, "DeviceDisconnected"),
        ("password", "rotated", "OnosLoginRefused"),
    ],
)
def test_a_fault_degrades_with_its_cause_and_passes(rig, onos, caplog, fault, value, reason):
    caplog.set_level("DEBUG")
    running = rig.start(deadlines=replace(PATIENT, call=0.25) if fault == "delay" else PATIENT)
    running.enforce(link_spec(rig.meter(onos)), a=A)
    running.enforced()
    before = getattr(onos, fault)
    setattr(onos, fault, value)
    running.reaches("a", reason, State.DEGRADED)
    until(lambda: "Meter" in running.errors)
    setattr(onos, fault, before)
    running.enforced()
    assert running.enforcer.healthy
    said = caplog.text + repr(running.history)
    assert onos.password not in said
    assert base64.b64encode(f"onos:{onos.password}".encode()).decode() not in said


def test_a_switch_that_hangs_holds_up_no_other(rig, onos):
    hanging = rig.enter_context(MockOnos(password=onos.password))
    hanging.delay = 600
    spec, running = link_spec(rig.meter(onos)), rig.start(deadlines=replace(PATIENT, call=600))
    spec["resources"].insert(0, resource("stuck", "1G", bandwidth=rig.meter(hanging)))
    running.enforce(spec, a=A, b=holding(TWO, stuck="1M"))
    running.enforced("a")
    running.reaches("b", "NotReadYet")


def test_a_missing_secret_and_a_private_ca_are_picked_up_when_they_arrive(rig, tmp_path):
    ca, _ = certificate(tmp_path, "onos")
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(tmp_path / "onos.crt", tmp_path / "onos.key")
    onos = rig.enter_context(MockOnos(tls=tls, poll_period=0.02))
    target, running = rig.meter(onos), rig.start()
    target["onos"]["credentialsSecret"]["name"] = "late"
    running.enforce(link_spec(target), a=A)
    assert "does not exist" in running.reaches("a", "SecretUnavailable").message
    rig.secret("late", {"username": "onos", "password": onos.password + "\n"})
    assert "TLS" in running.reaches("a", "OnosUnavailable").message
    rig.secret("late", {"ca.crt": ca})
    running.enforced()


def test_a_hand_made_flow_is_reported_and_never_touched(rig, onos):
    below = add_hand_made_flow(onos, 40001)
    level = add_hand_made_flow(onos, 40002, "10.10.3.2/32")
    running = rig.start()
    running.enforce(link_spec(rig.meter(onos)), a=A, b=B)
    assert f"overrides flow {below}" in running.reaches("a", "Enforced").message
    assert level in running.reaches("b", "FlowClash", State.DEGRADED).message
    above = add_hand_made_flow(onos, 50000, "10.0.0.0/8")
    assert above in running.reaches("a", "FlowClash", State.DEGRADED).message
    running.release()
    assert {flow["id"] for flow in onos.flows()} == {below, level, above}


def test_substrates_share_a_switch_and_nothing_is_written_while_idle(rig, onos):
    first, second = rig.start(), rig.start(f"other-{rig.name}")
    first.enforce(link_spec(rig.meter(onos)), a=A)
    second.enforce(link_spec(rig.meter(onos), subnet=4), a=A)
    first.enforced()
    second.enforced()
    second.release()
    assert rates(onos) == {"10.10.3.1/32": 10_000}
    first.leading = False  # an attempt to write would now be counted
    first.enforce(link_spec(rig.meter(onos)), twin=A)
    first.enforced()
    assert first.refusals == 0


def test_a_meter_grows_only_once_its_neighbour_has_shrunk(rig, onos):
    spec, running = link_spec(rig.meter(onos)), rig.start()
    running.enforce(spec, a=holding(link="90M"), b=holding(TWO, link="10M"))
    running.enforced()
    totals, program = [], onos.switch.program

    def noting(flows, meters):
        installed = program(flows, meters)
        totals.append(sum(rates(onos).values()))
        return installed

    onos.switch.program = noting
    running.enforce(spec, a=holding(link="10M"), b=holding(TWO, link="90M"))
    running.enforced()
    assert (min(totals), max(totals)) == (20_000, 100_000)


@pytest.mark.parametrize("same_server", [False, True])
def test_a_new_address_moves_the_slices_and_clears_the_old_one(rig, onos, same_server):
    other = onos
    if not same_server:
        other = rig.enter_context(MockOnos(password=onos.password, poll_period=0.02))
    spec, moved, running = link_spec(rig.meter(onos)), rig.meter(other), rig.start()
    moved["onos"]["url"] += "/"
    running.enforce(spec, a=A)
    running.enforced()
    assert f'{onos.url}"' in rig.applied()
    running.enforce(link_spec(moved), a=A)
    until(lambda: f'{onos.url}"' not in rig.applied())
    until(lambda: rates(other) == {"10.10.3.1/32": 10_000} and len(other.meters()) == 1)
    running.enforced()
    assert same_server or (onos.flows(), onos.meters()) == ([], [])


def test_a_switch_that_left_the_spec_during_a_restart_is_cleared(rig, onos):
    other = rig.enter_context(MockOnos(password=onos.password, poll_period=0.02))
    spec = link_spec(rig.meter(onos))
    rig.enforce_and_stop(spec, a=A)
    second = rig.start()
    second.enforce(link_spec(rig.meter(other)), a=A)
    second.enforced()
    until(lambda: not onos.flows() and not onos.meters() and onos.url not in rig.applied())
    assert rates(other) == {"10.10.3.1/32": 10_000}


def test_a_release_waits_for_a_switch_that_was_used_but_not_for_one_that_never_was(rig, onos):
    dead = rig.enter_context(MockOnos(password=onos.password))
    dead.down = True
    spec = link_spec(rig.meter(onos))
    spec["resources"].append(resource("typo", "1G", bandwidth=rig.meter(dead)))
    running = rig.start()
    running.enforce(spec, a=A)
    running.enforced()
    onos.down = True
    running.enforcer.release()
    until(lambda: len(running.errors) > 2)
    assert not running.enforcer.released
    onos.down = False
    running.release()
    assert not onos.meters()
