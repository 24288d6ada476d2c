"""When each object's status is written: one write at a time. `Retries` says when to try again.

It holds UIDs and no statuses, as a Kubernetes work queue does, so whatever is written is the
latest. `StatusUpdater` says what to write, and `AsyncWriter`'s workers send it.
"""

from collections.abc import Iterable

from slicebroker.clock import Clock
from slicebroker.controller.status.retries import Retries
from slicebroker.controller.status.writer import WriteResult


class WriteQueue:
    def __init__(self, clock: Clock, retries: Retries | None = None) -> None:
        self._clock = clock
        self._retries = retries or Retries(1, clock.monotonic)
        self._due: dict[str, None] = {}  # in order
        self._in_flight: dict[str, bool] = {}  # and whether to look again afterwards
        self._held: dict[str, float] = {}  # not to be written before then
        self._requeued: dict[str, float] = {}  # to be looked at again then

    def add(self, uids: Iterable[str]) -> None:
        self._due.update(dict.fromkeys(uids))

    def add_after(self, uid: str, seconds: float) -> None:
        """Look at it again then, unless it is already to be looked at later."""
        self._requeued[uid] = max(self._requeued.get(uid, 0), self._clock.monotonic() + seconds)

    def hold(self, uid: str, seconds: float = 0) -> None:
        """Write nothing to it for so long, and at least until the next `tick`."""
        self._held[uid] = self._clock.monotonic() + seconds

    def take(self) -> list[str]:
        """Those that are due and may be written now. The others come back by themselves."""
        due, self._due = self._due, {}
        self._in_flight.update(dict.fromkeys(due.keys() & self._in_flight.keys(), True))
        return [uid for uid in due if not self.is_busy(uid)]

    def is_busy(self, uid: str) -> bool:
        return uid in self._in_flight or uid in self._held

    def is_requeued(self, uid: str) -> bool:
        return uid in self._requeued

    def has_failed(self, uid: str) -> bool:
        return self._retries.has_failed(uid)

    def began(self, uid: str) -> None:
        self._in_flight[uid] = False

    def done(self, result: WriteResult) -> None:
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
        """Once a second: those whose pause is over become due."""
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
