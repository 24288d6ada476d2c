"""The client and one poll, on the real Prometheus and on a stand-in that misbehaves."""

import base64
import json
import time
from types import SimpleNamespace

import pytest

from slicebroker.api.parsing import parse_spec
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.api.telemetry import PrometheusSource, Telemetry
from slicebroker.errors import BadInput, Failure
from slicebroker.telemetry.prometheus import Prometheus
from slicebroker.telemetry.queries import Sample, read_snapshot
from testbed.servers.prometheus import RealPrometheus
from testbed.standins.prometheus import PrometheusStandIn
from tests.kube.scripted import Scripted
from tests.telemetry.simulation import LAB, TELEMETRY


@pytest.fixture(scope="module")
def real(tmp_path_factory):
    server = RealPrometheus(tmp_path_factory.mktemp("prometheus"), [])
    try:
        server.wait_until(lambda: server.values("vector(1)"), "it answered")
        yield server
    finally:
        server.kill()


@pytest.fixture
def stand_in():
    with PrometheusStandIn(lambda _: {"1": 7}) as server:
        yield server


def series(value, snssai="1", **labels):
    text = f"vector({value})"
    for name, given in ({"snssai": snssai} | labels).items():
        text = f'label_replace({text}, "{name}", "{given}", "", "")'
    return text


def poll(server, queries=None, secret=None, source=None, **fields):
    source = {"url": server.url, "timeout": "1m"} | (source or {})
    cluster = None
    if secret is not None:
        source["credentialsSecret"] = {"namespace": "ops", "name": "login"}
        data = {key: base64.b64encode(value).decode() for key, value in secret.items()}
        cluster = SimpleNamespace(call=lambda *_, **__: {"data": data})
    given = {"prometheus": source, "queries": queries or {"delayMs": "a", "jitterMs": "b"}}
    telemetry = Telemetry.model_validate(given | fields)
    client = Prometheus(telemetry.prometheus, cluster)
    try:
        return read_snapshot(client, telemetry, time.time())
    finally:
        client.close()


def test_series_find_their_endpoints_however_they_are_spelt(real):
    queries = {
        "throughputMbps": f"{series(3, '2-00000A')} or {series(4, 'upf1')}",
        "delayMs": f"avg_over_time({series(5, '1-ffffff')}[$window:1s])",
        "packetLossPercent": series(-0.5),
    }
    shortage = [
        {"resource": "gnb", "query": "0.25"},
        {"resource": "upf", "query": f"{series(0.1, pod='a')} or {series(1.2, pod='b')}"},
    ]
    snapshot = poll(real, queries, shortage=shortage, endpointAliases={"upf1": "1"})
    assert snapshot.problems == {}
    assert snapshot.sample("2-00000a") == Sample(3, shortage={"gnb": 0.25}, shared={"gnb"})
    assert snapshot.sample("1") == Sample(
        4, loss=0, delay=5, shortage={"gnb": 0.25, "upf": 1}, shared={"gnb"}
    )


@pytest.mark.parametrize(
    ("query", "problem"),
    [
        ("misspelt_metric", None),
        (series("0 / 0"), None),
        (series("1 / 0"), "out of range"),
        (series(-1), "out of range"),
        ("vector(1)", "lacks the label snssai"),
        (series(1, "upf9"), "'upf9' is neither an S-NSSAI nor an alias"),
        (f"{series(1, ue='a')} or {series(2, ue='b')}", "several series for 1"),
        ("sum(", "bad_data"),
        ("up[1m]", "a matrix, and not a vector"),
        ('"text"', "a string, and not a vector"),
    ],
)
def test_a_query_without_a_usable_answer_spoils_no_other(real, query, problem):
    snapshot = poll(real, {"delayMs": query, "jitterMs": series(2)})
    assert snapshot.sample("1") == Sample(jitter=2)
    assert problem in snapshot.problems["delayMs"] if problem else not snapshot.problems


def test_data_that_its_exporter_calls_old_is_missing(real):
    for age, delay in ((60, 5), (61, None), ("0 / 0", None)):
        queries = {"delayMs": series(5), "ageSeconds": series(age)}
        assert poll(real, queries).sample("1").delay == delay


def test_a_range_of_more_steps_than_prometheus_allows_comes_whole(real):
    source = Telemetry.model_validate(TELEMETRY | {"prometheus": {"url": real.url}}).prometheus
    (found,) = Prometheus(source.model_copy(update={"timeout": 60})).query_range(
        "time()", 1000, 26_000, 1
    )
    assert found.points == [(second, second) for second in range(1000, 26_001)]


def success(result, **more):
    data = {"resultType": "vector", "result": result}
    return 200, json.dumps({"status": "success", "data": data} | more).encode()


@pytest.mark.parametrize(
    ("fault", "value", "problem"),
    [
        ("down", True, "does not answer"),
        ("age", 3600, "older than maxAge"),
        ("login", "Bearer x", "answers 401 to no login"),
        ("garbage", True, "not with the result of a query"),
        ("garbage", (502, b"<html>Bad Gateway"), "answers 502"),
        ("garbage", (302, b""), "answers 302"),
        ("garbage", (200, b"\xff\xfe\x00"), "not with the result"),
        ("garbage", (200, b"[" * 100_000), "not with the result"),
        ("garbage", (200, b" " * (3 << 20)), "over 2 MiB"),
        ("garbage", success({}), "not with the result"),
        ("garbage", success([None]), "not with the result"),
        ("garbage", success([{"metric": {}, "value": [1, "many"]}]), "not with the result"),
        ("garbage", success([{"metric": {}, "value": [10**400, "1"]}]), "not with the result"),
        ("garbage", success([], warnings=["a store is down"]), "in part: a store is down"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_server_that_misbehaves_gives_no_data_and_a_reason(stand_in, fault, value, problem):
    assert poll(stand_in).sample("1") == Sample(delay=7, jitter=7)
    setattr(stand_in, fault, value)
    snapshot = poll(stand_in)
    assert snapshot.sample("1") == Sample() and problem in snapshot.problems["delayMs"]


def test_a_server_that_hangs_is_given_up_after_one_query(stand_in):
    stand_in.delay = 3600
    assert "within 1 s" in str(poll(stand_in, source={"timeout": "1s"}).outage)
    assert "b" not in stand_in.asked


@pytest.mark.parametrize(
    ("secret", "header", "problem"),
    [
        ({"token": b"s3cret\n"}, "Bearer s3cret", None),
        ({"username": b"me", "password": b"s3cret"}, "Basic bWU6czNjcmV0", None),
        ({"token": b"s3cret"}, "Bearer other", "answers 401 to the login in the Secret ops/login"),
        ({"token": b"s3cret\nmore"}, None, "not one line"),
        ({"password": b"s3cret"}, None, "needs the key token, or username and password"),
        ({"token": b"s3cret", "ca.crt": b"junk"}, None, "not a PEM certificate"),
    ],
)
def test_the_login_comes_from_the_secret_and_is_never_told(stand_in, secret, header, problem):
    stand_in.login = header
    snapshot = poll(stand_in, secret=secret)
    assert problem in str(snapshot.outage) if problem else snapshot.sample("1").delay == 7
    assert "s3cret" not in str(snapshot)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"prometheus": {}}, "telemetry.prometheus.url"),
        ({"prometheus": {"url": "http://me:pw@host.example"}}, "without a login"),
        ({"queries": {"offeredMbps": "x"}}, "give at least one of"),
        ({"queries": {"delayMs": " "}}, "is blank"),
        ({"shortage": [{"resource": "gpu", "query": "x"}]}, "names the resource gpu"),
        ({"shortage": [], "queries": {"delayMs": "x"}}, "boost needs shortage"),
        ({"maxAge": "1s"}, "maxAge must be longer than interval"),
    ],
)
def test_a_configuration_that_cannot_work_is_refused(change, complaint):
    with pytest.raises(BadInput, match=complaint):
        parse_spec(SubstrateSpec, LAB | {"telemetry": TELEMETRY | change})


def test_a_store_with_tenants_gets_its_header_and_parameters_and_its_reason_is_shown():
    empty = {"status": "success", "data": {"resultType": "vector", "result": []}}

    def answer(call):
        return (200, {}, empty) if call.headers["X-Scope-OrgID"] else (401, {}, "no org id")

    with Scripted(answer) as server:
        assert "no org id" in str(poll(server).outage)
        source = {"headers": {"X-Scope-OrgID": "a|b"}, "params": {"match[]": "x&y=1"}}
        assert poll(server, source=source).problems == {}
    assert server.calls[-1].query == {"match[]": "x&y=1"}


def test_a_reason_that_repeats_the_login_is_not_shown(stand_in):
    stand_in.garbage = 401, b"the token s3cr3t-token has expired"
    assert "s3cr3t" not in str(poll(stand_in, secret={"token": b"s3cr3t-token"}).outage)


@pytest.mark.parametrize(
    "source",
    [
        {"headers": {"Authorization": "Bearer x"}},
        {"headers": {"a": "b\r\nc: d"}},
        {"headers": {"a: b\r\nc": "d"}},
        {"params": {"query": "up"}},
    ],
)
def test_a_header_or_parameter_cannot_take_over_the_request(source):
    with pytest.raises(BadInput, match=next(iter(source))):
        parse_spec(PrometheusSource, {"url": "http://x"} | source)


@pytest.mark.parametrize("partial", [{"warnings": ["a replica is down"]}, {"isPartial": True}])
def test_a_partial_answer_counts_only_if_it_is_accepted(stand_in, partial):
    result = [{"metric": {"snssai": "1"}, "value": [time.time(), "7"]}]
    reply = {"status": "success", "data": {"resultType": "vector", "result": result}}
    stand_in.garbage = 200, json.dumps(reply | partial).encode()
    assert "answers in part" in poll(stand_in, maxAge="1h").problems["delayMs"]
    assert poll(stand_in, source={"acceptWarnings": True}, maxAge="1h").sample("1").delay == 7


@pytest.mark.parametrize("ahead", [1e300, 1.8e12, 3600])
def test_an_answer_from_the_future_is_not_fresh(stand_in, ahead):
    stand_in.age = -ahead
    snapshot = poll(stand_in)
    assert snapshot.sample("1").delay is None and "future" in snapshot.problems["delayMs"]


def test_a_range_in_milliseconds_is_refused_and_unwanted_series_are_not_kept(stand_in):
    def ask(moment):
        result = [{"metric": {"n": n}, "values": [[moment, "1"]]} for n in "ab"]
        reply = {"status": "success", "data": {"resultType": "matrix", "result": result}}
        stand_in.garbage = 200, json.dumps(reply).encode()
        client = Prometheus(PrometheusSource(url=stand_in.url, timeout="1m"))
        return client.query_range("x", 1.8e9, 1.8e9 + 5, 1, lambda labels: labels["n"] == "a")

    assert [each.labels for each in ask(1.8e9)] == [{"n": "a"}]
    with pytest.raises(Failure, match="as if in milliseconds"):
        ask(1.8e12)
