"""Records what each namespace has been charged on one Substrate, in its SliceLedger.

A charge is added in the write that books its slice, so a crash can neither lose nor repeat it.

The accounts can also miss admissions: those made by a release that keeps no accounts, or after the
backup that a ledger is restored from. The accounts notice that they were not part of the ledger's
last write, and note the time since their last admission as a *gap*. A status whose decision lies
in a gap is counted when it is first seen, and its digest is kept so that it counts only once.

Each change of a total also puts a line into the *outbox*, where it stays until `controller.billing`
has filed it in the journal. After a gap, the accounts are *unaudited* until their totals have been
compared with the journal.
"""

import contextlib
import hashlib
import secrets
import zlib
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

from pydantic import BaseModel, Field

from slicebroker.admission.answers.status import is_reconstructed
from slicebroker.admission.bookings.spending import Spending
from slicebroker.admission.pricing.offers import exactly
from slicebroker.admission.pricing.policy import MOST_SECONDS_AHEAD
from slicebroker.api.billing import Line, LineType
from slicebroker.api.kinds import GROUP
from slicebroker.api.request_status import Phase
from slicebroker.api.times import month_of, parse_time
from slicebroker.compat.importer import serve_old_names
from slicebroker.controller.ledger.packing import pack, unpack
from slicebroker.controller.watch.cache import CachedObject
from slicebroker.errors import Failure
from slicebroker.kube.client import Json

ACCOUNTS = f"{GROUP}/accounts"  # packed
OTHERS = "(others)"
# All annotations of an object together may have 256 kB.
_MOST_NAMESPACES, _MOST_DIGESTS, _MOST_GAPS = 1500, 5000, 16
_MOST_RECOVERED = 300  # lines in the outbox
# Each commit carries the digests. So with more than a few, the gaps close once a restore is over.
_FEW_DIGESTS, _RESTORE_SECONDS = 200, 3600


class Admission(NamedTuple):
    """One admitted request and its charge, as the accounts count it."""

    namespace: str
    name: str
    decided_at: int
    charge: float
    sale_id: str = ""
    credit: float = 0  # taken off the charge, for the slice that it replaces
    refund: float = 0  # of what that slice paid beyond the credit
    replaces: str = ""
    period: str = ""

    @staticmethod
    def stated_in(decision: Json, namespace: str, name: str, charge: float) -> "Admission":
        """Return the admission that a decision states. Raises KeyError or ValueError."""
        return Admission(
            namespace,
            name,
            parse_time(decision["decidedAt"]),
            charge,
            decision.get("saleId", ""),
            decision.get("credit", 0),
            decision.get("refund", 0),
            decision.get("replaces", ""),
            f"{decision.get('startTime')} to {decision.get('endTime')}",
        )

    @staticmethod
    def of(request: CachedObject, decision: Json) -> "Admission | None":
        """Return the admission that a request's decision records, or None if none counts.

        Refusals do not count. Nor do decisions that the operator disowned or reconstructed.
        """
        disowned = request.status_field("phase") == Phase.REJECTED
        if not decision.get("admitted") or disowned or is_reconstructed(decision):
            return None
        with contextlib.suppress(KeyError, ValueError):
            # Older releases state no charge, and charged the offer.
            charge = decision.get("charge", request.spec_field("value"))
            if charge is not None:
                return Admission.stated_in(decision, request.namespace, request.name, charge)
        return None

    @property
    def digest(self) -> str:
        """Return a short hash that identifies this admission.

        The hash leaves out the UID, which a restore changes.
        """
        text = f"{self.namespace}/{self.name}/{self.decided_at}"
        return hashlib.sha256(text.encode()).hexdigest()[:10]

    @property
    def lines(self) -> list[Line]:
        """Return the lines of the bill: the charge before any credit, the credit and the refund."""
        sale, credit, at = self.sale_id or self.digest, exactly(self.credit), self.decided_at
        due, moved = exactly(self.charge) + credit, f"replaced by {self.name}"
        charge = line_of(sale, at, LineType.CHARGE, due, self.name, self.period, slices=1)
        paid_back = (
            line_of(f"{sale}-{kind.value.lower()}", at, kind, -amount, self.replaces, moved)
            for kind, amount in ((LineType.CREDIT, credit), (LineType.REFUND, exactly(self.refund)))
            if amount
        )
        return [charge, *paid_back]


def line_of(
    id_: str,
    time: int,
    kind: LineType,
    amount: Decimal,
    name: str,
    description: str,
    slices: int = 0,
) -> Line:
    """Build a line of a bill, about the slice `name`."""
    return Line.model_construct(
        id=id_,
        time=time,
        type=kind,
        amount=amount,
        slice=name,
        description=description,
        slices=slices,
    )


class Entry(NamedTuple):
    """A line in the outbox."""

    namespace: str
    line: Line
    recovered: bool = False  # from a status, so an opening balance may already include it

    @property
    def key(self) -> tuple[str, str]:
        """Return the namespace and the line ID, which together identify this entry.

        The ID alone does not, because credits to two tenants may have the same ID.
        """
        return self.namespace, self.line.id


class Total(BaseModel):
    """The number of slices admitted for one namespace, what it owes, and its latest month."""

    slices: int = 0
    charged: Decimal = Decimal(0)
    spending: Spending = Spending()


class Accounts(BaseModel):
    """The totals charged to each namespace, with the records that prevent double counting."""

    totals: dict[str, Total] = {}  # by namespace
    lineage: str = Field(default_factory=lambda: secrets.token_hex(4))  # the same in a backup
    written: tuple[str, int] = ("", 0)  # the UID and generation of the ledger that it went into
    through: int = 0  # the second of the latest admission
    before_jump: int = 0  # what `through` was before it last grew by over a day
    latest: set[str] = set()  # the digests of that second's admissions
    gaps: list[tuple[int, int]] = []  # both ends included
    in_gaps: set[str] = set()  # the digests of what has been counted there
    gaps_used_at: int = 0
    outbox: tuple[Entry, ...] = ()
    orders: frozenset[str] = frozenset()  # carried out, and still on the Substrate
    unaudited: str = "upgrade"  # names the audit that is due, if one is

    @staticmethod
    def read(name: str, annotations: Mapping[str, str]) -> "Accounts | None":
        """Parse the accounts of the SliceLedger `name`, or return None if it has none.

        Raises Failure if they are damaged.
        """
        if ACCOUNTS not in annotations:
            return None
        try:
            return Accounts.model_validate(unpack(annotations[ACCOUNTS]))
        except (ValueError, zlib.error) as error:
            raise Failure(
                f"the record of accounts in SliceLedger {name} is damaged: restore it, or remove "
                f"it (spec.pages.accounts, or the annotation {ACCOUNTS}) to have the charges added "
                "up again from the requests that exist"
            ) from error

    @property
    def slices(self) -> int:
        """Return the number of slices admitted so far, in all namespaces."""
        return sum(total.slices for total in self.totals.values())

    def duplicate(self) -> "Accounts":
        """Return a copy that can be changed without changing these accounts."""
        containers = ("totals", "latest", "gaps", "in_gaps")
        return self.model_copy(update={name: getattr(self, name).copy() for name in containers})

    def may_lack(self, admission: Admission) -> bool:
        """Return True if the admission is from a gap in the accounts, and is not yet counted."""
        return self._in_a_gap(admission.decided_at) and admission.digest not in self.in_gaps

    def add(self, admission: Admission, free_changes: int = 0, recovered: bool = False) -> None:
        """Add an admission to its namespace's total, and its lines to the outbox."""
        namespace, decided_at, digest = admission.namespace, admission.decided_at, admission.digest
        if self._in_a_gap(decided_at):
            self.in_gaps.add(digest)
        clock_was_ahead = not recovered and self.through - decided_at > MOST_SECONDS_AHEAD
        if decided_at - self.through > MOST_SECONDS_AHEAD:
            self.before_jump = self.through
        if decided_at > self.through or clock_was_ahead:
            self.through, self.latest = decided_at, set()
        if decided_at == self.through:
            self.latest.add(digest)
        self.enter(namespace, admission.lines, free_changes, recovered)

    def enter(
        self,
        namespace: str,
        lines: Sequence[Line],
        free_changes: int = 0,
        recovered: bool = False,
        series: str = "",
    ) -> None:
        """Add lines of one moment to a namespace's total and month, and put them in the outbox.

        Recovered lines that the outbox has no room for become part of an opening balance.
        """
        amount, at = sum((line.amount for line in lines), Decimal(0)), lines[0].time
        if not recovered or len(self.outbox) < _MOST_RECOVERED:
            self.outbox = (*self.outbox, *(Entry(namespace, line, recovered) for line in lines))
        total = self.total_of(namespace)
        slices, spent = total.slices + sum(line.slices for line in lines), total.spending
        if not recovered or month_of(at) >= spent.month:
            spent = spent.plus(at, amount, free_changes, series)
        total = Total(slices=slices, charged=total.charged + amount, spending=spent)
        self.totals[self._counted_as(namespace)] = total

    def total_of(self, namespace: str) -> Total:
        """Return the total that a namespace's charges are added to."""
        return self.totals.get(self._counted_as(namespace)) or Total()

    def opening_balances(self, itemised: Mapping[str, Total], now: int) -> list[Entry]:
        """Return a line for each namespace with admissions that no line stands for.

        `itemised` is the sum of each namespace's lines. These may be more than the totals, after
        the ledger was restored from a backup, and are then what counts.
        """
        others = [total for name, total in itemised.items() if name not in self.totals]
        entries = []
        for namespace, total in self.totals.items():
            listed = [itemised.get(namespace) or Total(), *(others if namespace == OTHERS else ())]
            if (slices := total.slices - sum(each.slices for each in listed)) > 0:
                amount = total.charged - sum(each.charged for each in listed)
                what = f"{slices} earlier slice{'s' * (slices > 1)}"
                id_, kind = secrets.token_hex(6), LineType.OPENING_BALANCE
                entries.append(Entry(namespace, line_of(id_, now, kind, amount, "", what, slices)))
        return entries

    def catch_up(self, admissions: Sequence[Admission], now: int) -> None:
        """Mark the time since the last counted admission as a gap, and count admissions in it."""
        times = (admission.decided_at for admission in admissions)
        until = max([now, *(at for at in times if at - now <= MOST_SECONDS_AHEAD)])
        if self.through - now > MOST_SECONDS_AHEAD:  # a clock was far ahead
            self.in_gaps |= self.latest
            self.through, self.latest = self.before_jump + 1, set()
        self.unaudited, start = secrets.token_hex(4), self.through
        if self.gaps and self.gaps[-1][1] >= start:
            start, end = self.gaps.pop()
            start, until = min(start, self.through), max(until, end)
        self.gaps = [*self.gaps, (start, max(start, until))][-_MOST_GAPS:]
        self.in_gaps |= self.latest
        self.gaps_used_at = now
        for admission in admissions:
            self.add_if_missing(admission, now)

    def add_if_missing(self, admission: Admission, now: int) -> bool:
        """Count an admission unless it is already counted. Return True if it was missing."""
        if not self.may_lack(admission):
            return False
        self.add(admission, recovered=True)
        self.gaps_used_at, self.unaudited = now, secrets.token_hex(4)
        return True

    def annotations(self, uid: str, generation: int) -> dict[str, str]:
        """Return the packed accounts, for the write that gives the ledger this generation.

        This also stamps the accounts with that write, and closes the gaps if they hold too many
        digests.
        """
        quiet = self.through - self.gaps_used_at > _RESTORE_SECONDS
        if len(self.in_gaps) > (_FEW_DIGESTS if quiet else _MOST_DIGESTS):
            self.gaps, self.in_gaps = [], set()
        self.written = (uid, generation)
        return {ACCOUNTS: pack(self.model_dump(mode="json"))}

    def _counted_as(self, namespace: str) -> str:
        """Return the namespace, or `OTHERS` if there is no room for a total of its own."""
        return (
            namespace if namespace in self.totals or len(self.totals) < _MOST_NAMESPACES else OTHERS
        )

    def _in_a_gap(self, moment: int) -> bool:
        """Return True if the accounts may have missed admissions made at this time."""
        return any(start <= moment <= end for start, end in self.gaps)


serve_old_names(__name__)
