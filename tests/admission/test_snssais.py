"""All spellings of an S-NSSAI are one endpoint."""

import pytest
import yaml

from slicebroker.api.parsing import parse_spec
from slicebroker.api.snssai import parse_snssai
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.api.targets import TrafficMatch
from slicebroker.controller.ledger.formats import reading
from slicebroker.controller.ledger.packing import pack
from slicebroker.errors import BadInput
from testbed.generate import ROOT
from tests.admission.market import Market, booking, request, substrate

NO_SD = ["1", "1-ffffff", "1-FFFFFF", "1-0xffffff"]


def holders(market):
    return [reservation.snssai for reservation in market.ledger.reservations.values()]


@pytest.mark.parametrize(
    ("given", "read"),
    [("1-0x111111", "1-111111"), ("1-0X1", "1-000001"), ("2-00AB0c", "2-00ab0c"), ("0", "0")],
)
def test_what_has_one_meaning_is_read(given, read):
    assert parse_snssai(given) == read


@pytest.mark.parametrize(
    ("given", "advice"),
    [
        (1, 'quote it, as in "1"'),
        ("01", 'write "1"'),
        ("1-1", "write 1-000001"),
        ("1:00000A", "write 1-00000a"),
        ("1-10", "write 1-000010 if 10 is hex, or 1-00000a if 10 is decimal"),
        ("1-1118481", "write 1-111111 if 1118481 is decimal"),
        ("256-1", "if it has an SD"),
    ],
)
def test_another_spelling_is_refused_with_the_right_one(given, advice):
    with pytest.raises(ValueError, match=f"{advice}$"):
        parse_snssai(given)


@pytest.mark.parametrize("listed", ["1", "1-ffffff"])
@pytest.mark.parametrize("asked", NO_SD)
def test_a_request_gets_the_endpoint_once_and_as_the_substrate_spells_it(listed, asked):
    market = Market(substrate(endpoints=[{"snssai": "1-000001"}, {"snssai": listed}]))
    for spelling in (asked, *NO_SD):
        market.admit(request(snssai=spelling))
    assert holders(market) == [listed]


def test_a_booking_under_another_spelling_holds_the_endpoint():
    market = Market(substrate(endpoints=[{"snssai": "1"}]), [booking(snssai="1-ffffff", cpu="1")])
    market.admit(request())
    assert holders(market) == ["1-ffffff"]


def test_an_endpoint_listed_twice_is_refused_and_if_stored_is_sold_once():
    spec = substrate().manifest() | {"endpoints": [{"snssai": "1-ffffff"}, {"snssai": "1"}]}
    with pytest.raises(BadInput, match="the endpoint 1 appears twice: the SD of 1-ffffff"):
        parse_spec(SubstrateSpec, spec)
    items = yaml.safe_load((ROOT / "tests/fixtures/v0.1/cluster.yaml").read_text())["items"]
    stored = next(item["spec"] for item in items if item["kind"] == "SliceLedger")
    opened = reading.read("old", stored | {"substrate": pack(spec)})
    market = Market(opened.substrate)
    market.admit(request())
    market.admit(request())
    assert holders(market) == ["1-ffffff"]


def test_an_ipv6_match_is_told_what_is_supported():
    with pytest.raises(BadInput, match=r"ipv4Src: 'fd00::/64' is IPv6, and only an IPv4 address"):
        parse_spec(TrafficMatch, {"ipv4Src": "fd00::/64"})
