"""Programs from conda-forge, with a server on loopback in place of the channel."""

import contextlib
import functools
import hashlib
import http.server
import io
import json
import re
import socket
import tarfile
import threading

import pytest

from slicebroker.errors import Failure
from testbed.servers import binaries, conda

PACKAGE = "linux-64/kubernetes-helm-3.19.0-h0_0.tar.bz2"


def program(version):
    return f"#!/bin/sh\necho 'Version:\"v{version}\"'\n"


@pytest.fixture
def channel(tmp_path, monkeypatch):
    """Return the file of the one package that the channel has and the lock file pins."""
    pytest.importorskip("rattler")
    index = {"name": "kubernetes-helm", "version": "3.19.0", "build": "h0_0", "build_number": 0}
    files = {
        "bin/helm": program("3.19.0"),
        "info/index.json": json.dumps(index),
        "info/files": "bin/helm\n",
    }
    (package := tmp_path / "channel" / PACKAGE).parent.mkdir(parents=True)
    with tarfile.open(package, "w:bz2") as archive:
        for name, text in files.items():
            member = tarfile.TarInfo(name)
            member.size, member.mode = len(text), 0o755
            archive.addfile(member, io.BytesIO(text.encode()))
    pins = {"helm": {PACKAGE: hashlib.sha256(package.read_bytes()).hexdigest()}}
    (tmp_path / "lock").write_text(json.dumps(pins))
    monkeypatch.setattr(conda, "LOCK", tmp_path / "lock")
    with served(tmp_path / "channel") as url:
        monkeypatch.setattr(conda, "CHANNEL", url)
        monkeypatch.setattr(binaries, "_unavailable", {})
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
        for name in ("KUBEBUILDER_ASSETS", "TESTBED_PROGRAMS"):
            monkeypatch.delenv(name, raising=False)
        yield package


@contextlib.contextmanager
def served(folder):
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


def test_the_lock_file_pins_the_versions_that_are_asked_for():
    pins = json.loads(conda.LOCK.read_text())
    assert pins.keys() == conda.ENVIRONMENTS.keys()
    for name, specs in conda.ENVIRONMENTS.items():
        assert all(re.fullmatch("[0-9a-f]{64}", checksum) for checksum in pins[name].values())
        for spec in specs:
            assert any(f"/{spec.replace('==', '-')}-" in path for path in pins[name]), spec


def test_a_broken_download_leaves_no_program_and_the_next_attempt_works(channel):
    whole = channel.read_bytes()
    channel.write_bytes(whole[: len(whole) // 2])
    with pytest.raises(binaries.MissingProgram, match="did not deliver it"):
        binaries.binary("helm")
    assert not conda.folder_of("helm", binaries.cache_folder()).exists()
    channel.write_bytes(whole)
    binaries._unavailable.clear()
    assert binaries.version("helm") == "3.19.0"


def test_a_download_that_stalls_is_given_up(channel, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        monkeypatch.setattr(conda, "CHANNEL", f"http://127.0.0.1:{silent.getsockname()[1]}/")
        monkeypatch.setattr(conda, "_MOST_SECONDS", 1)
        with pytest.raises(binaries.MissingProgram, match="it took over 1 s"):
            binaries.binary("helm")


def test_a_package_with_another_checksum_is_refused(channel):
    conda.LOCK.write_text(json.dumps({"helm": {PACKAGE: "0" * 64}}))
    assert not binaries.available("helm")


def test_a_given_program_is_used_only_if_it_has_the_version_that_its_name_says(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("KUBEBUILDER_ASSETS", str(tmp_path))
    monkeypatch.delenv("TESTBED_PROGRAMS", raising=False)
    (newer := tmp_path / "kube-apiserver").write_text(program("1.34.3"))
    newer.chmod(0o755)
    (tmp_path / "kube-apiserver-1.29").symlink_to(newer)
    assert binaries.binary("kube-apiserver") == newer
    with pytest.raises(Failure, match=r"must be version 1\.29, but .* is 1\.34\.3"):
        binaries.binary("kube-apiserver-1.29")
    binaries.check_version("kube-apiserver", "v1.34.3+abc")
    with pytest.raises(Failure, match=r"the one that runs is v1\.29\.4"):
        binaries.check_version("kube-apiserver", "v1.29.4")
    monkeypatch.setenv("TESTBED_PROGRAMS", "source")  # as `make test-newest` does
    assert binaries._place("kube-apiserver") != newer
