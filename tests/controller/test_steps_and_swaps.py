"""What the enforcer is given around a step of a profile, and around a replacement."""

import pytest

from slicebroker.admission.bookings.reservation import Reservation, Step
from slicebroker.api import kinds
from slicebroker.controller.ledger.changes import Book, HandOver
from tests.cluster.looks import condition
from tests.controller.rig import APPLYING, SLICE, START
from tests.telemetry.simulation import substrate

SLOT = START // 60 * 60  # the start of the slot that the rig begins in
GROWS, SHRINKS = SLOT + 600, SLOT + 1200


@pytest.fixture
def rig(new_rig):
    """The slice `a` has 100m for 1 user, then 600m for 4, then 200m for 2, of 1 core in all."""
    made = new_rig(substrate().manifest())
    profile = [{"after": "9m", "users": 4}, {"after": "19m", "users": 2}]
    cpus = zip((START, GROWS, SHRINKS), (100, 600, 200), strict=True)
    steps = tuple(Step(start, {"ran-cpu": cpu}) for start, cpu in cpus)
    made.book("a", START, 600, spec=SLICE | {"users": 1, "profile": profile}, steps=steps)
    assert made.run(1)["currentStep"] == 0
    return made


def cpu(rig):
    return sum(held.amounts["ran-cpu"] for held in rig.active.values())


def read_back_anew_at_the_next_change(rig):
    enforcer = rig.enforcer
    enforcer.enforce = lambda _, active: vars(enforcer).update(
        active=active, verdicts={"a": APPLYING}
    )


def test_a_slice_grows_before_its_step_and_shrinks_at_it_and_stays_active(rig):
    seen = []
    for moment in (GROWS - 31, GROWS - 30, GROWS, SHRINKS - 1, SHRINKS):
        if moment in (GROWS, SHRINKS):  # it was in force all along
            read_back_anew_at_the_next_change(rig)
        status = rig.until(moment)
        seen.append((cpu(rig), status["currentStep"], status["phase"]))
        vars(rig.enforcer).pop("enforce", None)
        rig.enforcer.verdicts = {}
        rig.settle()
    steps = [(100, 0), (600, 0), (600, 1), (600, 1), (200, 2)]
    assert seen == [(*each, "Active") for each in steps]
    assert rig.events_of("a").count("StepStarted") == 2


def test_early_growth_takes_only_what_is_unsold_and_then_the_step_is_provisioned(rig):
    rig.book("b", START, 750, end=GROWS, snssai="1-000002")
    rig.until(GROWS - 10)
    assert cpu(rig) == 1000 and rig.active["a/growth"].amounts == {"ran-cpu": 150}
    read_back_anew_at_the_next_change(rig)
    status = rig.until(GROWS)
    assert (cpu(rig), status["phase"], status["currentStep"]) == (600, "Provisioning", 1)


def test_a_new_leader_finds_the_steps_in_the_ledger(rig):
    rig.now = GROWS + 5
    rig.lead()
    assert cpu(rig) == 600


def test_sla_met_follows_the_users_of_the_step(rig):
    def reason(delay):
        return condition(rig.run(20, delay=delay, offered=2), "SLAMet")["reason"]

    assert reason(500) == "AboveBookedRate"
    rig.until(GROWS)
    assert reason(20) == "Met"
    assert condition(rig.run(20, delay=500, offered=2), "SLAMet")["status"] == "False"


def test_the_old_slice_is_enforced_and_says_nothing_until_its_swap_is_stored(rig):
    rig.refuse(kinds.LEDGER)
    rig.create(kinds.REQUEST, "b", SLICE | {"replaces": "a"}, "acme")
    new = Reservation("b", "acme", "b", "1-000001", rig.now, START + 3600, {"ran-cpu": 3}, (), "a")
    rig.draft.propose(HandOver("a", "b", rig.now), Book(new))
    rig.book("other", rig.now, 50)  # so that the enforcer is told anew
    assert "replacedBy" not in rig.run(70) and rig.active.keys() == {"a", "other"}
    assert rig.status("b") == {}
    rig.refuse(kinds.LEDGER, None)
    rig.refuse(kinds.REQUEST)
    rig.run(3)
    assert rig.active.keys() == {"b", "other"} and "a" not in rig.stored
    rig.refuse(kinds.REQUEST, None)
    rig.lead()  # its status has not been written, and its row is gone
    assert (rig.status("a")["phase"], rig.status("a")["replacedBy"]) == ("Completed", "b")


def test_a_slice_keeps_its_devices_while_its_replacement_cannot_be_stored(new_rig):
    secret = {"namespace": "slicebroker", "name": "open5gs"}
    spec = substrate().manifest() | {"core": {"open5gs": {"databaseSecret": secret}}}
    spec["endpoints"] = [endpoint | {"dnn": "internet"} for endpoint in spec["endpoints"]]
    rig = new_rig(spec)
    rig.book("a", START, 100, spec=SLICE | {"devices": ["001011000000001"]})
    rig.run(1)
    rig.refuse(kinds.LEDGER)
    rig.draft.propose(HandOver("a", "b", rig.now))
    rig.run(70)
    assert rig.draft.proposed.ledger.reservations["a"].end == START + 1
    assert rig.active["a"].members.devices == ("001011000000001",)


def test_a_step_that_is_not_read_back_in_time_is_no_longer_shown_as_enforced(rig):
    rig.until(SHRINKS - 1)
    read_back_anew_at_the_next_change(rig)
    rig.enforcer.take_changed = list
    assert [rig.run(seconds)["phase"] for seconds in (10, 10)] == ["Active", "Provisioning"]


def test_nothing_grows_into_what_an_uncommitted_swap_gives_up(rig):
    rig.book("b", START, 400, end=SHRINKS, snssai="1-000002")
    rig.book("c", START, 500, end=GROWS, snssai="1-000002")
    rig.until(GROWS - 70)
    rig.refuse(kinds.LEDGER)
    rig.draft.propose(HandOver("b", "smaller", rig.now))
    rig.until(GROWS - 10)
    assert cpu(rig) == 1000
