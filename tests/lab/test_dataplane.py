import csv
import re
import sys
from dataclasses import replace
from types import SimpleNamespace

import pytest

from slicebroker.api.targets import Ovsdb
from slicebroker.enforcement.bandwidth.ovsdb import OvsdbClient
from slicebroker.enforcement.bandwidth.queues import Tables
from slicebroker.model.captures.sweep import Sweep
from testbed.lab import sweep
from testbed.lab.cgroups import CgroupTree
from testbed.lab.dataplane import DataPlane
from testbed.lab.state import leftovers, observed
from testbed.lab.switch import BridgeSwitch
from testbed.onos import MockOnos
from testbed.onos.switch import Band, Flow, Match, Meter

FLOW = Flow(2**60 + 1, 0, 40002, Match(0x800, 17, "10.10.3.1/32", udp_dst=2152), None, ())
NORMAL = ("OUTPUT", "NORMAL")


@pytest.fixture(scope="module")
def network(machine):
    with DataPlane(1) as started:
        yield started


@pytest.fixture
def lab(network):
    """What `observed` and `leftovers` need of a lab, without a cluster."""
    with MockOnos() as onos:
        yield SimpleNamespace(plane=network, switch=BridgeSwitch(network), groups={}, onos=onos)


def test_the_bridge_holds_exactly_what_onos_wants(lab):
    flow = replace(FLOW, meter=17, actions=(NORMAL,))
    for rate in (2000, 1300):
        meter = Meter(17, "KB_PER_SEC", False, (Band("DROP", rate, 0),))
        installed = lab.switch.program([flow], [meter])
        assert (installed.flows, installed.meters) == ({flow.id}, {17})
        assert observed(lab).rates == {"10.10.3.1": ("Meter", 1000 * rate)}
    assert leftovers(lab) == ["1 flows in the bridge", "1 meters in the bridge"]
    lab.plane.ofctl("del-flows", "udp")
    assert observed(lab).rates == {}
    assert lab.switch.program([flow], [meter]).flows == {flow.id}
    lab.switch.program([], [])
    assert leftovers(lab) == []


def test_a_queue_counts_only_while_a_filter_steers_into_it(lab):
    flow = replace(FLOW, actions=(("QUEUE", "123"), NORMAL))
    for _ in range(2):  # a new QoS row brings a new qdisc, without the filter
        lab.switch.program([flow], [])
        lab.plane.vsctl(
            *["--id=@q", "create", "queue", "other-config:min-rate=2000000"],
            *["other-config:max-rate=2000000", "--", "set", "port", "eno1", "qos=@qos", "--"],
            *["--id=@qos", "create", "qos", "type=linux-htb", "queues:123=@q"],
        )
        assert observed(lab).rates == {"10.10.3.1": ("Queue", 0)}
        lab.switch.program([flow], [])
        assert observed(lab).rates == {"10.10.3.1": ("Queue", 2_000_000)}
        assert {"1 Queue rows", "1 QoS rows"} < set(leftovers(lab))
        for command in ("clear port eno1 qos", "--all destroy qos", "--all destroy queue"):
            lab.plane.vsctl(*command.split())
    lab.switch.program([], [])
    assert leftovers(lab) == []


def test_the_userspace_datapath_needs_its_opt_in_and_a_missing_device_never_counts(network):
    def obstacle(port, allowed):
        target = Ovsdb(address=network.ovsdb_address, port=port, allow_userspace_datapath=allowed)
        with OvsdbClient(target, None, 30, 30).connect() as connection:
            trouble = Tables(connection, target, "owner").unusable()
        return trouble and trouble.reason

    network.vsctl("add-port", "br1", "absent")
    found = obstacle("eno1", None), obstacle("eno1", True), obstacle("absent", True)
    network.vsctl("del-port", "absent")
    assert found == ("UserspaceDatapath", None, "PortFailed")


def test_a_swept_stand_in_forwards_no_more_than_its_quota_pays_for(network, tmp_path):
    whole = sweep.plan("ran", 2, [sweep.rig(network, "ran")])
    axis = whole.resources[0].model_copy(update={"low": 50, "high": 50})
    changes = {"resources": (axis,), "rates_mbps": (3.0,), "off_grid": 0, "settle_seconds": 1}
    Sweep(whole.model_copy(update=changes), tmp_path / "ran.csv", print).run()
    rows = list(csv.DictReader((tmp_path / "ran.csv").read_text().splitlines()))
    assert {(row["in_packet_size"], row["out_packet_size"]) for row in rows} == {("1250", "1250")}
    assert 0 < sum(float(row["out_packet_rate"]) for row in rows) <= 2 * 100 * 1.15
    assert all(0.4 < float(row["loss"]) < 1 for row in rows)
    assert "10.41.0.2" in (network.folder / "devices.log").read_text()


def test_cgroup_v2_gets_the_controller_at_each_level(tmp_path):
    """On a folder laid out like the real tree."""
    (tmp_path / "cgroup.controllers").write_text("cpu")
    tree = CgroupTree(tmp_path, "lab")
    tree.create()
    group = tree.group("kubepods/pod")
    enabling = {str(p.parent.relative_to(tmp_path)) for p in tmp_path.rglob("*subtree_control")}
    assert enabling == {"lab", "lab/kubepods"}
    tree.set_limit(group, 250)
    assert (group / "cpu.max").read_text() == "25000"
    (group / "cpu.max").write_text("max 100000\n")
    assert tree.limit(group) is None


def test_a_slices_queue_is_kept_short_and_no_other(network):
    def queue(rate):
        limits = (f"other-config:{side}-rate={rate}" for side in ("min", "max"))
        return network.vsctl("create", "queue", *limits).strip()

    def limits():
        shorten = [sys.executable, "-m", "slicebroker", "short-queues", "--once"]
        network.run(*network.within(network.transit, *shorten, "--port=eno1", "--port=absent"))
        shown = network.tc("qdisc show dev eno1")
        found = re.findall(r"bfifo \w+: parent 1:(\w+) limit (\d+)b", shown)
        return {int(minor, 16) - 1: int(size) for minor, size in found}

    ours = queue(6_000_000)
    queues = f"queues:1000={ours} queues:60999={queue(100_000)} queues:123={queue(6_000_000)}"
    network.vsctl(
        *f"set port eno1 qos=@qos -- --id=@qos create qos type=linux-htb {queues}".split()
    )
    assert limits() == {1000: 45_000, 60999: 3 * 1514}  # 60 ms, or three whole frames
    network.vsctl(
        "set", "queue", ours, *(f"other-config:{s}-rate=12000000" for s in ("min", "max"))
    )
    assert limits() == {1000: 90_000, 60999: 3 * 1514}
    network.vsctl("clear", "port", "eno1", "qos", "--", "--all", "destroy", "qos")
    network.vsctl("--all", "destroy", "queue")
