"""Schedules each object's status writes, one at a time. `Retries` says when to try again.

It holds UIDs and no statuses, as a Kubernetes work queue does, so whatever is written is the
latest. `StatusUpdater` says what to write, and `AsyncWriter`'s workers send it.
"""

from collections.abc import Iterable

from slicebroker.clock import Clock
from slicebroker.controller.status.retries import Retries
from slicebroker.controller.status.writer import WriteResult


class WriteQueue:
    """A work queue of the UIDs whose status may need a write, with one write each at a time."""

    def __init__(self, clock: Clock, retries: Retries | None = None) -> None:
        self._clock = clock
        self._retries = retries or Retries(1, clock.monotonic)
        self._due: dict[str, None] = {}  # in order
        self._in_flight: dict[str, bool] = {}  # and whether to look again afterwards
        self._held: dict[str, float] = {}  # not to be written before then
        self._requeued: dict[str, float] = {}  # to be looked at again then

    def add(self, uids: Iterable[str]) -> None:
        """Mark these objects as due for a check of their status."""
        self._due.update(dict.fromkeys(uids))

    def add_after(self, uid: str, seconds: float) -> None:
        """Make an object due again after `seconds`, unless it is already set for a later time."""
        self._requeued[uid] = max(self._requeued.get(uid, 0), self._clock.monotonic() + seconds)

    def hold(self, uid: str, seconds: float = 0) -> None:
        """Block writes of an object's status for `seconds`, and at least until the next `tick`."""
        self._held[uid] = self._clock.monotonic() + seconds

    def take(self) -> list[str]:
        """Remove and return the due UIDs that may be written now. Busy ones become due later."""
        due, self._due = self._due, {}
        self._in_flight.update(dict.fromkeys(due.keys() & self._in_flight.keys(), True))
        return [uid for uid in due if not self.is_busy(uid)]

    def is_busy(self, uid: str) -> bool:
        """Return True if the object has a write in flight, or is on hold."""
        return uid in self._in_flight or uid in self._held

    def is_requeued(self, uid: str) -> bool:
        """Return True if `add_after` has set the object to become due later."""
        return uid in self._requeued

    def has_failed(self, uid: str) -> bool:
        """Return True if the last write of the object's status failed."""
        return self._retries.has_failed(uid)

    def began(self, uid: str) -> None:
        """Record that a write of the object's status is in flight."""
        self._in_flight[uid] = False

    def done(self, result: WriteResult) -> None:
        """Record a write's result. Back off after a failure, or requeue if a check fell due."""
        uid = result.record.uid
        again = self._in_flight.pop(uid, False)
        if result.version is None:
            self.hold(
                uid, self._retries.failed(uid, result.refused, result.not_before, result.cause)
            )
            return
        self._retries.landed(uid)
        if again:
            self.add([uid])

    def tick(self) -> None:
        """Make the objects whose pause is over due again. Call this once a second."""
        self._retries.keep_only(self.is_busy)
        now = self._clock.monotonic()
        for pauses in (self._held, self._requeued):
            for uid in [uid for uid, end in pauses.items() if end <= now]:
                del pauses[uid]
                self.add([uid])

    @property
    def stuck(self) -> dict[str, str]:
        """Return the objects whose writes keep failing, each with the API server's last answer."""
        return self._retries.stuck
