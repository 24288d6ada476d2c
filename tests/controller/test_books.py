from prometheus_client import REGISTRY

from slicebroker.admission.ledger import Reservation
from slicebroker.controller.account import Account
from slicebroker.controller.books import Books
from slicebroker.controller.ledger_format import Contents, Entry
from slicebroker.controller.ledger_store import StoredLedger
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
