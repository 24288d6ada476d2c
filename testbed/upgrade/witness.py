"""Notes what must outlast an upgrade, and says what did not."""

import contextlib
import threading
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from enum import StrEnum

from slicebroker.admission.answers.status import reservation_in
from slicebroker.admission.bookings.reservation import Reservation
from slicebroker.api import kinds
from slicebroker.api.quantity import parse_quantity
from slicebroker.api.times import parse_duration
from slicebroker.controller.ledger.formats import reading
from slicebroker.errors import Failure
from slicebroker.kube.client import Json
from testbed.e2e.site import CONTAINERS, POD_NAMESPACE
from testbed.e2e.stack import LocalSite
from testbed.servers.assembly import Assembly


class Harm(StrEnum):
    BOOKING = "a booking was lost or changed"
    DECISION = "a decision was lost or changed"
    PRICE = "a learned price was lost or changed"
    REFUSAL = "a good request was refused"
    LIMIT = "a running slice's limits lapsed"
    REPLACED = "a Substrate or class was replaced"


Violation = tuple[Harm, str]
_ORIGINAL = {"gnb": 5000, "upf": 500}  # the pods' own limits, in millicores


class Witness(Assembly):
    """Use it in a `with` block, begun when every running slice is Active.

    No slice may end meanwhile, and no request that teaches a price may come to `learning`.
    """

    def __init__(self, learning: LocalSite, others: Sequence[LocalSite]) -> None:
        self.good: list[tuple[str, str]] = []  # requests that have to be admitted
        self._learning = learning
        self._sites = [learning, *others]
        self._cluster = learning.cluster
        self._seen: dict[Violation, None] = {}  # as they happened
        self._decisions: dict[str, Json] = {}
        self._fields: Collection[str] | None = None  # of a decision, that count. None: all
        self._lock = threading.Lock()
        self._closed = threading.Event()

    @property
    def prices(self) -> list[float]:
        status = self._cluster.call("GET", kinds.SUBSTRATE.path(self._learning.name))["status"]
        return [resource["price"] for resource in status.get("resources", ())]

    def expect_older_crd(self, decision_fields: Collection[str]) -> None:
        """From now on the API server may prune all other fields of a decision, harmlessly."""
        with self._lock:
            self._fields = decision_fields
            self._decisions = {n: self._outcome(first) for n, first in self._decisions.items()}

    def violations(self, in_place: bool = True) -> list[Violation]:
        """`in_place`: the Substrates and classes have to be the same objects as at first."""
        self._look_at_switches()
        requests = {_name(r): r for r in self._cluster.items(kinds.REQUEST.path())}
        found = [*self._of_requests(requests), *self._of_bookings(requests), *self._of_prices()]
        if in_place:
            uids = self._uids()
            found += [(Harm.REPLACED, p) for p, uid in self._first_uids.items() if uids[p] != uid]
        return [*list(self._seen), *found]

    def _set_up(self) -> None:
        self._first_uids = self._uids()
        self._first_bookings = self._bookings()
        self._first_prices = (self._slot(), self.prices, self._learned())
        if not (all(self._first_prices[1]) and self._first_prices[2]):
            raise Failure(f"no price was learned, so none could be lost: {self._first_prices}")
        self._cpu = {s.pod_name(role): n for s in self._sites for role, n in s.cpu_limits().items()}
        self._rates = {site.name: site.metered_rates() for site in self._sites}
        self._onos_writes = {site.name: len(site.mock.writes) for site in self._sites}
        requests = list(self._cluster.items(kinds.REQUEST.path()))
        self._running = {_name(r) for r in requests if r["status"]["phase"] == "Active"}
        self._undo.callback(self._closed.set)
        # Watches, so that a lapse of a moment is seen too.
        self._follow(kinds.REQUEST.path(), self._look_at_request)
        self._follow(f"/api/v1/namespaces/{POD_NAMESPACE}/pods", self._look_at_pod)

    def _follow(self, path: str, look: Callable[[Json], None]) -> None:
        def look_at_all() -> str:
            listed = self._cluster.call("GET", path)
            for item in listed["items"]:
                look(item)
            return str(listed["metadata"]["resourceVersion"])

        def follow(since: str) -> None:
            while not self._closed.wait(0.1):
                with contextlib.suppress(Failure):  # as when a CRD changes
                    version, since = since or look_at_all(), ""
                    for _, item in self._cluster.watch(path, version):
                        look(item)

        threading.Thread(target=follow, args=(look_at_all(),), daemon=True).start()

    def _look_at_request(self, request: Json) -> None:
        name, status = _name(request), request.get("status", {})
        with self._lock:
            outcome = self._outcome(status)
            if outcome["decision"] and self._decisions.setdefault(name, outcome) != outcome:
                self._seen[Harm.DECISION, name] = None
        if name in self._running and status.get("phase") != "Active":
            self._seen[Harm.LIMIT, f"{name} was {status.get('phase')}"] = None

    def _outcome(self, status: Json) -> Json:
        decision = status.get("decision")
        if decision and self._fields is not None:
            decision = {key: value for key, value in decision.items() if key in self._fields}
        return {"decision": decision, "allocation": status.get("allocation")}

    def _look_at_pod(self, pod: Json) -> None:
        name = pod["metadata"]["name"]
        (container,) = (c for c in pod["spec"]["containers"] if c["name"] in CONTAINERS.values())
        limit = parse_quantity(container["resources"]["limits"]["cpu"])
        # Where slices keep coming, limits only grow: but an original limit is no slice's either.
        grows = not name.startswith(self._learning.name) and limit != _ORIGINAL[container["name"]]
        if limit < self._cpu[name] or (limit > self._cpu[name] and not grows):
            self._seen[Harm.LIMIT, f"{name} had {limit}m, after {self._cpu[name]}m"] = None

    def _look_at_switches(self) -> None:
        for site in self._sites:
            rates = site.metered_rates()
            for source, rate in self._rates[site.name].items():
                if rates.get(source, 0) < rate:
                    self._seen[Harm.LIMIT, f"{source} of {site.name} lost its meter"] = None
            for method, path in list(site.mock.writes)[self._onos_writes[site.name] :]:
                if site is self._learning or (method == "DELETE" and "flows" in path):
                    self._seen[Harm.LIMIT, f"the ONOS of {site.name} got {method} {path}"] = None

    def _of_requests(self, requests: dict[str, Json]) -> Iterator[Violation]:
        for name, first in list(self._decisions.items()):
            if self._outcome(requests.get(name, {}).get("status", {})) != first:
                yield Harm.DECISION, name
        for name in map("/".join, self.good):
            status = requests[name].get("status", {})
            if status.get("phase") == "Rejected":
                yield Harm.REFUSAL, f"{name}: {status['message']}"

    def _of_bookings(self, requests: dict[str, Json]) -> Iterator[Violation]:
        """Read after the requests, the ledgers must have every admission in these."""
        bookings = self._bookings()
        for name, entry in self._first_bookings.items():
            if bookings.get(name) != entry:
                yield Harm.BOOKING, f"{name}: {entry} became {bookings.get(name)}"
        for name, request in requests.items():
            if request.get("status", {}).get("decision", {}).get("admitted"):
                status = request["status"] | {"phase": "Active"}
                namespace, _, own_name = name.partition("/")
                said = reservation_in(status, request["metadata"]["uid"], namespace, own_name)
                if name not in bookings or bookings[name][0] != said:
                    yield Harm.BOOKING, f"{name} is admitted, and not booked so"

    def _of_prices(self) -> Iterator[Violation]:
        slot, prices, learned = self._first_prices
        if self._learned() != learned:
            yield Harm.PRICE, "the ledger's policyState differs"
        if self.prices != prices and self._slot() == slot:  # they fade from slot to slot
            yield Harm.PRICE, f"{prices} became {self.prices}"

    def _ledger(self, site: LocalSite) -> reading.Contents:
        stored = self._cluster.get(kinds.LEDGER.path(site.name))
        return reading.read(site.name, stored["spec"]) if stored else reading.Contents()

    def _bookings(self) -> dict[str, tuple[Reservation, str, float]]:
        """Return each reservation with its terms and cost, which it does not compare itself."""
        held = (each for site in self._sites for each in self._ledger(site).reservations)
        return {
            f"{each.namespace}/{each.name}": (each, each.terms, each.paid.cost) for each in held
        }

    def _learned(self) -> bytes:
        return self._ledger(self._learning).policy_state

    def _slot(self) -> int:
        return int(time.time()) // parse_duration(self._learning.substrate["spec"]["slotDuration"])

    def _uids(self) -> dict[str, str | None]:
        paths = (k.path(site.name) for k in (kinds.SUBSTRATE, kinds.CLASS) for site in self._sites)
        return {p: (self._cluster.get(p) or {}).get("metadata", {}).get("uid") for p in paths}


def _name(request: Json) -> str:
    return "{namespace}/{name}".format(**request["metadata"])
