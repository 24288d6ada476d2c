"""Each namespace's charges for `slicebroker charges`, as the stored ledgers have them."""

from collections.abc import Collection, Iterator
from decimal import Decimal
from typing import NamedTuple

from slicebroker.api import kinds
from slicebroker.controller.ledger.accounts import Accounts
from slicebroker.controller.ledger.formats.reading import records_of
from slicebroker.errors import BadInput, Failure
from slicebroker.kube.client import Cluster


class Charges(NamedTuple):
    namespace: str
    substrate: str
    slices: int
    charged: Decimal


def charges(cluster: Cluster, substrates: Collection[str] = ()) -> list[Charges]:
    """Of all Substrates unless some are named. It fails rather than give a sum that lacks one."""
    pages = cluster.pages(kinds.LEDGER.path())
    ledgers = {
        item["metadata"]["name"]: records_of(item["spec"], item["metadata"].get("annotations", {}))
        for page in pages
        for item in page["items"] or ()
    }
    if unknown := sorted(set(substrates) - ledgers.keys()):
        known = ", ".join(sorted(ledgers)) or "none"
        raise BadInput(f"there is no ledger of a Substrate {unknown[0]}; the ledgers are: {known}")
    return sorted(row for name in set(substrates) or ledgers for row in _rows(name, ledgers[name]))


def _rows(name: str, records: dict[str, str]) -> Iterator[Charges]:
    accounts = Accounts.read(name, records)
    if accounts is None:
        raise Failure(
            f"SliceLedger {name} has no accounts yet: an operator of this release adds them when "
            "it first opens the ledger"
        )
    for namespace, total in accounts.totals.items():
        yield Charges(namespace, name, total.slices, total.charged)
