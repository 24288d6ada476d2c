"""How often a slice's status is written on its way to Active."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

from slicebroker.admission.status import Standing
from slicebroker.api import kinds
from slicebroker.api.conditions import Fact
from slicebroker.api.request import Phase
from slicebroker.controller import publisher
from slicebroker.controller.cache import Cache, Record
from slicebroker.controller.outbox import Delivery

NOW = "2026-01-01T00:00:00Z"


class Slice:
    """A publisher with one request, whose writes land at once."""

    def __init__(self, monkeypatch):
        self.clock, self.written, self._sent = 0, [], []
        clocks = SimpleNamespace(monotonic=lambda: self.clock, time=lambda: self.clock)
        monkeypatch.setattr(publisher, "time", clocks)
        monkeypatch.setattr(publisher, "standing_of", lambda *_: self._standing)
        caches = {kind: Cache(kind) for kind in (kinds.REQUEST, kinds.SUBSTRATE)}
        self._records = caches[kinds.REQUEST].records
        self._records["a"] = Record(kinds.REQUEST, "a", "acme", "a", 0, 1, 1, {}, {})
        self._publisher = publisher.Publisher(caches, None, self)

    def write_status(self, record, status, urgent):
        self._sent.append(Delivery(record, status, record.version + 1))

    def announce(self, *_):
        pass

    def becomes(self, phase, reason):
        enforced = Fact(phase is Phase.ACTIVE, reason, reason)
        self._standing = Standing(phase, "", Fact(True, "", ""), enforced, {"startTime": NOW})
        self._publisher.review(["a"])
        self._publish()

    def wait(self, seconds):
        self.clock += seconds
        self._publisher.each_second()
        self._publish()

    def _publish(self):
        self._publisher.publish(None)
        while self._sent:
            delivery = self._sent.pop()
            self._publisher.delivered(delivery)
            self._records["a"] = replace(delivery.record, status=delivery.status)
            self.written.append(delivery.status["conditions"][-1]["reason"])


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
