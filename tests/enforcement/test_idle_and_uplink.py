"""Endpoints without a slice, the uplink, and traffic that passes its limit by."""

import pytest

from slicebroker.enforcement.bandwidth.bypass import BypassDetector
from slicebroker.enforcement.bandwidth.flows import Flow
from slicebroker.enforcement.contract import Deliveries, State
from tests.enforcement.rig import ONE, TWO, holding, link_spec, resource, until

FROM_1, FROM_2 = "from 10.10.3.1/32", "from 10.10.3.2/32"
TO_1, TO_2 = "to 10.10.3.1/32", "to 10.10.3.2/32"


@pytest.fixture(params=["Queue", "Meter"])
def switch(request, rig, onos):
    """Return a target, and a function that gives the bit/s of each match on the switch."""
    ovs = request.getfixturevalue("ovs") if request.param == "Queue" else None

    def rates():
        queues = {n: int(c["max-rate"]) for n, c in (ovs.queues() if ovs else {}).items() if c}
        meters = {meter.id: 1000 * meter.bands[0].rate for meter in onos.switch.meters}
        found = {}
        for flow in onos.switch.flows:
            match, actions = flow.match, dict(flow.actions)
            place = f"from {match.ipv4_src}" if match.ipv4_src else f"to {match.ipv4_dst}"
            limit = meters.pop(flow.meter, None) or queues.pop(int(actions.get("QUEUE", 0)), None)
            found[place] = limit if actions else "drop"
        return found | ({"unused": [*queues, *meters]} if queues or meters else {})

    return rig.queue(onos, ovs.unix) if ovs else rig.meter(onos), rates


def with_uplink(spec, target):
    spec["resources"].append(resource("up", "20M", bandwidth=target | {"direction": "Uplink"}))
    for endpoint in spec["endpoints"]:
        endpoint["uplinkMatch"] = {"ipv4Dst": endpoint["match"]["ipv4Src"]}
    return spec


@pytest.mark.parametrize(("idle_rate", "idle"), [("100k", 100_000), (0, "drop")])
def test_an_endpoint_has_its_idle_rate_whenever_it_has_no_slice(rig, onos, switch, idle_rate, idle):
    target, rates = switch
    spec, running = link_spec(target | {"idleRate": idle_rate}), rig.start()
    running.enforce(spec)
    until(lambda: rates() == {FROM_1: idle, FROM_2: idle})
    running.enforce(spec, a=holding(link="100M"))  # the whole capacity: the idle rate is on top
    running.enforced()
    until(lambda: rates() == {FROM_1: 100_000_000, FROM_2: idle})
    running.enforce(spec, b=holding(TWO, link="100M"))
    running.enforced()
    until(lambda: rates() == {FROM_1: idle, FROM_2: 100_000_000})
    assert not [path for method, path in onos.writes if method == "DELETE" and "/flows" in path]
    running.release()
    assert rates() == {}


def test_idle_rates_are_removed_by_a_later_operator(rig, switch):
    target, rates = switch
    earlier = rig.start()
    earlier.enforce(link_spec(target | {"idleRate": 0}))
    until(lambda: rates() == {FROM_1: "drop", FROM_2: "drop"})
    earlier.enforcer.stop()
    rig.start().release()
    assert rates() == {}


def test_both_directions_share_one_switch_port_and_priority(rig, switch):
    target, rates = switch
    spec, running = with_uplink(link_spec(target), target | {"idleRate": 0}), rig.start()
    running.enforce(spec, a=holding(link="10M", up="2M"))
    running.enforced()
    until(lambda: rates() == {FROM_1: 10_000_000, TO_1: 2_000_000, TO_2: "drop"})
    # This one was sold before the Substrate had an uplink, and must not be cut off.
    running.enforce(spec, a=holding(link="10M", up="2M"), old=holding(TWO, link="5M"))
    running.enforced()
    until(lambda: rates() == {FROM_1: 10_000_000, TO_1: 2_000_000, FROM_2: 5_000_000})
    assert running.never_flapped("a")
    running.release()
    assert rates() == {}


def test_a_resource_that_changes_its_direction_leaves_nothing_behind(rig, switch):
    target, rates = switch
    spec, running = with_uplink(link_spec(target), target), rig.start()
    spec["resources"].pop()
    running.enforce(spec, a=holding(link="10M"))
    running.enforced()
    target["direction"] = "Uplink"
    running.enforce(spec, a=holding(link="10M"))
    until(lambda: rates() == {TO_1: 10_000_000})


def test_traffic_that_the_flow_does_not_match_degrades_its_slice_and_no_idle_one(rig, onos):
    onos.switch.silent = {"10.10.3.1/32", "10.10.3.2/32"}
    spec, running = link_spec(rig.meter(onos)), rig.start()
    running.enforce(spec, a=holding(link="10M"), idle=holding(TWO, link="10M"))
    running.enforced()
    running.enforcer.note_deliveries(Deliveries({ONE: 2e6, TWO: 0}, {TWO: 2e6}, lag=0.1))
    assert "matches no packet" in running.reaches("a", "LimitBypassed", State.DEGRADED).message
    onos.switch.silent = {"10.10.3.2/32"}
    running.enforced()
    assert running.never_flapped("idle")


def verdicts(*seconds, limit=3_000_000, lag=10):
    """Each item is a second's delivered bit/s, the flow's packets, and whether ONOS has polled."""
    detector, found, polled_at = BypassDetector(), [], 0
    for now, (delivered, packets, polled) in enumerate(seconds, 1):
        polled_at = 1000 * now if polled else polled_at
        flow = Flow("1", "app", "ADDED", "0", 1, {}, (), polled_at, packets=packets)
        found.append(detector.check(ONE, flow, limit, delivered, lag, now) is not None)
    return found


def test_a_measurement_that_lags_behind_traffic_that_has_stopped_is_no_bypass():
    busy = [(2e6, packets, True) for packets in range(1, 30)]
    assert not any(verdicts(*busy, *[(2e6, 30, True)] * 11, *[(0, 30, True)] * 50))


def test_a_counter_that_onos_does_not_poll_proves_nothing():
    assert not any(verdicts(*[(2e6, 0, False)] * 50))


def test_an_unmatched_flow_stays_at_fault_until_it_matches():
    found = verdicts(*[(2e6, 0, True)] * 12, *[(None, 0, True)] * 5, (0, 1, True))
    assert found == [False] * 11 + [True] * 6 + [False]


@pytest.mark.parametrize(("delivered", "bypassed"), [(3.3e6, False), (6.17e6, True)])
def test_far_more_than_the_limit_is_a_bypass_even_if_some_packets_match(delivered, bypassed):
    found = verdicts(*((delivered, packets, True) for packets in range(1, 20)))
    assert not any(found[:11]) and found[-1] is bypassed
