from hypothesis import given
from hypothesis import strategies as st

from slicebroker.api.substrate import SubstrateSpec
from slicebroker.enforcement.contract import ActiveSlice, State
from slicebroker.enforcement.errors import TargetError
from slicebroker.enforcement.settings import held_back
from slicebroker.enforcement.tracker import Observation, StatusTracker
from slicebroker.enforcement.wiring.plan import plan
from slicebroker.kube.loop import RateLimiter
from tests.enforcement.rig import ONE, TWO, cpu_spec, holding, link_spec, resource

ONOS = {
    "url": "http://onos.invalid/onos/v1",
    "deviceId": "of:1",
    "credentialsSecret": {"namespace": "a", "name": "b"},
}
CPU = SubstrateSpec.model_validate(cpu_spec("core", more=[resource("licences", "9")]))


def settings(spec, *active):
    return [
        desired.setting for desired in plan(SubstrateSpec.model_validate(spec), active).settings
    ]


def test_a_limit_is_the_base_plus_the_slices_that_use_it():
    active = holding(ONE, ran="1800m", upf="200m"), holding(ONE, ran="1", upf="50m")
    assert settings(cpu_spec("core"), *active) == [3300, 250, None]
    assert settings(cpu_spec("core")) == [500, None, None]
    assert settings(cpu_spec("core", base="0")) == [None, None, None]
    assert settings(cpu_spec("core", base="1m")) == [10, None, None]


def test_resources_without_a_target_and_the_cell_are_only_booked():
    spec = cpu_spec("core", more=[resource("licences", "9")]) | {"cell": {"capacity": "30M"}}
    assert plan(SubstrateSpec.model_validate(spec), ()).booked_only == {"licences", "cell"}


def test_endpoints_that_name_one_upf_add_up():
    spec = cpu_spec("core")
    spec["endpoints"][1]["upf"] = spec["endpoints"][0]["upf"]
    assert settings(spec, holding(ONE, upf="200m"), holding(TWO, upf="300m")) == [500, 500]


def test_a_rate_carries_its_overhead_and_is_rounded_up_to_what_the_switch_counts():
    meter = {"method": "Meter", "onos": ONOS, "overheadPercent": 7.1}
    queue = meter | {"method": "Queue", "ovsdb": {"address": "unix:/none", "port": "eno1"}}
    assert settings(link_spec(queue), holding(link="13500k")) == [14_458_500, None]
    assert settings(link_spec(meter), holding(link="13500k")) == [14_459_000, None]


shares = st.lists(st.integers(0, 20).map(lambda n: n * 100), min_size=2, max_size=2)


@given(before=shares, after=shares)
def test_growth_is_held_back_exactly_while_it_would_exceed_the_capacity(before, after):
    active = [ActiveSlice(s, {"upf": amount}) for s, amount in zip((ONE, TWO), after, strict=True)]
    settings = plan(CPU, active).containers[1:]
    held = {desired.point: amount for desired, amount in zip(settings, before, strict=True)}
    waiting = held_back(settings, held)
    peak = [
        b if g.point in waiting else max(a, b)
        for g, a, b in zip(settings, after, before, strict=True)
    ]
    room = max(2000, sum(after))
    assert sum(peak) <= room or peak == before
    for index, desired in enumerate(settings):
        if desired.point in waiting:
            assert after[index] + peak[1 - index] > room
    shrunk = {point: min(held[point], a) for point, a in zip(held, after, strict=True)}
    assert not held_back(settings, shrunk)


class Gnb:
    """A board, and the gNB's point on it."""

    def __init__(self):
        self.tracker = StatusTracker(lambda: None)

    def plan(self, **cores):
        self.active = {uid: holding(ran=amount) for uid, amount in cores.items()}
        made = plan(CPU, self.active.values())
        self.revision, self.desired = self.tracker.adopt(made, self.active), made.containers[0]

    def read(self, value, **more):
        self.tracker.report(
            self.revision, [(self.desired, Observation("the limit", value, **more))]
        )
        return self.reasons()

    def reasons(self):
        return [self.tracker.verdict(uid, held).reason for uid, held in self.active.items()]


def test_a_slice_is_enforced_only_by_a_setting_that_counted_it():
    gnb = Gnb()
    gnb.plan(a=2)
    assert gnb.reasons() == ["NotReadYet"]
    assert gnb.read(5000) == ["Applying"]  # ample, but not ours
    assert gnb.read(2500, current=False) == ["Applying"]
    assert gnb.read(2500) == ["Enforced"]
    gnb.plan(b=1)
    assert gnb.read(2500) == ["Applying"]


def test_slices_become_enforced_although_the_plan_is_always_ahead_of_the_target():
    gnb = Gnb()
    gnb.plan(a=1)
    gnb.read(5000)
    gnb.plan(a=1, b=1)
    assert gnb.read(1500) == ["Enforced", "Applying"]
    gnb.plan(a=1, b=1, c=1)
    assert gnb.read(2500) == ["Enforced", "Enforced", "Applying"]
    assert gnb.read(1500) == ["Drifted", "Drifted", "Applying"]


def test_an_obstacle_or_a_missed_deadline_spares_the_slices_that_have_their_share():
    gnb = Gnb()
    gnb.plan(a=1)
    gnb.read(1500)
    gnb.plan(a=1, b=1)
    assert gnb.read(1500, obstacle=TargetError("Stuck", "no")) == ["Enforced", "Stuck"]
    gnb.read(1500, deadline=-1)
    states = [gnb.tracker.verdict(uid, held).state for uid, held in gnb.active.items()]
    assert states == [State.ENFORCED, State.DEGRADED]
    assert gnb.read(None, fault=TargetError("Down", "gone")) == ["Down", "Down"]


def test_after_a_restart_a_larger_limit_of_ours_still_covers_the_slices_that_remain():
    shrinking, growing = Gnb(), Gnb()
    shrinking.plan(a=1)
    assert shrinking.read(3500, held=3500) == ["Enforced"]
    growing.plan(a=1, b=1)
    assert growing.read(1500, held=1500) == ["NotReadYet", "NotReadYet"]


def test_resources_without_a_target_are_named_as_booked_only():
    gnb = Gnb()
    active = {"a": holding(ran=1, licences=1), "b": holding(licences=1), "c": holding("9", upf=1)}
    made = plan(CPU, active.values())
    gnb.tracker.report(
        gnb.tracker.adopt(made, active), [(made.containers[0], Observation(value=1500))]
    )
    a, b, c = (gnb.tracker.verdict(uid, held) for uid, held in active.items())
    assert a.message == "Read back from the targets: ran; booked only: licences."
    assert (b.state, c.reason) == (State.BOOKED_ONLY, "EndpointGone")


@given(st.lists(st.integers(0, 40), max_size=60))
def test_the_pace_of_plans_is_that_of_a_token_bucket(gaps):
    clock, tenths = [0], 30
    pace = RateLimiter(3, 10, lambda: clock[0])
    for gap in gaps:
        clock[0] += gap
        tenths = min(30, tenths + gap)
        assert pace.take_turn() == (tenths >= 10)
        tenths -= 10 * (tenths >= 10)
