"""The class without a model, which reserves exact amounts for measuring."""

import pytest
import yaml

import slicebroker
from testbed.e2e.site import EXAMPLES

NOW = "2027-01-10T18:00:00Z"
FIXED = {"ran-cpu": "700m", "transport": "3M", "cell": "2M"}
POLICIES = [{"policy": name} for name in ("OPA", "FTA", "Greedy", "Adaptive")]
POLICIES += [{"policy": "Adaptive", "charge": "Price", "floorPerHour": 5}, None]


def decide(*requests, pricing=None, **fields):
    substrate, video = yaml.safe_load_all((EXAMPLES / "testbed.yaml").read_text())
    substrate["spec"]["pricing"] = pricing or substrate["spec"]["pricing"]
    spec = {"substrate": "testbed", "model": "@none", "fixed": FIXED, "namespaces": ["default"]}
    free = (video | {"metadata": {"name": n}, "spec": spec | fields} for n in ("a", "a2", "b"))
    return slicebroker.decide(substrate, video, *free, *requests, now=NOW)


def request(name, **spec):
    usual = {"sliceClass": name, "value": 1000, "duration": "1m", "users": 1}
    spec = usual | {"sla": {"maxPacketLossPercent": 100}} | spec
    head = {"apiVersion": "slicebroker.io/v1alpha1", "kind": "SliceRequest"}
    return head | {"metadata": {"name": name}, "spec": spec}


@pytest.mark.parametrize("pricing", POLICIES)
def test_it_books_exactly_its_amounts_for_nothing_and_moves_no_later_price(pricing):
    later = request("b", sliceClass="video", sla={"minThroughputMbps": 2}, value=1e6)
    later["spec"]["startTime"] = "2027-01-10T20:00:00Z"
    free, again, after = decide(request("a"), request("a2", replaces="a"), later, pricing=pricing)
    assert (free.allocation, free.charge, again.charge) == (FIXED, 0, 0)
    (alone,) = decide(later, pricing=pricing)
    assert after.status["decision"]["price"] == alone.status["decision"]["price"]


def test_it_promises_nothing_oversells_nothing_and_is_never_open_to_all():
    (promised,) = decide(request("a", sla={"maxDelayMs": 10}))
    assert promised.reason == "OutsideModelRange" and "has no model" in promised.message
    _, second = decide(request("a"), request("b"), fixed={"cell": "20M"})
    assert second.reason == "InsufficientCapacity" and "start at" in second.message
    others = request("mine", sliceClass="a"), request("a", duration="1h")
    assert {each.reason for each in decide(*others)} == {"NamespaceNotAllowed"}
    assert decide(request("a"), namespaces=[])[0].reason == "ClassInvalid"
