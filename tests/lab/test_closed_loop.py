import pytest

from slicebroker.api.parsing import parse_spec
from slicebroker.api.request import RequestSpec
from slicebroker.model.captures.windows import Window
from testbed.lab.closed_loop import LEAST_ADMITTED, Wish, wishes


def window(lost=0, delay_ms=1):
    """Of 100 packets."""
    result = Window(0, 10**9)
    for number in range(100):
        result.entered.add(1250, None)
        if number >= lost:
            result.delays.add(delay_ms * 10**6)
    return result


def test_degradation_is_the_share_of_user_time_with_any_threshold_missed():
    wish = Wish((1, 4), loss_percent=7, delay_ms=50, beta_percent=10)
    alone = [window(lost=7, delay_ms=50), window(lost=8), window(delay_ms=51), window(8, 51)]
    crowd = [window(), window(), window(), window(lost=100)]
    assert wish.degradation_percent({1: alone, 4: crowd}) == pytest.approx(100 * (3 + 4) / 20)


def test_a_second_in_which_nothing_arrives_misses_a_delay_sla():
    assert Wish((1,), None, 50, 10).missed_in(window(lost=100))


def test_the_slas_are_valid_and_varied():
    drawn = wishes(1)
    for wish in drawn:
        parse_spec(RequestSpec, {"sliceClass": "a", "value": 1, "duration": "1m"} | wish.spec())
    assert len(set(drawn)) >= LEAST_ADMITTED
    kinds = {(wish.loss_percent is None, wish.delay_ms is None) for wish in drawn}
    assert kinds == {(True, False), (False, True), (False, False)}
