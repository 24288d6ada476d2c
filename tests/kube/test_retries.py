import time
from email.utils import formatdate
from types import SimpleNamespace

import pytest

from slicebroker.kube import client
from slicebroker.kube.client import ApiError


@pytest.fixture
def naps(monkeypatch):
    """The client's sleeps, which take no time but move its clock."""
    taken = []
    monkeypatch.setattr(client, "time", SimpleNamespace(sleep=taken.append))
    return taken


@pytest.fixture
def clock(naps):
    return SimpleNamespace(monotonic=lambda: sum(naps))


def refusing(times, status=429, retry_after=None):
    headers = {} if retry_after is None else {"Retry-After": retry_after}
    refusals = iter([(status, headers, {"message": "busy"})] * times)
    return lambda _: next(refusals, (200, {}, {"done": True}))


@pytest.mark.parametrize(("method", "status"), [("GET", 429), ("POST", 429), ("GET", 503)])
def test_a_call_waits_as_long_as_it_is_told_and_a_little_more(scripted, naps, method, status):
    cluster, _ = scripted(refusing(5, status, 8))
    assert cluster.call(method, "/") == {"done": True}
    assert len(set(naps)) == 5
    assert all(8 <= nap <= 10 for nap in naps)


def test_retry_after_may_be_a_date(scripted, naps):
    cluster, _ = scripted(refusing(1, 429, formatdate(time.time() + 3600, usegmt=True)))
    with pytest.raises(ApiError) as raised:
        cluster.call("GET", "/")
    assert 3000 < raised.value.retry_after <= 3600


@pytest.mark.parametrize(
    ("status", "retry_after", "options", "attempts"),
    [
        (429, 1, {}, 10),
        (429, 0, {}, 10),
        (429, 48, {}, 3),
        (429, None, {}, 3),
        (429, "soon", {}, 3),
        (429, 2, {"timeout": 5}, 3),
        (429, 8, {"timeout": 5}, 1),
        (429, 1, {"wait": False}, 1),
        (429, None, {"wait": False}, 1),
        (503, 1, {}, 1),  # the write may have landed
    ],
)
def test_attempts_are_bounded(scripted, naps, status, retry_after, options, attempts):
    cluster, calls = scripted(refusing(99, status, retry_after))
    with pytest.raises(ApiError, match="busy") as raised:
        cluster.call("POST", "/", {}, **options)
    assert (raised.value.status, len(calls), len(naps)) == (status, attempts, attempts - 1)
    assert raised.value.retry_after == (None if retry_after == "soon" else retry_after)


def test_an_error_within_a_watch_says_how_long_to_wait(scripted):
    status = {"code": 429, "message": "busy", "details": {"retryAfterSeconds": 7}}
    cluster, _ = scripted(lambda _: (200, {}, [{"type": "ERROR", "object": status}]))
    with pytest.raises(ApiError) as raised:
        list(cluster.watch("/", "1"))
    assert (raised.value.status, raised.value.retry_after) == (429, 7)
