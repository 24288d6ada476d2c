"""Tracks the boosts on one ledger: how much each may grow, and what has to be taken back.

Admission never sees boosts, so a boost never causes a refusal. Instead, boosts give way to
reservations. `trim` depends only on the boosts, the reservations and the time. So every leader
takes back the same amounts before a booked slice starts, even if it cannot write the ledger.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from enum import StrEnum

from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.bookings.unsold import Unsold

MOST_BOOSTED = 500  # slices; their record has to fit into an annotation


class Limit(StrEnum):
    """The reason why a boost cannot grow any further."""

    CAPACITY = "NoSpareCapacity"
    SLICES = "TooManyBoosts"
    QUOTA = "QuotaReached"
    MAX_PER_SLICE = "AtMaxPerSlice"


class Boosts:
    """The boosts of one Substrate's slices, in thousandths by resource name, by request UID.

    The oldest boost is the last to be taken back.
    """

    def __init__(self, amounts: Mapping[str, Mapping[str, int]] | None = None) -> None:
        self.amounts = {uid: dict(boost) for uid, boost in (amounts or {}).items()}

    def of(self, uid: str) -> Mapping[str, int]:
        """Return one slice's boost by resource name, which is empty if the slice has none."""
        return self.amounts.get(uid, {})

    def set(self, uid: str, resource: str, amount: int) -> None:
        """Set one slice's boost of a resource. An amount of 0 removes it."""
        boost = {name: a for name, a in {**self.of(uid), resource: amount}.items() if a > 0}
        if boost:
            self.amounts[uid] = boost
        else:
            self.amounts.pop(uid, None)

    def headroom(self, ledger: Ledger, uid: str, resource: str, now: int) -> tuple[int, Limit]:
        """Return how much a slice's boost of the resource may still grow, and what limits it."""
        if uid not in self.amounts and len(self.amounts) >= MOST_BOOSTED:
            return 0, Limit.SLICES
        room = _Room(ledger, now)
        for other, boost in self.amounts.items():
            if other in ledger.reservations:
                room.take(other, resource, boost.get(resource, 0))
        return room.left(uid, resource)

    def trim(self, ledger: Ledger, running: Collection[str], now: int) -> None:
        """Cut the boosts down to what is unsold, and drop those of slices that do not run."""
        if not self.amounts:
            return
        room, before = _Room(ledger, now), self.amounts
        self.amounts = {}
        for uid, boost in before.items():
            booking = ledger.reservations.get(uid) if uid in running else None
            for resource, amount in boost.items() if booking and now < booking.end else ():
                kept = min(amount, room.left(uid, resource)[0])
                room.take(uid, resource, kept)
                self.set(uid, resource, kept)


def least(one: Mapping[str, int], other: Mapping[str, int]) -> dict[str, int]:
    """Return the smaller amount of each resource that both boosts have."""
    return {name: min(amount, other[name]) for name, amount in one.items() if name in other}


class _Room:
    """The capacity left for boosts: what stays unsold until a boost could be taken back."""

    def __init__(self, ledger: Ledger, now: int) -> None:
        telemetry = ledger.substrate.telemetry
        boosting = telemetry and telemetry.boosting
        self._ledger = ledger
        self._period = (now, now + 1 + (boosting.reclaim_seconds if boosting else 0))
        self._unsold = Unsold(ledger, ledger.slots(*self._period))
        self._boostable = {
            r.name: r for r in ledger.substrate.resources if r.enforcement and boosting
        }
        self._by_slice: dict[str, Counter[str]] = defaultdict(Counter)

    def take(self, uid: str, resource: str, amount: int) -> None:
        """Count an amount of a resource as used by this slice's boost."""
        self._unsold.lend(self._ledger.reservations[uid].namespace, resource, amount)
        self._by_slice[uid][resource] += amount

    def left(self, uid: str, name: str) -> tuple[int, Limit]:
        """Return how much more boost of a resource the slice may get, and the tightest limit."""
        reservation, resource = self._ledger.reservations[uid], self._boostable.get(name)
        held = reservation.peak_between(*self._period).get(name, 0)
        # Without an allocation we set no limit on the target, and a boost would add one.
        if resource is None or not held:
            return 0, Limit.CAPACITY
        limits = {
            Limit.MAX_PER_SLICE: resource.max_per_slice - held - self._by_slice[uid][name],
            Limit.CAPACITY: self._unsold.left(name),
        }
        if self._ledger.quota_of(namespace := reservation.namespace) is not None:
            limits[Limit.QUOTA] = self._unsold.left(name, namespace)
        tightest = min(limits, key=limits.__getitem__)
        return max(limits[tightest], 0) // resource.step * resource.step, tightest
