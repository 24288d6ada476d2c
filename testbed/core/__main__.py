"""`make core-check`."""

import secrets
import shutil
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path

import click

from slicebroker.api import kinds
from slicebroker.clock import SYSTEM_CLOCK
from slicebroker.enforcement.core.amf import AmfClient
from slicebroker.errors import BadInput, Failure
from testbed.core import open5gs
from testbed.core.device_trials import DEVICE_TRIALS
from testbed.core.model_trial import own_model
from testbed.core.network import DEVICES, ENDPOINTS, CoreNetwork
from testbed.core.programs import Installation, has_sctp
from testbed.core.radio_trials import RADIO_TRIALS
from testbed.core.ran import UERANSIM_PROGRAMS, Ran, Ueransim, imsi_of
from testbed.core.srsran import SRSRAN_PROGRAMS, SrsRan
from testbed.core.system import CoreSystem
from testbed.core.trials import PROTECTIONS, Result, Trial, comes_true
from testbed.generate import ROOT
from testbed.lab.network import why_unavailable
from testbed.lab.steal import INCONCLUSIVE_STATUS, Inconclusive, StealMeter, on_a_quiet_host
from testbed.servers.binaries import binary
from testbed.servers.processes import exit_on_sigterm, wait_for

_PACKAGES = {"gcc": "gcc", "iperf3": "iperf3", "ping": "iputils-ping", "prometheus": "prometheus"}
_LOGS = ROOT / "out" / "core"
_Folder = click.Path(path_type=Path)


def _run_trial(system: CoreSystem, trial: Trial) -> bool:
    """Print the trial's results, and return True if all of them pass."""
    click.echo(f"== {trial.__name__}: {trial.__doc__}")

    def once() -> list[Result]:
        steal, results = StealMeter(), list(trial(system))
        if ended := [name for name, each in system.core.processes.items() if not each.running]:
            results += [Result(False, f"these functions of the core ended: {', '.join(ended)}")]
        click.echo(f"(steal time {steal.share:.0%})")
        _reset(system)
        return results

    results = on_a_quiet_host(once, click.echo, tries=3)
    for result in results:
        click.echo(f"{'passed' if result.passed else 'FAILED'}: {result.text}")
    return all(result.passed for result in results)


def _reset(system: CoreSystem) -> None:
    """Remove a trial's slices, devices and edits."""
    cluster = system.control.cluster
    for request in cluster.items(kinds.REQUEST.path()):
        meta = request["metadata"]
        cluster.delete(kinds.REQUEST.path(meta["name"], meta["namespace"]))
    for device in DEVICES:
        for endpoint in ENDPOINTS:
            system.unsubscribe_by_hand(device, endpoint)
    if system.protected:  # first let the operator end the sessions that it is responsible for
        left = {"$or": [{"slice.1": {"$exists": True}}, {"slicebroker_leaving": {"$exists": True}}]}
        wait_for(lambda: not system.database.subscribers.find_one(left), "the SIMs to be as before")
    amf = AmfClient(open5gs.AMF_URL, 10, SYSTEM_CLOCK)
    for device in list(system.ran.devices):
        amf.deregister(imsi := imsi_of(device))
        comes_true(lambda: not amf.knows(imsi), 20)
        system.ran.switch_off(device)
    system.edit_substrate()


def _check(system: CoreSystem, trials: Sequence[Trial]) -> None:
    click.echo("Starting Open5GS, the RAN, Open vSwitch, the API server and the chart", err=True)
    with system:
        click.echo(f"Open5GS {'.'.join(map(str, system.core.version))}")
        wrong = ["the last one"]
        try:
            outcomes = {trial.__name__: _run_trial(system, trial) for trial in trials}
            wrong = [name for name, passed in outcomes.items() if passed != system.protected]
        finally:
            if wrong:
                _save_logs(system.network.folder)
    if wrong:
        verb = "failed" if system.protected else "passed without any protection"
        raise Failure(f"these trials {verb}: {', '.join(wrong)}")


def _save_logs(folder: Path) -> None:
    shutil.rmtree(_LOGS, ignore_errors=True)
    _LOGS.mkdir(parents=True)
    for log in folder.glob("*.log"):
        shutil.copy(log, _LOGS)
    click.echo(f"The logs are in {_LOGS}", err=True)


def _run_in_new_namespaces() -> int:
    """Run this same command again. When it ends, however it does, so does all that it started."""
    name = f"sbcore-{secrets.token_hex(3)}"
    apart = ["unshare", "--net", "--pid", "--mount-proc", "--fork", "--kill-child"]
    again = [sys.executable, "-m", __package__, *sys.argv[1:], f"--inside={name}"]
    network = CoreNetwork(name)
    with subprocess.Popen(["setpriv", "--pdeathsig=KILL", *apart, *again]) as child:
        try:
            return child.wait()
        finally:
            child.kill()
            child.wait()
            network.cgroups.remove()
            shutil.rmtree(network.folder, ignore_errors=True)


@click.command()
@click.option("--open5gs", "core", type=_Folder, help="Where Open5GS is, if not on PATH.")
@click.option("--ueransim", type=_Folder, help="Where UERANSIM is, if not on PATH.")
@click.option("--srsran", type=_Folder, help="Use the gnb and srsue in this folder instead.")
@click.option("--trial", "names", multiple=True, help="Run only the trials of these names.")
@click.option("--skip", "skipped", multiple=True, help="Leave out the trials of these names.")
@click.option("--unprotected", is_flag=True, help="Turn the protections off: each trial must fail.")
@click.option("--inside", hidden=True)
def main(
    core: Path | None,
    ueransim: Path | None,
    srsran: Path | None,
    names: tuple[str, ...],
    skipped: tuple[str, ...],
    unprotected: bool,
    inside: str | None,
) -> None:
    """Sell slices on a real Open5GS, and measure with packets that only the buyer can use them."""
    exit_on_sigterm()
    began = time.monotonic()
    try:
        core_programs = Installation("OPEN5GS", core, open5gs.PROGRAMS)
        if srsran and (ueransim or unprotected):
            raise BadInput("SRSRAN has trials of its own: leave out UERANSIM and --unprotected")
        kind: type[Ran] = SrsRan if srsran else Ueransim
        if srsran:
            ran_programs, chosen = Installation("SRSRAN", srsran, SRSRAN_PROGRAMS), RADIO_TRIALS
        else:
            ran_programs = Installation("UERANSIM", ueransim, UERANSIM_PROGRAMS)
            chosen = PROTECTIONS if unprotected else [*DEVICE_TRIALS, *PROTECTIONS, own_model]
        trials = {trial.__name__: trial for trial in chosen}
        if unknown := [name for name in (*names, *skipped) if name not in trials]:
            raise BadInput(f"there is no trial {unknown[0]}; there are {', '.join(trials)}")
        if reason := why_unavailable(_PACKAGES):
            raise Failure(reason.replace("the lab", "this check"))
        if inside is None:
            for program in ("etcd", "kube-apiserver", "kubectl", "helm", "mongod"):
                binary(program)  # now, while there is a network to download it from
            sys.exit(_run_in_new_namespaces())
        system = CoreSystem(
            inside,
            core_programs,
            lambda net, env: kind(net, ran_programs, env),
            not unprotected,
        )
        _check(system, [trials[name] for name in names or trials if name not in skipped])
    except Inconclusive as doubt:
        click.echo(f"inconclusive: {doubt}", err=True)
        sys.exit(INCONCLUSIVE_STATUS)
    except Failure as failure:
        click.echo(f"error: {failure}", err=True)
        sys.exit(2 if isinstance(failure, BadInput) else 1)
    outcome = "Each trial failed, as it must" if unprotected else "Every trial passed"
    sctp = "" if has_sctp() else ", SCTP"
    click.echo(
        f"{outcome}, in {(time.monotonic() - began) / 60:.0f} minutes. "
        f"Stand-ins: the kubelet, ONOS, a tc filter for set_queue{sctp}."
    )


if __name__ == "__main__":
    main()
