import json

import pytest

from slicebroker.admission.sizing.catalog import Catalog
from slicebroker.api import kinds
from slicebroker.diagnostics import doctor
from testbed.e2e.telemetry import telemetry
from testbed.servers import chart
from testbed.standins.prometheus import PrometheusStandIn
from tests.cluster.looks import command


def failures(kubeconfig, site):
    done = command(kubeconfig, "doctor", site.name, "-o", "json")
    failed = [finding for finding in json.loads(done.stdout)["items"] if not finding["ok"]]
    assert done.returncode == bool(failed)
    assert all(finding["remedy"] for finding in failed)
    return {finding["subject"]: finding["seen"] for finding in failed}


def test_a_sound_site_passes_for_an_administrator_and_in_the_operators_pod(chart_stack, live):
    assert failures(live.admin.kubeconfig, live) == {}
    assert failures(chart_stack.launch.kubeconfig, live) == {}
    shown = command(live.admin.kubeconfig, "doctor", live.name).stdout
    assert f"ok    SliceClass {live.name}" in shown
    assert f"warn  capacity for SliceClass {live.name}" in shown  # this site states no cell


@pytest.mark.parametrize("who", ["administrator", "operator"])
def test_each_fault_is_found_and_has_a_remedy(chart_stack, operator, site, who):
    upf1, upf2 = (endpoint["upf"] for endpoint in site.substrate["spec"]["endpoints"])
    upf1["namespace"], upf2["method"] = "default", "Cgroup"
    site.resource("ran-cpu")["enforcement"]["container"]["container"] = "gnodeb"
    site.mock.password = "another"
    site.slice_class["spec"]["model"] = "no-such-model"
    site.install()
    found = failures(
        site.admin.kubeconfig if who == "administrator" else chart_stack.launch.kubeconfig, site
    )
    assert "patch pods/resize in default" in found.pop(f"RBAC for {site.name}")
    assert "no-such-model" in found.pop(f"SliceClass {site.name}")
    assert "Lease" in found.pop("agent on node-1")
    assert "login" in found.pop(f"ONOS {site.onos.url}")
    assert sorted(subject.partition("/")[0] for subject in found) == ["pod default", "pod open5gs"]


def test_a_slice_that_has_just_begun_need_not_have_series_yet(live, monkeypatch):
    def failed_queries():
        findings = doctor.Doctor(live.cluster, Catalog(), None).examine([live.name])
        return [f.seen for f in findings if not f.ok and f.subject.startswith("telemetry")]

    with PrometheusStandIn(lambda query: {}) as prometheus:
        live.substrate["spec"]["telemetry"] = telemetry(prometheus.url)
        live.install()
        live.request("new")
        live.in_phase("new", "Active")
        assert failed_queries() == []
        monkeypatch.setattr(doctor, "_FIRST_SCRAPES", 0)
        seen = failed_queries()
    assert len(seen) == 3 and all("where a slice is running" in each for each in seen)


def test_a_stale_crd_and_a_missing_operator_are_found(stack, site):
    site.admin.apply([site.substrate, site.slice_class])
    path = f"{kinds.CRDS_PATH}/sliceclasses.slicebroker.io"
    versions = site.cluster.call("GET", path)["spec"]["versions"]
    older = json.loads(json.dumps(versions).replace("A kind of slice", "Some slice"))
    site.cluster.patch(path, {"spec": {"versions": older}})
    try:
        found = failures(site.admin.kubeconfig, site)
    finally:
        site.cluster.patch(path, {"spec": {"versions": versions}})
    assert found.keys() == {"CRDs", "operator"} and chart.NAMESPACE in found["operator"]


def test_an_unknown_substrate_is_bad_input(live):
    done = command(live.admin.kubeconfig, "doctor", "nowhere")
    assert (done.returncode, done.stderr) == (2, "error: there is no Substrate nowhere\n")
