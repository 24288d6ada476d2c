"""What an older or a newer release stores, and what must stay readable to it."""

import copy
import json

import pytest
import yaml

from slicebroker.api import kinds
from slicebroker.api.crds import DEFINITIONS, crd
from slicebroker.api.parsing import OutsideSchema, parse_spec
from slicebroker.api.request import RequestSpec
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.controller.ledger.formats.reading import read
from slicebroker.controller.ledger.formats.substrate import pack_substrate
from slicebroker.controller.ledger.opening import open_draft
from slicebroker.controller.ledger.packing import pack, unpack
from slicebroker.controller.ledger.store import StoredLedger
from slicebroker.controller.ledger.terms import terms_of
from slicebroker.controller.open_ledger import OpenLedger
from slicebroker.controller.watch.cache import CachedObject
from slicebroker.errors import BadInput, Failure
from testbed.generate import ROOT

RELEASED = ROOT / "tests" / "fixtures" / "v0.1"
ITEMS = yaml.safe_load((RELEASED / "cluster.yaml").read_text())["items"]
REQUESTS = {
    i["metadata"]["uid"]: CachedObject.of(kinds.REQUEST, i)
    for i in ITEMS
    if i["kind"] == "SliceRequest"
}
SUBSTRATE, LEDGER = (next(i for i in ITEMS if i["kind"] == k) for k in ("Substrate", "SliceLedger"))
SPEC = {
    "sliceClass": "video",
    "value": 1,
    "duration": "1m",
    "userDistribution": [{"users": 1, "weight": 1}],
    "sla": {"minThroughputMbps": 1},
}


def defaults_in(node, path):
    if "default" in node:
        yield path, node["default"]
    for name, child in node.get("properties", {}).items():
        yield from defaults_in(child, f"{path}.{name}")
    for key in ("items", "additionalProperties"):
        if key in node:
            yield from defaults_in(node[key], f"{path}[]")


def with_a_new_field(part):
    """Copies of `part`, one for each object in it, with a field added there."""
    children = part.items() if isinstance(part, dict) else enumerate(part)
    if isinstance(part, dict):
        yield part | {"later": "x"}
    for key, child in children:
        if isinstance(child, dict | list):
            for changed in with_a_new_field(child):
                whole = copy.copy(part)
                whole[key] = changed
                yield whole


def opened(live=SUBSTRATE, **spec):
    stored = StoredLedger(None, "stored", LEDGER | {"spec": LEDGER["spec"] | spec})
    substrate = CachedObject.of(kinds.SUBSTRATE, live)
    state = OpenLedger(open_draft(stored, substrate, REQUESTS))
    state.running.touched.absorb(substrate.noted_targets)
    state.follow(substrate)
    return state


def test_no_field_added_since_the_release_has_a_default_in_its_crd():
    """The server would add it to every object while the old leader still runs. Default to None."""
    defaults = {}
    for definition in DEFINITIONS:
        schema = crd(definition)["spec"]["versions"][0]["schema"]["openAPIV3Schema"]
        defaults |= defaults_in(schema, definition.kind.name)
    assert defaults.pop("Substrate.status").keys() == {"conditions"}  # both are released fields
    assert defaults == json.loads((RELEASED / "crd-defaults.json").read_text())


@pytest.mark.parametrize(
    "spec", [*with_a_new_field(SPEC), SPEC | {"value": 1e16}, SPEC | {"snssai": "1/7"}]
)
def test_what_only_another_crd_lets_through_is_told_from_a_bad_request(spec):
    with pytest.raises(OutsideSchema, match=r"later: unknown field|spec.value|spec.snssai"):
        parse_spec(RequestSpec, spec)


def test_an_unknown_choice_is_outside_the_schema_and_a_false_date_is_not():
    with pytest.raises(OutsideSchema, match=r"spec\.allocator"):
        parse_spec(SubstrateSpec, SUBSTRATE["spec"] | {"allocator": "Later"})
    with pytest.raises(BadInput) as refusal:
        parse_spec(RequestSpec, SPEC | {"startTime": "2027-02-30T00:00:00Z"})
    assert not isinstance(refusal.value, OutsideSchema)


def test_a_booking_is_known_by_its_released_terms_whatever_is_added():
    for entry in read("stored", LEDGER["spec"]).reservations:
        spec = REQUESTS[entry.uid].spec
        assert {terms_of(each) for each in (spec, *with_a_new_field(spec))} == {entry.terms}
    thresholds = ("maxPacketLossPercent", "maxDelayMs", "maxJitterMs", "maxDegradationPercent")
    changes = [{name: 7} for name in (*SPEC, "startTime", "snssai", "users")]
    changes += [{"sla": SPEC["sla"] | {name: 7}} for name in ("minThroughputMbps", *thresholds)]
    changes += [{"userDistribution": [{"users": 1, "weight": 0.5}]}, {}]
    assert len({terms_of(SPEC | change) for change in changes}) == len(changes)


def test_a_ledger_that_packs_a_newer_substrate_keeps_its_bookings_and_what_was_learned():
    plain, packed = opened().draft.proposed, unpack(LEDGER["spec"]["substrate"])
    for newer in (*with_a_new_field(packed), packed | {"allocator": "Later"}):
        state = opened(substrate=pack(newer))
        snapshot = state.draft.proposed
        assert state.closed is None and snapshot.targets == plain.targets
        assert snapshot.ledger.reservations == plain.ledger.reservations
        assert snapshot.ledger.learned.credit == plain.ledger.learned.credit


def test_a_ledger_with_more_than_this_release_knows_is_left_to_the_newer_one():
    pages = {n: pack([[*row, 0] for row in unpack(p)]) for n, p in LEDGER["spec"]["pages"].items()}
    extras = {
        n: pack([[*r, {"later": 1}] for r in unpack(p)]) for n, p in LEDGER["spec"]["pages"].items()
    }
    for more in ({"boosts": "x"}, {"pages": pages}, {"pages": extras, "formatVersion": 2}):
        with pytest.raises(Failure, match=r"newer release.*run the release that wrote it"):
            opened(**more)


def test_a_field_that_is_not_in_use_is_not_packed():
    class Later(SubstrateSpec):
        probes: tuple[str, ...] = ()
        strict: bool = False

    packed = unpack(pack_substrate(Later.model_validate(SUBSTRATE["spec"])))
    assert SubstrateSpec.model_validate(packed) == SubstrateSpec.model_validate(SUBSTRATE["spec"])


def test_the_targets_that_the_release_noted_on_a_substrate_are_taken_over():
    moved = json.loads(json.dumps(SUBSTRATE))
    annotations, key = moved["metadata"]["annotations"], "slicebroker.io/enforced-targets"
    annotations[key] = annotations[key].replace("upf1", "gone").replace(":41025", ":1")
    applied = opened(moved).running.touched.applied
    assert {c.selector.get("name") for c in applied.containers} == {"gone", "upf1", None}
    assert len(applied.switches) == 2
