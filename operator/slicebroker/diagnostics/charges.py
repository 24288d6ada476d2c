"""Reads each namespace's total from the stored ledgers. `bills` has the lines behind the totals."""

from collections.abc import Collection
from decimal import Decimal
from typing import NamedTuple

from slicebroker.api import kinds
from slicebroker.controller.ledger.accounts import Accounts
from slicebroker.controller.ledger.formats.reading import records_of
from slicebroker.errors import BadInput, Failure
from slicebroker.kube.client import Cluster, Json


class Charges(NamedTuple):
    """What one namespace owes on one Substrate, after credits and refunds."""

    namespace: str
    substrate: str
    slices: int
    charged: Decimal


def charges(cluster: Cluster, substrates: Collection[str] = ()) -> list[Charges]:
    """Return the totals of all Substrates or those named. It fails if one cannot be read."""
    ledgers = stored_ledgers(cluster)
    require_known(substrates, ledgers)
    return sorted(
        Charges(namespace, name, total.slices, total.charged)
        for name in set(substrates) or ledgers
        for namespace, total in accounts_in(name, ledgers[name]).totals.items()
    )


def stored_ledgers(cluster: Cluster) -> dict[str, Json]:
    """Return the SliceLedgers, by name."""
    pages = cluster.pages(kinds.LEDGER.path())
    return {item["metadata"]["name"]: item for page in pages for item in page["items"] or ()}


def require_known(substrates: Collection[str], known: Collection[str]) -> None:
    """Raise BadInput if one of the Substrates that the user named is not known."""
    if unknown := sorted(set(substrates) - set(known)):
        names = ", ".join(sorted(known)) or "none"
        raise BadInput(f"there is no ledger of a Substrate {unknown[0]}; the ledgers are: {names}")


def accounts_in(name: str, ledger: Json) -> Accounts:
    """Return a SliceLedger's accounts. Raises Failure if they are missing or damaged."""
    records = records_of(ledger["spec"], ledger["metadata"].get("annotations", {}))
    if (accounts := Accounts.read(name, records)) is None:
        raise Failure(
            f"SliceLedger {name} has no accounts yet: an operator of this release adds them when "
            "it first opens the ledger"
        )
    return accounts
