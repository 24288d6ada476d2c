"""The real Reconciler on a clock of the test's own, with STAND-INS for all that it talks to."""

import copy
import functools
import itertools
from types import SimpleNamespace

from slicebroker.admission.bookings.reservation import Reservation
from slicebroker.admission.sizing.catalog import Catalog
from slicebroker.api import kinds
from slicebroker.api.times import format_time
from slicebroker.controller.billing.bookkeeper import Bookkeeper
from slicebroker.controller.ledger.changes import Book
from slicebroker.controller.ledger.formats import reading
from slicebroker.controller.ledgers import Ledgers
from slicebroker.controller.manager import WATCHED
from slicebroker.controller.measuring.manager import Measuring
from slicebroker.controller.reconciler import Reconciler
from slicebroker.controller.running.enforcers import Enforcers
from slicebroker.controller.status.writer import AsyncWriter
from slicebroker.controller.watch.cache import Cache, CachedObject
from slicebroker.enforcement.contract import State, Verdict
from slicebroker.kube.client import ApiError
from slicebroker.telemetry.poller import Poll
from slicebroker.telemetry.queries import Snapshot
from tests.telemetry.simulation import LAB

START = 1_000_000_000
SLICE = {"sliceClass": "lab", "value": 1, "duration": "1h", "users": 4, "sla": {"maxDelayMs": 50}}
READ_BACK, APPLYING = Verdict(State.ENFORCED, "Enforced", ""), Verdict(State.PENDING, "On", "")
CATALOG = Catalog()


class ApiServer:
    """A STAND-IN that keeps objects in memory, and checks the conditions of writes."""

    def __init__(self, clock):
        self._clock, self._versions = clock, itertools.count(1)
        self.objects, self.news, self.events = {}, [], []
        self.refusals = {}  # the error for each kind's writes
        self.lost_replies = set()  # the kinds whose next write lands, and is not answered
        self.writes = dict.fromkeys(kinds.ALL, 0)

    def put(self, kind, body):
        """Create or update an object. A new one's UID is its name."""
        metadata, spec = body["metadata"], body["spec"]
        before = self.objects.get((kind, metadata["name"]))
        made = {"uid": metadata["name"], "creationTimestamp": format_time(self._clock.time())}
        generation = before["metadata"]["generation"] + (before["spec"] != spec) if before else 1
        versions = {"resourceVersion": str(next(self._versions)), "generation": generation}
        body = copy.deepcopy(body | {"metadata": made | metadata | versions})
        self.objects[kind, metadata["name"]] = body
        self.news += [(kind, body)] * (kind in WATCHED)
        return body

    def skip_to(self, version):
        self._versions = itertools.count(version)

    def items(self, path, query=None):
        found = [body for (kind, _), body in self.objects.items() if kind.path() == path]
        return copy.deepcopy(found)

    def pages(self, path, **_):
        yield {"metadata": {"resourceVersion": next(self._versions)}, "items": self.items(path)}

    def get(self, path, **_):
        return self.objects.get((kinds.LEDGER, path.rpartition("/")[2]))

    def call(self, method, path, body=None, **_):
        if path.endswith("/events"):
            self.events.append((body["involvedObject"]["name"], body["reason"]))
            return {}
        kind = next(kind for kind in kinds.ALL if f"/{kind.plural}" in path)
        if method == "GET":
            return copy.deepcopy(self.objects[kind, path.rpartition("/")[2]])
        if refusal := self.refusals.get(kind):
            raise refusal
        self.writes[kind] += 1
        if method == "PATCH":
            stored = self.objects[kind, path.split("/")[-2]]
            for test in body[:-1]:
                if functools.reduce(dict.get, test["path"].split("/")[1:], stored) != test["value"]:
                    raise ApiError(422, "a test failed")
            return self.put(kind, stored | {"status": body[-1]["value"]})
        stored = self.objects.get((kind, body["metadata"]["name"]), {"metadata": {}})
        if stored["metadata"].get("resourceVersion") != body["metadata"].get("resourceVersion"):
            raise ApiError(409, "conflict")
        written = copy.deepcopy(self.put(kind, body))
        if kind in self.lost_replies:
            self.lost_replies.remove(kind)
            raise ApiError(0, "no answer")
        return written


class Enforcer:
    """A STAND-IN that reads everything back at once, except the keys in `verdicts`."""

    def __init__(self):
        self.active, self.verdicts = {}, {}

    def enforce(self, spec, active):
        self.active = active

    def verdict(self, key):
        return self.verdicts.get(key, READ_BACK)

    def take_changed(self):
        return list(self.active)

    def outstanding(self, recorded):
        return recorded

    def inherit(self, recorded): ...

    def note_deliveries(self, deliveries): ...

    def stop(self): ...


class InlineWriter(AsyncWriter):
    """Sends each write on the caller's thread, so that a round has the same effect every time."""

    def _put(self, delay, job):
        if job is None:
            super()._put(delay, job)
        else:
            job()


class Rig:
    """One Substrate and one class, both named `lab`. The rig is also the clock."""

    def __init__(self, substrate=LAB, newest_format=3):
        self.now, self.reconciler, self.newest_format = START, None, newest_format
        self.api = ApiServer(self)
        self.create(kinds.SUBSTRATE, "lab", substrate)
        self.create(kinds.CLASS, "lab", {"substrate": "lab", "model": "lab-chain"})
        self.lead()

    def time(self):
        return self.now

    monotonic = time

    def lead(self):
        """Start a new leader, which knows only what is stored."""
        self.close()
        self.caches = {kind: Cache(kind) for kind in WATCHED}
        self.enforcer, self._results = Enforcer(), []
        self.poller = SimpleNamespace(latest=None, stop=lambda: None)

        def new_poller(_, telemetry):
            self.poller.telemetry = telemetry
            return self.poller

        ledgers = Ledgers(self.api, self.caches, None, self, self.newest_format)
        ledgers.budget.allows = lambda *_: True
        self.reconciler = Reconciler(
            self.caches,
            ledgers,
            Enforcers(lambda _: self.enforcer),
            Measuring(self.caches, CATALOG, new_poller, self),
            InlineWriter(self.api, lambda: True, self._results.append, ledgers.budget, self),
            CATALOG,
            lambda: True,
            None,
            clock=self,
            bookkeeper=Bookkeeper(self.api, lambda: True, self),
        )
        self.settle()

    def close(self):
        if self.reconciler:
            self.reconciler.stop()

    def create(self, kind, name, spec, namespace=None):
        metadata = {"name": name} | ({"namespace": namespace} if namespace else {})
        return self.api.put(kind, {"metadata": metadata, "spec": spec})

    def request(self, name, namespace="acme", kind=kinds.REQUEST, **spec):
        """Apply a request, and return its status once the rounds have settled."""
        self.create(kind, name, SLICE | spec, namespace)
        self.settle()
        return self.status(name, kind)

    def book(self, name, start, cpu, end=START + 3600, spec=SLICE, **fields):
        """Put a slice into the ledger with amounts of the test's choice, past admission."""
        self.create(kinds.REQUEST, name, spec, "acme")
        amounts, snssai = {"ran-cpu": cpu}, fields.pop("snssai", "1-000001")
        self.draft.note(
            Book(Reservation(name, "acme", name, snssai, start, end, amounts, **fields))
        )

    def delete(self, name):
        del self.api.objects[kinds.REQUEST, name]
        self.reconciler.on_delete(self.caches[kinds.REQUEST].records.pop(name))

    def round(self):
        """Pass on the news, as the main loop does, and run one round."""
        while self._results:
            self.reconciler.updater.on_written(self._results.pop(0))
        while self.api.news:
            kind, body = self.api.news.pop(0)
            record, before = (
                CachedObject.of(kind, body),
                self.caches[kind].records.get(body["metadata"]["uid"]),
            )
            if self.caches[kind].see(record):
                self.reconciler.on_update(record, before)
        self.reconciler.verdicts_changed = True
        self.reconciler.reconcile()
        self.reconciler.bookkeeper.run_once()

    def settle(self):
        self.round()
        while self.reconciler.has_work:
            self.round()
        self.round()
        self.round()  # the commit of what the bookkeeper has found

    def run(self, seconds, delay=None, offered=2):
        """Let time pass, and return the status of the slice `a`. Without a delay, no poll ends."""
        for _ in range(seconds):
            self.now += 1
            if delay is not None:
                values = {"delayMs": delay, "offeredMbps": offered, "shortage of ran-cpu": 0.9}
                snapshot = Snapshot({name: {"1-000001": value} for name, value in values.items()})
                self.poller.latest = Poll(self.now, snapshot)
            self.settle()
        return self.status("a")

    def until(self, moment, **measured):
        self.now = moment - 1
        return self.run(1, **measured)

    def status(self, name, kind=kinds.REQUEST):
        return self.api.objects.get((kind, name), {}).get("status", {})

    def refuse(self, kind, status=429):
        """Have the API server refuse this kind's writes. With no status, accept them again."""
        self.api.refusals[kind] = status and ApiError(status, "not now")

    def events_of(self, name):
        return [reason for about, reason in self.api.events if about == name]

    @property
    def draft(self):
        return self.reconciler.ledgers.states["lab"].draft

    @property
    def running(self):
        return self.reconciler.ledgers.running["lab"]

    @property
    def ledger(self):
        return self.api.objects[kinds.LEDGER, "lab"]

    @property
    def stored(self):
        """Return the stored reservations, by name."""
        return {each.name: each for each in reading.read("lab", self.ledger["spec"]).reservations}

    @property
    def active(self):
        return self.enforcer.active
