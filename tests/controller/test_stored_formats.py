"""What earlier releases stored opens whole."""

import pytest
import yaml

from slicebroker.admission.answers.status import reservation_in
from slicebroker.admission.pricing.registry import policy_of
from slicebroker.api import kinds
from slicebroker.api.crds import DEFINITIONS
from slicebroker.controller.ledger.formats.reading import read
from slicebroker.controller.ledger.opening import open_draft
from slicebroker.controller.ledger.store import StoredLedger
from slicebroker.controller.open_ledger import OpenLedger
from slicebroker.controller.watch.cache import CachedObject
from testbed.generate import ROOT

BY_KIND = {definition.kind.name: definition for definition in DEFINITIONS}


@pytest.fixture(params=["v0.1", "v0.2"])
def stored(request):
    file = ROOT / "tests" / "fixtures" / request.param / "cluster.yaml"
    return yaml.safe_load(file.read_text())["items"]


def within(old, new):
    """Later releases may add fields with defaults."""
    if isinstance(old, dict):
        return all(key in new and within(value, new[key]) for key, value in old.items())
    if isinstance(old, list):
        return len(old) == len(new) and all(map(within, old, new))
    return old == new


def test_the_api_server_and_the_types_take_every_field(plane, stored):
    for item in stored:
        definition, metadata = BY_KIND[item["kind"]], item["metadata"]
        namespace = metadata.get("namespace") and plane.ensure_namespace(metadata["namespace"])
        definition.spec.model_validate(item["spec"])
        body = item | {"metadata": {"name": metadata["name"]}}
        kept = plane.cluster.create(definition.kind.path(namespace=namespace), body)
        if "status" in item:
            definition.status.model_validate(item["status"])
            path = definition.kind.path(metadata["name"], namespace) + "/status"
            kept = plane.cluster.patch(path, {"status": item["status"]})
        assert within(body, kept)
        plane.cluster.delete(definition.kind.path(metadata["name"], namespace))


def test_the_ledger_holds_what_the_statuses_say_and_what_was_learned(stored):
    one = {item["kind"]: item for item in stored}
    records = [CachedObject.of(kinds.REQUEST, i) for i in stored if i["kind"] == kinds.REQUEST.name]
    ledger = StoredLedger(None, "stored", one["SliceLedger"])
    substrate = CachedObject.of(kinds.SUBSTRATE, one["Substrate"])
    state = OpenLedger(open_draft(ledger, substrate, {record.uid: record for record in records}))
    state.follow(substrate)
    opened = state.draft.committed.ledger
    said = (reservation_in(r.status, r.uid, r.namespace, r.name) for r in records)
    held = {each.uid: each.periods for each in said if each and each.periods}
    assert {uid: each.periods for uid, each in opened.reservations.items()} == held
    assert len(held) == 3 and state.closed is None
    learned = read("stored", ledger.spec).policy_state
    assert learned and policy_of(opened.substrate).dump(opened.learned) == learned
    assert len(state.running.touched.applied.switches) == 1
