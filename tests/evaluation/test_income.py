import json
from statistics import fmean, median

import numpy as np
import pytest
from click.testing import CliRunner

from slicebroker.api.pricing import Charge, PolicyName
from slicebroker.cli import main
from slicebroker.evaluation import income, small_site, workload
from slicebroker.evaluation.fixed_price import best_fixed_price, incomes_at
from slicebroker.evaluation.optimum import candidates_of
from slicebroker.evaluation.simulation import Tenants, repriced, simulate
from slicebroker.evaluation.workload import Instance
from tests.admission.market import NOW, SLOT, offering_on, request, substrate


def one_a_slot(*values):
    """Each is for one unit in all, for one slot."""
    spec = substrate()
    requests = [request(value, mbps=20, at=NOW + n * SLOT) for n, value in enumerate(values)]
    return Instance(spec, {"c": offering_on(spec)}, requests)


@pytest.mark.parametrize(
    ("charge", "tenants", "paid"),
    [
        (Charge.OFFER, Tenants.STATE_WORTH, 3 + 7),
        (Charge.OFFER, Tenants.QUOTE_FIRST, 2 + 2),
        (Charge.PRICE, Tenants.STATE_WORTH, 2 + 2),
        (Charge.PRICE, Tenants.QUOTE_FIRST, 2 + 2),
    ],
)
def test_income_is_what_is_charged_and_value_is_what_tenants_gain(charge, tenants, paid):
    instance = repriced(one_a_slot(1, 3, 7), charge=charge, floor_per_hour=120)
    run = simulate(instance, PolicyName.GREEDY, tenants)
    assert (run.income, run.value) == pytest.approx((paid, 10), rel=1e-5)


def test_the_best_fixed_price_of_a_case_worked_by_hand():
    instance = one_a_slot(1, 3, 4, 7)  # these prices earn 4, 9, 8 and 7
    best = best_fixed_price(instance, candidates_of(instance))
    assert (best.per_hour, best.run.income, best.run.value) == pytest.approx((180, 9, 14), rel=1e-4)


@pytest.mark.parametrize("site", [small_site.Site(100), small_site.Site(50, cell=True), None])
def test_the_sweep_of_prices_agrees_with_the_real_decision(site):
    instance = site and small_site.instance_of(site, 0, days=2)
    instance = instance or workload.instance_of(workload.BASE, 0, slots=25)
    per_hour = np.array([1, 3] if site else [4, 12])
    prices = per_hour * instance.substrate.slot_duration / 3600
    fixed = (repriced(instance, charge=Charge.PRICE, floor_per_hour=float(p)) for p in per_hour)
    real = [simulate(each, PolicyName.GREEDY).income for each in fixed]
    assert incomes_at(prices, instance, candidates_of(instance)) == pytest.approx(real, rel=1e-4)


def test_the_small_site_has_long_stays_bookings_ahead_and_a_daily_rhythm():
    requests = small_site.instance_of(small_site.Site(50), 0).requests
    hours = [each.created % 86400 // 3600 for each in requests]
    assert len(requests) == pytest.approx(50 * small_site.DAYS, rel=0.1)
    assert median(each.spec.duration for each in requests) == pytest.approx(9000, rel=0.1)
    assert fmean(bool(each.spec.start_time) for each in requests) == pytest.approx(0.3, abs=0.05)
    assert sum(12 <= hour < 18 for hour in hours) > 4 * sum(hour < 6 for hour in hours)


@pytest.mark.parametrize("load", [workload.BASE, small_site.Site(50)])
def test_adaptive_earns_near_the_best_fixed_price_and_admits_most_of_the_value(load):
    task = income.Task(load, 0, workload.SLOTS)
    (row,) = income.summary([task], [income.perform(task)])
    for name, least, most in (("stated", 0.85, 1.4), ("quoted", 0.65, 1.5)):
        for case in (row["cases"][name], row["cases"][f"{name} ×100"]):
            assert case["incomeOverFixedPrice"] >= least
            assert 1 <= case["boundOverValue"] <= most
    assert row["cases"]["charge: Offer"]["incomeOverFixedPrice"] < 0.5


def test_the_command_can_measure_income_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(income, "WORKLOADS", (workload.BASE, small_site.Site(25)))
    arguments = ["--only=income", "--instances=1", "--slots=20", "--jobs=1", f"--out={tmp_path}"]
    result = CliRunner().invoke(main, ["evaluate", *arguments], catch_exceptions=False)
    rows = json.loads((tmp_path / "results.json").read_text())["income"]
    assert [row["workload"] for row in rows] == ["paper, 5 a slot, γ = 1", "site, 25 a day"]
    case = rows[1]["cases"]["quoted"]
    assert f"{case['incomeOverFixedPrice']:.2f} / {case['boundOverValue']:.2f}" in result.stdout
    assert not list(tmp_path.glob("*.png"))
