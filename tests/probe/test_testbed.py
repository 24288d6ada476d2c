"""The queries and manifests for the real testbed, and what `doctor` says of them."""

import contextlib
import json
import time

import pytest
import yaml

from slicebroker.api.parsing import parse_spec
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.cli import agent, probe
from slicebroker.diagnostics.telemetry import check_telemetry
from slicebroker.telemetry.prometheus import Prometheus
from slicebroker.telemetry.queries import read_snapshot
from testbed.e2e.site import EXAMPLES
from testbed.generate import CHART
from testbed.servers import chart
from testbed.servers.processes import free_port
from tests.kube.scripted import Scripted

TELEMETRY = EXAMPLES / "telemetry"
PROBES, AGENTS = (
    m["spec"] for m in yaml.safe_load_all((TELEMETRY / "podmonitors.yaml").read_text())
)


def test_the_queries_tell_a_short_a_cut_off_a_served_and_an_idle_slice_apart(substrate):
    telemetry = parse_spec(SubstrateSpec, substrate).telemetry
    with contextlib.closing(Prometheus(telemetry.prometheus)) as client:
        snapshot = read_snapshot(client, telemetry, time.time())
    samples = [snapshot.sample(f"{n}-{n:06}") for n in (1, 2, 3, 4)]
    assert snapshot.problems == {}
    assert [(s.throughput, s.offered, s.users, s.loss, s.delay, s.jitter) for s in samples] == [
        pytest.approx((4.01, 5, 2, 10, 20, 5)),
        pytest.approx((0, 1, None, 100, None, None)),
        pytest.approx((1, 1, 1, None, None, None)),
        (0, 0, None, None, None, None),
    ]
    assert samples[0].shortage == pytest.approx({"ran-cpu": 0.3, "upf-cpu": 0.9})
    assert samples[1].shortage == pytest.approx({"ran-cpu": 0.3, "upf-cpu": 0})
    assert (samples[0].uplink_offered, samples[0].uplink) == pytest.approx((3, 1))
    assert samples[0].shared == {"ran-cpu"}


def complaints(substrate, in_use=("1-000001",)):
    findings = list(check_telemetry("testbed", parse_spec(SubstrateSpec, substrate), None, in_use))
    assert findings
    return [
        (finding.ok, f"{finding.subject}: {finding.seen}") for finding in findings if finding.remedy
    ]


def test_doctor_passes_the_shipped_queries(substrate):
    idle = "telemetry of testbed, users: it has no series for 2-000002"
    assert complaints(substrate) == [(True, idle)]


@pytest.mark.parametrize(
    ("query", "ok", "says"),
    [
        ("sum by (snssai) (", False, "bad_data"),
        ("slicebroker_probe_recieved_bytes_total", False, "no series for 1-000001, where a slice"),
        ("sum(slicebroker_probe_received_bytes_total)", False, "lacks the label snssai"),
        ("slicebroker_probe_received_bytes_total", False, "several series for 1-000001"),
        ('slicebroker_probe_delay_seconds_sum{snssai="3-000003"}', False, "none of those is an"),
        ('slicebroker_probe_delay_seconds_sum{snssai="1-000001"}', True, "no series for 2-000002"),
        (None, True, "no query tells a slice that sends little"),
    ],
)
def test_doctor_names_what_is_wrong_with_a_query(substrate, query, ok, says):
    queries = substrate["telemetry"]["queries"]
    given = {"offeredMbps": query} if query else {}
    substrate["telemetry"]["queries"] = {
        k: queries[k] for k in ("throughputMbps", "uplinkMbps")
    } | given
    ((passed, text),) = complaints(substrate)
    assert (passed, says in text) == (ok, True), text


def test_doctor_wants_a_shortage_for_each_cpu_but_only_where_a_slice_runs(substrate):
    telemetry = substrate["telemetry"]
    del telemetry["queries"]["users"], telemetry["shortage"][0]
    telemetry["shortage"][0]["query"] = "slicebroker_agent_misspelt"
    never = (
        True,
        "telemetry of testbed: no query tells when ran-cpu is short, so it is never boosted",
    )
    assert complaints(substrate, in_use=()) == [never]
    unseen = "shortage of upf-cpu: it has no series for 1-000001, where a slice is running"
    assert complaints(substrate) == [(False, f"telemetry of testbed, {unseen}"), never]


def test_doctor_says_once_that_prometheus_is_down(substrate):
    url = substrate["telemetry"]["prometheus"]["url"] = f"http://127.0.0.1:{free_port()}"
    down = f"telemetry of testbed: Prometheus at {url} does not answer"
    assert complaints(substrate) == [(False, down)]


def test_a_prometheus_that_has_never_scraped_the_operator_says_so_and_blames_no_leader(prometheus):
    (group,) = yaml.safe_load((CHART / "files" / "alerts.yaml").read_text())["groups"]
    firing = [rule["alert"] for rule in group["rules"] if prometheus.values(rule["expr"])]
    assert firing == ["SlicebrokerNotScraped"]


def test_a_upf_pod_of_an_unknown_name_counts_for_no_endpoint(substrate, prometheus):
    query = substrate["telemetry"]["shortage"][1]["query"].replace("upf[0-9]+", "other[0-9]+")
    assert prometheus.values(query)
    assert not prometheus.values(f"({query}) and on (snssai) vector(1)")  # the series without one


def test_doctor_asks_for_patience_with_a_prometheus_that_is_starting(substrate):
    with Scripted(lambda _: (503, {}, "Service Unavailable")) as server:
        substrate["telemetry"]["prometheus"]["url"] = server.url
        (finding,) = check_telemetry("testbed", parse_spec(SubstrateSpec, substrate), None)
    assert "not ready" in finding.seen and finding.remedy.startswith("Wait")


def assert_scraped(template, name, command, monitor):
    """The container's arguments parse, and the monitor selects the port that they name."""
    (container,) = (each for each in template["spec"]["containers"] if each["name"] == name)
    subcommand, *arguments = container["args"]
    given = command.make_context(name, [*arguments, *["--node=a"] * (name == "agent")]).params
    ports = {port["name"]: port["containerPort"] for port in container["ports"]}
    assert (subcommand, ports[monitor["podMetricsEndpoints"][0]["port"]]) == (
        name,
        given["listen"][1],
    )
    assert monitor["selector"]["matchLabels"].items() <= template["metadata"]["labels"].items()


@pytest.mark.parametrize("name", ["ue", "upf"])
def test_a_patch_adds_the_probe_to_a_deployment_like_the_testbeds(plane, name):
    namespace = plane.ensure_namespace("probe-patches")
    stock = {"name": name, "image": "stand-in", "securityContext": {"privileged": True}}
    template = {"metadata": {"labels": {"name": name}}, "spec": {"containers": [stock]}}
    spec = {"selector": {"matchLabels": {"name": name}}, "template": template}
    path = f"/apis/apps/v1/namespaces/{namespace}/deployments"
    plane.cluster.create(path, {"metadata": {"name": name}, "spec": spec})
    patch = yaml.safe_load((TELEMETRY / f"{name}-patch.yaml").read_text())
    strategic = "application/strategic-merge-patch+json"
    patched = plane.cluster.patch(f"{path}/{name}?fieldValidation=Strict", patch, strategic)
    template = patched["spec"]["template"]
    assert {container["name"] for container in template["spec"]["containers"]} == {name, "probe"}
    assert_scraped(template, "probe", probe.command, PROBES)


def test_the_chart_takes_the_values_and_opens_the_agents_port_only_then(plane):
    def rendered(*files):
        flags = [f"--values={file}" for file in (CHART / "values-testbed.yaml", *files)]
        text = chart.helm(plane, "template", "slicebroker", CHART, "--kube-version=1.29.0", *flags)
        found = (m for m in yaml.safe_load_all(text) if m)
        return {m["kind"]: m for m in found if m["metadata"]["name"] != "slicebroker-queues"}

    manifests = rendered(TELEMETRY / "values.yaml")
    assert_scraped(manifests["DaemonSet"]["spec"]["template"], "agent", agent.command, AGENTS)
    assert parse_spec(SubstrateSpec, manifests["Substrate"]["spec"]).telemetry.boosting
    assert "--listen" not in json.dumps(rendered()["DaemonSet"])
