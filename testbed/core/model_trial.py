"""Runs `slicebroker model measure` on the real core, and sells SLAs with the model that it gives.

The SLAs are judged from packet captures and the scheduler's clock, and not by the probe.
"""

import contextlib
import secrets
import shutil
import sys
import time
from collections.abc import Iterator

import click
import yaml

from slicebroker.api import kinds
from slicebroker.kube.client import Json
from slicebroker.modelling.lease import SPARE_SECONDS
from slicebroker.modelling.probes import PROBE_LABEL, PROBE_PORT
from slicebroker.modelling.records import Records
from slicebroker.probe.control import TOKEN_VARIABLE
from testbed.core.model_slas import RATE_MBPS, TENANT, USERS, sell_slas
from testbed.core.network import AMF_N2
from testbed.core.offering import resource
from testbed.core.ran import imsi_of
from testbed.core.system import CoreSystem
from testbed.core.trials import FIRST, Result, comes_true
from testbed.generate import ROOT
from testbed.lab.dataplane import GNB
from testbed.servers.processes import Process, free_port, wait_for

_NAME, _MINUTES = "site", 30
_KILL_AFTER = 30  # runs
_KEPT_IN = ROOT / "out" / "core-model"
_SLICEBROKER = (sys.executable, "-m", "slicebroker")
_PODS = "/api/v1/namespaces/open5gs/pods"


def own_model(system: CoreSystem) -> Iterator[Result]:
    """One command measures the network, and real packets keep the promises of its model."""
    out = system.models / _NAME
    shutil.rmtree(out, ignore_errors=True)
    system.edit_substrate(_for_ueransim)
    with _probes(system):
        wait_for(lambda: _limits(system)[0] == 10, "the gNB to have its new base")
        idle = _limits(system)
        command = _start_measuring(system)
        command.wait_until(lambda: len(Records(out).results) >= _KILL_AFTER, "it had runs", 900)
        comes_true(lambda: _limits(system) != idle, 10)
        command.kill()
        killed = time.monotonic()
        is_back = comes_true(lambda: _limits(system) == idle, 2 * SPARE_SECONDS)
        seconds, before = time.monotonic() - killed, Records(out).results
        yield Result(is_back, f"after kill -9, the CPU limits are back in {seconds:.0f} s")

        command = _start_measuring(system)
        shown = 0
        while command.running:
            time.sleep(5)
            lines = command.log.read_text().splitlines()
            click.echo("".join(f"{line}\n" for line in lines[shown:]), nl=False, err=True)
            shown = len(lines)
        records, status = Records(out), command.stop()
        shutil.copytree(out, _KEPT_IN, dirs_exist_ok=True)
        minutes, resumed = records.seconds / 60, records.results[: len(before)] == before
        text = f"it resumes, and ends with status {status} after {minutes:.1f} minutes of runs"
        yield Result(status == 0 and resumed and minutes <= _MINUTES, text)
        if status == 0:
            left = [each["metadata"]["name"] for each in _leftovers(system)]
            yield Result(not left, f"it leaves {left or 'no request and no class'} behind")
            system.control.apply([yaml.safe_load((out / "class.yaml").read_text("utf-8"))])
            yield from sell_slas(system, _NAME)
            system.control.cluster.delete(kinds.CLASS.path(_NAME))


def _for_ueransim(spec: Json) -> None:
    """Fit the steps to a gNB that needs a tenth of srsRAN's CPU, and give one tenant all SIMs."""
    gnb = resource(spec, "ran-cpu")
    gnb |= {"step": "10m", "maxPerSlice": "1"}
    gnb["enforcement"]["container"]["base"] = "10m"
    resource(spec, "transport")["step"] = "100k"
    spec["devices"] = [{"namespace": TENANT, "imsiPrefixes": [imsi_of(1)[:5]]}]
    spec["telemetry"]["boost"] = {"enabled": False}  # so that the model alone is judged


def _start_measuring(system: CoreSystem) -> Process:
    """Start the command as an administrator would, and the UEs once it asks for them."""
    flags = [f"--out={system.models / _NAME}", f"--time={_MINUTES}m", f"--namespace={TENANT}"]
    flags += [f"--rate-mbps={RATE_MBPS}", *(f"--device={imsi_of(device)}" for device in USERS)]
    for device in USERS:
        system.ran.switch_off(device)
    line = [*_SLICEBROKER, "model", "measure", "testbed", FIRST.snssai, *flags]
    env = {"KUBECONFIG": str(system.control.kubeconfig)}
    command = system.network.start("measure", None, line, env=env, ready="waiting for the UEs")
    for device in USERS:
        system.ran.attach(device, FIRST)
    return command


@contextlib.contextmanager
def _probes(system: CoreSystem) -> Iterator[None]:
    """Run a probe beside the UPF and one beside the UEs, each as a pod with the token's Secret."""
    cluster, token = system.control.cluster, secrets.token_hex(16)
    sources = {
        "upf-probe": [f"--ingress={FIRST.snssai}=ogstun@{FIRST.upf}"],
        "ue-probe": [
            f"--interface={FIRST.snssai}={FIRST.subnet}@ue*",
            f"--stream={FIRST.snssai}=0.0.0.0@ue*",
        ],
    }
    with contextlib.ExitStack() as undo:
        secret = {"metadata": {"name": "probe"}, "stringData": {"token": token}}
        cluster.create("/api/v1/namespaces/open5gs/secrets", secret)
        undo.callback(cluster.delete, "/api/v1/namespaces/open5gs/secrets/probe")
        for name, flags in sources.items():
            line = [*_SLICEBROKER, "probe", f"--listen={AMF_N2}:{(port := free_port())}", *flags]
            env = {TOKEN_VARIABLE: token}
            undo.callback(system.network.start(name, None, line, env=env, ready="ready").kill)
            cluster.create(_PODS, _probe_pod(name, port))
            undo.callback(cluster.delete, f"{_PODS}/{name}")
            running = {"phase": "Running", "podIP": AMF_N2, "podIPs": [{"ip": AMF_N2}]}
            cluster.patch(f"{_PODS}/{name}/status", {"status": running})
        yield


def _probe_pod(name: str, port: int) -> Json:
    token = {"secretKeyRef": {"name": "probe", "key": "token"}}
    container = {
        "name": "probe",
        "image": "slicebroker",
        "ports": [{"name": PROBE_PORT, "containerPort": port}],
        "env": [{"name": TOKEN_VARIABLE, "valueFrom": token}],
    }
    metadata = {"name": name, "labels": {PROBE_LABEL: "true"}}
    return {"metadata": metadata, "spec": {"containers": [container]}}


def _limits(system: CoreSystem) -> list[int | None]:
    """Return the CPU limits of the gNB and the UPF in millicores, from the kernel."""
    return [system.network.cgroups.limit(system.groups[name]) for name in (GNB, FIRST.upf)]


def _leftovers(system: CoreSystem) -> list[Json]:
    paths = kinds.REQUEST.path(), kinds.CLASS.path()
    everything = (each for path in paths for each in system.control.cluster.items(path))
    return [each for each in everything if each["metadata"]["name"].startswith("measuring")]
