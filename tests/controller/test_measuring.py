"""Steps 3 to 5 of a round, on a clock of our own: commit, enforce and measure."""

from types import SimpleNamespace

import pytest

from slicebroker.admission.bookings.ledger import Reservation
from slicebroker.admission.sizing.catalog import Catalog
from slicebroker.api import kinds
from slicebroker.controller.enforcers import Enforcers
from slicebroker.controller.ledger import format as ledger_format
from slicebroker.controller.ledger.boost_record import BOOSTS
from slicebroker.controller.ledger.format import Contents, Entry
from slicebroker.controller.ledger.manager import LedgerManager
from slicebroker.controller.ledger.state import SubstrateState
from slicebroker.controller.ledger.store import StoredLedger
from slicebroker.controller.measuring.manager import Measuring
from slicebroker.controller.measuring.reports import Report, Reports
from slicebroker.controller.members import with_members
from slicebroker.controller.status.events import events_between
from slicebroker.controller.status.request import request_state
from slicebroker.controller.watch.cache import Cache, CachedObject
from slicebroker.enforcement.contract import State, Verdict
from slicebroker.kube.client import ApiError
from slicebroker.telemetry.history import UNAVAILABLE
from slicebroker.telemetry.poller import Poll
from slicebroker.telemetry.queries import Snapshot
from tests.cluster.looks import condition
from tests.telemetry.simulation import LAB, TELEMETRY, substrate

START = 1_000_000_000
SLICE = {"sliceClass": "lab", "value": 1, "duration": "1h", "users": 4, "sla": {"maxDelayMs": 50}}
READ_BACK, APPLYING = Verdict(State.ENFORCED, "Enforced", ""), Verdict(State.PENDING, "On", "")


class Rig:
    """It is its own clock, API server, enforcer and poller, for the slice `a`."""

    def __init__(self):
        self.now, self.stored, self.refusal = START, None, None
        self.boost_verdict, self.events, self.writes = READ_BACK, [], 0
        self.caches = {kind: Cache(kind) for kind in (kinds.REQUEST, kinds.CLASS, kinds.SUBSTRATE)}
        self.record = self._cache(kinds.REQUEST, "a", SLICE)
        self._cache(kinds.CLASS, "lab", {"substrate": "lab", "model": "lab-chain"})
        self.lead()
        self.book("a", START, 100)

    def lead(self):
        stored = StoredLedger(self, "lab", self.stored)
        contents = ledger_format.read("lab", stored.spec) if stored.spec else Contents()
        self.ledgers = LedgerManager(self, self.caches, clock=self)
        self.state = self.ledgers.states["lab"] = SubstrateState(stored, contents, substrate())
        self.poller = SimpleNamespace(latest=None, telemetry=self.state.ledger.substrate.telemetry)
        self.poller.stop = lambda: None
        self._enforcers = Enforcers(lambda _: self)
        self._measuring = Measuring(self.caches, Catalog(), lambda *_: self.poller, self)

    def book(self, uid, start, cpu):
        booking = Reservation(uid, "acme", uid, "1-000001", start, START + 3600, {"ran-cpu": cpu})
        self.state.adopt(Entry(booking, "", 0))

    def run(self, seconds, delay=None, offered=2):
        """Without a delay, no poll ends. Returns the status."""
        for _ in range(seconds):
            self.now += 1
            if delay is not None:
                values = {"delayMs": delay, "offeredMbps": offered, "shortage of ran-cpu": 0.9}
                snapshot = Snapshot({name: {"1-000001": value} for name, value in values.items()})
                self.poller.latest = Poll(self.now, snapshot)
            self._round()
            self._round()
        return self.record.status

    @property
    def lent(self):
        return self.active["a/boost"].amounts["ran-cpu"] if "a/boost" in self.active else 0

    def _round(self):
        self.ledgers.commit()
        changed = self._enforcers.sync(self.ledgers) + self._enforcers.take_verdicts(self.ledgers)
        if "a" in changed + self._measuring.sync(self.ledgers, changed):
            current = request_state(self.record, self.ledgers, SimpleNamespace(invalid={}))
            status = current.status(self.now, self.record.status, 1)
            self.events += [event.reason for event in events_between(self.record.status, status)]
            self.writes += status != self.record.status
            self.record.status = status

    def _cache(self, kind, name, spec):
        record = self.caches[kind].records[name] = CachedObject(
            kind, name, "", name, 0, 1, 1, spec, {}
        )
        return record

    def time(self):
        return self.now

    monotonic = time

    def call(self, method, path, body, **_):
        if self.refusal:
            raise self.refusal
        self.stored = body | {"metadata": body["metadata"] | {"uid": "ledger"}}
        return self.stored

    def enforce(self, spec, active):
        self.active = active

    def verdict(self, key):
        return self.boost_verdict if key.endswith("/boost") else READ_BACK

    def inherit(self, recorded): ...

    def take_changed(self):
        return []


@pytest.fixture
def rig():
    made = Rig()
    assert condition(made.run(1), "SLAMet")["reason"] == "NotMeasuredYet"
    made.events.clear()
    return made


def test_a_slice_keeps_its_devices_while_its_replacement_cannot_be_stored(rig):
    rig.record.spec = SLICE | {"devices": ["001011000000001"]}
    rig.refusal, old = ApiError(429, "later"), rig.state.ledger.reservations["a"]
    rig.state.hand_over(old, "b", rig.now)
    rig.run(70)
    assert "a" not in rig.state.ledger.reservations
    members = with_members(rig.state, rig.ledgers.requests, 30)["a"].members
    assert members.devices == ("001011000000001",)


def reason(status):
    return condition(status, "SLAMet")["reason"]


def test_a_status_is_written_only_when_it_says_something_new(rig):
    assert rig.run(2, delay=20)["delivered"] == {"delayMs": 20, "missedPercent": 0}
    before = rig.writes
    for second in range(300):
        rig.run(1, delay=20 + second % 5)
    assert rig.writes == before and rig.events == ["SLAMet"]
    for second in range(100):
        rig.run(1, delay=5 + 40 * (second % 3 == 0))
    assert 0 < rig.writes - before <= 10
    assert BOOSTS not in rig.stored["metadata"]["annotations"]


def test_the_model_says_what_was_booked_if_the_class_does_not(rig):
    assert reason(rig.run(20, delay=500, offered=4)) == "AboveBookedRate" and not rig.lent


def test_a_boost_is_stored_then_enforced_then_shown(rig):
    rig.refusal, rig.boost_verdict = ApiError(429, "later"), APPLYING
    assert reason(rig.run(10, delay=80)) == "Boosting"
    assert rig.state.boosts.wanted.amounts and not rig.lent
    rig.refusal = None
    assert "boost" not in rig.run(10, delay=80) and rig.lent == 10
    rig.boost_verdict = Verdict(State.DEGRADED, "AgentDown", "")
    assert reason(rig.run(10, delay=80)) == "BoostNotEnforced" and rig.lent == 10
    rig.boost_verdict = READ_BACK
    status = rig.run(5, delay=30)
    assert (status["phase"], reason(status), status["boost"]) == (
        "Active",
        "Met",
        {"ran-cpu": "10m"},
    )
    assert rig.events == ["SLAMissed", "SLAMissed", "BoostChanged", "SLAMet"]


def test_a_booked_slice_gets_its_room_even_if_the_ledger_cannot_be_written(rig):
    rig.book("booked", START + 100, 900)
    assert rig.run(5, delay=80)["boost"]
    rig.refusal = ApiError(429, "later")
    assert "boost" not in rig.run(70) and not rig.lent and "booked" not in rig.active
    rig.lead()  # a successor finds the boost still stored
    assert rig.state.boosts.wanted.amounts
    rig.run(30)
    assert rig.active.keys() == {"a", "booked"}


def test_a_new_leader_keeps_the_boost_and_the_record_and_writes_nothing(rig):
    rig.run(5, delay=80)
    before, lent = rig.run(95, delay=30), rig.lent
    rig.lead()
    rig.run(3)
    assert rig.run(3, delay=30) == before and rig.lent == lent > 0
    assert 3 < rig.state.reports["a"].delivered["missedPercent"] < 7


def test_a_poll_that_never_ends_is_unknown_and_changes_no_boost(rig):
    boost = rig.run(5, delay=80)["boost"]
    assert reason(rig.run(59)) == "Boosting"
    status = rig.run(600)
    assert (reason(status), status["boost"]) == ("TelemetryUnavailable", boost)
    assert status["delivered"].keys() == {"missedPercent"} and rig.state.measuring.holds is False


def test_a_bug_in_measuring_ends_no_round(rig, monkeypatch):
    rig.run(5, delay=20)
    monkeypatch.setattr("slicebroker.telemetry.history.judge", None)
    status = rig.run(3, delay=20)
    assert (status["phase"], reason(status)) == ("Active", "TelemetryUnavailable")
    assert rig.state.measuring.reason == "Failed"


def test_removing_the_configuration_takes_everything_back(rig):
    assert rig.run(5, delay=80)["boost"]
    rig.state.follow(rig._cache(kinds.SUBSTRATE, "lab", LAB | {"telemetry": TELEMETRY}))
    assert rig.run(1)["boost"]
    rig.state.follow(rig._cache(kinds.SUBSTRATE, "lab", LAB))
    status = rig.run(1)
    assert status.keys().isdisjoint({"boost", "delivered"}) and not rig.lent
    assert [each["type"] for each in status["conditions"]] == ["Admitted", "Enforced", "Ready"]


def test_a_slice_that_ended_keeps_the_time_that_it_missed(rig):
    rig.run(5, delay=80)
    rig.now += 3600
    status = rig.run(1)
    assert (status["phase"], status["delivered"]) == ("Completed", {"missedPercent": 100})
    assert "boost" not in status and not rig.active and not rig.state.reports


@pytest.mark.parametrize("damaged", ["junk", ledger_format.pack([1]), ledger_format.pack({"a": 1})])
def test_a_damaged_record_of_boosts_costs_no_booking(rig, damaged):
    rig.stored["metadata"]["annotations"][BOOSTS] = damaged
    rig.lead()
    assert rig.run(1)["phase"] == "Active" and rig.active.keys() == {"a"}


def test_an_outage_of_prometheus_floods_no_queue_and_a_boost_waits_for_none(rig):
    reports = Reports("lab", rig)
    for number in range(1000):
        reports.offer(str(number), Report(UNAVAILABLE, {}, {}), None, 10)
    reports.offer("lent", Report(UNAVAILABLE, {}, {"ran-cpu": 10}), None, 10)
    written = reports.take_due()
    assert written[0] == "lent" and len(written) <= 51
    for _ in range(45):
        rig.now += 1
        written += reports.take_due()
    assert written[1:] == [str(number) for number in range(1000)]
