"""Finds the programs that the tests run, and installs them once into a cache outside the checkout.

They come ready-made from conda-forge. On other platforms, or with TESTBED_PROGRAMS=source, Go
builds the versions that testbed/tools pins, which include the newest Kubernetes.

`python -m testbed.servers.binaries [NAME...]` prints their paths; without names, of the tests' own.
"""

import functools
import hashlib
import os
import re
import sys
from dataclasses import dataclass
from pathlib import Path

from slicebroker.errors import Failure
from testbed.servers import conda, go
from testbed.servers.downloads import DownloadFailed, locked
from testbed.servers.processes import run

_MODULES = Path(__file__).parents[1] / "tools"


@dataclass(frozen=True)
class _Program:
    file: str
    source: str  # its environment in conda.lock, and its folder in tools/
    go_package: str | None
    series: str | None = None  # the version that its name stands for, such as 1.29
    version_flags: tuple[str, ...] = ("--version",)


def _kubernetes(file: str) -> dict[str, _Program]:
    package = f"k8s.io/kubernetes/cmd/{file}"
    return {
        file: _Program(file, "kubernetes", package),
        f"{file}-1.29": _Program(file, "kubernetes-1.29", package, "1.29"),
    }


_PROGRAMS = _kubernetes("kube-apiserver") | {
    "kubectl": _Program("kubectl", "kubernetes", "k8s.io/kubernetes/cmd/kubectl"),
    "etcd": _Program("etcd", "kubernetes", "go.etcd.io/etcd/server/v3"),
    "helm": _Program("helm", "helm", "helm.sh/helm/v3/cmd/helm", "3", ("version",)),
    "helm-4": _Program("helm", "helm-4", "helm.sh/helm/v4/cmd/helm", "4", ("version",)),
    "actionlint": _Program(
        "actionlint", "actionlint", "github.com/rhysd/actionlint/cmd/actionlint"
    ),
    "mongod": _Program("mongod", "mongodb", None),
}
_FOR_TESTS = tuple(_PROGRAMS)
_PROGRAMS["kind"] = _Program("kind", "kind", "sigs.k8s.io/kind")
for _file in ("kubelet", "kube-scheduler", "kube-controller-manager"):  # for `make node-check`
    _PROGRAMS |= _kubernetes(_file)
_unavailable: dict[str, str] = {}  # why, by name: each test would otherwise wait for the network


class MissingProgram(Failure):
    """A program is not installed, and cannot be installed here."""


def binary(name: str) -> Path:
    """Return the program from $KUBEBUILDER_ASSETS if it is there, else install our own.

    A name that stands for a version, such as `kube-apiserver-1.29`, gives that version or fails.
    """
    path, program = _place(name), _PROGRAMS[name]
    if not path.exists() and name not in _unavailable:
        try:
            _install(name, path)
        except DownloadFailed as failure:
            _unavailable[name] = str(failure)
    if not path.exists():
        raise MissingProgram(
            f"{name} cannot be installed: {_unavailable[name]}; check the network, or set "
            f"KUBEBUILDER_ASSETS to a folder that holds {name}"
        )
    if program.series:
        found = _reported_version(path, program.version_flags)
        if not found.startswith(f"{program.series}."):
            raise Failure(f"{name} must be version {program.series}, but {path} is {found}")
    return path


def version(name: str) -> str:
    """Return the version that the program reports, such as 1.34.3."""
    return _reported_version(binary(name), _PROGRAMS[name].version_flags)


def check_version(name: str, running: str) -> None:
    """Fail unless a server that reports the version `running` is the program of this name."""
    if _first_version(running) != version(name):
        raise Failure(f"{name} is version {version(name)}, but the one that runs is {running}")


def available(name: str) -> bool:
    """Return True if the program can be had. Installs it if need be."""
    try:
        return binary(name).exists()
    except MissingProgram:
        return False


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "slicebroker")


@functools.cache
def _reported_version(path: Path, flags: tuple[str, ...]) -> str:
    return _first_version(run(path, *flags))


def _first_version(text: str) -> str:
    found = re.search(r"\d+\.\d+(\.\d+)?", text)
    return found[0] if found else "of no known version"


def _is_ready_made(program: _Program) -> bool:
    return (
        not _must_be_built(program) and program.source in conda.ENVIRONMENTS and conda.supported()
    )


def _must_be_built(program: _Program) -> bool:
    """Return True if the newest version was asked for, which nothing else may stand in for."""
    return program.go_package is not None and os.environ.get("TESTBED_PROGRAMS") == "source"


def _place(name: str) -> Path:
    assets, program = os.environ.get("KUBEBUILDER_ASSETS"), _PROGRAMS[name]
    if assets and not _must_be_built(program) and (given := Path(assets, name)).is_file():
        return given.absolute()
    if _is_ready_made(program) or program.go_package is None:
        return conda.folder_of(program.source, cache_folder()) / "bin" / program.file
    pins = hashlib.sha256((_MODULES / program.source / "go.mod").read_bytes()).hexdigest()[:12]
    return cache_folder() / f"{program.source}-{pins}" / name


def _install(name: str, path: Path) -> None:
    program = _PROGRAMS[name]
    if _is_ready_made(program):
        conda.install(program.source, cache_folder())
        if not path.exists():
            raise Failure(f"{path} has been removed; remove {path.parents[1]} too, and try again")
    elif program.go_package is None:
        raise DownloadFailed(f"{conda.CHANNEL} has no build of it for this platform")
    else:
        with locked(path.parent / "lock"):
            if not path.exists():
                module = _MODULES / program.source
                toolchain = go.toolchain(module, cache_folder())
                print(f"Building {name}, once, into {path.parent}", file=sys.stderr)
                flags = f"-s -w {_version_flags(module)}"
                go.build(toolchain, module, program.go_package, path, flags)


def _version_flags(module: Path) -> str:
    """Return the linker flags without which a Kubernetes program calls itself v0.0.0."""
    pin = re.search(r"k8s\.io/kubernetes (v1\.(\d+)\.\d+)", (module / "go.mod").read_text())
    if pin is None:
        return ""
    values = {"gitVersion": pin[1], "gitMajor": "1", "gitMinor": pin[2]}
    packages = ("k8s.io/component-base/version", "k8s.io/client-go/pkg/version")
    return " ".join(f"-X {p}.{key}={value}" for p in packages for key, value in values.items())


def main(names: list[str]) -> None:
    for name in names or _FOR_TESTS:
        if names or available(name):
            print(binary(name))
        else:
            print(f"The tests that need {name} will be skipped.", file=sys.stderr)


if __name__ == "__main__":
    if unknown := [name for name in sys.argv[1:] if name not in _PROGRAMS]:
        print(f"error: no program {unknown[0]}; there are {', '.join(_PROGRAMS)}", file=sys.stderr)
        sys.exit(2)
    try:
        main(sys.argv[1:])
    except Failure as failure:
        sys.exit(f"error: {failure}")
