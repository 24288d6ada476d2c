import queue
from types import SimpleNamespace

import pytest

from slicebroker.api import kinds
from slicebroker.controller.status.writer import AsyncWriter
from slicebroker.controller.watch.cache import CachedObject
from slicebroker.controller.write_budget import WriteBudget
from tests.controller.rig import SLICE, InlineWriter

RECORD = CachedObject(kinds.REQUEST, "a", "acme", "a", 0, 1, 1, {}, {})


@pytest.mark.parametrize(("seconds", "goes_on"), [(5, False), (30, True)])
def test_an_event_waits_for_a_burst_to_end_but_not_for_ever(seconds, goes_on):
    now, calls, results = [0], queue.SimpleQueue(), queue.SimpleQueue()
    clock = SimpleNamespace(monotonic=lambda: now[0], time=lambda: now[0])

    def call(method, *_, **__):
        calls.put(method)
        return {"metadata": {"resourceVersion": "2"}}

    budget = WriteBudget(clock.monotonic)
    writer = AsyncWriter(SimpleNamespace(call=call), lambda: True, results.put, budget, clock)
    budget.count_requests(100)
    writer.announce(RECORD, "Admitted", "It fits.", warning=False)
    writer.resume()
    writer.write_status(RECORD, {"phase": "Active"}, urgent=True)
    results.get(timeout=60)
    assert calls.get_nowait() == "PATCH" and calls.empty()
    now[0] += seconds
    budget.count_requests(100 * goes_on)
    writer.resume()
    assert calls.get(timeout=60) == "POST"
    writer.stop()


@pytest.fixture(params=["plane", "plane_1_29"])
def stored(request):
    """A request on a real API server, and a writer for it."""
    plane, results = request.getfixturevalue(request.param), queue.SimpleQueue()
    cluster, namespace = plane.cluster, plane.ensure_namespace("late-writes")
    body = {"apiVersion": kinds.API_VERSION, "kind": kinds.REQUEST.name, "spec": SLICE}
    body["metadata"] = {"generateName": "a-"}
    made = cluster.call("POST", kinds.REQUEST.path(namespace=namespace), body)
    path = kinds.REQUEST.path(made["metadata"]["name"], namespace)
    writer = InlineWriter(cluster, lambda: True, results.put)

    def write(record, status):
        writer.write_status(record, status, urgent=True)
        return results.get_nowait().version is not None

    yield SimpleNamespace(
        read=lambda: (body := cluster.get(path)) and CachedObject.of(kinds.REQUEST, body),
        label=lambda: cluster.patch(path, {"metadata": {"labels": {"team": "video"}}}),
        write=write,
        delete=writer.delete,
    )
    writer.stop()


ACTIVE, COMPLETED = {"phase": "Active"}, {"phase": "Completed"}
REPORT = {"seconds": 8, "enforcedSeconds": 8, "notEnforcedSeconds": 0, "asPromised": True}
REPORTED = COMPLETED | {"report": REPORT | {"allowedMissSeconds": 0, "refund": 0}}


@pytest.mark.parametrize(
    ("first", "newer"), [(None, ACTIVE), ({}, ACTIVE), (ACTIVE, COMPLETED), (COMPLETED, REPORTED)]
)
def test_a_late_write_does_not_replace_a_newer_status(stored, first, newer):
    assert first is None or stored.write(stored.read(), first)
    old = stored.read()
    stored.label()
    assert stored.write(old, newer)
    assert not stored.write(old, {"phase": "Provisioning"})
    assert stored.read().status == newer


def test_a_late_deletion_spares_a_request_that_was_edited_meanwhile(stored):
    old = stored.read()
    stored.label()
    stored.delete(old)
    stored.delete(edited := stored.read())
    assert edited.uid == old.uid and stored.read() is None
