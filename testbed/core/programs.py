"""Finds the installed programs of Open5GS, UERANSIM and srsRAN, or says how to get them."""

import os
import shutil
import socket
from pathlib import Path

from slicebroker.errors import BadInput
from testbed.servers.processes import run

_HOW_TO_GET = {
    "OPEN5GS": "Install Open5GS 2.7 or later: see https://open5gs.org/open5gs/docs/",
    "UERANSIM": "Install UERANSIM 3.2 or later: see https://github.com/aligungr/UERANSIM/wiki",
    "SRSRAN": "Install srsRAN Project 24.04 and srsRAN 4G, both with ZeroMQ: see "
    "https://docs.srsran.com",
}


class Installation:
    """The programs in a folder, in its bin or build, or else on PATH if no folder is given."""

    def __init__(self, variable: str, folder: Path | None, names: tuple[str, ...]) -> None:
        self.env: dict[str, str] = {}
        search = None
        if folder is not None:
            folder = folder.absolute()
            search = os.pathsep.join(str(folder / below) for below in ("", "bin", "build"))
            libraries = [folder / "lib", *sorted(folder.glob("lib/*-linux-gnu"))]
            self.env["LD_LIBRARY_PATH"] = os.pathsep.join(map(str, libraries))
        found = {name: shutil.which(name, path=search) for name in names}
        if missing := [name for name, path in found.items() if path is None]:
            place = f"in {folder}, its bin or its build" if folder else "on PATH"
            raise BadInput(
                f"there is no {missing[0]} {place}. {_HOW_TO_GET[variable]}. "
                f"If it is not on PATH then, name its folder: make core-check {variable}=DIR"
            )
        self._paths = {name: str(path) for name, path in found.items()}

    def __getitem__(self, name: str) -> str:
        return self._paths[name]


def has_sctp() -> bool:
    try:
        socket.socket(socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_SCTP).close()
    except OSError:
        return False
    return True


def workarounds(folder: Path) -> dict[str, str]:
    """Compile preload.c into `folder`, and return the environment that puts it to use."""
    source, library = Path(__file__).with_name("preload.c"), folder / "preload.so"
    run("gcc", "-shared", "-fPIC", "-O1", "-o", library, source, "-ldl")
    stand_in = {} if has_sctp() else {"NGAP_SOCKET": str(folder / "ngap.sock")}
    return {"LD_PRELOAD": str(library)} | stand_in
