"""The earlier releases, taken from the git history."""

import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import yaml

from testbed.generate import ROOT
from testbed.servers.binaries import MissingProgram

RELEASES = {"0.1": "b06d3e1", "0.2": "8e701e0"}  # each version's commit
COMMIT = RELEASES["0.2"]  # the last release
_PARTS = ("operator", "charts", "crds", "models")


class MissingRelease(MissingProgram):
    """The git history at hand does not reach back to it. A test that meets this is skipped."""


@dataclass(frozen=True)
class Release:
    folder: Path
    commit: str = COMMIT

    @property
    def chart(self) -> Path:
        return self.folder / "charts" / "slicebroker"

    @property
    def helm_owns_the_substrates(self) -> bool:
        """Return False for 0.1, whose chart has hooks that delete them and make them anew."""
        return self.commit != RELEASES["0.1"]

    @property
    def decision_fields(self) -> set[str]:
        """What its CRD lets a request's status.decision hold."""
        crd = yaml.safe_load((self.folder / "crds" / "slicerequests.yaml").read_bytes())
        status = crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"]["properties"]["status"]
        return set(status["properties"]["decision"]["properties"])

    @property
    def launcher(self) -> tuple[str, ...]:
        """Its `slicebroker` command, on the libraries that are installed here."""
        code = "import sys; sys.path.insert(0, sys.argv.pop(1)); import slicebroker.cli as c"
        return sys.executable, "-c", f"{code}; c.main()", str(self.folder / "operator")


def check_out(folder: Path, commit: str = COMMIT, parts: Sequence[str] = _PARTS) -> Release:
    try:
        archive = subprocess.run(
            ["git", "-C", ROOT, "archive", commit, *parts], capture_output=True
        )
    except OSError as error:
        raise MissingRelease(f"git is needed to read the release {commit}: {error}") from error
    if archive.returncode:
        raise MissingRelease(
            f"the git history in {ROOT} lacks the release {commit}: use a full clone, or run "
            f"`git fetch --unshallow` (git says: {archive.stderr.decode(errors='replace').strip()})"
        )
    folder.mkdir(parents=True)
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return Release(folder, commit)
