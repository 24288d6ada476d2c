"""How often a slice's status is written on its way to Active."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

from slicebroker.admission.answers.status import RequestState
from slicebroker.api import kinds
from slicebroker.api.conditions import ConditionValue, condition_of
from slicebroker.api.request_status import Phase
from slicebroker.api.times import parse_time
from slicebroker.controller.scheduler.queue import FairQueue
from slicebroker.controller.status import updater
from slicebroker.controller.status.writer import WriteResult
from slicebroker.controller.watch.cache import Cache, CachedObject

NOW = "2026-01-01T00:00:00Z"


class Slice:
    """An updater with one request, whose writes land at once."""

    def __init__(self, monkeypatch):
        self.clock, self.written, self._sent = parse_time(NOW), [], []
        self.queue = FairQueue()
        clocks = SimpleNamespace(monotonic=lambda: self.clock, time=lambda: self.clock)
        monkeypatch.setattr(updater, "request_state", lambda *_: self._current)
        caches = {kind: Cache(kind) for kind in (kinds.REQUEST, kinds.SUBSTRATE)}
        self._records = caches[kinds.REQUEST].records
        self._records["a"] = CachedObject(kinds.REQUEST, "a", "acme", "a", 0, 1, 1, {}, {})
        self._updater = updater.StatusUpdater(caches, None, self, clocks)

    def write_status(self, record, status, urgent):
        self._sent.append(WriteResult(record, status, record.version + 1))

    def announce(self, *_):
        pass

    def backlog(self, namespace):
        for number in range(50):
            self.queue.add(CachedObject(kinds.REQUEST, str(number), namespace, "", 0, 1, 1, {}, {}))

    def becomes(self, phase, reason):
        enforced = ConditionValue(phase is Phase.ACTIVE, reason, reason)
        self._current = RequestState(
            phase, "", ConditionValue(True, "", ""), enforced, {"startTime": NOW}
        )
        self._updater.review(["a"])
        self._publish()

    def wait(self, seconds):
        self.clock += seconds
        self._updater.each_second()
        self._publish()

    def _publish(self):
        self._updater.publish(self)
        while self._sent:
            result = self._sent.pop()
            self._updater.on_written(result)
            self._records["a"] = replace(result.record, status=result.status)
            self.written.append(condition_of(result.status, "Enforced")["reason"])


@pytest.fixture
def resizing(monkeypatch):
    one = Slice(monkeypatch)
    for reason in ("Applying", "WaitingForMeter", "Resizing"):
        one.becomes(Phase.PROVISIONING, reason)
    return one


@pytest.mark.parametrize("phase", [Phase.ACTIVE, Phase.DEGRADED, Phase.COMPLETED])
def test_passing_waits_are_not_written_and_a_new_phase_is_at_once(resizing, phase):
    resizing.becomes(phase, "Last")
    assert resizing.written == ["Applying", "Last"]


def test_a_wait_that_lasts_is_written_once(resizing):
    resizing.wait(1)
    assert resizing.written == ["Applying"]
    for _ in range(5):
        resizing.wait(1)
        assert resizing.written == ["Applying", "Resizing"]


@pytest.mark.parametrize(
    ("namespace", "phase"),
    [("other", Phase.ACTIVE), ("acme", Phase.DEGRADED), ("acme", Phase.COMPLETED)],
)
def test_a_backlog_delays_neither_bad_news_nor_another_tenant(resizing, namespace, phase):
    resizing.backlog(namespace)
    resizing.becomes(phase, "Last")
    assert resizing.written == ["Applying", "Last"]


@pytest.mark.parametrize("ends_by", ["the backlog going", "time"])
def test_a_tenant_hears_of_its_decisions_before_it_hears_of_active(resizing, ends_by):
    resizing.backlog("acme")
    resizing.becomes(Phase.ACTIVE, "Enforced")
    resizing.wait(29)
    assert resizing.written == ["Applying"]
    if ends_by == "the backlog going":
        resizing.queue = FairQueue()
    resizing.wait(1 if ends_by == "time" else 0)
    assert resizing.written == ["Applying", "Enforced"]
