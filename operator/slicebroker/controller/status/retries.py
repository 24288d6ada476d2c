"""Decides when a failed status write, Event or deletion is tried again. Any thread may call it.

| The API server   | Who waits     | For how long                                              |
|------------------|---------------|-----------------------------------------------------------|
| refuses a status | that object   | longer each time, up to two minutes                       |
| asks for a pause | its namespace | as long as it asked                                       |
| hangs            | its namespace | until a write lands; one at a time is let through to try  |

A webhook can do each of these to a single tenant, and that must hold up no other.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from slicebroker.errors import Failure
from slicebroker.kube.backoff import Backoff, pause_after

T = TypeVar("T")
_STUCK_AFTER = 3  # failed writes in a row
_REFUSED_BACKOFF = Backoff(first=1, longest=120, factor=1.6)
_THROTTLED_SECONDS = 60  # for longer than this, a throttled write counts as failing
_HUNG_SECONDS = 1  # a write that took this long to fail
_SUSPECT_SECONDS = 60  # for so long after that, the namespace's writes are expected to hang


@dataclass
class _Object:
    """The failed status writes of one object."""

    failures: int = 0
    throttled_since: float | None = None
    cause: str = ""


@dataclass
class _Namespace:
    """The state of one namespace whose writes are paused or expected to hang."""

    paused_until: float = 0
    suspect_until: float = 0
    is_trying: bool = False


class Retries:
    """Tracks failed writes by object and by namespace, and says when to try again.

    `workers` is how many writes that are expected to hang may be under way, in all.
    """

    def __init__(self, workers: int, clock: Callable[[], float]) -> None:
        self._workers = workers
        self._clock = clock
        self._lock = threading.Lock()
        self._objects: dict[str, _Object] = {}  # by UID
        self._namespaces: dict[str, _Namespace] = {}

    def attempt(self, namespace: str, write: Callable[[], T]) -> T | None:
        """Call `write` and return its result, or return None if the namespace has to wait.

        `write` reports a failure by raising, and the exception is passed on.
        """
        began = self._clock()
        with self._lock:
            state = self._namespaces.setdefault(namespace, _Namespace())
            if began < state.paused_until:
                return None
            if is_suspect := began < state.suspect_until:
                trying = sum(each.is_trying for each in self._namespaces.values())
                if state.is_trying or trying >= self._workers:
                    return None
                state.is_trying = True
        landed = False
        try:
            answer, landed = write(), True
            return answer
        except Failure as error:
            self.obey(namespace, error)
            raise
        finally:
            with self._lock:
                now, state = self._clock(), self._namespaces.setdefault(namespace, state)
                state.is_trying &= not is_suspect
                if landed:
                    state.suspect_until = 0
                elif now - began >= _HUNG_SECONDS:
                    state.suspect_until = now + _SUSPECT_SECONDS

    def obey(self, namespace: str, error: Failure) -> None:
        """Pause all of a namespace's writes, if the API server asked for that with this error."""
        if seconds := pause_after(error):
            with self._lock:
                state = self._namespaces.setdefault(namespace, _Namespace())
                state.paused_until = max(state.paused_until, self._clock() + seconds)

    def paused_until(self, namespace: str) -> float:
        """Return when the pause ends that the API server asked of this namespace, or else 0."""
        state = self._namespaces.get(namespace)
        return state.paused_until if state and self._clock() < state.paused_until else 0

    def failed(self, uid: str, refused: bool, not_before: float, cause: str) -> float:
        """Count a failed write of an object's status, and return the seconds until the next try."""
        with self._lock:
            now, state = self._clock(), self._objects.setdefault(uid, _Object())
            if not_before and state.throttled_since is None:
                state.throttled_since = now
            if not not_before or now - (state.throttled_since or now) > _THROTTLED_SECONDS:
                state.failures += 1
            state.cause = cause or state.cause
            pause = _REFUSED_BACKOFF.delay(state.failures - _STUCK_AFTER + 1) if refused else 0
            return max(pause, not_before - now)

    def landed(self, uid: str) -> None:
        """Forget an object's failures, after a write of its status succeeded."""
        with self._lock:
            self._objects.pop(uid, None)

    def has_failed(self, uid: str) -> bool:
        """Return True if the last write of the object's status failed."""
        return uid in self._objects

    @property
    def stuck(self) -> dict[str, str]:
        """Return the objects whose writes keep failing, each with the API server's last answer.

        A write that `attempt` held back counts as failed too. So a namespace whose writes hang is
        seen to be stuck without each of them being tried.
        """
        with self._lock:
            return {uid: o.cause for uid, o in self._objects.items() if o.failures >= _STUCK_AFTER}

    def keep_only(self, is_pending: Callable[[str], bool]) -> None:
        """Forget the objects with no write pending, and the namespaces that need not wait."""
        with self._lock:
            now = self._clock()
            self._objects = {uid: each for uid, each in self._objects.items() if is_pending(uid)}
            self._namespaces = {
                name: each
                for name, each in self._namespaces.items()
                if each.is_trying or now < max(each.paused_until, each.suspect_until)
            }
