"""`slicebroker portal` as a process, on a free port of loopback."""

import os
import re
import sys
from pathlib import Path

from testbed.servers.processes import Process

_ADDRESS = re.compile(r"The portal is at (http://\S+)/")


class Portal(Process):
    """A running portal. `url` is its address, without a slash at the end."""

    def __init__(self, kubeconfig: Path, log: Path, *flags: str) -> None:
        line = [sys.executable, "-m", "slicebroker", "portal", *flags, "--listen=127.0.0.1:0"]
        super().__init__(line, log, os.environ | {"KUBECONFIG": str(kubeconfig)})
        try:
            self.wait_until(lambda: _ADDRESS.search(log.read_text()), "the portal listened")
        except BaseException:
            self.kill()
            raise
        self.url: str = _ADDRESS.findall(log.read_text())[0]
