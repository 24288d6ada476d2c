"""All methods at once: Cgroup for the gNB, Resize for the UPFs, a queue and a meter."""

import pytest

from slicebroker.api import kinds
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.enforcement.applied_targets import ANNOTATION
from slicebroker.enforcement.contract import State
from slicebroker.enforcement.wiring.enforcer import Enforcer
from testbed.onos import MockOnos
from tests.enforcement import test_meters, test_queues
from tests.enforcement.node import Node
from tests.enforcement.rig import container, cpu_spec, holding, link_spec, resource, until
from tests.enforcement.test_agent import GNB, agent, limits, populate

SOURCE = "10.10.3.1/32"
ONE_SLICE = holding(ran="1m", upf="1m", queue="10k", meter="20k")
BARE = (5000, "500m", {}, {})


class Site:
    def __init__(self, rig, onos, ovs, folder):
        self.rig, self.onos, self.ovs, self.node = rig, onos, ovs, Node(folder)
        self.metering = rig.enter_context(MockOnos(password=onos.password, poll_period=0.02))
        populate(rig, self.node)
        rig.enter_context(agent(rig, self.node))
        links = [
            resource("queue", "100M", bandwidth=rig.queue(onos, ovs.unix)),
            resource("meter", "100M", bandwidth=rig.meter(self.metering)),
        ]
        self.spec = cpu_spec(rig.name, upf_capacity="4", more=links)
        self.spec["resources"][0] = resource(
            "ran", "8", container=container(rig.name, "gnb", "Cgroup")
        )
        self.spec["endpoints"][0]["shared"] = True

    def settings(self):
        queues, meters = test_queues.rates(self.onos, self.ovs), test_meters.rates(self.metering)
        return limits(self.node, GNB)[0], self.rig.cpu("upf1")[1], queues, meters


@pytest.fixture
def site(rig, onos, ovs, tmp_path):
    return Site(rig, onos, ovs, tmp_path)


def test_a_substrate_that_comes_back_takes_its_targets_again(site, rig):
    running = rig.start()
    held = holding(ran=1, upf="300m", queue="10M", meter="20M")
    in_force = (1000, "300m", {SOURCE: 10_000_000}, {SOURCE: 20_000})
    running.enforce(site.spec, a=held)
    running.enforced()
    running.release()
    assert site.settings() == BARE
    until(lambda: not rig.applied())

    running.enforce(site.spec, a=held)
    assert not running.enforcer.released
    running.enforced()
    assert site.settings() == in_force

    running.enforcer.release()  # this time it comes back while the release is under way
    until(lambda: site.settings() != in_force)
    running.enforce(site.spec, a=held)
    running.enforced()
    until(lambda: site.settings() == in_force and rig.applied())
    assert not running.enforcer.released
    running.release()
    assert site.settings() == BARE


def test_two_thousand_slices_cost_the_writes_of_one_and_none_while_idle(site, rig, onos):
    running = rig.start()
    active = {f"s{number}": ONE_SLICE for number in range(2000)}
    running.enforce(site.spec, **active)
    running.enforced()
    assert site.settings() == (2000, "2", {SOURCE: 20_000_000}, {SOURCE: 40_000})
    until(lambda: rig.applied().count("deviceId") == 2)

    def writes():
        return len(running.cluster.writes), len(onos.writes), len(site.metering.writes)

    before = writes()
    assert before[0] < 20
    assert before[1:] == (1, 2)
    reads = running.cluster.reads  # the Secret is read again once a period
    until(lambda: running.cluster.reads > reads + 10)
    assert writes() == before
    assert rig.cluster.get(kinds.AGENT.path(rig.name))["metadata"]["generation"] == 1


@pytest.mark.parametrize(
    "part",
    ["bandwidth.reconciler.BandwidthReconciler._read", "cpu.reconciler.CpuReconciler._follow"],
)
def test_a_pass_that_breaks_off_withdraws_enforced_and_in_time_health(site, rig, monkeypatch, part):
    running = rig.start()
    running.enforce(site.spec, a=holding(ran=1, queue="1M"))
    running.enforced()
    assert running.enforcer.healthy
    monkeypatch.setattr("slicebroker.kube.loop.log.disabled", True)
    with monkeypatch.context() as broken:
        broken.setattr(f"slicebroker.enforcement.{part}", lambda *_: 1 / 0)
        running.reaches("a", "InternalError", State.DEGRADED)
        broken.setattr("slicebroker.kube.loop._STUCK", 2)
        until(lambda: not running.enforcer.healthy)
    running.enforced()
    assert running.enforcer.healthy


def test_a_switch_that_is_down_holds_up_no_other_target(site, rig, onos):
    onos.down = True
    running = rig.start()
    running.enforce(site.spec, a=holding(ran=1, queue="1M"), b=holding(upf="300m", meter="2M"))
    running.enforced("b")
    running.reaches("a", "OnosUnavailable", State.DEGRADED)
    until(lambda: site.settings() == (1000, "300m", {}, {SOURCE: 2000}))


def test_by_default_an_enforcer_keeps_its_record_on_the_substrate_for_the_next_one(rig, onos):
    def start():
        callbacks = {"is_leader": lambda: True, "on_change": lambda: None, "on_error": print}
        enforcer = Enforcer(rig.name, rig.cluster, period=0.2, **callbacks)
        rig.callback(enforcer.stop)
        return enforcer

    def annotation():
        metadata = rig.cluster.get(kinds.SUBSTRATE.path(rig.name))["metadata"]
        return metadata.get("annotations", {}).get(ANNOTATION, "")

    spec = link_spec(rig.meter(onos))
    rig.create_substrate(spec)
    first = start()
    first.enforce(SubstrateSpec.model_validate(spec), {"a": holding(link="10M")})
    until(lambda: first.verdict("a").state is State.ENFORCED and onos.url in annotation())
    first.stop()

    second = start()
    second.release()  # it has never seen the spec
    until(lambda: second.released and not annotation())
    assert (onos.flows(), onos.meters()) == ([], [])
