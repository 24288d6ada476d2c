"""Real helm against real API servers. tests/cluster runs the operator that it deploys."""

import json
import shutil
import subprocess
import sys

import pytest
import yaml

from slicebroker.api import kinds
from slicebroker.api.kinds import leases_path
from slicebroker.api.manifests import read_manifests
from slicebroker.api.parsing import parse_spec
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.controller.helm_adoption import start_adopting
from slicebroker.diagnostics import rbac
from slicebroker.errors import Failure
from slicebroker.kube.client import Cluster
from slicebroker.kube.rbac import Permission
from testbed.e2e.scenarios import admit_refuse_and_end
from testbed.e2e.site import EXAMPLES
from testbed.e2e.stack import Stack
from testbed.generate import CHART
from testbed.servers import chart
from testbed.servers.controlplane import ControlPlane
from testbed.servers.processes import Process, wait_for

TESTBED = ("-f", CHART / "values-testbed.yaml")
OPERATOR = (chart.NAMESPACE, chart.RELEASE)
EVERYTHING = {
    "image": {"pullSecrets": ["pull"], "tag": 7},
    "logFormat": "json",
    "operator": {"keepFinished": "168h", "nodeSelector": {"a": "b"}, "podAnnotations": {"a": "b"}},
    "tenants": [{"namespace": "default", "subjects": [{"kind": "ServiceAccount", "name": "app"}]}],
    "viewers": [{"kind": "ServiceAccount", "name": "noc", "namespace": "default"}],
    "models": {"mine": "my-model"},
    "portal": {"enabled": True, "camaraClasses": ["video"], "nodeSelector": {"a": "b"}},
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


@pytest.fixture(scope="module", params=["kube-apiserver helm-4", "kube-apiserver-1.29 helm"])
def installed(request, tmp_path_factory):
    """A first install, on a cluster without our CRDs."""
    server, helm = request.param.split()
    with ControlPlane(tmp_path_factory.mktemp("helm"), server, crds=False) as plane:
        plane.helm = helm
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


def test_the_pods_of_the_operator_and_the_portal_meet_the_restricted_standard(installed):
    labels = {"pod-security.kubernetes.io/enforce": "restricted"}
    installed.cluster.create(
        "/api/v1/namespaces", {"metadata": {"name": "strict", "labels": labels}}
    )
    assert "slicebroker-portal" not in json.dumps(rendered(installed, {}))
    manifests = rendered(installed, {"portal": {"enabled": True}})
    operator, portal = (m for m in manifests if m["kind"] == "Deployment")
    for deployment in operator, portal:
        pod = deployment["spec"]["template"]
        pod["metadata"]["name"] = deployment["metadata"]["name"]
        stored = installed.cluster.create("/api/v1/namespaces/strict/pods", pod)
        assert stored["spec"]["containers"][0]["securityContext"]["readOnlyRootFilesystem"] is True


def test_each_account_has_what_it_needs_and_no_more(installed):
    def may(account, verb, resource, **where):
        group = kinds.GROUP if resource.startswith(("slice", "substrate")) else ""
        return rbac.allowed(installed.cluster, account, Permission(verb, resource, group, **where))

    substrate = read_manifests([EXAMPLES / "testbed.yaml"]).substrates["testbed"]
    needed = [*rbac.own_permissions(chart.NAMESPACE), *rbac.substrate_permissions(substrate)]
    assert [r for r in needed if not rbac.allowed(installed.cluster, OPERATOR, r)] == []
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
        m["spec"]["template"]["spec"]
        for m in rendered(installed, {})
        if m["kind"] == "DaemonSet" and m["metadata"]["name"] == "slicebroker-agent"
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


def test_a_dropped_substrate_keeps_its_rights_unless_their_namespace_has_gone(installed):
    def namespaces():
        roles = (
            "get",
            "roles",
            "--all-namespaces",
            "--field-selector=metadata.name=slicebroker-pods",
        )
        return set(installed.kubectl(*roles, "--output=jsonpath={..namespace}").split())

    values = yaml.safe_load((CHART / "values-testbed.yaml").read_text())
    old = json.dumps(values["substrates"]["testbed"]).replace('"open5gs"', '"old"', 1)
    installed.ensure_namespace("old")
    for given in ({"substrates": {"second": json.loads(old)}}, {}, {}):
        chart.install(installed, given, *TESTBED)
        assert namespaces() == {"open5gs", "old"}
    installed.kubectl("delete", "--namespace=old", "roles,rolebindings", "--all")
    installed.kubectl("delete", "namespace", "old", "--wait=false")  # nothing here finishes that
    chart.install(installed, {}, *TESTBED)
    assert namespaces() == {"open5gs"}
    installed.kubectl("delete", "substrate", "second")


def test_an_object_that_helm_does_not_own_is_handed_over_in_place(installed):
    def slice_class():
        return installed.cluster.call("GET", kinds.CLASS.path("7"))

    def upgrade(times=1, **spec):
        for _ in range(times):  # as when the operator of the first does not start
            chart.install(installed, {"classes": {"7": base | spec}}, *TESTBED)
        launch = chart.operator_launch(installed)
        start_adopting(Cluster(str(launch.kubeconfig)), launch.env)
        wait_for(lambda: slice_class()["spec"]["fixed"] == spec.get("fixed", {}), "the new spec")
        assert slice_class()["metadata"]["uid"] == uid
        return any("ADOPT" in name for name in launch.env)

    base = {"substrate": "testbed", "model": "srsran-throughput"}
    metadata = {"name": "7", "annotations": {"helm.sh/hook": "post-install"}}
    kind = {"apiVersion": kinds.API_VERSION, "kind": kinds.CLASS.name}
    applied = ["apply", "--server-side"] if installed.helm == "helm-4" else ["create"]
    manifest = json.dumps(kind | {"metadata": metadata, "spec": base})
    installed.kubectl(*applied, "--field-manager=helm", "-f", "-", stdin=manifest)
    uid = slice_class()["metadata"]["uid"]
    assert upgrade(fixed={"upf-cpu": "100m"})
    assert "helm.sh/hook" not in slice_class()["metadata"]["annotations"]
    upgrade(times=2, fixed={"ran-cpu": "1"})
    assert not upgrade(fixed={"ran-cpu": "1"})
    assert not upgrade()


def test_an_agent_cannot_write_the_operators_lease_where_policies_exist(installed):
    agent = Cluster(str(installed.kubeconfig_of(chart.NAMESPACE, "slicebroker-agent")))

    def may_write(name):
        path, lease = leases_path(chart.NAMESPACE), {"metadata": {"name": name}}
        try:
            return bool(agent.call("POST", path, lease, query={"dryRun": "All"}))
        except Failure as failure:
            assert "only an agent's Lease" in str(failure)
            return False

    has_policies = int(installed.cluster.call("GET", "/version")["minor"]) >= 30
    wait_for(lambda: may_write("slicebroker") != has_policies, "the policy to apply")
    assert may_write("slicebroker-agent-other")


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
    assert substrate()["metadata"]["uid"] == before["metadata"]["uid"]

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
        ({"tenantQuota": {"requests": -1}}, "requests"),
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


@pytest.mark.parametrize(
    ("for_all", "for_acme", "expected"),
    [
        ({}, {}, {"acme": ("5000", "200"), "globex": ("5000", "200")}),
        (None, {}, {"acme": ("5000", "200"), "globex": ("5000", "200")}),  # as --reuse-values
        (
            {"quotes": 9},
            {"requests": 2_000_000},
            {"acme": ("2000000", "9"), "globex": ("5000", "9")},
        ),
        ({"requests": 0}, {"enabled": False}, {"globex": ("0", "200")}),
        ({"enabled": False}, {"enabled": True, "quotes": 0}, {"acme": ("5000", "0")}),
    ],
)
def test_each_tenant_gets_one_quota_on_requests_and_quotes(plane, for_all, for_acme, expected):
    tenants = [{"namespace": name, "subjects": []} for name in ("acme", "globex", "acme")]
    tenants[0] |= {"quota": for_acme} if for_acme else {}
    manifests = rendered(plane, {"tenants": tenants, "tenantQuota": for_all})
    names = ("count/slicerequests.slicebroker.io", "count/slicequotes.slicebroker.io")
    assert [
        (each["metadata"]["namespace"], each["spec"]["hard"])
        for each in manifests
        if each["kind"] == "ResourceQuota"
    ] == [(name, dict(zip(names, counts, strict=True))) for name, counts in expected.items()]


def test_a_changed_value_is_a_change_to_an_ordinary_object(plane):
    before = rendered(plane, {})
    after = rendered(plane, {"substrates": {"testbed": {"slotDuration": "5m"}}})
    assert [manifest["kind"] for manifest in after if manifest not in before] == ["Substrate"]
    assert "helm.sh/hook" not in json.dumps(after)
    assert sum(manifest["kind"] == "CustomResourceDefinition" for manifest in after) == len(
        kinds.ALL
    )


def test_the_agent_may_run_another_image_than_the_operator(plane):
    values = {"image": {"repository": "ours", "tag": "1"}, "agent": {"image": {"tag": "1-slim"}}}
    images = {
        manifest["kind"]: manifest["spec"]["template"]["spec"]["containers"][0]["image"]
        for manifest in rendered(plane, values)
        if manifest["kind"] in ("Deployment", "DaemonSet")
    }
    assert images == {"Deployment": "ours:1", "DaemonSet": "ours:1-slim"}


@pytest.mark.parametrize(("tag", "typed"), [(20261221, "20261221"), (0, "0"), ("1.10", "1.10")])
def test_numbers_arrive_as_typed_and_a_parent_chart_may_switch_it(plane, tag, typed):
    sizes = {"capacity": 123456789, "maxPerSlice": 10000000, "step": 1000000}
    resources = {"resources": [{"name": "123"} | sizes]}
    values = {"image": {"tag": tag}, "enabled": True, "substrates": {"testbed": resources}}
    by_kind = {
        manifest["kind"]: manifest["spec"]
        for manifest in rendered(plane, values)
        if "spec" in manifest
    }
    for kind in ("Deployment", "DaemonSet"):
        assert by_kind[kind]["template"]["spec"]["containers"][0]["image"] == f"slicebroker:{typed}"
    assert str(by_kind["Substrate"]["resources"][0]["capacity"]) == "123456789"
    assert by_kind["Substrate"]["resources"] == resources["resources"]


def test_under_another_name_it_installs_and_an_outdated_crd_stops_an_upgrade(installed):
    other = ("upgrade", "--install", "other", CHART, *TESTBED)
    chart.helm(installed, "uninstall", chart.RELEASE)
    installed.kubectl("delete", "crds", "--all")
    chart.helm(installed, *other)
    assert installed.cluster.get(kinds.SUBSTRATE.path("testbed"))
    installed.kubectl("annotate", "crds", "--all", "slicebroker.io/schema-digest-")
    with pytest.raises(Failure, match="helm show crds"):
        chart.helm(installed, *other)
    crds = chart.helm(installed, "show", "crds", CHART)
    installed.kubectl("apply", "--server-side", "--force-conflicts", "-f", "-", stdin=crds)
    assert "deployed" in chart.helm(installed, *other)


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
