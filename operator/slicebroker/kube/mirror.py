"""A collection of the API server, kept in memory by list and watch."""

import logging
import threading
import time
from collections.abc import Callable, Mapping
from typing import Any

from slicebroker.kube.client import ApiError, Cluster, Json

log = logging.getLogger(__name__)

_WATCH_SECONDS = 60
_LONGEST_PAUSE = 2.0


def _version(item: Json) -> int:
    return int(item["metadata"]["resourceVersion"])


class Mirror:
    """Starts at once. `on_change` is called from its thread and must not block."""

    def __init__(
        self,
        cluster: Cluster,
        path: str,
        on_change: Callable[[], Any],
        query: Mapping[str, str] | None = None,
    ) -> None:
        self.error: ApiError | None = None  # why the copy may be out of date
        self.error_since = 0.0  # on the monotonic clock
        self._cluster = cluster
        self._path = path
        self._query = dict(query or {})
        self._on_change = on_change
        self._items: dict[str, Json] | None = None
        self._lock = threading.Lock()
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"mirror {path}", daemon=True)
        self._thread.start()

    @property
    def items(self) -> Mapping[str, Json] | None:
        """A snapshot by UID, not to be changed. None until the first list has arrived."""
        return self._items

    @property
    def running(self) -> bool:
        return self._thread.is_alive()

    def written(self, item: Json, created: bool = False) -> None:
        """Take in the reply to a write, so that the writer need not wait for the watch."""
        self._apply("MODIFIED", item, known_only=not created)

    def stop(self) -> None:
        """No more calls to `on_change`. The thread ends when its watch does."""
        self._stopped.set()

    def _run(self) -> None:
        pause = 0.0
        while not self._stopped.wait(pause):
            try:
                since = self._list()
                while not self._stopped.is_set():
                    since = self._watch(since)
                    pause = 0.0
            except Exception as error:
                pause = min(_LONGEST_PAUSE, pause * 2 + 0.1)
                failure = error if isinstance(error, ApiError) else ApiError(0, repr(error))
                if failure.status == 410:  # only too old a version: list again
                    continue
                if self.error is None and not self._stopped.is_set():
                    log.warning("cannot follow %s: %s", self._path, failure)
                    self.error_since = time.monotonic()
                self.error = failure
                self._changed()

    def _list(self) -> str:
        listing = self._cluster.call("GET", self._path, query=self._query)
        with self._lock:
            self._items = {item["metadata"]["uid"]: _trim(item) for item in listing["items"]}
        self.error = None
        self._changed()
        return str(listing["metadata"]["resourceVersion"])

    def _watch(self, since: str) -> str:
        query = self._query | {"allowWatchBookmarks": "true"}
        for event, item in self._cluster.watch(self._path, since, query, _WATCH_SECONDS):
            if self._stopped.is_set():
                break
            since = item["metadata"]["resourceVersion"]
            if event != "BOOKMARK":
                self._apply(event, item)
                self._changed()
        return since

    def _apply(self, event: str, item: Json, known_only: bool = False) -> None:
        uid = item["metadata"]["uid"]
        with self._lock:
            items = dict(self._items or {})
            if known_only and uid not in items:
                return
            if event == "DELETED":
                items.pop(uid, None)
            elif uid not in items or _version(item) > _version(items[uid]):
                items[uid] = _trim(item)
            self._items = items

    def _changed(self) -> None:
        if not self._stopped.is_set():
            self._on_change()


def _trim(item: Json) -> Json:
    item["metadata"].pop("managedFields", None)
    return item
