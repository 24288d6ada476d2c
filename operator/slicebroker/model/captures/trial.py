"""Takes one measurement: starts two captures, sends traffic, and reads the windows.

Everything is a shell command, so the same code drives the lab and, over ssh, a real testbed.
"""

import contextlib
import os
import re
import signal
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from slicebroker.errors import BadInput, Failure
from slicebroker.model.captures.matching import Matching, Options
from slicebroker.model.captures.windows import Window

_PATIENCE = 60  # seconds that a command may take beyond its own work
_FILE_HEADER = 24
_SHORTEST_PAUSE, _BUFFERING = 0.2, 1.2  # seconds; tcpdump may hold packets back for one
_LONGEST_BACKLOG = 2  # times the longest delay. Other traffic may keep the capture growing
_FLAGS = re.compile(r"; if [^;]* give --[^;]*$")  # advice on options that only `features` has


class Stopped(Exception):
    """The trial was asked to stop before it was done."""


@dataclass(frozen=True)
class Timing:
    """How long a measurement settles, is kept and drains, in seconds."""

    settle: int
    measure: int
    drain: float
    until_empty: bool = False  # the captures go on after `drain` while packets still come out

    @property
    def sending(self) -> int:
        """Return how long to send, with one second more, so that the last window is whole."""
        return self.settle + self.measure + 1


class Shell:
    """Runs commands with some variables set, and ends them all when `stop` is set."""

    def __init__(self, variables: Mapping[str, str], stop: threading.Event) -> None:
        self._environment = {**os.environ, **variables}
        self._stop = stop

    def run(self, command: str, seconds: float = 0) -> None:
        """Run a command that should take so many seconds. Raises Failure if it fails or hangs."""
        with self._started(command, Path(os.devnull)) as (child, failure):
            self._wait(lambda: child.poll() is not None, seconds + _PATIENCE, failure)
            if child.returncode:
                raise failure(f"ended with status {child.returncode}")

    @contextlib.contextmanager
    def capturing(self, command: str, file: Path) -> Iterator[None]:
        """Run a capture during the block, which begins once the capture has written its header."""
        with self._started(command, file) as (child, failure):
            self._wait(
                lambda: child.poll() is not None or file.stat().st_size >= _FILE_HEADER,
                _PATIENCE,
                lambda _: failure("wrote no capture header (tcpdump needs -U -w -)"),
            )
            if child.poll() is None:
                yield
            if child.poll() is not None:
                raise failure(f"ended too soon, with status {child.returncode}")

    def sleep(self, seconds: float) -> None:
        """Wait for so many seconds. Raises Stopped if `stop` is set meanwhile."""
        if self._stop.wait(seconds):
            raise Stopped

    def _wait(
        self, done: Callable[[], bool], seconds: float, failure: Callable[[str], Failure]
    ) -> None:
        deadline = time.monotonic() + seconds
        while not done():
            if time.monotonic() > deadline:
                raise failure(f"did not end within {seconds:g} s")
            self.sleep(0.05)

    @contextlib.contextmanager
    def _started(
        self, command: str, output: Path
    ) -> Iterator[tuple["subprocess.Popen[bytes]", Callable[[str], Failure]]]:
        with output.open("wb") as stdout, tempfile.TemporaryFile() as stderr:

            def failure(what: str) -> Failure:
                stderr.seek(0)
                said = stderr.read().decode(errors="replace").splitlines()[-5:]
                return Failure("\n".join((f"this command {what}: {command.strip()}", *said)))

            child = subprocess.Popen(
                command,
                shell=True,
                env=self._environment,
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
                start_new_session=True,
            )
            try:
                yield child, failure
            finally:
                _end(child)


def _end(child: "subprocess.Popen[bytes]") -> None:
    """End the shell and whatever it has started."""
    for number in (signal.SIGTERM, signal.SIGKILL):
        if child.poll() is None:
            with contextlib.suppress(ProcessLookupError, subprocess.TimeoutExpired):
                os.killpg(child.pid, number)
                child.wait(5)


def measure(
    shell: Shell, send: str, ingress: str, egress: str, timing: Timing, options: Options
) -> tuple[list[Window], list[str]]:
    """Return the windows after the settling time, and notes on anything amiss in the captures."""
    with tempfile.TemporaryDirectory(prefix="slicebroker-captures-") as folder:
        files = Path(folder, "ingress"), Path(folder, "egress")
        with shell.capturing(egress, files[1]), shell.capturing(ingress, files[0]):
            shell.run(send, timing.sending)
            _drain(shell, files[1], timing, options.max_delay)
        matching = Matching(*files, options)
        try:
            windows = list(matching.windows())[timing.settle : timing.settle + timing.measure]
        except BadInput as error:
            cause = str(error).replace(f"{folder}/", "the capture at the ")
            raise Failure(_in_a_plan(cause)) from error
        if len(windows) < timing.measure:
            raise Failure(
                f"the ingress saw traffic for only {len(windows)} of the {timing.measure} s after "
                f"settling; this command must send for $DURATION seconds: {send.strip()}"
            )
        if timing.until_empty and not matching.egress.count:
            raise Failure(
                "the egress saw none of the traffic. A UE gets a new address each time that it "
                "attaches, so check the address in send, the capture's filter and destination"
            )
        if matching.egress.count and not matching.matched:
            raise Failure(_in_a_plan(matching.why_nothing_matches().replace(f"{folder}/", "the ")))
        notes = (_FLAGS.sub("", note) for note in matching.notes())
        return windows, [note.removeprefix(f"{folder}/") for note in notes]


def _in_a_plan(advice: str) -> str:
    """Return advice with a rig's fields in place of the options of `model features`."""
    return advice.replace("--clock-offset=", "clockOffsetSeconds: ").replace(
        "--destination=", "destination: "
    )


def _drain(shell: Shell, egress: Path, timing: Timing, longest: float) -> None:
    """Wait for the queues to empty. A packet that is still in one would count as lost."""
    if not timing.until_empty:
        return shell.sleep(timing.drain)
    pause = min(max(timing.drain / 2, _SHORTEST_PAUSE), _BUFFERING)
    shell.sleep(max(timing.drain - pause, 0))
    deadline, size = time.monotonic() + _LONGEST_BACKLOG * longest, -1
    while size != (size := egress.stat().st_size) and time.monotonic() < deadline:
        shell.sleep(pause)
    return None
