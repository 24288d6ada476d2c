"""A method is one class and one row of the table. Everything else follows from these."""

import pytest

from slicebroker.api.substrate import SubstrateSpec
from slicebroker.api.targets import BandwidthMethod, CpuMethod
from slicebroker.diagnostics.targets import check_targets
from slicebroker.enforcement.bandwidth.methods import SHAPERS
from slicebroker.enforcement.bandwidth.shaper import Shaper
from slicebroker.enforcement.bandwidth.shapes import Shape, Shapes, flow_pending
from slicebroker.enforcement.contract import State
from slicebroker.enforcement.cpu.limiter import Limiter
from slicebroker.enforcement.cpu.methods import LIMITERS
from slicebroker.enforcement.tracker import Observation
from slicebroker.enforcement.wiring.plan import target_permissions, targets_to_record
from slicebroker.kube.rbac import Permission
from tests.enforcement.rig import ONE, PATIENT, cpu_spec, holding, link_spec, until


def test_every_method_of_the_api_has_a_row():
    assert LIMITERS.keys() == set(CpuMethod) and SHAPERS.keys() == set(BandwidthMethod)


@pytest.fixture
def limits(monkeypatch):
    """By pod: what a method of our own, in the row of Cgroup, has set."""
    limits = {}

    class InMemory(Limiter):
        needs_agent, needs_record = False, True

        def __init__(self, clients):
            self._substrate = clients.context.substrate

        @staticmethod
        def permissions(target):
            return [Permission("create", "pods/exec", namespace=target.namespace)]

        def owner(self, container):
            return self._substrate if container.key in limits else None

        def read(self, container, setting):
            value = limits.get(container.key)
            return Observation(str(container), value, held=value or 0, deadline=600)

        def set(self, container, limit):
            limits[container.key] = limit

        def restore(self, targeted, in_use, unsynced):
            for key in limits.keys() - in_use:
                del limits[key]
            return True

    monkeypatch.setitem(LIMITERS, CpuMethod.CGROUP, InMemory)
    return limits


def test_a_new_limiter_is_enforced_recorded_checked_and_restored(rig, kubelet, limits):
    rig.create_pods()
    running, spec = rig.start(), cpu_spec(rig.name, "Cgroup")
    running.enforce(spec, a=holding(ran=1, upf="300m"))
    running.enforced()
    assert sorted(limits.values()) == [300, 1500]

    parsed = SubstrateSpec.model_validate(spec)
    assert len(targets_to_record(parsed, with_slices=False).containers) == 3
    assert f"create pods/exec in {rig.name}" in map(str, target_permissions(parsed))
    until(lambda: all(finding.ok for finding in check_targets(rig.name, parsed, rig.cluster)))
    running.release()
    assert limits == {}


def test_a_new_shaper_gets_its_rates_and_its_flows(rig, onos, monkeypatch):
    queues = {}

    class InMemory(Shaper):
        rate_step = 64_000

        def __init__(self, clients):
            pass

        def read(self, rates, flows):
            def shape(snssai):
                rate, flow = queues.get(snssai), (flows or {}).get(snssai)
                value, steering = rate if flow and flow.confirmed else None, rate and ("QUEUE", 7)
                return Shape(value, True, rate or 0, steering, flow_pending(snssai))

            return Shapes({snssai: shape(snssai) for snssai in rates})

        def write(self, rates, keep, flows):
            changed = queues != rates
            queues.clear()
            queues.update(rates)
            return changed

    monkeypatch.setitem(SHAPERS, BandwidthMethod.METER, InMemory)
    running = rig.start()
    running.enforce(link_spec(rig.meter(onos)), a=holding(link="100k"))
    running.enforced()
    (flow,) = onos.flows()
    assert queues == {ONE: 128_000} and flow["treatment"]["instructions"][0]["queueId"] == 7
    running.release()
    assert (queues, onos.flows()) == ({}, [])


def test_deadlines_run_on_the_clock_that_the_enforcer_is_given(rig, kubelet):
    class Clock:
        now = 1000.0

        def monotonic(self):
            return self.now

    rig.create_pods()
    clock = Clock()
    running = rig.start(clock=clock)
    running.enforce(cpu_spec(rig.name), a=holding(ran=1))
    running.enforced()
    kubelet.paused = True
    running.enforce(cpu_spec(rig.name), b=holding(ran=2))
    running.reaches("b", "Resizing", State.PENDING)

    def overdue():
        clock.now += PATIENT.resize
        return running.enforcer.verdict("b").state is State.DEGRADED

    until(overdue)
    assert "after more than 600 s" in running.enforcer.verdict("b").message
