import contextlib

import pytest

from slicebroker.clock import SYSTEM_CLOCK
from slicebroker.kube.client import Cluster
from tests.kube.scripted import Scripted, write_kubeconfig


@pytest.fixture
def clock():
    return SYSTEM_CLOCK


@pytest.fixture
def scripted(tmp_path, clock):
    """Starts a Scripted server, and gives a client of it and the list of its calls."""
    with contextlib.ExitStack() as stack:

        def start(answer):
            server = stack.enter_context(Scripted(answer))
            config = write_kubeconfig(tmp_path / "config", {"server": server.url})
            return Cluster(config, clock=clock), server.calls

        yield start
