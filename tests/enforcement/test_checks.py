import json

import requests

from slicebroker.api.substrate import SubstrateSpec
from slicebroker.diagnostics.targets import check_targets
from testbed.e2e.site import EXAMPLES
from testbed.standins.kubelet import KubeletStandIn
from tests.enforcement.node import Node
from tests.enforcement.rig import Counting, Rig, cpu_spec, link_spec, resource, until
from tests.enforcement.test_agent import agent, populate
from tests.enforcement.test_meters import add_hand_made_flow
from tests.enforcement.test_queues import HAND_MADE


def failures(rig, spec):
    cluster = Counting(rig.plane.kubeconfig)
    findings = list(check_targets(rig.name, SubstrateSpec.model_validate(spec), cluster))
    assert cluster.writes == []
    assert all(finding.ok or finding.remedy for finding in findings)
    return [f"{finding.seen} | {finding.remedy}" for finding in findings if not finding.ok]


def test_a_sound_site_passes_and_each_fault_is_named(rig, onos, ovs, tmp_path):
    node = Node(tmp_path)
    populate(rig, node)
    link = rig.queue(onos, ovs.unix)
    spec = cpu_spec(rig.name, "Cgroup", more=[resource("link", "100M", bandwidth=link)])
    until(lambda: len(failures(rig, spec)) == 1)
    assert "no agent" in failures(rig, spec)[0]
    rig.enter_context(agent(rig, node))
    add_hand_made_flow(onos, 40001)
    until(lambda: not failures(rig, spec))

    def failure_with(part, key, value):
        before, part[key] = part[key], value
        [failure] = failures(rig, spec)
        part[key] = before
        return failure

    upf = spec["endpoints"][0]["upf"]
    assert "no pod" in failure_with(upf, "selector", {"name": "upf9"})
    assert "several pods" in failure_with(upf, "selector", {"nf": "upf"})
    assert "no container smf" in failure_with(upf, "container", "smf")
    assert "not exist" in failure_with(link["onos"]["credentialsSecret"], "name", "none")
    assert "knows no device" in failure_with(link["onos"], "deviceId", "of:1")
    assert "/onos/v1" in failure_with(link["onos"], "url", onos.url.removesuffix("/onos/v1"))
    assert "refuses the login" in failure_with(vars(onos), "password", "rotated")
    assert "not connected" in failure_with(vars(onos), "connected", False)
    assert "no port eth9" in failure_with(link["ovsdb"], "port", "eth9")
    assert "does not answer" in failure_with(link["ovsdb"], "address", f"unix:{tmp_path}/none")
    link["onos"]["priority"] = 40001
    assert "also matches the packets of 1-000001" in failures(rig, spec)[0]
    assert not onos.writes
    assert not ovs.rows("qos")
    ovs.vsctl(HAND_MADE.format("linux-htb"))
    assert "add up to more" in failures(rig, spec)[-1]


def test_a_secure_bridge_is_warned_of_until_onos_has_a_flow_for_arp(rig, onos, ovs):
    datapath = onos.device_id.removeprefix("of:")
    ovs.vsctl(f"set bridge br1 fail_mode=secure other-config:datapath-id={datapath}")
    spec = SubstrateSpec.model_validate(link_spec(rig.queue(onos, ovs.unix)))

    def warned():
        return any("no flow for ARP" in f.seen for f in check_targets(rig.name, spec, rig.cluster))

    until(warned)
    flow = json.loads((EXAMPLES / "arp-flow.json").read_text())
    url, login = f"{onos.url}/flows/{onos.device_id}", (onos.username, onos.password)
    requests.post(url, json=flow, auth=login, timeout=30).raise_for_status()
    until(lambda: not warned())


def test_pods_that_1_29_cannot_resize_are_named_with_the_cure(plane_1_29):
    with Rig(plane_1_29) as rig, KubeletStandIn(rig.cluster, rig.name):
        rig.create_pods(rig.manifests()["gnb"], *list(rig.manifests(True).values())[1:])
        until(
            lambda: all(rig.pod(name)["status"]["phase"] == "Running" for name in rig.manifests())
        )
        [failure] = failures(rig, cpu_spec(rig.name))
        assert failure.endswith("Use method Cgroup, or give gnb-logs a CPU limit.")
