"""The parts of the portal that need no cluster."""

import json
import math
from datetime import date
from itertools import pairwise
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st
from werkzeug.exceptions import TooManyRequests

from slicebroker.portal.camara.schema import Booking, Refusal, with_whole_rates
from slicebroker.portal.coverage import Coverage
from slicebroker.portal.fields import with_form_label
from slicebroker.portal.guards import A_SECOND, AT_ONCE, BURST, RateLimiter
from slicebroker.portal.timeline import Bar, Days, in_lanes
from slicebroker.tenant.when import LocalTime
from tests.cluster.test_camara import body

places = st.tuples(st.floats(-90, 90), st.floats(-180, 180))


@given(places, places)
def test_a_distance_agrees_with_the_angle_between_two_vectors(centre, point):
    def vector(latitude, longitude):
        up, across = math.radians(latitude), math.radians(longitude)
        return math.cos(up) * math.cos(across), math.cos(up) * math.sin(across), math.sin(up)

    metres = 6_371_000 * 2 * math.asin(min(math.dist(vector(*centre), vector(*point)) / 2, 1))
    assert Coverage(*centre, metres + 101).holds(*point, 100)
    assert not Coverage(*centre, metres + 99).holds(*point, 100)


def test_a_polygon_is_covered_only_if_one_circle_holds_all_its_corners():
    corners = [{"latitude": 0, "longitude": x} for x in (179.999, -179.999, 179.99)]
    area = {"serviceArea": {"areaType": "POLYGON", "boundary": corners}}
    booking = Booking.read(json.dumps(body() | area))
    booking.require_covered([Coverage(50, 0, 9), Coverage(0, 180, 1200)])
    for coverage in ([], [Coverage(0, 180, 200), Coverage(0, 179.99, 200)]):
        with pytest.raises(Refusal, match="serviceArea"):
            booking.require_covered(coverage)


def test_camaras_units_become_those_of_an_sla():
    profile = {
        "upStreamRatePerDevice": {"value": 1, "unit": "Gbps"},
        "downStreamDelayBudget": {"value": 1500, "unit": "Microseconds"},
    }
    spec = Booking.read(json.dumps(body(kbps=300, **profile))).spec()
    assert spec["sla"] == {"minThroughputMbps": 0.3, "minUplinkMbps": 1000, "maxDelayMs": 1.5}


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        (body(devices="2"), "maxNumOfDevices: must be a valid integer"),
        (body(devices=None), "maxNumOfDevices: is required"),
        (body(kbps=0), "give a rate above 0"),
        (body(downStreamRate=1), "downStreamRate: is not a known property"),
        (body(downStreamRatePerDevice={"value": 1}), "unit: is required"),
        (body(latitude=math.nan), "serviceArea.center.latitude"),
        (body() | {"serviceTime": {"startDate": "2027-01-10T10:00:00Z"}}, "endDate: is required"),
        (body() | {"serviceTime": {"startDate": "2027-01-10 10:00"}}, "startDate: must be a time"),
        (body() | {"serviceTime": {"startDate": "2027-02-30T10:00:00Z"}}, "startDate: "),
        ([], "the body: "),
    ],
)
def test_a_bad_booking_names_its_property(asked, words):
    with pytest.raises(Refusal, match=words) as refusal:
        Booking.read(json.dumps(asked)).spec()
    assert refusal.value.code == "INVALID_ARGUMENT"


@pytest.mark.parametrize(("day", "hours"), [(date(2027, 3, 28), 23), (date(2027, 10, 31), 25)])
def test_noon_is_in_the_middle_of_a_day_on_which_the_clocks_change(day, hours):
    days = Days(day, 1, LocalTime(ZoneInfo("Europe/Berlin"), 0))
    assert days.end - days.start == 3600 * hours and days.x(days.end - 12 * 3600) == 50


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(1, 10)), max_size=8))
def test_lanes_keep_periods_apart_and_are_as_few_as_can_be(spans):
    lanes = in_lanes([(x, x + width, Bar(x, width, "")) for x, width in spans])
    assert sorted(bar[:2] for lane in lanes for bar in lane) == sorted(spans)
    assert all(a.x + a.width <= b.x for lane in lanes for a, b in pairwise(lane))
    assert len(lanes) == max(sum(x <= t < x + width for x, width in spans) for t in range(41))


def test_one_user_runs_out_of_requests_or_threads_and_the_others_do_not():
    clock = SimpleNamespace(now=0, monotonic=lambda: clock.now)
    limiter = RateLimiter(clock)

    def granted(user, leaves=True):
        for count in range(1000):
            try:
                limiter.enter(user)
            except TooManyRequests:
                return count
            if leaves:
                limiter.leave(user)
        return None

    assert (granted("flood"), granted("slow", leaves=False), granted("other")) == (
        BURST,
        AT_ONCE,
        BURST,
    )
    clock.now = 2
    assert (granted("flood"), granted("slow")) == (2 * A_SECOND, 0)


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        ("spec.sla.minUplinkMbps: it is not sold", "Uplink: it is not sold"),
        ("spec.devices[3]: 001019 is not a SIM", "Devices: 001019 is not a SIM"),
        ("spec.move: talk has begun", "talk has begun"),
        ("spec.latestStartTime: it is past", "spec.latestStartTime: it is past"),
        ("Evicted: see spec.users: there", "Evicted: see spec.users: there"),
    ],
)
def test_a_message_names_a_field_as_the_form_does(message, shown):
    assert with_form_label(message) == shown


def test_advised_rates_are_rounded_down_to_what_camara_can_say():
    advised = "7.85 Mbit/s, 1.024 Mbit/s, 0.57 Mbit/s, 2500 Mbit/s, 5e-05 Mbit/s and 20.5 ms"
    assert with_whole_rates(advised) == "7 Mbps, 1024 kbps, 570 kbps, 2 Gbps, 50 bps and 20.5 ms"
