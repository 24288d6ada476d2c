"""Two writers of one ledger, on a real API server."""

import pytest
from slicebroker.controller.ledger.format import Contents, Entry
from slicebroker.controller.ledger.state import SubstrateState

from slicebroker.admission.bookings.ledger import MAX_RESERVATIONS, Reservation
from slicebroker.api import kinds
from slicebroker.api.manifests import read_manifests
from slicebroker.controller.ledger import format as ledger_format
from slicebroker.controller.ledger.store import StoredLedger
from slicebroker.kube.client import ApiError
from testbed.e2e.site import EXAMPLES

SUBSTRATE = read_manifests([EXAMPLES / "testbed.yaml"]).substrates["testbed"]


def opened(plane, name):
    stored = StoredLedger(plane.cluster, name, plane.cluster.get(kinds.LEDGER.path(name)))
    contents = ledger_format.read(name, stored.spec) if stored.spec else Contents()
    return SubstrateState(stored, contents, SUBSTRATE)


def entry(uid, start=100, end=200):
    return Entry(Reservation(uid, "acme", uid, "1-000001", start, end, {"ran-cpu": 1}), "t", 0.5)


@pytest.mark.parametrize("exists", [False, True])
def test_of_two_writers_only_the_first_commits(plane, exists):
    name = f"contested-{int(exists)}"
    if exists:
        opened(plane, name).commit()
    first, second = opened(plane, name), opened(plane, name)
    first.adopt(entry("first"))
    second.adopt(entry("second"))
    first.commit()
    with pytest.raises(ApiError) as refusal:
        second.commit()
    assert refusal.value.status == 409
    assert list(opened(plane, name).ledger.reservations) == ["first"]


def test_a_clock_set_back_neither_revives_a_slice_nor_resells_its_time(plane):
    state = opened(plane, "clock")
    state.adopt(entry("ended"))
    state.adopt(entry("running", 150, 900))
    assert state.advance(260) == 260
    state.commit()
    state = opened(plane, "clock")
    assert state.advance(120) == 200
    assert list(state.active) == list(state.ledger.reservations) == ["running"]


def test_a_clock_far_behind_the_ledger_closes_it_until_the_clock_is_right(plane):
    state = opened(plane, "behind")
    state.adopt(entry("ended"))
    state.advance(260)
    for clock, reason in ((140, None), (139, "ClockBehind"), (150, None)):
        state.advance(clock)
        assert (state.closed and state.closed.reason) == reason


def test_a_full_ledger_fits_the_api_server(plane):
    state = opened(plane, "full")
    for number in range(MAX_RESERVATIONS):
        state.adopt(entry(f"{hash(str(number)):036x}", number, 10**6 + number))
    state.commit()
    again = opened(plane, "full")
    assert again.ledger.reservations == state.ledger.reservations
    assert len(again.ledger.reservations) == MAX_RESERVATIONS
