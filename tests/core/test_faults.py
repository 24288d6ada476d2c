"""A slow or broken core, and what it may not do to slices that it does not concern."""

import dataclasses
import threading

import pymongo
import pytest

from slicebroker.enforcement.contract import State
from slicebroker.enforcement.core import reconciler
from tests.core.handovers import (
    A1,
    A2,
    B1,
    IMPATIENT,
    exclusive,
    held_by,
    let_passes_go_by,
    running,
    states,
)
from tests.enforcement.rig import ONE, PATIENT, TWO, until

listing_core = pytest.mark.parametrize("core", [True], ids=["2.7.7"], indirect=True)


def test_a_new_leader_without_the_database_blames_no_session(rig, spec, core, database):
    running(rig, spec, core).enforcer.stop()
    database.process.kill()
    watched = rig.start(deadlines=IMPATIENT)
    watched.enforce(spec, a=held_by("a", A1, A2))
    said = watched.reaches("a", "DatabaseUnavailable", State.DEGRADED).message
    assert "not yet known to be subscribed" in said and exclusive(watched, "a").holds is None
    database.start()
    watched.enforced()
    assert core.deregistered == []


@listing_core
def test_giving_up_on_a_database_does_not_wait_for_it(rig, spec, core, monkeypatch):
    watched = running(rig, spec, core, dataclasses.replace(PATIENT, give_up=0))
    closing, may_close, close = threading.Event(), threading.Event(), pymongo.MongoClient.close
    monkeypatch.setattr(
        pymongo.MongoClient, "close", lambda c: (closing.set(), may_close.wait(), close(c))
    )
    watched.enforce({key: value for key, value in spec.items() if key != "core"})
    assert closing.wait(60)
    stopping = threading.Thread(target=watched.enforcer.stop, daemon=True)
    stopping.start()
    stopping.join(30)
    stopped = not stopping.is_alive()
    may_close.set()
    assert stopped


@listing_core
def test_endpoints_take_turns_at_the_amf(rig, spec, core, database):
    many = [f"0010115{number:08}" for number in range(12)]
    for imsi in many:
        database.add_sim(imsi)
    watched = rig.start()
    watched.enforce(spec, big=held_by("a", *many), small=held_by("b", B1, snssai=TWO))
    watched.enforced()
    for imsi in many:
        core.attach(imsi, ONE)
    core.attach(B1, TWO)
    until(lambda: states(watched, "small") == {B1: "Attached"})
    watched.enforce(spec)
    until(lambda: not core.sessions())
    assert core.deregistered.index(B1) == 1


@listing_core
def test_a_session_that_never_ends_costs_its_device_two_deregistrations(
    rig, spec, core, monkeypatch, caplog
):
    monkeypatch.setattr(reconciler, "_RETRY_SECONDS", 0.5)
    watched = running(rig, spec, core)
    until(lambda: states(watched, "a")[A1] == "Attached")
    monkeypatch.setattr(core, "detach", lambda *_: None)
    watched.enforce(spec)
    until(lambda: len(core.deregistered) == 2 and "did not end a session" in caplog.text)
    let_passes_go_by(watched, 20)
    assert core.deregistered == [A1, A1]


@listing_core
def test_on_a_shared_endpoint_a_slice_stays_enforced_while_another_leaves(rig, spec, core):
    spec["endpoints"][0]["shared"] = True
    watched = rig.start(deadlines=IMPATIENT)
    watched.enforce(spec, a=held_by("a", A1), b=held_by("b", B1))
    watched.enforced()
    core.attach(A1, ONE)
    until(lambda: states(watched, "a") == {A1: "Attached"})
    assert exclusive(watched, "b")[:2] == (False, "Shared")
    core.amf_down = True
    watched.enforce(spec, b=held_by("b", B1))
    until(lambda: watched.enforcer.verdict("b").access)
    until(lambda: exclusive(watched, "b").reason == "EndingSessions")
    watched.enforced()


@listing_core
def test_sessions_from_before_a_match_was_changed_are_not_held_against_it(rig, spec, core):
    watched = running(rig, spec, core)
    until(lambda: states(watched, "a")[A1] == "Attached")
    core.detach(A1)
    until(lambda: states(watched, "a")[A1] == "Subscribed")
    spec["endpoints"][0]["match"] = {"ipv4Src": "10.10.3.77"}
    watched.enforce(spec, b=held_by("b", B1))
    watched.enforced()
