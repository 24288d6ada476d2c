"""The shared cell: each slice's promised rate is booked against what the cell carries."""

import random
from dataclasses import replace

import pytest

from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.sizing.catalog import Catalog
from slicebroker.api.manifests import read_manifests
from slicebroker.api.request_status import Reason
from slicebroker.controller.ledger.formats.reading import read
from slicebroker.controller.ledger.formats.substrate import pack_substrate
from slicebroker.controller.ledger.packing import unpack
from slicebroker.errors import BadInput
from slicebroker.model.contract import Metric
from slicebroker.model.store import ModelStore
from testbed.e2e.site import EXAMPLES
from tests.admission.market import (
    NOW,
    POLICIES,
    SLOT,
    Market,
    Pipe,
    booking,
    offering_on,
    request,
    substrate,
)

CHAIN = {"inputs": {"ran-cpu": "cpu", "transport": "link", "upf-cpu": "upf"}}


def with_cell(capacity="30M", policy="Greedy", **fields):
    return substrate(policy, slices=10, cell={"capacity": capacity}, **fields)


def chain_market(capacity, **offered):
    upf = {"name": "upf", "capacity": 9, "maxPerSlice": 1, "step": "10m"}
    spec = with_cell(capacity, resources=[*substrate().manifest()["resources"], upf])
    return Market(spec, model=ModelStore().load("lab-chain"), **CHAIN, **offered)


def example_market():
    manifests = read_manifests([EXAMPLES / "testbed.yaml"])
    market = Market()
    market.ledger = Ledger(spec := manifests.substrates["testbed"])
    market.offering = Catalog().offering("video", manifests.classes["video"], spec)
    return market


@pytest.mark.parametrize("policy", POLICIES)
def test_promises_fill_the_cell_to_the_last_bit_and_no_further(policy):
    market = Market(with_cell(policy=policy))
    assert market.admit(request(1e15, mbps=7, users=3)).admitted
    refusal = market.admit(request(1e15, mbps=5, users=2))
    assert refusal.reason is Reason.INSUFFICIENT_CAPACITY
    assert "1M short of cell" in refusal.message
    assert refusal.advice.best_sla.min_throughput_mbps == 4.5
    assert refusal.advice.earliest_start == NOW + SLOT
    assert market.admit(request(1e15, mbps=4.5, users=2)).admitted
    assert market.admit(request(1e15, mbps=0.001)).advice.best_sla is None


@pytest.mark.parametrize(
    ("terms", "booked"),
    [
        ({"mbps": 0.1, "users": 3}, "300k"),  # 3 × 0.1 is above 0.3 as a float
        ({"mbps": 1.00001}, "1001k"),
        ({"mbps": 1e-9}, "1k"),
        (
            {"userDistribution": [{"users": 1, "weight": 0.999}, {"users": 2, "weight": 0.001}]},
            "20M",
        ),
    ],
)
def test_a_slice_books_its_rate_at_its_most_users_rounded_up(terms, booked):
    market, asked = Market(with_cell()), request(**terms)
    market.admit(asked)
    assert market.held(asked)["cell"] == booked


@pytest.mark.parametrize(
    ("sla", "offered", "booked"),
    [
        ({"minThroughputMbps": 0.2}, {}, "400k"),
        ({"maxDelayMs": 900}, {}, "1M"),
        ({"maxDelayMs": 900, "minThroughputMbps": 0.2}, {}, "1M"),
        (
            {"maxPacketLossPercent": 9},
            {"traffic": {"rateMbps": 0.75, "packetBytes": 1250}},
            "1500k",
        ),
    ],
)
def test_a_promise_on_loss_or_delay_books_all_that_the_users_send(sla, offered, booked):
    market, asked = chain_market("2M", **offered), request(users=2, sla=sla)
    market.admit(asked)
    assert market.held(asked)["cell"] == booked


def test_no_looser_delay_is_advised_when_the_cell_is_what_is_short():
    refusal = chain_market("900k").admit(request(users=2, sla={"maxDelayMs": 900}))
    assert (refusal.advice.shortfall.resource, refusal.advice.best_sla) == ("cell", None)


def test_a_class_must_say_what_its_users_send_if_neither_sla_nor_model_does():
    class WithDelay(Pipe):
        metrics = (Metric.THROUGHPUT, Metric.DELAY)

    offering_on(substrate(), WithDelay())
    offering_on(with_cell(), WithDelay(), traffic={"rateMbps": 1, "packetBytes": 100})
    with pytest.raises(BadInput, match=r"spec\.traffic: say what one user sends"):
        offering_on(with_cell(), WithDelay())


def test_a_class_cannot_set_the_cell_and_no_resource_may_take_its_name():
    for fields in ({"fixed": {"cell": "1M"}}, {"inputs": {"link": "cell"}}):
        with pytest.raises(BadInput, match="has no resource"):
            offering_on(with_cell(), **fields)
    resources = [{"name": "cell", "capacity": 1, "maxPerSlice": 1, "step": 1}]
    substrate(resources=resources)
    with pytest.raises(ValueError, match="no resource may be named cell"):
        with_cell(resources=resources)


def test_a_quota_is_a_share_of_the_cell_too():
    market = Market(with_cell(quotas=[{"namespace": "acme", "maxSharePercent": 50}]))
    assert market.admit(request(mbps=16)).reason is Reason.QUOTA_EXCEEDED
    assert market.admit(request(mbps=15)).admitted


def test_the_cell_is_priced_with_the_whole_of_it_as_the_unit():
    decision = Market(with_cell(policy="FTA")).admit(request(mbps=6, minutes=2))
    assert decision.cost_by_resource["cell"] == pytest.approx(10 * 2 * 6 / 30)  # √(L·U) is 10


@pytest.mark.parametrize("seed", range(12))
def test_the_advised_throughput_is_admitted_and_near_the_best_that_is(seed):
    chance = random.Random(seed)
    held = booking(cpu="8", link="80M", cell=f"{chance.randint(1, 20)}M")
    market = Market(with_cell(policy=chance.choice(["OPA", "FTA"])), [held])
    users = chance.randint(1, 3)
    price = market.quote(request(mbps=9 / users, users=users)).minimum_offer
    offer = price * chance.uniform(0.3, 3)

    def admits(mbps):
        return market.quote(request(offer, mbps, users=users)).admitted

    advised = market.quote(request(offer, 35, users=users)).advice.best_sla.min_throughput_mbps
    assert admits(advised) and not admits(1.03 * advised)


def test_a_slice_from_before_the_cell_counts_with_the_rate_that_it_is_limited_to():
    spec = example_market().ledger.substrate
    earlier = booking(**{"ran-cpu": "1", "transport": "15M"})
    ledger = Ledger(spec, [earlier])
    slots = ledger.slots(NOW, NOW + 1)
    assert ledger.room(slots)[-1] == spec.cell.capacity - earlier.amounts["transport"]
    ledger.free(earlier.uid)
    assert ledger.room(slots)[-1] == spec.cell.capacity


def test_one_that_nothing_limits_counts_as_the_whole_cell_until_it_ends():
    market = Market(with_cell(), [replace(booking(link="1M"), end=NOW + SLOT)])
    assert market.admit(request(mbps=1)).advice.earliest_start == NOW + SLOT


def test_a_ledger_stores_the_cell_in_fields_that_every_release_knows():
    packed = pack_substrate(spec := with_cell())
    assert "cell" not in unpack(packed) and unpack(packed)["resources"][-1]["name"] == "cell"
    stored = {"formatVersion": 1, "writtenAs": "", "writtenGeneration": 1, "reservations": 0}
    assert read("s", stored | {"timeFloor": 0, "substrate": packed}).substrate == spec


def test_the_example_promises_no_more_than_its_cell_was_seen_to_carry():
    market = example_market()
    assert market.admit(request(1e15, mbps=5.25, users=5)).admitted  # the model's most
    refusal = market.admit(request(1e15, mbps=1))
    assert refusal.advice.shortfall.resource == "cell"
