"""Appends lines to the journal, each exactly once, and copies its pages for the tenants.

The lines of one namespace on one Substrate in one month fill numbered pages, in order. Only the
last page is ever written, on condition that nobody else has written it, and a page is begun only
when the one before it is full. So a writer that has missed a line is refused, and reads again.
"""

import hashlib
import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

from slicebroker.api import kinds
from slicebroker.api.billing import NAMESPACE_LABEL, LineType
from slicebroker.api.kinds import API_VERSION, Kind
from slicebroker.api.times import month_of, parse_time
from slicebroker.controller.ledger.accounts import Entry, Total
from slicebroker.errors import Failure
from slicebroker.kube.client import METADATA_ONLY, ApiError, Cluster, Json

LINES_A_PAGE = 200
_COUNT = f"{kinds.GROUP}/lines"  # an annotation, by which a copy is seen to be outdated
_COPY_SECONDS = 5  # a webhook may hang on one tenant's objects


@dataclass
class Account:
    """What the journal holds for one namespace on one Substrate."""

    ids: set[str] = field(default_factory=set)
    total: Total = field(default_factory=Total)
    opened_at: int = -1  # the time of its latest opening balance

    def count(self, line: Json) -> None:
        """Take note of a line that is in the journal."""
        self.ids.add(line["id"])
        self.total.slices += line.get("slices", 0)
        self.total.charged += Decimal(line["amount"])
        if line["type"] == LineType.OPENING_BALANCE:
            self.opened_at = max(self.opened_at, parse_time(line["time"]))

    def lacks(self, entry: Entry) -> bool:
        """Return True if neither a line nor an opening balance stands for this entry yet."""
        in_a_balance = entry.recovered and entry.line.time <= self.opened_at
        return entry.line.id not in self.ids and not in_a_balance


class _Month(NamedTuple):
    """Identifies one run of pages."""

    substrate: str
    namespace: str
    month: str

    def page_name(self, number: int) -> str:
        digest = hashlib.sha256(f"{self.substrate}/{self.namespace}".encode()).hexdigest()[:8]
        return f"{label_of(self.namespace)}.{self.month}.{digest}.{number}"


def label_of(namespace: str) -> str:
    """Return the label on a namespace's pages. The total of "(others)" has pages too."""
    return namespace.strip("()")


def pages_of(cluster: Cluster, kind: Kind, namespace: str | None = None) -> Iterator[Json]:
    """Yield the journal's pages, or a tenant's copies of them: all, or one namespace's."""
    query = {"limit": "50"}
    if namespace is not None and not kind.namespaced:
        query["labelSelector"] = f"{NAMESPACE_LABEL}={label_of(namespace)}"
    yield from cluster.items(kind.path(namespace=(kind.namespaced and namespace) or ""), query)


class Journal:
    """The journal as it was read, with what has been appended since. After a Failure, drop it."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self.accounts: dict[str, dict[str, Account]] = defaultdict(lambda: defaultdict(Account))
        self._last: dict[_Month, tuple[int, str]] = {}  # its last page's number and version
        self._written: dict[_Month, Json] = {}  # that page, if it has been written lately
        self._lengths: dict[str, tuple[str, str]] = {}  # by page, its namespace and its lines
        self._copies: dict[str, Json] | None = None  # the metadata of the tenants' copies
        for page in pages_of(cluster, kinds.JOURNAL):
            try:
                self._note(page["metadata"], page["spec"], page["spec"]["lines"])
            except (ArithmeticError, KeyError, ValueError) as error:
                raise Failure(f"SliceJournal {page['metadata']['name']} is damaged") from error

    def append(self, substrate: str, entries: Iterable[Entry]) -> None:
        """Write the lines that the journal lacks. Raises ApiError."""
        missing: dict[_Month, dict[str, Json]] = defaultdict(dict)
        for entry in entries:
            if self.accounts[substrate][entry.namespace].lacks(entry):
                month = _Month(substrate, entry.namespace, month_of(entry.line.time))
                missing[month].setdefault(entry.line.id, entry.line.manifest())
        self._written = {month: page for month, page in self._written.items() if month in missing}
        for month, lines in missing.items():
            self._append(month, list(lines.values()))

    def forget_copies(self) -> None:
        """Have the tenants' copies listed again."""
        self._copies = None

    def outdated_copies(self) -> dict[str, list[str]]:
        """Return the names of the pages that a tenant lacks the latest copy of, by namespace."""
        if self._copies is None:
            listed = self._cluster.pages(kinds.STATEMENT.path(), metadata_only=True)
            items = itertools.chain.from_iterable(page["items"] or () for page in listed)
            self._copies = {item["metadata"]["name"]: item["metadata"] for item in items}
        outdated = defaultdict(list)
        for name, (namespace, length) in self._lengths.items():
            copied = self._copies.get(name, {}).get("annotations", {}).get(_COUNT)
            if copied != length and namespace == label_of(namespace):
                outdated[namespace].append(name)
        return outdated

    def copy(self, name: str) -> None:
        """Copy a page into its tenant's namespace. Raises ApiError."""
        assert self._copies is not None
        spec = self._cluster.call("GET", kinds.JOURNAL.path(name))["spec"]
        path = kinds.STATEMENT.path(name, spec["namespace"])
        try:
            version = self._copies.pop(name, {}).get("resourceVersion")
            self._copies[name] = self._store(kinds.STATEMENT, name, spec, version, _COPY_SECONDS)
        except ApiError as error:
            if error.status != 409:
                raise
            found = self._cluster.call("GET", path, accept=METADATA_ONLY)
            self._copies[name] = found["metadata"]  # for the next attempt

    def _append(self, month: _Month, lines: list[Json]) -> None:
        """Fill up a month's last page, and begin new pages for the rest of the lines."""
        number, version = self._last.get(month, (0, ""))
        spec = self._written.get(month)
        if spec is None and number:
            page = self._cluster.call("GET", kinds.JOURNAL.path(month.page_name(number)))
            if page["metadata"]["resourceVersion"] != version:
                raise ApiError(409, f"someone else wrote SliceJournal {month.page_name(number)}")
            spec = page["spec"]
        while lines:
            if spec is None or len(spec["lines"]) >= LINES_A_PAGE:
                number, version = number + 1, ""
                spec = month._asdict() | {"page": number, "lines": []}
            room = LINES_A_PAGE - len(spec["lines"])
            added, lines = lines[:room], lines[room:]
            spec = self._written[month] = spec | {"lines": spec["lines"] + added}
            metadata = self._store(kinds.JOURNAL, month.page_name(number), spec, version)
            self._note(metadata, spec, added)
            version = metadata["resourceVersion"]

    def _store(
        self, kind: Kind, name: str, spec: Json, version: str | None, timeout: float | None = None
    ) -> Json:
        """Create a page, or replace this version of it, and return its new metadata."""
        namespace = spec["namespace"] if kind.namespaced else ""
        metadata = {
            "name": name,
            "labels": {NAMESPACE_LABEL: label_of(spec["namespace"])},
            "annotations": {_COUNT: str(len(spec["lines"]))},
        } | ({"resourceVersion": version, "managedFields": [{}]} if version else {})
        body = {"apiVersion": API_VERSION, "kind": kind.name, "metadata": metadata, "spec": spec}
        method, path = (
            ("PUT", kind.path(name, namespace)) if version else ("POST", kind.path("", namespace))
        )
        written = self._cluster.call(
            method, path, body, accept=METADATA_ONLY, timeout=timeout, wait=False
        )
        return dict(written["metadata"])

    def _note(self, metadata: Json, spec: Json, new_lines: Sequence[Json]) -> None:
        """Take note of a page as it is stored, and of those of its lines that are new to us."""
        month = _Month(spec["substrate"], spec["namespace"], spec["month"])
        for line in new_lines:
            self.accounts[month.substrate][month.namespace].count(line)
        if spec["page"] >= self._last.get(month, (0, ""))[0]:
            self._last[month] = spec["page"], metadata["resourceVersion"]
        self._lengths[metadata["name"]] = month.namespace, str(len(spec["lines"]))
