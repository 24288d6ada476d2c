"""Picks the ONOS that the contract is checked on: the mock, unless an option names another."""

import contextlib
import os

import pytest

from testbed.onos import MockOnos
from testbed.servers.onos_image import OnosImage
from tests.contract.subjects import Client, MockControls, RealControls, only_device


def pytest_addoption(parser):
    parser.addoption("--onos", metavar="URL", help="check this ONOS; the URL ends in /onos/v1")
    parser.addoption("--onos-image", metavar="IMAGE", help="start this ONOS and check it")


def login(prefix):
    pair = os.environ.get(f"{prefix}_USERNAME"), os.environ.get(f"{prefix}_PASSWORD")
    return pair if all(pair) else None


@pytest.fixture(scope="module")
def subject(request):
    """A client, and the controls of an ONOS and a switch that are ours to disturb."""
    url, image = (request.config.getoption(name, None) for name in ("--onos", "--onos-image"))
    if image:
        with OnosImage(image) as real:
            client = Client(real.url, real.device_id, real.admin, real.viewer)
            yield client, RealControls(real)
    elif url is not None:
        if not url.startswith(("http://", "https://")) or not login("ONOS"):
            pytest.exit("give an http(s) URL, and set ONOS_USERNAME and ONOS_PASSWORD", 2)
        device = os.environ.get("ONOS_DEVICE") or only_device(url, login("ONOS"))
        yield Client(url, device, login("ONOS"), login("ONOS_VIEWER")), None
    else:
        with MockOnos(poll_period=0.02) as mock:
            client = Client(mock.url, mock.device_id, (mock.username, mock.password), mock.viewer)
            client.mock = mock
            yield client, MockControls(mock)


@pytest.fixture
def onos(subject, request):
    failed = request.session.testsfailed
    with contextlib.closing(subject[0]) as client:
        yield client
    if request.session.testsfailed > failed and isinstance(subject[1], RealControls):
        subject[1].show_log()


@pytest.fixture
def controls(subject, onos):
    if subject[1] is None:
        pytest.skip("it would disturb the switch or restart ONOS, so it needs --onos-image")
    yield subject[1]
    subject[1].set_fail_mode("secure")
    subject[1].set_protocol("OF_13")
    subject[1].connect(True)
    onos.wait_connected()
