"""What earlier releases stored opens whole."""

import json

import pytest
import yaml
from slicebroker.controller.ledger.recovery import load_state

from slicebroker.admission.answers.status import reservation_in
from slicebroker.admission.pricing.registry import policy_of
from slicebroker.api import kinds
from slicebroker.api.crds import DEFINITIONS
from slicebroker.controller.ledger import format as ledger_format
from slicebroker.controller.ledger.store import StoredLedger
from slicebroker.controller.watch.cache import CachedObject
from slicebroker.enforcement.applied_targets import ANNOTATION, AppliedTargets
from testbed.generate import ROOT

BY_KIND = {definition.kind.name: definition for definition in DEFINITIONS}


@pytest.fixture(params=["v0.1"])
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


def test_the_ledger_holds_what_the_statuses_say_and_what_was_learned(stored):
    one = {item["kind"]: item for item in stored}
    records = [CachedObject.of(kinds.REQUEST, i) for i in stored if i["kind"] == kinds.REQUEST.name]
    ledger = StoredLedger(None, "stored", one["SliceLedger"])
    substrate = CachedObject.of(kinds.SUBSTRATE, one["Substrate"])
    state = load_state(ledger, substrate, {record.uid: record for record in records})
    said = (reservation_in(r.status, r.uid, r.namespace, r.name) for r in records)
    assert state.ledger.reservations == {held.uid: held for held in said if held}
    assert len(state.ledger.reservations) == 3
    assert state.closed is None and not state.dirty
    learned = ledger_format.read("stored", ledger.spec).policy_state
    assert learned and policy_of(state.targets).dump(state.ledger.learned) == learned
    noted = one["Substrate"]["metadata"]["annotations"][ANNOTATION]
    assert len(AppliedTargets.model_validate(json.loads(noted)).switches) == 1
