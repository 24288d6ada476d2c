"""Real helm against real API servers. tests/cluster runs the operator that it deploys."""

import json
import shutil
import subprocess
import sys

import pytest
import yaml

from slicebroker.api import kinds
from slicebroker.api.manifests import read_manifests
from slicebroker.api.parsing import parse_spec
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.controller import rights
from slicebroker.controller.rights import Right
from slicebroker.errors import Failure
from testbed import chart
from testbed.controlplane import ControlPlane
from testbed.generate import CHART
from testbed.processes import Process
from testbed.scenarios import admit_refuse_and_end
from testbed.site import EXAMPLES
from testbed.stack import Stack

TESTBED = ("-f", CHART / "values-testbed.yaml")
OPERATOR = (chart.NAMESPACE, chart.RELEASE)
EVERYTHING = {
    "image": {"pullSecrets": ["pull"], "tag": 7},
    "logFormat": "json",
    "operator": {"keepFinished": "168h", "nodeSelector": {"a": "b"}, "podAnnotations": {"a": "b"}},
    "tenants": [{"namespace": "default", "subjects": [{"kind": "ServiceAccount", "name": "app"}]}],
    "viewers": [{"kind": "ServiceAccount", "name": "noc", "namespace": "default"}],
    "models": {"mine": "my-model"},
    "monitoring": {"dashboard": {"enabled": True}},
}


def rendered(plane, values):
    text = chart.helm(
        plane,
        "template",
        "slicebroker",
        CHART,
        "--kube-version=1.29.0",
        *TESTBED,
        "-f",
        "-",
        stdin=json.dumps(values),
    )
    return [manifest for manifest in yaml.safe_load_all(text) if manifest]


@pytest.fixture(scope="module", params=["kube-apiserver", "kube-apiserver-1.29"])
def installed(request, tmp_path_factory):
    """A first install, on a cluster without our CRDs."""
    with ControlPlane(tmp_path_factory.mktemp("helm"), request.param, crds=False) as plane:
        plane.ensure_namespace("open5gs")
        plane.notes = chart.install(plane, EVERYTHING, *TESTBED)
        yield plane


def test_lint(plane):
    assert "0 chart(s) failed" in chart.helm(plane, "lint", "--strict", CHART, *TESTBED)


def test_a_first_install_sets_up_the_testbed_and_says_what_is_missing(installed):
    stored = installed.cluster.call("GET", kinds.SUBSTRATE.path("testbed"))["spec"]
    example = read_manifests([EXAMPLES / "testbed.yaml"])
    assert parse_spec(SubstrateSpec, stored) == example.substrates["testbed"]
    assert installed.cluster.get(kinds.CLASS.path("video"))
    assert "Secret slicebroker/ovsdb does not exist" in installed.notes
    assert "slicebroker doctor" in installed.notes


def test_no_manifest_has_a_field_that_the_server_does_not_know(installed):
    manifests = json.dumps(
        {"apiVersion": "v1", "kind": "List", "items": rendered(installed, EVERYTHING)}
    )
    flags = ("--server-side", "--force-conflicts", "--dry-run=server", "--validate=strict")
    assert "daemonset.apps/slicebroker-agent" in installed.kubectl(
        "apply", *flags, "-f", "-", stdin=manifests
    )


def test_the_operators_pod_meets_the_restricted_standard(installed):
    labels = {"pod-security.kubernetes.io/enforce": "restricted"}
    installed.cluster.create(
        "/api/v1/namespaces", {"metadata": {"name": "strict", "labels": labels}}
    )
    (pod,) = (m["spec"]["template"] for m in rendered(installed, {}) if m["kind"] == "Deployment")
    pod["metadata"]["name"] = "operator"
    (container,) = installed.cluster.create("/api/v1/namespaces/strict/pods", pod)["spec"][
        "containers"
    ]
    assert container["securityContext"]["readOnlyRootFilesystem"] is True


def test_each_account_has_what_it_needs_and_no_more(installed):
    def may(account, verb, resource, **where):
        group = kinds.GROUP if resource.startswith(("slice", "substrate")) else ""
        return rights.allowed(installed.cluster, account, Right(verb, resource, group, **where))

    substrate = read_manifests([EXAMPLES / "testbed.yaml"]).substrates["testbed"]
    needed = [*rights.own_rights(chart.NAMESPACE), *rights.target_rights(substrate)]
    assert [r for r in needed if not rights.allowed(installed.cluster, OPERATOR, r)] == []
    assert not may(OPERATOR, "list", "pods", namespace="default")
    assert not may(OPERATOR, "patch", "pods", namespace="open5gs")  # the agent sets these limits
    assert not may(OPERATOR, "list", "secrets", namespace="slicebroker")
    assert not may(OPERATOR, "get", "secrets", namespace="slicebroker", name="other")
    agent, tenant, viewer = (
        ("slicebroker", "slicebroker-agent"),
        ("default", "app"),
        ("default", "noc"),
    )
    assert not may(agent, "patch", "sliceagents") and not may(agent, "list", "pods")
    assert may(tenant, "create", "slicerequests", namespace="default")
    assert may(tenant, "list", "sliceclasses")
    assert not may(tenant, "create", "slicerequests", namespace="open5gs")
    assert not may(tenant, "patch", "slicerequests/status", namespace="default")
    assert may(viewer, "list", "sliceledgers") and not may(viewer, "delete", "slicerequests")


def test_the_agent_runs_on_its_daemon_sets_arguments_and_token(installed, tmp_path):
    (pod,) = (
        m["spec"]["template"]["spec"] for m in rendered(installed, {}) if m["kind"] == "DaemonSet"
    )
    (tmp_path / "cgroup.controllers").write_text("cpu\n")
    arguments = [a.replace("/host/cgroup", str(tmp_path)) for a in pod["containers"][0]["args"]]
    kubeconfig = installed.kubeconfig_of(chart.NAMESPACE, pod["serviceAccountName"])
    env = installed.env | {"NODE_NAME": "node-1", "KUBECONFIG": str(kubeconfig)}
    agent = Process([sys.executable, "-m", "slicebroker", *arguments], tmp_path / "log", env)
    try:
        kind = {"apiVersion": kinds.API_VERSION, "kind": kinds.AGENT.name}
        installed.apply([kind | {"metadata": {"name": "node-1"}, "spec": {}}])
        status = lambda: installed.cluster.get(kinds.AGENT.path("node-1")).get("status", {})  # noqa: E731
        agent.wait_until(lambda: status().get("leaseNamespace") == chart.NAMESPACE, "it reported")
    finally:
        agent.stop()


def test_rights_on_a_target_outlast_it_by_one_upgrade(installed):
    def may_resize():
        roles = installed.kubectl("get", "roles", "--namespace=open5gs", "--output=json")
        return "pods/resize" in roles

    values = yaml.safe_load((CHART / "values-testbed.yaml").read_text())
    values["substrates"]["testbed"]["endpoints"][0]["upf"]["method"] = "Resize"
    for given, expected in ((values, True), ({}, True), ({}, False)):
        chart.install(installed, given, *TESTBED)
        assert may_resize() == expected


def test_upgrade_and_uninstall(installed, tmp_path):
    def substrate():
        return installed.cluster.call("GET", kinds.SUBSTRATE.path("testbed"))

    installed.kubectl("apply", "-f", EXAMPLES / "request.yaml")
    before = substrate()
    newer = shutil.copytree(CHART, tmp_path / "chart")
    crds = newer / "templates" / "crds.yaml"
    crds.write_text(crds.read_text().replace("- subst\n", "- newer\n"))
    chart.install(installed, {}, *TESTBED, chart=newer)
    crd = installed.cluster.call("GET", f"{kinds.CRDS_PATH}/substrates.slicebroker.io")
    assert crd["spec"]["names"]["shortNames"] == ["newer"]
    assert substrate() == before

    chart.install(installed, {"substrates": {"testbed": {"slotDuration": "5m"}}}, *TESTBED)
    assert substrate()["spec"]["slotDuration"] == "5m"
    chart.helm(installed, "rollback", chart.RELEASE)
    assert substrate()["spec"] == before["spec"]

    chart.helm(installed, "uninstall", chart.RELEASE, "--wait")
    ours = ("--all-namespaces", "--selector=app.kubernetes.io/name=slicebroker", "--output=name")
    assert installed.kubectl("get", "deploy,ds,sa,roles,clusterroles,rolebindings", *ours) == ""
    assert substrate() and installed.cluster.get(kinds.REQUEST.path("stadium", "default"))
    chart.install(installed, {}, *TESTBED)
    installed.kubectl("delete", "slice", "stadium", "--timeout=30s")


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"operater": {}}, "operater"),
        ({"operator": {"repairPeriod": 10}}, "repairPeriod"),
        ({"operator": {"leaseDuration": "0s"}}, "leaseDuration"),
        ({"substrates": {"testbed": {"slotDuration": "0s"}}}, "slotDuration"),
        ({"substrates": {"testbed": {"endpoints": [{"snssai": "300"}]}}}, "snssai"),
        ({"substrates": {"testbed": {"endpoints": [{"snssai": "1", "match": {}}]}}}, "ipv4Src"),
        ({"substrates": {"testbed": {"slotDuraton": "1m"}}}, "slotDuraton"),
        ({"classes": {"new": {"model": "m"}}}, "substrate"),
    ],
)
def test_bad_values_are_refused_by_name(plane, values, words):
    with pytest.raises(Failure, match=f"(?s)schema.*{words}"):
        rendered(plane, values)


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ({"pricing": {"minValueDensity": 500}}, "pricing: minValueDensity must not be above"),
        ({"endpoints": [{"snssai": "1"}] * 2}, "endpoints: 1 appears twice"),
    ],
)
def test_what_the_server_would_refuse_fails_before_a_substrate_is_replaced(plane, spec, words):
    with pytest.raises(Failure, match=f"substrates.testbed.{words}"):
        rendered(plane, {"substrates": {"testbed": spec}})


def test_monitoring_resources_point_at_the_operator(plane):
    switches = {name: {"enabled": True} for name in ("serviceMonitor", "alerts", "dashboard")}
    by_kind = {
        m["kind"]: m
        for m in rendered(plane, {"monitoring": switches | {"labels": {"release": "p"}}})
    }
    monitor, service = by_kind["ServiceMonitor"], by_kind["Service"]
    assert (
        monitor["spec"]["selector"]["matchLabels"].items() <= service["metadata"]["labels"].items()
    )
    assert monitor["spec"]["endpoints"][0]["port"] == service["spec"]["ports"][0]["name"]
    assert monitor["metadata"]["labels"]["release"] == "p"
    files = {path.stem: yaml.safe_load(path.read_text()) for path in (CHART / "files").iterdir()}
    assert by_kind["PrometheusRule"]["spec"] == files["alerts"]
    assert json.loads(by_kind["ConfigMap"]["data"]["slicebroker.json"]) == files["dashboard"]


def test_the_demos_story_on_kubernetes_1_29_under_the_charts_rights(tmp_path):
    with Stack(tmp_path, "kube-apiserver-1.29", chart_values={}) as stack:
        stack.start_operator()
        stock, site = stack.site("stock"), stack.site("capped", all_limits=True)
        site.short_stay = "25s"
        site.install()
        admit_refuse_and_end(site)
        stock.install()
        stock.request("stuck")
        assert "Cgroup" in stock.in_phase("stuck", "Degraded")["message"]
        line = [sys.executable, "-m", "slicebroker", "doctor", "stock"]
        doctor = subprocess.run(line, env=stack.plane.env, capture_output=True, text=True)
        assert doctor.returncode == 1 and "cannot be resized" in doctor.stdout
