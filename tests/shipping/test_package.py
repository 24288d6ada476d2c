"""The package away from the checkout, and what needs no Docker of the image and the kind run."""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib

import pytest
import yaml
from packaging.requirements import Requirement

from slicebroker.enforcement.cpu.pods import amount
from testbed.e2e import kind
from testbed.e2e.site import EXAMPLES, ONOS_LOGIN, OnosAccess
from testbed.e2e.stack import Stack
from testbed.generate import CHART, ROOT
from testbed.servers.binaries import binary
from testbed.servers.controlplane import ControlPlane

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def output(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_outside_the_checkout_it_decides_and_runs(tmp_path, source):
    pip, flags = (sys.executable, "-m", "pip"), ("--no-deps", "--no-build-isolation", "--no-index")
    package = f"git+{ROOT.as_uri()}"
    if source == "git" and not (shutil.which("git") and (ROOT / ".git").exists()):
        pytest.skip("needs git, and a clone")
    if source == "wheel":
        output(*pip, "wheel", *flags, "--wheel-dir", tmp_path, ROOT)
        (package,) = tmp_path.glob("*.whl")
    target = tmp_path / "site"
    output(*pip, "install", *flags, "--target", target, package)
    away = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(target)}}
    where = "from slicebroker.bundled import bundled; print(bundled('models'), bundled('crds'))"
    assert output(sys.executable, "-c", where, **away).count(str(target)) == 2
    assert list(target.glob("*.dist-info/licenses/LICENSE"))

    program = target / "bin" / "slicebroker"
    files = (EXAMPLES / "testbed.yaml", EXAMPLES / "request.yaml")
    decided = json.loads(output(program, "decide", "-f", *files, "-o", "json", **away))
    assert decided["items"][0]["status"]["decision"]["admitted"]
    with Stack(tmp_path / "stack") as stack:
        crds = output(program, "crds", **away)
        stack.plane.kubectl("apply", "--server-side", "--force-conflicts", "-f", "-", stdin=crds)
        stack.start_operator(launcher=[program], env=away["env"])
        site = stack.site("outside")
        site.install()
        site.request("away")
        site.in_phase("away", "Active")
        plugin = stack.plane.env | {"PYTHONPATH": str(target), "PATH": str(target / "bin")}
        shown = output(binary("kubectl"), "slice", "--context=local", "-n", "outside", env=plugin)
        assert re.search("outside +away +Active", shown)


def pins_in(lock):
    lines = (ROOT / lock).read_text().splitlines()
    return dict(line.split("==") for line in lines if not line.startswith("#"))


def test_the_slim_lock_has_the_same_pins_and_lacks_only_torch_of_the_dependencies():
    slim = pins_in("requirements-slim.lock")
    assert slim.items() <= pins_in("requirements.lock").items()
    assert {Requirement(each).name for each in PROJECT["dependencies"]} - slim.keys() == {"torch"}


def test_the_default_image_is_the_full_one():
    stages = re.findall(r"^FROM .+ AS (.+)$", (ROOT / "Dockerfile").read_text(), re.M)
    assert stages[-1] == "operator" and "slim" in stages


def test_the_lock_pins_every_dependency_within_its_range():
    pins = pins_in("requirements.lock")
    for wanted in map(Requirement, PROJECT["dependencies"]):
        assert wanted.specifier.contains(pins[wanted.name]), f"{wanted}: run `make lock`"


def test_what_the_dockerfile_copies_is_enough_for_each_stage(tmp_path):
    copies = re.findall(r"^COPY (?!--from)(.+) \S+$", (ROOT / "Dockerfile").read_text(), re.M)
    output("cp", "-r", "--parents", *" ".join(copies).split(), tmp_path, cwd=ROOT)
    flags = ("--no-deps", "--no-build-isolation", "--no-index")
    assert "Successfully built" in output(
        sys.executable, "-m", "pip", "wheel", *flags, ".", cwd=tmp_path
    )
    assert "mock ONOS" in output(sys.executable, "-m", "testbed.onos", "--help", cwd=tmp_path)


def test_the_chart_deploys_this_version():
    assert yaml.safe_load((CHART / "Chart.yaml").read_text())["appVersion"] == PROJECT["version"]


def test_the_workflow_passes_actionlint():
    workflow = ROOT / ".github" / "workflows" / "ci.yaml"
    done = subprocess.run([binary("actionlint"), workflow], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "")


@pytest.mark.parametrize("server", ["kube-apiserver", "kube-apiserver-1.29"])
def test_api_servers_accept_all_that_the_kind_run_applies(tmp_path, server):
    with ControlPlane(tmp_path, server, crds=False) as plane:
        plane.apply(kind.surroundings())
        kind.chart.install(plane, kind.VALUES)
        plane.wait_for_crds()
        site = kind.KindSite(plane, OnosAccess("http://mock-onos/onos/v1", **ONOS_LOGIN), "kind")
        applied = plane.apply([*site.stand_ins("node", True), site.substrate, site.slice_class])
        assert applied.count("created") == 5


def test_the_kind_run_fits_two_cpus(plane):
    site = kind.KindSite(plane, OnosAccess("http://mock-onos/onos/v1", **ONOS_LOGIN), "kind")
    values = yaml.safe_load((CHART / "values.yaml").read_text())
    pods = [*site.stand_ins("", all_limits=True), kind.mock_onos()[0]]
    containers = [container for pod in pods for container in pod["spec"]["containers"]]
    containers += [values["operator"]] * values["operator"]["replicas"] + [values["agent"]]
    control_plane = 950  # what kind's own pods request
    assert (
        control_plane + sum(amount(c.get("resources"), "requests") or 0 for c in containers) < 2000
    )


def test_quotas_of_both_cgroup_versions_are_read():
    texts = ("180000 100000\n", "20000\n100000\n", "max 100000\n", "-1\n100000\n")
    assert [kind.millicores(text) for text in texts] == [1800, 200, 0, 0]


def test_the_demo_passes_its_own_checks():
    for program in ("etcd", "kube-apiserver", "kubectl"):
        binary(program)  # so that a missing one skips this test
    shown = output(sys.executable, "-m", "testbed.demo", cwd=ROOT)
    assert "Every check passed" in shown and "InsufficientCapacity" in shown


def test_the_package_the_chart_the_manual_and_the_examples_name_one_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    chart = yaml.safe_load((CHART / "Chart.yaml").read_text("utf-8"))
    pages = [*ROOT.glob("docs/**/*.md"), *ROOT.glob("examples/**/*.yaml")]
    tags = {t for p in pages for t in re.findall(r"slicebroker:([\d.]+)", p.read_text("utf-8"))}
    shown = subprocess.check_output([sys.executable, "-m", "slicebroker", "--version"], text=True)
    assert {chart["version"], chart["appVersion"], shown.split()[-1]} == tags == {version}
