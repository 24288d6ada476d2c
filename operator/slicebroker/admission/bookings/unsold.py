"""Tracks the unsold capacity in some slots, which boosts and early growth may use."""

from collections import Counter, defaultdict

from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.bookings.timeline import Slots


class Unsold:
    """The unsold amount of each resource in some slots, less what boosts and early growth use."""

    def __init__(self, ledger: Ledger, slots: Slots) -> None:
        self._ledger = ledger
        self._slots = slots
        # By namespace. None stands for the whole Substrate.
        self._unsold: dict[str | None, dict[str, int]] = {}
        self._used: dict[str | None, Counter[str]] = defaultdict(Counter)

    def lend(self, namespace: str, resource: str, amount: int) -> None:
        """Count an unsold amount as used by a boost or by early growth in this namespace."""
        self._used[None][resource] += amount
        self._used[namespace][resource] += amount

    def left(self, resource: str, namespace: str | None = None) -> int:
        """Return how much of a resource is unsold and unused, in all or in a namespace's quota."""
        if namespace not in self._unsold:
            room = self._ledger.room(self._slots, namespace).tolist()
            self._unsold[namespace] = dict(zip(self._ledger.names, room, strict=True))
        return self._unsold[namespace].get(resource, 0) - self._used[namespace][resource]
