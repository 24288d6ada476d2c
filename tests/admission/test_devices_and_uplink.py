"""Whose SIMs a request may name, and how much uplink it books."""

import math
from fractions import Fraction

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

import slicebroker
from slicebroker.api.core import SimOwners, TenantDevices
from slicebroker.api.parsing import parse_spec
from slicebroker.api.quantity import parse_quantity
from slicebroker.api.request import RequestSpec
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.controller.ledger.formats import reading
from slicebroker.controller.ledger.formats.substrate import pack_substrate
from slicebroker.controller.ledger.packing import unpack
from slicebroker.errors import BadInput
from testbed.generate import ROOT

OWN, OTHERS, NOBODYS = "001010000000001", "001019990000001", "262010000000001"


def example(name="open5gs"):
    substrate, video = yaml.safe_load_all((ROOT / "examples" / f"{name}.yaml").read_text())
    if "devices" in substrate["spec"]:
        substrate["spec"]["devices"].append({"namespace": "other", "imsiPrefixes": ["00101999"]})
    return substrate, video


def decide(site=None, **spec):
    terms = {"sliceClass": "video", "value": 1e6, "duration": "30m", "users": 2}
    terms |= {"sla": {"minThroughputMbps": 1}} | spec
    request = {"apiVersion": "slicebroker.io/v1alpha1", "kind": "SliceRequest"}
    request |= {"metadata": {"name": "one"}, "spec": {k: v for k, v in terms.items() if v}}
    (decision,) = slicebroker.decide(*(site or example()), request, now="2027-01-10T12:00:00Z")
    return decision


def test_a_tenant_may_name_its_own_sims_and_is_told_the_dnn():
    decision = decide(devices=[OWN]).status["decision"]
    assert (decision["reason"], decision["dnn"]) == ("Admitted", "internet")


def test_anothers_sim_is_refused_in_the_same_words_as_nobodys():
    others, nobodys = (decide(devices=[OWN, imsi]) for imsi in (OTHERS, NOBODYS))
    assert others.reason == "DeviceNotAllowed" and "spec.devices[1]" in others.message
    assert "ask your administrator which SIMs are yours" in others.message
    assert yaml.dump(others.status).replace(OTHERS, NOBODYS) == yaml.dump(nobodys.status)
    assert decide(example("testbed"), devices=[OWN]).reason == "DeviceNotAllowed"


@pytest.mark.parametrize(
    ("devices", "cause"),
    [([1010000000001], "quote it"), (["imsi-" + OWN], "not an IMSI"), ([OWN, OWN], "twice")],
)
def test_a_bad_list_of_devices_is_named(devices, cause):
    with pytest.raises(BadInput, match=f"devices.*{cause}"):
        decide(devices=devices)


@given(
    st.lists(st.tuples(st.sampled_from("abc"), st.text("01", min_size=1, max_size=4)), max_size=5)
)
def test_every_imsi_has_at_most_one_owner(claims):
    listed = tuple(TenantDevices(namespace=n, imsi_prefixes=(p,)) for n, p in claims)
    imsis = [f"{number:06b}" for number in range(64)]
    owners = {imsi: {n for n, prefix in claims if imsi.startswith(prefix)} for imsi in imsis}
    if any(len(each) > 1 for each in owners.values()):
        with pytest.raises(ValueError, match="would belong to both"):
            SimOwners(listed)
    else:
        assert all({SimOwners(listed).owner_of(i)} - {None} == owners[i] for i in imsis)


@given(st.integers(1, 5), st.integers(1, 2000))
def test_the_uplink_is_the_rate_times_the_users_and_at_least_the_classs(users, kbps):
    decision = decide(users=users, sla={"minThroughputMbps": 0.5, "minUplinkMbps": kbps / 1000})
    expected = max(math.ceil(Fraction(kbps * users, 100)) * 100_000, 1_000_000)
    assert parse_quantity(decision.allocation["uplink"]) == 1000 * expected


def test_a_slice_that_buys_no_uplink_gets_the_classs_and_one_that_does_pays_for_it():
    plain, bought = decide(), decide(sla={"minThroughputMbps": 1, "minUplinkMbps": 4})
    assert (plain.allocation["uplink"], bought.allocation["uplink"]) == ("1M", "8M")
    assert bought.charge > plain.charge and bought.allocation["cell"] == plain.allocation["cell"]


def test_an_uplink_rate_alone_is_an_sla():
    allocation = decide(sla={"minUplinkMbps": 4}).allocation
    assert (allocation["uplink"], allocation["cell"]) == ("8M", "400k")


def test_each_step_and_the_peak_of_a_distribution_book_their_own_uplink():
    shares = [{"users": 1, "weight": 0.9}, {"users": 4, "weight": 0.1}]
    profile = [{"after": "10m", "userDistribution": shares}]
    schedule = decide(sla={"minUplinkMbps": 2}, profile=profile).status["schedule"]
    assert [step["allocation"]["uplink"] for step in schedule] == ["4M", "8M"]


def test_a_refusal_says_how_much_uplink_there_is():
    refused = decide(users=3, sla={"minUplinkMbps": 4})
    assert refused.reason == "SLAUnachievable" and "ask for 3.33 Mbit/s" in refused.message
    assert decide(users=3, sla={"minUplinkMbps": 3.33}).admitted
    assert "sells no uplink" in decide(example("testbed"), sla={"minUplinkMbps": 1}).message


@pytest.mark.parametrize(
    "sla", [{"minThroughputMbps": 8, "minUplinkMbps": 3}, {"minUplinkMbps": 5}]
)
def test_an_advised_sla_keeps_the_uplink_and_is_admitted(sla):
    offer = 0.9 * decide(sla=sla).charge
    advice = decide(sla=sla, value=offer).status["decision"]["advice"]
    if "minThroughputMbps" in sla:
        assert advice["bestSLA"]["minUplinkMbps"] == 3
        assert decide(sla=advice["bestSLA"], value=offer).admitted
    else:
        assert "bestSLA" not in advice and decide(sla=sla, value=advice["minimumOffer"]).admitted


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda s: s["endpoints"][1].pop("dnn"), "2-000002 to have a dnn"),
        (lambda s: s["endpoints"][1].pop("uplinkMatch"), "2-000002 to have an uplinkMatch"),
        (lambda s: s["endpoints"][1].update(uplinkMatch={"ipv4Dst": "10.10.3.0/24"}), "both"),
        (lambda s: s["endpoints"][0].update(uplinkMatch={"ipv4Src": "10.10.3.1"}), "both"),
        (lambda s: s["devices"][1].update(imsiPrefixes=["00101"]), "both other and default"),
        (lambda s: s["resources"][2].update(capacity="900M"), "port eno1"),
    ],
)
def test_a_substrate_that_cannot_work_is_refused(edit, cause):
    edit(spec := example()[0]["spec"])
    with pytest.raises(BadInput, match=cause):
        parse_spec(SubstrateSpec, spec)


def test_the_ledger_keeps_the_new_fields_and_hides_them_from_the_first_release():
    spec = parse_spec(SubstrateSpec, example()[0]["spec"])
    packed = pack_substrate(spec)
    assert reading.read("s", {"formatVersion": 1, "substrate": packed}).substrate == spec
    oldest = unpack(packed)
    assert not {"core", "devices", "dnn", "uplinkMatch", "idleRate"} & set(
        yaml.dump(oldest).replace(":", " ").split()
    )
    assert "enforcement" not in oldest["resources"][2]


def test_an_empty_list_of_devices_differs_from_none():
    terms = {"sliceClass": "c", "value": 1, "duration": "1m", "users": 1, "sla": {"maxDelayMs": 9}}
    assert parse_spec(RequestSpec, terms | {"devices": []}).manifest()["devices"] == []
    assert "devices" not in parse_spec(RequestSpec, terms).manifest()
