"""Two writers of one ledger, on a real API server."""

import pytest

from slicebroker.admission.bookings.ledger import MAX_RESERVATIONS, Reservation
from slicebroker.api import kinds
from slicebroker.api.manifests import read_manifests
from slicebroker.controller.ledger.changes import Book
from slicebroker.controller.ledger.draft import Draft
from slicebroker.controller.ledger.formats.reading import Contents, read
from slicebroker.controller.ledger.store import StoredLedger
from slicebroker.controller.open_ledger import OpenLedger
from slicebroker.kube.client import ApiError
from testbed.e2e.site import EXAMPLES

SUBSTRATE = read_manifests([EXAMPLES / "testbed.yaml"]).substrates["testbed"]


def opened(plane, name):
    stored = StoredLedger(plane.cluster, name, plane.cluster.get(kinds.LEDGER.path(name)))
    contents = read(name, stored.spec) if stored.spec else Contents()
    return OpenLedger(Draft(stored, contents, SUBSTRATE))


def booking(uid, start=100, end=200):
    return Book(Reservation(uid, "acme", uid, "1-000001", start, end, {"ran-cpu": 1}))


@pytest.mark.parametrize("exists", [False, True])
def test_of_two_writers_only_the_first_commits(plane, exists):
    name = f"contested-{int(exists)}"
    if exists:
        opened(plane, name).commit()
    first, second = opened(plane, name), opened(plane, name)
    first.draft.note(booking("first"))
    second.draft.note(booking("second"))
    first.commit()
    with pytest.raises(ApiError) as refusal:
        second.commit()
    assert refusal.value.status == 409
    assert list(opened(plane, name).draft.committed.ledger.reservations) == ["first"]


def test_a_clock_set_back_neither_revives_a_slice_nor_resells_its_time(plane):
    state = opened(plane, "clock")
    state.draft.note(booking("ended"))
    state.draft.note(booking("running", 150, 900))
    assert state.advance(260) == 260
    state.commit()
    state = opened(plane, "clock")
    assert state.advance(120) == 200
    assert (
        list(state.running.slices) == list(state.draft.committed.ledger.reservations) == ["running"]
    )


def test_a_clock_far_behind_the_ledger_closes_it_until_the_clock_is_right(plane):
    state = opened(plane, "behind")
    state.draft.note(booking("ended"))
    state.advance(260)
    for clock, reason in ((140, None), (139, "ClockBehind"), (150, None)):
        state.advance(clock)
        assert (state.closed and state.closed.reason) == reason


def test_a_full_ledger_fits_the_api_server(plane):
    state = opened(plane, "full")
    for number in range(MAX_RESERVATIONS):
        state.draft.note(booking(f"{hash(str(number)):036x}", number, 10**6 + number))
    state.commit()
    again = opened(plane, "full")
    assert again.draft.committed.ledger.reservations == state.draft.committed.ledger.reservations
    assert len(again.draft.committed.ledger.reservations) == MAX_RESERVATIONS
