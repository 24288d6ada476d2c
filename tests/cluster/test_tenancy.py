import json

import pytest
import yaml

from slicebroker.api import kinds
from slicebroker.errors import Failure
from slicebroker.kube.client import ApiError, Cluster
from testbed.e2e.scenarios import await_targets
from testbed.generate import CHART
from testbed.servers import chart
from testbed.servers.controlplane import Kubectl
from testbed.servers.processes import wait_for
from tests.cluster.looks import await_reason, booked, command, reason_for, tenant_login


@pytest.fixture
def tenant(chart_stack, site):
    """kubectl with the chart's tenant role in the site's namespace."""
    return Kubectl(tenant_login(chart_stack, site.tenant))


def test_a_tenant_requests_quotes_and_sees_only_its_own(live, tenant, tmp_path):
    tenant.apply([live.manifest("mine")])
    live.in_phase("mine", "Active")
    view = json.loads(command(tenant.kubeconfig, "status", "-o", "json").stdout)
    assert view["substrates"] is None and [s["name"] for s in view["slices"]] == ["mine"]
    (tmp_path / "r.json").write_text(json.dumps(live.manifest("more")))
    assert "Available" in command(tenant.kubeconfig, "quote", "-f", tmp_path / "r.json").stdout
    for what in (["sliceledgers"], ["substrates"], ["slices", "--all-namespaces"]):
        with pytest.raises(Failure, match="orbidden"):
            tenant.kubectl("get", *what)


def test_a_tenant_stores_no_more_than_the_charts_quota(site, tenant, tmp_path):
    """No controller-manager runs here, so the test writes the quota's first status itself.

    The API server counts each new object and refuses. Counting down after a deletion is untested.
    """
    entry = {"namespace": site.tenant, "subjects": [], "quota": {"requests": 2, "quotes": 0}}
    template = ("template", chart.RELEASE, CHART, "--kube-version=1.29.0", "-f", "-")
    text = chart.helm(site.admin, *template, stdin=json.dumps({"tenants": [entry]}))
    (quota,) = (m for m in yaml.safe_load_all(text) if m and m["kind"] == "ResourceQuota")
    site.admin.apply([quota])
    path = f"/api/v1/namespaces/{site.tenant}/resourcequotas/slicebroker-tenant"
    hard = quota["spec"]["hard"]
    site.cluster.patch(
        f"{path}/status", {"status": {"hard": hard, "used": dict.fromkeys(hard, "0")}}
    )

    def refuses_quotes():
        quote = json.dumps(site.manifest("quote") | {"kind": kinds.QUOTE.name})
        try:
            tenant.kubectl("create", "--dry-run=server", "-f", "-", stdin=quote)
        except Failure as failure:
            return "exceeded quota" in str(failure)

    wait_for(refuses_quotes, "the API server to see the quota")
    tenant.apply([site.manifest("a"), site.manifest("b")])
    with pytest.raises(Failure, match=r"exceeded quota: slicebroker-tenant.*count/slicerequests"):
        tenant.apply([site.manifest("c")])
    (tmp_path / "r.json").write_text(json.dumps(site.manifest("more")))
    asked = command(tenant.kubeconfig, "quote", "-f", tmp_path / "r.json")
    assert "exceeded quota: slicebroker-tenant" in asked.stderr
    with pytest.raises(Failure, match="orbidden"):
        tenant.kubectl("delete", "resourcequota", "slicebroker-tenant")


def test_a_tenant_cannot_forge_an_admission(live, tenant):
    live.request("real")
    real = live.in_phase("real", "Active")
    forged = live.manifest("forged", users=99) | {"status": real}
    marks = {"slicebroker.io/admitted": "true", "kopf.zalando.org/last-handled-configuration": "x"}
    forged["metadata"] |= {"labels": marks, "annotations": marks}
    tenant.apply([forged])
    assert live.decided("forged")["decision"]["reason"] == "OutsideModelRange"
    with pytest.raises(ApiError, match="forbidden"):
        path = kinds.REQUEST.path("forged", live.tenant) + "/status"
        Cluster(str(tenant.kubeconfig)).patch(path, {"status": {"phase": "Active"}})
    await_targets(live, real)


def test_an_admission_written_into_a_status_by_hand_holds_nothing(live):
    live.request("real")
    real = live.in_phase("real", "Active")
    live.request("forged", sliceClass="none")
    await_reason(live, "forged", "ClassNotFound")
    live.cluster.patch(kinds.REQUEST.path("forged", live.tenant) + "/status", {"status": real})
    assert await_reason(live, "forged", "NotInLedger")["phase"] == "Rejected"
    assert booked(live) == ["real"]
    await_targets(live, real)


def test_a_class_can_be_closed_to_a_namespace(operator, site):
    site.slice_class["spec"]["namespaces"] = ["someone-else"]
    site.install()
    assert reason_for(site, "outsider") == "NamespaceNotAllowed"


def test_an_endpoint_can_be_kept_for_another_namespace(operator, site):
    site.substrate["spec"]["endpoints"][0]["namespaces"] = ["someone-else"]
    site.install()
    assert reason_for(site, "first") == "Admitted"
    assert site.status("first")["decision"]["snssai"] == "2-000002"
    assert reason_for(site, "second") == "NoFreeEndpoint"


def test_a_namespace_holds_no_more_than_its_share(operator, site):
    site.resource("upf-cpu")["capacity"] = "400m"
    site.substrate["spec"]["quotas"] = [{"namespace": site.tenant, "maxSharePercent": 75}]
    site.install()
    assert [reason_for(site, name) for name in ("a", "b")] == ["Admitted", "QuotaExceeded"]
