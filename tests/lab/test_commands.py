"""The lab's commands as processes. They mostly wait for packets, so several run side by side."""

import contextlib
import re
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from testbed.lab.cgroups import cpu_mount
from testbed.lab.steal import INCONCLUSIVE_STATUS
from testbed.servers.binaries import binary
from testbed.servers.processes import wait_for

ROOT = Path(__file__).parents[2]
IN_THE_BACKGROUND = ("sh", "-c", "trap '' INT; exec \"$@\"", "sh")  # as a shell starts such a job
pytestmark = pytest.mark.usefixtures("machine")


class Command:
    """It writes to files and every wait has a limit, so nothing that it does can hang a test."""

    def __init__(self, folder, module, *arguments):
        self._files = folder / "stdout", folder / "stderr"
        command = [*IN_THE_BACKGROUND, sys.executable, "-m", module, *arguments]
        with self._files[0].open("w") as stdout, self._files[1].open("w") as stderr:
            self.process = subprocess.Popen(command, cwd=ROOT, stdout=stdout, stderr=stderr)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(120)
        self.process.kill()

    @property
    def output(self):
        return "".join(file.read_text() for file in self._files)

    @property
    def lab_name(self):
        return self.says(r"sblab-\w+")[0]

    def says(self, pattern):
        def said():
            ended = self.process.poll() is not None
            found = re.search(pattern, self.output)
            assert found or not ended, self.output
            return found

        return wait_for(said, pattern, 300, shows=lambda: self.output)

    def interrupt(self, number):
        self.process.send_signal(number)
        self.process.wait(120)
        assert "Traceback" not in self.output


def traces(name):
    places = (Path("/run/netns"), cpu_mount(), Path(tempfile.gettempdir()))
    return [path for place in places for path in place.glob(f"{name}*")]


@pytest.fixture(scope="module", autouse=True)
def checks(request, machine, tmp_path_factory):
    """The parts of the short check that this run tests. They start first and are judged last."""
    given = (getattr(item, "callspec", None) for item in request.session.items)
    parts = {spec.params.get("check_part") for spec in given if spec} - {None}
    binary("kube-apiserver")
    with contextlib.ExitStack() as stack:
        yield {
            part: stack.enter_context(
                Command(
                    tmp_path_factory.mktemp(part), "testbed.lab.check", "--short", "--only", part
                )
            )
            for part in parts
        }


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_amid_traffic_leaves_nothing_behind(tmp_path, number):
    with Command(tmp_path, "testbed.lab.sweep", tmp_path, "--table=ovs", "--labs=1") as sweep:
        name = sweep.lab_name
        members = cpu_mount() / name / "system" / "cgroup.procs"

        def sending():
            pids = members.read_text().split() if members.exists() else []
            listed = subprocess.run(["ps", "-wwo", "args=", *pids], capture_output=True).stdout
            return pids if pids and b"sender.py" in listed else None

        pids = wait_for(sending, "the sender", 120, pause=0.3)
        assert len(traces(name)) == 5
        sweep.interrupt(number)
    assert traces(name) == []
    assert [pid for pid in pids if Path("/proc", pid).exists()] == []


def test_the_lab_can_be_played_with_as_it_says_and_ctrl_c_removes_it(tmp_path):
    with Command(tmp_path, "testbed.lab") as lab:
        hints = lab.says("(?s).*Ctrl-C")[0].splitlines()
        source, apply = (line for line in hints if line.startswith(("  . ", "  kubectl apply")))
        script = f"""{source}
            {apply}
            kubectl wait slices --all --for=condition=Enforced --timeout=120s
            send 1 1 3
            cat $LAB/devices.log"""
        played = subprocess.run(
            ["bash", "-ec", script], capture_output=True, text=True, timeout=300
        )
        lab.interrupt(signal.SIGINT)
    assert played.returncode == 0, played.stderr
    assert re.search(r"10\.41\.0\.2 .* Mbit/s", played.stdout)
    assert traces(lab.lab_name) == []
    assert lab.lab_name not in subprocess.check_output(["ps", "-eww", "-o", "args="], text=True)


CLAIMS = {
    "enforcement": {"healed": 6, "saturated": 2, "a slice got": 2, "its neighbour": 2}
    | {"after expiry": 2, "are Degraded": 1, "Substrate removed": 1, "resident memory": 1},
    "boost": {"loop off:": 3, "loop on:": 4, "doctor passes": 1, "export has": 1},
    "model": {"the knee of": 2, "after measuring": 1, "the new class sells": 1},
}


@pytest.mark.parametrize("check_part", ["boost", "enforcement", "model"])
def test_the_short_lab_check_finds_every_promise_kept(checks, check_part):
    check, claims = checks[check_part], CLAIMS[check_part]
    if check.process.wait(900) == INCONCLUSIVE_STATUS:
        pytest.xfail(f"neither passed nor failed, as the host was busy:\n{check.output}")
    assert check.process.returncode == 0, check.output
    held = "".join(re.findall(r"(?m)^  ok .*$", check.output))
    assert {claim: held.count(claim) for claim in claims} == claims
    assert traces(check.lab_name) == []
