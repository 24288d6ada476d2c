"""Sends requests, and notes from a watch when each was decided and when it became Active."""

import contextlib
import itertools
import threading
import time
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from slicebroker.api import kinds
from slicebroker.errors import Failure
from slicebroker.kube.client import Json
from testbed.e2e.site import Site
from testbed.servers.processes import wait_for


@dataclass
class Sent:
    name: str
    at: float
    arrival: tuple[str, int] = ("", 0)  # its creation time, and its resourceVersion then
    decided: float | None = None
    admitted: bool = False
    started: float | None = None  # when it was first seen to be neither Pending nor Scheduled
    active: float | None = None
    ended: float | None = None

    @property
    def latency(self) -> float:
        assert self.decided is not None
        return self.decided - self.at


class Driver:
    def __init__(self, site: Site, own_tenant_only: bool = False) -> None:
        self.site = site
        self._watched = kinds.REQUEST.path(namespace=site.tenant if own_tenant_only else "")
        self._sent: dict[str, Sent] = {}
        self._numbers = itertools.count()
        self._closed = False
        listed = site.cluster.call("GET", kinds.REQUEST.path(), query={"limit": "1"})
        since = listed["metadata"]["resourceVersion"]
        threading.Thread(target=self._watch, args=(since,), daemon=True).start()

    def close(self) -> None:
        self._closed = True

    def send(self, spec: Json, namespace: str | None = None) -> Sent:
        name = f"r{next(self._numbers)}"
        manifest = self.site.manifest(name, **spec)
        namespace = manifest["metadata"]["namespace"] = namespace or self.site.tenant
        sent = self._sent[name] = Sent(name, time.perf_counter())
        created = self.site.cluster.create(kinds.REQUEST.path(namespace=namespace), manifest)
        metadata = created["metadata"]
        sent.arrival = metadata["creationTimestamp"], int(metadata["resourceVersion"])
        return sent

    def burst(self, specs: Iterable[Json], namespace: str | None = None) -> list[Sent]:
        with ThreadPoolExecutor(8) as pool:
            return list(pool.map(lambda spec: self.send(spec, namespace), specs))

    def paced(self, specs: Iterable[Json], per_second: float) -> list[Sent]:
        began, batch = time.perf_counter(), []
        for number, spec in enumerate(specs):
            time.sleep(max(0, began + number / per_second - time.perf_counter()))
            batch.append(self.send(spec))
        return batch

    def await_decisions(self, batch: list[Sent]) -> list[Sent]:
        wait_for(lambda: all(sent.decided for sent in batch), "every decision", 900)
        return batch

    def await_enforcement(self, batch: list[Sent]) -> list[Sent]:
        self.await_decisions(batch)
        wait_for(lambda: all(s.active for s in batch if s.admitted), "slices to be Active", 900)
        return batch

    def delete(self, batch: list[Sent]) -> None:
        with ThreadPoolExecutor(8) as pool:
            list(pool.map(self.site.delete, [sent.name for sent in batch]))

    def _watch(self, since: str) -> None:
        while not self._closed:
            with contextlib.suppress(Failure):
                for _, request in self.site.cluster.watch(self._watched, since):
                    since, now = request["metadata"]["resourceVersion"], time.perf_counter()
                    sent, status = (
                        self._sent[request["metadata"]["name"]],
                        request.get("status", {}),
                    )
                    if "decision" in status and sent.decided is None:
                        sent.admitted, sent.decided = status["decision"]["admitted"], now
                    if status.get("phase") == "Active" and sent.active is None:
                        sent.active = now
                    if status.get("phase") not in (None, "Pending", "Scheduled"):
                        sent.started = sent.started or now
                    if status.get("phase") == "Completed":
                        sent.ended = sent.ended or now
            time.sleep(0.05)
