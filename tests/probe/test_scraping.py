"""The shipped queries and `doctor`, on a real Prometheus whose scraping is at fault."""

import contextlib
import time

import pytest

from slicebroker.api.parsing import parse_spec
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.diagnostics.telemetry import check_telemetry
from slicebroker.telemetry.prometheus import Prometheus
from slicebroker.telemetry.queries import read_snapshot, without_impossible_rates
from testbed.servers.processes import run
from testbed.servers.prometheus import RealPrometheus

BYTES = "slicebroker_probe_received_bytes_total"


def ue(number, source, probe="a", job="one", up=1, instance="a:1", metric=BYTES):
    """Return the series of a UE that gets 1.2 Mbit/s, each as a function of the time."""
    labels = f'snssai="{number}-{number:06}",kind="interface",source="{source}",probe="{probe}"'
    labels += f',job="{job}",instance="{instance}"'
    counter = {f"{metric}{{{labels}}}": lambda t: 150_000 * t} if up else {}
    return counter | {f"slicebroker_probe_up{{{labels}}}": lambda _: up}


@pytest.fixture(scope="module")
def faulty(tmp_path_factory):
    """Endpoint 1 is scraped twice, 2 has a source that is down, and 3 has two probes."""
    folder, now = tmp_path_factory.mktemp("faulty"), int(time.time())
    series = ue(1, "tun0") | ue(1, "tun1") | ue(2, "tun0", "b") | ue(2, "tun1", "b", up=0)
    series |= ue(1, "tun0", job="two", instance="b:1") | ue(1, "tun1", job="two", instance="b:1")
    series |= ue(3, "tun0", "c", instance="c:1") | ue(3, "tun0", "d", instance="d:1")
    series |= ue(3, "uesimtun*", "h", up=0, instance="h:1")  # a probe whose UEs are all off
    times = dict.fromkeys(series, range(now - 600, now + 1800))
    for extra, when in (
        (ue(4, "tun0", "e", metric="slow_total"), range(now - 600, now + 1800, 30)),
        (ue(5, "tun0", "f", instance="f:1"), range(now - 600, now + 1800)),
        (ue(5, "tun0", "g", instance="g:1"), range(now - 600, now - 400)),  # this probe is down
        ({'up{job="one",instance="g:1"}': lambda _: 0}, range(now - 400, now + 1800)),
    ):
        series, times = series | extra, times | dict.fromkeys(extra, when)
    lines = [
        f"{name} {value(t - now + 600)} {t}" for name, value in series.items() for t in times[name]
    ]
    (folder / "recording").write_text("\n".join([*lines, "# EOF", ""]))
    run(
        "promtool",
        "tsdb",
        "create-blocks-from",
        "openmetrics",
        folder / "recording",
        folder / "data",
    )
    server = RealPrometheus(folder, [])
    try:
        server.wait_until(lambda: server.values(BYTES), "it was up")
        yield server
    finally:
        server.kill()


@pytest.fixture
def site(substrate, faulty):
    substrate["telemetry"]["prometheus"]["url"] = faulty.url
    return substrate


def said(spec, **queries):
    spec["telemetry"]["queries"] |= queries
    findings = check_telemetry("site", parse_spec(SubstrateSpec, spec), None)
    return [(each.ok, each.seen) for each in findings if each.remedy]


def poll(spec):
    substrate = parse_spec(SubstrateSpec, spec)
    with contextlib.closing(Prometheus(substrate.telemetry.prometheus)) as client:
        snapshot = read_snapshot(client, substrate.telemetry, time.time())
    return without_impossible_rates(snapshot, substrate)


def test_each_source_counts_once_and_a_partial_sum_is_unknown(site):
    samples = [poll(site).sample(f"{n}-{n:06}") for n in (1, 2, 3, 5)]
    assert [each.throughput for each in samples] == pytest.approx([2.4, None, 2.4, None])
    assert [each.users for each in samples[:3]] == [2, None, 2]


def test_samples_that_come_ten_seconds_late_still_give_a_rate(faulty, site):
    query = site["telemetry"]["queries"]["throughputMbps"].replace(
        '{kind="interface"}', '{probe="g"}'
    )
    (last,) = faulty.values(f'timestamp({BYTES}{{probe="g"}} offset 6m)')
    with contextlib.closing(
        Prometheus(parse_spec(SubstrateSpec, site).telemetry.prometheus)
    ) as client:
        found = client.query_range(query.partition("unless")[0], last + 10, last + 10, 1)
    assert [each.value for each in found] == pytest.approx([1.2])


def test_doctor_names_the_duplicates_and_fails_a_query_that_counts_them(site):
    def duplicates(findings):
        return [(ok, "job=one" in x and "job=two" in x) for ok, x in findings if "duplicates" in x]

    assert duplicates(found := said(site)) == [(True, True)]
    assert any("cannot read its --interface tun1" in seen for _, seen in found)
    naive = f"sum by (snssai) (irate({BYTES}[5s])) * 8e-6"
    assert duplicates(said(site, throughputMbps=naive)) == [(False, True)]


def test_doctor_says_that_the_scrapes_are_too_far_apart(site):
    found = said(site, throughputMbps="sum by (snssai) (irate(slow_total[15s]))")
    assert any(not ok and "slow_total come up to" in x and "needs two" in x for ok, x in found)


@pytest.mark.parametrize(("factor", "unit"), [("8", "bit/s"), ("1", "bytes/s"), ("8e-3", "kbit/s")])
def test_a_rate_in_another_unit_is_not_believed(site, factor, unit):
    query = f"sum by (snssai) (irate({BYTES}[5s])) * {factor}"
    assert any(not ok and unit in seen for ok, seen in said(site, throughputMbps=query))
    snapshot = poll(site)
    assert (
        snapshot.sample("1-000001").throughput is None
        and unit in snapshot.problems["throughputMbps"]
    )
