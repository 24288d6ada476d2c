"""Lists the objects now and then, because a watch can miss a deletion or go silent.

No watch follows the ledgers, which are large and change with every batch. The leader looks at
their versions instead.
"""

import logging
import threading
import time
from collections.abc import Callable, Mapping

from slicebroker.api import kinds
from slicebroker.api.kinds import Kind
from slicebroker.clock import SYSTEM_CLOCK, Clock
from slicebroker.controller.watch.cache import Cache, ListSnapshot
from slicebroker.errors import Failure
from slicebroker.kube.backoff import Backoff
from slicebroker.kube.client import Cluster
from slicebroker.logs import LogOnce

log = logging.getLogger(__name__)

Snapshots = Mapping[Kind, ListSnapshot]
_LEDGER_PAUSE = 3
_LIST_PAUSE, _OBJECTS_A_SECOND = 30, 100  # the pause grows with the cluster
_BACKOFF = Backoff(first=1, longest=_LEDGER_PAUSE, factor=1.2)
SILENT_SECONDS = 90  # above the 70 s after which kopf reconnects a silent watch by itself


class Resyncer:
    """Lists the objects periodically on its own thread, and detects watches that went silent."""

    def __init__(
        self,
        cluster: Cluster,
        caches: Mapping[Kind, Cache],
        report: Callable[[Snapshots], None],
        leading: Callable[[], bool] = lambda: True,
        clock: Clock = SYSTEM_CLOCK,
    ) -> None:
        self._clock = clock
        self._leading = leading
        self._list_at = 0.0
        self._cluster = cluster
        self._caches = caches
        self._report = report
        self._unheard: dict[Kind, tuple[str, int, float]] = {}  # a change, and since when
        self.error = "the API server has not been asked yet"
        self.silent_watches: list[str] = []
        self.thread = threading.Thread(target=self._run, name="resync", daemon=True)

    def hurry(self) -> None:
        """Bring the next full list forward, to find missed deletions. Thread-safe."""
        self._list_at = 0

    def check_watches(self, snapshots: Snapshots) -> None:
        """Set `silent_watches` to the watches that fail to report a change seen in a list."""
        now = self._clock.monotonic()
        for kind in self._caches.keys() & snapshots.keys():
            cache, versions = self._caches[kind], snapshots[kind].versions
            uid, version, _ = self._unheard.get(kind, ("", 0, 0))
            if uid in versions and cache.lacks(uid, version):
                continue
            self._unheard.pop(kind, None)
            unheard = next((item for item in versions.items() if cache.lacks(*item)), None)
            if unheard is not None:
                self._unheard[kind] = (*unheard, now)
        self.silent_watches = [
            f"the watch on {kind.plural} is silent"
            for kind, (_, _, since) in self._unheard.items()
            if now - since > SILENT_SECONDS
        ]

    def _run(self) -> None:
        """List the objects and report their versions forever, backing off after a failure."""
        failures, warnings = 0, LogOnce(log)
        while True:
            try:
                self._report(self._list())
                self.error, failures, pause = "", 0, float(_LEDGER_PAUSE)
                warnings.clear()
            except Failure as error:
                warnings.log(f"The objects could not be listed: {error}")
                self.error, failures = str(error), failures + 1
                pause = _BACKOFF.delay(failures, error)
                self.hurry()
            time.sleep(pause)

    def _list(self) -> Snapshots:
        """List the watched kinds if they are due, and the ledgers if this replica leads."""
        snapshots = {}
        if self._clock.monotonic() >= self._list_at:
            self._list_at = self._clock.monotonic() + _LIST_PAUSE
            snapshots = {kind: ListSnapshot.take(self._cluster, kind) for kind in self._caches}
            objects = sum(len(snapshot.versions) for snapshot in snapshots.values())
            self._list_at += objects / _OBJECTS_A_SECOND
        if self._leading():
            snapshots[kinds.LEDGER] = ListSnapshot.take(self._cluster, kinds.LEDGER)
        return snapshots
