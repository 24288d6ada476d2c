"""Handing an endpoint over: the real enforcer and MongoDB, with a stand-in for the AMF and SMF."""

import pytest

from slicebroker.enforcement.contract import ActiveSlice, Members, State
from testbed.servers.mongodb import slice_entry
from tests.core.handovers import (
    A1,
    A2,
    B1,
    B2,
    DEFAULT,
    IMPATIENT,
    STRANGER,
    exclusive,
    held_by,
    let_passes_go_by,
    running,
    states,
)
from tests.enforcement.rig import ONE, TWO, until


def test_the_next_slice_is_enforced_only_once_the_last_tenants_sessions_have_ended(
    rig, spec, core, database
):
    watched = running(rig, spec, core)
    assert database.slices_of(A1) == ["9-000009", ONE] and exclusive(watched, "a").holds
    core.amf_down = True
    watched.enforce(spec, b=held_by("b", B1))
    said = watched.reaches("b", "EndingSessions", State.PENDING).message
    assert A1 not in said and exclusive(watched, "b").holds is False
    until(lambda: database.slices_of(A1) == ["9-000009"])
    assert State.ENFORCED not in {verdict.state for verdict in watched.history["b"]}
    core.amf_down = False
    watched.enforced()
    assert core.sessions() == set() and database.slices_of(B1) == ["9-000009", ONE]
    assert set(core.deregistered) == ({A1} if core.lists else {A1, A2})
    core.attach(B1, ONE)
    until(lambda: states(watched, "b") == {B1: "Attached"})
    assert exclusive(watched, "b").holds


def test_a_device_that_ignores_its_deregistration_is_waited_for(rig, spec, core):
    """Like srsUE: its session leaves the SMF, while the gNB still passes on what it sends."""
    watched = running(rig, spec, core)
    core.lingering.add(A1)
    watched.enforce(spec, b=held_by("b", B1))
    until(lambda: not core.sessions() and states(watched, "b") == {B1: "Subscribed"})
    let_passes_go_by(watched, 10)
    assert watched.enforcer.verdict("b").reason == "EndingSessions"
    core.lingering.clear()
    watched.enforced()
    assert core.deregistered.count(A1) == 1


def test_a_new_operator_ends_the_sessions_that_the_last_one_could_not(rig, spec, core, database):
    first = running(rig, spec, core)
    core.amf_down = True
    first.enforce(spec)
    until(lambda: database.slices_of(A1) == ["9-000009"])
    first.enforcer.stop()
    core.amf_down = False
    rig.start().enforce(spec)
    until(lambda: not core.sessions())
    until(lambda: not database.subscribers.find_one({"slicebroker_leaving": {"$exists": True}}))


def booked_again_before_its_session_ended(rig, spec, core, database, meanwhile=lambda: None):
    watched = running(rig, spec, core)
    core.attach(A2, ONE)
    until(lambda: set(states(watched, "a").values()) == {"Attached"})  # the SMF has been read
    core.amf_down = True
    watched.enforce(spec)
    until(lambda: database.slices_of(A1) == ["9-000009"])
    meanwhile()
    watched.enforce(spec, again=held_by("a", A1))
    let_passes_go_by(watched, 10)
    return watched


def test_a_device_that_is_booked_again_before_its_session_ended_is_let_in(
    rig, spec, core, database
):
    watched = booked_again_before_its_session_ended(rig, spec, core, database)
    core.amf_down = False
    watched.enforced()
    until(lambda: not database.subscribers.find_one({"slicebroker_leaving": {"$exists": True}}))
    assert ONE in database.slices_of(A1) and (A1 in core.deregistered) == (not core.lists)


def test_a_session_is_ended_if_its_device_was_booked_again_but_never_subscribed(
    rig, spec, core, database
):
    full = {"$push": {"slice": {"$each": [slice_entry(20, n) for n in range(7)]}}}
    watched = booked_again_before_its_session_ended(
        rig, spec, core, database, lambda: database.subscribers.update_one({"imsi": A1}, full)
    )
    watched.enforce(spec)
    core.amf_down = False
    until(lambda: not core.sessions())
    assert A1 in core.deregistered


def test_a_replacement_disconnects_only_the_device_that_it_drops(rig, spec, core, database):
    watched = running(rig, spec, core)
    core.attach(A2, ONE)
    watched.enforce(spec, next=held_by("a", A1))
    until(lambda: core.sessions() == {(A1, ONE)})
    watched.enforced()
    watched.enforce(spec, last=ActiveSlice(ONE, {"link": 10**9}, Members("a", ONE, None)))
    watched.enforced()
    assert set(core.deregistered) == {A2} and list(states(watched, "last")) == [A1]


def test_a_device_without_a_session_is_not_deregistered(rig, spec, core, database):
    """That would end its sessions on other slices."""
    watched = rig.start()
    watched.enforce(spec, one=held_by("a", A1), two=held_by("a", A1, snssai=TWO))
    watched.enforced()
    core.attach(A1, TWO)
    watched.enforce(spec, two=held_by("a", A1, snssai=TWO), b=held_by("b", B1))
    watched.enforced()
    assert core.sessions() == {(A1, TWO)} and core.deregistered == []


def test_each_device_says_why_it_cannot_be_subscribed(rig, spec, core, database):
    unknown, full, bare, other_dnn = (f"0010119000000{n}" for n in range(4))
    database.add_sim(full, DEFAULT, *(slice_entry(20, n) for n in range(7)))
    database.add_sim(bare, slice_entry(9, 9))
    database.add_sim(other_dnn, DEFAULT, slice_entry(1, 1, "ims"))
    before = list(database.subscribers.find({"imsi": {"$ne": A1}}))
    watched = rig.start()
    watched.enforce(spec, a=held_by("a", A1, unknown, full, bare, other_dnn, B1))
    watched.enforced()
    assert list(states(watched, "a").values()) == [
        *("Subscribed", "UnknownSim", "TooManySlices", "NoDefaultSlice", "OtherDnn", "NotAllowed")
    ]
    assert list(database.subscribers.find({"imsi": {"$ne": A1}})) == before


def test_a_stranger_who_was_subscribed_by_hand_is_reported_and_left_alone(
    rig, spec, core, database
):
    by_hand = {"imsi": STRANGER}, {"$push": {"slice": slice_entry(1, 1)}}
    database.subscribers.update_one(*by_hand)
    watched = rig.start(deadlines=IMPATIENT)
    watched.enforce(spec, a=held_by("a", A1))
    watched.enforced()
    assert exclusive(watched, "a")[:2] == (False, "OthersSubscribed")
    core.attach(STRANGER, ONE)
    core.attach(A1, ONE)
    watched.reaches("a", "ForeignSessions", State.DEGRADED)
    assert core.deregistered == [] and ONE in database.slices_of(STRANGER)


def test_a_session_whose_subscription_was_removed_by_hand_is_ended_or_reported(rig, spec, core):
    core.attach(STRANGER, ONE)
    watched = rig.start(deadlines=IMPATIENT)
    watched.enforce(spec, a=held_by("a", A1))
    if not core.lists:
        watched.reaches("a", "ForeignSessions", State.DEGRADED)
        core.detach(STRANGER)
    watched.enforced()
    assert core.sessions() == set()


def test_a_hanging_amf_or_a_dead_smf_holds_up_no_other_slice(rig, spec, core):
    watched = running(rig, spec, core, IMPATIENT)
    core.amf_down = True
    watched.enforce(spec, b=held_by("b", B1), other=held_by("b", B2, snssai=TWO))
    watched.reaches("b", "AmfUnavailable", State.DEGRADED)
    watched.enforced("other")
    core.amf_down, core.smf_down = False, True
    watched.enforced()
    until(lambda: exclusive(watched, "b")[:2] == (None, "SessionsUnknown"))
    assert core.sessions() == set()


def test_a_dead_database_holds_up_only_the_slices_that_need_a_write(rig, spec, core, database):
    watched = running(rig, spec, core, IMPATIENT)
    database.process.kill()
    a = held_by("a", A1, A2)
    watched.enforce(spec, a=a, plain=held_by("b", snssai=TWO))
    watched.enforced()
    until(lambda: exclusive(watched, "a")[:2] == (None, "DatabaseUnavailable"))
    watched.enforce(spec, a=a, b=held_by("b", B1, snssai=TWO))
    watched.reaches("b", "DatabaseUnavailable", State.DEGRADED)
    assert states(watched, "b") == {B1: "Pending"} and watched.never_flapped("a")
    database.start()
    watched.enforced()


def test_without_an_amf_the_status_says_that_sessions_may_go_on(rig, spec, core, database):
    del spec["core"]["open5gs"]["sessions"]
    before = database.subscribers.find_one({"imsi": A1})
    watched = running(rig, spec, core)
    watched.enforce(spec, b=held_by("b", B1))
    watched.enforced()
    assert exclusive(watched, "b")[:2] == (None, "SessionsUnknown")
    assert database.subscribers.find_one({"imsi": A1}) == before


def test_a_subscription_that_somebody_removes_is_made_again(rig, spec, core, database):
    running(rig, spec, core)
    database.subscribers.update_one({"imsi": A1}, {"$pull": {"slice": {"sst": 1}}})
    until(lambda: ONE in database.slices_of(A1))
    assert core.deregistered == []


def test_a_core_that_leaves_the_substrate_is_cleared_even_by_a_later_operator(
    rig, spec, core, database
):
    before = list(database.subscribers.find())
    rig.enforce_and_stop(spec, a=held_by("a", A1))
    core.attach(A1, ONE)
    later = rig.start()
    later.enforce({key: value for key, value in spec.items() if key != "core"})
    later.release()
    assert list(database.subscribers.find()) == before and core.sessions() == set()


@pytest.mark.parametrize("core", [True], indirect=True)
def test_a_limit_that_the_sessions_pass_by_is_not_enforced(rig, spec, core):
    spec["endpoints"][0]["match"] = {"ipv4Src": "10.10.4.1"}  # the UPF's N4 address
    watched = running(rig, spec, core)
    assert "10.10.3.1" in watched.reaches("a", "LimitBypassed", State.DEGRADED).message
    for match in ({"ipv4Src": "10.10.3.1", "udpDst": 2152}, {"ipv4Dst": "10.41.0.0/16"}):
        spec["endpoints"][0]["match"], spec["endpoints"][1]["match"] = (
            match,
            {"ipv4Dst": "10.9.9.9", "udpDst": 9},
        )
        watched.enforce(spec, a=held_by("a", A1, A2))
        watched.enforced()


def test_an_snssai_that_the_core_lacks_is_not_enforced_or_not_confirmed(rig, spec, core):
    core.served.remove(ONE)
    watched = rig.start()
    watched.enforce(spec, a=held_by("a", A1))
    if core.lists:
        watched.reaches("a", "SnssaiUnknown", State.DEGRADED)
    else:
        assert "has not confirmed that it serves" in watched.reaches("a", "Enforced").message


@pytest.mark.parametrize("core", [True], indirect=True)
def test_a_long_list_of_sessions_is_read_to_its_end(rig, spec, core):
    for number in range(250):
        core.attach(f"00100{number:010}", TWO)
    watched = running(rig, spec, core)
    until(lambda: states(watched, "a") == {A1: "Attached", A2: "Subscribed"})
    assert len(core.sessions()) == 251  # no slice holds their endpoint, so they are not ours to end
