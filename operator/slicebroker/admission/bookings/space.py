"""Limits the space in a ledger, and how much of it one namespace may take.

A ledger is stored as one object, so its rows and its bytes are limited. A namespace may add a row
only while it holds less than four times what is still free. So one namespace alone stops at 80%,
and a namespace that holds little gets in for as long as anything is free.
"""

import zlib
from collections import Counter

from slicebroker.admission.bookings.reservation import Reservation

MAX_RESERVATIONS = 6000
# etcd stores 1.5 MB an object. The rest is for the undelivered decisions and the accounts.
MOST_BYTES = 1_000_000
_TIMES_THE_FREE_SPACE = 4
_LEAST_BYTES_A_STEP = 10  # however well they pack, since each step also makes every search longer


def stored_size(reservation: Reservation) -> int:
    """Return an estimate, on the high side, of the bytes that a reservation's row takes."""
    names = (reservation.namespace, reservation.name, reservation.replaces, reservation.replaced_by)
    steps = zlib.compress(repr(reservation.steps).encode(), 3) if reservation.steps else b""
    profile = max(len(steps) * 4 // 3, _LEAST_BYTES_A_STEP * len(reservation.steps))
    return 100 + sum(map(len, names)) + 6 * len(reservation.amounts) + profile


class Space:
    """The rows and bytes that each namespace's reservations take."""

    def __init__(self) -> None:
        self._rows: Counter[str] = Counter()
        self._bytes: Counter[str] = Counter()

    def copy(self) -> "Space":
        other = Space()
        other._rows, other._bytes = self._rows.copy(), self._bytes.copy()
        return other

    def count(self, reservation: Reservation, sign: int) -> None:
        """Add a reservation's row and bytes to its namespace (`sign` +1), or subtract them (-1)."""
        namespace = reservation.namespace
        self._rows[namespace] += sign
        self._bytes[namespace] += sign * stored_size(reservation)
        if not self._rows[namespace]:
            del self._rows[namespace], self._bytes[namespace]

    def why_full(self, namespace: str, most_rows: int) -> str | None:
        """Return why this namespace may not add a reservation, or None if it may."""
        for used, most in ((self._rows, most_rows), (self._bytes, MOST_BYTES)):
            if (free := most - used.total()) <= 0:
                return f"the ledger is at its limit, with {self._rows.total()} live reservations"
            if used[namespace] >= _TIMES_THE_FREE_SPACE * free:
                return (
                    f"the namespace {namespace} has its share of the ledger, with "
                    f"{self._rows[namespace]} live reservations; delete some, or let them end"
                )
        return None
