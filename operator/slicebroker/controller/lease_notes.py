"""Keeps the notes that the leader writes on its Lease, for `doctor` and for the next leader.

The notes are about writes that fail, so they cannot go into a status or a ledger.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from slicebroker.api.kinds import GROUP
from slicebroker.controller.watch.cache import CachedObject
from slicebroker.text import printable

_UNWRITABLE = f"{GROUP}/unwritable-statuses"
_CLAIMS = f"{GROUP}/claimed-bookings"
_CLEANS_UP = f"{GROUP}/cleans-up"
_MOST_NAMED = 5
_MOST_CLAIMS = 8000  # an object's annotations may have 256 kB


@dataclass(frozen=True)
class LeaseNotes:
    """What the leader records in the annotations of its Lease."""

    unwritable: str = ""  # which statuses cannot be written, and why
    claims: Mapping[str, str] = field(default_factory=dict)  # as in `Ledgers.claims`
    cleans_up: bool = False

    @staticmethod
    def of(
        unwritable: Sequence[tuple[CachedObject, str]], claims: Mapping[str, str], cleans_up: bool
    ) -> "LeaseNotes":
        """Build the notes from the unwritable statuses and the claims, cut to fit the Lease."""
        text = ""
        if unwritable:
            names = ", ".join(f"{r.kind.name} {r}" for r, _ in unwritable[:_MOST_NAMED])
            more = len(unwritable) - _MOST_NAMED
            names += f" and {more} more" if more > 0 else ""
            cause = printable(unwritable[0][1], 500) or "writes in that namespace hang"
            text = f"they cannot be written for {names}, and may be out of date: {cause}"
        return LeaseNotes(text, dict(itertools.islice(claims.items(), _MOST_CLAIMS)), cleans_up)

    @staticmethod
    def read(annotations: Mapping[str, str]) -> "LeaseNotes":
        """Parse the notes from a Lease's annotations."""
        pairs = (claim.partition("=") for claim in annotations.get(_CLAIMS, "").split())
        claims = {booking: request for booking, _, request in pairs if request}
        return LeaseNotes(annotations.get(_UNWRITABLE, ""), claims, _CLEANS_UP in annotations)

    @cached_property
    def annotations(self) -> dict[str, str]:
        """Return the notes as annotations for the Lease, leaving out the empty ones."""
        notes = {
            _UNWRITABLE: self.unwritable,
            _CLAIMS: " ".join(f"{booking}={request}" for booking, request in self.claims.items()),
            _CLEANS_UP: "true" if self.cleans_up else "",
        }
        return {key: text for key, text in notes.items() if text}
