"""Resize, against real API servers of both eras. The kubelet is a stand-in."""

import json
from dataclasses import replace
from types import SimpleNamespace

import pytest

from slicebroker.enforcement.contract import State
from testbed.standins.kubelet import KubeletStandIn
from tests.enforcement.rig import PATIENT, TWO, Rig, cpu_spec, holding, until

A = holding(ran="1800m", upf="100m")
B = holding(TWO, ran="1200m", upf="800m")


def pods_written(running):
    return {path.split("/")[6] for _, path in running.cluster.writes if "/pods/" in path}


@pytest.fixture(params=["plane", "plane_1_29"])
def era(request):
    with Rig(request.getfixturevalue(request.param)) as rig:
        rig.kubelet = rig.enter_context(KubeletStandIn(rig.cluster, rig.name))
        yield rig


def test_limits_follow_the_slices_and_end_as_they_began(era):
    era.create_pods(*era.manifests(all_limits=True).values())
    spec, running = cpu_spec(era.name), era.start()
    running.enforce(spec, a=A)
    running.enforced()
    assert [era.cpu("gnb"), era.cpu("upf1")] == [("50m", "2300m"), ("100m", "100m")]
    assert "annotations" not in era.pod("upf2")["metadata"]

    era.kubelet.paused = True
    running.enforce(spec, a=A, b=B)
    until(lambda: era.cpu("gnb")[1] == "3500m")
    running.reaches("b", "Resizing", State.PENDING)  # the spec is not a read-back
    era.kubelet.paused = False
    running.enforced()
    running.enforce(spec, a=A)
    until(lambda: era.cpu("upf2") == ("200m", "500m") and era.cpu("gnb")[1] == "2300m")
    assert running.never_flapped("a")

    running.release()
    assert [era.cpu("gnb"), era.cpu("upf1")] == [("50m", "5"), ("200m", "500m")]
    assert not any("annotations" in era.pod(name)["metadata"] for name in era.manifests())
    assert running.enforcer.healthy


def test_the_qos_class_is_kept(era):
    pods = era.manifests()
    del pods["upf1"]["spec"]["initContainers"], pods["gnb"]["spec"]["containers"][1]
    upf = pods["upf1"]["spec"]["containers"][0]["resources"]
    upf["requests"] = upf["limits"]
    era.create_pods(*pods.values())
    running = era.start()
    running.enforce(cpu_spec(era.name, base="0"), a=holding(ran="30m", upf="700m"))
    running.enforced()
    assert [era.cpu("gnb"), era.cpu("upf1")] == [("29m", "30m"), ("700m", "700m")]
    running.release()
    assert [era.cpu("gnb"), era.cpu("upf1")] == [("50m", "5"), ("500m", "500m")]


def test_the_stock_pods_are_left_alone_on_1_29_with_the_cause_and_the_cure(plane_1_29):
    with Rig(plane_1_29) as rig, KubeletStandIn(rig.cluster, rig.name):
        rig.create_pods()
        running = rig.start()
        running.enforce(cpu_spec(rig.name), a=holding(ran=1), b=holding(upf=1))
        assert "give gnb-logs a CPU limit" in running.reaches("a", "CannotResize").message
        assert "wait-smf" in running.reaches("b", "CannotResize", State.DEGRADED).message
        assert not pods_written(running)

        cpu = {"name": "gnb", "resources": {"requests": {"cpu": "1"}, "limits": {"cpu": "1"}}}
        patch = json.dumps({"spec": {"containers": [cpu]}})
        rig.plane.kubectl("patch", "pod", "gnb", "-n", rig.name, "-p", patch)
        until(lambda: rig.pod("gnb")["status"].get("resize") == "InProgress", "the modelled hang")


def test_a_kubelet_without_the_feature_is_recognised(rig):
    rig.create_pods()
    rig.enter_context(KubeletStandIn(rig.cluster, rig.name, reports_resources=False))
    running = rig.start()
    running.enforce(cpu_spec(rig.name), a=A)
    assert "InPlacePodVerticalScaling" in running.reaches("a", "CannotResize").message


def test_a_refusal_by_the_kubelet_degrades_only_the_newcomer(era):
    era.create_pods(era.manifests(all_limits=True)["gnb"])
    spec, running = cpu_spec(era.name), era.start()
    running.enforce(spec, a=holding(ran=1))
    running.enforced()
    era.kubelet.refusal = "Infeasible"
    running.enforce(spec, a=holding(ran=1), b=holding(ran=2))
    running.reaches("b", "ResizeInfeasible", State.DEGRADED)
    assert running.never_flapped("a")
    assert "Resize" in running.errors


def test_a_refusal_by_the_api_server_is_quoted_and_holds_up_no_other_pod(rig, kubelet):
    rig.create_pods(*rig.manifests(all_limits=True).values())
    limits = {"limits": [{"type": "Container", "maxLimitRequestRatio": {"cpu": 20}}]}
    body = {"metadata": {"name": "ratio"}, "spec": limits}
    rig.cluster.create(f"/api/v1/namespaces/{rig.name}/limitranges", body)
    running = rig.start()
    running.enforce(cpu_spec(rig.name), a=holding(ran=2), b=holding(upf="300m"))
    assert "ratio" in running.reaches("a", "ResizeRefused", State.DEGRADED).message
    running.enforced("b")


def test_a_resize_that_never_completes_misses_its_deadline(rig, kubelet):
    kubelet.resize_delay = 1e9
    rig.create_pods()
    running = rig.start(deadlines=replace(PATIENT, resize=0.2))
    running.enforce(cpu_spec(rig.name), a=A)
    running.reaches("a", "Resizing", State.DEGRADED)


def test_a_replaced_pod_gets_its_limit_again(rig, kubelet):
    rig.create_pods()
    running = rig.start()
    running.enforce(cpu_spec(rig.name), a=A)
    running.enforced()
    rig.cluster.delete(f"{rig.pods_path}/gnb")
    running.reaches("a", "PodNotFound", State.DEGRADED)
    rig.create_pods(rig.manifests()["gnb"])
    running.enforced()
    assert rig.cpu("gnb")[1] == "2300m"


def test_growth_waits_for_a_shrink_only_when_the_capacity_is_at_stake(rig, kubelet):
    rig.create_pods()
    spec, running = cpu_spec(rig.name, base="0", upf_capacity="1"), rig.start()
    running.enforce(spec, a=holding(upf="800m"))
    running.enforced()
    kubelet.paused = True
    running.enforce(spec, a=holding(upf="100m"), b=holding(TWO, upf="200m"))
    until(lambda: rig.cpu("upf2")[1] == "200m")
    running.enforce(spec, a=holding(upf="100m"), b=holding(TWO, upf="900m"))
    running.reaches("b", "WaitingForRoom")
    assert rig.cpu("upf2")[1] == "200m"
    kubelet.paused = False
    running.enforced()


def test_a_restart_writes_nothing_and_remembers_a_target_that_left_meanwhile(rig, kubelet):
    rig.create_pods()
    spec = cpu_spec(rig.name)
    rig.enforce_and_stop(spec, a=A)

    second = rig.start()
    second.enforce(spec, a=A)
    second.enforced()
    assert {verdict.reason for verdict in second.history["a"]} <= {"NotReadYet", "Enforced"}
    second.enforcer.stop()
    assert second.cluster.writes == []

    del spec["resources"][0]["enforcement"]
    rig.start().enforce(spec, a=A)
    until(lambda: "gnb" not in rig.applied())
    assert [rig.cpu("gnb"), rig.cpu("upf1")] == [("50m", "5"), ("100m", "100m")]


def test_copied_labels_and_forged_annotations_draw_no_write(rig, kubelet):
    rig.create_pods()
    spec, running = cpu_spec(rig.name), rig.start()
    running.enforce(spec, a=A)
    running.enforced()
    forged = json.dumps({"substrate": rig.name, "request": "4", "limit": "64"})
    for name, labels in (("copy", {"component": "gnb"}), ("other", {})):
        metadata = {"name": name, "labels": labels}
        metadata["annotations"] = {"original.slicebroker.io/gnb": forged}
        rig.create_pods(rig.manifests()["gnb"] | {"metadata": metadata})
    running.reaches("a", "SeveralPods", State.DEGRADED)
    running.release()
    assert pods_written(running) == {"gnb", "upf1"}


def test_two_substrates_do_not_fight_over_one_container(rig, kubelet):
    rig.create_pods()
    spec, first, second = cpu_spec(rig.name), rig.start(), rig.start(f"other-{rig.name}")
    first.enforce(spec, a=A)
    first.enforced()
    second.enforce(spec, b=holding(ran=3))
    assert rig.name in second.reaches("b", "TargetClash").message
    second.release()
    assert not pods_written(second)


def test_a_process_that_does_not_lead_writes_nothing(rig, kubelet):
    rig.create_pods()
    running = rig.start()
    running.leading = False
    running.enforce(cpu_spec(rig.name), a=A)
    until(lambda: running.refusals > 5)
    assert running.cluster.writes == []
    running.leading = True
    running.enforced()


def test_a_forbidden_namespace_holds_up_the_release_only_until_it_is_given_up(rig, caplog):
    nobody = {"metadata": {"name": "nobody"}}
    rig.cluster.create(f"/api/v1/namespaces/{rig.name}/serviceaccounts", nobody)
    kubeconfig = rig.plane.kubeconfig_of(rig.name, "nobody")
    patient, hasty = (
        rig.start(deadlines=replace(PATIENT, give_up=seconds), kubeconfig=kubeconfig)
        for seconds in (600, 0)
    )
    for running in (patient, hasty):
        running.enforce(cpu_spec(rig.name), a=A)
        running.reaches("a", "ApiUnavailable", State.DEGRADED)
    patient.enforcer.release()
    hasty.release()
    assert f"gave up restoring the pods of Substrate {rig.name}" in caplog.text
    assert not patient.enforcer.released


def test_a_stream_of_slices_shares_plans_and_the_last_one_is_not_forgotten(rig, kubelet):
    clock = [0.0]
    rig.create_pods()
    running, active = rig.start(clock=SimpleNamespace(monotonic=lambda: clock[0])), {}
    for number in range(20):
        active[f"s{number}"] = holding(ran="100m")
        running.enforce(cpu_spec(rig.name), **active)
        if number < 4:  # the first plan, and the three that may follow at once
            running.enforced()
    running.reaches("s19", "Applying")
    assert rig.cpu("gnb")[1] == "900m"
    writes = len(running.cluster.writes)
    clock[0] += 1
    running.enforced()
    assert rig.cpu("gnb")[1] == "2500m"
    assert sum("/resize" in path for _, path in running.cluster.writes[writes:]) == 1
