"""Finds network namespaces, and runs a function inside one.

srsUE keeps each UE in a namespace that only the radio leads out of. So the probe stays where
Prometheus can reach it, and enters a UE's namespace only to open a socket or to read a counter.
"""

import contextlib
import ctypes
import glob
import os
import socket
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

_NAMED = Path("/run/netns")
_CLONE_NEWNET = 0x40000000


@dataclass(frozen=True)
class Namespace:
    name: str
    inode: int  # differs when one is made anew under the same name
    path: Path | None = field(compare=False)

    def run(self, action: Callable[[], T]) -> T:
        """Call `action` inside the namespace, on a thread that then ends, and return its result."""
        if self.path is None:
            return action()
        with ThreadPoolExecutor(1) as thread:
            return thread.submit(_enter_and_run, self.path, action).result()


OWN = Namespace("", 0, None)


def own_name() -> str:
    """Return the host's name and this process's namespace, which together tell probes apart."""
    own = Path("/proc/self/ns/net")
    return f"{socket.gethostname()}/{own.stat().st_ino if own.exists() else 0}"


def find(pattern: str | None) -> list[Namespace]:
    """Return each namespace that a name of `ip netns` or a path matches, with any wildcards."""
    if pattern is None:
        return [OWN]
    found: dict[int, Namespace] = {}
    for path in map(Path, sorted(glob.glob(str(_NAMED / pattern)))):  # noqa: PTH207
        with contextlib.suppress(OSError):  # it went meanwhile
            inode = path.stat().st_ino
            if inode not in found:
                taken = any(other.name == path.name for other in found.values())
                name = f"{path.name}-{inode}" if taken else path.name
                found[inode] = Namespace(name, inode, path)
    return list(found.values())


def _enter_and_run(path: Path, action: Callable[[], T]) -> T:
    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    try:
        if ctypes.CDLL(None, use_errno=True).setns(descriptor, _CLONE_NEWNET):
            number = ctypes.get_errno()
            cause = os.strerror(number)
            raise OSError(number, f"cannot enter the network namespace {path}: {cause}")
    finally:
        os.close(descriptor)
    return action()
