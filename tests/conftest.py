import os
import signal
import sys

import pytest
from hypothesis import HealthCheck, settings

from testbed.servers.binaries import MissingProgram
from testbed.servers.controlplane import ControlPlane

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")
signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that fixtures stop their servers
# A background job ignores SIGINT, and so would every process that a test starts and interrupts.
signal.signal(signal.SIGINT, signal.default_int_handler)

# These folders have the longest files. They are started first, so that the workers end together.
FIRST = ("chaos", "upgrade", "shipping", "cluster", "model", "enforcement")


def pytest_collection_modifyitems(items):
    def rank(item):
        folder = item.path.parent.name
        return FIRST.index(folder) if folder in FIRST else len(FIRST)

    items.sort(key=rank)


def pytest_configure(config):
    """Where Python may write no bytecode beside the source, keep it in pytest's cache.

    Otherwise each of the many child processes would spend seconds compiling all that it imports.
    """
    if os.environ.pop("PYTHONDONTWRITEBYTECODE", None):
        folder = config.rootpath / ".pytest_cache" / "bytecode"
        sys.pycache_prefix = os.environ["PYTHONPYCACHEPREFIX"] = str(folder)
        sys.dont_write_bytecode = False


@pytest.fixture(autouse=True, scope="session")
def no_outside_cluster(tmp_path_factory):
    """No test may reach the cluster of whoever runs it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("KUBECONFIG", str(tmp_path_factory.mktemp("kube") / "none"))
        yield


@pytest.fixture(scope="session")
def plane(tmp_path_factory):
    """A real API server with our CRDs and no operator. Tests share it: use names of your own."""
    with ControlPlane(tmp_path_factory.mktemp("plane")) as started:
        yield started


@pytest.fixture(scope="session")
def plane_1_29(tmp_path_factory):
    """The same on Kubernetes 1.29, the testbed's version."""
    with ControlPlane(tmp_path_factory.mktemp("plane"), "kube-apiserver-1.29") as started:
        yield started


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """A test whose Go program cannot be had is skipped. In CI, any skip is a failure."""
    report = yield
    if call.excinfo and call.excinfo.errisinstance(MissingProgram):
        report.outcome = "skipped"
        report.longrepr = (str(item.path), item.location[1] or 0, str(call.excinfo.value))
    if report.skipped and not hasattr(report, "wasxfail") and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"skipped, which CI does not allow: {report.longrepr[2]}"
    return report
