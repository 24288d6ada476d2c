"""Counts the objects now and then, because a watch can miss a deletion or go silent."""

import logging
import threading
import time
from collections.abc import Callable, Mapping

from slicebroker.api import kinds
from slicebroker.api.kinds import Kind
from slicebroker.controller.cache import Cache, Census
from slicebroker.errors import Failure
from slicebroker.kube.client import Cluster

log = logging.getLogger(__name__)

Findings = Mapping[Kind, Census]
_LEAST_PAUSE, _MOST_PAUSE = 3, 60
DEAF_SECONDS = 90  # above the 70 s after which kopf reconnects a silent watch by itself


class Auditor:
    def __init__(
        self, cluster: Cluster, caches: Mapping[Kind, Cache], report: Callable[[Findings], None]
    ) -> None:
        self._cluster = cluster
        self._caches = caches
        self._report = report
        self._unheard: dict[Kind, tuple[str, int, float]] = {}  # a change, and since when
        self.trouble = "the API server has not been asked yet"
        self.deaf_watches: list[str] = []
        self.thread = threading.Thread(target=self._run, name="audit", daemon=True)

    def check_watches(self, findings: Findings) -> None:
        """A watch is deaf if a change that we have seen for ourselves stays unreported."""
        now = time.monotonic()
        for kind, cache in self._caches.items():
            versions = findings[kind].versions
            uid, version, _ = self._unheard.get(kind, ("", 0, 0))
            if uid in versions and cache.lacks(uid, version):
                continue
            self._unheard.pop(kind, None)
            unheard = next((item for item in versions.items() if cache.lacks(*item)), None)
            if unheard is not None:
                self._unheard[kind] = (*unheard, now)
        self.deaf_watches = [
            f"the watch on {kind.plural} is silent"
            for kind, (_, _, since) in self._unheard.items()
            if now - since > DEAF_SECONDS
        ]

    def _run(self) -> None:
        while True:
            began = time.monotonic()
            try:
                counted = (*self._caches, kinds.LEDGER)
                self._report({kind: Census.take(self._cluster, kind) for kind in counted})
                self.trouble = ""
            except Failure as error:
                if str(error) != self.trouble:
                    log.warning("The objects could not be listed: %s", error)
                self.trouble = str(error)
            # The pause grows with the cluster, so that counting takes a few percent of the time.
            pause = min(max(30 * (time.monotonic() - began), _LEAST_PAUSE), _MOST_PAUSE)
            time.sleep(1 if self.trouble else pause)
