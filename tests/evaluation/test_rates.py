"""The rates that are advised from a history."""

from dataclasses import replace

import pytest

from slicebroker.evaluation import rates, small_site
from slicebroker.evaluation.optimum import candidates_of


def test_rates_from_one_week_earn_most_of_the_best_fixed_prices_income_in_the_next_two():
    assert min(rates.perform(rates.Task(small_site.Site(25), 0))) >= 0.85


@pytest.mark.parametrize("offer", [1e15, 1e-9])
def test_one_absurd_offer_does_not_sway_the_rates(offer):
    history = small_site.instance_of(small_site.Site(25), 1, days=4)
    first, *rest = history.requests
    absurd = replace(first, spec=first.spec.model_copy(update={"value": offer}))
    swayed = replace(history, requests=[absurd, *rest])
    usual, advised = (rates.advise_tariff(h, candidates_of(h)).rates for h in (history, swayed))
    for name, rate in usual.items():
        assert advised[name].per_hour == pytest.approx(rate.per_hour, rel=0.1)
