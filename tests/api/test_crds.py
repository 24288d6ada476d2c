"""The CRDs on real API servers, the oldest that is supported and the current one."""

import json

import pytest
import yaml

from slicebroker.api import kinds
from slicebroker.api.crds import DEFINITIONS, crd
from slicebroker.api.manifests import read_manifests
from slicebroker.errors import Failure
from slicebroker.kube.client import ApiError
from testbed.e2e.site import EXAMPLES
from testbed.generate import generated
from tests.api.samples import BAD_REQUESTS, REQUEST, SIX_PM, request_with

BACKWARDS = "{name: a, startTime: '2027-01-02T00:00:00Z', endTime: '2027-01-02T00:30:00+01:00'}"


@pytest.fixture(params=["plane", "plane_1_29"])
def server(request):
    return request.getfixturevalue(request.param)


def test_generated_files_are_fresh():
    stale = [path.name for path, text in generated().items() if path.read_text("utf-8") != text]
    assert not stale, "run `make generate`"


def test_every_field_has_a_description():
    def bare(node, path):
        for name, child in node.get("properties", {}).items():
            if "description" not in child and path:
                yield f"{path}.{name}"
            yield from bare(child.get("items", child), f"{path}.{name}")

    schemas = (crd(d)["spec"]["versions"][0]["schema"]["openAPIV3Schema"] for d in DEFINITIONS)
    assert [field for schema in schemas for field in bare(schema, "")] == []


def test_the_server_and_the_files_fill_in_the_same_defaults(server, tmp_path):
    for example in sorted(EXAMPLES.glob("*.yaml")):
        stored = server.kubectl("create", "--dry-run=server", "-f", example, "-o", "json")
        (tmp_path / "stored.json").write_text(stored)
        ours, theirs = read_manifests([example]), read_manifests([tmp_path / "stored.json"])
        assert (ours.substrates, ours.classes) == (theirs.substrates, theirs.classes)
        assert [r.spec for r in ours.requests] == [r.spec for r in theirs.requests]


def test_bad_requests_are_turned_away_with_the_field(server):
    for line, field in BAD_REQUESTS:
        with pytest.raises(Failure) as refusal:
            server.kubectl("create", "--dry-run=server", "-f", "-", stdin=request_with(line))
        unreadable = "inf" in line or "nan" in line  # kubectl cannot put these into JSON
        assert ("unsupported value" if unreadable else field) in str(refusal.value), line


def test_a_spec_and_a_decision_cannot_change(server):
    server.kubectl("apply", "-n", server.ensure_namespace("frozen"), "-f", "-", stdin=REQUEST)
    path = kinds.REQUEST.path("stadium", "frozen")
    for spec in ({"value": 13}, {"snssai": "1"}, {"sla": {"maxDelayMs": 5}}):
        with pytest.raises(ApiError, match="immutable"):
            server.cluster.patch(path, {"spec": spec})
    decision = {"admitted": False, "reason": "OfferTooLow", "message": "No."}
    decision["decidedAt"] = "2027-01-01T00:00:00Z"
    server.cluster.patch(f"{path}/status", {"status": {"phase": "Rejected", "decision": decision}})
    for status in (None, {"decision": None}, {"decision": {"admitted": True}}):
        with pytest.raises(ApiError, match="cannot change"):
            server.cluster.patch(f"{path}/status", {"status": status})
    headings, row = server.kubectl("get", "sr", "-n", "frozen").splitlines()
    assert row.split()[:3] == ["stadium", "video", "Rejected"]
    assert headings.split()[3:7] == ["REASON", "STARTS", "ENDS", "CHARGE"]


@pytest.mark.parametrize("capacity", ["0", "0M"])
def test_a_capacity_of_zero_is_turned_away_in_words(server, capacity):
    substrate = next(yaml.safe_load_all((EXAMPLES / "testbed.yaml").read_text()))
    substrate["spec"]["cell"]["capacity"] = capacity
    with pytest.raises(Failure, match=r"spec\.cell\.capacity.*a quantity above zero") as refusal:
        server.kubectl("create", "--dry-run=server", "-f", "-", stdin=json.dumps(substrate))
    assert "[0-9]" not in str(refusal.value)


def test_a_quote_is_a_whole_request_or_asks_for_an_overview(server):
    def ask(spec):
        body = {"apiVersion": kinds.API_VERSION, "kind": kinds.QUOTE.name, "spec": spec}
        path = kinds.QUOTE.path(namespace="default")
        server.cluster.call(
            "POST", path, body | {"metadata": {"name": "q"}}, query={"dryRun": "All"}
        )

    ask({"overview": {}})
    with pytest.raises(ApiError, match="give sliceClass, duration, sla"):
        ask({"sliceClass": "video", "users": 1})


def test_whatever_spec_is_accepted_can_be_given_a_status(server):
    """The rule that a spec is immutable reads all of it again at each write of the status."""
    namespace = server.ensure_namespace("odd")
    lines = [f"startTime: {time}" for time in (*SIX_PM, "0000-02-31T00:00:00Z")]
    lines += ["users: 3.0", "value: 1e15", "userDistribution: [{users: 2.0, weight: 1}]"]
    lines.append("snssai: 255-0x111111")
    for line in lines:
        server.kubectl("create", "-n", namespace, "-f", "-", stdin=request_with(line))
        path = kinds.REQUEST.path("stadium", namespace)
        written = server.cluster.patch(f"{path}/status", {"status": {"phase": "Pending"}})
        assert written["status"] == {"phase": "Pending"}, line
        server.cluster.delete(path)


def test_explain_describes_the_fields(plane):
    assert "per user" in plane.kubectl("explain", "slice.spec.sla.minThroughputMbps")


@pytest.mark.parametrize(
    ("before", "after", "words"),
    [
        ("capacity: 8", "capacity: -8", "capacity"),
        ("capacity: 8", "capacity: 0", "capacity"),
        ("capacity: 100M", "capacity: 100Mbit", "capacity"),
        ("slotDuration: 1m", f"maintenance: [{BACKWARDS}]", "endTime must be after"),
        ("name: upf-cpu", "name: ran-cpu", "ran-cpu"),
        ("snssai: 2-000002", "snssai: 2", "snssai"),
        ("policy: Tariff", "policy: tariff", "policy"),
        ("maxSurge: 3", "charge: price", "charge"),
        ("maxSurge: 3", "floorPerHour: -1", "floorPerHour"),
        ("maxSurge: 3", "minValueDensity: 1000", "minValueDensity"),
        ("maxSurge: 3", "maxSurge: 0.5", "maxSurge"),
        ("perHour: 0.02", "perHour: -1", "perHour"),
        ("per: 1M", "per: 0", "per"),
        ("freeCancellation: 24h", "freeCancellation: a day", "freeCancellation"),
        ("slotDuration: 1m", "slotDuration: 0s", "slotDuration"),
        ("http://onos", "http://user:password@onos", "url"),
    ],
)
def test_a_bad_substrate_is_turned_away_by_server_and_file(plane, tmp_path, before, after, words):
    text = (EXAMPLES / "testbed.yaml").read_text().replace(before, after)
    (tmp_path / "bad.json").write_text(json.dumps(next(yaml.safe_load_all(text))))
    with pytest.raises(Failure, match=words):
        plane.kubectl("create", "--dry-run=server", "-f", tmp_path / "bad.json")
    with pytest.raises(Failure, match=f"bad.json: Substrate testbed: spec.*{words}"):
        read_manifests([tmp_path / "bad.json"])
