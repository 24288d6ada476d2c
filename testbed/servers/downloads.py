"""What the two ways of getting a program share: conda-forge's builds, and our own with Go."""

import fcntl
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from slicebroker.errors import Failure


class DownloadFailed(Failure):
    """A package, Go itself or a program's Go modules could not be downloaded."""


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold a file lock, so that parallel test workers wait for the one that installs."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            print(f"Waiting for another install, which holds {path}", file=sys.stderr)
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield
