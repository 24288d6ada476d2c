"""Defines the snapshot: everything that one Substrate's ledger holds, as an immutable value."""

import logging
import zlib
from collections.abc import Mapping
from dataclasses import dataclass

from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.api.kinds import GROUP
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.controller.ledger.accounts import Accounts
from slicebroker.controller.ledger.packing import unpack
from slicebroker.controller.watch.cache import CachedObject
from slicebroker.kube.client import Json

log = logging.getLogger(__name__)

BOOSTS = f"{GROUP}/boosts"  # the record of boosts, packed: {request UID: {resource: thousandths}}


@dataclass(frozen=True)
class Snapshot:
    """One state of a ledger. A change makes a new snapshot, so any thread may read this one."""

    ledger: Ledger  # frozen
    # The spec that the slices are enforced by. It keeps an endpoint that the Substrate has dropped
    # for as long as a slice holds it. None until a first commit has recorded its targets.
    targets: SubstrateSpec | None
    undelivered: Mapping[str, Json]  # by request UID, the fields that its status may still lack
    accounts: Accounts
    boosts: Mapping[str, Mapping[str, int]]  # thousandths by resource, by request UID
    touched: Mapping[str, str]  # the record of touched targets, packed: see `touched`
    time_floor: int  # the latest start or end that has passed

    def knows(self, uid: str) -> bool:
        """Return True if the request has a reservation or an undelivered outcome here."""
        return uid in self.ledger.reservations or uid in self.undelivered

    def decision_on(self, request: CachedObject) -> Json | None:
        """Return a request's decision, from its status or else from the undelivered outcomes."""
        decision: Json | None = request.status_field("decision")
        return decision or self.undelivered.get(request.uid, {}).get("decision")


def is_only_a_report(outcome: Json) -> bool:
    """Return True if an undelivered outcome has nothing but an ended slice's final report."""
    return len(outcome) == 1 and "report" in outcome


def is_only_an_end(outcome: Json) -> bool:
    """Return True if an undelivered outcome has nothing but an early end or a final report."""
    return outcome.keys() <= {"earlyEnd", "report"}


def boosts_in(name: str, records: Mapping[str, str]) -> dict[str, dict[str, int]]:
    """Return the boosts in the records of SliceLedger `name`. Damaged ones count as none."""
    try:
        found = unpack(records.get(BOOSTS, "")) or {}
        return {uid: {n: int(a) for n, a in boost.items()} for uid, boost in found.items()}
    except (AttributeError, TypeError, ValueError, OverflowError, zlib.error):
        log.warning("The boosts in SliceLedger %s are damaged, and are taken back", name)
        return {}
