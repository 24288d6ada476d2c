"""What nobody has bought in some slots, and so may be lent as a boost or as early growth."""

from collections import Counter, defaultdict

from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.bookings.timeline import Slots


class Unsold:
    """The unsold amounts of each resource in these slots, less what has been lent of them."""

    def __init__(self, ledger: Ledger, slots: Slots) -> None:
        self._ledger = ledger
        self._slots = slots
        # By namespace. None stands for the whole Substrate.
        self._unsold: dict[str | None, dict[str, int]] = {}
        self._lent: dict[str | None, Counter[str]] = defaultdict(Counter)

    def lend(self, namespace: str, resource: str, amount: int) -> None:
        self._lent[None][resource] += amount
        self._lent[namespace][resource] += amount

    def left(self, resource: str, namespace: str | None = None) -> int:
        """Return how much more can be lent in all, or within this namespace's quota."""
        if namespace not in self._unsold:
            room = self._ledger.room(self._slots, namespace).tolist()
            self._unsold[namespace] = dict(zip(self._ledger.names, room, strict=True))
        return self._unsold[namespace].get(resource, 0) - self._lent[namespace][resource]
