"""Installs the checkout into a virtual environment, for `make install` and `make install-slim`.

It runs before anything is installed, so it uses only the standard library. An environment that
exists is added to: nothing is removed or downloaded twice.
"""

import sys

if sys.version_info < (3, 11):  # noqa: UP036
    sys.exit("error: this Python is older than 3.11; try: make PYTHON=python3.11")

import argparse
import hashlib
import html
import os
import re
import subprocess
import tempfile
import tomllib
import urllib.parse
import urllib.request
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
_PIP_WHEEL = "pip-26.3.1-py3-none-any.whl"
_PIP_SHA256 = "5a08f47025d7d2502ca1434017098ba9ad26ab253cbfde8065aa4accc0d22afb"
_TORCH_INDEX = "https://download.pytorch.org/whl/cpu"


class InstallError(Exception):
    """The message says what failed, and what to do."""


_PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def slim_requirements() -> list[str]:
    """Return what the package depends on, except torch."""
    return [each for each in _PROJECT["dependencies"] if not re.match(r"torch(?![\w.-])", each)]


def _demo_requirements() -> list[str]:
    """Return the development tool with which the demo downloads its servers."""
    return [e for e in _PROJECT["optional-dependencies"]["dev"] if e.startswith("py-rattler")]


def create_environment(folder: Path) -> Path:
    """The Python of a virtual environment in `folder` that has pip."""
    python = folder / "bin" / "python"
    if not python.exists():
        venv.create(folder, symlinks=True)
    if _succeeds(python, "-m", "pip", "--version"):
        return python
    if _succeeds(python, "-m", "ensurepip", "--default-pip"):
        return python
    # Debian and Ubuntu ship Python without ensurepip. A wheel of pip can install itself.
    _say("This Python has no ensurepip, so pip comes from the package index.")
    with tempfile.TemporaryDirectory() as scratch:
        wheel = Path(scratch, _PIP_WHEEL)
        wheel.write_bytes(download_pip(os.environ.get("PIP_INDEX_URL", "https://pypi.org/simple")))
        if not _succeeds(python, wheel / "pip", "install", "--no-index", wheel):
            raise InstallError(f"pip could not be installed into {folder}")
    return python


def download_pip(index: str) -> bytes:
    remedy = "install ensurepip (Debian: python3-venv), or set PIP_INDEX_URL"
    try:
        with urllib.request.urlopen(f"{index.rstrip('/')}/pip/", timeout=60) as page:
            link = re.search(f'href="([^"#]*{re.escape(_PIP_WHEEL)})["#]', page.read().decode())
        if link is None:
            raise InstallError(f"the package index has no {_PIP_WHEEL}: {remedy}")
        address = urllib.parse.urljoin(page.url, html.unescape(link[1]))
        with urllib.request.urlopen(address, timeout=60) as file:
            wheel: bytes = file.read()
    except (OSError, ValueError) as error:
        raise InstallError(f"pip could not be downloaded ({error}): {remedy}") from error
    if hashlib.sha256(wheel).hexdigest() != _PIP_SHA256:
        raise InstallError(f"the package index's {_PIP_WHEEL} has the wrong checksum: {remedy}")
    return wheel


def install_slim(python: Path) -> None:
    _say("Installing slicebroker without torch.")
    _pip_install(python, "--no-warn-conflicts", *slim_requirements(), *_demo_requirements())
    _pip_install(python, "--no-deps", "--editable", ".")


def install_everything(python: Path) -> None:
    _say("Installing slicebroker with torch and the development tools.")
    # The default torch for Linux is a CUDA build. Take the CPU build where it is to be had.
    if sys.platform == "linux" and not _succeeds(python, "-m", "pip", "show", "torch"):
        index = f"--index-url={os.environ.get('TORCH_INDEX', _TORCH_INDEX)}"
        options = ("--no-deps", "--no-compile", "--retries=0", "--timeout=10", index)
        _say("Downloading the CPU build of torch.")
        if not _succeeds(python, "-m", "pip", "install", *options, "torch"):
            _say("It is out of reach. Installing the default build, which takes 5 GB with CUDA.")
    _pip_install(python, "--editable", ".[dev]")


def _pip_install(python: Path, *arguments: str) -> None:
    """Shows a line for each package, and all of pip's output if it fails."""
    command = [str(python), "-m", "pip", "install", "--no-compile", *arguments]
    lines = []
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True) as pip:
        for line in pip.stdout or ():
            lines.append(line)
            if line.startswith("Collecting "):
                _say(f"  {line.split()[1]}")
            elif line.startswith("Installing collected packages"):
                _say("  unpacking")
    if pip.returncode:
        raise InstallError(f"pip failed. Its output ends with:\n{''.join(lines[-20:])}")


def _succeeds(*command: str | Path) -> bool:
    return subprocess.run(command, capture_output=True).returncode == 0


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    action = parser.add_mutually_exclusive_group(required=True)
    action.add_argument("--slim", type=Path, metavar="VENV", help="install without torch")
    action.add_argument("--everything", type=Path, metavar="VENV", help="install for development")
    action.add_argument("--list-slim", action="store_true", help="print what --slim requires")
    arguments = parser.parse_args()
    try:
        if arguments.list_slim:
            print("\n".join(slim_requirements()))
        elif arguments.slim:
            install_slim(create_environment(arguments.slim.absolute()))
        else:
            install_everything(create_environment(arguments.everything.absolute()))
    except InstallError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
