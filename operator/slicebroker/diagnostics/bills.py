"""Reads the lines of the tenants' bills for `slicebroker charges`, and adds them up."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from decimal import Decimal
from typing import NamedTuple

from slicebroker.api import kinds
from slicebroker.api.kinds import Kind
from slicebroker.clock import SYSTEM_CLOCK
from slicebroker.controller.billing.journal import Account, pages_of
from slicebroker.diagnostics.charges import Charges, accounts_in, require_known, stored_ledgers
from slicebroker.errors import Failure
from slicebroker.kube.client import ApiError, Cluster, Json, unless_forbidden


class BillLine(NamedTuple):
    """One charge, credit or refund, with whose it is."""

    time: str
    namespace: str
    substrate: str
    slice: str
    type: str
    amount: Decimal
    description: str
    id: str
    slices: int

    @staticmethod
    def of(substrate: str, namespace: str, line: Json) -> "BillLine":
        name, description = line.get("slice", ""), line.get("description", "")
        money = line["type"], Decimal(line["amount"]), description
        return BillLine(
            line["time"], namespace, substrate, name, *money, line["id"], line.get("slices", 0)
        )


LINE_COLUMNS = BillLine._fields[:-1]  # those that a bill shows


def totals_of(lines: Iterable[BillLine]) -> list[Charges]:
    """Add up lines by namespace and Substrate."""
    totals: dict[tuple[str, str], tuple[int, Decimal]] = {}
    for line in lines:
        slices, charged = totals.get(key := (line.namespace, line.substrate), (0, Decimal(0)))
        totals[key] = slices + line.slices, charged + line.amount
    return [Charges(*key, *total) for key, total in sorted(totals.items())]


def bill_lines(
    cluster: Cluster, substrates: Collection[str] = (), namespace: str | None = None
) -> list[BillLine]:
    """Return all lines, or one namespace's, in order of time.

    A caller who may not list the ledgers, such as a tenant, gets the copies in its own namespace.
    """
    ledgers = None
    with unless_forbidden():
        ledgers = stored_ledgers(cluster)
    if ledgers is None:
        lines = list(_stored(cluster, kinds.STATEMENT, namespace or cluster.credentials.namespace))
    else:
        # The ledgers are read first, so that a line on its way to the journal is not missed.
        lines = list(_journal(cluster, ledgers, substrates, namespace))
    wanted = (
        line
        for line in lines
        if namespace in (None, line.namespace) and (not substrates or line.substrate in substrates)
    )
    return sorted(wanted, key=lambda line: line.time)


def _stored(cluster: Cluster, kind: Kind, namespace: str | None) -> Iterator[BillLine]:
    """Yield the lines in the journal's pages or in their copies, as they were written."""
    specs = [page["spec"] for page in pages_of(cluster, kind, namespace)]
    for spec in sorted(specs, key=lambda spec: spec["page"]):
        try:
            yield from (BillLine.of(spec["substrate"], spec["namespace"], x) for x in spec["lines"])
        except (ArithmeticError, KeyError) as error:
            place = f"page {spec['page']} of {spec['namespace']} for {spec['month']}"
            raise Failure(f"the {kind.name} with {place} is damaged") from error


def _journal(
    cluster: Cluster, ledgers: dict[str, Json], substrates: Collection[str], namespace: str | None
) -> Iterator[BillLine]:
    """Yield the journal's lines, and then those that the operator has yet to file."""
    try:
        filed = list(_stored(cluster, kinds.JOURNAL, namespace))
    except ApiError as error:
        if error.status != 404:  # the CRDs of an earlier release
            raise
        filed = []
    require_known(substrates, ledgers.keys() | {line.substrate for line in filed})
    yield from filed
    for name in sorted(ledgers.keys() & (substrates or ledgers)):
        yield from _unfiled(name, ledgers[name], (each for each in filed if each.substrate == name))


def _unfiled(name: str, ledger: Json, filed: Iterable[BillLine]) -> Iterator[BillLine]:
    """Yield the lines in a ledger's outbox that are not `filed`, and any opening balances due."""
    accounts = accounts_in(name, ledger)
    journal: dict[str, Account] = defaultdict(Account)
    for line in filed:
        journal[line.namespace].count(line._asdict())
    for entry in accounts.outbox:
        if journal[entry.namespace].lacks(entry):
            journal[entry.namespace].count(entry.line.manifest())
            yield BillLine.of(name, entry.namespace, entry.line.manifest())
    if accounts.unaudited:
        itemised = {namespace: account.total for namespace, account in journal.items()}
        for entry in accounts.opening_balances(itemised, int(SYSTEM_CLOCK.time())):
            yield BillLine.of(name, entry.namespace, entry.line.manifest())
