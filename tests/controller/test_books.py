from types import SimpleNamespace

import pytest
from prometheus_client import REGISTRY

from slicebroker.admission.ledger import Reservation
from slicebroker.controller import commits
from slicebroker.controller.account import Account
from slicebroker.controller.books import Books
from slicebroker.controller.ledger_format import Contents, Entry
from slicebroker.controller.ledger_store import StoredLedger
from slicebroker.kube.client import ApiError
from tests.admission.market import NOW, substrate


def test_a_slice_that_started_since_the_last_commit_counts_as_provisioning():
    """A leader that loses its Lease in mid-round never commits, and may still be audited."""
    held = Reservation("uid", "acme", "held", "1", NOW, NOW + 60, {"cpu": 100})
    contents = Contents(entries=[Entry(held, "", 0)])
    account = Account(StoredLedger(None, "midway", None), contents, substrate("OPA"))
    books = Books(None, {}, None)
    books.accounts["midway"] = account
    books.export(account.advance(NOW))
    labels = {"substrate": "midway", "phase": "Provisioning"}
    assert REGISTRY.get_sample_value("slicebroker_slices", labels) == 1


def test_a_ledger_whose_writes_hang_is_set_aside_and_seldom_tried(monkeypatch):
    clock, attempts = [0], []
    monkeypatch.setattr(commits, "time", SimpleNamespace(monotonic=lambda: clock[0]))

    def hang():
        attempts.append(clock[0])
        clock[0] += 15
        raise ApiError(0, "no answer")

    account = SimpleNamespace(name="slow", dirty=True, write_fault=None, commit=hang)
    writer = commits.Commits()
    for set_aside in (False, True):
        with pytest.raises(ApiError):
            writer.write(account)
        writer.opened(account)
        assert (account.write_fault is not None) == set_aside
    while clock[0] < 3600:
        clock[0] += 1
        writer.write(account)
        writer.retry([account])
    assert 3600 / 80 < len(attempts) < 3600 / 45
