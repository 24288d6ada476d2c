"""Ledgers that the earlier releases wrote, on their way to format 3 and back."""

import copy
from decimal import Decimal

import pytest
import yaml

from slicebroker.api import kinds
from slicebroker.api.times import parse_time
from slicebroker.controller.ledger.formats import reading
from slicebroker.controller.ledger.packing import pack, unpack
from slicebroker.diagnostics.charges import charges
from slicebroker.errors import Failure
from testbed.generate import ROOT

BY_NAME = {kind.name: kind for kind in kinds.ALL}
SALE = {"sliceClass": "stored", "users": 1, "sla": {"minThroughputMbps": 1}, "value": 1e6}


@pytest.fixture(params=["v0.1", "v0.2"])
def released(request):
    file = ROOT / "tests" / "fixtures" / request.param / "cluster.yaml"
    return yaml.safe_load(file.read_text())["items"]


@pytest.fixture
def rig(new_rig, released):
    """A leader of this release, a moment after the earlier one has stopped."""
    made = new_rig()
    made.api.objects = {
        (BY_NAME[i["kind"]], i["metadata"]["name"]): i for i in copy.deepcopy(released)
    }
    made.api.skip_to(10**6)
    decisions = (i["status"].get("decision") for i in released if i["kind"] == "SliceRequest")
    made.now = max(parse_time(decision["decidedAt"]) for decision in filter(None, decisions))
    made.lead()
    return made


def spec_of(rig):
    return rig.api.objects[kinds.LEDGER, "stored"]["spec"]


def rows(spec):
    return {each.name: each for each in reading.read("stored", spec).reservations}


def admitted(released):
    requests = (item for item in released if item["kind"] == "SliceRequest")
    return [r for r in requests if r["status"].get("decision", {}).get("admitted")]


def paid(request):
    decision = request["status"]["decision"]
    return decision.get("charge", request["spec"]["value"]), decision.get("credit", 0)


def test_a_ledger_keeps_its_format_until_the_first_sale_and_loses_nothing_then(rig, released):
    before = next(item["spec"] for item in released if item["kind"] == "SliceLedger")
    assert spec_of(rig)["formatVersion"] == before["formatVersion"]
    assert spec_of(rig).get("policyState") == before["policyState"]
    charge = rig.request("sale", **SALE)["decision"]["charge"]
    assert spec_of(rig)["formatVersion"] == 3
    assert rig.api.objects[kinds.LEDGER, "stored"]["metadata"]["annotations"] == {}
    assert {"accounts", "touched-targets"} <= spec_of(rig)["pages"].keys()
    now = rows(spec_of(rig))
    held = {name: each for name, each in rows(before).items() if not each.holds_nothing}
    assert now.keys() == held.keys() | {"sale"} and len(held) == 3
    for request in admitted(released):
        if old := held.get(name := request["metadata"]["name"]):
            assert (now[name].periods, now[name].terms) == (old.periods, old.terms)
            whole = parse_time(request["status"]["decision"]["endTime"]) - old.start
            kept = (old.end - old.start) / whole  # the rest was credited to its replacement
            assert now[name].paid == pytest.approx(
                (kept * sum(paid(request)), kept * old.paid.cost), rel=1e-7
            )
    total = sum(Decimal(str(paid(request)[0])) for request in admitted(released))
    assert sum(row.charged for row in charges(rig.api)) == total + Decimal(str(charge))


def test_the_older_format_comes_back_on_request_with_all_that_was_sold(rig):
    rig.request("sale", **SALE)
    before, charged = rows(spec_of(rig)), charges(rig.api)
    rig.newest_format = 2
    rig.lead()
    assert spec_of(rig)["formatVersion"] < 3 and all(map(str.isdigit, spec_of(rig)["pages"]))
    assert (rows(spec_of(rig)), charges(rig.api)) == (before, charged)
    rig.lead()  # the payment is in no row now, and comes from the status again
    replacement = rig.request("again", **SALE, replaces="sale")["decision"]
    assert replacement["credit"] == before["sale"].paid.amount > 0
    assert spec_of(rig)["formatVersion"] == 2


def test_a_restart_writes_nothing_in_any_format(rig):
    for _ in range(2):
        before = copy.deepcopy(spec_of(rig))
        rig.lead()
        rig.run(2)
        assert spec_of(rig) == before
        rig.request(f"sale-{rig.now}", **SALE)


def test_a_section_or_a_field_of_a_newer_release_is_left_to_that_release(rig):
    rig.request("sale", **SALE)
    spec, sections = spec_of(rig), spec_of(rig)["pages"]
    page = next(name for name in sections if name.startswith("bookings-"))
    widened = pack([row | {"later": 1} for row in unpack(sections[page])])
    for more in ({"later": pack([1])}, {page: widened}):
        with pytest.raises(Failure, match=r"newer release.*later.*run the release that wrote it"):
            reading.read("stored", spec | {"pages": sections | more})
    with pytest.raises(Failure, match="has format 4"):
        reading.read("stored", spec | {"formatVersion": 4})
