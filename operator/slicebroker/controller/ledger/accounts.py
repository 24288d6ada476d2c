"""Records what each namespace has been charged on one Substrate, in its SliceLedger.

A charge is added in the write that books its slice, so a crash can neither lose nor repeat it.

The accounts can also miss admissions: those made by a release that keeps no accounts, or after the
backup that a ledger is restored from. The accounts notice that they were not part of the ledger's
last write, and note the time since their last admission as a *gap*. A status whose decision lies
in a gap is counted when it is first seen, and its digest is kept so that it counts only once.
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
from slicebroker.api.kinds import GROUP
from slicebroker.api.request_status import Phase
from slicebroker.api.times import parse_time
from slicebroker.compat.importer import serve_old_names
from slicebroker.controller.ledger.packing import pack, unpack
from slicebroker.controller.watch.cache import CachedObject
from slicebroker.errors import Failure
from slicebroker.kube.client import Json

ACCOUNTS = f"{GROUP}/accounts"  # packed
OTHERS = "(others)"
# All annotations of an object together may have 256 kB.
_MOST_NAMESPACES, _MOST_DIGESTS, _MOST_GAPS = 1500, 5000, 16
# Each commit carries the digests. So with more than a few, the gaps close once a restore is over.
_FEW_DIGESTS, _RESTORE_SECONDS = 200, 3600


class Admission(NamedTuple):
    """One admitted request and its charge, as the accounts count it."""

    namespace: str
    name: str
    decided_at: int
    charge: float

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
            decided_at = parse_time(decision["decidedAt"])
            if charge is not None:
                return Admission(request.namespace, request.name, decided_at, charge)
        return None

    @property
    def digest(self) -> str:
        """Return a short hash that identifies this admission.

        The hash leaves out the UID, which a restore changes.
        """
        text = f"{self.namespace}/{self.name}/{self.decided_at}"
        return hashlib.sha256(text.encode()).hexdigest()[:10]


class Total(BaseModel):
    """The number of slices admitted for one namespace, and the sum of their charges."""

    slices: int = 0
    charged: Decimal = Decimal(0)


class Accounts(BaseModel):
    """The totals charged to each namespace, with the records that prevent double counting."""

    totals: dict[str, Total] = {}  # by namespace
    lineage: str = Field(default_factory=lambda: secrets.token_hex(4))  # the same in a backup
    written: tuple[str, int] = ("", 0)  # the UID and generation of the ledger that it went into
    through: int = 0  # the second of the latest admission
    latest: set[str] = set()  # the digests of that second's admissions
    gaps: list[tuple[int, int]] = []  # both ends included
    in_gaps: set[str] = set()  # the digests of what has been counted there
    gaps_used_at: int = 0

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

    def add(self, admission: Admission) -> None:
        """Add a new admission and its charge to its namespace's total."""
        namespace, decided_at, digest = admission.namespace, admission.decided_at, admission.digest
        if self._in_a_gap(decided_at):
            self.in_gaps.add(digest)
        if decided_at > self.through:
            self.through, self.latest = decided_at, set()
        if decided_at == self.through:
            self.latest.add(digest)
        if namespace not in self.totals and len(self.totals) >= _MOST_NAMESPACES:
            namespace = OTHERS
        total, charge = self.totals.get(namespace) or Total(), Decimal(repr(admission.charge))
        self.totals[namespace] = Total(slices=total.slices + 1, charged=total.charged + charge)

    def catch_up(self, admissions: Sequence[Admission], now: int) -> None:
        """Mark the time since the last counted admission as a gap, and count admissions in it."""
        until = max([now, *(admission.decided_at for admission in admissions)])
        start = self.through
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
        self.add(admission)
        self.gaps_used_at = now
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

    def _in_a_gap(self, moment: int) -> bool:
        """Return True if the accounts may have missed admissions made at this time."""
        return any(start <= moment <= end for start, end in self.gaps)


serve_old_names(__name__)
