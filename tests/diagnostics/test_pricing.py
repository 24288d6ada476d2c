"""What `doctor` says of a Substrate that gives slices away."""

import pytest

from slicebroker.diagnostics.pricing import check_class_price, check_pricing
from tests.admission.market import offering_on, priced, substrate


@pytest.mark.parametrize(
    ("policy", "pricing", "factor", "warning"),
    [
        ("Tariff", {}, None, None),
        ("FTA", {}, None, None),
        ("OPA", {"floorPerHour": 1}, None, None),
        ("OPA", {}, None, "gives slices away: under OPA"),
        ("Adaptive", {"charge": "Price"}, None, "gives slices away"),
        ("Tariff", {"rates": {"cpu": {"perHour": 0}}}, None, "none of the resources"),
        ("Tariff", {}, 0, "its priceFactor is 0"),
        ("Tariff", {"floorPerHour": 1}, None, "Tariff ignores floorPerHour"),
        ("FTA", {"maxSurge": 2}, None, "FTA ignores maxSurge"),
        ("FTA", {}, 2, "FTA ignores priceFactor"),
    ],
)
def test_it_warns_of_free_slices_and_of_fields_that_do_nothing(policy, pricing, factor, warning):
    spec = priced(substrate(policy), **pricing)
    offering = offering_on(spec, priceFactor=factor)
    found = [*check_pricing("s", spec), *check_class_price("c", spec, offering)]
    assert [warning in each.seen and each.ok and bool(each.remedy) for each in found] == [
        True
    ] * bool(warning)
