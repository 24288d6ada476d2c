"""Reads a tenant's requests, asks the operator questions, and waits for its answers."""

import math
import re
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass

from slicebroker.api import kinds
from slicebroker.api.fields import LABEL
from slicebroker.api.kinds import GROUP, Kind
from slicebroker.errors import BadInput, Failure
from slicebroker.kube.client import ApiError, Cluster, Json

SERIES_LABEL = f"{GROUP}/series"  # on each request of a series, and on those that replace one
_PAUSE = 0.2  # seconds before a watch that failed is begun again


class NoAnswer(Failure):
    """The operator did not answer in time."""


@dataclass(frozen=True)
class Tenant:
    """One namespace, as seen through one login."""

    cluster: Cluster
    namespace: str
    timeout: float = 30  # seconds to wait for each answer

    def requests(self, series: str | None = None) -> list[Json]:
        """Return all the namespace's requests, or those of one series."""
        listed = self.cluster.items(kinds.REQUEST.path(namespace=self.namespace))
        return [each for each in listed if series is None or series_of(each) == series]

    def names(self, with_series: bool = False) -> set[str]:
        """Return the names of the namespace's requests. `with_series` adds its series' names."""
        path = kinds.REQUEST.path(namespace=self.namespace)
        listed = [item["metadata"] for item in self.cluster.items(path, metadata_only=True)]
        labels = [each.get("labels") or {} for each in listed if with_series]
        series = {each[SERIES_LABEL] for each in labels if SERIES_LABEL in each}
        return {each["name"] for each in listed} | series

    def request(self, name: str | None) -> Json | None:
        """Return the request of this name, or None if there is none."""
        if not name or not is_a_name(name):
            return None
        return self.cluster.get(kinds.REQUEST.path(name, self.namespace))

    def manifest(self, name: str, spec: Json, series: str | None = None) -> Json:
        """Return a request of this namespace, ready to apply. Raises BadInput at a bad name."""
        if not is_a_name(name):
            raise BadInput(f"{name[:70]!r} is not a name: use lower case, digits and hyphens")
        metadata: Json = {"name": name, "namespace": self.namespace}
        metadata |= {"labels": {SERIES_LABEL: series}} if series else {}
        kind = {"apiVersion": kinds.API_VERSION, "kind": kinds.REQUEST.name}
        return kind | {"metadata": metadata, "spec": spec}

    def create(self, manifest: Json) -> Json:
        """Create a request, and return it as stored."""
        return self.cluster.create(kinds.REQUEST.path(namespace=self.namespace), manifest)

    def delete(self, request: Json) -> None:
        """Delete a request, but not a later one of the same name."""
        metadata = request["metadata"]
        try:
            path = kinds.REQUEST.path(metadata["name"], self.namespace)
            self.cluster.delete(path, {"uid": metadata["uid"]})
        except ApiError as error:
            if error.status != 409:
                raise

    def ask(self, spec: Json) -> Json:
        """Put a question to the operator as a SliceQuote, and return the status that it gets."""
        kind = {"apiVersion": kinds.API_VERSION, "kind": kinds.QUOTE.name}
        question = kind | {"metadata": {"generateName": "quote-"}, "spec": spec}
        stored = self.cluster.create(kinds.QUOTE.path(namespace=self.namespace), question)
        try:
            return dict(self.wait_for([stored], bool, kinds.QUOTE)[0]["status"])
        finally:
            self.cluster.delete(kinds.QUOTE.path(stored["metadata"]["name"], self.namespace))

    def wait_for(
        self,
        objects: Collection[Json],
        is_done: Callable[[Json], bool],
        kind: Kind = kinds.REQUEST,
        may_go: bool = False,
    ) -> list[Json]:
        """Return these objects once `is_done` accepts the status of each. Raises NoAnswer.

        An object that is deleted meanwhile raises Failure, unless it `may_go`.
        """
        latest = {each["metadata"]["uid"]: each for each in objects}
        waiting = {uid for uid, each in latest.items() if not is_done(each.get("status") or {})}
        path, deadline = kind.path(namespace=self.namespace), time.monotonic() + self.timeout
        names = [each["metadata"]["name"] for each in objects]
        query = {"fieldSelector": f"metadata.name={names[0]}"} if len(names) == 1 else {}

        def see(each: Json) -> None:
            if (uid := each["metadata"]["uid"]) in waiting:
                latest[uid] = each
                if is_done(each.get("status") or {}):
                    waiting.remove(uid)

        while waiting and (left := deadline - time.monotonic()) > 0:
            pages = list(self.cluster.pages(path, query))
            listed = {item["metadata"]["uid"]: item for page in pages for item in page["items"]}
            if (gone := waiting - listed.keys()) and not may_go:
                raise Failure(f"{latest[min(gone)]['metadata']['name']} was deleted meanwhile")
            waiting -= gone
            for each in listed.values():
                see(each)
            try:
                since = pages[-1]["metadata"]["resourceVersion"]
                events = self.cluster.watch(path, since, query, math.ceil(min(left, 10)))
                while waiting and (event := next(events, None)) and event[0] != "DELETED":
                    see(event[1])
            except ApiError:  # as when the role lacks the right to watch
                time.sleep(_PAUSE)
        if waiting:
            status = latest[min(waiting)].get("status") or {}
            cause = status.get("message", "is the operator running?")
            raise NoAnswer(f"no answer in {self.timeout:g} s: {cause}")
        return list(latest.values())


def is_a_name(text: str) -> bool:
    """Return True if a text can be the name of a request, and so can go into a path."""
    return len(text) <= 253 and re.fullmatch(f"{LABEL}([.]{LABEL})*", text) is not None


def is_decided(status: Json) -> bool:
    return "decision" in status


def series_of(request: Json) -> str | None:
    """Return the name of the series that a request belongs to, or None."""
    labels = request["metadata"].get("labels") or {}
    name: str | None = request["spec"].get("series", {}).get("name") or labels.get(SERIES_LABEL)
    return name
