"""Installs ready-made programs from conda-forge, at the versions and checksums of a lock file.

`python -m testbed.servers.conda` writes the lock file anew, as `make lock` does.
"""

import asyncio
import hashlib
import json
import platform
import shutil
import sys
from pathlib import Path
from typing import Any

from testbed.servers.downloads import DownloadFailed, locked

CHANNEL = "conda-forge"
LOCK = Path(__file__).parents[1] / "tools" / "conda.lock"
# Each environment gets a folder of its own, because two versions of a program have one file name.
ENVIRONMENTS = {
    "kubernetes": ["kubernetes-server==1.34.3", "kubernetes-client==1.34.3", "etcd==3.4.16"],
    "kubernetes-1.29": ["kubernetes-server==1.29.4"],
    "helm": ["kubernetes-helm==3.19.0"],
    "helm-4": ["kubernetes-helm==4.2.0"],
    "actionlint": ["actionlint==1.7.12"],
    "mongodb": ["mongodb==7.0.34"],
}
_MOST_SECONDS = 900  # for one environment, of at most 200 MB; rattler itself would wait for ever
_OLDEST_GLIBC = "2.28"  # Ubuntu 20.04, which the reference testbed runs, has 2.31


def supported() -> bool:
    """Return True if conda-forge's builds of all these programs run on this platform."""
    libc, _ = platform.libc_ver()
    return (sys.platform, platform.machine(), libc) == ("linux", "x86_64", "glibc")


def folder_of(environment: str, cache: Path) -> Path:
    """Return where the environment is installed. The name changes whenever its pins do."""
    pins = hashlib.sha256(json.dumps(_packages(environment)).encode()).hexdigest()[:12]
    return cache / f"{environment}-{pins}"


def install(environment: str, cache: Path) -> None:
    """Install the environment unless it is there. Raises DownloadFailed.

    Its folder appears only once it is whole, so an interrupted install starts again. The packages
    that had been downloaded whole are kept for that.
    """
    folder = folder_of(environment, cache)
    with locked(cache / "conda.lock"):
        if folder.exists():
            return
        print(f"Downloading {environment} from {CHANNEL}, once, into {folder}", file=sys.stderr)
        partial = folder.with_name(folder.name + ".partial")
        shutil.rmtree(partial, ignore_errors=True)
        try:
            linking = _link(_packages(environment), partial, folder, cache / "conda-packages")
            asyncio.run(asyncio.wait_for(linking, _MOST_SECONDS))
        except TimeoutError:
            cause = f"it took over {_MOST_SECONDS} s; the next try keeps what has arrived whole"
            raise DownloadFailed(f"{CHANNEL} did not deliver it ({cause})") from None
        except Exception as error:  # rattler's errors have no common class
            cause = " ".join(str(error).split())
            raise DownloadFailed(f"{CHANNEL} did not deliver it ({cause})") from error
        partial.rename(folder)


def _packages(environment: str) -> dict[str, str]:
    """Return the SHA-256 of each of the environment's packages, by its path in the channel."""
    packages: dict[str, str] = json.loads(LOCK.read_text(encoding="utf-8"))[environment]
    return packages


async def _link(packages: dict[str, str], partial: Path, folder: Path, downloads: Path) -> None:
    import rattler  # only now: other platforms do not have it

    channel = rattler.Channel(CHANNEL).base_url
    records = []
    for path, checksum in packages.items():
        subdir, file = path.split("/")
        name, version, build = file.removesuffix(".conda").removesuffix(".tar.bz2").rsplit("-", 2)
        package = rattler.PackageRecord(
            name, version, rattler.BuildString(build), 0, subdir, sha256=bytes.fromhex(checksum)
        )
        records.append(rattler.RepoDataRecord(package, file, channel + path, channel))
    await rattler.install(
        records, partial, downloads, show_progress=False, alternative_target_prefix=folder
    )


async def _solve(specs: list[str]) -> dict[str, str]:
    import rattler

    glibc = rattler.GenericVirtualPackage(
        rattler.PackageName("__glibc"), rattler.Version(_OLDEST_GLIBC), rattler.BuildString("0")
    )
    system: list[Any] = [v.into_generic() for v in rattler.VirtualPackage.detect()]
    system = [each for each in system if each.name != glibc.name] + [glibc]
    records = await rattler.solve([CHANNEL], specs, virtual_packages=system)
    return {f"{r.subdir}/{r.file_name}": (r.sha256 or b"").hex() for r in records}


if __name__ == "__main__":
    solved = {name: asyncio.run(_solve(specs)) for name, specs in ENVIRONMENTS.items()}
    LOCK.write_text(json.dumps(solved, indent=1, sort_keys=True) + "\n", encoding="utf-8")
