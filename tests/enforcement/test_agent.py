"""The method Cgroup: the operator's orders, the real agent, and real cgroups or folders."""

import subprocess
import sys
import threading
from dataclasses import replace

import pytest
from click.testing import CliRunner

from slicebroker.agent.cgroups import Tree
from slicebroker.agent.quotas import Quotas
from slicebroker.agent.reconciler import Agent
from slicebroker.api import kinds
from slicebroker.cli import main
from slicebroker.enforcement.contract import State
from slicebroker.errors import Failure
from testbed.servers.processes import Process
from testbed.standins.kubelet import KubeletStandIn
from tests.enforcement.node import LAYOUTS, Node, real_node
from tests.enforcement.rig import PATIENT, TWO, Counting, cpu_spec, holding, until

A = holding(ran="1800m", upf="900m")
GNB, UPF = ("gnb", "gnb"), ("upf1", "upf")
UID, ID = "0f3a2b1c-1111-4222-8333-444455556666", "ab" * 32


def populate(rig, node, all_limits=False):
    kubelet = KubeletStandIn(rig.cluster, rig.name, on_container=node.on_container)
    rig.enter_context(kubelet)
    rig.create_pods(*rig.manifests(all_limits).values())
    until(lambda: len(node.groups) == 4)
    return kubelet


def agent(rig, node, cluster=None, lease_seconds=600):
    options = {"lease_namespace": rig.name, "period": 0.1, "lease_seconds": lease_seconds}
    return Agent(cluster or rig.cluster, rig.name, Tree(node.root), **options)


def limits(node, key):
    """Of the container, and of its pod."""
    return node.limit(node.groups[key]), node.limit(node.groups[key].parent)


@pytest.fixture
def node(tmp_path):
    return Node(tmp_path)


@pytest.fixture
def between_passes(monkeypatch):
    """Return a lock that the agent holds from setting a pod's limits until it has read them back.

    A limit that a test changes in that gap is read back as wrong, and the agent rightly reports it.
    """
    lock, settle = threading.Lock(), Quotas.settle

    def settle_with_lock(*arguments):
        with lock:
            return settle(*arguments)

    monkeypatch.setattr(Quotas, "settle", settle_with_lock)
    return lock


def test_the_agent_sets_heals_and_restores_real_cgroups_in_little_memory(rig, tmp_path):
    node = rig.enter_context(real_node(rig.name))
    kubelet = populate(rig, node, all_limits=True)

    def start_agent():
        flags = f"--node {rig.name} --cgroup-root {node.root} --period 0.1 --namespace {rig.name}"
        command = [sys.executable, "-m", "slicebroker", "agent", *flags.split()]
        process = Process(command, tmp_path / "agent.log", rig.plane.env)
        rig.callback(process.kill)
        return process

    process, running = start_agent(), rig.start()
    running.enforce(cpu_spec(rig.name, "Cgroup"), a=A)
    running.enforced()
    assert [limits(node, GNB), limits(node, UPF)] == [(2300, 5100), (900, 900)]
    assert rig.cpu("gnb") == ("50m", "5")

    node.set_limit(node.groups[UPF], 500)  # as `systemctl daemon-reload` would
    node.set_limit(node.groups[UPF].parent, 500)
    until(lambda: limits(node, UPF) == (900, 900))
    kubelet.restart_container(rig.name, *UPF)
    until(lambda: limits(node, UPF) == (900, 900))

    assert process.peak_bytes < 80e6
    process.kill()
    process = start_agent()
    running.release()
    assert [limits(node, GNB), limits(node, UPF)] == [(5000, 5100), (500, 500)]
    assert rig.cluster.get(kinds.AGENT.path(rig.name)) is None
    assert process.stop() == 0


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_container_is_found_in_every_layout(tmp_path, layout, version):
    node = Node(tmp_path / "cpu,cpuacct" if version == 1 else tmp_path, layout, version)
    pod = {"metadata": {"uid": UID, "name": "p"}, "spec": {"containers": []}}
    pod["spec"]["containers"] = [{"name": "c", "resources": {}}]
    node.on_container(pod, "c", ID)
    group = node.groups["p", "c"]
    (group.parent / f"crio-conmon-{ID}.scope").mkdir()
    (group / f"pod{UID}").mkdir()  # what a container can make in a cgroup that is delegated to it
    tree = Tree(tmp_path)
    found = tree.container(tree.pod(UID), ID)
    assert (found.path, found.millicores) == (group, None)
    found.set_quota(found.quota_for(250))
    assert node.limit(group) == 250
    assert tree.container(tree.pod(UID), "..") is None
    assert tree.pod(UID.replace("0", "1")) is None


def test_two_cgroups_of_one_name_are_refused(tmp_path):
    for parent in ("a", "b"):
        (tmp_path / parent / f"pod{UID}").mkdir(parents=True)
    with pytest.raises(Failure, match="2 cgroups"):
        Tree(tmp_path).pod(UID)


def test_stock_pods_are_limited_with_no_writes_while_idle(between_passes, rig, node):
    populate(rig, node)
    counting = Counting(rig.plane.kubeconfig)
    rig.enter_context(agent(rig, node, counting))
    spec, running = cpu_spec(rig.name, "Cgroup"), rig.start()
    running.enforce(spec, a=A)
    running.enforced()
    running.enforce(spec, a=A, b=holding(TWO, ran=1))
    running.enforced()
    assert [limits(node, GNB), limits(node, UPF)] == [(3300, None), (900, None)]
    assert running.never_flapped("a")
    until(lambda: "leaseNamespace" in rig.cluster.get(kinds.AGENT.path(rig.name))["status"])
    before = len(running.cluster.writes), len(counting.writes)
    for _ in range(3):  # each repair takes a pass of the agent
        with between_passes:
            node.set_limit(node.groups[GNB], None)
        until(lambda: limits(node, GNB)[0] == 3300)
    assert running.cluster.writes[before[0] :] == []
    assert [path for _, path in counting.writes[before[1] :] if "leases" not in path] == []


def test_a_cap_above_the_pod_is_not_mistaken_for_success(rig, node):
    populate(rig, node)
    node.set_limit(node.root / "kubepods.slice", 2000)
    rig.enter_context(agent(rig, node))
    running = rig.start()
    running.enforce(cpu_spec(rig.name, "Cgroup"), a=A, b=holding(TWO, upf="100m"))
    assert "capped at 2000m" in running.reaches("a", "CgroupFailed", State.DEGRADED).message
    running.enforced("b")


def test_a_container_without_a_cgroup_is_reported(rig, node, kubelet):
    rig.create_pods()
    rig.enter_context(agent(rig, node))
    running = rig.start()
    running.enforce(cpu_spec(rig.name, "Cgroup"), a=A)
    assert "has no cgroup" in running.reaches("a", "CgroupFailed").message
    running.release()


def test_an_agent_that_is_missing_or_has_died_is_noticed(rig, node):
    populate(rig, node)
    running = rig.start(deadlines=replace(PATIENT, agent=0.2))
    running.enforce(cpu_spec(rig.name, "Cgroup"), a=A)
    running.reaches("a", "AgentDown", State.DEGRADED)
    with agent(rig, node, lease_seconds=1):
        until(
            lambda: (
                rig.cluster.get(kinds.AGENT.path(rig.name)).get("status", {}).get("leaseNamespace")
            )
        )
        running.enforced()
    running.reaches("a", "AgentDown", State.DEGRADED)  # by its Lease: no order is outstanding
    assert limits(node, GNB)[0] == 2300


def test_originals_survive_the_loss_of_the_operator_and_of_the_slice_agent(rig, node):
    populate(rig, node)
    rig.enter_context(agent(rig, node))
    first = rig.start()
    first.enforce(cpu_spec(rig.name, "Cgroup"), a=A)
    first.enforced()
    first.history["a"].clear()
    rig.cluster.delete(kinds.AGENT.path(rig.name))
    until(lambda: any(verdict.state is not State.ENFORCED for verdict in first.history["a"]))
    first.enforced()
    first.enforcer.stop()
    rig.start().release()  # it has never seen the spec
    assert [limits(node, GNB)[0], limits(node, UPF)[0]] == [5000, 500]


def test_substrates_share_a_node(rig, node):
    populate(rig, node)
    rig.enter_context(agent(rig, node))
    first, second = rig.start(), rig.start(f"other-{rig.name}")
    first.enforce(cpu_spec(rig.name, "Cgroup", base="0"), a=holding(ran=1))
    second.enforce(cpu_spec(rig.name, "Cgroup", base="0"), b=holding(upf="100m"))
    first.enforced()
    second.enforced()
    first.release()
    assert [limits(node, GNB)[0], limits(node, UPF)[0]] == [5000, 100]


def test_one_method_is_undone_before_the_other_begins(rig, node):
    kubelet = populate(rig, node)
    rig.enter_context(agent(rig, node))
    running = rig.start()
    running.enforce(cpu_spec(rig.name), a=A)
    running.enforced()
    kubelet.paused = True
    running.enforce(cpu_spec(rig.name, "Cgroup"), a=A)
    running.reaches("a", "Restoring")
    assert limits(node, GNB)[0] == 5000
    kubelet.paused = False
    running.enforced()
    assert (rig.cpu("gnb")[1], limits(node, GNB)[0]) == ("5", 2300)
    running.enforce(cpu_spec(rig.name), a=A)
    running.enforced()
    assert (rig.cpu("gnb")[1], limits(node, GNB)[0]) == ("2300m", 5000)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--node Node_1", "--node"),
        ("--node a --period nan", "--period"),
        ("--node a --cgroup-root {}/none", "is not a folder"),
    ],
)
def test_bad_flags_are_named(tmp_path, flags, cause):
    arguments = ["agent", "--cgroup-root", str(tmp_path), *flags.format(tmp_path).split()]
    result = CliRunner().invoke(main, arguments)
    assert (result.exit_code, cause in result.stderr) == (2, True)


def test_the_agent_imports_nothing_heavy():
    probe = "import sys, slicebroker.cli.agent, slicebroker.agent.reconciler; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", probe], text=True).split()
    assert not {"torch", "numpy", "kopf"} & set(modules)
