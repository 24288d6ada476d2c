"""Builds our Dockerfile with buildah, into archives that the guest's containerd imports.

Two parts are STAND-INS, so that no registry is needed: the base image, and torch, which is an
empty package here. The default allocator never imports it.
"""

import configparser
import os
import re
import ssl
import zipfile
from collections.abc import Iterator
from pathlib import Path

from testbed.e2e.running import IMAGES
from testbed.generate import ROOT
from testbed.node import debian
from testbed.servers.binaries import cache_folder
from testbed.servers.processes import run

NEXT_TAG = "next"  # the same image again, for an upgrade to roll to


def fill(payload: Path, scratch: Path) -> None:
    """Put the program `tool` and an archive of each image into the folder `payload`."""
    run("gcc", "-O2", "-Wall", "-static", "-o", payload / "tool", debian.HERE / "tool.c")
    base = debian.python_base()
    if not _buildah("images", "--format={{.Name}}").count(base.name):
        _image_of(base, "/", f"localhost/{base.name}")
    _image_of(payload / "tool", "/tool", "localhost/pause:e2e", '--entrypoint=["/tool","pause"]')
    given = [
        f"--build-arg=BASE=localhost/{base.name}",
        "--build-arg=TORCH_INDEX=file:///torch-index",
        f"--volume={_torch_index(scratch / 'index')}:/torch-index:ro",
        f"--volume={_pip_settings(scratch / 'pip.conf')}:/etc/pip.conf:ro",
        f"--volume={ssl.get_default_verify_paths().cafile}:/host-ca.crt:ro",
    ]
    # The stage `build` gets a name too, so that its layers are still there next time.
    for target, tag in ({"build": "slicebroker-build"} | IMAGES).items():
        flags = ("--isolation=chroot", "--pull-never", "--layers", "--format=docker")
        _buildah("build", *flags, *given, f"--target={target}", f"--tag={tag}", ROOT)
    for number, name in enumerate(("localhost/pause:e2e", *IMAGES.values())):
        _buildah("push", "--quiet", name, f"docker-archive:{payload}/{number}.tar:{name}")
    _buildah("rmi", "--prune")


def import_commands(payload: Path) -> Iterator[str]:
    """Yield the commands that give the guest its images. Each takes minutes under emulation."""
    for archive in sorted(payload.glob("*.tar")):
        yield f"ctr -n k8s.io images import /payload/{archive.name} && rm /payload/{archive.name}"
    # ctr knows an image only by its full names, which start with a registry.
    yield (
        f"names=$(ctr -n k8s.io images list --quiet | grep -F /{IMAGES['operator']})\n"
        f"for name in $names; do ctr -n k8s.io images tag $name ${{name%:*}}:{NEXT_TAG}; done"
    )


def _buildah(*arguments: str | Path) -> str:
    store = cache_folder() / "node-images"
    return run("buildah", f"--root={store}/root", f"--runroot={store}/run", *arguments)


def _image_of(source: Path, destination: str, name: str, *settings: str) -> None:
    container = _buildah("from", "scratch").strip()
    _buildah("add", container, source, destination)
    _buildah("config", "--env=PATH=/usr/local/bin:/usr/sbin:/usr/bin", *settings, container)
    _buildah("commit", "--quiet", "--rm", container, name)


def _torch_index(folder: Path) -> Path:
    version = re.findall("^torch==(.+)", (ROOT / "requirements.lock").read_text(), re.MULTILINE)[0]
    name, info = f"torch-{version}-py3-none-any.whl", f"torch-{version}.dist-info"
    (folder / "torch").mkdir(parents=True)
    (folder / "torch" / "index.html").write_text(f'<!DOCTYPE html><a href="{name}">{name}</a>')
    with zipfile.ZipFile(folder / "torch" / name, "w") as wheel:
        wheel.writestr("torch/__init__.py", "raise ImportError('this torch is a stand-in')\n")
        wheel.writestr(
            f"{info}/METADATA", f"Metadata-Version: 2.1\nName: torch\nVersion: {version}\n"
        )
        wheel.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n")
        wheel.writestr(f"{info}/RECORD", "")
    return folder


def _pip_settings(path: Path) -> Path:
    """The build trusts the host's CAs, and uses its index."""
    settings = configparser.ConfigParser(interpolation=None)
    settings["global"] = {"cert": "/host-ca.crt"}
    if index := os.environ.get("PIP_INDEX_URL"):
        settings["global"]["index-url"] = index
    with path.open("w") as file:
        settings.write(file)
    return path
