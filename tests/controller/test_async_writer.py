import queue
from types import SimpleNamespace

import pytest

from slicebroker.api import kinds
from slicebroker.controller.status.writer import AsyncWriter
from slicebroker.controller.watch.cache import CachedObject
from slicebroker.controller.write_budget import WriteBudget
from tests.controller.rig import SLICE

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


@pytest.mark.parametrize("server", ["plane", "plane_1_29"])
def test_a_late_write_does_not_replace_a_newer_status(request, server):
    plane, results = request.getfixturevalue(server), queue.SimpleQueue()
    cluster, namespace = plane.cluster, plane.ensure_namespace("late-writes")
    body = {"apiVersion": kinds.API_VERSION, "kind": kinds.REQUEST.name, "spec": SLICE}
    made = cluster.call(
        "POST", kinds.REQUEST.path(namespace=namespace), body | {"metadata": {"name": "a"}}
    )
    old = CachedObject.of(kinds.REQUEST, made)
    writer = AsyncWriter(cluster, lambda: True, results.put)
    request.addfinalizer(writer.stop)

    def write(record, message):
        writer.write_status(record, {"phase": "Pending", "message": message}, urgent=True)
        return results.get(timeout=60)

    landed, late = write(old, "the successor's"), write(old, "the deposed leader's")
    assert cluster.get(old.path)["status"]["message"] == "the successor's"
    assert (late.version, late.refused, late.gone) == (None, False, False)
    assert write(old.after_write(landed.metadata, landed.status), "the next").version
