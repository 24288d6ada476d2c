"""Charges against a plain list of every admission, through crashes, rollbacks and restores."""

import copy
import csv
import io
import random
from collections import Counter
from decimal import Decimal
from types import SimpleNamespace

import pytest
import yaml

from slicebroker.admission.sizing.catalog import Catalog
from slicebroker.api import kinds
from slicebroker.api.times import format_time, parse_time
from slicebroker.cli.output import print_csv
from slicebroker.controller.ledger.accounts import ACCOUNTS, OTHERS, Accounts, Admission
from slicebroker.controller.ledger.formats.reading import records_of
from slicebroker.controller.ledgers import Ledgers
from slicebroker.controller.manager import WATCHED
from slicebroker.controller.scheduler.scheduler import Scheduler
from slicebroker.controller.status.request import request_state
from slicebroker.controller.watch.cache import Cache, CachedObject
from slicebroker.diagnostics.charges import charges
from slicebroker.errors import Failure
from slicebroker.kube.client import ApiError
from testbed.generate import ROOT

RELEASED = yaml.safe_load((ROOT / "tests/fixtures/v0.1/cluster.yaml").read_text())["items"]
LETTERS = "abcdefghijklmnopqrstuvwxyz0123456789-"
CATALOG = Catalog()


class Store:
    """A STAND-IN for the API server, with the release's stored objects in it."""

    def __init__(self):
        self.objects, self.version, self.fail = copy.deepcopy(RELEASED), 10**6, None

    def of(self, kind):
        return [item for item in self.objects if item["kind"] == kind.name]

    def items(self, path):
        kind = next(kind for kind in (*WATCHED, kinds.LEDGER) if kind.path() == path)
        return copy.deepcopy(self.of(kind))

    def pages(self, path, **_):
        yield {"metadata": {"resourceVersion": self.version}, "items": self.items(path)}

    def create(self, body):
        self.version += 1
        made = {"uid": f"{self.version}-uid", "creationTimestamp": "2020-01-01T00:00:00Z"}
        made |= {"resourceVersion": str(self.version), "generation": 1}
        self.objects.append(copy.deepcopy(body | {"metadata": body["metadata"] | made}))
        return self.objects[-1]

    def call(self, method, path, body, **_):
        if self.fail == "before":
            raise ApiError(0, "no answer")
        if method == "POST":
            stored = self.create(body)
        else:
            (stored,) = self.of(kinds.LEDGER)
            stored["metadata"]["generation"] += 1
            stored["metadata"]["annotations"] = dict(body["metadata"]["annotations"])
            stored["spec"] = copy.deepcopy(body["spec"])
        if self.fail == "after":
            raise ApiError(0, "no answer")
        return copy.deepcopy(stored)


class Site:
    def __init__(self, newest_format):
        self.store, self.count, self.newest_format = Store(), 0, newest_format
        requests = [r for r in self.store.of(kinds.REQUEST) if "decision" in r["status"]]
        self.now = max(parse_time(r["status"]["decision"]["decidedAt"]) for r in requests)
        self.clock = SimpleNamespace(time=lambda: self.now, monotonic=lambda: self.now)
        self.template = next(r for r in requests if r["status"]["decision"]["admitted"])
        self.truth = Counter()
        for request in requests:
            if request["status"]["decision"]["admitted"]:
                self.truth[request["metadata"]["namespace"]] += Decimal(
                    str(request["spec"]["value"])
                )
        spec = self.store.of(kinds.SUBSTRATE)[0]["spec"]
        spec["endpoints"][0]["shared"], spec["pricing"] = True, {"policy": "Greedy"}
        for resource in spec["resources"]:
            resource["capacity"], resource["enforcement"] = "1000G", None
        self.restart()

    def restart(self):
        self.caches = {kind: Cache(kind) for kind in WATCHED}
        budget = SimpleNamespace(allows=lambda *_: True, wrote_ledger=lambda *_: None)
        self.ledgers = Ledgers(self.store, self.caches, budget, self.clock, self.newest_format)
        self.reload()

    def reload(self):
        self.ledgers.load()
        self.scheduler = Scheduler(self.caches, self.ledgers, CATALOG, self.clock)
        for record in self.caches[kinds.REQUEST].records.values():
            self.ledgers.sync_request(record, is_new=False)
            self.scheduler.enqueue(record)

    def see(self, request):
        record = self.caches[kinds.REQUEST].records[request["metadata"]["uid"]] = CachedObject.of(
            kinds.REQUEST, request
        )
        self.ledgers.sync_request(record, is_new=True)
        self.scheduler.enqueue(record)

    def ask(self, namespace, value, start_in=0):
        self.count += 1
        self.truth[namespace] += Decimal(str(value))
        spec = {key: self.template["spec"][key] for key in ("sliceClass", "sla")}
        spec |= {"users": 1, "duration": "30m", "value": value}
        spec |= {"startTime": format_time(self.now + start_in)} if start_in else {}
        metadata = {"namespace": namespace, "name": f"r{self.count}"}
        self.see(self.store.create({"kind": "SliceRequest", "metadata": metadata, "spec": spec}))

    def run(self, fail=None, publish=True):
        self.store.fail = fail
        try:
            while self.scheduler.run_batch():
                pass
            self.ledgers.commit()
        except ApiError:
            self.store.fail = None
            self.restart()
            return
        self.store.fail = None
        for request in self.store.of(kinds.REQUEST) if publish else ():
            record = self.caches[kinds.REQUEST].records[request["metadata"]["uid"]]
            if "decision" not in record.status:
                state = request_state(record, self.ledgers, self.scheduler)
                request["status"] = state.status(self.now)
                self.see(request)

    def delete(self, request):
        self.store.objects.remove(request)
        self.caches[kinds.REQUEST].records.pop(request["metadata"]["uid"])
        self.ledgers.forget(request["metadata"]["uid"])

    def charged(self):
        self.run()
        self.run()
        return {row.namespace: row.charged for row in charges(self.store)}

    @property
    def ledger(self):
        return self.store.of(kinds.LEDGER)[0]

    @property
    def accounts(self):
        """Return the stored accounts, packed."""
        return records_of(self.ledger["spec"], self.ledger["metadata"]["annotations"])[ACCOUNTS]

    @accounts.setter
    def accounts(self, packed):
        if self.ledger["spec"]["formatVersion"] == 3:
            self.ledger["spec"]["pages"]["accounts"] = packed
        else:
            self.ledger["metadata"]["annotations"][ACCOUNTS] = packed


@pytest.fixture(params=[2, 3], ids="format {}".format)
def site(request):
    return Site(request.param)


def test_a_released_ledger_gets_the_charges_of_the_requests_that_exist(site):
    with pytest.raises(Failure, match="has no accounts yet"):
        charges(site.store)
    assert site.charged() == site.truth and sum(site.truth.values()) > 0
    assert site.ledger["spec"].keys() <= next(
        item["spec"].keys() for item in RELEASED if item["kind"] == "SliceLedger"
    )


def test_a_restart_writes_nothing(site):
    site.ask("a", 1)
    site.charged()
    before = copy.deepcopy(site.ledger)
    site.restart()
    site.run()
    assert site.ledger == before


def rolled_back(site, chance):
    """A release without accounts admits a slice, and carries the accounts along as they are."""
    site.run()
    earlier = site.accounts
    site.ask("old", 7)
    site.run(publish=chance.random() < 0.5)
    site.accounts = earlier
    site.restart()


def restored(site, chance):
    """From a backup whose ledger is older than its requests, which come back one by one."""
    site.run()
    ledger = copy.deepcopy(site.ledger)
    site.now += chance.choice([0, 5])
    site.ask("late", 3)
    site.run()
    requests = site.store.of(kinds.REQUEST)
    site.store.objects = [*site.store.of(kinds.SUBSTRATE), *site.store.of(kinds.CLASS)]
    site.store.create(ledger)
    site.now += chance.choice([0, 100])
    site.restart()
    for request in chance.sample(requests, len(requests)):
        site.see(site.store.create(request))
        if chance.random() < 0.2:
            site.run()
            site.restart()


def ledger_deleted(site, _):
    site.run()
    site.store.objects.remove(site.ledger)
    site.reload()


def ledger_put_back(site, _):
    site.run()
    earlier = site.accounts
    site.ask("brief", 11)
    site.run()
    site.delete(site.store.of(kinds.REQUEST)[-1])
    site.accounts = earlier
    site.reload()


def deleted(site, chance):
    site.run()
    for request in site.store.of(kinds.REQUEST):
        if chance.random() < 0.5:
            site.delete(request)


def crashed(site, chance):
    site.run(fail=chance.choice(["before", "after"]))


@pytest.mark.parametrize("seed", range(6))
def test_every_admission_counts_exactly_once(site, seed):
    chance = random.Random(seed)
    faults = [rolled_back, restored, ledger_deleted, ledger_put_back, deleted, crashed, crashed]
    for fault in chance.sample(2 * faults, 2 * len(faults)):
        for _ in range(chance.randrange(3)):
            site.now += chance.choice([0, 0, 1, 20])
            site.ask(chance.choice("ab"), chance.choice([0.1, 0.2, 1e9]))
        fault(site, chance)
        assert site.charged() == site.truth, fault.__name__


def test_a_booking_that_is_restored_without_its_status_is_not_charged_again(site):
    site.now += 10
    site.ask("a", 5, start_in=600)
    site.run()
    backup, site.store.objects = site.store.objects, []
    for item in backup:
        site.store.create({key: item[key] for key in item.keys() - {"status"}})
    site.now += 900
    site.restart()
    site.store.objects = [
        i for i in site.store.objects if i["metadata"].get("namespace", "a") == "a"
    ]
    site.reload()
    assert site.charged() == site.truth
    assert "before a restore" in site.store.of(kinds.REQUEST)[0]["status"]["message"]


def test_damaged_accounts_are_mended_from_memory_or_else_stop_the_selling(site):
    site.ask("a", 1)
    site.charged()
    site.accounts = "x"
    site.reload()
    assert site.charged() == site.truth
    site.accounts = "x"
    site.restart()
    assert "is damaged: restore it" in str(*site.ledgers.unopened.values())


def test_the_annotation_stays_within_its_room_and_loses_no_money():
    chance, accounts = random.Random(0), Accounts()
    names = ["".join(chance.choices(LETTERS, k=63)) for _ in range(5000)]
    accounts.catch_up([Admission(name, "x", at % 101, 0.2) for at, name in enumerate(names)], 100)
    assert len(accounts.annotations("uid", 1)[ACCOUNTS]) < 200_000
    assert sum(total.charged for total in accounts.totals.values()) == 1000
    assert accounts.totals[OTHERS].slices == 3500
    accounts.add(Admission("a", "b", 100 + 3601, 1))
    accounts.annotations("uid", 2)
    assert not accounts.in_gaps and not accounts.add_if_missing(Admission("a", "c", 100, 1), 4000)


def test_a_spreadsheet_is_given_text_as_text_and_numbers_in_full(capsys):
    risky = ["=1+1", "+a", "-a", "@a", " =a", "007", "1e5", "2026-01-02", "mar-1", "true"]
    plain = ["acme", "5g-lab", "dev-1", "e2e", 'a,"b']
    print_csv(["namespace", "charged"], [(name, Decimal("1E+15")) for name in risky + plain])
    rows = list(csv.reader(io.StringIO(capsys.readouterr().out)))[1:]
    assert [row[0] for row in rows] == [f"'{name}" for name in risky] + plain
    assert {row[1] for row in rows} == {"1000000000000000"}
