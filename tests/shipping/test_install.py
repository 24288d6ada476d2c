"""The commands of docs/administrators/install.md, from certificates to a first slice and back.

The test stands in for the kubelet: it runs the operator and the agent on the chart's accounts.
"""

import contextlib
import os
import re
import shutil
import subprocess
import sys

from testbed.generate import CHART, ROOT
from testbed.onos import MockOnos
from testbed.servers import chart
from testbed.servers.binaries import binary
from testbed.servers.controlplane import ControlPlane
from testbed.servers.operators import Operator
from testbed.servers.ovs import Ovs
from testbed.servers.processes import Process, wait_for
from testbed.standins.kubelet import KubeletStandIn
from testbed.standins.pods import NODE
from testbed.standins.pods import testbed_pods as stock_pods
from tests.enforcement.node import Node

PAGE = ROOT / "docs" / "administrators" / "install.md"
BLOCKS = re.findall(r"```sh\n(.*?)```", PAGE.read_text("utf-8"), re.S)


def test_from_a_clone_to_an_enforced_slice_and_back(tmp_path):
    with contextlib.ExitStack() as stack:
        plane = stack.enter_context(ControlPlane(tmp_path / "plane", crds=False))
        onos, ovs = stack.enter_context(MockOnos(password="PASSWORD")), stack.enter_context(Ovs())
        node = Node(tmp_path / "cgroups")
        node.root.mkdir()
        stack.enter_context(KubeletStandIn(plane.cluster, on_container=node.on_container))
        for pod in stock_pods(plane.ensure_namespace("open5gs")):
            plane.cluster.create("/api/v1/namespaces/open5gs/pods", pod)
        wait_for(lambda: len(node.groups) == 4, "the pods to run")
        (tmp_path / "examples").symlink_to(ROOT / "examples")
        programs = [str(binary(name).parent) for name in ("kubectl", "helm")]
        env = plane.env | {"PATH": os.pathsep.join([*programs, os.environ["PATH"]])}

        def run(words, old="", new=""):
            (block,) = (block for block in BLOCKS if words in block)
            script = re.sub(old, new, block) if old else block
            subprocess.run(["bash", "-ec", script], cwd=tmp_path, env=env, check=True)

        run("openssl", "192.0.2.10", "127.0.0.1")
        strictly = ["openssl", "verify", "-x509_strict", "-CAfile", "ca.crt"]
        subprocess.run([*strictly, "switch.crt", "tls.crt"], cwd=tmp_path, check=True)
        for leaf in ("switch.crt", "tls.crt"):
            text = ["openssl", "x509", "-text", "-in", tmp_path / leaf]
            assert "CA:FALSE" in subprocess.check_output(text, text=True)
        for name in ("ca.crt", "switch.crt", "switch.key"):
            shutil.copy(tmp_path / name, ovs.folder / name.replace("switch", "server"))
        ovs.database.kill()
        ovs.start_empty()
        run("create secret")
        values = (CHART / "values-testbed.yaml").read_text("utf-8")
        values = re.sub(
            r"http://\S+", onos.url, values.replace("ssl:transit.example:6640", ovs.ssl)
        )
        (tmp_path / "my-values.yaml").write_text(values, "utf-8")
        chart.install(plane, {}, "-f", tmp_path / "my-values.yaml")

        launch, command = chart.operator_launch(plane), [sys.executable, "-m", "slicebroker"]
        operator = Operator(launch.kubeconfig, tmp_path / "log", launch.arguments, launch.env)
        stack.callback(operator.kill)
        flags = ["agent", f"--node={NODE}", f"--cgroup-root={node.root}"]
        account = {"KUBECONFIG": str(plane.kubeconfig_of(chart.NAMESPACE, "slicebroker-agent"))}
        stack.callback(Process([*command, *flags], tmp_path / "agent.log", env | account).kill)
        gnb = node.groups["gnb", "gnb"]
        wait_for(lambda: node.limit(gnb) == 500, "the gNB to be at its base")

        in_the_pod = f"KUBECONFIG={launch.kubeconfig} {sys.executable} -m"
        run("slicebroker doctor", "kubectl .* --(?= )", in_the_pod)
        assert node.limit(gnb) > 500
        idle, sold = sorted(filter(None, ovs.queues().values()), key=lambda q: int(q["max-rate"]))
        assert idle["max-rate"] == "100000" and sold["min-rate"] == sold["max-rate"]
        run("helm uninstall")
        assert node.limit(gnb) == 5000
        assert ovs.rows("queue") == onos.flows() == []
        assert plane.kubectl("get", "crds", "--output=name") == ""
