import calendar
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st
from kubernetes.utils import parse_quantity as their_quantity

from slicebroker.api import quantity, times


@given(st.from_regex(r"[0-9]{1,3}(\.[0-9]{1,3})?(k|M|G|Ki|Mi|e[0-9])?|[0-9]{1,6}m", fullmatch=True))
def test_quantities_agree_with_the_kubernetes_client(text):
    assert quantity.parse_quantity(text) == their_quantity(text) * 1000


@given(st.integers(0, quantity.LARGEST))
def test_a_quantity_survives_being_written(amount):
    text = quantity.format_quantity(amount)
    assert re.fullmatch(quantity.PATTERN, text) and quantity.parse_quantity(text) == amount


@given(st.integers(1, 10**8))
def test_a_duration_survives_being_written(seconds):
    assert times.parse_duration(times.format_duration(seconds)) == seconds


@pytest.mark.parametrize(("text", "seconds"), [("1h30m", 5400), ("1.5h", 5400), ("2d", 172800)])
def test_durations(text, seconds):
    assert times.parse_duration(text) == seconds


@given(
    st.datetimes().filter(lambda clock: 1971 < clock.year < 8999),
    st.integers(-23 * 60 - 59, 23 * 60 + 59),
    st.sampled_from(["{}{:02}:{:02}", "{}{:02}{:02}", " {}{}:{:02}"]),
    st.sampled_from("Tt "),
)
def test_server_and_operator_take_a_time_with_any_offset(clock, minutes, form, separator):
    text = clock.isoformat(separator) + form.format("+-"[minutes < 0], *divmod(abs(minutes), 60))
    assert re.fullmatch(times.TIME_PATTERN, text)
    assert times.parse_time(text) == calendar.timegm(clock.timetuple()) - 60 * minutes
