"""What the enforcer is given around a step of a profile, and around a swap."""

from dataclasses import replace

import pytest

from slicebroker.admission.bookings.reservation import Reservation, Step
from slicebroker.api import kinds
from slicebroker.controller.ledger import format as ledger_format
from slicebroker.controller.ledger.format import Entry, pack, unpack
from slicebroker.errors import Failure
from slicebroker.kube.client import ApiError
from tests.cluster.looks import condition
from tests.controller.test_measuring import APPLYING, READ_BACK, SLICE, START, Rig

SLOT = START // 60 * 60  # the start of the slot that the rig begins in
GROWS, SHRINKS = SLOT + 600, SLOT + 1200


class Stepping(Rig):
    """The slice `a` has 100m for 1 user, then 600m for 4, then 200m for 2, of 1 core in all."""

    def __init__(self):
        super().__init__()
        self.pending = set()
        profile = [{"after": "9m", "users": 4}, {"after": "19m", "users": 2}]
        self.record = self._cache(kinds.REQUEST, "a", SLICE | {"users": 1, "profile": profile})
        steps = zip((START, GROWS, SHRINKS), (100, 600, 200), strict=True)
        held = replace(self.state.ledger.reservations["a"], amounts={"ran-cpu": 600})
        self.state.free("a")
        steps = tuple(Step(start, {"ran-cpu": cpu}) for start, cpu in steps)
        self.state.adopt(Entry(replace(held, steps=steps), "", 0))

    def until(self, moment, **measured):
        self.now = moment - 1
        return self.run(1, **measured)

    def verdict(self, key):
        return APPLYING if key in self.pending else READ_BACK

    def take_changed(self):
        return ["a"]

    @property
    def cpu(self):
        return sum(held.amounts["ran-cpu"] for held in self.active.values())


@pytest.fixture
def rig():
    made = Stepping()
    assert made.run(1)["currentStep"] == 0
    return made


def test_a_slice_grows_before_its_step_and_shrinks_at_it_and_stays_active(rig):
    seen = []
    for moment in (GROWS - 31, GROWS - 30, GROWS, SHRINKS - 1, SHRINKS):
        rig.run(1)
        rig.pending = set()
        if moment in (GROWS, SHRINKS):  # it is read back anew, but was in force all along
            rig.enforce = lambda _, active: vars(rig).update(active=active, pending={"a"})
        status = rig.until(moment)
        seen.append((rig.cpu, status["currentStep"], status["phase"]))
        vars(rig).pop("enforce", None)
        rig.pending, rig.now = set(), rig.now - 1
    steps = [(100, 0), (600, 0), (600, 1), (600, 1), (200, 2)]
    assert seen == [(*each, "Active") for each in steps]
    assert rig.events.count("StepStarted") == 2


def test_early_growth_takes_only_what_is_unsold_and_then_the_step_is_provisioned(rig):
    neighbour = Reservation("b", "acme", "b", "1-000002", START, GROWS, {"ran-cpu": 750})
    rig.state.adopt(Entry(neighbour, "", 0))
    rig.until(GROWS - 10)
    assert rig.cpu == 1000 and rig.active["a/growth"].amounts == {"ran-cpu": 150}
    rig.enforce = lambda _, active: vars(rig).update(active=active, pending={"a"})
    status = rig.until(GROWS)
    assert (rig.cpu, status["phase"], status["currentStep"]) == (600, "Provisioning", 1)


def test_a_new_leader_finds_the_steps_in_the_ledger(rig):
    rig.now = GROWS + 5
    rig.lead()
    rig.run(1)
    assert rig.cpu == 600 and rig.stored["spec"]["formatVersion"] == 2


def test_sla_met_follows_the_users_of_the_step(rig):
    def reason():
        return condition(rig.run(20, delay=20, offered=2), "SLAMet")["reason"]

    rig.run(20, delay=500, offered=2)
    assert condition(rig.record.status, "SLAMet")["reason"] == "AboveBookedRate"
    rig.until(GROWS)
    assert reason() == "Met"
    assert condition(rig.run(20, delay=500, offered=2), "SLAMet")["status"] == "False"


def test_the_old_slice_is_enforced_and_silent_until_its_swap_is_stored(rig):
    rig.refusal = ApiError(429, "later")
    old = rig.state.ledger.reservations["a"]
    rig.state.hand_over(old, "b", rig.now)
    new = Reservation("b", "acme", "b", old.snssai, rig.now, old.end, {"ran-cpu": 300}, (), "a")
    rig.state.adopt(Entry(new, "", 0))
    rig.state.unwritten.add("b")
    rig.book("other", rig.now, 50)  # so that the enforcer is told anew
    assert "replacedBy" not in rig.run(3) and rig.active.keys() == {"a", "other"}
    rig.refusal = None
    status = rig.run(3)
    assert (status["phase"], status["replacedBy"]) == ("Completed", "b")
    assert rig.active.keys() == {"b", "other"}
    rig.until(rig.now + 120)
    rig.lead()  # its status may not have been written, and its row is gone
    assert "a" not in rig.state.ledger.reservations
    assert rig.state.undelivered["a"]["replacedBy"] == "b"


def test_a_row_that_says_more_than_format_2_does_is_left_to_the_newer_release(rig):
    spec = rig.stored["spec"]
    pages = {
        n: pack([[*row[:9], {"later": 1}] for row in unpack(p)]) for n, p in spec["pages"].items()
    }
    for changed in ({"pages": pages}, {"formatVersion": 1}, {"formatVersion": 3}):
        with pytest.raises(Failure, match="run the release that wrote it"):
            ledger_format.read("lab", spec | changed)


def test_a_step_that_is_not_read_back_in_time_is_no_longer_shown_as_enforced(rig):
    rig.until(SHRINKS - 1)
    rig.enforce = lambda _, active: vars(rig).update(active=active, pending={"a"})
    rig.take_changed = list
    assert [rig.run(seconds)["phase"] for seconds in (10, 10)] == ["Active", "Provisioning"]


def test_nothing_grows_into_what_an_unwritten_swap_gives_up(rig):
    old = Reservation("b", "acme", "b", "1-000002", START, SHRINKS, {"ran-cpu": 400})
    rig.state.adopt(Entry(old, "", 0))
    rig.state.adopt(
        Entry(replace(old, uid="c", name="c", end=GROWS, amounts={"ran-cpu": 500}), "", 0)
    )
    rig.until(GROWS - 70)
    rig.refusal = ApiError(429, "later")
    rig.state.hand_over(old, "smaller", rig.now)
    rig.until(GROWS - 10)
    assert rig.cpu == 1000
